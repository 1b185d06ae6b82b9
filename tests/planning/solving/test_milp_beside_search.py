"""The MILP under the default policy. Each bus takes $1 a minute while it is dark."""

import json
import threading
import time

import pytest

from gridmend import Options, Plan, Planner
from gridmend.cli.report import describe_plan
from gridmend.decisions.optimizer.plan_builder import PlanBuilder, PlanningRequest
from gridmend.domain.policy import DEFAULT_TACTICS, TACTICS
from gridmend.domain.work import Patrol
from gridmend.linear import solvers
from gridmend.planning import pipeline
from gridmend.planning.heuristic import initial_solutions
from gridmend.planning.milp import stages
from gridmend.planning.search.arrays import ProblemArrays
from gridmend.planning.solving import licence, runner
from gridmend.planning.solving.runner import MilpRunner
from gridmend.runtime.settings import Settings
from gridmend.simulation.in_process import START
from gridmend.state.district import Registration
from tests.feeders import feeder, plan, random_damage, random_feeder, situation

#: b's generator carries b alone, and c can only be fed through b.
TRANSIT = feeder("s -r- a -r- b -r- c", generators={"b": 70})
ISLANDED = situation(TRANSIT, {"a": 100}, tactics=DEFAULT_TACTICS)
#: The rule goes first to the short repair, which is an hour's drive away.
FORK = feeder("s -r- a, s -r- b", at={"a": 60})
DETOUR = situation(FORK, {"a": 10, "b": 20}, tactics=TACTICS)
PATIENT = Options(time_limit_s=60, solver="highs", threads=2)


def with_options(**changes):
    return PATIENT.model_copy(update=changes)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(pipeline, "search", lambda arrays, start, effort: start)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_milps_figures_are_for_the_papers_problem_and_the_gap_is_for_the_plan(threads):
    found = plan(TRANSIT, ISLANDED, with_options(threads=threads))
    assert (found.solver, found.notes) == ("highs", ())
    assert (found.milp.scope, found.milp.cost, found.milp.lower_bound) == ("whole", 300, 300)
    # b's island saves $100, which puts the plan below the MILP's bound. a and c must still wait for the repair.
    assert (found.cost, found.lower_bound, found.gap) == (200, 200, 0)
    assert "The MILP on the paper's problem, whole: $300.00, lower bound $300.00" in describe_plan(found)


@pytest.mark.parametrize(("most_jobs", "scope"), [(25, "whole"), (0, "neighbourhoods")])
def test_the_milps_plan_wins_when_it_is_better(monkeypatch, no_search, most_jobs, scope):
    monkeypatch.setattr(runner, "MAX_JOBS_SOLVED_WHOLE", {0: most_jobs})
    assert plan(FORK, DETOUR, Options(method="rule")).cost == 70 + 150
    found = plan(FORK, DETOUR, PATIENT)
    assert (found.stage, found.cost, found.milp.scope, found.notes) == ("milp", 20 + 90, scope, ())


def test_a_plan_that_is_best_only_on_the_average_storm_loses():
    """The paper's plan leaves ab closed. Over sampled storms, a long repair in b would hold up a's large load."""
    network = feeder("s -r- a -m- b", {"a": 6000})
    patrols = (Patrol(area="B", patrol_min=20, expected_repair_min=30),)
    case = situation(network, {"a": 60}, crews=2, tactics=["sampled_storms"]).model_copy(update={"patrols": patrols})
    found = plan(network, case, PATIENT)
    assert found.stage == "search"
    assert any("ab" in (task.target, *task.opens) for route in found.routes for task in route.tasks)
    assert found.milp.cost <= found.cost


def test_the_next_stage_starts_from_the_searchs_newer_plan(monkeypatch):
    monkeypatch.setattr(runner, "MAX_JOBS_SOLVED_WHOLE", {0: 0})
    monkeypatch.setattr("gridmend.planning.solving.child_stages.solve_neighbourhood", lambda _, __, start, *___: start)
    arrays = ProblemArrays(Planner(FORK).problem(DETOUR))
    by_rule = initial_solutions.by_rule(arrays)
    decisions = arrays.schedule(by_rule).decisions
    decisions.routes[0].reverse()
    milp = MilpRunner(arrays, arrays, by_rule, PATIENT, time.monotonic() + 60)
    milp.offer_start(arrays.evaluate(decisions))
    milp.solve(1, bound_first=False)
    assert milp.findings.result().cost == 20 + 90


