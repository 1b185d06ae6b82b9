"""Orders while the tracker is behind, and orders that a crash or an outage has held up."""

import pytest

from gridmend.decisions.switching.release import release
from gridmend.decisions.switching.revalidation import disposition_of
from gridmend.decisions.tracker.tracking import track
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.crew_reports import CrewPosition, CrewStatus, OrderAnswered
from gridmend.events.damage_reports import HazardReported
from gridmend.events.grid_reports import SwitchPosition
from gridmend.messages import outgoing
from tests.district_driver import DistrictDriver, Heard, answer, fault, minute, repaired, task
from tests.feeders import feeder

HAZARD = HazardReported(hazard="H", bus="b", make_safe_min=5)
CLEARANCE = ClearanceRequested(clearance="K", crew="C1", bus="b")


@pytest.fixture
def driver():
    driver = DistrictDriver(feeder("s -r- a -r- b"))
    driver.obeying(0, fault("b"))
    return driver


def only_track(driver, *payloads):
    for payload in payloads:
        track(UnitOfWork(driver.district, minute(10)), driver.event(10, payload))


def switching(driver, behind):
    release(uow := UnitOfWork(driver.district, minute(10), behind=behind))
    return Heard(uow.messages)


def disposition(driver, message, behind=False):
    return disposition_of(driver.district, minute(10), message, behind=behind)


def test_while_the_tracker_is_behind_nothing_is_released_but_an_order_is_still_withdrawn(driver):
    only_track(driver, repaired("b"))
    assert switching(driver, behind=True).switching == []
    assert switching(driver, behind=False).switching == ["close ab"]
    only_track(driver, HAZARD)
    assert switching(driver, behind=True).switching == ["withdraw close ab"]


def test_nor_is_a_clearance_granted(driver):
    only_track(driver, CLEARANCE)
    assert [len(switching(driver, behind).of(outgoing.ClearanceGranted)) for behind in (True, False)] == [0, 1]


def test_an_unsent_close_waits_once_it_is_unsafe_and_is_dropped_once_it_is_withdrawn(driver):
    (order,) = driver.at(9, repaired("b")).of(outgoing.SwitchingOrder)
    assert (disposition(driver, order), disposition(driver, order, behind=True)) == ("send", "wait")
    only_track(driver, HAZARD)
    assert disposition(driver, order) == "wait"
    (withdrawal,) = switching(driver, behind=False).of(outgoing.SwitchingOrder)
    assert (disposition(driver, order), disposition(driver, withdrawal, behind=True)) == ("drop", "send")


def test_a_close_that_has_been_answered_is_not_sent_again(driver):
    (order,) = driver.at(9, repaired("b")).of(outgoing.SwitchingOrder)
    only_track(driver, *answer(order))
    assert disposition(driver, order) == "drop"


def test_an_unsent_grant_waits_while_its_zone_is_live_and_is_dropped_once_it_is_released(driver):
    (grant,) = driver.at(9, CLEARANCE).of(outgoing.ClearanceGranted)
    assert disposition(driver, grant) == "send"
    only_track(driver, SwitchPosition(switch="ab", position="closed"))
    assert disposition(driver, grant) == "wait"
    only_track(driver, ClearanceReleased(clearance="K"))
    assert disposition(driver, grant) == "drop"


def test_only_a_crews_latest_order_is_sent():
    driver = DistrictDriver(feeder("s -r- a"))
    first, second = (driver.obeying(0, news).of(outgoing.CrewOrder)[-1] for news in (fault("a"), repaired("a")))
    assert (disposition(driver, first), disposition(driver, second)) == ("drop", "send")


def test_a_hold_that_overtakes_its_crews_first_report_takes_effect():
    driver = DistrictDriver(feeder("s -r- a"), crews=())
    heard = driver.at(0, commands.CrewHeld(by="desk", crew="C9"))
    assert (heard.alerts, heard.of(outgoing.AuditRecord)[0].refused) == ([("unknown_crew", "C9")], None)
    assert driver.obeying(1, CrewPosition(crew="C9", x_km=0, y_km=0), fault("a")).orders == {}
    assert driver.at(2, commands.CrewHeld(by="desk", crew="C9", lift=True)).orders == {"C9": ["repair Fa"]}


def test_an_order_is_sent_again_when_a_refusal_is_overtaken_by_its_lifting(driver):
    refusal = OrderAnswered(crew="C1", version=1, accepted=False, task=task("repair Fb"))
    driver.at(5, refusal.model_copy(update={"accepted": True}))
    driver.at(6, refusal, dated=2)
    assert driver.at(7, commands.PlanWanted(by="desk")).orders == {"C1": ["repair Fb"]}
    assert driver.at(8, commands.PlanWanted(by="desk")).orders == {}


def test_and_when_a_crew_that_still_has_work_reports_itself_free(driver):
    driver.at(5, CrewStatus(crew="C1", status="available"))
    assert driver.at(7, commands.PlanWanted(by="desk")).orders == {"C1": ["repair Fb"]}
    assert driver.at(8, commands.PlanWanted(by="desk")).orders == {}
