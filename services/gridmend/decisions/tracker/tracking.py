"""The tracker's decision: check an event, store what it says, and set off whatever must follow."""

import json
from dataclasses import replace
from datetime import datetime
from typing import Any

from gridmend.decisions.concerns import raise_once
from gridmend.decisions.crew_orders import crews_ordered_to, refresh_orders
from gridmend.decisions.estimates import publish_estimates
from gridmend.decisions.optimizer.approval import approve, approve_cut_off
from gridmend.decisions.records import COMMAND_TAKEN, CREW_ORDER
from gridmend.decisions.switching.grants import grant_of
from gridmend.decisions.tracker.alerts import (
    needless_permission_alert,
    not_isolated_alert,
    patrol_again_alert,
    refused_order_alert,
    reused_id_alert,
    tie_alert,
    unexpected_position_alert,
)
from gridmend.decisions.tracker.clock_skew import MAX_CLOCK_SKEW, correct_timestamp, doubtful_time_alert
from gridmend.decisions.tracker.device_reports import (
    DeviceReport,
    has_moved,
    note_late_answer,
    note_unordered_movement,
    was_ordered,
    with_breaker_position,
)
from gridmend.decisions.tracker.procedure import lapse_in, refusal_of
from gridmend.decisions.tracker.retention import horizon_of
from gridmend.decisions.tracker.triggers import OUTAGE_PLAN_NOW, PLAN_NOW, needs_inspection, triggers_of
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.work import SKILL_FOR, TaskRef
from gridmend.errors import InputError
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import CLEARANCE, HOLDER, HolderReport
from gridmend.events.commands import (
    ClearanceReassigned,
    Command,
    CrewHeld,
    CutOffApproved,
    DrillClock,
    EstimateEntered,
    PlanApproved,
    PlanWanted,
    TaskPinned,
)
from gridmend.events.crew_reports import CREW_ROSTER, CREW_STATUS, HEARD_FROM, ON_SITE, CrewStatus, OnSite
from gridmend.events.grid_reports import MOVEMENT
from gridmend.events.slots import SLOTS, Entry, Marker
from gridmend.events.task_slots import FINISHED
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import Alert, AuditRecord
from gridmend.state.clearances import holder_of
from gridmend.state.district import District
from gridmend.state.reducer import origin_of, reduce_event

#: An event that changes only these slots has told nothing new about the storm.
_BOOKKEEPING_SLOTS = {HEARD_FROM.name, MOVEMENT.name}


class NotOnNetworkError(InputError):
    """The event names something that the district's network lacks, and its next one may have."""


def is_repeat(uow: UnitOfWork, event: Event[EventData]) -> bool:
    """Return whether an event with the same source and id has been taken in."""
    origin = origin_of(event)
    return origin in uow.seen or origin in uow.district.state[COMMAND_TAKEN]


def track(uow: UnitOfWork, event: Event[EventData]) -> None:
    """Take an event in. If it is invalid, raise `InputError` and change nothing."""
    district = uow.district
    event = validate(district, uow.now, event)
    data = event.data
    uow.mark_taken(origin_of(event))
    if isinstance(data, Command) and not _accept_command(uow, event, data):
        return

    # These compare the event with the state before it.
    event = with_breaker_position(district, event)
    data = event.data
    triggers = triggers_of(district, data)
    is_ordered = was_ordered(district, event)
    is_unordered_movement = isinstance(data, DeviceReport) and not is_ordered and has_moved(district, data)
    asked = reduce_event(district.grid, district.state, event, was_ordered=is_ordered)
    asked = _with_task_of_arrival(district, data, asked)
    tie = tie_alert(district, asked)
    alerts = [needless_permission_alert(district, data)]

    stored = uow.record(asked)
    changed_slots = {entry.slot for entry in stored} - _BOOKKEEPING_SLOTS

    if isinstance(data, DeviceReport):
        note_late_answer(uow, data)
        if is_unordered_movement and not has_moved(district, data):
            note_unordered_movement(uow, data)
            alerts.append(unexpected_position_alert(district, data))
            triggers = PLAN_NOW if data.initial else OUTAGE_PLAN_NOW
        elif data.initial and changed_slots and uow.timer.active_since is None:
            note_unordered_movement(uow, data)  # During an outage, it may be where Gridmend has put it.
    if changed_slots:
        patrol_again = patrol_again_alert(district, event)
        alerts += [refused_order_alert(data), reused_id_alert(district, event), not_isolated_alert(district, data)]
        alerts.append(patrol_again)
        if patrol_again or needs_inspection(district, data):
            triggers = OUTAGE_PLAN_NOW
    alerts.append(tie or doubtful_time_alert(district, event, asked))

    if triggers and (changed_slots or isinstance(data, PlanWanted)):
        uow.trigger(*triggers)
    for alert in alerts:
        if alert:
            uow.send(alert)
    if changed_slots:
        _follow_up(uow, data, stored)


