"""Isolation points, the full procedure, and hot-line holds."""

import pytest

from gridmend import GridmendError
from gridmend.events import commands
from gridmend.events.clearance_reports import (
    ClearanceGrounded,
    ClearanceReleased,
    ClearanceRequested,
    ClearanceTested,
    ClearanceTransferred,
    HotLineReleased,
    HotLineRequested,
)
from gridmend.events.crew_reports import CrewPosition, TaskProgress
from gridmend.events.damage_reports import (
    HazardReported,
)
from gridmend.events.grid_reports import (
    ReclosingStatus,
    SourceStatus,
    TagPlaced,
    TagRemoved,
)
from gridmend.messages import outgoing
from tests.district_driver import (
    DistrictDriver,
    answer,
    arrived,
    closed,
    energize,
    fault,
    minute,
    opened,
    outage,
    repaired,
    tripped,
)
from tests.feeders import feeder, source

LINE = feeder("s -r- a -r- b", generators={"a": 100})
LOST = SourceStatus(source="sub_s", status="lost")


def request(name="K", crew="C1", bus="a", **more):
    return ClearanceRequested(clearance=name, crew=crew, bus=bus, **more)


def test_a_grant_lists_an_open_point_towards_every_source():
    pv = source("pv", "a", "generator", 0, 10, 0, forming=False)
    network = feeder("s -r- a -r- b", generators={"a": 100}, sources=[pv, source("cap", "a", "capacitor", 0, 0, 10)])
    assert DistrictDriver(network).obeying(0, request()).grants == {"K": ("ab", "sa", "dg_a", "pv")}


def test_a_source_that_has_lost_supply_is_not_an_open_point():
    driver = DistrictDriver(feeder("s -r- a"))
    driver.obeying(0, LOST)
    heard = driver.at(1, request())
    assert (heard.grants, heard.switching) == ({}, ["open sa"])
    assert driver.at(40).grants == {}
    assert driver.at(41, *answer(heard.of(outgoing.SwitchingOrder)[0])).grants == {"K": ("sa",)}


@pytest.mark.parametrize("status", ["lost", "standby"])
def test_with_no_switch_on_the_way_its_breaker_is_opened_and_it_stays_lost(status):
    driver = DistrictDriver(feeder("s - a"))
    (order,) = driver.at(0, LOST, request()).of(outgoing.SwitchingOrder)
    assert (order.action, driver.at(1, LOST).grants) == ("trip", {})
    assert driver.at(2, SourceStatus(source="sub_s", status=status, order=order.order)).grants == {"K": ("sub_s",)}
    assert driver.obeying(20, ClearanceReleased(clearance="K")).switching == []


def test_a_breaker_that_fails_to_open_is_no_open_point():
    driver = DistrictDriver(feeder("s - a"))
    (order,) = driver.at(0, LOST, request()).of(outgoing.SwitchingOrder)
    heard = driver.at(1, SourceStatus(source="sub_s", status="lost", breaker_open=False, order=order.order))
    assert (heard.grants, heard.alerts) == ({}, [("failed_operation", "sub_s")])


def test_a_lost_substation_is_not_fed_back_through_its_closed_breaker():
    driver = DistrictDriver(feeder("s - a =r= t", substations="st"))
    (trip,) = driver.at(0, LOST).of(outgoing.SwitchingOrder)
    assert (trip.action, trip.target, driver.at(1, LOST).switching) == ("trip", "sub_s", [])
    assert driver.at(2, LOST.model_copy(update={"order": trip.order})).switching == ["close at"]


@pytest.mark.parametrize("how", [None, {"breaker_open": False}, {"not_attempted": True}])
def test_if_its_breaker_does_not_open_the_next_switch_does(how):
    driver = DistrictDriver(feeder("s -r- a =r= t", substations="st"), max_update_min=10)
    (trip,) = driver.at(0, LOST).of(outgoing.SwitchingOrder)
    answers = [LOST.model_copy(update={"order": trip.order, **how})] if how else []
    assert driver.obeying(1, *answers).switching == []
    assert driver.obeying(4).switching + driver.obeying(11).switching == ["open sa", "close at"]


def test_a_clearance_publishes_the_end_of_its_repair_or_else_no_time():
    for reports, restored_at in (([], None), ([fault("b", 60, isolated=True)], minute(65))):
        driver = DistrictDriver(feeder("s -r- a - b"))
        driver.obeying(0, *reports, request())
        (zone,) = driver.at(0, commands.PlanWanted(by="desk")).of(outgoing.Estimates)[-1].zones
        assert zone.restored_at == restored_at


