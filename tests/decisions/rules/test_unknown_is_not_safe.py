"""What is dark for no known reason, or only made safe, stays dark. What Gridmend did not move stays as it is."""

import pytest

from gridmend.events.crew_reports import TaskCompleted
from gridmend.events.damage_reports import (
    FaultDismissed,
    HazardReported,
    PatrolCompleted,
    PatrolProgress,
)
from gridmend.events.grid_reports import (
    OutageStarted,
    SourceStatus,
)
from gridmend.messages import outgoing
from tests.district_driver import (
    DistrictDriver,
    Heard,
    arrived,
    closed,
    energize,
    fault,
    minute,
    opened,
    patrolled,
    repaired,
    tripped,
)
from tests.feeders import feeder

LINE = feeder("s -r- a -r- b")
RING = feeder("s -r- a -r- b, s =r= b")


@pytest.mark.parametrize("word", [patrolled("B"), energize("b")])
def test_an_unexplained_opening_is_a_trip_even_in_a_calm_district(word):
    driver = DistrictDriver(LINE)
    heard = driver.obeying(0, opened("ab"))
    assert (heard.switching, heard.orders) == ([], {"C1": ["patrol B"]})
    assert driver.obeying(60).switching == []
    assert driver.obeying(61, word).switching == ["close ab"]


def test_so_is_a_source_that_stops_with_no_order():
    heard = DistrictDriver(LINE).obeying(0, SourceStatus(source="sub_s", status="standby"))
    assert ("form sub_s" in heard.switching, sorted(heard.orders["C1"])) == (
        False,
        ["patrol A", "patrol B", "patrol S"],
    )


def test_a_word_that_frees_nothing_says_so():
    driver = DistrictDriver(LINE)
    driver.obeying(0, tripped("ab", "B"))
    (alert,) = driver.at(1, energize("b")).of(outgoing.Alert)
    assert alert.message == "desk's word that bus b may be energized frees nothing: it waits for patrol B."


def test_a_word_does_not_lift_the_patrol_of_what_a_declared_trip_fed_abnormally():
    driver = DistrictDriver(RING)
    driver.at(0, closed("sb"), opened("ab", deliberate=True))
    assert driver.obeying(10, OutageStarted(switches=("sb",)), energize("b")).switching == []


def test_a_moment_of_supply_settles_no_doubt():
    driver = DistrictDriver(LINE)
    lost, back = (SourceStatus(source="sub_s", status=status) for status in ("lost", "standby"))
    driver.at(0, opened("ab"), closed("ab"), lost)
    assert "close ab" not in driver.obeying(20, back).switching
    assert [patrol.area for patrol in driver.district.patrols()] == ["B"]


@pytest.mark.parametrize("trip_comes_at", [2, 61])
def test_a_reclose_that_overtakes_its_trip_is_not_forgotten(trip_comes_at):
    driver = DistrictDriver(LINE)
    reports = {1: (closed("ab"), 1), trip_comes_at: (tripped("ab"), 0), 60: (opened("ab"), 60)}
    heard = Heard(m for when, (report, dated) in sorted(reports.items()) for m in driver.at(when, report, dated=dated))
    assert (heard.switching, [patrol.area for patrol in driver.district.patrols()]) == ([], ["B"])


def test_a_word_given_before_the_opening_does_not_count():
    assert DistrictDriver(LINE).obeying(0, energize("b"), opened("ab")).switching == []


def test_a_trip_that_is_declared_afterwards_says_which_patrols_it_needs():
    driver = DistrictDriver(LINE)
    driver.at(0, opened("sa"))
    assert driver.obeying(1, tripped("sa", "B")).orders == {"C1": ["patrol B"]}


def test_a_zone_that_cannot_be_patrolled_waits_for_a_person():
    driver = DistrictDriver(feeder("s -r- a -r- b", areas={"A": ["s", "a"]}))
    heard = driver.obeying(0, opened("ab"))
    assert (heard.switching, ("held_dark", "ab") in heard.alerts) == ([], True)
    assert driver.obeying(1, energize("b")).switching == ["close ab"]


