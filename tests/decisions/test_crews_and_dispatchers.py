import pytest

from gridmend.decisions.optimizer.activation import activate_or_propose
from gridmend.decisions.optimizer.plan_builder import planning_request
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.district_rules import Rules
from gridmend.events import commands
from gridmend.events.crew_reports import CrewPosition, CrewRoster, CrewStatus, OrderAnswered
from gridmend.events.damage_reports import FaultAssessed, PatrolProgress, RoadBlocked, RoadCleared
from gridmend.events.grid_reports import SwitchPosition
from gridmend.messages import outgoing
from tests.district_driver import DistrictDriver, Heard, arrived, fault, minute, outage, patrolled, repaired, task
from tests.feeders import feeder

FORK = feeder("s -r- a, s -r- b", {"a": 120}, at={"a": 10, "b": -10})


def approve(version):
    return commands.PlanApproved(by="desk 2", version=version)


class TestAdvisoryMode:
    def test_it_is_the_default(self):
        assert Rules().mode == "advisory"

    def test_orders_wait_for_approval_which_is_recorded(self):
        driver = DistrictDriver(FORK, mode="advisory")
        heard = driver.at(0, fault("a"))
        assert ([plan.status for plan in heard.of(outgoing.PlanPublished)], heard.orders, heard.switching) == (
            ["proposed"],
            {},
            [],
        )
        heard = driver.at(3, approve(1))
        assert (heard.orders, heard.switching) == ({"C1": ["repair Fa"]}, ["open sa"])
        (record,) = heard.of(outgoing.AuditRecord)
        assert (record.by, record.given_at.replace(microsecond=0), record.data["version"], record.refused) == (
            "desk 2",
            minute(3),
            1,
            None,
        )

    @pytest.mark.parametrize(
        ("version", "why"), [(1, "plan 1 is stale: plan 2 has replaced it"), (3, "plan 3 has not been proposed")]
    )
    def test_a_stale_approval_is_refused(self, version, why):
        driver = DistrictDriver(FORK, mode="advisory")
        driver.at(0, fault("a"))
        driver.at(1, fault("b"))
        driver.obeying(1, approve(2))
        heard = driver.at(2, approve(version))
        assert (heard.of(outgoing.AuditRecord)[0].refused, heard.orders, heard.switching) == (why, {}, [])

    def test_an_approval_is_refused_once_new_damage_makes_its_plan_unsafe(self):
        driver = DistrictDriver(FORK, mode="advisory")
        driver.at(0, outage("A"))
        driver.at(1, fault("b"))
        heard = driver.at(2, approve(1))
        assert "would energize bus b" in heard.of(outgoing.AuditRecord)[0].refused
        assert heard.requests == ["urgent"]

    def test_a_dispatcher_can_change_the_mode(self):
        driver = DistrictDriver(FORK, mode="advisory")
        driver.at(0, fault("a"))
        assert driver.at(1, commands.ModeSet(by="desk", mode="automatic")).orders == {"C1": ["repair Fa"]}


class TestActivation:
    def late(self, driver, meanwhile, version=2):
        record = driver.services.plan_builder.build(
            planning_request(driver.district, version, minute(1)), driver.services.options
        )
        driver.services.handle([driver.event(2, payload) for payload in meanwhile], minute(2))
        uow = UnitOfWork(driver.district, minute(2))
        activate_or_propose(uow, record)
        return Heard(uow.messages)

    def test_work_finished_during_the_solve_is_trimmed(self):
        driver = DistrictDriver(FORK)
        driver.obeying(0, outage(), fault("a"))
        driver.at(
            0.5,
            PatrolProgress(area="A", remaining_min=1),
            FaultAssessed(fault="Fx", bus="a", repair_min=5),
        )
        assert self.late(driver, [repaired("a")]).orders == {"C1": ["repair Fx"]}

    def test_damage_found_where_the_plan_already_waits_does_not_starve_the_district(self):
        driver = DistrictDriver(FORK)
        driver.obeying(0, outage("A", "B"))
        assert [plan.version for plan in self.late(driver, [fault("a")]).of(outgoing.PlanPublished)] == [2]

    def test_a_plan_that_newer_events_make_unsafe_is_dropped_and_another_asked_for(self):
        driver = DistrictDriver(FORK)
        driver.at(0, outage("A"))
        (dropped,) = self.late(driver, [fault("b")])
        assert dropped.reason == "it would energize bus b, which now waits for repair Fb"
        assert driver.at(2).requests == ["urgent"]

    def test_a_late_plan_changes_no_orders(self):
        driver = DistrictDriver(FORK)
        driver.obeying(0, outage("A"))
        (dropped,) = self.late(driver, [commands.PlanWanted(by="desk")], version=1)
        assert isinstance(dropped, outgoing.PlanDropped)

    def test_only_the_orders_that_changed_are_published(self):
        driver = DistrictDriver(FORK, crews=(10, -10))
        assert driver.obeying(0, fault("a")).orders == {"C1": ["repair Fa"]}
        assert driver.obeying(1, fault("b")).orders == {"C2": ["repair Fb"]}

    def test_a_situation_that_cannot_be_planned_is_flagged(self):
        driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b, s -r- c"))
        heard = driver.at(0, SwitchPosition(switch="sb", position="closed"), fault("c"))
        assert "closes a live loop" in next(
            alert.message for alert in heard.of(outgoing.Alert) if alert.kind == "no_plan"
        )


