"""A plan's times are forecasts. Only reports release a step."""

import pytest

from gridmend import GridmendError
from gridmend.decisions.optimizer.situation_builder import situation_of
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.damage_reports import HazardReported
from gridmend.events.grid_reports import (
    OutageStarted,
    SourceStatus,
    SwitchCondition,
    SwitchPosition,
    TagPlaced,
    TagRemoved,
)
from gridmend.messages import outgoing
from tests.district_driver import DistrictDriver, answer, arrived, fault, minute, outage, patrolled, repaired
from tests.feeders import feeder, source

LINE = feeder("s -r- a -r- b")
RING = feeder("s -r- a -r- b, s =r= b")


def request_clearance(name, bus):
    return ClearanceRequested(clearance=name, crew="C1", bus=bus)


def test_nothing_is_energized_until_it_is_reported_patrolled_however_late():
    driver = DistrictDriver(LINE)
    assert driver.obeying(0, outage("A")).switching == ["open sa", "open ab", "form sub_s"]
    assert driver.obeying(25).switching == driver.obeying(500).switching == []
    heard = driver.obeying(501, patrolled("A"))
    assert (heard.switching, heard.requests) == (["close sa", "close ab"], [])


def test_a_source_waits_until_the_opening_that_isolates_damage_is_confirmed():
    driver = DistrictDriver(LINE)
    first = driver.at(0, outage(), fault("a"))
    assert first.switching == ["open sa", "open ab"]
    assert driver.at(1, *answer(first.of(outgoing.SwitchingOrder)[0])).switching == ["form sub_s"]


def test_a_trip_with_no_list_of_patrols_needs_them_all():
    assert sorted(DistrictDriver(LINE).obeying(0, OutageStarted(sources=("sub_s",))).orders["C1"]) == [
        "patrol A",
        "patrol B",
        "patrol S",
    ]


def test_a_patrol_counts_only_once_the_faults_that_it_lists_have_arrived():
    driver = DistrictDriver(LINE)
    driver.obeying(0, outage("B"))
    assert driver.obeying(5, patrolled("B", "Fb")).switching == driver.obeying(6, fault("b")).switching == []
    assert driver.obeying(7, repaired("b")).switching == ["close ab"]


def test_a_release_is_withdrawn_if_damage_is_reported_first():
    driver = DistrictDriver(LINE)
    driver.obeying(0, outage("B"))
    assert driver.at(5, patrolled("B")).switching == ["close ab"]
    (withdrawal,) = driver.at(6, fault("b")).of(outgoing.SwitchingOrder)
    assert (withdrawal.status, withdrawal.reason) == ("withdrawn", "it waits for repair Fb")


def test_an_unconfirmed_close_counts_as_closed_until_the_field_answers():
    driver = DistrictDriver(LINE)
    driver.obeying(0, outage("B"))
    (order,) = driver.at(5, patrolled("B")).of(outgoing.SwitchingOrder)
    assert "ab" not in situation_of(driver.district, minute(5)).open_switches
    assert driver.at(6, request_clearance("K", "b")).of(outgoing.ClearanceGranted) == []
    assert driver.at(7, SwitchPosition(switch="ab", position="open")).of(outgoing.ClearanceGranted) == []
    heard = driver.at(8, SwitchPosition(switch="ab", position="open", order=order.order))
    assert (len(heard.of(outgoing.ClearanceGranted)), heard.alerts) == (1, [])


def test_an_answer_from_a_slow_clock_does_not_pass_for_an_open_switch():
    driver = DistrictDriver(LINE)
    driver.obeying(0, outage("B"))
    (order,) = driver.at(5, patrolled("B")).of(outgoing.SwitchingOrder)
    driver.at(6, *answer(order), dated=-30)
    assert driver.at(7, request_clearance("K", "b")).of(outgoing.ClearanceGranted) == []


def test_a_crew_waits_at_a_manual_switch_until_its_close_is_released():
    driver = DistrictDriver(feeder("s -r- a =m= b -r- c"), crews=(0, 0))
    orders = driver.obeying(0, outage(), fault("b")).of(outgoing.CrewOrder)
    ((crew, close),) = [(order.crew, task) for order in orders for task in order.tasks if task.kind == "close"]
    assert close.instruction == "Go to switch ab and wait. Close it only when its switching order is released."
    assert (close.why.customers, close.why.zones, close.why.waits_for) == (20, ("b", "c"), ("repair Fb",))
    assert driver.obeying(5, arrived(crew, "close ab")).switching == []
    (order,) = driver.at(9, repaired("b")).of(outgoing.SwitchingOrder)
    assert (order.action, order.target, order.crew) == ("close", "ab", crew)


def test_steps_carry_the_generator_and_tap_settings_that_they_need():
    lines = {"sa": {"rating_kva": 100}, "ab": {"regulator_range_pu": 0.1}}
    driver = DistrictDriver(
        feeder("s -r- a - b", lines=lines, sources=[source("g", "b", "generator", 0, 50, 0, forming=False)])
    )
    driver.obeying(0, outage(), fault("s"))
    (settings,) = driver.obeying(5, repaired("s")).of(outgoing.SwitchingOrder)[-1].setpoints
    assert ([(output.source, output.kw) for output in settings.outputs], [tap.line for tap in settings.taps]) == (
        [("g", 50)],
        ["ab"],
    )


