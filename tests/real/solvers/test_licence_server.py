"""Real gurobipy, with a licence file that names a token server on loopback."""

import asyncio
import contextlib
import socket

import pytest

from gridmend import GridmendError, Options
from gridmend.apps.optimizer.worker import Worker
from gridmend.decisions.optimizer.plan_builder import PlanBuilder, PlanningRequest
from gridmend.domain.policy import DEFAULT_TACTICS
from gridmend.linear import solvers
from gridmend.planning.solving import licence
from gridmend.simulation.in_process import START
from tests.feeders import feeder, plan, situation

pytest.importorskip("gurobipy", reason="Gurobi is not installed")

#: The rule goes first to the short repair, which is an hour's drive away.
TOY = feeder("s -r- a -m- b, s -r- c", {"a": 600}, at={"c": 60})
CASE = situation(TOY, {"b": 100, "c": 20}, tactics=DEFAULT_TACTICS)
BEST = 50 + 110 + 190


class TokenServer:
    """It refuses connections or, once it listens, takes them and says nothing."""

    def __init__(self, listener, licence_file):
        self.listener = listener
        self.licence_file = licence_file
        self.is_silent = False

    def count_callers(self):
        """Hang up only after counting, since Gurobi then calls again at once."""
        self.listener.setblocking(False)
        callers = []
        with contextlib.suppress(BlockingIOError):
            while True:
                callers.append(self.listener.accept()[0])
        for caller in callers:
            caller.close()
        return len(callers)


@pytest.fixture(params=["refuses", "is silent"])
def server(request, tmp_path, monkeypatch):
    monkeypatch.setattr(licence, "GUROBI_LICENCE", licence.GurobiLicence())
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        token_server = TokenServer(listener, tmp_path / "gurobi.lic")
        if request.param == "is silent":
            listener.listen()
            token_server.is_silent = True
        token_server.licence_file.write_text(f"TOKENSERVER=127.0.0.1\nPORT={listener.getsockname()[1]}\n")
        monkeypatch.setenv("GRB_LICENSE_FILE", str(token_server.licence_file))
        yield token_server


def test_auto_falls_back_on_highs_and_asks_only_once(server):
    cause = "did not answer in time" if server.is_silent else "Failed to connect to token server"
    for _ in range(3):
        found = plan(TOY, CASE, Options(time_limit_s=30))
        assert (found.cost, found.solver, found.milp.cost) == (BEST, "highs", BEST)
        (note,) = found.notes
        assert note.startswith("HiGHS took the place of Gurobi: ")
    assert cause in note
    assert not server.is_silent or server.count_callers() == 1


def test_gurobi_by_name_loses_only_its_stage(server):
    found = plan(TOY, CASE, Options(time_limit_s=30, solver="gurobi"))
    assert (found.cost, found.stage, found.solver, found.milp) == (BEST, "search", None, None)
    assert "licence" in found.notes[0]


def test_the_milp_alone_is_refused_on_the_command_line_but_a_district_gets_its_plan(server):
    options = Options(time_limit_s=30, solver="gurobi", method="milp")
    with pytest.raises(GridmendError, match="licence"):
        plan(TOY, CASE, options)
    found = PlanBuilder(TOY).build(PlanningRequest(1, 1, START, CASE, None), options).plan
    assert (found.cost, found.stage, found.solver) == (BEST, "milp", "highs")
    assert found.notes[0].startswith("HiGHS took the place of Gurobi: ")


def test_a_server_that_goes_down_and_comes_back(server, monkeypatch):
    """The free licence stands in for a server that is up."""
    monkeypatch.setattr(solvers, "has_full_gurobi_licence", lambda: bool(solvers.gurobi_environment()))
    options = Options(time_limit_s=12)
    monkeypatch.delenv("GRB_LICENSE_FILE")
    assert plan(TOY, CASE, options).solver == "gurobi"

    monkeypatch.setenv("GRB_LICENSE_FILE", str(server.licence_file))
    first = plan(TOY, CASE, options)
    assert first.cost == BEST
    assert first.notes[0].startswith("HiGHS took the place of Gurobi: ")
    # Waiting for a silent server can use up the MILP's time, but only once, and the plan says so.
    assert first.milp or (server.is_silent and "the time limit left no time for the MILP" in first.notes)
    second = plan(TOY, CASE, options)
    assert (second.cost, second.solver, second.milp.cost) == (BEST, "highs", BEST)

    monkeypatch.delenv("GRB_LICENSE_FILE")
    monkeypatch.setattr(licence, "RETRY_S", 0)
    licence.GUROBI_LICENCE._asking.join()
    plan(TOY, CASE, options)
    licence.GUROBI_LICENCE._asking.join()
    found = plan(TOY, CASE, options)
    assert (found.solver, found.notes) == ("gurobi", ())


@pytest.mark.parametrize("solver", ["auto", "gurobi"])
async def test_a_planning_process_starts(server, solver):
    """Gurobi itself would wait a minute for the silent server."""
    worker = await asyncio.wait_for(Worker.start(Options(solver=solver)), 45)
    try:
        assert worker.process.returncode is None
    finally:
        await worker.stop()