class TestOverrides:
    @pytest.fixture
    def driver(self):
        driver = DistrictDriver(FORK, crews=(10, -10))
        assert driver.obeying(0, fault("a"), fault("b")).orders == {"C1": ["repair Fa"], "C2": ["repair Fb"]}
        return driver

    def test_pin_and_unpin(self, driver):
        assert (
            "repair Fa" in driver.at(1, commands.TaskPinned(by="desk", task=task("repair Fa"), crew="C2")).orders["C2"]
        )
        assert driver.at(2, commands.TaskPinned(by="desk", task=task("repair Fa"), crew=None)).orders["C1"] == [
            "repair Fa"
        ]

    def test_forbid_a_task(self, driver):
        assert driver.at(1, commands.TaskForbidden(by="desk", task=task("repair Fb"))).orders["C2"] == []

    def test_hold_a_crew(self, driver):
        assert driver.at(1, commands.CrewHeld(by="desk", crew="C2")).orders == {
            "C1": ["repair Fa", "repair Fb"],
            "C2": [],
        }

    def test_raise_a_priority(self, driver):
        driver.at(1, commands.CrewHeld(by="desk", crew="C2"))
        heard = driver.at(2, commands.PriorityRaised(by="desk 4", bus="b", weight=20, reason="clinic"))
        assert heard.orders == {"C1": ["repair Fb", "repair Fa"]}
        assert [(record.by, record.data["reason"]) for record in heard.of(outgoing.AuditRecord)] == [
            ("desk 4", "clinic")
        ]

    def test_a_pin_to_a_crew_without_the_skill_is_refused(self, driver):
        driver.at(1, CrewRoster(crew="C2", skills=("patrol",)))
        (record,) = driver.at(2, commands.TaskPinned(by="desk", task=task("repair Fa"), crew="C2"))
        assert record.refused == "C2 lacks the skill 'line'"

    def test_a_refused_task_goes_to_another_crew(self, driver):
        heard = driver.at(
            1, OrderAnswered(crew="C2", version=1, accepted=False, task=task("repair Fb"), reason="flooded")
        )
        assert (heard.alerts, "repair Fb" in heard.orders["C1"]) == ([("refused_order", "C2")], True)

    def test_an_acknowledgement_changes_nothing(self, driver):
        assert driver.at(1, OrderAnswered(crew="C2", version=1, accepted=True)) == []

    def test_a_crew_leaves_and_mutual_aid_joins(self, driver):
        assert driver.at(1, CrewStatus(crew="C2", status="unavailable")).orders == {
            "C1": ["repair Fa", "repair Fb"],
            "C2": [],
        }
        assert driver.at(11, CrewPosition(crew="aid", x_km=-9, y_km=0)).orders == {
            "C1": ["repair Fa"],
            "aid": ["repair Fb"],
        }

    def test_a_crew_at_the_end_of_its_shift_gives_way(self, driver):
        assert driver.at(10, CrewRoster(crew="C2", shift_end=minute(15))).orders["C1"] == [
            "repair Fa",
            "repair Fb",
        ]

    def test_a_late_report_is_accepted_and_the_duplicate_order_withdrawn(self, driver):
        driver.at(40, CrewStatus(crew="C2", status="unavailable"))
        heard = driver.at(42, repaired("b", crew="C2"), dated=31)
        (order,) = heard.of(outgoing.CrewOrder)
        assert (heard.orders, order.revision, heard.switching) == ({"C1": ["repair Fa"]}, 1, ["close sb"])

    def test_a_silent_crew_is_flagged_once(self, driver):
        alerts = [driver.at(when, CrewPosition(crew="C1", x_km=10, y_km=0)).alerts for when in (30, 50, 70)]
        assert alerts == [[], [("silent_crew", "C2")], [("estimate_passed", "simulation")]]

    def test_a_blocked_road_changes_who_goes(self, driver):
        driver.at(1, CrewPosition(crew="C1", x_km=14, y_km=0), CrewPosition(crew="C3", x_km=4, y_km=0))
        assert driver.at(10, RoadBlocked(road="R", x_km=12, y_km=0, radius_km=1, delay_min=30)).orders["C3"] == [
            "repair Fa"
        ]
        assert driver.at(20, RoadCleared(road="R")).orders["C1"] == ["repair Fa"]


