"""Forgetting what ended long ago, so that a district's state does not grow from storm to storm.

The horizon is the time before which things are forgotten. What is forgotten cannot come back: everything that is
removed was last heard of before the horizon, and events from before it are rejected.

Each slot names its rule, as a `Retention`.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple, assert_never

from gridmend.decisions.records import CREW_ORDER, HORIZON
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.work import TaskKind
from gridmend.events.clearance_reports import CLEARANCE_RELEASED, HOT_LINE_RELEASED
from gridmend.events.crew_reports import CREW_ROSTER
from gridmend.events.damage_reports import FAULT, FINDING, HAZARD
from gridmend.events.grid_reports import TAG_REMOVED
from gridmend.events.sending_order import sort_key
from gridmend.events.slots import SLOTS, Entry, Marker, Retention
from gridmend.state.clearances import tags_in_place
from gridmend.state.district import District

#: As long as Kafka keeps events, so that none that it can still deliver is too old.
KEPT_FOR = timedelta(days=30)

#: The task that ends a fault or a hazard, by the kind of task or finding that mentions it.
_ENDED_BY: dict[str, TaskKind] = {
    "fault": "repair",
    "repair": "repair",
    "trim": "repair",
    "hazard": "make_safe",
    "make_safe": "make_safe",
}

Entries = list[Entry[Any]]


class RetentionGroup(NamedTuple):
    """Entries that are kept or forgotten together, such as a clearance and its release."""

    entries: Entries
    has_ended: bool


def horizon_of(district: District) -> datetime | None:
    """Return the time before which things have been forgotten, or None if nothing has been."""
    entry = district.state[HORIZON].get("")
    return entry.at if entry else None


def forget_what_has_ended(uow: UnitOfWork) -> None:
    """Remove every group of entries that has ended and is wholly older than the horizon.

    The horizon moves a whole day at a time, since a removal makes every service read the district afresh.
    """
    district = uow.district
    horizon = (uow.now - KEPT_FOR).replace(hour=0, minute=0, second=0, microsecond=0)
    expired: Entries = []
    for retention in Retention:
        for group in _groups(district, retention, horizon):
            if group.has_ended and all(entry.at < horizon for entry in group.entries):
                expired += group.entries
    if expired:
        uow.remove(expired)
        previous_horizon = horizon_of(district) or horizon
        uow.record([HORIZON.entry("", Marker(), max(horizon, previous_horizon))])


def _groups(district: District, retention: Retention, horizon: datetime) -> Iterator[RetentionGroup]:
    """Group the entries of every slot that has this rule."""
    if retention is Retention.FOREVER:
        return
    slots = [slot for slot in SLOTS.values() if slot.retention is retention]
    entries = [entry for slot in slots for entry in district.state[slot].values()]
    match retention:
        case Retention.BY_AGE:
            yield from (RetentionGroup([entry], has_ended=True) for entry in entries)
        case Retention.WITH_WORK:
            yield from _by_fault_or_hazard(district, entries)
        case Retention.WITH_CREW:
            yield from _by_crew(district, entries)
        case Retention.WITH_CLEARANCE:
            ended = district.state[CLEARANCE_RELEASED].keys() - {tag.clearance for tag in tags_in_place(district.state)}
            for clearance, group in _by_name(entries).items():
                yield RetentionGroup(group, has_ended=clearance in ended)
        case Retention.WITH_HOT_LINE:
            for hold, group in _by_name(entries).items():
                yield RetentionGroup(group, has_ended=hold in district.state[HOT_LINE_RELEASED])
        case Retention.WITH_ROAD:
            for road, group in _by_name(entries).items():
                yield RetentionGroup(group, has_ended=not district.is_road_blocked(road))
        case Retention.WITH_TAG:
            yield from _by_tag(district, entries)
        case Retention.DEVICE_HISTORY:
            yield from _by_device(entries, horizon)
        case _:
            assert_never(retention)


def _by_name(entries: Entries) -> dict[str, Entries]:
    groups: dict[str, Entries] = defaultdict(list)
    for entry in entries:
        groups[entry.name].append(entry)
    return groups


def _by_fault_or_hazard(district: District, entries: Entries) -> Iterator[RetentionGroup]:
    """Group each fault and hazard with every entry that mentions it.

    Entries about patrol areas and switches stay. The network limits their number.
    """
    groups: dict[tuple[TaskKind, str], Entries] = defaultdict(list)
    for entry in entries:
        if entry.slot == FAULT.name:
            groups["repair", entry.name].append(entry)
        elif entry.slot == HAZARD.name:
            groups["make_safe", entry.name].append(entry)
        else:
            *_, kind, target = json.loads(entry.name)
            if kind in _ENDED_BY:
                groups[_ENDED_BY[kind], target].append(entry)

    awaiting_inspection = {blocker.target for blocker in district.doubts().blockers if blocker.kind == "made_safe"}
    for (task_kind, target), group in groups.items():
        # Progress on damage that was never reported holds nothing up.
        was_reported = any(entry.slot in (FAULT.name, HAZARD.name, FINDING.name) for entry in group)
        is_over = district.is_finished(task_kind, target) and target not in awaiting_inspection
        yield RetentionGroup(group, has_ended=not was_reported or is_over)


def _by_crew(district: District, entries: Entries) -> Iterator[RetentionGroup]:
    """Group each crew's entries, which end when it has no tasks. A forgotten crew joins again with its next position.

    A roster that limits the crew's skills is kept, or the crew would come back with every skill.
    """
    for crew, group in _by_name(entries).items():
        roster = district.state.value(CREW_ROSTER, crew)
        if roster and roster.skills is not None:
            group = [entry for entry in group if entry.slot != CREW_ROSTER.name]
        order = district.state.value(CREW_ORDER, crew)
        has_tasks = order is not None and bool(order.tasks)
        yield RetentionGroup(group, has_ended=not has_tasks)


def _by_tag(district: District, entries: Entries) -> Iterator[RetentionGroup]:
    """Group a tag's placements on every switch with its removal."""
    groups: dict[str, Entries] = defaultdict(list)
    for entry in entries:
        tag = getattr(entry.value, "tag", entry.name)
        groups[tag].append(entry)
    for tag, group in groups.items():
        yield RetentionGroup(group, has_ended=tag in district.state[TAG_REMOVED])


def _by_device(entries: Entries, horizon: datetime) -> Iterator[RetentionGroup]:
    """Group each device's movements before the horizon, except its last, from which the later ones start."""
    old_movements: dict[tuple[str, str], Entries] = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: (entry.at, sort_key(entry.sent), entry.origin)):
        if entry.at < horizon:
            old_movements[entry.value.device, entry.value.id].append(entry)
    for movements in old_movements.values():
        yield RetentionGroup(movements[:-1], has_ended=True)
