"""Closes that trip back or do not hold. Each is evidence of a fault that no patrol has seen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from pydantic import AwareDatetime

from gridmend.events.commands import NO_FAULT, PERMIT, EnergizingPermitted
from gridmend.events.grid_reports import SWITCH_CONDITION
from gridmend.events.slots import Retention, Slot
from gridmend.formats.models import Frozen, Name
from gridmend.grid.zones import Grid
from gridmend.state.history import TRIPS, Change, Interruption, interruptions_by_zone
from gridmend.state.store import StateStore
from gridmend.state.work_status import finished_at, work_in

#: A close has held once what it energized has stayed so for this long.
HOLDS_AFTER = timedelta(minutes=5)
MAX_TRIES = 2

Stage = Literal[
    "retry",  # It may be tried once more, by remote control.
    "ask",  # It waits for a dispatcher.
    "sectionalize",  # The half that is nearer the supply may be tried.
    "found",  # No test is left that could narrow it down.
]


class FailedClose(Frozen):
    """A close that was answered as not made. It may have tripped faster than a report can show."""

    device: Name
    #: A bus of each zone that it would have energized.
    buses: tuple[Name, ...]
    released_at: AwareDatetime


#: By switching order. The switching service writes it.
FAILED_CLOSE = Slot("failed-close", FailedClose, Retention.BY_AGE)


class Try(NamedTuple):
    """One close that did not hold."""

    at: datetime
    device: str
    zones: frozenset[int]


@dataclass(frozen=True)
class Suspect:
    """Dark zones that are thought to hide a fault. Nobody is sent to close onto them by hand."""

    #: Those nearest the device come first.
    zones: tuple[int, ...]
    tries: tuple[Try, ...]
    stage: Stage = "retry"
    #: Those of the zones that may not be energized at all.
    held: tuple[int, ...] = ()

    @property
    def device(self) -> str:
        """The switch or source whose close failed last."""
        return self.tries[-1].device

    @property
    def waits_for(self) -> str:
        """What the zones wait for, in words."""
        return f"the search for the fault that {self.device} closed onto"


def failed_closes(grid: Grid, state: StateStore) -> Iterator[Try]:
    """Yield the closes that were answered as not made, unless the switch has since been reported to be at fault."""
    for entry in state[FAILED_CLOSE].values():
        close = entry.value
        condition = state[SWITCH_CONDITION].get(close.device)
        is_bad_switch = condition and condition.value.condition != "ok" and condition.at >= close.released_at
        zones = frozenset(grid.zone_of[bus] for bus in close.buses if bus in grid.zone_of)
        is_on_network = close.device in grid.link_index or close.device in grid.source_index
        if zones and is_on_network and not is_bad_switch:
            yield Try(entry.at, close.device, zones)


def suspects(grid: Grid, state: StateStore) -> list[Suspect]:
    """Return the dark zones that failed closes point to, each group with how far the search for its fault has got."""
    history = interruptions_by_zone(grid, state)
    evidence = _Evidence(grid, state, history)
    found: list[Suspect] = []
    for attempt in sorted([*_trip_backs(history), *failed_closes(grid, state)], key=lambda each: each[:2]):
        found = [suspect for suspect in found if evidence.still_suspect(suspect, attempt.at)]
        earlier = next((each for each in found if attempt.zones & evidence.still_suspect(each, attempt.at)), None)
        if earlier is None:
            found.append(Suspect(_nearest_first(grid, attempt.device, attempt.zones), (attempt,)))
            continue
        # One fault explains both, so it lies in what both energized.
        common = attempt.zones & evidence.still_suspect(earlier, attempt.at)
        zones = tuple(zone for zone in _nearest_first(grid, attempt.device, attempt.zones) if zone in common)
        found[found.index(earlier)] = Suspect(zones, (*earlier.tries, attempt))
    return [evidence.staged(suspect) for suspect in found if evidence.still_suspect(suspect, None)]


def _trip_backs(history: dict[int, list[Interruption]]) -> Iterator[Try]:
    """Yield each trip that came soon after an ordered close. It is put down to the last close before it."""
    before_trip: dict[tuple[datetime, Change], list[Interruption]] = defaultdict(list)
    for interruptions in history.values():
        for earlier, later in pairwise(interruptions):
            if later.opened_by.cause in TRIPS and earlier.end and later.start - earlier.end < HOLDS_AFTER:
                before_trip[later.start, later.opened_by].append(earlier)
    for (at, _), ended in before_trip.items():
        last = max(ended, key=lambda interruption: interruption.end or at)
        if last.closed_by and last.closed_by.cause == "order":
            zones = frozenset(each.zone for each in ended if (each.end, each.closed_by) == (last.end, last.closed_by))
            yield Try(at, last.closed_by.target, zones)


def _nearest_first(grid: Grid, device: str, zones: frozenset[int]) -> tuple[int, ...]:
    """Return the zones in the order in which supply from the device reaches them."""
    at_device = grid.link(device).zones if device in grid.link_index else (grid.source_zone(device),)
    queue = [zone for zone in at_device if zone in zones]
    for zone in queue:  # The list grows as it is read.
        neighbours = (grid.links[index].across(zone) for index in grid.zones[zone].links)
        queue += [other for other in dict.fromkeys(neighbours) if other in zones and other not in queue]
    return *queue, *sorted(zones.difference(queue))


@dataclass(frozen=True)
class _Evidence:
    """What has happened since a failed close, and so what is still to be made of it."""

    grid: Grid
    state: StateStore
    history: dict[int, list[Interruption]]

    def still_suspect(self, suspect: Suspect, until: datetime | None) -> frozenset[int]:
        """Return the zones that nothing had cleared by some time, or with None, by now."""
        since = suspect.tries[-1].at
        zones = frozenset(zone for zone in suspect.zones if not self._has_held(zone, since, until))
        return frozenset() if zones and self._is_explained(zones, since, until) else zones

    def staged(self, suspect: Suspect) -> Suspect:
        """Return the suspect with the zones that are still in doubt, its stage, and what may not be energized."""
        dark = self.still_suspect(suspect, None)
        stage, held = self._stage(suspect, dark)
        zones = tuple(zone for zone in suspect.zones if zone in dark)
        return replace(suspect, zones=zones, stage=stage, held=tuple(zone for zone in held if zone in dark))

    def _stage(self, suspect: Suspect, dark: frozenset[int]) -> tuple[Stage, Sequence[int]]:
        """Halve the zones for as long as the near half can be tried. Going beyond a half that held needs a person."""
        if len(suspect.tries) < MAX_TRIES:
            return "retry", ()
        permitted_at = max(self._said_at(PERMIT, suspect.tries[MAX_TRIES - 1].zones), default=None)
        if permitted_at is None or permitted_at < suspect.tries[MAX_TRIES - 1].at:
            return "ask", suspect.zones

        zones = suspect.zones
        narrowed_at = suspect.tries[-1].at
        while len(zones) > 1:
            half = (len(zones) + 1) // 2
            near = zones[:half]
            zones = zones[half:]
            if not dark.isdisjoint(near):
                return "sectionalize", zones
            narrowed_at = max(self._last_energized_at(zone) or narrowed_at for zone in near)
            if permitted_at < narrowed_at:
                return "found", zones
        return ("retry", ()) if permitted_at >= narrowed_at else ("found", zones)

    def _has_held(self, zone: int, since: datetime, until: datetime | None) -> bool:
        """Return whether a zone was energized between two times and stayed so, or is energized now."""
        interruptions = self.history.get(zone, [])
        if not interruptions or (until is None and interruptions[-1].end):
            return True
        for earlier, later in pairwise(interruptions):
            is_between = earlier.end and earlier.end >= since and (until is None or later.start <= until)
            if is_between and earlier.end and later.start - earlier.end >= HOLDS_AFTER:
                return True
        return False

    def _is_explained(self, zones: frozenset[int], since: datetime, until: datetime | None) -> bool:
        """Return whether damage has been found in the zones, or a dispatcher has said that there is none."""
        explained_at = list(self._said_at(NO_FAULT, zones))
        for kind, name in work_in(self.grid, self.state, zones):
            ended_at = finished_at(self.state, kind, name)
            if ended_at:
                explained_at.append(ended_at)
            elif until is None:
                return True
        return any(since <= at and (until is None or at < until) for at in explained_at)

    def _said_at(self, slot: Slot[EnergizingPermitted], zones: frozenset[int]) -> Iterator[datetime]:
        for zone in zones:
            if said := self.state[slot].get(self.grid.zones[zone].name):
                yield said.at

    def _last_energized_at(self, zone: int) -> datetime | None:
        ends = (interruption.end for interruption in self.history.get(zone, ()) if interruption.end)
        return max(ends, default=None)
