"""Reading a report of a switch or source in the light of the orders that Gridmend has given."""

from dataclasses import replace

from gridmend.decisions.records import LAST_ORDER, switching_of
from gridmend.decisions.switching.failures import origin_of_finding
from gridmend.decisions.tracker.clock_skew import MAX_TIME_IN_TRANSIT
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events.base import EventData
from gridmend.events.grid_reports import SOURCE, SWITCH, SWITCH_CONDITION, SourceStatus, SwitchCondition, SwitchPosition
from gridmend.events.slots import INSTANT
from gridmend.grid.zones import is_energizing
from gridmend.messages.envelope import Event
from gridmend.state.district import FOUND, District, Found

DeviceReport = SwitchPosition | SourceStatus


def device_of(report: DeviceReport) -> str:
    """Return the id of the switch or source that a report is about."""
    return report.switch if isinstance(report, SwitchPosition) else report.source


def says_on(report: DeviceReport) -> bool:
    """Return whether a report says closed, or forming."""
    return report.position == "closed" if isinstance(report, SwitchPosition) else report.status == "forming"


def has_moved(district: District, report: DeviceReport) -> bool:
    """Return whether a report differs from the device's stored position."""
    is_on = (
        not district.is_open(report.switch)
        if isinstance(report, SwitchPosition)
        else district.is_forming(report.source)
    )
    return says_on(report) != is_on


def was_ordered(district: District, event: Event[EventData]) -> bool:
    """Return whether Gridmend ordered the position that an event reports.

    SCADA often shows a movement before the order is answered, and without its id. An answer that shows the opposite
    of its order is no ordered movement.
    """
    report = event.data
    if not isinstance(report, DeviceReport):
        return False
    device = device_of(report)
    standing = (operation for release in switching_of(district).unconfirmed for operation in release.operations)
    if any(target == device and is_energizing(action) == says_on(report) for action, target in standing):
        return True

    last = district.state[LAST_ORDER].get(device)
    if last is None or report.order not in (None, last.value.order):
        return report.order is not None
    if is_energizing(last.value.action) != says_on(report):
        return False
    stored = (
        district.state[SWITCH].get(device) if isinstance(report, SwitchPosition) else district.state[SOURCE].get(device)
    )
    is_answered = stored is not None and stored.value.order == last.value.order
    is_late_echo = stored is not None and is_answered and last.at - MAX_TIME_IN_TRANSIT <= event.time <= stored.at
    return report.order is not None or is_late_echo


def with_breaker_position(district: District, event: Event[EventData]) -> Event[EventData]:
    """Return a lost source's report with its breaker open, if it answers an order to trip or repeats such an answer.

    Opening its breaker does not bring its supply back, even if the answer says `standby`. A report that says
    where the breaker is stays as it is.
    """
    report = event.data
    if not isinstance(report, SourceStatus) or report.status == "forming" or report.breaker_open is not None:
        return event
    before = district.state.value(SOURCE, report.source)
    was_lost = before is not None and before.status == "lost"
    standing = (release.order for release in switching_of(district).unconfirmed if release.withdrawn_at is None)
    trips = [order.order for order in standing if order.action == "trip" and not report.not_attempted]
    if before and was_lost and report.order in trips:
        changes = {"status": "lost", "breaker_open": True, "back_at": report.back_at or before.back_at}
    elif report.status == "lost" and (report.order in trips or (before and was_lost and before.breaker_open)):
        changes = {"breaker_open": True}
    else:
        return event
    return replace(event, data=report.model_copy(update=changes))


def note_unordered_movement(uow: UnitOfWork, report: DeviceReport) -> None:
    """Record whether someone has chosen to put a device out of its normal state. A mere opening counts as a trip."""
    district = uow.district
    device = device_of(report)
    is_chosen = (says_on(report) or report.initial) and device in district.off_normal()
    found = district.state.value(FOUND, device) or Found(is_off_normal=False)
    if found.is_off_normal != is_chosen:
        uow.put(FOUND, Found(is_off_normal=is_chosen), device)


def note_late_answer(uow: UnitOfWork, report: DeviceReport) -> None:
    """Take back the conclusion that a switch has lost its link, if it has obeyed the order after all."""
    if not isinstance(report, SwitchPosition) or report.order is None:
        return
    condition = uow.district.state[SWITCH_CONDITION].get(report.switch)
    if condition is None or condition.origin != origin_of_finding(report.order):
        return
    if condition.value.condition == "link_lost" and report.position == "open" and _was_told_to_open(uow, report):
        working = SwitchCondition(switch=report.switch, condition="ok")
        uow.record([SWITCH_CONDITION.entry(report.switch, working, condition.at + INSTANT, condition.origin)])
        uow.trigger("discovery")


def _was_told_to_open(uow: UnitOfWork, report: SwitchPosition) -> bool:
    """Return whether a switch's latest order was to open."""
    last = uow.district.state.value(LAST_ORDER, report.switch)
    return last is not None and last.action == "open"
