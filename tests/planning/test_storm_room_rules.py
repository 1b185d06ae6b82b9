"""Each optional rule, planned by the search and the MILP alike. Costs are worked by hand."""

import math

import pytest

from gridmend import Options
from tests.feeders import feeder, plan, situation, steps, tasks

FORK = feeder("s -r- a, s -r- b", {"a": 120}, at={"a": 10, "b": -10})


def test_a_crew_gets_only_work_that_it_has_the_skill_for(best):
    found = best(
        FORK,
        situation(FORK, {"a": 30}, {"B": 20}, [{"skills": ["patrol"], "x_km": 10}, {"skills": ["line"], "x_km": -10}]),
    )
    assert (tasks(found), found.cost) == ({"C1": ["patrol B"], "C2": ["repair Fa"]}, 2 * 50 + 40)


def test_a_patrol_opens_no_switch_without_the_switching_skill(best):
    network = feeder("s - a -m- b", {"a": 600}, at={"a": 40, "b": 40}, areas={"A": "sa"})
    found = best(
        network, situation(network, {"b": 100}, {"A": 20}, [{"skills": ["patrol"]}, {"skills": ["line", "switching"]}])
    )
    assert tasks(found) == {"C1": ["patrol A"], "C2": ["open ab", "repair Fb", "close ab"]}


def test_tree_work_comes_before_line_work(best):
    crews = [{"skills": ["line"], "x_km": 10}, {"skills": ["tree"]}]
    assert best(FORK, situation(FORK, {"a": {"repair_min": 30, "tree_min": 25}}, crews=crews)).cost == 2 * (
        10 + 25 + 30
    )


def test_the_rule_counts_the_wait_for_tree_work_against_a_crews_shift():
    # C2 could repair at once and be done by the end of its shift, but the trees take until minute 35.
    crews = [{"skills": ["line", "tree"]}, {"skills": ["line"], "x_km": 10, "shift_end_min": 40}]
    case = situation(FORK, {"a": {"repair_min": 30, "tree_min": 25}}, crews=crews)
    assert tasks(plan(FORK, case, Options(method="rule"))) == {"C1": ["trim Fa", "repair Fa"], "C2": []}


def test_a_repair_whose_tree_work_nobody_can_do_is_left_with_the_reason(best):
    found = best(FORK, situation(FORK, {"a": {"repair_min": 30, "tree_min": 25}}, crews=[{"skills": ["line"]}]))
    assert [task.reason for task in found.unassigned] == [
        "no crew has the skill 'tree'",
        "its tree work cannot be done",
    ]
    assert [zone.bus for zone in found.unserved] == ["a"]


@pytest.mark.parametrize(("rest_min", "crew", "minutes"), [(15, "C1", 55), (480, "C2", 80)])
def test_work_pauses_for_a_rest_or_goes_to_a_fresh_crew(best, rest_min, crew, minutes):
    found = best(FORK, situation(FORK, {"a": 30}, crews=[{"shift_end_min": 20, "rest_min": rest_min}, {"x_km": -40}]))
    assert (tasks(found)[crew], found.cost) == (["repair Fa"], 2 * minutes)


def test_a_hazard_goes_before_everything_else(best):
    found = best(FORK, situation(FORK, {"a": 30}, hazards=[{"id": "H", "bus": "b", "make_safe_min": 15}]))
    assert (tasks(found), found.cost) == ({"C1": ["make_safe H", "repair Fa"]}, 25 + 2 * 75)


def test_a_cleared_zone_stays_dark_and_its_generator_off(best):
    network = feeder("s -r- a", generators={"a": 100})
    assert best(network, situation(network, clearances=[{"id": "K", "bus": "a", "release_min": 45}])).cost == 45
    (zone,) = best(network, situation(network, clearances=[{"id": "K", "bus": "a"}])).unserved
    assert zone.reason == "it is under a clearance with no expected end"


def test_a_locked_switch_is_not_operated(best):
    network = feeder("s -r- a -r- b, s =r= b")
    assert best(network, situation(network, {"a": 30})).cost == 30
    assert best(network, situation(network, {"a": 30}, locked_switches=["sb"])).cost == 60
    assert best(network, situation(network, {"b": 30}, locked_switches=["ab"])).cost == 60


def test_a_remote_switch_without_its_link_needs_a_crew(best):
    network = feeder("s -r- a", at={"s": 7, "a": 7})
    found = best(network, situation(network, open_switches=["sa"], manual_switches=["sa"]))
    assert (tasks(found), found.cost) == ({"C1": ["close sa"]}, 7 + 5)


def test_cold_load_must_fit_the_limits(best):
    network = feeder("s -r- a", generators={"a": 80})
    assert best(network, situation(network, {"s": 50}, cold_load_factor=1.3)).cost == 0
    assert best(network, situation(network, {"s": 50}, cold_load_factor=1.4)).cost == 50


