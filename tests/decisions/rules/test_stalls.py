"""Nothing stalls in silence, and approval goes at a person's pace."""

import pytest

from gridmend.decisions.estimates import estimates_of
from gridmend.decisions.optimizer.activation import activate_or_propose
from gridmend.decisions.optimizer.plan_builder import planning_request
from gridmend.decisions.scheduler.schedule import schedule
from gridmend.decisions.tracker.tracking import track
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events import commands
from gridmend.events.crew_reports import CrewPosition, TaskProgress
from gridmend.events.damage_reports import (
    FaultAssessed,
)
from gridmend.events.grid_reports import (
    OutageStarted,
    SwitchCondition,
)
from gridmend.messages import outgoing
from gridmend.views.overview import overview_of
from gridmend.views.proposal import proposal_of
from tests.district_driver import (
    DistrictDriver,
    Heard,
    arrived,
    closed,
    fault,
    minute,
    opened,
    outage,
    patrolled,
    tripped,
)
from tests.feeders import feeder

FORK = feeder("s -r- a, s -r- b", at={"a": 10, "b": -10})


def approve(version):
    return commands.PlanApproved(by="desk", version=version)


def at_km(km, crew="C1"):
    return CrewPosition(crew=crew, x_km=km, y_km=0)


class TestCrewThatDoesNotMove:
    def started(self, *crews):
        driver = DistrictDriver(FORK, crews=crews, diversion_gain=1000, silent_after_min=999)
        assert driver.obeying(0, fault("a", 200)).orders == {"C1": ["repair Fa"]}
        return driver

    def test_its_work_goes_to_another(self):
        driver = self.started(5, 0)
        assert driver.at(29, at_km(5.1)).alerts == []
        heard = driver.at(31, at_km(5))
        assert (heard.alerts, heard.orders) == ([("stalled_crew", "C1")], {"C1": [], "C2": ["repair Fa"]})
        assert driver.at(70, at_km(5)).alerts == []

    def test_it_keeps_its_work_if_nobody_else_can_do_it(self):
        heard = self.started(5).at(31, at_km(5))
        assert (heard.alerts, heard.orders) == ([("stalled_crew", "C1")], {})

    @pytest.mark.parametrize(
        "reports",
        [
            [at_km(6)],
            [at_km(5), arrived("C1", "repair Fa")],
            [at_km(5), TaskProgress(kind="repair", target="Fa", remaining_min=190)],
            [],
        ],
    )
    def test_one_that_moves_works_or_is_merely_silent_is_not_flagged(self, reports):
        assert self.started(5, 0).at(31, *reports).alerts == []

    def test_it_is_given_work_again_once_it_moves(self):
        driver = self.started(5, 0)
        driver.at(31, at_km(5))
        assert driver.obeying(45, at_km(-9), fault("b")).orders["C1"] == ["repair Fb"]


def test_an_unanswered_opening_holds_nothing_up_once_its_link_is_reported_lost():
    driver = DistrictDriver(feeder("s -r- a -r- b"))
    assert driver.at(0, tripped("sa", "B")).switching == ["open ab"]
    assert driver.at(4).alerts == [("unanswered_order", "ab")]
    assert driver.at(5, SwitchCondition(switch="ab", condition="link_lost")).switching == ["withdraw open ab"]
    assert "close sa" in driver.obeying(20, patrolled("B")).switching


def test_a_failure_to_plan_stays_on_the_console_until_a_plan_is_made():
    driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b, s -r- c"))
    driver.obeying(0, closed("sb"), fault("c"))
    assert [stall.kind for stall in overview_of(driver.district, minute(1)).stalls] == ["no_plan"]
    driver.obeying(2, opened("sb"))
    assert overview_of(driver.district, minute(2)).stalls == ()


def test_a_published_time_that_has_passed_raises_one_alert():
    driver = DistrictDriver(FORK, mode="advisory", silent_after_min=999)
    driver.at(0, fault("a"))
    driver.obeying(0, approve(1))
    assert [driver.at(when).alerts for when in (40, 50, 60)] == [[], [("estimate_passed", "simulation")], []]


def test_the_times_of_a_plan_count_from_its_approval():
    driver = DistrictDriver(FORK, mode="advisory")
    driver.at(0, tripped("sa"), fault("a"))
    (zone,) = driver.at(45, approve(1)).of(outgoing.Estimates)[-1].zones
    assert minute(80) < zone.restored_at < minute(90)