def test_zones_that_hold_only_together_are_joined_while_dead():
    network = feeder(
        "s -r- a -r- b",
        lines={"sa": {"rating_kva": 50}},
        sources=[source("g", "b", "generator", 0, 100, 0, forming=False)],
    )
    driver = DistrictDriver(network)
    driver.obeying(0, outage("B"))
    assert driver.obeying(5, patrolled("B")).switching == ["close ab", "close sa"]


def test_an_island_that_must_come_on_together_with_dead_zones_goes_dark_for_a_moment():
    # Neither the 50 kVA line nor the generator can carry a's 60 kW besides what it has. Together they can.
    driver = DistrictDriver(feeder("s -r- a -r- b", lines={"sa": {"rating_kva": 50}}, generators={"b": 100}))
    assert "form dg_b" in driver.obeying(0, SourceStatus(source="sub_s", status="lost")).switching
    heard = driver.obeying(10, SourceStatus(source="sub_s", status="standby"))
    assert heard.switching[-3:] == ["trip dg_b", "close ab", "form sub_s"]
    assert driver.district.positions() == driver.district.grid.normal


def test_an_island_forms_and_later_hands_over():
    driver = DistrictDriver(feeder("s -r- a", generators={"a": 100}))
    assert driver.obeying(0, outage("S")).switching == ["open sa", "form dg_a"]
    _, order = driver.obeying(5, patrolled("S")).of(outgoing.SwitchingOrder)
    assert (order.action, order.target, order.hands_over) == ("close", "sa", "dg_a")


def test_a_tie_is_used_and_then_opened_before_the_normal_feed_closes():
    driver = DistrictDriver(RING)
    assert "close sb" in driver.obeying(0, outage(), fault("a")).switching
    heard = driver.obeying(5, repaired("a")).switching + driver.obeying(30).switching
    assert heard[1] == "open sb"
    assert driver.district.positions() == driver.district.grid.normal


class TestClearances:
    def test_repaired_never_implies_may_energize(self):
        driver = DistrictDriver(LINE)
        driver.obeying(0, outage(), fault("b"))
        (grant,) = driver.at(1, request_clearance("K1", "b")).of(outgoing.ClearanceGranted)
        assert (grant.clearance, grant.zones) == ("K1", ("b",))
        assert driver.obeying(5, repaired("b")).switching == driver.obeying(300).switching == []
        assert driver.obeying(301, ClearanceReleased(clearance="K2")).switching == []
        assert driver.obeying(302, ClearanceReleased(clearance="K1")).switching == ["close ab"]

    def test_it_is_released_by_its_id_whatever_the_timestamps(self):
        driver = DistrictDriver(LINE)
        driver.obeying(0, outage(), fault("b"), request_clearance("K1", "b"))
        driver.at(5, repaired("b"))
        assert driver.at(6, ClearanceReleased(clearance="K1"), dated=-60).switching == ["close ab"]

    def test_a_second_request_under_its_id_cannot_move_it(self):
        driver = DistrictDriver(LINE)
        driver.obeying(0, outage(), fault("b"), request_clearance("K1", "b"))
        with pytest.raises(GridmendError, match="'K1' is taken by C1"):
            driver.at(1, request_clearance("K1", "a"))
        assert driver.obeying(5, request_clearance("K1", "b"), repaired("b")).switching == []

    def test_a_live_section_is_isolated_before_the_grant(self):
        driver = DistrictDriver(LINE)
        heard = driver.at(0, request_clearance("K", "b"))
        assert (heard.switching, heard.of(outgoing.ClearanceGranted)) == (["open ab"], [])
        assert driver.at(1, *answer(heard.of(outgoing.SwitchingOrder)[0])).of(outgoing.ClearanceGranted) != []

    def test_a_generator_in_a_cleared_section_stays_off(self):
        driver = DistrictDriver(feeder("s -r- a", generators={"a": 100}))
        assert driver.obeying(0, outage("S", patrol_min=900), request_clearance("K", "a")).switching == ["open sa"]
        assert driver.obeying(200).switching == []
        assert driver.obeying(201, ClearanceReleased(clearance="K")).switching == ["form dg_a"]


@pytest.mark.parametrize(
    ("lock", "unlock"),
    [
        (TagPlaced(tag="T", switch="sb"), TagRemoved(tag="T")),
        (commands.SwitchForbidden(by="desk", switch="sb"), commands.SwitchForbidden(by="desk", switch="sb", lift=True)),
        (SwitchCondition(switch="sb", condition="stuck"), SwitchCondition(switch="sb", condition="ok")),
    ],
)
def test_a_locked_switch_is_not_operated_until_it_is_freed(lock, unlock):
    driver = DistrictDriver(RING)
    assert "close sb" not in driver.obeying(0, lock, outage(), fault("a", 900)).switching
    assert driver.obeying(11, unlock).switching == ["close sb"]


