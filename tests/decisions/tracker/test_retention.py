"""A district's state does not grow from storm to storm, and what has ended stays ended."""

import pytest

from gridmend import GridmendError
from gridmend.decisions.optimizer.situation_builder import situation_of
from gridmend.decisions.tracker.retention import forget_what_has_ended
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.crew_reports import CrewPosition, TaskCompleted
from gridmend.events.damage_reports import FaultAssessed, FaultRevised, RoadBlocked, RoadCleared
from gridmend.events.grid_reports import TagPlaced, TagRemoved
from gridmend.state.outages import interruptions
from tests.district_driver import DistrictDriver, fault, minute, outage, patrolled, repaired
from tests.feeders import feeder

LINE, DAY = feeder("s -r- a -r- b"), 1440


def sweep(driver, when):
    forget_what_has_ended(uow := UnitOfWork(driver.district, minute(when)))
    return uow.removed


def storm(driver, start, name):
    driver.obeying(start, CrewPosition(crew=name, x_km=0, y_km=0), outage("B"))
    driver.obeying(start + 5, FaultAssessed(fault=name, bus="b", repair_min=5), patrolled("B", name))
    driver.obeying(start + 6, ClearanceRequested(clearance=name, crew=name, bus="b"))
    driver.obeying(start + 7, TagPlaced(tag=name, switch="ab"), commands.PlanWanted(by="desk"))
    driver.obeying(start + 8, RoadBlocked(road=name, x_km=9, y_km=9, radius_km=1), RoadCleared(road=name))
    done = TaskCompleted(kind="repair", target=name)
    driver.obeying(start + 20, done, ClearanceReleased(clearance=name), TagRemoved(tag=name))
    driver.obeying(start + 60)
    assert driver.district.positions() == driver.district.grid.normal


def test_the_state_after_six_storms_is_no_larger_than_after_two():
    driver, sizes = DistrictDriver(LINE, crews=()), []
    for number in range(6):
        storm(driver, start := number * 40 * DAY, f"storm {number}")
        sweep(driver, start + DAY)
        sizes.append(len(driver.district.state.entries()))
    assert sizes[1:] == [sizes[1]] * 5
    assert [i.end - i.start for i in interruptions(driver.district) if i.start > minute(200 * DAY - 1)]


def test_nothing_is_forgotten_within_the_month():
    storm(driver := DistrictDriver(LINE), 0, "X")
    assert sweep(driver, 30 * DAY) == []


def test_what_has_not_ended_is_kept_however_old():
    driver = DistrictDriver(LINE)
    driver.obeying(0, fault("b"), repaired("b"), FaultRevised(fault="Fb", repair_min=5, reopen=True))
    driver.obeying(1, ClearanceRequested(clearance="K", crew="C1", bus="b"), TagPlaced(tag="T", switch="sa"))
    driver.obeying(2, RoadCleared(road="R"), RoadBlocked(road="R", x_km=9, y_km=9, radius_km=1))
    driver.obeying(3, patrolled("A", "not yet reported"), commands.PlanWanted(by="desk"))
    before = situation_of(driver.district, minute(400 * DAY)), driver.district.areas_awaiting_findings()
    assert {entry.slot for entry in sweep(driver, 400 * DAY)} == {"command-taken", "patrol-log"}
    assert (situation_of(driver.district, minute(400 * DAY)), driver.district.areas_awaiting_findings()) == before


@pytest.mark.parametrize(
    "repeat",
    [
        FaultAssessed(fault="X", bus="b", repair_min=5),
        ClearanceRequested(clearance="X", crew="X", bus="b"),
        ClearanceReleased(clearance="X"),
        commands.PlanWanted(by="desk"),
    ],
)
def test_an_event_of_a_forgotten_storm_cannot_come_back(repeat):
    storm(driver := DistrictDriver(LINE), 0, "X")
    assert sweep(driver, 40 * DAY)
    with pytest.raises(GridmendError, match="is too old: what ended before 2030-01-11 is forgotten"):
        driver.at(40 * DAY, repeat, dated=20)
