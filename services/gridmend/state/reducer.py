"""Turning an event into entries of a district's state. Each event type's own `reduce` says which."""

from typing import Any

from gridmend.domain.work import TaskRef
from gridmend.events.base import EventData
from gridmend.events.commands import Command
from gridmend.events.crew_reports import HEARD_FROM, CrewStatus
from gridmend.events.damage_reports import PatrolCompleted, PatrolProgress
from gridmend.events.grid_reports import (
    MOVEMENT,
    SOURCE,
    SWITCH,
    Cause,
    Movement,
    OutageStarted,
    SourceStatus,
    SwitchPosition,
)
from gridmend.events.sending_order import sending_of
from gridmend.events.slots import Entry, Marker, entry_name
from gridmend.events.task_slots import PATROL_LOG, PatrolMark
from gridmend.grid.zones import Grid
from gridmend.messages.envelope import Event
from gridmend.messages.payload import Payload
from gridmend.state.patrol_log import is_first_of_its_patrol
from gridmend.state.store import StateStore


def reduce_event(
    grid: Grid, state: StateStore, event: Event[EventData], *, was_ordered: bool | None = None
) -> list[Entry[Any]]:
    """Return the entries that an event asks for. The store later keeps those that are newer than its own.

    `was_ordered` says whether Gridmend ordered what a device reports. By default, it did if the report names an order.
    """
    origin = origin_of(event)
    sent = sending_of(event)
    facts = list(event.data.reduce(grid))

    # A report that names a crew shows that the crew is in touch. A command about a crew does not.
    crew = getattr(event.data, "crew", None)
    if crew and not isinstance(event.data, Command):
        facts.append(HEARD_FROM.fact(crew, Marker()))
    mark = _patrol_mark(event.data)
    if mark and (not isinstance(event.data, PatrolProgress) or is_first_of_its_patrol(state, mark, event.time)):
        facts.append(PATROL_LOG.fact(origin, mark))

    entries = [fact.slot.entry(fact.name, fact.value, event.time, origin, sent) for fact in facts]
    return entries + _history_of(entries, state, event.data, was_ordered)


def origin_of(event: Event[Payload]) -> str:
    """Return what makes an event unique: its source and its id."""
    return entry_name(event.source, event.id)


def as_movement(entry: Entry[Any] | None) -> Movement | None:
    """Return the position that an entry gives a switch or source, or None if it is about something else."""
    if entry is None or entry.slot not in (SWITCH.name, SOURCE.name):
        return None
    report = entry.value
    cause = cause_of(report, was_ordered=None)
    if entry.slot == SWITCH.name:
        return Movement(device="switch", id=entry.name, on=report.position == "closed", cause=cause)
    return Movement(device="source", id=entry.name, on=report.status == "forming", cause=cause)


def cause_of(report: EventData, was_ordered: bool | None) -> Cause:
    """Return why a device is where a report says."""
    if isinstance(report, OutageStarted):
        return "trip" if report.patrols is None else "trip with patrols"
    if was_ordered or (was_ordered is None and getattr(report, "order", None)):
        return "order"
    if isinstance(report, SourceStatus) and report.status == "lost":
        return "lost supply"
    if isinstance(report, SwitchPosition) and report.deliberate:
        return "operator"
    return "first sync" if getattr(report, "initial", False) else "unexplained"


def _history_of(
    entries: list[Entry[Any]], state: StateStore, report: EventData, was_ordered: bool | None
) -> list[Entry[Any]]:
    """Return the entries that add a report to the history of movements.

    One that only repeats the latest position, as periodic ones do, is left out, unless it explains that position.
    """
    history: list[Entry[Any]] = []
    for entry in entries:
        movement = as_movement(entry)
        if movement is None:
            continue
        cause = cause_of(report, was_ordered)
        latest = state.current(entry)
        before = as_movement(latest)
        repeats_latest = before is not None and before.on == movement.on and entry.replaces(latest)
        if latest and before and before.on != movement.on:
            # It may have been left out as a repeat, which a late report can turn into a change.
            kept = MOVEMENT.entry(_name_of(before, latest), before, latest.at, latest.origin, latest.sent)
            history += [] if state.current(kept) else [kept]
        explains = isinstance(report, OutageStarted) or (cause == "operator" and movement != before)
        if explains or not repeats_latest:
            with_cause = movement.model_copy(update={"cause": cause})
            history.append(MOVEMENT.entry(_name_of(movement, entry), with_cause, entry.at, entry.origin, entry.sent))
    return history


def _name_of(movement: Movement, report: Entry[Any]) -> str:
    return entry_name(movement.device, movement.id, report.origin)


def _patrol_mark(report: EventData) -> PatrolMark | None:
    """Return what a report shows of a patrol, if anything."""
    match report:
        case CrewStatus(status="arrived", task=TaskRef(kind="patrol", target=area)):
            return PatrolMark(area=area, crew=report.crew)
        case PatrolProgress():
            return PatrolMark(area=report.area, crew=report.crew)
        case PatrolCompleted():
            return PatrolMark(area=report.area, crew=report.crew, is_end=True, took_min=report.took_min)
    return None