def test_a_plan_parts_a_fault_from_a_lost_source_before_anyone_asks():
    assert DistrictDriver(feeder("s -r- a")).obeying(0, LOST, fault("a")).switching == ["open sa"]


def test_a_grant_waits_for_the_nearer_points_and_does_not_hold_the_feeder_dark():
    driver = DistrictDriver(feeder("s -r- a -r- b"))
    heard = driver.obeying(0, outage(), request(bus="b"))
    assert (heard.grants, len(driver.district.supply())) == ({"K": ("ab",)}, 2)


def test_every_point_is_held_even_after_a_nearer_one_is_opened():
    driver = DistrictDriver(feeder("s -r- a -m- b"), crews=(0,))
    heard = driver.obeying(0, fault("b", 100), request(bus="b"))
    assert (heard.orders["C1"][0], heard.grants) == ("open ab", {})
    assert driver.obeying(20.1).grants == {"K": ("sa",)}
    assert driver.obeying(21, opened("ab"), commands.PlanWanted(by="desk")).switching == []
    assert driver.obeying(22, ClearanceReleased(clearance="K")).switching == ["close sa"]


def test_a_point_is_held_from_the_very_decision_that_grants_it():
    driver = DistrictDriver(feeder("s -r- a -m- b -m- c", at={"a": 30}), crews=(0, 30))
    heard = driver.obeying(0, outage(), opened("bc"), TagPlaced(tag="T", switch="ab"), fault("a", 100))
    (crew,) = [crew for crew, tasks in heard.orders.items() if "close bc" in tasks]
    heard = driver.obeying(1, request(crew="C2"), arrived(crew, "close bc"))
    assert (heard.grants, heard.switching) == ({"K": ("bc", "sa")}, [])


def test_a_point_that_was_closed_for_a_moment_makes_the_clearance_void():
    driver = DistrictDriver(feeder("s -r- a"))
    driver.obeying(0, request())
    heard = driver.at(1, closed("sa"), opened("sa"))
    assert ("clearance_void", "K") in heard.alerts
    assert "void" in heard.warnings["C1"][0]
    assert driver.at(2, request("K2"), ClearanceReleased(clearance="K")).grants == {"K2": ("sa",)}


def test_a_holder_is_sent_nowhere_else_until_it_releases():
    driver = DistrictDriver(feeder("s -r- a, s -r- b"))
    assert driver.obeying(0, fault("a"), fault("b"), request()).orders == {"C1": ["repair Fa"]}
    hazard = HazardReported(hazard="H", bus="b", make_safe_min=5)
    assert driver.obeying(1, hazard).orders in ({}, {"C1": ["repair Fa"]})
    (order,) = driver.obeying(5, repaired("a")).of(outgoing.CrewOrder)
    assert (order.tasks, order.stays_for) == ((), "K")
    assert ("clearance_kept", "K") in driver.obeying(21).alerts
    assert driver.obeying(22, ClearanceReleased(clearance="K")).orders == {"C1": ["make_safe H", "repair Fb"]}


def test_a_hazard_goes_to_a_crew_that_holds_no_clearance_however_far():
    driver = DistrictDriver(feeder("s -r- a, s -r- b"), crews=(0, 50))
    driver.obeying(0, fault("a"), request())
    assert driver.obeying(1, HazardReported(hazard="H", bus="b", make_safe_min=5)).orders["C2"] == ["make_safe H"]


def test_a_request_that_is_not_granted_says_what_it_waits_for():
    driver = DistrictDriver(feeder("s -r- a"), mode="advisory")
    driver.at(0, request())
    (alert,) = driver.at(31).of(outgoing.Alert)
    assert (alert.kind, alert.message.endswith("It waits for the opening of sa.")) == ("clearance_waiting", True)


