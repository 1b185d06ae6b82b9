"""The list search against the route search's own timing and the replay, on seeded feeders with many laterals."""

import math
import random
import time

import numpy as np
import pytest

from gridmend import Options, Planner
from gridmend.domain.policy import TACTICS
from gridmend.grid.zones import Grid
from gridmend.planning.heuristic import initial_solutions
from gridmend.planning.heuristic.dispatch_rule import dispatch
from gridmend.planning.heuristic.feed_forest import grow_forest
from gridmend.planning.list_search.crew_groups import CrewGroup
from gridmend.planning.list_search.improve import improve
from gridmend.planning.list_search.lists import Annealer, PriorityList
from gridmend.planning.list_search.rematch import rematched
from gridmend.planning.list_search.work_tree import work_tree
from gridmend.planning.model.problem import Problem
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.parallel import Effort
from tests.feeders import feeder, situation


def branching_feeder(seed, zones=130, generators=0, ties=0):
    draw = random.Random(seed)
    names = ["s", *(f"z{number}_" for number in range(zones))]
    parents = {name: draw.choice(names[max(index - 12, 0) : index]) for index, name in enumerate(names) if index}
    chains = [f"{parent} {draw.choice(['-m-'] * 5 + ['-r-'])} {name}" for name, parent in parents.items()]
    chains += [f"{names[1 + tie]} {draw.choice(['=m=', '=r='])} {names[-1 - tie]}" for tie in range(ties)]
    return feeder(
        ", ".join(chains),
        loads={name: draw.uniform(1, 60) for name in names[1:]},
        generators=dict.fromkeys(draw.sample(names[1:], generators), 200),
        at={name: draw.uniform(0, 15) for name in names},
    )


def storm(network, seed, crews, *, with_rules):
    draw = random.Random(seed)
    buses = [bus.id for bus in network.buses]
    faults = {bus: {"repair_min": draw.randint(10, 300)} for bus in draw.sample(buses, 40)}
    roster = [{"x_km": draw.uniform(0, 15)} for _ in range(crews)]
    opened = [switch.id for switch in network.switches if not switch.normally_closed or draw.random() < 0.15]
    more = {"open_switches": opened, "tactics": [[], ["dead_closes"]][seed % 2], "travel_cost_per_hour": 0.6}
    if not with_rules:
        return situation(network, faults, crews=roster, **more)
    damaged = list(faults)
    for bus in damaged[:8]:
        faults[bus]["tree_min"] = 40
    for crew, bus in zip(roster[1:], damaged[10:], strict=False):
        crew |= draw.choice(
            [
                {"skills": ["line"]},
                {"skills": ["tree", "patrol"]},
                {"shift_end_min": draw.uniform(30, 400), "rest_min": 200},
                {"heading_to": {"kind": "repair", "target": f"F{bus}"}},
                {"available_min": 90},
            ]
        )
    more |= {
        "pinned": [{"kind": "repair", "target": f"F{damaged[9]}", "crew": "C1"}],
        "clearances": [{"id": "K", "bus": draw.choice(buses), "release_min": 250}],
        "locked_switches": [draw.choice(network.switches).id],
        "diversion_gain": 50,
        "blocked_roads": [{"x_km": 7, "y_km": 0, "radius_km": 0.5, "delay_min": 9}][: seed % 3 == 0],
    }
    patrols = {area.id: 30 for area in draw.sample(network.patrol_areas, 6)}
    return situation(network, faults, patrols, crews=roster, **more)


def annealer_for(network, case):
    arrays = ProblemArrays(Problem(Grid(network), case, may_shed=False))
    return arrays, Annealer(work_tree(arrays.problem, grow_forest(arrays.problem), arrays.scenario_delays))


