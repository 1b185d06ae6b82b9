"""Slots: the tables of a district's state. Each holds the latest entry of each name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto
from json.encoder import encode_basestring_ascii
from typing import Any, Generic, NamedTuple, TypeVar

from gridmend.events.sending_order import Sent, was_sent_after
from gridmend.formats.models import Frozen

Value = TypeVar("Value", bound=Frozen)

#: The least time by which one entry can be later than another.
INSTANT = timedelta(microseconds=1)


class Retention(Enum):
    """When a slot's entries are forgotten. `decisions/tracker/retention.py` applies these rules.

    Nothing is forgotten until it is 30 days old.
    """

    #: Never. Use it where the network limits the number of names, as with one entry for each switch.
    FOREVER = auto()
    #: As soon as it is old enough. Do not use it for anything that holds a zone dark or a switch locked.
    BY_AGE = auto()
    #: With its fault or hazard, once that is finished. The name is an `entry_name` that ends in a task's kind and
    #: target. Entries about patrols and switches stay.
    WITH_WORK = auto()
    #: With its crew, once that is silent and has no orders. The name is the crew's.
    WITH_CREW = auto()
    #: With its clearance, once that is released. The name is the clearance's id.
    WITH_CLEARANCE = auto()
    #: With its hot-line hold, once that is released. The name is the hold's id.
    WITH_HOT_LINE = auto()
    #: With its road, once that is open. The name is the road's id.
    WITH_ROAD = auto()
    #: With its tag, once that is removed. The name is the tag's id, or the value has a `tag` field.
    WITH_TAG = auto()
    #: As soon as it is old enough, except for each device's last. Only the history of movements uses it.
    DEVICE_HISTORY = auto()


class Marker(Frozen):
    """The value of an entry whose name and time say everything."""


class Fact(NamedTuple):
    """What a reducer asks to store. It becomes an `Entry` when it is given its event's time and origin."""

    slot: "Slot[Any]"
    name: str
    value: Frozen


@dataclass(frozen=True)
class Entry(Generic[Value]):
    """One named value in a slot."""

    slot: str
    name: str
    value: Value
    #: When it happened, or was decided.
    at: datetime
    #: The source and id of the event that it came from. It is empty for a decision.
    origin: str = ""
    #: The district's revision when it was stored.
    revision: int = 0
    #: For a report: its place in its source's order of sending, if that is known.
    sent: Sent | None = None

    def follows(self, other: "Entry[Any]") -> bool:
        """Return whether this entry is known to be later than another: by its order of sending, or else its time."""
        is_sent_after = was_sent_after(self.sent, other.sent)
        return self.at > other.at if is_sent_after is None else is_sent_after

    def ties_with(self, other: "Entry[Any]") -> bool:
        """Return whether this entry and another come from two events of which neither is known to be the later."""
        return self.origin != other.origin and not self.follows(other) and not other.follows(self)

    @property
    def is_cautious(self) -> bool:
        """Whether its value is the one to assume in doubt, such as a closed switch."""
        return SLOTS[self.slot].is_cautious(self.value)

    def replaces(self, other: "Entry[Any] | None") -> bool:
        """Return whether this entry takes the place of another with the same slot and name.

        Of two reports the later wins, so the order of arrival makes no difference. If they tie, the cautious one
        wins. A decision replaces whatever was stored before it.
        """
        if other is None:
            return True
        if not self.origin:
            return self.revision >= other.revision
        if self.origin == other.origin:  # A repeat is further on in the log, but was sent no later.
            return self.at > other.at
        if self.ties_with(other):
            return (self.is_cautious, self.origin) > (other.is_cautious, other.origin)
        return self.follows(other)


#: Every slot, by name.
SLOTS: dict[str, "Slot[Any]"] = {}


@dataclass(frozen=True)
class Slot(Generic[Value]):
    """A table of a district's state. Defining one registers it."""

    #: It is stored in Redis and Kafka, so it must never change.
    name: str
    kind: type[Value]
    retention: Retention
    #: A change to a safety-relevant slot wakes the switching service, and makes every order that has not gone out
    #: yet be checked again. Turn it off only for a slot that changes often and can never make an order unsafe.
    safety_relevant: bool = field(default=True, kw_only=True)
    #: Says which values to assume if two reports tie. Give it where one of the values is the dangerous state.
    is_cautious: Callable[[Value], bool] = field(default=lambda _: False, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        if self.name in SLOTS:
            raise ValueError(f"there is already a slot called {self.name!r}")
        SLOTS[self.name] = self

    def fact(self, name: str, value: Value) -> Fact:
        """Return a fact for this slot, as a reducer yields it."""
        return Fact(self, name, value)

    def entry(self, name: str, value: Value, at: datetime, origin: str = "", sent: Sent | None = None) -> Entry[Value]:
        """Return an entry for this slot. Nothing is stored yet."""
        return Entry(self.name, name, value, at, origin, sent=sent)


def entry_name(*parts: str) -> str:
    """Join several strings into one name, whatever characters they hold.

    The name is a JSON array. It is built by hand because the general encoder is slow.
    """
    return f"[{','.join(map(encode_basestring_ascii, parts))}]"
