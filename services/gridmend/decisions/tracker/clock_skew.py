"""Dealing with senders whose clocks are wrong.

The report with the latest event time wins, so a wrong time can make an old report outrank a new one.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from gridmend.decisions.records import switching_of
from gridmend.events.base import EventData
from gridmend.events.crew_reports import TaskCompleted
from gridmend.events.damage_reports import FaultRevised, PatrolCompleted
from gridmend.events.grid_reports import PATROL_NEEDED, SOURCE, SWITCH, SourceStatus, SwitchPosition
from gridmend.events.slots import INSTANT, Entry
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import Alert
from gridmend.state.district import District
from gridmend.state.reducer import as_movement

#: An event that is still dated further ahead than this after its correction is rejected.
MAX_CLOCK_SKEW = timedelta(minutes=5)
#: A smaller error cannot be told from the time that sending takes.
MAX_TIME_IN_TRANSIT = timedelta(seconds=2)


def correct_timestamp(district: District, event: Event[EventData]) -> Event[EventData]:
    """Return the event with its time corrected for its sender's clock error.

    Three things are certain. An event is received at about the time that it is sent. Nothing is reported before it
    happens. An answer comes after its order.
    """
    time = event.time
    # A drill's clock has nothing to do with the time of receipt.
    if event.received_at and not district.rules.drill:
        time = _without_clock_error(time, event.sent_at, event.received_at)
        time = _no_later_than_receipt(time, event.received_at)
    if isinstance(event.data, SwitchPosition | SourceStatus):
        time = _after_its_order(district, time, event.data)
    return event if time == event.time else replace(event, time=time, stated_time=event.stated_time or event.time)


def doubtful_time_alert(district: District, event: Event[EventData], asked: Sequence[Entry[Any]]) -> Alert | None:
    """Return an alert if an event lost to a report that arrived before it, and its clock could not be checked.

    Call it after storing `asked`, the entries that the event asked for. The event may simply be late, so the state
    stands, and a person is asked to look.
    """
    if event.sent_at or district.rules.drill:
        return None
    about = _task_outranked(district, event) or _entry_outranked(district, asked)
    if about is None:
        return None
    message = (
        f"A {event.data.TYPE} report about {about} from {event.source[:200]} is dated {event.time:%d %b %H:%M:%S} UTC, "
        "before one that contradicts it, and so does not count. If it is the newer, report it again."
    )
    return Alert(kind="doubtful_time", about=about, message=message)


def _without_clock_error(time: datetime, sent_at: datetime | None, received_at: datetime) -> datetime:
    """Shift a time by the difference between the sender's clock at sending and the server's at receipt."""
    if sent_at is None:
        return time
    clock_error = sent_at - received_at
    return time - clock_error if abs(clock_error) > MAX_TIME_IN_TRANSIT else time


def _no_later_than_receipt(time: datetime, received_at: datetime) -> datetime:
    """Move a time that is a little ahead back to its receipt. One that is far ahead is left, to be rejected."""
    ahead_by = time - received_at
    return received_at if MAX_TIME_IN_TRANSIT < ahead_by <= MAX_CLOCK_SKEW else time


def _after_its_order(district: District, time: datetime, answer: SwitchPosition | SourceStatus) -> datetime:
    """Move an answer that is dated before its switching order to just after it.

    If the answer says closed or forming, it is also moved past the device's latest report. Taking a dead line for
    an energized one is the safe mistake.
    """
    for release in switching_of(district).unconfirmed:
        if release.order.order != answer.order or time >= release.released_at:
            continue
        earliest = release.released_at
        latest_report = _latest_report(district, answer)
        if latest_report and _says_energized(answer):
            earliest = max(earliest, latest_report.at)
        return earliest + INSTANT
    return time


def _latest_report(district: District, answer: SwitchPosition | SourceStatus) -> Entry[Any] | None:
    """Return the stored report of the device that an answer is about."""
    if isinstance(answer, SwitchPosition):
        return district.state[SWITCH].get(answer.switch)
    return district.state[SOURCE].get(answer.source)


def _says_energized(answer: SwitchPosition | SourceStatus) -> bool:
    if isinstance(answer, SwitchPosition):
        return answer.position == "closed"
    return answer.status == "forming"


def _task_outranked(district: District, event: Event[EventData]) -> str | None:
    """Return the target of a task that an event finished or reopened, if the state still says otherwise."""
    data = event.data
    match data:
        case FaultRevised(reopen=True) if district.is_finished("repair", data.fault):
            return data.fault
        case TaskCompleted() if not district.is_finished(data.kind, data.target):
            return data.target
        case PatrolCompleted() if not district.is_finished("patrol", data.area):
            needed = district.doubts().patrol_needs.get(district.grid.network.whole_area(data.area))
            return data.area if needed and event.time <= needed.at else None
    return None


def _entry_outranked(district: District, asked: Sequence[Entry[Any]]) -> str | None:
    """Return an area that should need a patrol, or a device that should have moved, if the state says otherwise."""
    for entry in asked:
        if entry.slot == PATROL_NEEDED.name and district.is_finished("patrol", entry.name):
            return entry.name
        current = district.state.current(entry)
        reported = as_movement(entry)
        stored = as_movement(current)
        if reported and stored and current and reported.on != stored.on and entry.at < current.at:
            return entry.name
    return None
