from gridmend.decisions.tracker.tracking import track
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceRequested, HotLineRequested
from gridmend.events.grid_reports import OutageStarted, ReclosingStatus
from gridmend.messages import outgoing
from gridmend.views.crew import CrewViews, withheld_in
from gridmend.views.overview import overview_of
from tests.district_driver import DistrictDriver, arrived, fault, minute, outage, repaired
from tests.feeders import feeder

LINE, BY_HAND = feeder("s -r- a -r- b"), feeder("s -m- a")


def waiting(driver, when):
    steps = overview_of(driver.district, minute(when)).steps
    return {f"{step.action} {step.target}": step.waits_for for step in steps if step.state != "done"}


def shown(driver, *, unpublished=(), behind=False, can_withdraw=True):
    withheld = withheld_in(UnitOfWork(driver.district, minute(2), behind=behind), unpublished)
    return CrewViews(driver.district, withheld, can_withdraw=can_withdraw).of("C1")


def test_zones_are_live_dark_unpatrolled_or_islanded():
    driver = DistrictDriver(feeder("s -r- a -r- b -r- c", generators={"c": 60}))
    driver.obeying(0, outage("B"), fault("a"))
    assert overview_of(driver.district, minute(1)).scene.zones == ("live", "dark", "unpatrolled", "islanded")


def test_a_step_names_only_what_it_still_waits_for():
    driver = DistrictDriver(LINE, crews=(0, 0))
    driver.obeying(0, outage(), fault("a"), fault("b", 50))
    assert waiting(driver, 1)["close ab"] == ("repair Fb", "repair Fa", "supply from sub_s")
    driver.obeying(30, repaired("a"))
    assert waiting(driver, 30) == {"close ab": ("repair Fb",)}
    driver.at(50, repaired("b"))
    assert waiting(driver, 50)["close ab"][0].startswith("the answer to order")


def test_the_view_and_the_release_agree_on_whether_a_crew_is_at_the_switch():
    driver = DistrictDriver(BY_HAND)
    driver.obeying(0, OutageStarted(switches=("sa",), patrols=()))
    assert waiting(driver, 1) == {"close sa": ("C1 at the switch",)}

    assert driver.at(2, arrived("C1", "open sa")).switching == []
    assert waiting(driver, 2) == {"close sa": ("C1 at the switch",)}

    assert driver.at(3, arrived("C1", "close sa")).switching == ["close sa"]
    assert waiting(driver, 3)["close sa"][0].startswith("the answer to order")


def test_the_curve_is_what_happened_and_then_what_is_expected():
    driver = DistrictDriver(LINE, crews=(0, 0), policy="paper")
    driver.obeying(0, outage(), fault("a"), fault("b", 50))
    driver.obeying(20, repaired("a"))
    overview = overview_of(driver.district, minute(21))
    assert {at.minute: load_kw for at, load_kw in overview.restored} == {0: 0, 20: 60}
    assert [load_kw for _, load_kw in overview.forecast] == [60, 120]


def test_a_proposal_lists_the_crews_whose_tasks_change_and_goes_once_approved():
    driver = DistrictDriver(feeder("s -r- a -r- b", at={"b": 30}), crews=(0, 30), mode="advisory", policy="paper")
    driver.at(0, outage(), fault("b"))
    proposal = overview_of(driver.district, minute(0)).proposal
    assert [(c.crew, c.current, [task.target for task in c.proposed]) for c in proposal.changes] == [("C2", (), ["Fb"])]
    assert (proposal.current.customers_restored, proposal.proposed.customers_restored) == (0, 20)
    assert proposal.proposed.last_restored_at == minute(30)
    driver.at(1, commands.PlanApproved(by="desk", version=proposal.version))
    assert overview_of(driver.district, minute(1)).proposal is None


def test_a_permission_is_shown_only_once_sent_and_while_it_is_sound_and_could_be_withdrawn():
    driver = DistrictDriver(BY_HAND)
    driver.at(0, OutageStarted(switches=("sa",), patrols=()))
    assert shown(driver).switching == ()
    driver.at(1, arrived("C1", "close sa"))
    (order,) = shown(driver).switching
    assert (order.status, order.action) == ("released", "close")
    for hidden in (shown(driver, unpublished=[order]), shown(driver, behind=True), shown(driver, can_withdraw=False)):
        assert (hidden.switching, hidden.unanswered) == ((), (order.order,))
    track(UnitOfWork(driver.district, minute(2)), driver.event(2, fault("a")))  # the switching service has yet to hear
    assert shown(driver).switching == ()


def test_a_clearance_is_shown_as_granted_only_once_sent():
    driver = DistrictDriver(LINE)
    heard = driver.obeying(0, outage(), fault("b"), ClearanceRequested(clearance="K", crew="C1", bus="b"))
    grants = heard.of(outgoing.ClearanceGranted)
    views = (shown(driver), shown(driver, behind=True), shown(driver, unpublished=grants))
    assert [view.clearances[0].granted for view in views] == [True, True, False]


def test_the_console_shows_a_hot_line_hold_as_void_before_the_switching_service_has_heard():
    driver = DistrictDriver(LINE)
    driver.at(0, ReclosingStatus(source="sub_s", enabled=False), HotLineRequested(hold="H", crew="C1", bus="s"))
    assert overview_of(driver.district, minute(1)).hot_line_holds[0].status == "granted"
    track(UnitOfWork(driver.district, minute(2)), driver.event(2, ReclosingStatus(source="sub_s", enabled=True)))
    assert overview_of(driver.district, minute(2)).hot_line_holds[0].status == "void"
