"""Real solvers under a real cap. Only the control group's files are made up."""

import subprocess
import sys
import time

import numpy as np
import pytest

from gridmend import read_plan
from gridmend.formats.json_files import write_document
from gridmend.linear import solvers
from gridmend.linear.model import Model, total
from gridmend.planning.solving.fork import run_child
from gridmend.simulation.storms import random_storm
from tests.feeders import situation

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
MIB = 2**20
#: It runs in a new process, since a child of the tests' own could use the memory that earlier tests had freed.
PLAN_IN_A_CONTAINER = """
from pathlib import Path
from gridmend import Options, Planner, read_network, read_situation
from gridmend.planning import pipeline
from gridmend.planning.resources import memory
from gridmend.planning.solving import runner

pipeline.MAX_JOBS_BESIDE_THE_MILP = 300
runner.solver_allowance = lambda solvers: memory.solver_allowance(solvers, root=Path())
runner.MAX_JOBS_SOLVED_WHOLE = {0: 300}
options = Options(time_limit_s=5, solver="highs", threads=2, plans_at_once=2)
plan = Planner(read_network("ieee123")).plan(read_situation("situation.json"), options)
Path("plan.json").write_text(plan.model_dump_json())
"""


def dense_model(size=1200):
    """It is within the free Gurobi licence, and takes either solver well over 100 MiB."""
    random = np.random.default_rng(0)
    model = Model()
    model.objective = -total(model.binary() for _ in range(size))
    model.columns = np.tile(np.arange(size, dtype=np.int32), size)
    model.weights = random.uniform(1, 9, size * size)
    model.row_starts = np.arange(0, size * size + 1, size, dtype=np.int32)
    model.row_low = [-np.inf] * size
    model.row_high = [float(size)] * size
    return model


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_a_solver_fails_alone_at_its_cap(solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy", reason="Gurobi is not installed")
    model = dense_model()

    def stage(send):
        send(solvers.solve(model, solver, solvers.Run(30)).status)

    (failure,) = run_child("the MILP", stage, time.monotonic() + 60, 60 * MIB)
    assert failure.message == "the MILP ran out of memory, with 60 MiB as its share of the container's memory"


def test_a_plan_in_a_full_container_goes_out_with_a_note(ieee123, tmp_path):
    files = {
        "proc/self/cgroup": "0::/",
        "sys/fs/cgroup/memory.max": 500 * MIB,
        "sys/fs/cgroup/memory.current": 488 * MIB,
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    storm = random_storm(ieee123, 1, faults=250)
    case = situation(ieee123).model_copy(update={"faults": storm.faults, "crews": storm.crews})
    write_document(tmp_path / "situation.json", case)
    subprocess.run([sys.executable, "-c", PLAN_IN_A_CONTAINER], cwd=tmp_path, check=True, timeout=300)
    found = read_plan(tmp_path / "plan.json")
    assert sum(task.kind == "repair" for route in found.routes for task in route.tasks) == len(storm.faults)
    assert any(note.startswith("the MILP") and "2 MiB as its share" in note for note in found.notes)
