"""When each zone was dark and why, from the reported movements of switches and sources."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from gridmend.events.grid_reports import SOURCE, SWITCH, Cause, Movement
from gridmend.events.sending_order import sort_key
from gridmend.events.slots import Entry
from gridmend.grid.zones import Action, Grid, Section, is_energizing
from gridmend.state.devices import devices_ever_off_normal, movements_of
from gridmend.state.reducer import as_movement
from gridmend.state.store import StateStore

#: Shorter interruptions are momentary, as in IEEE 1366. They stay out of SAIDI and CAIDI, and leave no cold load.
SUSTAINED = timedelta(minutes=5)
#: An opening with no explanation counts as a trip.
TRIPS: tuple[Cause, ...] = ("trip with patrols", "trip", "unexplained")
#: If several devices moved at one instant, a zone's change is put down to the last of these causes.
_LEAST_TO_MOST_CAUTIOUS: tuple[Cause | None, ...] = (None, "lost supply", "order", *TRIPS, "first sync", "operator")
_OPPOSITE: dict[Action, Action] = {"open": "close", "close": "open", "form": "follow", "follow": "form"}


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
                yield at, _by_device(changes)
                changes = {}
            changes[change.target] = change
        yield at, _by_device(changes)


def _by_device(changes: dict[str, Change]) -> tuple[Change, ...]:
    """Return the changes of one instant in order of device, so that later reports never reorder them."""
    return tuple(changes[device] for device in sorted(changes))


def _changes(grid: Grid, state: StateStore) -> list[tuple[datetime, Change]]:
    """Return each change with its time, leaving out reports that repeat a position.

    Such a report can still explain an opening that had no explanation, as when a trip is declared after it is seen.
    """
    changes: list[tuple[datetime, Change]] = []
    last_index: dict[tuple[str, str], int] = {}
    for at, movement in _reported_movements(grid, state):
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


def _reported_movements(grid: Grid, state: StateStore) -> list[tuple[datetime, Movement]]:
    """Return the history of movements in order of time, with each device's latest position as its last.

    A device that has only ever been reported in its normal state has changed nothing, and is left out.
    """
    devices = sorted(devices_ever_off_normal(grid, state))
    latest: dict[tuple[str, str], tuple[Entry[Any], Movement]] = {}
    stored: list[Entry[Any]] = [state[SWITCH][name] for name in devices if name in state[SWITCH]]
    stored += [state[SOURCE][name] for name in devices if name in state[SOURCE]]
    for entry in stored:
        if movement := as_movement(entry):
            latest[movement.device, movement.id] = entry, movement

    earlier = []
    for entry in (entry for name in devices for entry in movements_of(state, name)):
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
        self.played: list[Moment] = []
        #: For each moment that has been played: the zones whose supply it changed.
        self.zones_changed: list[list[int]] = []
        self.positions = grid.normal
        self.dark = set(grid.normally_dark)
        self.by_zone: dict[int, list[Interruption]] = {}

    def play(self, moments: list[Moment]) -> dict[int, list[Interruption]]:
        """Return the interruptions. It carries on from the last call, or from where a late report changes the past."""
        pairs = enumerate(zip(self.played, moments, strict=False))
        unchanged = next((index for index, (old, new) in pairs if old != new), min(len(self.played), len(moments)))
        while len(self.played) > unchanged:
            self._undo_last_moment()
        for moment in moments[unchanged:]:
            self._play_moment(moment)
        return {zone: list(found) for zone, found in self.by_zone.items()}

    def _play_moment(self, moment: Moment) -> None:
        """Move the devices, and start or end an interruption for each zone whose supply that changes."""
        at, changes = moment
        self.positions = self.positions.after_all((change.action, change.target) for change in changes)
        causes = _Causes(self.grid, changes)
        zones_changed = []
        for section in self._sections_around(changes):
            is_energized = bool(section.forming_sources)
            changed = sorted(zone for zone in section.zones if (zone in self.dark) == is_energized)
            if changed:
                self._note(changed, causes.change_that_did_it(section), at)
                zones_changed += changed
        self.played.append(moment)
        self.zones_changed.append(zones_changed)

    def _note(self, zones: list[int], change: Change, at: datetime) -> None:
        """End the interruption of each of these zones that was dark, and start one for each that was not."""
        for zone in zones:
            if zone not in self.dark:
                self.dark.add(zone)
                self.by_zone.setdefault(zone, []).append(Interruption(zone, at, change))
                continue
            self.dark.remove(zone)
            if zone in self.by_zone:
                self.by_zone[zone][-1] = replace(self.by_zone[zone][-1], end=at, closed_by=change)

    def _undo_last_moment(self) -> None:
        """Put everything back as it was before the last moment. Each of its changes really moved its device."""
        _, changes = self.played.pop()
        self.positions = self.positions.after_all((_OPPOSITE[change.action], change.target) for change in changes)
        for zone in self.zones_changed.pop():
            if zone in self.dark:
                self.dark.remove(zone)
                self.by_zone[zone].pop()
                if not self.by_zone[zone]:
                    del self.by_zone[zone]
                continue
            self.dark.add(zone)
            if zone in self.by_zone:
                self.by_zone[zone][-1] = replace(self.by_zone[zone][-1], end=None, closed_by=None)

    def _sections_around(self, changes: tuple[Change, ...]) -> Iterator[Section]:
        """Yield the sections that are connected to the changed devices."""
        visited: set[int] = set()
        for change in changes:
            for zone in self.grid.zones_at(change.action, change.target):
                if zone not in visited:
                    section = self.grid.section(zone, self.positions)
                    visited.update(section.zones)
                    yield section


class _Causes:
    """Says which of one moment's changes a section's new supply, or its loss, is put down to."""

    def __init__(self, grid: Grid, changes: tuple[Change, ...]) -> None:
        self.changes = changes
        #: By zone: the indexes of the changes next to it.
        self.beside: dict[int, list[int]] = defaultdict(list)
        #: The index of the most cautious change that energizes, under True, and of the one that does not.
        self.most_cautious: dict[bool, int] = {}
        for index, change in enumerate(changes):
            for zone in grid.zones_at(change.action, change.target):
                self.beside[zone].append(index)
            direction = is_energizing(change.action)
            self.most_cautious[direction] = max(self.most_cautious.get(direction, index), index, key=self._caution)

    def change_that_did_it(self, section: Section) -> Change:
        """Return a change that goes the right way, then one next to the section, and then the most cautious."""
        beside = {index for zone in section.zones for index in self.beside.get(zone, ())}

        def rank(index: int) -> tuple[bool, bool, int]:
            goes_the_right_way = is_energizing(self.changes[index].action) == bool(section.forming_sources)
            return goes_the_right_way, index in beside, self._caution(index)

        candidates = sorted(beside.union(self.most_cautious.values()))
        return self.changes[max(candidates, key=rank)]

    def _caution(self, index: int) -> int:
        return _LEAST_TO_MOST_CAUTIOUS.index(self.changes[index].cause)
