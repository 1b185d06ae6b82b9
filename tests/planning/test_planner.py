import os
import signal
import time

import pytest

from gridmend import GridmendError, Options, Planner
from gridmend.linear import solvers
from gridmend.linear.model import Result
from gridmend.planning import pipeline
from gridmend.planning.milp import milestones, stages
from gridmend.simulation.storms import papers_storm
from tests.feeders import feeder, plan, situation, steps, tasks

#: The rule goes first to the short repair, which is an hour's drive away.
TOY = feeder("s -r- a -m- b, s -r- c", {"a": 600}, at={"c": 60})
CASE = situation(TOY, {"b": 100, "c": 20})
BEST = 50 + 110 + 190


@pytest.fixture(scope="module")
def storm(ieee123):
    papers = papers_storm(ieee123)
    return situation(ieee123, speed_kmh=30).model_copy(update={"faults": papers.faults, "crews": papers.crews})


def break_solver(monkeypatch, behaviour):
    for module in (stages, milestones):
        monkeypatch.setattr(module, "solve", behaviour)


def test_a_plan_says_how_it_was_found():
    found = plan(TOY, CASE, Options(time_limit_s=60))
    assert (found.cost, found.lower_bound, found.gap, found.stage, found.solver) == (BEST, BEST, 0, "search", "highs")
    assert found.planning_s > 0


@pytest.mark.parametrize(
    ("behaviour", "note"),
    [
        (lambda *_: os.kill(os.getpid(), signal.SIGKILL), "the MILP crashed with signal 9"),
        (lambda *_: [0] * 10**14, "the MILP ran out of memory"),
        (lambda *_: Result("stopped", bound=1e9), "above this plan's cost: ignored"),
        (lambda *_: Result("infeasible"), None),
        (lambda *_: time.sleep(3600), None),
    ],
    ids=["crashes", "runs out of memory", "overstates its bound", "wrongly reports infeasibility", "hangs"],
)
def test_a_broken_solver_costs_only_its_own_stage(monkeypatch, behaviour, note):
    break_solver(monkeypatch, behaviour)
    found = plan(TOY, CASE, Options(time_limit_s=3))
    assert (found.cost, found.stage) == (BEST, "search")
    assert found.lower_bound <= BEST
    assert note is None or any(note in written for written in found.notes)


def test_the_milp_alone_falls_back_on_the_rule_and_says_so(monkeypatch):
    break_solver(monkeypatch, lambda *_: Result("infeasible"))
    found = plan(TOY, CASE, Options(method="milp", time_limit_s=60))
    assert (found.stage, found.notes[0]) == ("rule", "highs reports that the time-step-free model has no solution")


def test_the_milp_improves_on_a_search_that_found_nothing(monkeypatch):
    monkeypatch.setattr(pipeline, "search", lambda arrays, start, effort: start)
    found = plan(TOY, CASE, Options(time_limit_s=60))
    assert (found.stage, found.cost) == ("milp", BEST)


def test_asking_for_gurobi_on_a_model_that_its_licence_refuses_says_so(ieee123, storm):
    if solvers.has_full_gurobi_licence():
        pytest.skip("this Gurobi licence refuses nothing")
    with pytest.raises(GridmendError, match=r"licence refuses this model of [\d,]+ variables"):
        plan(ieee123, storm, Options(method="milp", solver="gurobi", power_flow="multi-step", time_limit_s=6))


def test_a_seed_and_an_iteration_limit_repeat_exactly_on_any_number_of_cores(ieee123, storm):
    planner = Planner(ieee123)

    def run(seed, threads):
        return planner.plan(storm, Options(seed=seed, iterations=4000, threads=threads, time_limit_s=600)).model_dump(
            exclude={"planning_s"}
        )

    assert run(1, 1) == run(1, 2) == run(1, 5) != run(2, 1)


def test_the_search_starts_from_the_previous_plan(ieee123, storm):
    planner = Planner(ieee123)
    good = planner.plan(storm, Options(iterations=400_000, time_limit_s=600))
    carried = planner.plan(storm, Options(iterations=2), previous=good)
    assert (carried.stage, carried.routes) == ("previous", good.routes)
    assert planner.plan(storm, Options(iterations=2)).cost > good.cost * 1.02


def test_a_previous_plan_for_other_work_does_no_harm():
    previous = plan(TOY, situation(TOY, {"a": 5, "c": 70}, {"B": 4}, crews=3))
    assert plan(TOY, CASE, previous=previous).cost == BEST


class TestReturnToNormal:
    def test_an_island_hands_over(self, checker):
        network = feeder("s -r- a -m- b", generators={"b": 100})
        case = situation(network, open_switches=["ab"], live_sources=["sub_s", "dg_b"])
        found = plan(network, case)
        assert (tasks(found), steps(found), checker(network, case, found)) == (
            {"C1": ["close ab"]},
            [(5, "follow", "dg_b")],
            0,
        )

    @pytest.mark.parametrize(("normal", "tie"), [("-r-", "=r="), ("-r-", "=m="), ("-m-", "=r="), ("-m-", "=m=")])
    def test_a_tie_opens_as_the_normal_switch_closes(self, checker, normal, tie):
        network = feeder(f"s -r- a {normal} b, s {tie} b", at={"a": 4})
        case = situation(network, crews=2, open_switches=["ab"], live_sources=["sub_s"])
        found = plan(network, case)
        done = [f"{action} {target}" for _, action, target in steps(found)] + [
            task for route in tasks(found).values() for task in route
        ]
        assert sorted(done) == ["close ab", "open sb"]
        assert checker(network, case, found) == 0

    def test_one_crew_with_two_manual_switches_costs_a_short_outage(self):
        network = feeder("s -r- a -m- b, s =m= b", at={"a": 4})
        found = plan(network, situation(network, open_switches=["ab"], live_sources=["sub_s"]))
        assert (tasks(found), found.cost) == ({"C1": ["open sb", "close ab"]}, 4 + 5)

    def test_a_second_substation_takes_its_load_back(self):
        network = feeder("s -r- a =r= b -r- t", substations="st")
        assert [
            step[1:] for step in steps(plan(network, situation(network, open_switches=[], live_sources=["sub_s"])))
        ] == [
            ("open", "ab"),
            ("form", "sub_t"),
        ]
