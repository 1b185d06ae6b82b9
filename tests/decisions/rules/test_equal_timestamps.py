"""Reports with one timestamp follow their source's order of sending. In doubt, the dangerous state is assumed."""

import json
from dataclasses import replace
from datetime import timedelta
from itertools import permutations

import pytest

from gridmend.events.clearance_reports import (
    ClearanceRequested,
)
from gridmend.events.damage_reports import (
    FaultRevised,
)
from gridmend.events.registry import decode_event
from gridmend.messages.envelope import Event, LogPlace
from gridmend.runtime.serialization import decode_entry, encode_entry
from gridmend.state.store import StateStore
from tests.district_driver import (
    DistrictDriver,
    Heard,
    closed,
    fault,
    minute,
    opened,
    repaired,
    tripped,
)
from tests.feeders import feeder

LINE = feeder("s -r- a")


def report(data, name, source="adms", sequence=None, place=None):
    return Event("test", source, name, minute(1), data, sequence=sequence, log_place=place and LogPlace(*place))


def after(events):
    driver = DistrictDriver(LINE)
    heard = Heard(message for event in events for message in driver.services.handle([event], minute(1)))
    return driver, ("doubtful_time", "sa") in heard.alerts


@pytest.mark.parametrize("ends_open", [False, True])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"sequence": "99", "place": ("p", 9)}, {"sequence": "100", "place": ("p", 1)}),
        ({"sequence": "a9", "place": ("p", 9)}, {"sequence": "b1", "place": ("q", 1)}),
        ({"place": ("p", 99)}, {"place": ("p", 100)}),
    ],
)
def test_the_order_of_sending_decides_whatever_the_ids_and_the_order_of_arrival(first, second, ends_open):
    reports = [closed("sa"), tripped("sa", "A")][:: 1 if ends_open else -1]
    for events in permutations([report(reports[0], "99", **first), report(reports[1], "100", **second)]):
        driver, has_asked = after(events)
        assert (driver.district.is_open("sa"), has_asked) == (ends_open, False)


@pytest.mark.parametrize(
    ("trip", "reclose"),
    [({"source": "scada", "sequence": "2"}, {"sequence": "1"}), ({"place": ("p", 2)}, {"place": ("q", 1)})],
)
def test_where_that_is_unknown_the_line_counts_as_live_and_a_person_is_asked(trip, reclose):
    for events in permutations([report(tripped("sa", "A"), "z", **trip), report(closed("sa"), "a", **reclose)]):
        driver, has_asked = after(events)
        heard = driver.at(2, ClearanceRequested(clearance="K", crew="C1", bus="a"))
        assert (has_asked, heard.grants, heard.switching) == (True, {}, ["open sa"])


def test_one_source_cannot_take_back_what_another_has_also_said():
    events = [
        report(closed("sa"), "1", sequence="1"),
        report(opened("sa"), "2", sequence="2"),
        report(closed("sa"), "1", "a"),
    ]
    assert not any(after(order)[0].district.is_open("sa") for order in permutations(events))


def test_the_order_holds_when_a_wrong_clock_is_corrected_by_different_amounts():
    def late(event, transit_ms):
        sent_at = minute(1) - timedelta(hours=1)
        received_at = minute(1) + timedelta(milliseconds=transit_ms)
        return replace(event, time=sent_at, sent_at=sent_at, received_at=received_at)

    events = [late(report(tripped("sa"), "1", sequence="1"), 900), late(report(closed("sa"), "2", sequence="2"), 100)]
    for order in permutations(events):
        driver, _ = after(order)
        assert (driver.district.is_open("sa"), driver.district.doubts().blockers) == (False, [])


def test_it_holds_between_a_repair_and_its_reopening():
    reopened = FaultRevised(fault="Fa", repair_min=5, reopen=True)
    for last_two, is_finished in (([reopened, repaired("a")], True), ([repaired("a"), reopened], False)):
        driver, _ = after(report(data, str(n), sequence=str(n)) for n, data in enumerate([fault("a"), *last_two]))
        assert driver.district.is_finished("repair", "Fa") == is_finished


def test_it_survives_being_stored_and_passed_on():
    event = report(closed("sa"), "2", sequence="2")
    assert decode_event(event.encode()).sequence == "2"
    driver, _ = after([event])
    stored = StateStore(decode_entry(encode_entry("d", entry))[1] for entry in driver.district.state.entries())
    driver.district.state = stored
    heard = Heard(driver.services.handle([report(opened("sa"), "1", sequence="1")], minute(1)))
    assert (driver.district.is_open("sa"), heard.alerts) == (False, [])


@pytest.mark.parametrize(("given", "read"), [(7, "7"), ("", None), ({"a": 1}, None), ("9" * 999, None)])
def test_a_sequence_of_no_use_does_not_lose_the_report(given, read):
    assert decode_event(json.dumps(report(closed("sa"), "1").as_json() | {"sequence": given}).encode()).sequence == read
