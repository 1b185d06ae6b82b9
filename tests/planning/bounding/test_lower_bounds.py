"""The bound by crew time, and the MILP with dead closes. Unless stated, each bus takes $1 a minute while it is dark."""

import math
import random
import time
from functools import cache

import numpy as np
import pytest

from gridmend import Options, Planner
from gridmend.domain.policy import TACTICS
from gridmend.domain.situation import place_name
from gridmend.grid.zones import Grid
from gridmend.planning.bounding.capacity import Capacity, least_drives_min
from gridmend.planning.bounding.lagrangian import bound_by_crew_time
from gridmend.planning.bounding.supply_tree import supply_tree
from gridmend.planning.milp.stages import prove_bound, solve_whole, whole_model
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Problem
from gridmend.planning.replay.check import replay
from gridmend.planning.replay.circuit import Circuit
from gridmend.planning.writer import write_plan
from tests.feeders import feeder, plan, situation
from tests.planning.enumeration import least_cost

FORK = feeder("s -r- a, s -r- b, s -r- c")
TOYS = [
    ("s -r- a =m= b, s -r- c", {}),
    ("s -m- a, s -r- b -r- c", {}),
    ("s -r- a =m= b, s =m= c", {}),
    ("s -r- a -r- b, s -r- c, c =m= b", {}),
    ("s -r- a =m= b -r- c", {"c": 130}),
    ("s -r- a -m- b -r- c", {}),
]


def problem_and_zones(network, case):
    problem = Problem(Grid(network), case)
    return problem, set(range(len(problem.grid.zones)))


def bound(network, case, **limits):
    return bound_by_crew_time(*problem_and_zones(network, case), **limits)


def assert_is_tight(found, cheapest):
    assert 0.995 * cheapest <= found <= cheapest


def test_one_crew_does_the_shortest_repair_first():
    assert_is_tight(bound(FORK, situation(FORK, {"a": 30, "b": 10, "c": 20})), 10 + 30 + 60)


def test_a_crew_that_starts_late_and_rests_does_less():
    crews = [{"available_min": 5, "shift_end_min": 35, "rest_min": 100}]
    assert_is_tight(bound(FORK, situation(FORK, {"a": 30, "b": 10, "c": 20}, crews=crews)), 15 + 35 + 165)


def test_a_blown_fuse_takes_a_close_after_its_repair():
    network = feeder("s =m= a, s =m= b")
    assert_is_tight(bound(network, situation(network, {"a": 10, "b": 20})), 15 + 40)


def test_a_damaged_lateral_is_opened_and_closed_again_to_bring_on_a_large_load():
    """The crew opens ab by minute 5, which restores a at $10 a minute. It repairs b by 105 and closes by 110.

    The relaxation lets the close overlap the repair, so it falls a little short. Without switching it would be $100.
    """
    network = feeder("s -r- a -m- b", {"a": 600})
    assert 10 * 5 + 100 < bound(network, situation(network, {"b": 100})) <= 10 * 5 + 110


def test_a_fault_that_blocks_two_zones_is_repaired_once():
    network = feeder("s -r- a -r- b")
    assert bound(network, situation(network, {"ab": 50})) == pytest.approx(2 * 50)


def test_the_bound_is_in_dollars_whatever_the_priorities():
    case = situation(FORK, {"a": 30, "b": 10, "c": 20}, priorities=[{"bus": "a", "weight": 50}])
    assert_is_tight(bound(FORK, case), 10 + 30 + 60)


def test_it_starts_from_the_earliest_times_and_rises_repeatably():
    case = situation(FORK, {"a": 30, "b": 10, "c": 20})
    rising = [bound(FORK, case, max_steps=steps) for steps in (0, 50, 150, None)]
    assert rising[0] == bound(FORK, case, deadline=-math.inf) == 30 + 10 + 20
    assert rising == sorted(set(rising))
    assert rising[2] == bound(FORK, case, max_steps=150)
    assert 70 <= bound(FORK, case, upper_cost=70) < rising[-1]


