"""`gridmend`, with a planner that fails in the way that a fault's id asks for. It runs in the stack's folder."""

import resource
import runpy
import sys
import time
from pathlib import Path

from gridmend.apps.optimizer import worker
from gridmend.cli.main import main
from gridmend.planning import pipeline
from gridmend.planning.heuristic import initial_solutions

search, by_rule = pipeline.search, initial_solutions.by_rule


def faults(tables):
    return {fault.id for fault in tables.problem.situation.faults}


def faulty_search(tables, *more):
    while "hang" in faults(tables):
        time.sleep(1)
    if "memory" in faults(tables):
        resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
        bytearray(2**34)
    return search(tables, *more)


def held_rule(tables):
    """The first solve with a fault `held-N` says so in a file of that name, and lasts until the file is removed."""
    for name in (name for name in faults(tables) if name.startswith("held-") and not Path(f"{name}.once").exists()):
        Path(f"{name}.once").touch()
        Path(name).touch()
        while Path(name).exists():
            time.sleep(0.05)
    return by_rule(tables)


if __name__ == "__main__":
    if sys.argv[1:] == ["plan"]:
        pipeline.search, initial_solutions.by_rule = faulty_search, held_rule
        runpy.run_module(worker.COMMAND[-1], run_name="__main__")
    else:
        worker.COMMAND = (sys.executable, "-P", __file__, "plan")
        main()