def test_scada_may_show_an_ordered_opening_before_the_answer_and_without_its_id():
    driver = DistrictDriver(RING)
    driver.at(0, fault("a"))
    heard = driver.obeying(1, opened("sa"))
    assert (heard.alerts, driver.district.patrols(), "close sb" in heard.switching) == ([], [], True)


@pytest.mark.parametrize(
    "reports",
    [[opened("ab", deliberate=True)], [opened("ab"), opened("ab", deliberate=True)], [opened("ab", initial=True)]],
)
def test_what_a_person_has_switched_out_is_not_fed_another_way(reports):
    driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b, s -r- c"))
    driver.at(0, *reports)
    assert driver.obeying(1, fault("c")).switching == ["open sc"]
    assert driver.obeying(2, repaired("c")).switching == ["close sc"]
    assert driver.obeying(60).requests == []
    assert len(driver.obeying(61, energize("b")).switching) == 1
    assert len(driver.district.supply()) == 4


def test_nothing_is_closed_inside_what_is_switched_out_until_the_operator_is_done():
    driver = DistrictDriver(LINE)
    assert driver.obeying(0, opened("sa")).switching == ["open ab"]
    heard = driver.obeying(1, opened("sa", deliberate=True))
    assert (heard.switching, heard.orders) == ([], {"C1": []})
    assert heard.of(outgoing.Alert)[-1].message.endswith("20 customers are still switched out.")
    assert driver.obeying(90, closed("sa")).switching == ["close ab"]


def test_an_operator_who_cuts_off_a_fault_leaves_the_healthy_zones_to_be_fed_another_way():
    driver = DistrictDriver(RING)
    assert driver.obeying(0, fault("a"), opened("sa", deliberate=True)).switching == ["open ab", "close sb"]


@pytest.mark.parametrize(
    "start",
    [
        [closed("sb"), opened("ab")],
        [opened("ab"), closed("sb")],
        [opened("ab", initial=True), closed("sb", initial=True)],
    ],
)
def test_an_abnormal_start_is_left_alone_after_another_outage(start):
    driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b, s -r- c"))
    driver.at(0, *start)
    driver.obeying(5, tripped("sc", "C"))
    heard = driver.obeying(6, patrolled("C"))
    assert (heard.switching, heard.alerts) == (["close sc"], [("left_off_normal", "simulation")])
    assert driver.obeying(100) == []


def test_a_first_sync_raises_no_alert():
    assert DistrictDriver(RING).at(0, opened("ab", initial=True), closed("sb", initial=True)) == []


def test_a_tie_is_gridmends_to_return_again_once_it_has_been_put_back():
    driver = DistrictDriver(RING)
    driver.at(0, closed("sb"), opened("sb"))
    driver.obeying(1, fault("a"))
    driver.obeying(5, repaired("a"))
    driver.obeying(40)
    assert driver.district.off_normal() == set()


def test_a_trip_asks_for_patrols_of_what_it_fed_and_no_more():
    momentary = DistrictDriver(RING).obeying(0, OutageStarted(switches=("ab",)), closed("ab"))
    assert (momentary.orders, momentary.switching) == ({"C1": ["patrol B"]}, [])
    driver = DistrictDriver(RING)
    driver.at(0, closed("sb"), opened("sa"))
    assert sorted(driver.obeying(1, OutageStarted(switches=("sb",))).orders["C1"]) == ["patrol A", "patrol B"]


def test_a_momentary_outage_with_no_patrols_starts_nothing():
    heard = DistrictDriver(RING).obeying(0, tripped("ab"), closed("ab"))
    assert (heard.requests, heard.orders, heard.switching) == ([], {}, [])