def test_load_that_is_only_just_back_is_still_cold(best):
    network = feeder("s -r- a -r- b", lines={"sa": {"rating_kva": 160}})
    live = {"open_switches": ["ab"], "live_sources": ["sub_s"], "cold_load_factor": 1.5}
    assert best(network, situation(network, **live)).unserved == ()
    assert len(best(network, situation(network, **live, cold_buses=["a"])).unserved) == 1


@pytest.mark.parametrize(("zone_phases", "cost"), [("abc", 3 * 40), ("a", 40)])
def test_a_single_phase_tie_never_feeds_a_three_phase_zone(best, zone_phases, cost):
    network = feeder("s -r- a -r- b - c, s =r= c", lines={"bc": {"phases": zone_phases}, "sc": {"phases": "A"}})
    assert best(network, situation(network, {"a": 40})).cost == cost


def test_a_pinned_task_goes_to_its_crew_and_a_forbidden_one_to_nobody(best):
    crews, repair = [{"x_km": 10}, {"x_km": -10}], {"kind": "repair", "target": "Fa"}
    assert tasks(best(FORK, situation(FORK, {"a": 30}, crews=crews, pinned=[repair | {"crew": "C2"}])))["C2"] == [
        "repair Fa"
    ]
    assert (
        best(FORK, situation(FORK, {"a": 30}, crews=crews, forbidden=[repair])).unassigned[0].reason
        == "it is forbidden or was refused"
    )


@pytest.mark.parametrize("by", ["network", "dispatcher"])
def test_critical_load_comes_first_and_the_cost_stays_in_dollars(best, by):
    network = feeder("s -r- a, s -r- b", {"a": 120}, buses={"b": {"critical_weight": 5}} if by == "network" else None)
    found = best(
        network, situation(network, {"a": 30, "b": 30}, priorities=[{"bus": "b", "weight": 5}] * (by != "network"))
    )
    assert (tasks(found), found.cost) == ({"C1": ["repair Fb", "repair Fa"]}, 30 + 2 * 60)
    assert found.lower_bound <= 2 * 30 + 60


@pytest.mark.parametrize(("gain", "first"), [(49, "repair Fa"), (51, "repair Fb")])
def test_a_crew_is_diverted_only_for_the_gain_asked(best, gain, first):
    # a first costs 2 * 40 + 90, and b first 40 + 2 * 90.
    crews = [{"heading_to": {"kind": "repair", "target": "Fb"}}]
    assert tasks(best(FORK, situation(FORK, {"a": 30, "b": 30}, crews=crews, diversion_gain=gain)))["C1"][0] == first


@pytest.mark.parametrize(
    ("travel", "minutes"),
    [
        ({"detour_factor": 1.4}, 14),
        ({"travel_matrix": {"places": ["fault:Fa", "crew:C1"], "minutes": [[0, 99], [23, 0]]}}, 23),
        ({"blocked_roads": [{"x_km": 5, "y_km": 0.5, "radius_km": 1, "delay_min": 8}]}, 18),
        ({"blocked_roads": [{"x_km": 5, "y_km": 0, "radius_km": 2}]}, 10 + 2 * math.pi - 4),
        ({"blocked_roads": [{"x_km": 5, "y_km": 3, "radius_km": 2}]}, 10),
    ],
)
def test_travel_takes_as_long_as_the_roads_say(best, travel, minutes):
    assert best(FORK, situation(FORK, {"a": 30}, **travel)).cost == pytest.approx(2 * (minutes + 30), abs=0.01)


@pytest.mark.parametrize(
    "travel",
    [
        {"travel_matrix": {"places": ["crew:C1", "fault:Fa"], "minutes": [[0, None], [None, 0]]}},
        {"blocked_roads": [{"x_km": 10, "y_km": 0, "radius_km": 1}]},
    ],
)
def test_an_unreachable_place_is_left_with_the_reason(best, travel):
    found = best(FORK, situation(FORK, {"a": 30, "b": 5}, **travel))
    assert (tasks(found), found.unassigned[0].reason) == ({"C1": ["repair Fb"]}, "no crew can reach it")


def test_a_crew_shut_in_by_a_closed_road_finishes_there_first():
    case = situation(
        FORK, {"a": 5, "b": 90}, crews=[{"x_km": -10}], blocked_roads=[{"x_km": -10, "y_km": 0, "radius_km": 1}]
    )
    assert tasks(plan(FORK, case, Options(method="rule"))) == {"C1": ["repair Fb", "repair Fa"]}


def test_a_crew_can_be_placed_by_longitude_and_latitude():
    degrees = {"s": {"lon": 20, "lat": 0}, "a": {"lon": 20.1, "lat": 0}}
    network = feeder("s -r- a", at={"a": 11.1195}, buses=degrees)
    found = plan(network, situation(network, {"a": 0}, crews=[{"x_km": None, "y_km": None, "lon": 20.1, "lat": 0.2}]))
    assert steps(found)[-1] == (22.239, "close", "sa")