def test_a_new_outage_shows_neither_the_last_ones_estimates_nor_its_proposal():
    driver = DistrictDriver(FORK, mode="advisory")
    driver.at(0, tripped("sa", "A"))
    driver.obeying(1, approve(1), commands.PlanWanted(by="desk"))
    assert proposal_of(driver.district, minute(1)).version == 2
    driver.obeying(5, patrolled("A"))
    assert proposal_of(driver.district, minute(5)) is None

    uow = UnitOfWork(driver.district, minute(900))
    track(uow, driver.event(900, tripped("sa", "A")))
    assert proposal_of(driver.district, minute(900)) is None
    assert [zone.restored_at for zone in estimates_of(driver.district, minute(900)).zones] == [None]
    heard = driver.at(901, approve(2))
    assert heard.refusals == ["plan 2 is stale: its outage is over"]
    assert [zone.restored_at for zone in heard.of(outgoing.Estimates)[-1].zones] == [None]


def test_a_burst_during_a_solve_gets_one_more_plan_when_it_pauses_and_no_third():
    driver = DistrictDriver(FORK)

    def decide(second, *payloads):
        uow = UnitOfWork(driver.district, minute(second / 60))
        for payload in payloads:
            track(uow, driver.event(second / 60, payload))
        schedule(uow)
        return Heard(uow.messages).requests

    def solve_while(version, second, report):
        job = planning_request(driver.district, version, minute(second / 60))
        assert decide(second + 1, report) == []
        record = driver.services.plan_builder.build(job, driver.services.options)
        activate_or_propose(UnitOfWork(driver.district, minute((second + 2) / 60)), record)

    assert decide(0, outage("A", "B")) == ["outage"]
    solve_while(1, 0, fault("a"))
    assert [decide(2.5, fault("b")), decide(4), decide(5)] == [[], [], ["discovery"]]
    solve_while(2, 5, FaultAssessed(fault="late", bus="a", repair_min=5))
    assert [decide(60), decide(605)] == [[], ["discovery"]]


def test_a_switch_that_a_patrol_passes_has_its_own_place(ieee123):
    driver = DistrictDriver(ieee123, crews=(1, 2, 3, 4, 5, 6), speed_kmh=30)
    orders = driver.at(0, OutageStarted(sources=("sub150",))).of(outgoing.CrewOrder)
    tasks = [task for order in orders for task in order.tasks if task.kind in ("open", "close")]
    assert any(task.passed_by for task in tasks)
    assert [(task.x_km, task.y_km) for task in tasks] == [ieee123.switch_place(task.target) for task in tasks]


def test_an_approval_holds_although_newer_plans_have_been_proposed():
    driver = DistrictDriver(FORK, mode="advisory")
    driver.at(0, fault("a"))
    for when in range(1, 12):
        driver.at(when, commands.PlanWanted(by="desk"))
    heard = driver.at(12, approve(1))
    assert (heard.refusals, heard.switching, heard.orders) == ([None], ["open sa"], {"C1": ["repair Fa"]})
    assert proposal_of(driver.district, minute(12)).version == 12
    assert driver.at(13, approve(12), approve(5)).refusals == [None, "plan 5 is stale: plan 12 has replaced it"]


def test_an_older_plan_that_is_no_longer_safe_is_refused():
    driver = DistrictDriver(FORK, mode="advisory")
    driver.at(0, outage("A"))
    driver.at(1, fault("b"), commands.PlanWanted(by="desk"))
    assert "would energize bus b" in driver.at(12, approve(1)).refusals[0]


class TestSupervisedMode:
    @pytest.fixture
    def driver(self):
        driver = DistrictDriver(FORK, mode="supervised")
        heard = driver.obeying(0, tripped("sa", "A"))
        (plan,) = heard.of(outgoing.PlanPublished)
        assert (heard.orders, plan.status, plan.switching_awaits_approval) == ({"C1": ["patrol A"]}, "active", True)
        return driver

    def test_crews_go_at_once_and_switching_waits(self, driver):
        assert driver.obeying(5, patrolled("A")).switching == []
        assert driver.obeying(12, commands.PlanWanted(by="desk"), approve(1)).switching == ["close sa"]

    def test_a_newer_plan_waits_only_for_the_steps_that_it_adds(self, driver):
        driver.at(1, approve(1))
        driver.at(2, tripped("sb", "B"))
        assert [step.target for step in proposal_of(driver.district, minute(2)).steps] == ["sb"]
        assert driver.obeying(5, patrolled("A"), patrolled("B")).switching == ["close sa"]

    def test_an_approval_is_used_once(self, driver):
        driver.obeying(1, tripped("sb", "B"), approve(1), patrolled("A"))
        driver.obeying(2, tripped("sa", "A"))
        assert driver.obeying(5, patrolled("A"), approve(1)).switching == []

    def test_a_plan_may_be_approved_although_an_earlier_approval_has_covered_it(self, driver):
        driver.at(1, commands.PlanWanted(by="desk"))
        driver.at(2, approve(1), commands.PlanWanted(by="desk"))
        assert driver.at(13, approve(2)).refusals == [None]
