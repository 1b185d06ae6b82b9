"""When each zone was dark and why, from the reported movements of switches and sources."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from gridmend.events.grid_reports import MOVEMENT, SOURCE, SWITCH, Cause, Movement
from gridmend.events.sending_order import sort_key
from gridmend.events.slots import Entry
from gridmend.grid.zones import Action, Grid, Section, is_energizing
from gridmend.state.reducer import as_movement
from gridmend.state.store import StateStore

#: Shorter interruptions are momentary, as in IEEE 1366. They stay out of SAIDI and CAIDI, and leave no cold load.
SUSTAINED = timedelta(minutes=5)
#: An opening with no explanation counts as a trip.
TRIPS: tuple[Cause, ...] = ("trip with patrols", "trip", "unexplained")
#: If several devices moved at one instant, a zone's change is put down to the last of these causes.
_LEAST_TO_MOST_CAUTIOUS: tuple[Cause | None, ...] = (None, "lost supply", "order", *TRIPS, "first sync", "operator")


class Change(NamedTuple):
    """One device's change of position."""

    action: Action
    target: str
    cause: Cause | None


@dataclass(frozen=True)
class Interruption:
    """A time for which one zone was dark. It has no end while the zone is still dark."""

    zone: int
    start: datetime
    opened_by: Change
    end: datetime | None = None
    closed_by: Change | None = None

    def length(self, now: datetime) -> timedelta:
        """Return how long it lasted, or has lasted so far."""
        return max((self.end or now) - self.start, timedelta(0))

    def is_sustained(self, now: datetime) -> bool:
        """Return whether it has lasted too long to count as momentary."""
        return self.length(now) > SUSTAINED


#: An instant, and the changes that were made at it. A device that moved twice in an instant makes two moments.
Moment = tuple[datetime, tuple[Change, ...]]


def interruptions_by_zone(grid: Grid, state: StateStore) -> dict[int, list[Interruption]]:
    """Return the interruptions of each zone that has had any, in order of time.

    They follow from what was energized, so outages that overlap count once.
    """
    history = state.memoized((_SupplyHistory, grid), lambda: _SupplyHistory(grid))
    return state.memoized((Interruption, grid), lambda: history.play(list(_moments(grid, state))))


def ongoing_interruptions(grid: Grid, state: StateStore) -> dict[int, Interruption]:
    """Return the interruption of each zone that is dark now."""

    def find() -> dict[int, Interruption]:
        by_zone = interruptions_by_zone(grid, state)
        return {zone: found[-1] for zone, found in sorted(by_zone.items()) if found[-1].end is None}

    return state.memoized((ongoing_interruptions, grid), find)


def _moments(grid: Grid, state: StateStore) -> Iterator[Moment]:
    """Yield the real changes of position in order of time."""
    for at, together in groupby(_changes(grid, state), key=lambda timed: timed[0]):
        changes: dict[str, Change] = {}
        for _, change in together:
            if change.target in changes:
                yield at, tuple(changes.values())
                changes = {}
            changes[change.target] = change
        yield at, tuple(changes.values())


def _changes(grid: Grid, state: StateStore) -> list[tuple[datetime, Change]]:
    """Return each change with its time, leaving out reports that repeat a position.

    Such a report can still explain an opening that had no explanation, as when a trip is declared after it is seen.
    """
    changes: list[tuple[datetime, Change]] = []
    last_index: dict[tuple[str, str], int] = {}
    for at, movement in _reported_movements(state):
        change = Change(_action_of(movement), movement.id, movement.cause)
        index = last_index.get((movement.device, movement.id))
        if index is None:
            is_change = not grid.normal.shows(change.action, change.target)
        else:
            changed_at, last = changes[index]
            is_change = change.action != last.action
            if not is_change and last.cause == "unexplained" and change.cause in ("operator", *TRIPS):
                changes[index] = changed_at, change
        if is_change:
            last_index[movement.device, movement.id] = len(changes)
            changes.append((at, change))
    return changes


def _reported_movements(state: StateStore) -> list[tuple[datetime, Movement]]:
    """Return the history of movements in order of time, with each device's latest position as its last."""
    latest: dict[tuple[str, str], tuple[Entry[Any], Movement]] = {}
    stored: list[Entry[Any]] = [*state[SWITCH].values(), *state[SOURCE].values()]
    for entry in stored:
        if movement := as_movement(entry):
            latest[movement.device, movement.id] = entry, movement

    earlier = []
    for entry in state[MOVEMENT].values():
        device = entry.value.device, entry.value.id
        last = latest[device][0] if device in latest else None
        if last and last.origin == entry.origin:
            latest[device] = last, entry.value  # The history knows the cause best.
        else:
            at = min(entry.at, last.at) if last else entry.at
            earlier.append((at, False, sort_key(entry.sent), entry.origin, entry.value))

    last_ones = [(entry.at, True, sort_key(entry.sent), entry.origin, movement) for entry, movement in latest.values()]
    in_order = sorted(earlier + last_ones, key=lambda report: report[:4])
    return [(report[0], report[4]) for report in in_order]


def _action_of(movement: Movement) -> Action:
    if movement.device == "switch":
        return "close" if movement.on else "open"
    return "form" if movement.on else "follow"


class _SupplyHistory:
    """Finds interruptions by playing the changes of position through from the normal state."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._rewind()

    def _rewind(self) -> None:
        self.played: list[Moment] = []
        self.positions = self.grid.normal
        self.energized = set(self.grid.supply(self.grid.normal))
        self.by_zone: dict[int, list[Interruption]] = defaultdict(list)

    def play(self, moments: list[Moment]) -> dict[int, list[Interruption]]:
        """Return the interruptions. It carries on from the last call, unless a late report has changed the past."""
        if moments[: len(self.played)] != self.played:
            self._rewind()
        for at, changes in moments[len(self.played) :]:
            self.positions = self.positions.after_all((change.action, change.target) for change in changes)
            for section in self._sections_around(changes):
                self._note(section, changes, at)
        self.played = moments
        return {zone: list(found) for zone, found in self.by_zone.items()}

    def _sections_around(self, changes: tuple[Change, ...]) -> Iterator[Section]:
        """Yield the sections that are connected to the changed devices."""
        to_visit = {zone for change in changes for zone in self.grid.zones_at(change.action, change.target)}
        while to_visit:
            section = self.grid.section(to_visit.pop(), self.positions)
            to_visit -= section.zones
            yield section

    def _note(self, section: Section, changes: tuple[Change, ...], at: datetime) -> None:
        """Start or end an interruption for each zone of the section whose supply has changed."""
        is_energized = bool(section.forming_sources)
        changed = section.zones - self.energized if is_energized else section.zones & self.energized
        if not changed:
            return
        change = self._change_that_did_it(section, changes)
        for zone in changed:
            if not is_energized:
                self.energized.remove(zone)
                self.by_zone[zone].append(Interruption(zone, at, change))
                continue
            self.energized.add(zone)
            if zone in self.by_zone:
                self.by_zone[zone][-1] = replace(self.by_zone[zone][-1], end=at, closed_by=change)

    def _change_that_did_it(self, section: Section, changes: tuple[Change, ...]) -> Change:
        def rank(change: Change) -> tuple[bool, bool, int]:
            is_beside = not section.zones.isdisjoint(self.grid.zones_at(change.action, change.target))
            goes_the_right_way = is_energizing(change.action) == bool(section.forming_sources)
            return goes_the_right_way, is_beside, _LEAST_TO_MOST_CAUTIOUS.index(change.cause)

        return max(changes, key=rank)