def test_with_no_crews_or_no_damage_there_is_nothing_to_price():
    assert bound(FORK, situation(FORK, crews=0)) == bound(FORK, situation(FORK)) == 0


def test_healthy_laterals_add_their_load_but_no_nodes():
    network = feeder("s -r- a, a -m- b -m- c, a -m- d, a -m- e")
    problem, zones = problem_and_zones(network, situation(network, {"a": 10}))
    (node,) = supply_tree(Bounds(problem, zones), least_drives_min(problem)).children
    assert (node.cost_per_min, node.work_min, node.children) == (5, [10], [])


def test_capacity_counts_only_the_minutes_on_duty():
    crews = [{"available_min": 10, "shift_end_min": 30, "rest_min": 20}, {"available_min": 60}]
    capacity = Capacity(Problem(Grid(FORK), situation(FORK, crews=crews)).crews)
    assert capacity.work_by(np.array([0.0, 20, 40, 55, 70])).tolist() == [0, 10, 20, 25, 50]
    assert capacity.time_for(np.array([0.0, 10, 20, 25, 50])).tolist() == [0, 20, 30, 55, 70]


def test_no_more_jobs_are_under_way_at_once_than_there_are_crews():
    capacity = Capacity(Problem(Grid(FORK), situation(FORK, crews=3)).crews)
    assert capacity.shared_out([10, 20]) == [10, 20]
    assert capacity.shared_out([10, 100, 20, 30, 10]) == [100, 35, 35]


@cache
def toy(seed, dead_closes):
    """Return a case that is small enough to enumerate, and its least cost."""
    draw = random.Random(seed)
    text, generators = TOYS[seed % len(TOYS)]
    loads = {bus: draw.randint(70, 120) for bus in "abc"}
    network = feeder(text, loads, generators, at={bus: draw.randint(0, 25) for bus in "sabc"})
    faults = {bus: draw.randint(10, 120) for bus in ["s", draw.choice("abc")]}
    patrols = {draw.choice("AB"): draw.randint(5, 40)} if seed % 4 == 1 else {}
    crews = [{}, {"x_km": 6}] if seed % 5 == 0 else 1
    tactics = ["dead_closes"] if dead_closes else []
    case = situation(network, faults, patrols, crews, travel_cost_per_hour=0.6, tactics=tactics)
    return network, case, least_cost(network, case, dead_closes)


TOY_SEEDS = range(30)


def test_dead_closes_pay_in_several_of_the_toys():
    assert sum(toy(seed, True)[2] < toy(seed, False)[2] - 1 for seed in TOY_SEEDS) >= 4


@pytest.mark.parametrize("seed", TOY_SEEDS)
@pytest.mark.parametrize("dead_closes", [False, True])
def test_the_bound_is_never_above_the_enumerated_optimum(seed, dead_closes):
    network, case, cheapest = toy(seed, dead_closes)
    assert bound(network, case) <= cheapest + 1e-6


@pytest.mark.parametrize("seed", TOY_SEEDS)
def test_with_dead_closes_the_milp_and_its_bound_agree_with_enumeration(seed):
    network, case, cheapest = toy(seed, True)
    problem, zones = problem_and_zones(network, case)
    bounds = Bounds(problem, zones, cheapest + 1)
    schedules = []
    solve_whole(whole_model(bounds, "time-step-free"), "highs", time.monotonic() + 120, None, schedules.append)
    written = write_plan(problem, schedules[-1], "milp")
    assert replay(Circuit(network), case, written) == pytest.approx(cheapest, abs=0.02)
    proven = []
    prove_bound(bounds, "highs", time.monotonic() + 120, proven.append)
    assert max(proven) == pytest.approx(cheapest, rel=1e-3)
    assert max(proven) <= cheapest + 0.011


