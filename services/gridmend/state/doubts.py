"""Unknown is not safe: the zones that must be looked at, or spoken for by a person, before they are energized."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from gridmend.domain.blockers import Blocker, hold_on, zones_held
from gridmend.domain.work import Located
from gridmend.events.clearance_reports import CLEARANCE, TESTED_LIVE
from gridmend.events.commands import PERMIT
from gridmend.events.damage_reports import FAULT, HAZARD
from gridmend.events.grid_reports import PATROL_NEEDED, PatrolNeeded
from gridmend.events.slots import Entry
from gridmend.events.task_slots import MADE_SAFE
from gridmend.grid.zones import Grid, Positions
from gridmend.state.clearances import held_at_any_time
from gridmend.state.history import Change, Interruption, interruptions_by_zone, ongoing_interruptions
from gridmend.state.patrol_status import is_patrolled_since
from gridmend.state.store import StateStore
from gridmend.state.trip_backs import HOLDS_AFTER, failed_closes
from gridmend.state.work_status import finished_at, work_in


class Doubts:
    """What the reports leave in doubt at one moment. A doubt asks for a patrol if one can settle it."""

    def __init__(self, grid: Grid, state: StateStore, positions: Positions) -> None:
        self.grid = grid
        self.state = state
        #: By area: the latest reason for its patrol, whether an outage report asked for it or a doubt does.
        self.patrol_needs: dict[str, Entry[PatrolNeeded]] = dict(state[PATROL_NEEDED])
        self.blockers: list[Blocker] = []
        #: The zones that a person has left dark on purpose. They are no outage for Gridmend to end.
        self.switched_out: set[int] = set()
        #: Every zone that is in some doubt which a dispatcher's word would answer.
        self.zones: set[int] = set()

        dark = ongoing_interruptions(grid, state)
        by_opening: dict[tuple[datetime, Change], set[int]] = defaultdict(set)
        history = interruptions_by_zone(grid, state)
        for zone in dark:
            for interruption in _since_it_last_held(history[zone]):
                by_opening[interruption.start, interruption.opened_by].add(zone)
        for (at, opening), zones in by_opening.items():
            if opening.cause == "trip":
                self._ask_for_patrols(zones, at)
            elif opening.cause == "unexplained":
                self._doubt_unexplained(opening.target, zones, at)
            elif opening.cause in ("operator", "first sync") and positions.shows(opening.action, opening.target):
                self._keep_switched_out(opening.target, zones, at)

        for close in failed_closes(grid, state):
            still_dark = {zone for zone in close.zones if zone in dark and dark[zone].start <= close.at}
            if still_dark and not self._is_permitted(still_dark, close.at):
                self.zones |= still_dark
                self._ask_for_patrols(still_dark, close.at)
        for made_safe in state[MADE_SAFE].values():
            if not made_safe.value.fit_for_service:
                self._doubt_what_was_made_safe(made_safe.value.hazard, made_safe.at)
        for name in sorted(state[TESTED_LIVE].keys() & state[CLEARANCE].keys()):
            self._doubt_where_voltage_was_found(name, dark)
        self.zones.update(zone for blocker in self.blockers for zone in blocker.zones)

    def _ask_for_patrols(self, zones: set[int], at: datetime) -> set[int]:
        """Ask for patrols of what a trip has left dark, and return the zones that are in no patrol area."""
        not_patrollable = set(zones)
        for area in self.grid.areas_touching(zones):
            self._ask_for_patrol(area.id, at)
            not_patrollable.difference_update(self.grid.area_zones[area.id])
        return not_patrollable

    def _doubt_unexplained(self, device: str, zones: set[int], at: datetime) -> None:
        """Treat an opening that nobody has explained as a trip. What cannot be patrolled waits for a person."""
        if self._is_permitted(zones, at):
            return
        self.zones |= zones
        not_patrollable = self._ask_for_patrols(zones, at)
        if not_patrollable and not any(self._damage_since(not_patrollable, at)):
            waits_for = f"a dispatcher's word, because {device} opened and no patrol area covers it"
            self.blockers.append(hold_on(self.grid, not_patrollable, device, waits_for))

    def _keep_switched_out(self, device: str, zones: set[int], at: datetime) -> None:
        """Keep dark what a person has switched out, since people may be at work there.

        If the opening cut off known damage, that was its purpose, and the healthy zones may be fed another way.
        """
        has_cut_off_damage = any(report.at <= at for report in self._damage_since(zones, at))
        if not has_cut_off_damage and not self._is_permitted(zones, at):
            self.switched_out |= zones
            waits_for = f"a dispatcher's word, because it was switched out at {device}"
            self.blockers.append(hold_on(self.grid, zones, device, waits_for))

    def _doubt_what_was_made_safe(self, name: str, at: datetime) -> None:
        """Keep a hazard's place dead until it is repaired, patrolled again or permitted."""
        hazard = self.state[HAZARD].get(name)
        if hazard is None:
            return
        site = hazard.value
        zones = zones_held(self.grid, site)
        is_repaired = finished_at(self.state, "repair", name) is not None
        if is_repaired or self._is_permitted(zones, at) or self._has_a_fault_of_its_own(site, at):
            return
        network = self.grid.network
        nearby = self.grid.areas_touching(zones)
        area = next((area.id for area in nearby if not set(site.buses(network)).isdisjoint(area.buses)), None)
        if area:
            self._ask_for_patrol(area, at)
        if area is None or not is_patrolled_since(network, self.state, area, at):
            self.blockers.append(Blocker("made_safe", name, zones, site, f"an inspection of hazard {name}"))

    def _doubt_where_voltage_was_found(self, clearance: str, dark: dict[int, Interruption]) -> None:
        """Keep dark a section that tested live, since it has a source that Gridmend does not know of."""
        at = self.state[TESTED_LIVE][clearance].at
        held = held_at_any_time(self.grid, self.state, clearance).zones
        zones = {zone for zone in held if zone in dark and dark[zone].start <= at}
        if zones and not self._is_permitted(zones, at):
            waits_for = f"a dispatcher's word, because a test under clearance {clearance} found voltage"
            self.blockers.append(hold_on(self.grid, zones, clearance, waits_for))

    def _ask_for_patrol(self, area: str, at: datetime) -> None:
        """Note that an area needs a patrol that begins after this time. It takes as long as the last one did."""
        needed = self.patrol_needs.get(area)
        if needed is None or needed.at < at:
            patrol_min = needed.value.patrol_min if needed else None
            self.patrol_needs[area] = PATROL_NEEDED.entry(area, PatrolNeeded(area=area, patrol_min=patrol_min), at)

    def _is_permitted(self, zones: Iterable[int], since: datetime) -> bool:
        """Return whether a dispatcher has since said of any of these zones that it may be energized."""
        permits = (self.state[PERMIT].get(self.grid.zones[zone].name) for zone in zones)
        return any(permit and permit.at >= since for permit in permits)

    def _has_a_fault_of_its_own(self, site: Located, since: datetime) -> bool:
        """Return whether a fault stands for the repair at a hazard's place."""
        damage = self._damage_since(zones_held(self.grid, site), since)
        faults = (report.value for report in damage if report.slot == FAULT.name)
        return any((fault.bus, fault.line) == (site.bus, site.line) for fault in faults)

    def _damage_since(self, zones: Iterable[int], since: datetime) -> Iterator[Entry[Any]]:
        """Yield the report of each fault and hazard in some zones, unless it was finished before this time."""
        for kind, name in work_in(self.grid, self.state, zones):
            ended_at = finished_at(self.state, kind, name)
            if ended_at is None or ended_at >= since:
                yield self.state[FAULT][name] if kind == "repair" else self.state[HAZARD][name]


def _since_it_last_held(interruptions: list[Interruption]) -> Iterator[Interruption]:
    """Yield a dark zone's interruptions, latest first. A moment of supply between two settles no doubt."""
    later = interruptions[-1]
    yield later
    for earlier in reversed(interruptions[:-1]):
        was_closed_by_order = earlier.closed_by is not None and earlier.closed_by.cause == "order"
        if was_closed_by_order or later.start - (earlier.end or later.start) >= HOLDS_AFTER:
            return
        yield earlier
        later = earlier
