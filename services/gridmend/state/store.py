"""A district's state in memory: the latest entry of each name, in each slot."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from gridmend.events.slots import SLOTS, Entry, Slot, Value

Result = TypeVar("Result")
#: Gives the keys under which a value is indexed.
KeysOf = Callable[[Any], Iterable[Hashable]]
#: The names of the entries that have each key.
Index = dict[Hashable, set[str]]


class _Memo(NamedTuple):
    """A memoized result, with the edit count of each slot that was read to compute it."""

    result: Any
    edits: dict[str, int]


class StateStore:
    """A last-write-wins map of entries. Each write that changes something makes a new revision."""

    def __init__(self, entries: Iterable[Entry[Any]] = ()) -> None:
        self.revision = 0
        self._slots: dict[str, dict[str, Entry[Any]]] = defaultdict(dict)
        #: The revision of each slot's last change.
        self._changed_at: dict[str, int] = defaultdict(int)
        #: During a trial: each entry that was written or removed, and what it replaced.
        self._undo_log: list[tuple[Entry[Any], Entry[Any] | None]] | None = None
        #: Counts each slot's changes in this process. Unlike a revision, a count is never taken back.
        self._edits: dict[str, int] = defaultdict(int)
        self._memos: dict[Hashable, _Memo] = {}
        #: While a memoized result is being computed: the slots that have been read for it.
        self._slots_read: set[str] | None = None
        self._indexes: dict[str, dict[KeysOf, Index]] = defaultdict(dict)
        self.load(entries)

    def __getitem__(self, slot: Slot[Value]) -> Mapping[str, Entry[Value]]:
        """Return a slot's entries, by name."""
        return self._read(slot.name)

    def value(self, slot: Slot[Value], name: str = "") -> Value | None:
        """Return the value of one entry, or None if there is none."""
        entry = self._read(slot.name).get(name)
        return entry.value if entry else None

    def values(self, slot: Slot[Value]) -> list[Value]:
        """Return a slot's values, in order of name."""
        return [entry.value for _, entry in sorted(self[slot].items())]

    def current(self, entry: Entry[Any]) -> Entry[Any] | None:
        """Return the stored entry with the same slot and name as this one."""
        return self._read(entry.slot).get(entry.name)

    def entries(self) -> list[Entry[Any]]:
        """Return every entry of every slot."""
        return [entry for slot in self._slots.values() for entry in slot.values()]

    def changed_at(self, *slots: Slot[Any]) -> int:
        """Return the revision of the last change to any of these slots."""
        return max(self._changed_at[slot.name] for slot in slots)

    @property
    def safety_revision(self) -> int:
        """The revision of the last change to a safety-relevant slot."""
        revisions = (revision for slot, revision in self._changed_at.items() if SLOTS[slot].safety_relevant)
        return max(revisions, default=0)

    def memoized(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Return `compute()`, calling it again only after a change to a slot that it looked up.

        Anything else that the result depends on, such as the grid, belongs in the key.
        The caller must not change the result.
        """
        memo = self._memos.get(key)
        if memo is None or any(self._edits[slot] != count for slot, count in memo.edits.items()):
            memo = self._compute_memo(compute)
            self._memos[key] = memo
        if self._slots_read is not None:
            # The result that is being computed around this one depends on the same slots.
            self._slots_read.update(memo.edits)
        result: Result = memo.result
        return result

    def names_with(self, slot: Slot[Value], keys_of: Callable[[Value], Iterable[Hashable]], key: Hashable) -> Set[str]:
        """Return the names of the entries whose values have this key.

        The first call with a given `keys_of` builds an index, which is then kept up to date.
        """
        entries = self[slot]
        indexes = self._indexes[slot.name]
        if keys_of not in indexes:
            indexes[keys_of] = {}
            for entry in entries.values():
                _add_to_index(indexes[keys_of], keys_of, entry)
        return frozenset(indexes[keys_of].get(key, ()))

    def load(self, entries: Iterable[Entry[Any]]) -> None:
        """Take in stored entries, in any order."""
        for entry in entries:
            if _was_stored_later(entry, self.current(entry)):
                self._set(entry, entry)
            self._changed_at[entry.slot] = max(self._changed_at[entry.slot], entry.revision)
            self.revision = max(self.revision, entry.revision)

    def record(self, entries: Iterable[Entry[Any]]) -> list[Entry[Any]]:
        """Take in new entries as the next revision, and return those that changed something."""
        kept = []
        for entry in entries:
            revised = Entry(entry.slot, entry.name, entry.value, entry.at, entry.origin, self.revision + 1, entry.sent)
            if winner := _merged(revised, self.current(revised)):
                kept.append(winner)
        self.load(kept)
        return kept

    def remove(self, entries: Iterable[Entry[Any]]) -> None:
        """Remove entries. The revision does not change."""
        for entry in entries:
            self._set(entry, None)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Undo on leaving whatever is written inside, for a decision that counts only once Redis has stored it."""
        revision = self.revision
        changed_at = self._changed_at.copy()
        undo_log: list[tuple[Entry[Any], Entry[Any] | None]] = []
        self._undo_log = undo_log
        try:
            yield
        finally:
            self._undo_log = None
            for entry, replaced in reversed(undo_log):
                self._set(entry, replaced)
            self.revision = revision
            self._changed_at = changed_at

    def _read(self, slot: str) -> dict[str, Entry[Any]]:
        if self._slots_read is not None:
            self._slots_read.add(slot)
        return self._slots[slot]

    def _compute_memo(self, compute: Callable[[], Any]) -> _Memo:
        outer_reads = self._slots_read
        reads: set[str] = set()
        self._slots_read = reads
        try:
            result = compute()
        finally:
            self._slots_read = outer_reads
        return _Memo(result, {slot: self._edits[slot] for slot in reads})

    def _set(self, place: Entry[Any], new: Entry[Any] | None) -> None:
        """Put `new`, or nothing, at the slot and name of `place`."""
        slot = self._slots[place.slot]
        old = slot.get(place.name)
        if self._undo_log is not None:
            self._undo_log.append((place, old))
        if new is None:
            slot.pop(place.name, None)
        else:
            slot[place.name] = new
        self._edits[place.slot] += 1
        for keys_of, index in self._indexes[place.slot].items():
            if old:
                _remove_from_index(index, keys_of, old)
            if new:
                _add_to_index(index, keys_of, new)


def _merged(new: Entry[Any], current: Entry[Any] | None) -> Entry[Any] | None:
    """Return the entry to store in place of the current one, or None if that stands."""
    if current is None or not new.origin:
        return new
    if new.is_cautious and current.is_cautious and new.ties_with(current):
        # Two sources say the cautious thing. Neither may now take it back alone, by its own order of sending.
        winner = new if new.replaces(current) else current
        return replace(winner, revision=new.revision, sent=None) if new.sent or current.sent else None
    if not new.replaces(current):
        return None
    return new if new.at >= current.at else replace(new, at=current.at)


def _was_stored_later(entry: Entry[Any], current: Entry[Any] | None) -> bool:
    """Return whether a stored entry replaces another. Between two of one instant, `record` has already chosen."""
    if current is None or not entry.origin:
        return entry.replaces(current)
    return (entry.at, entry.revision) >= (current.at, current.revision)


def _add_to_index(index: Index, keys_of: KeysOf, entry: Entry[Any]) -> None:
    for key in keys_of(entry.value):
        index.setdefault(key, set()).add(entry.name)


def _remove_from_index(index: Index, keys_of: KeysOf, entry: Entry[Any]) -> None:
    for key in set(keys_of(entry.value)):
        index[key].discard(entry.name)
        if not index[key]:
            del index[key]
