"""A district as it was. Its stored state keeps only the latest of each fact, so the reports are replayed."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from gridmend.decisions.optimizer.situation_builder import situation_of
from gridmend.decisions.records import CREW_ORDER
from gridmend.domain.situation import Situation
from gridmend.events.base import EventData
from gridmend.events.crew_reports import ON_SITE
from gridmend.events.grid_reports import MOVEMENT
from gridmend.events.registry import is_incoming
from gridmend.events.slots import Entry
from gridmend.events.task_slots import FINISHED, MADE_SAFE, PATROL_LOG
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import CrewOrder
from gridmend.messages.payload import Payload
from gridmend.records.trail import Line
from gridmend.state.district import District
from gridmend.state.reducer import origin_of, reduce_event
from gridmend.state.store import StateStore

_UNKNOWN_TO_OLDER_RULES = {MADE_SAFE.name, ON_SITE.name, PATROL_LOG.name}


class _Reading(NamedTuple):
    """How the tracker read the reports when they came, where the reports alone do not show it."""

    #: The origins of the movements that were ordered. Such a report need not name its order.
    ordered: set[str]
    #: When work was last finished under a version that kept no order of sending, and had fewer safety rules.
    older_rules_until: datetime | None

    @classmethod
    def of(cls, present: District) -> Self:
        """Work it out from the stored state."""
        state = present.state
        ordered = {entry.origin for entry in state[MOVEMENT].values() if entry.value.cause in ("order", None)}
        return cls(ordered, max((entry.at for entry in state[FINISHED].values() if entry.sent is None), default=None))


def situation_at(
    present: District, lines: Sequence[Line], moment: datetime, received_by: datetime | None = None
) -> tuple[Situation, int]:
    """Return the situation at a past moment, with switches as they were reported, whatever had been ordered.

    `lines` is the whole trail. The second result counts the reports left out because they were made on another network.
    """
    retained = {origin_of(line.event) for line in lines}
    stored = [entry for entry in present.state.entries() if entry.origin and entry.at <= moment]
    expired = [entry for entry in stored if entry.origin not in retained]

    # A report that is stored whole can be older than anything that Kafka holds, or have been moved to a new network.
    as_stored = {entry.origin: _report_in(present, entry) for entry in stored if isinstance(entry.value, EventData)}
    events: list[Event[Payload]] = [
        _report_in(present, entry) for entry in expired if isinstance(entry.value, EventData)
    ]
    events += [
        line.event
        for line in lines
        if not line.refused and line.event.time <= moment and line.received_at <= (received_by or line.received_at)
    ]

    past = replace(present, state=StateStore(entry for entry in expired if not isinstance(entry.value, EventData)))
    reading = _Reading.of(present)
    left_out = 0
    for event in sorted(events, key=lambda event: event.time):
        if isinstance(event.data, CrewOrder):
            _take_order(past, event.data, event.time)
        elif is_incoming(event):
            moved = as_stored.get(origin_of(event), event)
            fits = _take_report(past, event, reading) or _take_report(past, moved, reading)
            if not fits:
                left_out += 1
    return situation_of(past, moment), left_out


def _report_in(district: District, entry: Entry[Any]) -> Event[EventData]:
    source, event_id = json.loads(entry.origin)
    return Event(district.name, source, event_id, entry.at, entry.value)


def _take_order(district: District, order: CrewOrder, at: datetime) -> None:
    before = district.state.value(CREW_ORDER, order.crew)
    if not before or (before.version, before.revision) < (order.version, order.revision):
        district.state.record([CREW_ORDER.entry(order.crew, order, at)])


def _take_report(district: District, event: Event[EventData], reading: _Reading) -> bool:
    """Apply a report, and return whether it fits the district's network."""
    try:
        event.data.check(district.grid.network)
    except ValueError:
        return False
    was_ordered = True if origin_of(event) in reading.ordered else None
    entries = reduce_event(district.grid, district.state, event, was_ordered=was_ordered)
    if reading.older_rules_until and event.time <= reading.older_rules_until:
        entries = [entry for entry in entries if entry.slot not in _UNKNOWN_TO_OLDER_RULES]
    district.state.record(entries)
    return True
