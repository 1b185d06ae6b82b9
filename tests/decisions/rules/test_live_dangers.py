"""The interlock watches all the time, and waits for no plan."""

import pytest

from gridmend.events import commands
from gridmend.events.clearance_reports import (
    ClearanceRequested,
)
from gridmend.events.crew_reports import CrewStatus
from gridmend.events.damage_reports import (
    FaultDismissed,
    HazardReported,
)
from gridmend.events.grid_reports import (
    SourceStatus,
)
from gridmend.messages import outgoing
from tests.district_driver import (
    DistrictDriver,
    answer,
    arrived,
    closed,
    fault,
    opened,
    patrolled,
    repaired,
    task,
    tripped,
)
from tests.feeders import feeder

LINE = feeder("s -r- a -r- b -r- c", generators={"c": 100})
WIRE_DOWN = HazardReported(hazard="H", bus="c", make_safe_min=15)


def under_clearance(**rules):
    """A calm district, in which an operator has switched c out for planned work."""
    driver = DistrictDriver(LINE, **rules)
    driver.at(0, opened("bc", deliberate=True))
    heard = driver.at(1, ClearanceRequested(clearance="K", crew="C1", bus="c"))
    assert (heard.grants, heard.requests) == ({"K": ("bc", "dg_c")}, [])
    return driver


@pytest.mark.parametrize(
    ("report", "cut"), [(SourceStatus(source="dg_c", status="forming"), "trip dg_c"), (closed("bc"), "open bc")]
)
def test_whatever_energizes_a_clearance_is_cut_off_and_its_holder_is_told(report, cut):
    heard = under_clearance().at(2, report)
    assert heard.switching == [cut]
    assert heard.of(outgoing.SwitchingOrder)[0].cuts_off == ("clearance K",)
    assert {("live_danger", "K"), ("clearance_void", "K")} <= set(heard.alerts)
    assert heard.warnings["C1"][0] == "Get clear: the section of clearance K is reported live."


def test_a_danger_in_a_loop_is_cut_off_on_both_sides_although_no_plan_can_be_made():
    driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b, s -r- c -r- d, s =r= d"))
    heard = driver.at(0, closed("sb"), closed("sd"), fault("a"))
    assert heard.switching == ["open ab", "open sa"]
    assert {("live_danger", "Fa"), ("no_plan", "simulation")} <= set(heard.alerts)


@pytest.mark.parametrize("mode", ["advisory", "supervised"])
def test_cutting_off_waits_for_approval_unless_the_district_lets_it_go(mode):
    waiting = DistrictDriver(LINE, mode=mode).at(0, WIRE_DOWN)
    assert (waiting.switching, waiting.alerts) == ([], [("live_danger", "H")])
    assert DistrictDriver(LINE, mode=mode, cut_off_without_approval=True).at(0, WIRE_DOWN).switching == ["open bc"]


def test_a_dispatcher_can_approve_a_cut_off_with_no_plan_but_only_for_what_is_live_then():
    driver = DistrictDriver(feeder("s -r- a -r- b, s =r= b, s -r- c"), mode="advisory")
    cut_off = commands.CutOffApproved(by="desk")
    assert driver.at(0, cut_off).refusals == ["no danger is reported on a live section"]
    driver.at(1, closed("sb"), WIRE_DOWN)
    assert driver.obeying(2, cut_off).switching == ["open sc"]
    again = driver.at(3, closed("sc"))
    assert (again.switching, ("live_danger", "H") in again.alerts) == ([], True)


@pytest.mark.parametrize("mode", ["automatic", "advisory"])
def test_an_unanswered_isolation_moves_upstream_until_nothing_is_left(mode):
    driver = DistrictDriver(LINE, mode=mode)
    assert driver.at(0, WIRE_DOWN).switching + driver.at(0, commands.PlanApproved(by="d", version=1)).switching == [
        "open bc"
    ]
    assert driver.at(2.9, closed("bc")).switching == []
    heard = driver.at(3)
    assert (heard.switching, heard.alerts) == (["open ab"], [("unanswered_order", "bc")])
    assert [driver.at(when).switching for when in (6, 9)] == [["open sa"], ["trip sub_s"]]
    assert ("cannot_cut_off", "H") in driver.at(12).alerts
    assert driver.at(13).alerts == []