def test_tree_crews_go_first_and_line_crews_are_told_what_they_wait_for():
    rosters = [CrewRoster(crew="C1", skills=("line",)), CrewRoster(crew="C2", skills=("tree",))]
    heard = DistrictDriver(FORK, crews=(0, 0)).obeying(0, *rosters, fault("a", tree_min=20))
    assert heard.orders == {"C1": ["repair Fa"], "C2": ["trim Fa"]}
    why = [order for order in heard.of(outgoing.CrewOrder) if order.crew == "C1"][-1].tasks[0].why
    assert (why.customers, why.load_kw, why.waits_for) == (20, 120, ("trim Fa",))


@pytest.mark.parametrize(("keep", "crew"), [(True, "C1"), (False, "C2")])
def test_work_under_way_stays_with_its_crew(keep, crew):
    driver = DistrictDriver(FORK, crews=(10,), keep_work_under_way=keep)
    driver.obeying(0, fault("a"), arrived("C1", "repair Fa"), CrewRoster(crew="C2", skills=("line",)))
    heard = driver.obeying(1, CrewPosition(crew="C2", x_km=9, y_km=0), fault("b", 1, tree_min=5))
    assert "repair Fa" in heard.orders[crew]


@pytest.mark.parametrize(("gain", "first"), [(10, "repair Fa"), (100, "repair Fb")])
def test_an_order_changes_only_for_the_gain_that_is_set(gain, first):
    driver = DistrictDriver(FORK, diversion_gain=gain)
    driver.obeying(0, fault("b"))
    assert driver.obeying(1, fault("a")).orders["C1"][0] == first


def test_critical_load_is_restored_first():
    network = feeder("s -r- a, s -r- b", {"a": 120}, buses={"b": {"critical_weight": 10}})
    assert DistrictDriver(network).obeying(0, fault("a"), fault("b")).orders == {"C1": ["repair Fb", "repair Fa"]}


def test_crews_report_and_are_directed_in_degrees():
    network = feeder("s -r- a", at={"a": 11.1195}, buses={"s": {"lon": 20, "lat": 0}, "a": {"lon": 20.1, "lat": 0}})
    (order,) = (
        DistrictDriver(network).at(0, CrewPosition(crew="C2", lon=20.09, lat=0), fault("a")).of(outgoing.CrewOrder)
    )
    assert (order.crew, order.tasks[0].lon, order.tasks[0].lat) == ("C2", pytest.approx(20.1), pytest.approx(0))


class TestEstimates:
    def zones(self, heard):
        return {
            zone.bus: (zone.restored_at, zone.depends_on_patrol, zone.entered_by)
            for zone in heard.of(outgoing.Estimates)[-1].zones
        }

    def test_each_dark_zone_has_a_time_and_says_whether_a_patrol_is_still_to_come(self):
        heard = DistrictDriver(feeder("s -r- a -r- b -r- c")).obeying(0, outage("B"), fault("a", 5))
        zones = heard.of(outgoing.Estimates)[-1].zones
        medians = {zone.bus: (zone.restored_at - minute(0)).total_seconds() / 60 for zone in zones}
        assert medians == pytest.approx({"s": 0, "a": 5, "b": 25, "c": 25}, abs=0.5)
        assert [zone.bus for zone in zones if zone.depends_on_patrol] == ["b", "c"]
        assert [zone.bus for zone in zones if zone.restored_at_p90 > zone.restored_at] == ["a", "b", "c"]

    def test_a_time_entered_by_a_person_is_left_alone(self):
        driver = DistrictDriver(FORK)
        driver.obeying(0, outage("A"))
        entered = (minute(300), True, "desk")
        assert (
            self.zones(driver.at(1, commands.EstimateEntered(by="desk", bus="a", restored_at=minute(300))))["a"]
            == entered
        )
        assert self.zones(driver.at(30))["a"] == entered
        assert self.zones(driver.at(31, commands.EstimateEntered(by="desk", bus="a", restored_at=None)))["a"][2] is None

    def test_the_totals_count_overlapping_outages_once(self):
        # a: 20 customers and 120 kW, dark for 60 minutes under a patrol and a fault. b: 10 and 60 kW, for 30.
        driver = DistrictDriver(feeder("s -r- a, s -r- b, s - c", {"a": 120}))
        driver.obeying(0, outage("A", "B"), fault("a"))
        assert (
            driver.obeying(30, patrolled("B"), patrolled("A", "Fa")).of(outgoing.Estimates)[-1].statistics.customers_out
            == 30
        )
        totals = driver.obeying(60, repaired("a")).of(outgoing.Estimates)[-1].statistics
        assert (totals.customers_out, totals.customer_minutes, totals.energy_not_supplied_kwh) == (0, 1500, 150)
        assert (totals.saidi_min, totals.caidi_min) == (1500 / 40, 1500 / 30)
