"""A new network in mid-storm."""

from dataclasses import replace

import pytest

from gridmend import GridmendError
from gridmend.decisions.network_migration import migrate_network
from gridmend.decisions.optimizer.activation import activate_or_propose
from gridmend.decisions.optimizer.plan_builder import PlanBuilder, planning_request
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events import commands
from gridmend.events.clearance_reports import ClearanceRequested
from gridmend.events.crew_reports import TaskProgress
from gridmend.events.grid_reports import TagPlaced
from gridmend.messages import outgoing
from gridmend.state.outages import statistics
from tests.district_driver import DistrictDriver, Heard, fault, minute, outage, patrolled, repaired
from tests.feeders import feeder

OLD = "s -r- a - b - c, a -r- d"


def change(driver, when, network):
    plan_builder, uow = PlanBuilder(network), UnitOfWork(driver.district, minute(when))
    mismatches = migrate_network(uow, replace(driver.district, grid=plan_builder.grid), minute(when))
    driver.services.plan_builder, driver.services.district, driver.district = plan_builder, uow.district, uow.district
    assert [alert.message for alert in Heard(uow.messages).of(outgoing.Alert)][1:] == mismatches
    return mismatches, Heard(uow.messages)


def clearance(bus):
    return ClearanceRequested(clearance="K", crew="C1", bus=bus)


def test_work_carries_over_and_the_storm_is_restored_on_the_new_network():
    driver = DistrictDriver(feeder(OLD))
    driver.obeying(0, fault("d"), TaskProgress(kind="repair", target="Fd", remaining_min=7))
    assert change(driver, 1, feeder(f"{OLD}, c -r- e"))[0] == []
    assert driver.obeying(1).requests == ["urgent"]
    assert [(found.id, found.repair_min) for found in driver.district.faults()] == [("Fd", 7)]
    assert driver.obeying(9, repaired("d")).switching == ["close ad"]


def test_a_fault_at_a_bus_that_is_gone_moves_within_its_zone_and_still_holds_it_dark():
    driver = DistrictDriver(feeder(OLD, at={"a": 1, "b": 2, "c": 3}))
    driver.obeying(0, fault("c"), commands.PriorityRaised(by="desk", bus="c", weight=5))
    assert change(driver, 1, feeder("s -r- a - b, a -r- d", at={"a": 1, "b": 2}))[0] == [
        "The fault Fc is at bus c, which is gone. It is now at bus b.",
        "The gridmend.command.priority of a no longer fits the network, and is dropped.",
    ]
    assert driver.obeying(2).switching == []
    assert driver.obeying(40, repaired("c")).switching == ["close sa", "close ad"]


def test_buses_that_waited_for_a_patrol_still_do_under_another_area():
    driver = DistrictDriver(feeder("s -r- a -r- b", areas={"A": ["a"], "B": ["b"]}))
    driver.obeying(0, outage("A", "B"))
    driver.obeying(5, patrolled("A"))
    mismatches, heard = change(driver, 6, feeder("s -r- a -r- b -r- c", areas={"A": ["a"], "B2": ["b"], "C": ["c"]}))
    assert [text.split()[1] for text in mismatches] == ["B2", "C"]
    assert heard.orders == {"C1": []}
    assert "close ab" not in driver.obeying(7).switching
    assert "close ab" in driver.obeying(30, patrolled("B2"), patrolled("C")).switching


def test_a_switch_that_was_never_reported_does_not_move_with_its_normal_position():
    driver = DistrictDriver(feeder("s -r- a -r- b, b =r= s, a -r- d"))
    driver.obeying(0, fault("d"))
    change(driver, 1, feeder("s -r- a =r= b, b -r- s, a -r- d"))
    assert driver.district.positions().open_switches == {"ad", "bs"}


def test_a_plan_made_for_the_old_network_is_dropped():
    driver = DistrictDriver(feeder(OLD))
    driver.obeying(0, fault("d"))
    late = driver.services.plan_builder.build(planning_request(driver.district, 2, minute(1)), driver.services.options)
    change(driver, 1, feeder("s -r- a - b, a -r- d"))
    activate_or_propose(uow := UnitOfWork(driver.district, minute(2)), late)
    assert uow.messages == [outgoing.PlanDropped(version=2, reason="the network has changed")]


def test_a_calm_district_forgets_what_it_knew_of_things_that_are_gone():
    driver = DistrictDriver(feeder(OLD))
    driver.obeying(0, fault("d"))
    driver.obeying(30, repaired("d"))
    change(driver, 40, feeder("s -r- a - b - c"))
    assert statistics(driver.district, minute(0), minute(50)).customers_out == 0
    assert driver.obeying(50, fault("b")).switching == ["open sa"]


@pytest.mark.parametrize(
    ("events", "network", "obstacle"),
    [
        ([fault("c")], "s -r- a -r- b, a -r- d", "fault Fc is at bus c, which it lacks"),
        ([fault("d")], "s -r- a - b - c, a -r- e - d", "lacks switch ad, which is not in its normal position"),
        ([TagPlaced(tag="T", switch="ad")], "s -r- a - b - c", "lacks switch ad, and it has tag T"),
        ([fault("b"), clearance("b")], "s -r- a - b -r- c, a -r- d", "C1 must release that first"),
        ([fault("d")], f"{OLD}, d -r- s", "bus d is dark, and would not be"),
        ([outage("D")], None, "bus d waits for a patrol, and would be in no patrol area"),
    ],
)
def test_a_network_that_could_make_an_order_unsafe_is_refused_with_the_obstacle(events, network, obstacle):
    driver = DistrictDriver(feeder(OLD))
    driver.obeying(0, *events)
    with pytest.raises(GridmendError, match=obstacle):
        change(driver, 1, feeder(network) if network else feeder(OLD, areas={"A": ["a", "b", "c"]}))


def test_so_is_one_without_the_switch_of_an_unanswered_order():
    driver = DistrictDriver(feeder(OLD))
    assert driver.at(0, fault("d")).switching == ["open ad"]
    with pytest.raises(GridmendError, match=r"lacks ad, and order cut\.1 is unanswered"):
        change(driver, 1, feeder("s -r- a - b - c - d"))
