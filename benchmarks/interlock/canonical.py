"""A fingerprint that two states share only if they differ in nothing but labels.

Three kinds of label are replaced by their rank among their own kind: revisions, the ids of events, and the part of
a time that is below a minute. The decision code only compares these, and minutes pass only by the move `wait`.
Everything else that is stored counts, including the whole history of movements and every stored plan.
"""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Hashable
from datetime import datetime, timedelta
from typing import Any

from pydantic import BaseModel

from benchmarks.interlock.world import START, World
from gridmend.events.slots import Entry
from gridmend.state.store import StateStore

_MINUTE = timedelta(minutes=1)
_REVISION_FIELDS = ("situation_revision", "seen")
#: How long planning took on this machine.
_MEASURED_FIELDS = ("planning_s",)


def fingerprint(world: World, state: StateStore) -> bytes:
    """Return the fingerprint of a world together with Gridmend's stored state."""
    form = _Form()
    truth = {name: value for name, value in vars(world).items() if name != "events_sent"}
    form.add(truth)
    form.add(world.now)
    for entry in sorted(state.entries(), key=lambda entry: (entry.slot, entry.name)):
        form.add_entry(entry)
    return hashlib.blake2b(repr(form.ranked()).encode(), digest_size=16).digest()


class _Form:
    """A state as a flat list of tokens."""

    def __init__(self) -> None:
        self.tokens: list[Any] = []
        #: By kind of label: the position and value of each token that is one.
        self.labels: dict[Hashable, list[tuple[int, Any]]] = defaultdict(list)

    def add_entry(self, entry: Entry[Any]) -> None:
        """Add one stored entry. Its place in the order of sending repeats the order of its event's id."""
        self.tokens += [entry.slot, entry.sent and entry.sent.partition]
        event_id = entry.origin.split('"')[-2] if entry.origin.startswith('["world"') else ""
        if event_id:
            self.tokens.append(entry.name.replace(event_id, ""))
            self._label("event", event_id)
        else:
            self.tokens += [entry.name, entry.origin]
        self._label("revision", entry.revision)
        self.add((entry.at, entry.sent and entry.sent.time, entry.value))

    def add(self, value: Any) -> None:
        """Add any value, with all that it holds."""
        if value is None or isinstance(value, str | int | float):
            self.tokens.append(value)
        elif isinstance(value, datetime):
            minute, rest = divmod(value - START, _MINUTE)
            self.tokens.append(minute)
            self._label("instant", rest)
        elif isinstance(value, tuple | list):
            self.tokens.append(len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, set | frozenset):
            self.add(sorted(value))
        elif isinstance(value, dict):
            self._add_fields(value)
        elif isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
            self._add_fields(vars(value))
        else:
            raise TypeError(f"{type(value).__name__} has no canonical form")

    def ranked(self) -> list[Any]:
        """Return the tokens, with each label replaced by its rank."""
        for labels in self.labels.values():
            ranks = {value: rank for rank, value in enumerate(sorted({value for _, value in labels}))}
            for position, value in labels:
                self.tokens[position] = ranks[value]
        return self.tokens

    def _add_fields(self, fields: dict[str, Any]) -> None:
        self.tokens.append(len(fields))
        for name, value in fields.items():
            self.tokens.append(name)
            if name in _REVISION_FIELDS:
                self._label("revision", value)
            elif name not in _MEASURED_FIELDS:
                self.add(value)

    def _label(self, kind: str, value: Any) -> None:
        self.labels[kind].append((len(self.tokens), value))
        self.tokens.append(None)