@pytest.mark.parametrize("with_rules", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_list_costs_what_the_route_search_says_that_its_routes_cost(seed, with_rules):
    network = branching_feeder(seed)
    arrays, annealer = annealer_for(network, storm(network, seed, 5, with_rules=with_rules))
    timetable = dispatch(annealer)
    for is_pinned in (False, True) * 3:
        assert rank(arrays.evaluate(timetable.decisions(annealer.tree)))[1] == pytest.approx(timetable.cost)
        annealer.load(timetable.pinned() if is_pinned else timetable.freed(annealer.tree))
        annealer.anneal(300, hot=timetable.cost, cold=timetable.cost, is_pinned=is_pinned)  # nearly a random walk
        timetable = annealer.timetable()


@pytest.mark.parametrize("seed", range(6))
def test_a_group_of_crews_that_changes_nothing_leaves_the_whole_plan_as_it_was(seed):
    network = branching_feeder(seed)
    _, annealer = annealer_for(network, storm(network, seed, 20, with_rules=False))
    whole = annealer.timetable(dispatch(annealer).pinned())
    group = CrewGroup(annealer.tree, whole, np.arange(seed, 20, 3, dtype=np.int32))
    own = Annealer(group.tree).timetable(group.start())
    assert 0 < len(own.in_time) < len(whole.in_time)
    assert annealer.cost(group.merged(whole, own)) == pytest.approx(whole.cost)


@pytest.mark.parametrize("crews", [4, 40])
@pytest.mark.parametrize("seed", range(8))
def test_any_mix_of_rules_gives_a_better_plan_than_the_rules_that_passes_the_replay(seed, crews):
    network = branching_feeder(seed, generators=seed % 4, ties=seed % 3)
    case = storm(network, seed, crews, with_rules=True)
    if seed % 4 == 3:
        patrols = tuple(patrol.model_copy(update={"expected_repair_min": 50}) for patrol in case.patrols)
        case = case.model_copy(update={"tactics": TACTICS, "patrols": patrols})
    planner = Planner(network)
    found = planner.plan(case, Options(iterations=8000, time_limit_s=600))
    assert (found.stage, found.notes) == ("search", ())
    again = planner.plan(case, Options(iterations=1, time_limit_s=600), previous=found)
    assert again.previous_cost == pytest.approx(found.cost, rel=0.02)


def test_a_seed_and_a_number_of_moves_repeat_on_any_number_of_threads():
    network = branching_feeder(0)
    arrays, _ = annealer_for(network, storm(network, 1, 40, with_rules=False))
    start = initial_solutions.by_rule(arrays)

    def cost(seed, threads):
        return rank(improve(arrays, start, Effort(time.monotonic() + 600, seed, 30_000, threads)))

    assert cost(1, 1) == cost(1, 3) != cost(2, 1)
    assert cost(1, 1) < rank(start)


def test_rematching_moves_a_whole_chain_of_crews_at_once():
    """Each crew stands at one fault, and has been sent to the next."""
    network = feeder("s -r- a, s -r- b, s -r- c", at={"a": 0, "b": 10, "c": 20})
    case = situation(network, dict.fromkeys("abc", 30), crews=[{"x_km": x} for x in (0, 10, 20)])
    _, annealer = annealer_for(network, case)
    crews = np.arange(3, dtype=np.int32)
    crossed = annealer.timetable(PriorityList(crews, np.roll(crews, 1)))
    assert crossed.cost == pytest.approx(40 + 40 + 50, abs=0.01)
    assert rematched(annealer, crossed, crews, 0).cost == 3 * 30


def test_a_list_that_needs_a_switch_which_none_of_its_crews_may_open_has_no_finite_cost():
    network = feeder("s -r- a -m- b")
    _, annealer = annealer_for(network, situation(network, {"b": 60}, crews=[{"skills": ["line"]}, {}]))
    whole = annealer.timetable(PriorityList(np.array([0], np.int32), np.array([0, -2, -2], np.int32)))
    group = CrewGroup(annealer.tree, whole, np.array([0], np.int32))
    opened_first = PriorityList(np.array([1, 0], np.int32), np.array([-1, -1, -2], np.int32))
    assert Annealer(group.tree).cost(opened_first) == math.inf
    assert annealer.cost(opened_first) < whole.cost
