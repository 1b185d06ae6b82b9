"""The console and the tablet page in Chromium, against the real services."""

import json
import re
import signal
import time

import pytest
from playwright.sync_api import expect

from gridmend.apps.gateway.auth.tokens import sign_in_link
from tests.apps.gateway.site import District, running_site, until, until_ready
from tests.apps.gateway.steps import acknowledge_repeats, go_offline, press, report_damage, sign_out_of_tablet
from tests.browser import MARKUP, Visits, chromium
from tests.docs.example_events import ALL_EXAMPLES

NEAR_29, FAR_AWAY = (3, 8), (13, 0)
SHOWN_ONLY_IN_PANELS = {
    "crew.answer",
    "crew.position",
    "crew.roster",
    "drill.clock",
    "estimates",
    "patrol.progress",
    "plan.requested",
    "situation.changed",
    "task.progress",
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def site(browser, tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("site")) as stack:
        yield stack


@pytest.fixture
def visits(browser, site):
    opened = Visits(browser, (site.url, site.issuer.url))
    yield opened
    opened.close()


def console_of(visits, district, role="dispatcher"):
    page = visits.open(sign_in_link(district.stack.url, role, district.token(role, "desk 1")))
    expect(page.locator("#figures")).to_contain_text("Customers out")
    return page


def tablet_of(visits, district, crew, **options):
    link = sign_in_link(district.stack.url, "crew", district.token("crew", crew))
    page = visits.open(link, 800, 1200, has_touch=True, **options)
    expect(page.locator("#signal")).to_contain_text("Online")
    return page


def test_a_crew_reports_a_fault_the_dispatcher_approves_and_another_tablet_gets_the_order(site, visits):
    district = District(site, mode="advisory")
    district.muster(("Finder", *FAR_AWAY), ("Fixer", *NEAR_29))
    console, finder, fixer = (
        console_of(visits, district),
        *(tablet_of(visits, district, c) for c in ("Finder", "Fixer")),
    )
    report_damage(finder, "bus 29", "pole snapped")
    expect(console.locator("#log")).to_contain_text("at bus 29, 1 h 15 min: “pole snapped”")
    (fault,) = district.heard("fault.assessed")
    repair = f"Repair {fault['fault']}"
    expect(console.locator("#map").get_by_label(repair)).to_be_visible()
    expect(console.locator("#proposal").get_by_role("row", name="Fixer")).to_contain_text(f"no work{repair}")
    expect(fixer.locator("#order")).to_contain_text("Stand by")
    expect(console.locator("#warnings")).to_contain_text(
        f"Danger on a live line: fault {fault['fault']}. It stays live until a dispatcher approves."
    )
    press(console, "Approve plan 1")
    expect(fixer.get_by_role("alertdialog")).to_contain_text(f"New order{repair}")
    expect(console.locator("#crews")).to_contain_text("not acknowledged")
    fixer.keyboard.press("Escape")
    press(fixer, "Acknowledge", "En route")
    expect(console.locator("#crews")).to_contain_text("Fixeren route")
    expect(console.locator("#steps")).to_contain_text(f"Waits for repair {fault['fault']}")
    expect(finder.locator("#order")).to_contain_text("Stand by")

    console.locator("#crews").get_by_role("button", name=repair).click()
    console.locator("#inspector").get_by_label("Crew").select_option("Finder")
    press(console, "Pin")
    expect(console.locator("#proposal").get_by_role("row", name="Finder")).to_contain_text(repair)
    console.get_by_role("button", name="Approve plan").click()
    expect(fixer.get_by_role("alertdialog")).to_contain_text(f"Order changedNo longer: {repair}Stand by")
    expect(finder.get_by_role("alertdialog")).to_contain_text(repair)


def test_offline_the_tablet_opens_keeps_reports_shows_no_clearance_and_then_sends_each_once(site, visits):
    district = District(site, mode="automatic")
    district.muster(("C1", *NEAR_29))
    tablet = tablet_of(visits, district, "C1")
    district.report("fault.assessed", fault="F1", bus="29", repair_min=45)
    press(tablet, "Acknowledge")
    acknowledge_repeats(tablet, "Repair F1")
    expect(tablet.locator("#order")).to_contain_text("The line is live. Keep clear of it, and wait for its isolation.")
    press(tablet, "Arrived")
    expect(tablet.get_by_role("alertdialog")).to_contain_text("Get clear: the line at F1 is reported live.")
    press(tablet, "Acknowledge", "Ask for a clearance")
    until(lambda: district.read("crews/C1")["clearances"])
    expect(tablet.locator("#clearances")).to_contain_text("No clearanceAsked for at bus 29")
    expect(tablet.locator("#clearances")).to_contain_text("It waits for the opening of sw23-25.")
    district.obey("open")
    expect(tablet.locator("#clearances")).to_contain_text("Clearance granted")
    expect(tablet.locator("#clearances")).to_contain_text("Isolation points: sw23-25.")
    expect(tablet.locator("#warnings")).to_be_empty()
    expect(tablet.locator("#order")).not_to_contain_text("The line is live")
    expect(tablet.locator("#signal")).to_contain_text("all sent")

    go_offline(tablet)
    expect(tablet.locator("#clearances")).to_contain_text("No clearanceOffline, there is none")
    press(tablet, "Done", "Yes, done")
    tablet.reload()
    expect(tablet.locator("#signal")).to_have_text("✕ Offline · 2 reports to send")
    expect(tablet.locator("#clearances")).to_contain_text("No clearanceOffline, there is none")
    press(tablet, "Report damage")
    tablet.locator("#sheet .surface").click()
    press(tablet, "Send report")
    tablet.get_by_role("button", name="Release K-").click()
    press(tablet, "Yes, all clear")
    assert district.heard("task.completed") == []

    sent = []

    def lose_the_first_answer(route):
        sent.append(route.request.post_data_json["id"])
        answer = route.fetch()
        route.abort() if len(sent) == 1 else route.fulfill(response=answer)

    tablet.context.route("**/events", lose_the_first_answer)
    tablet.context.set_offline(False)
    expect(tablet.locator("#signal")).to_have_text("● Online · all sent")
    assert sent[0] == sent[1]
    until(lambda: district.heard("clearance.released") and district.heard("fault.assessed")[1:])
    assert [len(district.heard(kind)) for kind in ("task.completed", "fault.assessed", "clearance.released")] == [
        1,
        2,
        1,
    ]


def test_a_permission_to_close_shows_only_while_the_server_stands_behind_it(site, visits, ieee123):
    switch = next(switch for switch in ieee123.switches if switch.id == "sw23-25")
    by_hand = [s.model_copy(update={"control": "manual"}) if s is switch else s for s in ieee123.switches]
    district = District(site, ieee123.changed(switches=by_hand), mode="automatic")
    district.muster(("C1", *NEAR_29))
    tablet = tablet_of(visits, district, "C1")
    tablet.clock.set_system_time(time.time() - 7200)
    tablet.reload()
    district.report("outage.started", switches=["sw23-25"], patrols=[])
    press(tablet, "Acknowledge")
    permission = tablet.locator("#permission")
    expect(permission).to_contain_text("No permission to close")
    press(tablet, "Arrived and ready")
    expect(permission).to_contain_text("Permission to close sw23-25")
    assert '"released"' not in "".join(tablet.evaluate("Object.values(localStorage)"))

    gateway = site.services["gateway"]
    gateway.signal_all(signal.SIGSTOP)
    try:
        expect(permission).to_contain_text("No permission to closeDo not operate. Offline, there is none.")
    finally:
        gateway.signal_all(signal.SIGCONT)
    expect(permission).to_contain_text("Permission to close sw23-25")
    until_ready(site)

    district.report("tag.placed", tag="T1", switch="sw23-25")
    expect(tablet.get_by_role("alertdialog")).to_contain_text("StopDo not close sw23-25")
    press(tablet, "Acknowledge", "I did not touch it", "Yes")
    until(lambda: not district.read("orders")["switching"])
    assert [(said["position"], said["not_attempted"]) for said in district.heard("switch.position")] == [("open", True)]


def test_a_crew_is_told_to_get_clear_if_its_clearance_is_reported_live(site, visits):
    district = District(site, mode="advisory")
    district.report("outage.started", switches=["sw23-25"], patrols=[])
    district.report("clearance.requested", clearance="K1", crew="C1", bus="29")
    tablet = tablet_of(visits, district, "C1")
    expect(tablet.locator("#clearances")).to_contain_text("Clearance granted")
    district.report("switch.position", switch="sw23-25", position="closed")
    expect(tablet.get_by_role("alertdialog")).to_contain_text("StopGet clear of the line")
    why = "its isolation point sw23-25 was reported closed"
    expect(tablet.locator("#clearances")).to_contain_text(f"No clearance: get clearK1 at bus 29 is void: {why}.")
    expect(tablet.locator("#order")).to_contain_text("Stand by")
    expect(tablet.locator("#warnings")).to_contain_text("Get clear: the section of clearance K1 is reported live.")
    press(tablet, "Acknowledge")

    console = console_of(visits, district)
    expect(console.locator("#protection")).to_contain_text(f"Clearance K1 · C1Void: {why}")
    expect(console.locator("#protection")).not_to_contain_text("granted")
    expect(console.locator("#map").get_by_label("Clearance for C1, void")).to_be_visible()
    press(console, "Cut off now")
    expect(console.locator("#warnings")).to_have_text("▲ Danger on a live line: clearance K1. It is being cut off.")
    assert district.obey("open")["cuts_off"] == ["clearance K1"]
    expect(console.locator("#warnings")).to_be_empty()
    go_offline(tablet)
    expect(tablet.locator("#warnings")).to_contain_text("Clearance K1 is void")


def test_on_a_network_with_degrees_a_patrol_has_a_navigation_link_and_ends_with_no_damage(site, visits, ieee123):
    placed = [bus.model_copy(update={"lon": bus.x_km / 111.195, "lat": bus.y_km / 111.195}) for bus in ieee123.buses]
    district = District(site, ieee123.changed(buses=placed), mode="automatic", policy="paper")
    district.muster(("C1", *NEAR_29))
    tablet = tablet_of(visits, district, "C1")
    district.report("outage.started", patrols=[{"area": "A9"}], switches=["sw23-25"])
    press(tablet, "Acknowledge")
    link = tablet.get_by_role("link", name="Navigate").get_attribute("href")
    place = [float(degrees) * 111.195 for degrees in link.removeprefix("geo:").split("?")[0].split(",")]
    assert place == pytest.approx([ieee123.area["A9"].y_km, ieee123.area["A9"].x_km], abs=0.001)
    press(tablet, "En route", "Arrived")
    until(lambda: len(district.heard("crew.status")) == 2)
    for lift, alarm in ((False, "No longer: Patrol A9"), (True, "New orderPatrol A9")):
        district.command("forbid-task", task={"kind": "patrol", "target": "A9"}, lift=lift)
        expect(tablet.get_by_role("alertdialog")).to_contain_text(alarm)
        press(tablet, "Acknowledge")
    expect(tablet.get_by_role("button", name="Done: no damage")).to_be_disabled()
    press(tablet, "Arrived")
    until(lambda: len(district.heard("crew.status")) == 3)
    district.report("outage.started", patrols=[{"area": "A9"}])
    press(tablet, "Done: no damage", "Yes, done")
    (completed,) = until(lambda: district.heard("patrol.completed"))
    assert 0.5 / 60 <= completed.pop("took_min") < 5
    assert completed == {"area": "A9", "faults": [], "hazards": [], "crew": "C1"}

    until(lambda: any(alert["kind"] == "patrol_again" for alert in district.heard("alert")))
    until(lambda: district.read("crews/C1")["status"]["status"] == "fieldComplete")
    district.command("plan")
    expect(tablet.get_by_role("alertdialog")).to_contain_text("Patrol A9")
    press(tablet, "Acknowledge")
    expect(tablet.get_by_role("button", name="Done: no damage")).to_be_disabled()
    press(tablet, "Arrived", "Done: no damage", "Yes, done")
    district.obey("close")


def test_a_dispatcher_keeps_the_plan_being_read_and_may_approve_it_or_move_on(site, visits):
    district = District(site, mode="advisory")
    district.muster(("C1", *NEAR_29))
    district.report("outage.started", switches=["sw23-25"], patrols=[{"area": "A9"}])
    reader, other = console_of(visits, district), console_of(visits, district)
    approve = reader.get_by_role("button", name="Approve plan 1")
    place = approve.bounding_box()
    expect(other.locator("#proposal")).to_contain_text("Plan 1 is proposed")
    district.command("plan")
    expect(reader.locator("#proposal")).to_contain_text("Plan 2 is newer")
    assert approve.bounding_box() == place
    press(other, "Show plan 2")
    expect(other.locator("#proposal")).to_contain_text("Plan 2 is proposed")
    approve.click()
    expect(reader.locator("#figures")).to_contain_text("plan 1 in force")
    expect(reader.locator("#proposal")).to_contain_text("Plan 2 is proposed")

    press(reader, "Supervised")
    until(lambda: district.read("overview")["mode"] == "supervised")
    district.command("plan")
    expect(reader.locator("#proposal")).to_contain_text(
        re.compile("The switching of plan .* is proposed.*Close sw23-25")
    )
    reader.get_by_role("button", name="Approve switching of plan").click()
    expect(reader.locator("#proposal")).to_be_hidden()


def test_a_dispatcher_frees_a_zone_that_is_held_dark_and_answers_closes_that_trip_back(site, visits):
    district = District(site, mode="automatic")
    district.muster(("C1", *NEAR_29))
    district.report("switch.position", switch="sw23-25", position="open", initial=True)
    district.report("fault.assessed", fault="F1", bus="11", repair_min=30, isolated=True)
    console = console_of(visits, district)
    expect(console.locator("#zones")).to_contain_text("Tap at 11")
    expect(console.locator("#attention")).to_contain_text("Held dark: zone 25")
    press(console, "Energize")
    first = district.obey("close", fails=True)
    expect(console.locator("#attention")).to_contain_text("A close did not hold")
    expect(console.get_by_role("button", name="Search for the fault")).to_have_count(0)
    district.report("patrol.completed", area="A9", faults=[])
    district.command("plan")
    district.obey("close", fails=True, after=first)
    press(console, "Search for the fault", "No fault")
    expect(console.locator("#log")).to_contain_text("desk 1 declared no fault at bus 25")
    said = [audit for audit in district.heard("audit") if audit["command"] == "gridmend.command.energize"]
    assert [(audit["data"]["no_fault"], audit["refused"]) for audit in said] == [
        (False, None),
        (False, None),
        (True, None),
    ]


def test_in_the_full_procedure_only_a_grounded_clearance_permits_work(site, visits):
    district = District(site, mode="automatic", clearance_procedure="full")
    district.muster(("C1", *NEAR_29))
    district.report("outage.started", switches=["sw23-25"], patrols=[])
    district.report("fault.assessed", fault="F1", bus="29", repair_min=45)
    console, tablet = console_of(visits, district), tablet_of(visits, district, "C1")
    card, green = tablet.locator("#clearances"), tablet.locator("#clearances .granted")
    expect(tablet.locator("#order")).to_contain_text("Do not start before you hold a clearance")
    press(tablet, "Acknowledge", "Ask for a clearance")
    acknowledge_repeats(tablet, "Repair F1")
    tablet.get_by_label("Person in charge").fill(MARKUP)
    press(tablet, "Ask for it")
    expect(card).to_contain_text("It waits for a tag, with any remote control disabled, at sw23-25.")
    name = district.read("crews/C1")["clearances"][0]["id"]
    district.report("tag.placed", tag="T1", switch="sw23-25", clearance=name, remote_disabled=True)
    expect(card).to_contain_text("Do not start work: test for voltage")
    expect(green).to_have_count(0)
    press(tablet, "Tested dead", "Yes")
    expect(card).to_contain_text("Do not start work: ground the line")
    expect(green).to_have_count(0)
    press(tablet, "Grounded", "Yes")
    expect(green).to_contain_text("Grounded: you may work")
    expect(green).to_contain_text(f"In charge: {MARKUP}.")
    expect(console.locator("#protection")).to_contain_text(f"{MARKUP} of C1Isolation points: sw23-25grounded")
    assert [page.locator("img[src=x]").count() for page in (console, tablet)] == [0, 0]

    press(tablet, "Hand over")
    tablet.get_by_label("New person in charge").fill("second")
    press(tablet, "Hand it over")
    press(console, f"Clearance {name} · second of C1")
    console.get_by_label("New crew").select_option("C1")
    console.get_by_label("New person in charge").fill("third")
    press(console, "Transfer")
    expect(green).to_contain_text("In charge: third.")

    go_offline(tablet)
    expect(green).to_have_count(0)
    press(tablet, "Voltage found", "Yes")
    expect(tablet.get_by_role("alertdialog")).to_contain_text("is void: a test found voltage")
    press(tablet, "Acknowledge", f"Release {name}", "Yes, grounds are off", "Yes, all clear")
    tablet.context.set_offline(False)
    expect(console.locator("#log")).to_contain_text(f"third of C1 found voltage under clearance {name}")
    expect(console.locator("#protection")).to_be_hidden()
    assert district.heard("dead-letter") == []


def test_a_crew_says_how_it_leaves_a_hazard_and_reports_clear_of_work_that_others_ended(site, visits):
    district = District(site, mode="automatic")
    district.muster(("C1", *NEAR_29))
    district.report("outage.started", switches=["sw23-25"], patrols=[])
    district.report("hazard.reported", hazard="H1", bus="29", make_safe_min=10)
    tablet = tablet_of(visits, district, "C1")
    expect(tablet.locator("#order")).to_contain_text("Make safe H1")
    press(tablet, "Acknowledge", "Arrived", "Done", "It needs a repair", "Send report")
    (completed,) = until(lambda: district.heard("task.completed"))
    (fault,) = district.heard("fault.assessed")
    assert (completed.get("fit_for_service", False), fault["bus"]) == (False, "29")
    until(lambda: district.read("crews/C1")["status"]["status"] == "fieldComplete")
    district.command("plan")
    expect(tablet.locator("#order")).to_contain_text(f"Repair {fault['fault']}")
    press(tablet, "Acknowledge", "Arrived")
    until(lambda: district.read("crews/C1")["on_site"])
    expect(tablet.locator("#on-site")).to_have_count(0)

    district.report("fault.dismissed", fault=fault["fault"])
    expect(tablet.get_by_role("alertdialog")).to_contain_text("Report when you are clear of the line.")
    press(tablet, "Acknowledge", "Acknowledge", "Report clear", "Yes, all clear")
    until(lambda: district.read("crews/C1")["on_site"] is None)
    expect(tablet.locator("#on-site")).to_have_count(0)

    district.report("hazard.reported", hazard="H2", bus="29", make_safe_min=10)
    expect(tablet.locator("#order")).to_contain_text("Make safe H2")
    press(tablet, "Acknowledge", "Arrived", "Done", "It is fit for service")
    assert until(lambda: district.heard("task.completed")[1:])[0]["fit_for_service"]


def test_a_crew_is_told_that_its_other_tasks_wait_for_its_clearance(site, visits):
    district = District(site, mode="automatic")
    district.muster(("C1", *NEAR_29))
    district.report("outage.started", switches=["sw23-25"], patrols=[])
    district.report("clearance.requested", clearance="K1", crew="C1", bus="29")
    district.report("fault.assessed", fault="F1", bus="11", repair_min=30, isolated=True)
    until(lambda: district.heard("clearance.granted") and district.read("situation")["faults"])
    district.command("plan")
    tablet = tablet_of(visits, district, "C1")
    expect(tablet.locator("#next")).to_contain_text("Your other tasks wait until you release clearance K1.")


def test_a_hot_line_hold_shows_as_granted_only_while_the_server_says_so(site, visits):
    district = District(site, mode="advisory")
    tablet = tablet_of(visits, district, "C1")
    card = tablet.locator("#hot-line-holds")
    press(tablet, "Ask for a hot-line hold")
    tablet.get_by_label("Place").fill("bus 2")
    press(tablet, "Ask for the hold")
    expect(card).to_contain_text("No hot-line holdAsked for at bus 2. Do not start: reclosing is not reported off")
    district.report("reclosing.status", source="sub150", enabled=False)
    expect(card).to_contain_text("Hot-line hold granted")
    assert '"granted"' not in "".join(tablet.evaluate("Object.values(localStorage)"))
    go_offline(tablet)
    expect(card).to_contain_text("No hot-line holdOffline, there is none.")
    tablet.context.set_offline(False)
    district.report("reclosing.status", source="sub150", enabled=True)
    expect(tablet.locator("#warnings")).to_contain_text("is void: reclosing is not reported off at sub150")
    expect(card).to_contain_text("No hot-line hold: get clear")
    press(tablet, "Acknowledge", "Release the hold", "Yes, all clear")
    until(lambda: not district.read("crews/C1")["hot_line_holds"])

    press(tablet, "Report damage")
    tablet.get_by_label("Place").fill("bus 11")
    press(tablet, "Fuse blown: the tap is dead", "Send report")
    assert until(lambda: district.heard("fault.assessed"))[0]["isolated"]


def test_the_log_has_a_sentence_for_each_documented_example(site, visits):
    console = console_of(visits, District(site))
    events = [json.loads(example) for example in ALL_EXAMPLES]
    for event in events:  # as the journal would give it, with the lists that a sender may leave out
        if event["type"] == "gridmend.outage.started":
            event["data"].setdefault("sources", [])
    script = """async (events) => {
        const { describeCommand, describeEvent } = await import("./web/console/sentences.js");
        const isCommand = (event) => event.type.startsWith("gridmend.command.");
        const asAudited = (event) => describeCommand({ command: event.type, data: event.data });
        return events.map((event) => (isCommand(event) ? asAudited(event) : describeEvent(event)));
    }"""
    sentences = console.evaluate(script, events)
    described = {event["type"] for event, text in zip(events, sentences, strict=True) if text}
    silent = {event["type"].removeprefix("gridmend.") for event in events if event["type"] not in described}
    assert silent == SHOWN_ONLY_IN_PANELS
    assert [text for text in sentences if text and re.search("undefined|null|NaN|gave gridmend", text)] == []


def test_markup_in_a_crews_name_or_note_stays_text(site, visits):
    district, name = District(site, mode="automatic"), f"Crew/{MARKUP}"
    district.muster((name, *NEAR_29))
    console, tablet = console_of(visits, district), tablet_of(visits, district, name)
    report_damage(tablet, "bus 29", MARKUP)
    press(tablet, "Acknowledge")
    expect(tablet.locator("header")).to_contain_text(name)
    expect(tablet.locator("#order")).to_contain_text(MARKUP)
    expect(console.locator("#log")).to_contain_text(f"{name} found fault")
    expect(console.locator("#crews")).to_contain_text(name)
    console.locator("#crews .bar.repair").click()
    expect(console.locator("#inspector")).to_contain_text(f"“{MARKUP}”")
    for page in (console, tablet):
        assert page.locator("img[src=x], body script, b:text-is('&\"\\'')").count() == 0


def test_a_dispatcher_holds_and_forbids_from_the_map_and_a_viewer_cannot(site, visits):
    district = District(site, mode="automatic")
    district.muster(("C1", *NEAR_29))
    console, viewer = console_of(visits, district), console_of(visits, district, "viewer")
    for page in (console, viewer):
        page.locator("#map").get_by_label("Crew C1").click()
        expect(page.locator("#inspector")).to_contain_text("Crew C1")
    assert viewer.get_by_role("button", name="Hold this crew").count() == 0
    press(console, "Hold this crew", "Close")
    before = console.locator("#map").get_by_label("Switch sw23-25").bounding_box()
    press(console, "Zoom out")
    until(lambda: console.locator("#map").get_by_label("Switch sw23-25").bounding_box() != before)
    console.locator("#map").get_by_label("Switch sw23-25").click()
    press(console, "Forbid operating it")
    expect(viewer.locator("#overrides")).to_contain_text("sw23-25 may not be operated · desk 1C1 is held · desk 1")
    district.request("POST", "commands/approve", "dispatcher", "desk 1", json={"version": 99})
    expect(console.locator("#toasts")).to_contain_text("Refused: plan 99 has not been proposed")
    press(viewer, "Rejected 1")
    expect(viewer.locator("#log li")).to_have_count(1)


def test_the_console_says_how_much_sooner_more_crews_would_end_the_storm(site, visits):
    district = District(site, mode="automatic")
    district.muster(("C1", *NEAR_29))
    district.report("outage.started", switches=["sw23-25"], patrols=[])
    for fault in ("F1", "F2"):
        district.report("fault.assessed", fault=fault, bus="29", repair_min=600)
    console = console_of(visits, district, "viewer")
    expect(console.locator("#zones").get_by_role("row").last).to_have_text(re.compile(r"2550.*\d:\d\d.*\d:\d\d$"))
    expect(console.locator("#figures")).to_contain_text("Open faults2")
    press(console, "What if…")
    console.get_by_label("More crews").fill("1")
    press(console, "Ask")
    expect(console.locator("#inspector")).to_contain_text(re.compile(r"It ends (7|8|9|10) h.* sooner"))


def test_a_dispatcher_signs_in_with_the_utilitys_issuer_and_stays_signed_in(site, visits):
    district = District(site)
    site.issuer.person = {"preferred_username": "desk 2", "gridmend_roles": ["dispatcher"]}
    console = visits.open(f"{site.url}/?district={district.name}")
    press(console, "Sign in with your utility account")
    expect(console.locator("header")).to_contain_text("desk 2")
    assert console.url == f"{site.url}/?district={district.name}"
    expired = {"access_token": site.issuer.token(exp=1), "refresh_token": "again"}
    console.evaluate("saved => sessionStorage.setItem('gridmend /', saved)", json.dumps(expired))
    press(console, "Re-plan now")
    assert until(lambda: district.heard("audit"))[0]["by"] == "desk 2"
    assert site.issuer.grants == ["authorization_code", "refresh_token"]


def test_an_issuer_that_cannot_sign_out_or_ask_again_does_not_make_the_next_crew_the_last(site, visits):
    district = District(site)
    site.issuer.person = {"sub": "truck 1", "gridmend_roles": ["crew"], "gridmend_crew": "C1"}
    site.issuer.person["gridmend_districts"] = [district.name]
    tablet = visits.open(f"{site.url}/tablet")
    press(tablet, "Sign in with your utility account")
    sign_out_of_tablet(tablet)
    press(tablet, "Sign in with your utility account")
    expect(tablet.get_by_role("heading", name="Are you C1?")).to_be_visible()
    assert site.issuer.asked["prompt"] == "login"
    assert tablet.evaluate("localStorage.getItem('gridmend /tablet')") == "{}"

    press(tablet, "No, sign out")
    site.issuer.person |= {"sub": "truck 2", "gridmend_crew": "C2"}
    press(tablet, "Sign in with your utility account")
    expect(tablet.locator("header")).to_contain_text("C2")


def test_the_console_warns_when_a_service_is_down_and_when_its_data_is_stale(site, visits):
    console = console_of(visits, District(site))
    expect(console.locator("#warnings")).to_be_empty()
    site.services["switching"].process.kill()
    expect(console.locator("#warnings")).to_contain_text("The switching service is down")
    console.context.set_offline(True)
    expect(console.locator("#warnings")).to_contain_text("Stale data: no connection to Gridmend")
    expect(console.get_by_role("button", name="Re-plan now")).to_be_disabled()
