"""What is waiting for a person, or has waited too long. Nothing stalls in silence."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from gridmend.decisions.concerns import Concern
from gridmend.decisions.estimates import zone_estimates
from gridmend.decisions.records import current_plan
from gridmend.decisions.switching.confirmation import is_overdue, unconfirmed
from gridmend.decisions.tracker.clock_skew import MAX_TIME_IN_TRANSIT
from gridmend.events.clearance_reports import CLEARANCE, CLEARANCE_RELEASED
from gridmend.events.crew_reports import CREW_STATUS
from gridmend.events.grid_reports import DELIBERATE
from gridmend.state.clearance_work import RELEASE_WITHIN, has_work_left, work_done_at
from gridmend.state.clearances import GRANTED, Held, tag_removed_at
from gridmend.state.district import District
from gridmend.state.history import ongoing_interruptions
from gridmend.state.isolation import what_a_grant_waits_for
from gridmend.state.trip_backs import Stage, Suspect
from gridmend.state.work_status import crews_on_site, finished_at

GRANT_WITHIN = timedelta(minutes=30)
#: Two reports that belong together, such as a completion and its crew's status, can be this far apart.
REPORTS_WITHIN = timedelta(minutes=2)
ESTIMATE_GRACE = timedelta(minutes=5)
MAX_NAMED = 10

_WHAT_NEXT: dict[Stage, str] = {
    "retry": "It will be tried once more, by remote control only. If the switch is at fault, report its condition.",
    "ask": (
        "Nothing more is tried. Report the fault, or the switch's condition if that is at fault. "
        "The energize command tries again, by sectionalizing if there is more than one zone."
    ),
    "sectionalize": "The half that is nearer the supply is being tried alone, by remote control.",
    "found": "The fault is there. Have it found and reported, or give the energize command to try again.",
}
CANNOT_TEST = (
    "No plan can try them by remote control, and nobody is sent to close onto them. "
    "Have the fault found and reported, or give the energize command with no_fault."
)


def stalls(district: District, now: datetime) -> Iterator[Concern]:
    """Yield everything that holds the restoration up, and that the field or a dispatcher must act on."""
    yield from _unanswered_orders(district, now)
    yield from _trip_backs(district)
    yield from _zones_held_dark(district)
    for clearance in district.clearances():
        yield from _of_clearance(district, clearance, now)
    yield from _tags_left_on(district, now)
    yield from _hot_line_holds_kept(district, now)
    yield from _crews_not_clear(district, now)
    yield from _estimates_passed(district, now)


def _unanswered_orders(district: District, now: datetime) -> Iterator[Concern]:
    """Yield a concern for each device that owes an answer, about its latest order."""
    overdue = {each.order.target: each for each in unconfirmed(district) if is_overdue(district, each, now)}
    for device, release in overdue.items():
        order = release.order
        message = (
            f"Order {order.order} to {order.action} {device} has had no answer since {release.released_at:%H:%M} UTC."
        )
        if order.hands_over:
            message += f" It needs the status of {order.hands_over} too, which was to hand over."
        if order.cuts_off:
            message += f" It was to cut off {_listed(order.cuts_off)}."
        message += f" Nothing is closed next to it until its true position is reported with order {order.order}."
        yield Concern("unanswered_order", device, order.order, message, calls_for_a_plan=order.action == "trip")


def _trip_backs(district: District) -> Iterator[Concern]:
    for suspect in district.suspects():
        count = len(suspect.tries)
        closes = "A close" if count == 1 else f"{count} closes"
        zones = _listed(district.grid.zones[zone].name for zone in suspect.zones)
        what_next = CANNOT_TEST if _cannot_be_tested(district, suspect) else _WHAT_NEXT[suspect.stage]
        message = (
            f"{closes} did not hold, the last at {suspect.device}. "
            f"A fault is suspected in the zones of buses {zones}. {what_next}"
        )
        yield Concern("trip_back", suspect.device, (suspect.tries[-1].at, what_next, suspect.held), message)


def _cannot_be_tested(district: District, suspect: Suspect) -> bool:
    """Return whether a suspect may be tried, but the plan has found no way to do that by remote control."""
    record = current_plan(district)
    if record is None or record.planned_at < suspect.tries[-1].at - MAX_TIME_IN_TRANSIT:
        return False
    to_try = {district.grid.zones[zone].name for zone in suspect.zones if zone not in suspect.held}
    return bool(to_try) and to_try.isdisjoint(record.forecasts)


def _zones_held_dark(district: District) -> Iterator[Concern]:
    """Yield what only a dispatcher's word can free, apart from what an operator has just said that they opened."""
    grid = district.grid
    dark = ongoing_interruptions(grid, district.state)
    for blocker in district.doubts().blockers:
        operated = district.state.value(DELIBERATE, blocker.target)
        is_deliberate = blocker.kind == "hold" and operated is not None and operated.position == "open"
        is_left_to_a_patrol = any(other.kind == "patrol" for other in district.blockers().at(blocker.zones[0]))
        if is_deliberate or (blocker.kind == "made_safe" and is_left_to_a_patrol):
            continue
        zones = _listed(grid.zones[zone].name for zone in blocker.zones)
        since = dark[blocker.zones[0]].start if blocker.zones[0] in dark else None
        message = f"The zones of buses {zones} stay dark, and wait for {blocker}. The energize command frees them."
        yield Concern("held_dark", blocker.target, since, message)


