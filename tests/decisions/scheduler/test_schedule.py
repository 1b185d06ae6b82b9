"""Each rule of the schedule, on an injected clock."""

import pytest

from gridmend.decisions.scheduler.schedule import next_plan_at, schedule
from gridmend.decisions.tracker.tracking import track
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events import commands
from gridmend.events.crew_reports import CrewPosition, CrewStatus
from gridmend.events.damage_reports import HazardReported, PatrolProgress
from gridmend.events.grid_reports import SourceStatus, SwitchPosition
from gridmend.messages import outgoing
from tests.district_driver import DistrictDriver, Heard, fault, minute, outage, patrolled, repaired
from tests.feeders import feeder

LINE = feeder("s -r- a -r- b")


@pytest.fixture
def driver():
    driver = DistrictDriver(LINE, crews=(0, 0))
    assert driver.obeying(0, outage("A", "B")).requests == ["outage"]
    return driver


def test_a_calm_district_is_left_alone():
    driver = DistrictDriver(LINE)
    assert driver.at(0, CrewPosition(crew="C9", x_km=0, y_km=0)) == driver.at(500) == []


def test_a_switch_that_an_operator_opens_on_a_calm_day_starts_no_storm():
    driver = DistrictDriver(LINE)
    heard = driver.at(0, SwitchPosition(switch="ab", position="open", deliberate=True))
    assert (heard.alerts, heard.requests, driver.at(100)) == ([("unexpected_position", "ab")], [], [])


@pytest.mark.parametrize("discovery", [patrolled("A"), fault("b")])
def test_a_discovery_brings_a_plan_at_once_after_the_minimum(driver, discovery):
    assert driver.at(12, discovery).requests == ["discovery"]


def test_a_discovery_waits_for_the_minimum(driver):
    assert [driver.at(3, fault("b")).requests, driver.at(9.9).requests, driver.at(10).requests] == [
        [],
        [],
        ["discovery"],
    ]
    assert driver.at(25).requests == []


def test_with_no_discovery_a_plan_comes_at_the_maximum(driver):
    progress = PatrolProgress(area="A", remaining_min=3)
    assert [driver.at(15, progress).requests, driver.at(29.9).requests, driver.at(30).requests] == [
        [],
        [],
        ["interval"],
    ]


def test_a_steady_stream_of_discoveries_never_postpones_a_plan(driver):
    assert [when for when in range(1, 32) if driver.at(when, fault("b", when)).requests] == [10, 20, 30]


def test_a_discovery_during_a_solve_counts_toward_the_next_plan(driver):
    def scheduled(when, *payloads):
        uow = UnitOfWork(driver.district, minute(when))
        for payload in payloads:
            track(uow, driver.event(when, payload))
        schedule(uow)
        return Heard(uow.messages).requests

    assert scheduled(10, fault("a")) == ["discovery"]  # and no plan answers it yet
    assert [scheduled(10.1, fault("b")), scheduled(19.9), scheduled(20)] == [[], [], ["discovery"]]


@pytest.mark.parametrize(
    "urgent",
    [
        HazardReported(hazard="H", bus="b", make_safe_min=5),
        CrewStatus(crew="C2", status="unavailable"),
        commands.PlanWanted(by="desk 1"),
        outage("B"),
    ],
)
def test_some_events_skip_the_minimum(driver, urgent):
    assert driver.at(1, urgent).requests == ["urgent"]


def test_a_repeated_event_is_no_discovery(driver):
    event = driver.event(10, fault("b"))
    assert Heard(driver.services.handle([event], minute(10))).requests == ["discovery"]
    assert Heard(driver.services.handle([event], minute(25))).requests == []


def test_the_update_times_are_settings():
    driver = DistrictDriver(LINE, min_update_min=2, max_update_min=5)
    driver.obeying(0, outage("A"))
    assert [driver.at(2, fault("b")).requests, driver.at(6).requests, driver.at(7).requests] == [
        ["discovery"],
        [],
        ["interval"],
    ]


def test_a_restored_district_is_left_alone_until_the_first_event_of_the_next_outage(driver):
    driver.obeying(5, patrolled("A"), patrolled("B"))
    assert driver.at(10).requests == driver.at(100).requests == []
    (request,) = driver.at(101, SourceStatus(source="sub_s", status="lost")).of(outgoing.PlanRequested)
    assert (request.reason, request.version) == ("outage", 2)


def test_a_second_outage_straight_after_the_first_skips_the_minimum():
    driver = DistrictDriver(LINE)
    driver.obeying(0, fault("b"))
    driver.obeying(2, repaired("b"))
    assert driver.at(3, fault("a")).requests == ["outage"]


def test_the_next_plan_is_due_at_the_maximum_until_a_discovery_brings_it_forward(driver):
    assert next_plan_at(DistrictDriver(LINE).district) is None
    assert next_plan_at(driver.district) == minute(30)
    driver.obeying(4, patrolled("A"))
    assert next_plan_at(driver.district) == minute(10)