class TestFullProcedure:
    RELEASE = ClearanceReleased(clearance="K", person="first", grounds_removed=True, all_clear=True)

    def tags(self, clearance="K", **more):
        points = [{"switch": "sa"}, {"source": "dg_a"}]
        return [TagPlaced(tag=f"T-{clearance}", clearance=clearance, **point, **more) for point in points]

    @pytest.fixture
    def isolated(self):
        driver = DistrictDriver(feeder("s -r- a", generators={"a": 100}), crews=(0, 9), clearance_procedure="full")
        heard = driver.obeying(0, fault("a"), request(person="first"))
        assert [message.isolation_points for message in heard.of(outgoing.ClearanceIsolated)] == [("sa", "dg_a")]
        assert (heard.grants, heard.of(outgoing.CrewOrder)[-1].tasks[0].why.waits_for) == ({}, ("clearance",))
        return driver

    @pytest.fixture
    def driver(self, isolated):
        assert isolated.at(1, *self.tags(remote_disabled=True)).grants == {"K": ("sa", "dg_a")}
        return isolated

    def test_a_request_needs_a_person_in_charge(self, isolated):
        with pytest.raises(GridmendError, match="person in charge"):
            isolated.at(1, request("K2"))

    def test_every_point_needs_its_own_tag_and_its_remote_control_disabled(self, isolated):
        assert isolated.at(1, *self.tags(), *self.tags("other", remote_disabled=True)).grants == {}
        assert isolated.at(2, self.tags(remote_disabled=True)[0]).grants == {}

    def test_the_repair_waits_until_the_line_is_tested_dead_and_then_grounded(self, driver):
        grounded = ClearanceGrounded(clearance="K", person="first")
        heard = driver.at(2, grounded)
        assert (heard.alerts, heard.orders) == ([("procedure", "K")], {})
        assert driver.at(3, ClearanceTested(clearance="K", person="first", dead=True)) == []
        assert driver.at(4, grounded).of(outgoing.CrewOrder)[0].tasks[0].why.waits_for == ()
        assert driver.at(5, repaired("a")).alerts == []

    def test_a_repair_without_a_grounded_clearance_raises_one_alert(self, driver):
        progress = TaskProgress(kind="repair", target="Fa", remaining_min=5, crew="C1")
        assert driver.at(2, progress, repaired("a")).alerts == [("procedure", "Fa")]

    def test_anyone_who_finds_voltage_makes_it_void(self, driver):
        heard = driver.at(2, ClearanceTested(clearance="K", crew="C2", dead=False))
        assert (heard.alerts, list(heard.warnings)) == ([("clearance_void", "K"), ("held_dark", "K")], ["C1"])
        assert driver.obeying(3, repaired("a"), self.RELEASE, TagRemoved(tag="T-K")).switching == []
        assert driver.obeying(4, energize("a")).switching == ["close sa"]

    def test_voltage_under_an_unknown_id_raises_an_alert(self, driver):
        assert driver.at(2, ClearanceTested(clearance="typo", dead=False)).alerts == [("clearance_void", "typo")]

    def test_voltage_found_by_one_crew_voids_the_others_clearances_too(self, driver):
        driver.at(2, request("K2", "C2", person="second"))
        heard = driver.at(3, ClearanceTested(clearance="K", person="first", dead=False))
        assert (heard.alerts[:2], list(heard.warnings)) == (
            [("clearance_void", "K"), ("clearance_void", "K2")],
            ["C1", "C2"],
        )

    @pytest.mark.parametrize(
        "change",
        [{"person": "second"}, {"person": None}, {"crew": "C2"}, {"grounds_removed": False}, {"all_clear": False}],
    )
    def test_only_the_holder_releases_with_grounds_off_and_everyone_clear(self, driver, change):
        with pytest.raises(GridmendError, match=f"data.{next(iter(change))}"):
            driver.at(2, self.RELEASE.model_copy(update=change))
        assert len(driver.district.clearances()) == 1

    @pytest.mark.parametrize(
        "transfer",
        [
            ClearanceTransferred(clearance="K", person="first", to_person="second", to_crew="C2"),
            commands.ClearanceReassigned(by="desk", clearance="K", to_person="second", to_crew="C2"),
        ],
    )
    def test_after_a_transfer_only_the_new_holder_releases(self, driver, transfer):
        (grant,) = driver.at(2, transfer).of(outgoing.ClearanceGranted)
        assert (grant.crew, grant.person, grant.isolation_points) == ("C2", "second", ("sa", "dg_a"))
        with pytest.raises(GridmendError, match="only second"):
            driver.at(3, self.RELEASE)
        driver.at(4, self.RELEASE.model_copy(update={"person": "second"}))
        assert driver.district.clearances() == []

    def test_it_is_not_handed_to_a_crew_that_nobody_has_heard_of(self, driver):
        with pytest.raises(GridmendError, match="nothing has been heard from a crew 'C9'"):
            driver.at(2, ClearanceTransferred(clearance="K", person="first", to_person="second", to_crew="C9"))
        command = commands.ClearanceReassigned(by="desk", clearance="K", to_person="second", to_crew="C9")
        assert driver.at(3, command).refusals == ["nothing has been heard from a crew 'C9'"]

    def test_nothing_closes_until_every_crew_has_released_and_every_tag_is_off(self, driver):
        driver.at(2, request("K2", "C2", person="second"))
        assert list(driver.at(3, *self.tags("K2", remote_disabled=True)).grants) == ["K2"]
        assert driver.obeying(4, repaired("a"), self.RELEASE, TagRemoved(tag="T-K")).switching == []
        second = self.RELEASE.model_copy(update={"clearance": "K2", "person": "second"})
        assert driver.obeying(5, second).switching == []
        assert ("clearance_kept", "K2") in driver.obeying(21).alerts
        assert driver.obeying(22, TagRemoved(tag="T-K2")).switching == ["close sa"]

    def test_a_tag_that_comes_off_early_raises_an_alert_and_frees_nothing(self, driver):
        warnings = driver.at(2, repaired("a"), TagRemoved(tag="T-K")).warnings
        assert warnings == {"C1": ("Stop work: clearance K no longer has its tag at sa, dg_a.",)}
        heard = driver.obeying(5)
        assert (heard.alerts, heard.switching) == ([("procedure", "K")], [])