def test_a_tag_withdraws_an_order_that_is_out():
    driver = DistrictDriver(LINE)
    driver.obeying(0, outage("B"))
    driver.at(5, patrolled("B"))
    assert driver.at(6, TagPlaced(tag="T", switch="ab")).switching == ["withdraw close ab"]


def test_damage_in_a_live_zone_is_isolated_at_once_and_healthy_load_fed_another_way():
    heard = DistrictDriver(RING).obeying(0, fault("a"))
    assert (heard.switching, heard.orders) == (["open sa", "open ab", "close sb"], {"C1": ["repair Fa"]})


def test_a_hazard_is_isolated_and_goes_before_work_under_way():
    driver = DistrictDriver(feeder("s -r- a, s -r- b"))
    driver.obeying(0, fault("a"), arrived("C1", "repair Fa"))
    heard = driver.obeying(1, HazardReported(hazard="H", bus="b", make_safe_min=10))
    assert (heard.switching, heard.orders) == (["open sb"], {"C1": ["make_safe H", "repair Fa"]})


@pytest.mark.parametrize("deliberate", [False, True])
def test_an_unexpected_opening_is_believed_and_flagged_and_undone_after_a_patrol_unless_deliberate(deliberate):
    driver = DistrictDriver(feeder("s -r- a, s -r- b"))
    driver.obeying(0, fault("a", 900))
    heard = driver.obeying(1, SwitchPosition(switch="sb", position="open", deliberate=deliberate))
    assert (heard.alerts, heard.requests) == ([("unexpected_position", "sb")], ["urgent"])
    later = driver.obeying(40, patrolled("B"))
    assert (heard.switching, later.switching) == ([], [] if deliberate else ["close sb"])


def test_a_remote_switch_that_has_lost_its_link_is_given_to_a_crew():
    driver = DistrictDriver(LINE)
    heard = driver.obeying(0, SwitchCondition(switch="ab", condition="link_lost"), outage(), fault("b"))
    assert heard.orders == {"C1": ["open ab", "repair Fb", "close ab"]}
    assert driver.obeying(5, arrived("C1", "open ab")).switching == ["open ab", "close sa"]


def test_a_failed_operation_is_planned_round():
    driver = DistrictDriver(RING)
    driver.obeying(0, outage("A"), TagPlaced(tag="T", switch="sb"))
    driver.at(4, TagRemoved(tag="T"))
    (order,) = driver.at(5, patrolled("A")).of(outgoing.SwitchingOrder)
    broken = SwitchCondition(switch="sa", condition="link_lost")
    heard = driver.obeying(6, broken, SwitchPosition(switch="sa", position="open", order=order.order))
    assert heard.alerts == [("failed_operation", "sa")]
    assert heard.switching == ["close sb", "close ab"]


def test_cold_load_holds_back_a_zone_until_the_one_before_has_warmed():
    driver = DistrictDriver(
        feeder("s -r- a -r- b", {"a": 66}, lines={"sa": {"rating_kva": 165}}), cold_load_factor=1.5, cold_load_min=20
    )
    driver.obeying(0, outage("A"))
    assert driver.obeying(20, patrolled("A")).switching == ["close sa"]
    assert driver.obeying(39, commands.PlanWanted(by="desk")).switching == []
    assert driver.obeying(41, commands.PlanWanted(by="desk")).switching == ["close ab"]


def test_a_single_phase_tie_is_never_closed_onto_a_three_phase_zone():
    network = feeder("s -r- a -r- b - c, s =r= b", lines={"bc": {"phases": "abc"}, "sb": {"phases": "b"}})
    assert "close sb" not in DistrictDriver(network).obeying(0, fault("a", 900)).switching


def test_a_lost_source_is_not_used_until_it_is_reported_back():
    driver = DistrictDriver(LINE)
    driver.obeying(0, SourceStatus(source="sub_s", status="lost", back_at=minute(20)))
    assert driver.obeying(60).switching == []
    assert driver.obeying(61, SourceStatus(source="sub_s", status="standby")).switching[0] == "form sub_s"


@pytest.mark.parametrize(
    ("rules", "is_closed_dead"),
    [
        ({}, True),
        ({"without": ["dead_closes"]}, False),
        ({"policy": "paper"}, False),
        ({"also": ["dead_closes"]}, True),
        ({"also": ["dead_closes"], "without": ["dead_closes"]}, False),
        ({"also": ["dead_closes"], "policy": "paper"}, False),
    ],
)
def test_a_switch_is_closed_between_dead_zones_unless_the_district_rules_that_out(rules, is_closed_dead):
    driver = DistrictDriver(feeder("s -r- a -m- b", at={"s": 30}), **rules)
    heard = driver.obeying(0, outage(), SwitchPosition(switch="ab", position="open"), fault("s", 60))
    assert heard.orders["C1"] == (["close ab", "repair Fs"] if is_closed_dead else ["repair Fs", "close ab"])
    assert driver.obeying(5, arrived("C1", "close ab")).switching == ["close ab"] * is_closed_dead
