"""The alerts that a report can raise."""

from collections.abc import Sequence
from typing import Any

from gridmend.decisions.tracker.device_reports import DeviceReport, device_of
from gridmend.domain.taps import other_feed_of_tap
from gridmend.domain.work import TaskKind
from gridmend.events.base import EventData
from gridmend.events.commands import EnergizingPermitted
from gridmend.events.crew_reports import OrderAnswered
from gridmend.events.damage_reports import FaultAssessed, HazardReported, PatrolCompleted
from gridmend.events.grid_reports import SwitchPosition
from gridmend.events.slots import Entry, entry_name
from gridmend.events.task_slots import FINISHED
from gridmend.formats.models import MAX_NAME_LENGTH
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import Alert
from gridmend.state.district import District
from gridmend.state.history import ongoing_interruptions
from gridmend.state.reducer import as_movement


def unexpected_position_alert(district: District, report: DeviceReport) -> Alert | None:
    """Return the alert for a device that has moved with no order, once that is stored. A first sync raises none."""
    is_switch = isinstance(report, SwitchPosition)
    state = report.position if isinstance(report, SwitchPosition) else report.status
    if report.initial or state == "lost":
        return None
    device = device_of(report)
    is_deliberate = is_switch and getattr(report, "deliberate", False)
    message = f"{device} is reported {state} {'by an operator' if is_deliberate else 'with no order'}."
    dark = ongoing_interruptions(district.grid, district.state).values()
    if not is_deliberate and any(
        each.opened_by.target == device and each.opened_by.cause == "unexplained" for each in dark
    ):
        message += " It counts as a trip, so what it fed needs a patrol, or the energize command."
    elif any(hold.target == device for hold in district.doubts().blockers):
        message += " What it fed stays dark until it is closed, or the energize command is given."
    return Alert(kind="unexpected_position", about=device, message=message)


def tie_alert(district: District, asked: Sequence[Entry[Any]]) -> Alert | None:
    """Return an alert if an event contradicts a report of the same time, and their order is unknown.

    Call it before the event is stored.
    """
    for entry in asked:
        stored = district.state.current(entry)
        if stored and stored.origin and entry.is_cautious != stored.is_cautious and entry.ties_with(stored):
            about = entry.name[:MAX_NAME_LENGTH]
            assumed = "closed or running" if as_movement(entry) else "the more cautious one"
            message = (
                f"Two reports about {about} are dated {entry.at:%d %b %H:%M:%S} UTC and contradict each other. "
                f"Their order is unknown, so Gridmend assumes {assumed}. Check which is true, and report it again."
            )
            return Alert(kind="doubtful_time", about=about, message=message)
    return None


def patrol_again_alert(district: District, event: Event[EventData]) -> Alert | None:
    """Return an alert if a patrol, which has been stored as completed, began too early to count."""
    patrol = event.data
    if not isinstance(patrol, PatrolCompleted) or district.is_finished("patrol", patrol.area):
        return None
    needed = district.doubts().patrol_needs.get(district.grid.network.whole_area(patrol.area))
    if needed is None or event.time <= needed.at:
        return None
    message = f"The patrol of {patrol.area} began before it was last called for, at {needed.at:%H:%M} UTC. Repeat it."
    return Alert(kind="patrol_again", about=patrol.area, message=message)


def needless_permission_alert(district: District, data: EventData) -> Alert | None:
    """Return an alert if a dispatcher permits what no doubt holds back. Call it before the command is stored."""
    if not isinstance(data, EnergizingPermitted):
        return None
    zone = district.grid.zone_of[data.bus]
    is_suspect = any(zone in attempt.zones for suspect in district.suspects() for attempt in suspect.tries)
    if is_suspect or zone in district.doubts().zones:
        return None
    blockers = district.blockers()
    why = f"it waits for {blockers.most_serious_at(zone)}" if blockers.at(zone) else "nothing holds it dark"
    message = f"{data.by}'s word that bus {data.bus} may be energized frees nothing: {why}."
    return Alert(kind="held_dark", about=data.bus, message=message)


def not_isolated_alert(district: District, data: EventData) -> Alert | None:
    """Return an alert if a fault is said to be behind a blown fuse, on a tap that can be fed in another way."""
    if not isinstance(data, FaultAssessed) or not data.isolated:
        return None
    other_feed = other_feed_of_tap(district.grid, data)
    if other_feed is None:
        return None
    message = f"Fault {data.fault} is reported isolated, but {other_feed} can feed it. Its whole zone is held dark."
    return Alert(kind="not_isolated", about=data.fault, message=message)


def refused_order_alert(data: EventData) -> Alert | None:
    """Return an alert if a crew refuses a task."""
    if not isinstance(data, OrderAnswered) or data.accepted:
        return None
    message = f"{data.crew} refused: {data.reason or 'no reason given'}"
    return Alert(kind="refused_order", about=data.crew, message=message, task=data.task)


def reused_id_alert(district: District, event: Event[EventData]) -> Alert | None:
    """Return an alert if a fault or hazard is dated after its own end.

    Such a report reopens nothing. It may be new damage under an old id, so a person must look.
    """
    kind: TaskKind
    match event.data:
        case FaultAssessed(fault=name):
            kind = "repair"
        case HazardReported(hazard=name):
            kind = "make_safe"
        case _:
            return None
    if not district.is_finished(kind, name):
        return None
    finished_at = district.state[FINISHED][entry_name(kind, name)].at
    if event.time <= finished_at:
        return None
    message = f"{name} is reported after it ended, and is not planned for. If it is real, give it a new id."
    return Alert(kind="reused_id", about=name, message=message)
