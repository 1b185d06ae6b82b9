"""A close that does not hold is evidence of a fault, and not of a bad switch."""

import pytest

from gridmend.events import commands
from gridmend.events.grid_reports import (
    SwitchCondition,
    TagPlaced,
)
from gridmend.messages import outgoing
from tests.district_driver import (
    DistrictDriver,
    Heard,
    answer,
    arrived,
    closed,
    energize,
    fault,
    opened,
    patrolled,
    repaired,
    tripped,
)
from tests.feeders import feeder

LINE = feeder("s -r- a")


def trips_back(driver, when, order, how):
    """Answer a close onto a fault in one of the ways that an ADMS may."""
    reports = {
        "closed, then declared": [*answer(order), tripped(order.target, "A")],
        "closed, then seen open": [*answer(order), opened(order.target)],
        "seen closed, answered open": [closed(order.target), opened(order.target, order=order.order)],
        "never seen closed": [opened(order.target, order=order.order)],
        "declared, then answered": [tripped(order.target, "A"), opened(order.target, order=order.order)],
    }[how]
    return Heard(message for report in reports for message in driver.at(when, report))


def after_two_tries(how):
    driver = DistrictDriver(LINE)
    driver.obeying(0, tripped("sa", "A"))
    for when in (10, 20):
        (order,) = driver.at(when, patrolled("A")).of(outgoing.SwitchingOrder)
        assert (order.action, order.crew) == ("close", None)
        heard = trips_back(driver, when + 1, order, how)
        assert (heard.alerts.count(("trip_back", "sa")), heard.orders) == (1, {"C1": ["patrol A"]})
    return driver


@pytest.mark.parametrize(
    "how",
    [
        "closed, then declared",
        "closed, then seen open",
        "seen closed, answered open",
        "never seen closed",
        "declared, then answered",
    ],
)
def test_after_two_tries_it_stops_until_the_fault_is_found(how):
    driver = after_two_tries(how)
    heard = Heard([*driver.obeying(30, patrolled("A")), *driver.obeying(300)])
    assert (heard.switching, heard.orders) == ([], {"C1": []})
    driver.obeying(301, fault("a"))
    assert driver.obeying(340, repaired("a")).switching == ["close sa"]


def test_a_dispatchers_word_allows_one_more_try():
    driver = after_two_tries("closed, then declared")
    (order,) = driver.at(30, patrolled("A"), energize("a")).of(outgoing.SwitchingOrder)
    trips_back(driver, 31, order, "closed, then declared")
    assert driver.obeying(40, patrolled("A")).switching == []


def test_a_switch_that_is_said_to_be_at_fault_is_closed_by_hand():
    driver = after_two_tries("never seen closed")
    assert driver.obeying(40, SwitchCondition(switch="sa", condition="link_lost")).orders == {"C1": ["close sa"]}


def test_nobody_is_sent_to_close_onto_it_by_hand_unless_a_dispatcher_rules_a_fault_out():
    driver = DistrictDriver(feeder("s -r- a, a =m= s"))
    driver.obeying(0, tripped("sa", "A"))
    (order,) = driver.at(10, patrolled("A")).of(outgoing.SwitchingOrder)
    trips_back(driver, 11, order, "closed, then declared")
    heard = driver.obeying(20, TagPlaced(tag="T", switch="sa"), patrolled("A"), commands.PlanWanted(by="desk"))
    assert heard.orders == {"C1": []}
    assert "No plan can try them" in heard.of(outgoing.Alert)[-1].message
    assert driver.obeying(21, arrived("C1", "close as")).switching == []
    assert driver.obeying(22, energize("a", no_fault=True)).switching == ["close as"]


def test_a_late_answer_is_put_down_to_what_the_close_was_to_energize():
    driver = DistrictDriver(feeder("s -r- a -r- b"))
    driver.obeying(0, tripped("sa", "A", "B"))
    (order,) = driver.at(10, patrolled("A")).of(outgoing.SwitchingOrder)
    heard = driver.at(11, closed("ab"), opened("sa", order=order.order))
    assert "in the zones of buses a. " in heard.of(outgoing.Alert)[-1].message


def test_a_trip_long_after_a_close_is_a_new_outage():
    driver = DistrictDriver(LINE)
    for when in range(0, 60, 15):
        assert driver.obeying(when, tripped("sa", "A")).alerts == []
        assert driver.obeying(when + 5, patrolled("A")).switching == ["close sa"]


@pytest.mark.parametrize(
    ("faulty", "named", "closes"), [("a", "a", 4), ("b", "b", 4), ("c", "c, d", 3), ("d", "c, d", 3)]
)
def test_sectionalizing_narrows_the_fault_down_with_remote_closes_alone(faulty, named, closes):
    driver = DistrictDriver(feeder("s -r- a -m- b -m- c -m- d"))
    zone = driver.district.grid.zone_of[faulty]
    heard = Heard()
    tasks = []
    reports = [tripped("sa")]
    for when in range(60):
        news = driver.at(when, *reports)
        heard += news
        tasks = news.orders.get("C1", tasks)
        reports = [arrived("C1", tasks[0])] if tasks else []
        for order in news.of(outgoing.SwitchingOrder):
            reports += answer(order)
            if zone in driver.district.grid.supply(driver.district.positions().after(order.action, order.target)):
                reports.append(tripped("sa"))
        if when == 20:
            assert heard.switching == ["close sa", "close sa"]
            reports.append(energize("a"))
    assert [step for step in heard.switching if step.startswith("close")] == ["close sa"] * closes
    last = [alert.message for alert in heard.of(outgoing.Alert) if alert.kind == "trip_back"][-1]
    assert f"zones of buses {named}. The fault is there." in last