@pytest.mark.parametrize(("cores", "searching", "solving"), [(1, 1, 1), (2, 1, 1), (8, 6, 2)])
def test_the_search_and_a_licensed_gurobi_share_the_cores(monkeypatch, tmp_path, cores, searching, solving):
    monkeypatch.setattr(licence, "GUROBI_LICENCE", licence.GurobiLicence())
    monkeypatch.setattr(solvers, "has_full_gurobi_licence", lambda: True)
    licence.GUROBI_LICENCE.prepare("auto")
    licence.GUROBI_LICENCE._asking.join()
    log = tmp_path / "threads"
    log.touch()
    searched = []

    def solve(model, solver, run):
        with log.open("a") as file:
            print(run.threads, file=file)
        return solvers.solve(model, solver, run)

    def search(arrays, start, effort):
        give_up_at = time.monotonic() + 30
        while cores > 1 and not log.read_text() and time.monotonic() < give_up_at:
            time.sleep(0.01)
        searched.append((effort.threads, bool(log.read_text())))
        return start

    monkeypatch.setattr(stages, "solve", solve)
    monkeypatch.setattr(pipeline, "search", search)
    assert plan(FORK, DETOUR, Options(time_limit_s=60, threads=cores)).solver == "gurobi"
    is_at_the_same_time = cores > 1
    assert searched == [(searching, is_at_the_same_time)]
    assert max(map(int, log.read_text().split())) == solving


def test_auto_leaves_the_free_gurobi_licence_alone(monkeypatch):
    monkeypatch.setattr(licence, "GUROBI_LICENCE", licence.GurobiLicence())
    monkeypatch.setattr(solvers, "has_full_gurobi_licence", lambda: False)
    assert plan(FORK, DETOUR, Options(time_limit_s=60)).solver == "highs"


def test_a_search_that_fails_stops_the_solver(monkeypatch):
    monkeypatch.setattr(stages, "solve", lambda *_: threading.Event().wait())
    monkeypatch.setattr(pipeline, "search", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        plan(FORK, DETOUR, with_options(time_limit_s=86_400))


def test_no_solver_is_named_when_none_ran():
    hurried = plan(FORK, DETOUR, with_options(time_limit_s=0.01))
    assert (hurried.solver, hurried.milp, hurried.notes) == (None, None, ("the time limit left no time for the MILP",))
    repeatable = plan(FORK, DETOUR, with_options(iterations=100))
    assert (repeatable.solver, repeatable.milp, repeatable.notes) == (None, None, ())


def test_the_bound_that_a_plan_publishes_holds_under_every_tactic():
    for seed in range(40):
        network = random_feeder(seed, zones=6, ties=2)
        manual = [switch.id for switch in network.switches if switch.control == "manual" or not switch.normally_closed]
        priorities = [{"bus": network.buses[-1].id, "weight": 1 + seed % 5}]
        case = random_damage(network, seed, patrols=2, tactics=TACTICS, open_switches=manual, priorities=priorities)
        planner = Planner(network)
        plans = [planner.plan(case, Options(iterations=moves, time_limit_s=600)) for moves in (2, 3000)]
        cheapest = plans[-1]
        for found in plans:  # a bound that its own plan disproves would be None
            assert found.unserved != cheapest.unserved or found.lower_bound <= cheapest.cost + 0.02, seed


def test_a_plan_with_no_bound_and_no_milp_can_be_read_and_shown():
    stored = {"cost": 5, "stage": "rule", "planning_s": 0.1, "routes": [], "remote_steps": []}
    assert "Cost $5.00\nFound by" in describe_plan(Plan(**stored))
    assert "neighbourhoods: no plan in time\n" in describe_plan(Plan(**stored, milp={"scope": "neighbourhoods"}))


@pytest.mark.parametrize(
    ("setting", "district", "stage", "cost"),
    [("milp", None, "milp", 300), ("auto", "milp", "milp", 300), ("milp", "auto", "rule", 200)],
)
def test_a_districts_method_outranks_the_setting(monkeypatch, setting, district, stage, cost):
    monkeypatch.setenv("GRIDMEND_PLAN_METHOD", setting)
    job = PlanningRequest(1, 1, START, ISLANDED, None, method=district)
    found = PlanBuilder(TRANSIT).build(job, Settings().planning).plan
    assert (found.stage, found.cost) == (stage, cost)


def test_the_last_resort_is_the_rule_whatever_the_district_chose():
    job = PlanningRequest(1, 1, START, ISLANDED, None, method="milp")
    assert PlanBuilder(TRANSIT).build(job, Options(method="rule")).plan.solver is None


def test_a_registration_without_a_method_is_stored_as_it_was():
    assert "method" not in json.loads(Registration(network="n").model_dump_json())
    chosen = Registration(network="n", method="milp")
    assert Registration.model_validate_json(chosen.model_dump_json()) == chosen != Registration(network="n")


def test_once_the_search_has_settled_a_plan_does_not_wait_out_its_limit_for_the_milp(monkeypatch):
    monkeypatch.setattr(pipeline, "BOUND_SHARE", 0)
    monkeypatch.setattr(pipeline, "GRACE_SHARE", 0)
    monkeypatch.setattr(runner.SolverStages, "whole", lambda *_: time.sleep(10**4))
    found = plan(TRANSIT, ISLANDED, with_options(time_limit_s=10**4))
    assert found.cost == 200