def _of_clearance(district: District, clearance: Held, now: datetime) -> Iterator[Concern]:
    state = district.state
    name = clearance.id
    crew = clearance.holder.crew
    requested_at = state[CLEARANCE][name].at
    if not clearance.was_granted:
        if now - requested_at > GRANT_WITHIN and (waits_for := what_a_grant_waits_for(district, clearance)):
            message = f"{crew} asked for clearance {name} at {requested_at:%H:%M} UTC. It waits for {waits_for}."
            yield Concern("clearance_waiting", name, requested_at, message)
        return

    done_at = _holder_done_at(district, clearance)
    if done_at and now - done_at > RELEASE_WITHIN:
        message = f"{crew} still holds clearance {name}, although its work was done at {done_at:%H:%M} UTC."
        yield Concern("clearance_kept", name, done_at, message)
    removed_at = tag_removed_at(state, name)
    if removed_at and now - removed_at > REPORTS_WITHIN:
        message = f"A tag of clearance {name} has been removed, although {crew} has not released it."
        yield Concern("procedure", name, "a tag was removed", message)


def _holder_done_at(district: District, clearance: Held) -> datetime | None:
    """Return when a clearance's work was finished, or else when its crew said that it had left or was free."""
    if not has_work_left(district, clearance) and (done_at := work_done_at(district, clearance)):
        return done_at
    status = district.state[CREW_STATUS].get(clearance.holder.crew)
    has_left = status is not None and status.value.status in ("fieldComplete", "available", "unavailable")
    return status.at if status and has_left and status.at > district.state[GRANTED][clearance.id].at else None


def _tags_left_on(district: District, now: datetime) -> Iterator[Concern]:
    for blocker in district.blockers():
        if blocker.kind == "tags" and now - district.state[CLEARANCE_RELEASED][blocker.target].at > RELEASE_WITHIN:
            message = f"Clearance {blocker.target} is released, and its section stays dark until its tags are removed."
            yield Concern("clearance_kept", blocker.target, "its tags", message)


def _hot_line_holds_kept(district: District, now: datetime) -> Iterator[Concern]:
    dark = ongoing_interruptions(district.grid, district.state)
    for blocker in district.blockers():
        if blocker.kind != "hot_line":
            continue
        since = min((dark[zone].start for zone in blocker.zones if zone in dark), default=now)
        if now - since > RELEASE_WITHIN:
            customers = sum(district.grid.zones[zone].customers for zone in blocker.zones if zone in dark)
            message = f"{customers} customers have been dark since {since:%H:%M} UTC, and wait for {blocker}."
            yield Concern("hot_line", blocker.target, since, message)


def _crews_not_clear(district: District, now: datetime) -> Iterator[Concern]:
    for crew, task, _ in crews_on_site(district.state):
        done_at = finished_at(district.state, task.kind, task.target)
        if done_at and now - done_at > REPORTS_WITHIN:
            message = (
                f"The task {task.kind} {task.target} is over, but {crew} has not reported clear of it. "
                "Gridmend does not energize its section until it does."
            )
            yield Concern("crew_not_clear", crew, (task.key, done_at), message)


def _estimates_passed(district: District, now: datetime) -> Iterator[Concern]:
    """Yield one concern for all the zones whose published time has passed. The earliest time names the occurrence."""
    passed = {
        zone.bus: zone.restored_at
        for zone in zone_estimates(district)
        if zone.restored_at and now - zone.restored_at > ESTIMATE_GRACE
    }
    if passed:
        earliest = min(passed.values())
        message = (
            f"The published time of restoration, {earliest:%H:%M} UTC or later, has passed at buses {_listed(passed)}."
        )
        yield Concern("estimate_passed", district.name, earliest, message)


def _listed(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - MAX_NAMED} more" if len(every) > MAX_NAMED else ""
    return ", ".join(every[:MAX_NAMED]) + more
