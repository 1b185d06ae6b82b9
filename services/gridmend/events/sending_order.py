"""The order in which one source sent its reports, which decides between those with the same timestamp."""

from datetime import datetime
from typing import NamedTuple

from gridmend.messages.envelope import Event
from gridmend.messages.payload import Payload


class Sent(NamedTuple):
    """A report's place among the others that its source gave the same time."""

    source: str
    #: As the source stated it. A correction for a wrong clock can differ a little from one report to the next.
    time: datetime
    sequence: str | None
    partition: str | None
    offset: int


def sending_of(event: Event[Payload]) -> Sent | None:
    """Return an event's place in its source's order of sending, or None if it shows none."""
    if event.sequence is None and event.log_place is None:
        return None
    partition, offset = event.log_place or (None, 0)
    return Sent(event.source, event.stated_time or event.time, event.sequence, partition, offset)


def was_sent_after(this: Sent | None, other: Sent | None) -> bool | None:
    """Return whether one report followed another with the same source and time, or None if that does not apply.

    The CloudEvents `sequence` decides, or else the order of the partition that both came on.
    """
    if this is None or other is None or (this.source, this.time) != (other.source, other.time):
        return None
    if this.sequence and other.sequence and this.sequence != other.sequence:
        return _sequence_key(this.sequence) > _sequence_key(other.sequence)
    if this.partition and this.partition == other.partition:
        return this.offset > other.offset
    return None


def sort_key(sent: Sent | None) -> tuple[str, tuple[int, str], int]:
    """Return a key that puts each source's reports of one instant in their order of sending."""
    if sent is None:
        return "", (0, ""), 0
    return sent.source, _sequence_key(sent.sequence or ""), sent.offset


def _sequence_key(sequence: str) -> tuple[int, str]:
    """Compare text as text, as CloudEvents asks, and whole numbers by value, since many senders do not pad them."""
    return (int(sequence) if sequence.isascii() and sequence.isdigit() else 0), sequence
