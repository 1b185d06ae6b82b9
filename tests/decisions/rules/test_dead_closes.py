"""A crew closes a repaired lateral's fuse while the trunk is dead, and the field changes before it does."""

import pytest

from gridmend.decisions.records import current_plan
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.crew_reports import CrewStatus, TaskCompleted
from gridmend.events.damage_reports import FaultDismissed, HazardReported
from gridmend.events.grid_reports import SourceStatus
from gridmend.messages import outgoing
from gridmend.state.interlock import Interlock
from tests.district_driver import (
    DistrictDriver,
    answer,
    arrived,
    fault,
    minute,
    opened,
    outage,
    repaired,
)
from tests.feeders import feeder

#: The trunk is a, and the fuse ab feeds the lateral b, which has the further fuse bc.
NESTED = feeder("s -r- a -m- b -m- c")


def with_a_dead_close_planned():
    """Return a district whose trunk is under repair by C1, and in which C2 is to close the fuse ab meanwhile."""
    driver = DistrictDriver(NESTED, crews=(0, 0), min_update_min=20)
    driver.obeying(
        0, outage(), opened("sa", order="earlier"), opened("ab"), fault("a", 300), arrived("C1", "repair Fa")
    )
    (step,) = [step for step in current_plan(driver.district).steps if step.target == "ab"]
    assert (step.action, step.crew, step.fed_from) == ("close", "C2", None)
    return driver


def test_the_fuse_is_closed_while_another_crew_repairs_the_trunk_and_comes_on_with_it():
    driver = with_a_dead_close_planned()
    assert driver.obeying(5, arrived("C2", "close ab")).switching == ["close ab"]
    assert driver.obeying(300, repaired("a")).switching == ["close sa"]
    assert len(driver.district.supply()) == 4


@pytest.mark.parametrize("bus", ["b", "c"])
def test_the_fuse_stays_open_while_damage_that_was_found_since_is_beyond_it(bus):
    driver = with_a_dead_close_planned()
    assert driver.obeying(5, fault(bus), arrived("C2", "close ab")).switching == []
    assert driver.obeying(6, FaultDismissed(fault=f"F{bus}")).switching == ["close ab"]


def test_the_fuse_stays_open_until_a_crew_beyond_it_is_clear():
    driver = with_a_dead_close_planned()
    driver.obeying(1, fault("c"), arrived("C3", "repair Fc"), FaultDismissed(fault="Fc"))
    assert driver.obeying(5, arrived("C2", "close ab")).switching == []
    assert driver.obeying(6, CrewStatus(crew="C3", status="available")).switching == ["close ab"]


def test_damage_that_is_found_beyond_a_closed_fuse_holds_the_trunk_dark():
    driver = with_a_dead_close_planned()
    driver.obeying(5, arrived("C2", "close ab"))
    driver.obeying(6, HazardReported(hazard="H", bus="c", make_safe_min=1))
    assert "close sa" not in driver.obeying(7, repaired("a")).switching
    made_safe = TaskCompleted(kind="make_safe", target="H", fit_for_service=True)
    assert "close sa" in driver.obeying(40, made_safe).switching


def test_the_trunk_waits_for_the_answer_to_a_dead_close():
    driver = with_a_dead_close_planned()
    (order,) = driver.at(5, arrived("C2", "close ab")).of(outgoing.SwitchingOrder)
    assert driver.at(6, repaired("a")).switching == []
    assert driver.at(7, *answer(order)).switching == ["close sa"]


def test_a_dead_close_is_judged_as_a_live_one_if_the_trunk_has_come_on():
    driver = with_a_dead_close_planned()
    assert driver.obeying(2, repaired("a")).switching == ["close sa"]
    assert driver.obeying(5, fault("c"), arrived("C2", "close ab")).switching == []
    (order,) = driver.at(6, FaultDismissed(fault="Fc")).of(outgoing.SwitchingOrder)
    assert (order.target, order.crew, len(order.setpoints)) == ("ab", "C2", 1)


def test_a_fuse_that_has_become_a_point_of_a_clearance_stays_open_until_its_release():
    driver = with_a_dead_close_planned()
    assert driver.obeying(2, ClearanceRequested(clearance="K", crew="C1", bus="a")).grants == {"K": ("ab", "sa")}
    assert driver.obeying(5, arrived("C2", "close ab")).switching == []
    assert driver.obeying(6, ClearanceReleased(clearance="K")).switching == ["close ab"]


def test_a_clearance_that_takes_the_fuse_of_a_planned_dead_close_calls_for_a_plan():
    driver = with_a_dead_close_planned()
    driver.obeying(2, ClearanceRequested(clearance="K", crew="C1", bus="a"))
    assert driver.obeying(20.1).requests == ["discovery"]


def test_a_clearance_is_not_granted_until_a_dead_close_at_its_edge_is_answered():
    driver = with_a_dead_close_planned()
    (order,) = driver.at(5, arrived("C2", "close ab")).of(outgoing.SwitchingOrder)
    heard = driver.at(6, ClearanceRequested(clearance="K", crew="C1", bus="a"))
    assert (heard.grants, heard.switching) == ({}, ["withdraw close ab"])
    assert driver.at(7, *answer(order)).grants == {"K": ("sa",)}


def test_a_dead_close_does_not_wait_for_another_crew_to_open_a_fuse_elsewhere_on_the_trunk():
    network = feeder("s -r- a -m- b, a -m- d", {"d": 1})
    driver = DistrictDriver(network, crews=(0, 0, 0))
    reports = [opened("sa", order="earlier"), opened("ab"), fault("a", 100), fault("b", 20), fault("d", 900)]
    driver.obeying(0, outage(), *reports, arrived("C1", "repair Fa"), arrived("C2", "repair Fb"))
    steps = {(step.action, step.target): step for step in current_plan(driver.district).steps}
    close = steps["close", "ab"]
    assert close.fed_from is None
    assert steps["open", "ad"].at_min <= close.at_min
    assert driver.obeying(9, repaired("b", "C2"), arrived(close.crew, "close ab")).switching == ["close ab"]


@pytest.mark.parametrize(("breaker_open", "to_trip_first"), [(False, "sub_s"), (True, None)])
def test_a_fault_is_not_joined_to_a_lost_source_whose_supply_could_come_back_by_itself(breaker_open, to_trip_first):
    driver = DistrictDriver(NESTED, mode="advisory")
    driver.at(0, opened("ab", order="earlier"), SourceStatus(source="sub_s", status="lost", breaker_open=breaker_open))
    assert Interlock(driver.district, minute(0)).check((("close", "ab"),)).objection is None
    driver.at(1, fault("c"))
    verdict = Interlock(driver.district, minute(1)).check((("close", "ab"),))
    assert (verdict.objection is None, verdict.to_trip_first) == (breaker_open, to_trip_first)