def test_the_solvers_bound_is_published_for_a_plan_with_a_dead_close():
    """The crew closes ab first, and then repairs until minute 95."""
    network = feeder("s -r- a =m= b", at={"s": 30})
    found = plan(network, situation(network, {"s": 60}), Options(time_limit_s=60, solver="highs"))
    assert (found.cost, found.lower_bound, found.milp.cost, found.notes) == (190, 190, 190, ())


def random_storm(seed):
    """Return a feeder with ties and generators, and a storm on it with a random mix of the storm room's rules."""
    draw = random.Random(seed)

    def sometimes(*items):
        return [item for item in items if draw.random() < 0.3]

    buses = "sabcdefg"
    parent = {bus: draw.choice(buses[:index]) for index, bus in enumerate(buses) if index}
    chains = [f"{parent[bus]} {draw.choice(['-m-', '-m-', '=m=', '-r-'])} {bus}" for bus in parent]
    here, there = sorted(draw.sample(buses[1:], 2))
    if parent[there] != here:
        chains += sometimes(f"{here} {draw.choice(['=m=', '=r='])} {there}")
    loads = {bus: draw.choice([20, 60, 300]) for bus in parent}
    generators = dict.fromkeys(sometimes(*draw.sample(buses[1:], 2)), 100)
    spread_km = draw.choice([0, 3, 20])
    network = feeder(", ".join(chains), loads, generators, at={bus: draw.uniform(0, spread_km) for bus in buses})

    damaged = draw.sample(buses, 4) + sometimes(draw.choice(network.lines).id)
    faults = {place: {"repair_min": draw.randint(5, 90), "tree_min": draw.choice([0, 0, 0, 20])} for place in damaged}
    patrols = {area: draw.randint(5, 40) for area in sometimes(*draw.sample(buses.upper(), 3))}
    crews = [
        {"available_min": draw.choice([0, 0, 15])},
        *sometimes({"shift_end_min": 40, "rest_min": 60}, {"skills": ["patrol", "switching"]}, {"x_km": 5}),
    ]
    rules = {
        "tactics": draw.choice([(), ("dead_closes",), ("dead_closes", "temporary_islands"), TACTICS]),
        "travel_cost_per_hour": draw.choice([0, 60]),
        "live_sources": sometimes("sub_s"),
        "hazards": sometimes({"id": "H", "bus": draw.choice(buses), "make_safe_min": 10}),
        "clearances": sometimes({"id": "K", "bus": draw.choice(buses), "release_min": 80}),
        "locked_switches": sometimes(draw.choice(network.switches).id),
    }
    if seed % 3 == 0:  # with no triangle inequality
        places = [place_name("repair", f"F{place}") for place in faults] + [place_name("crew", "C1")]
        places += [place_name("close", switch.id) for switch in network.switches]
        minutes = [[0 if start == end else draw.choice([1, 5, 40]) for end in places] for start in places]
        rules["travel_matrix"] = {"places": places, "minutes": minutes}
    case = situation(network, faults, patrols, crews, **rules)
    expecting = [patrol.model_copy(update={"expected_repair_min": draw.choice([0, 25])}) for patrol in case.patrols]
    return network, case.model_copy(update={"patrols": tuple(expecting)})


def bounds_and_cost(seed):
    """Return the bound at the earliest times, the bound by crew time, and the cost of the search's plan."""
    network, case = random_storm(seed)
    planner = Planner(network)
    found = planner.plan(case, Options(method="search", iterations=10_000, time_limit_s=600, threads=1))
    problem = planner.problem(case)
    dark = problem.grid.zones_of(zone.bus for zone in found.unserved)
    restored = (problem.reachable | problem.live.keys()) - set(dark)
    return bound_by_crew_time(problem, restored, max_steps=0), bound_by_crew_time(problem, restored), found.cost


def test_the_bound_is_never_above_the_searchs_plan_under_any_rules():
    near_misses = 0
    for seed in range(80):
        at_earliest, by_crew_time, cost = bounds_and_cost(seed)
        assert by_crew_time <= cost + 0.02, seed
        near_misses += at_earliest < 0.9 * cost < by_crew_time
    assert near_misses >= 10