def test_a_tagged_generator_is_not_started():
    driver = DistrictDriver(feeder("s -r- a", generators={"a": 100}))
    assert "form dg_a" not in driver.obeying(0, TagPlaced(tag="T", source="dg_a"), LOST).switching
    assert "form dg_a" in driver.obeying(10, TagRemoved(tag="T")).switching


class TestHotLineHold:
    def statuses(self, heard):
        return [status.status for status in heard.of(outgoing.HotLineStatus)]

    @pytest.fixture
    def driver(self):
        driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b"))
        heard = driver.at(0, HotLineRequested(hold="L", crew="C1", bus="b"))
        (status,) = heard.of(outgoing.HotLineStatus)
        assert (status.status, status.devices, heard.switching) == ("waiting", ("ab", "sa", "sub_s"), [])
        off = [ReclosingStatus(switch=switch, enabled=False) for switch in ("ab", "sa")]
        assert self.statuses(driver.at(1, *off)) == ["waiting"]
        assert self.statuses(driver.at(2, ReclosingStatus(source="sub_s", enabled=False))) == ["granted"]
        return driver

    def test_after_a_trip_nothing_closes_until_the_crew_is_clear(self, driver):
        heard = driver.obeying(5, tripped("sa"))
        assert (self.statuses(heard), heard.switching, list(heard.warnings)) == (["void"], [], ["C1"])
        assert driver.obeying(60, energize("b")).switching == []
        driver.obeying(61, HotLineReleased(hold="L"))
        assert len(driver.district.supply()) == 3

    @pytest.mark.parametrize("reports", [[ReclosingStatus(switch="sa", enabled=True)], [tripped("ab"), closed("ab")]])
    def test_it_is_void_if_reclosing_comes_on_or_the_line_blinks(self, driver, reports):
        heard = driver.at(5, *reports)
        assert (self.statuses(heard), ("hot_line", "L") in heard.alerts) == (["void"], True)

    def test_a_plan_that_must_cut_its_line_off_is_still_used(self, driver):
        heard = driver.obeying(5, commands.ModeSet(by="desk", mode="supervised"), fault("a"))
        assert (heard.orders, heard.of(outgoing.PlanDropped)) == ({"C1": ["repair Fa"]}, [])
        heard = driver.obeying(6, commands.PlanApproved(by="desk", version=1))
        assert (heard.switching, self.statuses(heard)) == (["open sa", "open ab"], ["void"])

    def test_its_crew_is_told_if_someone_energizes_the_line_again(self, driver):
        driver.obeying(5, tripped("sa"))
        assert driver.at(21).alerts == [("hot_line", "L")]
        heard = driver.at(22, closed("sa"))
        assert ("LIVE again" in heard.warnings["C1"][0], ("hot_line", "L") in heard.alerts) == (True, True)

    def test_no_switch_next_to_its_crew_is_closed(self, driver):
        driver.at(3, CrewPosition(crew="C2", x_km=50, y_km=0))
        assert driver.district.locked_switches() == {"sb": "it is next to hot-line hold L"}
        assert driver.at(4, fault("s")).orders == {"C2": ["repair Fs"]}