def _follow_up(uow: UnitOfWork, data: EventData, stored: list[Entry[Any]]) -> None:
    """Send the messages that a stored event calls for, other than the alerts about the event itself."""
    district = uow.district
    if lapse := lapse_in(district, data):
        raise_once(uow, lapse)
    if isinstance(data, EstimateEntered):
        publish_estimates(uow)
    changes_hands = any(entry.slot == HOLDER.name for entry in stored)
    if changes_hands:
        for clearance in district.clearances():
            if clearance.id == getattr(data, "clearance", None) and clearance.was_granted and clearance.stage != "void":
                uow.send(grant_of(district, clearance))
    if any(SLOTS[entry.slot].safety_relevant for entry in stored if entry.slot not in _BOOKKEEPING_SLOTS):
        refresh_orders(uow, None if changes_hands else _crews_affected(district, data, stored))


def _with_task_of_arrival(district: District, data: EventData, asked: list[Entry[Any]]) -> list[Entry[Any]]:
    """Take a crew that arrives without naming its task to be where it said that it was going, or was sent first."""
    if not isinstance(data, CrewStatus) or data.status != "arrived" or data.task:
        return asked
    state = district.state
    before = state.value(CREW_STATUS, data.crew)
    on_site = state.value(ON_SITE, data.crew)
    order = state.value(CREW_ORDER, data.crew)
    if on_site and on_site.task:
        task = on_site.task
    elif before and before.status == "enroute" and before.task:
        task = before.task
    elif order and order.tasks:
        task = TaskRef(kind=order.tasks[0].kind, target=order.tasks[0].target)
    else:
        return asked
    return [replace(entry, value=OnSite(task=task)) if entry.slot == ON_SITE.name else entry for entry in asked]


def validate(district: District, now: datetime, event: Event[EventData]) -> Event[EventData]:
    """Return the event with its time corrected, or raise `InputError` if it cannot be taken in. It changes nothing."""
    event = correct_timestamp(district, event)
    is_drill = district.rules.drill
    if isinstance(event.data, DrillClock) and not is_drill:
        raise InputError(f"district {event.district!r} is not a drill, so it keeps real time")
    if not is_drill and event.time > now + MAX_CLOCK_SKEW:
        raise InputError(f"time: {event.time.isoformat()} is in the future")

    horizon = horizon_of(district)
    if horizon and event.time < horizon:
        forgotten = f"what ended before {horizon:%Y-%m-%d} is forgotten"
        raise InputError(f"time: {event.time.isoformat()} is too old: {forgotten}")

    if refusal := refusal_of(district, event.data):
        raise InputError(refusal)
    try:
        event.data.check(district.grid.network)
    except ValueError as error:
        raise NotOnNetworkError(str(error)) from None
    return event


def _accept_command(uow: UnitOfWork, event: Event[EventData], command: Command) -> bool:
    """Put a command on the audit topic, carrying it out here if it is an approval. Return False if it is refused."""
    origin = origin_of(event)
    uow.record([COMMAND_TAKEN.entry(origin, Marker(), event.time, origin)])

    refusal = None
    if isinstance(command, PlanApproved):
        refusal = approve(uow, command.version)
    elif isinstance(command, CutOffApproved):
        refusal = approve_cut_off(uow)
    elif isinstance(command, ClearanceReassigned):
        refusal = _refusal_of_transfer(uow.district, command)
    elif isinstance(command, TaskPinned):
        refusal = _refusal_of_pin(uow.district, command)
    data = command.model_dump(mode="json")
    uow.send(AuditRecord(by=command.by, given_at=event.time, command=command.TYPE, data=data, refused=refusal))
    if refusal is not None:
        return False

    crew = command.crew if isinstance(command, TaskPinned | CrewHeld) else None
    if crew and crew not in uow.district.state[HEARD_FROM]:
        message = f"Nothing has been heard from a crew {crew!r}. {command.by}'s command takes effect when it reports."
        uow.send(Alert(kind="unknown_crew", about=crew, message=message))
    return True


def _refusal_of_transfer(district: District, transfer: ClearanceReassigned) -> str | None:
    """Say why a dispatcher cannot give a clearance to someone, if that is so."""
    if all(clearance.id != transfer.clearance for clearance in district.clearances()):
        return f"nobody holds a clearance {transfer.clearance!r}"
    if transfer.to_crew not in district.state[HEARD_FROM]:
        return f"nothing has been heard from a crew {transfer.to_crew!r}"
    return None


def _refusal_of_pin(district: District, pin: TaskPinned) -> str | None:
    """Say why a task cannot be pinned to a crew, if it cannot."""
    roster = district.state.value(CREW_ROSTER, pin.crew) if pin.crew else None
    skill = SKILL_FOR[pin.task.kind]
    if roster and roster.skills is not None and skill not in roster.skills:
        return f"{pin.crew} lacks the skill {skill!r}"
    return None


def _crews_affected(district: District, data: EventData, stored: list[Entry[Any]]) -> set[str] | None:
    """Return the crews whose orders an event can change, or None for all of them.

    Checking only these keeps the cost of a report from growing with the number of crews.
    """
    if isinstance(data, Command):
        return None
    reporter = getattr(data, "crew", None)
    crews = {reporter} if reporter else set()
    if isinstance(data, HolderReport) and (request := district.state.value(CLEARANCE, data.clearance)):
        crews.add(holder_of(district.state, request).crew)
    for entry in stored:
        if entry.slot == FINISHED.name:
            _kind, target = json.loads(entry.name)
            crews |= crews_ordered_to(district, target)
    return crews
