"""Feeders with a fuse on every lateral. Each bus takes $1 a minute while it is dark, and a fuse takes 5 minutes."""

import math

import pytest

from gridmend import Options, Planner
from gridmend.grid.zones import Grid
from gridmend.planning.heuristic.initial_solutions import by_rule
from gridmend.planning.heuristic.ties import try_ties
from gridmend.planning.model.problem import Problem
from gridmend.planning.replay.check import replay
from gridmend.planning.replay.circuit import Circuit
from gridmend.planning.replay.routes import PlanRejectedError
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.parallel import Effort
from tests.feeders import SEARCH, feeder, plan, situation, steps, tasks

RULE = Options(method="rule")


def trunk_with(laterals, **more):
    return feeder(", ".join(["s -r- t", *(f"t -m- l{number}" for number in range(laterals))]), **more)


def test_the_rule_isolates_a_damaged_lateral_and_brings_the_trunk_back_first():
    network = trunk_with(10)
    found = plan(network, situation(network, {"l0": 200}), RULE)
    assert tasks(found) == {"C1": ["open tl0", "repair Fl0", "close tl0"]}
    assert found.cost == 10 * 5 + 210


def test_the_rule_leaves_a_fuse_alone_if_the_trunk_takes_longer_anyway():
    network = trunk_with(10)
    found = plan(network, situation(network, {"t": 200, "l0": 30}, crews=2), RULE)
    assert sorted(tasks(found).values()) == [["repair Fl0"], ["repair Ft"]]


@pytest.mark.parametrize("options", [RULE, SEARCH], ids=["rule", "search"])
def test_a_lateral_is_re_fused_while_the_trunk_is_dead_except_under_the_papers_policy(options):
    network = trunk_with(1)
    case = situation(network, {"l0": 30}, open_switches=["tl0"], source_outages=[{"source": "sub_s", "back_min": 100}])

    def closed_at(policy):
        found = plan(network, case, options.model_copy(update={"policy": policy}))
        return found.routes[0].tasks[-1].finish_min

    assert (closed_at("default"), closed_at("paper")) == (35, 100)


@pytest.mark.parametrize("options", [RULE, SEARCH, Options(time_limit_s=60)], ids=["rule", "search", "auto"])
def test_a_fuse_that_isolates_a_clearance_is_not_closed_before_the_release(options):
    network = trunk_with(1)
    clearance = {"id": "K", "bus": "t", "release_min": 100}
    found = plan(network, situation(network, {"l0": 30}, open_switches=["tl0"], clearances=[clearance]), options)
    assert (found.routes[0].tasks[-1].finish_min, found.notes) == (100, ())
    held_longer = situation(network, {"l0": 30}, open_switches=["tl0"], clearances=[clearance | {"release_min": 101}])
    with pytest.raises(PlanRejectedError, match="tl0 isolates a clearance"):
        replay(Circuit(network), held_longer, found)


def test_healthy_laterals_add_no_jobs():
    def jobs(laterals):
        network = trunk_with(laterals)
        return len(Problem(Grid(network), situation(network, {"l0": 60, "l1": 60}), may_shed=False).jobs)

    assert jobs(30) == jobs(120) == 2 * 3


def test_healthy_laterals_are_shed_when_the_feeder_cannot_carry_them_all():
    network = trunk_with(30, lines={"st": {"rating_kva": 60 * 29 + 30}})
    found = plan(network, situation(network, {"l0": 60}))
    assert (len(found.unserved), found.notes) == (2, ())


def test_a_tie_feeds_the_far_end_of_a_fused_feeder_round_a_long_repair():
    laterals = [f"{trunk} -m- {trunk}{number}" for trunk in "abc" for number in range(40)]
    network = feeder(", ".join(["s -r- a -m- b -m- c, s =m= c", *laterals]))
    found = plan(network, situation(network, {"b": 600, "a3": 60, "c7": 60}, crews=3))
    assert "close sc" in [task for route in tasks(found).values() for task in route]
    assert found.cost < 41 * 600 + 82 * 30


def test_a_new_fault_on_a_lateral_is_fitted_into_the_previous_plan_before_its_fuse_is_closed():
    network = feeder("s -r- t -m- a - b")
    planner = Planner(network)
    more = {"open_switches": ["ta"], "live_sources": ["sub_s"]}
    previous = planner.plan(situation(network, {"a": 60}, **more), SEARCH)
    found = planner.plan(situation(network, {"a": 60, "b": 30}, **more), Options(iterations=1), previous)
    assert (found.previous_cost, tasks(found)["C1"][-1], steps(found)) == (2 * 95, "close ta", [])


def test_a_crew_whose_rest_covers_the_end_of_a_repair_closes_the_fuse_after_its_rest():
    network = trunk_with(1)
    crews = [{"skills": ["line"]}, {"skills": ["switching"], "shift_end_min": 20, "rest_min": 100}]
    found = plan(network, situation(network, {"l0": 60}, crews=crews, open_switches=["tl0"]), RULE)
    assert (found.cost, found.unserved) == (125, ())


def test_a_previous_plan_that_left_load_dark_for_a_limit_is_carried_over():
    network = trunk_with(30, lines={"st": {"rating_kva": 60 * 29 + 30}})
    case = situation(network, {"l0": 60})
    previous = plan(network, case)
    assert plan(network, case, Options(iterations=1), previous).previous_cost == previous.cost


def test_the_milps_dead_close_is_not_published_before_the_repair_beyond_it():
    """Closing first would save a drive back, and the trunk is dead for longer than all of it takes."""
    network = feeder("s -r- t -m- a - b", at={"b": 10})
    outage = [{"source": "sub_s", "back_min": 100}]
    case = situation(network, {"b": 30}, open_switches=["ta"], source_outages=outage, travel_cost_per_hour=60)
    found = plan(network, case, Options(time_limit_s=60))
    assert (tasks(found), found.milp.cost < found.cost) == ({"C1": ["repair Fb", "close ta"]}, True)


def test_a_tie_is_tried_with_the_work_dispatched_anew():
    laterals = [f"{trunk} -m- {trunk}{number}" for trunk in "abc" for number in range(40)]
    network = feeder(", ".join(["s -r- a -m- b -m- c, s =m= c", *laterals]))
    arrays = ProblemArrays(Problem(Grid(network), situation(network, {"b": 600}), may_shed=False))
    start = by_rule(arrays)
    found = try_ties(arrays, start, Effort(deadline=math.inf))
    # The crew opens ab and bc and closes sc before it repairs, and closes ab at the end.
    assert (rank(start)[1], rank(found)[1]) == (41 * 5 + 82 * 610, 41 * (5 + 15 + 620))
