"""Every event type that Gridmend accepts, and reading one from a Kafka record."""

from typing import TypeGuard

from gridmend.events import clearance_reports, commands, crew_reports, damage_reports, grid_reports
from gridmend.events.base import EventData
from gridmend.messages.envelope import Event, Headers, decode
from gridmend.messages.payload import Payload, payload_types

#: By CloudEvents type. A class is registered by being defined in one of these modules.
INCOMING = payload_types(EventData, crew_reports, clearance_reports, damage_reports, grid_reports, commands)


def is_incoming(event: Event[Payload]) -> TypeGuard[Event[EventData]]:
    """Return whether an event is a report or a command, and not one of Gridmend's own messages."""
    return isinstance(event.data, EventData)


def decode_event(value: bytes, headers: Headers = ()) -> Event[EventData]:
    """Read an incoming event from a Kafka record, or raise `InputError` with what is wrong."""
    return decode(value, headers, types=INCOMING)