def test_a_switch_that_never_answered_is_left_to_a_crew_and_the_healthy_zone_comes_back():
    driver = DistrictDriver(LINE, crews=(0, 0))
    driver.at(0, fault("c", 300))
    heard = driver.obeying(3)
    assert heard.switching == ["open ab", "withdraw open bc"]
    (crew,) = [crew for crew, tasks in heard.orders.items() if "open bc" in tasks]
    assert driver.obeying(9, arrived(crew, "open bc")).switching == ["open bc", "close ab"]


def test_a_slow_answer_withdraws_the_wider_opening():
    driver = DistrictDriver(LINE)
    (first,) = driver.at(0, WIRE_DOWN).of(outgoing.SwitchingOrder)
    driver.at(3)
    assert driver.at(4, *answer(first)).switching == ["withdraw open ab"]


def test_a_switch_that_obeys_after_it_was_given_up_is_remote_again():
    driver = DistrictDriver(LINE)
    (first,) = driver.at(0, WIRE_DOWN).of(outgoing.SwitchingOrder)
    driver.obeying(3)
    assert driver.obeying(5, *answer(first)).switching == ["close ab"]
    assert driver.district.switches_without_link() == []


@pytest.mark.parametrize("not_attempted", [False, True])
def test_an_isolation_that_is_answered_as_not_made_moves_upstream_at_once(not_attempted):
    driver = DistrictDriver(LINE)
    (first,) = driver.at(0, WIRE_DOWN).of(outgoing.SwitchingOrder)
    assert driver.at(1, closed("bc", order=first.order, not_attempted=not_attempted)).switching[0] == "open ab"


def test_a_close_that_is_never_answered_counts_as_made():
    driver = DistrictDriver(feeder("s -r- a -r- b -r- c"))
    driver.obeying(0, tripped("bc", "C"))
    assert driver.at(1, patrolled("C")).switching == ["close bc"]
    heard = driver.at(2, WIRE_DOWN)
    assert (heard.switching, heard.of(outgoing.CrewOrder)[-1].tasks[0].why.waits_for) == (
        ["withdraw close bc"],
        ("isolation",),
    )
    assert driver.at(4).switching == ["open ab"]


def test_a_repair_on_a_live_section_says_what_it_waits_for_until_it_is_dead():
    driver = DistrictDriver(LINE)
    heard = driver.at(0, fault("c"))
    (live,) = heard.of(outgoing.CrewOrder)[-1].tasks
    (dead,) = driver.at(1, *answer(heard.of(outgoing.SwitchingOrder)[0])).of(outgoing.CrewOrder)[-1].tasks
    assert (live.why.waits_for, dead.why.waits_for) == (("isolation",), ())
    assert (live.instruction, dead.instruction) == (
        "Repair fault Fc. The line may be live: keep clear of it, and wait for its isolation.",
        "Repair fault Fc.",
    )


class TestCrewOnSite:
    @pytest.fixture
    def driver(self):
        driver = DistrictDriver(feeder("s -r- a"), crews=(0, 5))
        driver.obeying(0, fault("a"))
        driver.at(1, arrived("C1", "repair Fa"))
        return driver

    @pytest.mark.parametrize("end", [FaultDismissed(fault="Fa"), repaired("a", crew=None), repaired("a", crew="C2")])
    def test_it_holds_its_section_until_it_reports_clear(self, driver, end):
        heard = driver.obeying(2, end)
        assert (heard.switching, list(heard.warnings)) == ([], ["C1"])
        heard = driver.obeying(5, CrewStatus(crew="C1", status="assigned"), commands.PlanWanted(by="desk"))
        assert (heard.switching, heard.alerts) == ([], [("crew_not_clear", "C1")])
        assert driver.obeying(6, CrewStatus(crew="C1", status="fieldComplete")).switching == ["close sa"]

    @pytest.mark.parametrize("end", [FaultDismissed(fault="Fa", crew="C1"), repaired("a")])
    def test_its_own_word_that_the_work_is_over_reports_it_clear(self, driver, end):
        assert driver.obeying(2, end).switching == ["close sa"]

    def test_one_that_arrives_without_naming_its_task_is_where_it_was_going(self, driver):
        driver.at(
            2, CrewStatus(crew="C2", status="enroute", task=task("repair Fa")), CrewStatus(crew="C2", status="arrived")
        )
        assert driver.obeying(3, repaired("a")).switching == []

    def test_its_section_is_cut_off_if_someone_closes_onto_it(self, driver):
        heard = driver.at(2, FaultDismissed(fault="Fa"), closed("sa"))
        assert (heard.switching, ("live_danger", "C1") in heard.alerts) == (["open sa"], True)
        assert heard.warnings == {"C1": ("Get clear: the line at Fa is reported live.",)}
