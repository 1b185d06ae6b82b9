"""A district's state: named entries in typed slots, each the latest of its kind."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Generic, TypeVar

from gridmend.grid.documents import Frozen

Value = TypeVar("Value", bound=Frozen)


@dataclass(frozen=True)
class Entry(Generic[Value]):
    slot: str
    name: str
    value: Value
    #: When it happened, or was decided.
    at: datetime
    #: The source and id of the event that it came from. Empty for a decision, which replaces the one before.
    origin: str = ""
    #: The district's revision when it was stored.
    revision: int = 0

    @property
    def stamp(self) -> tuple[datetime, str]:
        return self.at, self.origin

    def replaces(self, other: "Entry[Any] | None") -> bool:
        """Reports are ordered by event time, so that the order of arrival makes no difference."""
        if other is None:
            return True
        return self.stamp > other.stamp if self.origin else self.revision >= other.revision


#: Every slot, by name. Names are stored, so they never change.
SLOTS: dict[str, "Slot[Any]"] = {}


@dataclass(frozen=True)
class Slot(Generic[Value]):
    name: str
    kind: type[Value]
    #: Changes all the time, and cannot make a decision that is under way unsafe.
    routine: bool = False

    def __post_init__(self) -> None:
        SLOTS[self.name] = self

    def entry(self, name: str, value: Value, at: datetime, origin: str = "") -> Entry[Value]:
        return Entry(self.name, name, value, at, origin)


class Mark(Frozen):
    """An entry whose name and time say it all."""


class Ledger:
    def __init__(self, entries: Iterable[Entry[Any]] = ()) -> None:
        self._slots: dict[str, dict[str, Entry[Any]]] = defaultdict(dict)
        self._changed_at: dict[str, int] = defaultdict(int)
        self._replaced: list[tuple[Entry[Any], Entry[Any] | None]] | None = None
        self.revision = 0
        self.load(entries)

    def __getitem__(self, slot: Slot[Value]) -> Mapping[str, Entry[Value]]:
        return self._slots[slot.name]

    def value(self, slot: Slot[Value], name: str = "") -> Value | None:
        entry = self[slot].get(name)
        return entry.value if entry else None

    def values(self, slot: Slot[Value]) -> list[Value]:
        """In order of name."""
        return [entry.value for _, entry in sorted(self[slot].items())]

    def changed_at(self, *slots: Slot[Any]) -> int:
        """The revision of the last change to any of these slots."""
        return max(self._changed_at[slot.name] for slot in slots)

    def current(self, entry: Entry[Any]) -> Entry[Any] | None:
        return self._slots[entry.slot].get(entry.name)

    def load(self, entries: Iterable[Entry[Any]]) -> None:
        """Take in stored entries, in any order."""
        for entry in entries:
            if entry.replaces(old := self.current(entry)):
                if self._replaced is not None:
                    self._replaced.append((entry, old))
                self._slots[entry.slot][entry.name] = entry
            self._changed_at[entry.slot] = max(self._changed_at[entry.slot], entry.revision)
            self.revision = max(self.revision, entry.revision)

    def record(self, entries: Iterable[Entry[Any]]) -> list[Entry[Any]]:
        """Take in new entries as the next revision. Returns those that changed something."""
        revised = (replace(entry, revision=self.revision + 1) for entry in entries)
        news = [entry for entry in revised if entry.replaces(self.current(entry))]
        self.load(news)
        return news

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undo whatever is recorded inside, for a decision that counts only once it is stored."""
        revision, changed_at, self._replaced = self.revision, self._changed_at.copy(), []
        try:
            yield
        finally:
            for entry, old in reversed(self._replaced):
                if old is None:
                    del self._slots[entry.slot][entry.name]
                else:
                    self._slots[entry.slot][entry.name] = old
            self.revision, self._changed_at, self._replaced = revision, changed_at, None

    def entries(self) -> list[Entry[Any]]:
        return [entry for slot in self._slots.values() for entry in slot.values()]