class TestSecondWave:
    @pytest.mark.parametrize(
        ("before", "completion"),
        [
            ([arrived("C1", "patrol B")], patrolled("B")),
            ([PatrolProgress(area="B", remaining_min=2, crew="C1")], PatrolCompleted(area="B", faults=(), crew="C1")),
            ([], PatrolCompleted(area="B", faults=(), took_min=2)),
        ],
    )
    def test_a_patrol_that_began_before_it_is_ordered_again(self, before, completion):
        driver = DistrictDriver(LINE)
        driver.obeying(0, tripped("ab", "B"))
        driver.at(1, *before)
        driver.at(2, tripped("ab", "B"))
        heard = driver.obeying(3, completion)
        assert (heard.switching, heard.orders, heard.alerts) == ([], {"C1": ["patrol B"]}, [("patrol_again", "B")])
        assert driver.obeying(4, arrived("C1", "patrol B")).switching == []
        assert driver.obeying(9, patrolled("B")).switching == ["close ab"]

    def test_another_crews_fresh_patrol_counts(self):
        driver = DistrictDriver(LINE, crews=(0, 0))
        driver.obeying(0, tripped("ab", "B"), arrived("C1", "patrol B"), tripped("ab", "B"), arrived("C2", "patrol B"))
        assert driver.obeying(9, PatrolCompleted(area="B", faults=(), crew="C2")).switching == ["close ab"]


class TestMakingSafe:
    MADE_SAFE = TaskCompleted(kind="make_safe", target="H", crew="C1")

    @pytest.fixture
    def driver(self):
        driver = DistrictDriver(LINE)
        driver.obeying(0, HazardReported(hazard="H", bus="b", make_safe_min=15))
        return driver

    @pytest.mark.parametrize(
        "word",
        [
            [patrolled("B")],
            [energize("b")],
            [fault("b"), repaired("b")],
            [TaskCompleted(kind="repair", target="H")],
            [TaskCompleted(kind="make_safe", target="H", fit_for_service=True)],
        ],
    )
    def test_the_place_stays_dead_until_someone_speaks_for_it(self, driver, word):
        heard = driver.obeying(15, self.MADE_SAFE)
        assert (heard.switching, heard.orders) == ([], {"C1": ["patrol B"]})
        assert driver.obeying(200).switching == []
        assert driver.obeying(201, *word).switching == ["close ab"]

    def test_a_fault_that_was_dismissed_beforehand_does_not_speak_for_it(self, driver):
        assert driver.obeying(15, fault("b"), FaultDismissed(fault="Fb"), self.MADE_SAFE).switching == []

    def test_it_is_cut_off_again_if_someone_closes_onto_it(self, driver):
        driver.obeying(15, self.MADE_SAFE)
        assert driver.at(16, closed("ab")).switching == ["open ab"]


class TestBlownFuse:
    TAP = feeder("s - a - b - c, a -r- d")

    def test_only_the_tap_is_out_and_it_is_counted_until_the_repair(self):
        driver = DistrictDriver(self.TAP)
        heard = driver.obeying(0, fault("b", isolated=True))
        estimates = heard.of(outgoing.Estimates)[-1]
        assert (heard.switching, heard.orders, heard.alerts) == ([], {"C1": ["repair Fb"]}, [])
        assert [(zone.bus, zone.customers, zone.restored_at) for zone in estimates.zones] == [("b", 20, minute(30))]
        assert (estimates.statistics.customers_out, heard.of(outgoing.CrewOrder)[0].tasks[0].why.customers) == (20, 20)
        assert driver.obeying(1, arrived("C1", "repair Fb")).switching == []
        totals = driver.obeying(30, repaired("b")).of(outgoing.Estimates)[-1].statistics
        assert (totals.customers_out, totals.customer_minutes) == (0, 600)

    def test_a_tap_with_another_feed_is_not_trusted(self):
        heard = DistrictDriver(self.TAP).at(0, fault("a", isolated=True))
        assert (heard.switching[0], ("not_isolated", "Fa") in heard.alerts) == ("trip sub_s", True)
