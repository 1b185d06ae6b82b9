"""The interlock: the safety rules for switching. They use only what has been reported, never a plan's times."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from gridmend.domain.normal_state import Operations
from gridmend.grid.network import bundled_network
from gridmend.grid.powerflow.feasibility import FeasibilityChecker
from gridmend.grid.powerflow.setpoints import Setpoints
from gridmend.grid.zones import Action, Grid, Positions, Section, is_energizing, is_switch_action
from gridmend.linear import solvers
from gridmend.state.district import District
from gridmend.state.outages import cold_zones


@dataclass(frozen=True)
class Verdict:
    """The interlock's answer about some operations."""

    #: Why they may not be carried out now. It is None if they may.
    objection: str | None = None
    #: The generator and tap settings to apply with them.
    setpoints: tuple[Setpoints, ...] = ()
    #: The objection is to a voltage, line or source limit.
    breaks_a_limit: bool = False
    #: The only objection is to this lost substation, whose breaker must be opened first.
    to_trip_first: str | None = None


def warm_up_power_flow() -> None:
    """Compile the power flow, or load it from Numba's cache, before a decision needs it."""
    FeasibilityChecker(Grid(bundled_network())).check_limits(0, [])
    solvers.load()


def section_after(grid: Grid, positions: Positions, operations: Operations) -> Section:
    """Return the section that a close or a start would join. It is the first of the operations."""
    action, target = operations[0]
    own_zone = grid.zones_at(action, target)[0]
    return grid.section(own_zone, positions.after_all(operations))


class Interlock:
    """Judges switching operations against a district's state at one moment.

    `unconfirmed` holds the operations of released orders that the field has not answered. They may or may not have
    been carried out, so the interlock assumes whichever energizes more.
    """

    def __init__(self, district: District, now: datetime, unconfirmed: Iterable[Operations] = ()) -> None:
        self.district = district
        self.grid = district.grid
        self.now = now
        self.locked_switches = district.locked_switches()
        self.lost_sources = district.lost_sources()
        self.tagged_sources = district.tagged_sources()
        self.blockers = district.blockers()
        #: The zones onto which a close has failed.
        self.suspect_zones = {zone for suspect in district.suspects() for zone in suspect.zones}
        self.positions = _most_energized(district.positions(), unconfirmed)
        #: The source that feeds each energized zone, in those positions.
        self.supply = district.supply_in(self.positions)

    def check(self, operations: Operations, *, isolating: bool = False, by_hand: bool = False) -> Verdict:
        """Judge whether the operations may be carried out now.

        Each device must be free to operate. Each section that the operations touch and leave energized must be
        radial, have one grid-forming source, be free of blockers, and stay within limits. Nobody closes
        `by_hand` onto a suspected fault, and no close joins a blocker to a lost source whose breaker is closed.

        With `isolating`, only a device can be objected to, because cutting off a danger must never be held up by the
        state of what stays energized. A section that would then break a limit just gets no setpoints.
        """
        for action, target in operations:
            objection = self._objection_to_device(action, target)
            if objection:
                return Verdict(objection)

        after = self.after(operations)
        all_setpoints = []
        for source in self._sources_affected(operations, after):
            section = self.grid.fed_by(source, after)
            objection = None if isolating else self._objection_to_section(section)
            if objection:
                return Verdict(objection)
            if by_hand and not isolating and self.would_test_a_suspect(section):
                return Verdict("nobody may close by hand onto a suspected fault")
            is_meshed = section.loop or len(section.forming_sources) > 1
            setpoints = None if is_meshed else self.limits.setpoints(source, section)
            if setpoints is not None:
                all_setpoints.append(setpoints)
            elif not isolating:
                return Verdict(f"the grid fed by {source} would break a limit", breaks_a_limit=True)
        if not isolating and (backfed := self._substation_backfed(operations, after)):
            return Verdict(f"it would feed back into {backfed}, whose breaker is not open", to_trip_first=backfed)
        if not isolating and (lost := self._lost_source_joined_to_a_blocker(operations, after)):
            objection = f"it would join a zone that must stay dark to {lost}, whose breaker is not open"
            return Verdict(objection, to_trip_first=lost)
        return Verdict(setpoints=tuple(all_setpoints))

    def would_test_a_suspect(self, section: Section) -> bool:
        """Return whether energizing a section would put voltage on a suspected fault."""
        return not self.suspect_zones.isdisjoint(self.supply.dark_among(section.zones))

    def dropped_by(self, operations: Operations) -> Set[int]:
        """Return the energized zones that the operations would leave without a source."""
        energized_and_touched = [zone for zone in self._zones_touched(operations) if zone in self.supply]
        if not energized_and_touched:
            return set()
        after = self.after(operations)
        dropped: set[int] = set()
        for zone in energized_and_touched:
            section = self.grid.section(zone, after)
            if not section.forming_sources:
                dropped.update(section.zones)
        return dropped

    def after(self, operations: Operations) -> Positions:
        """Return the positions that the operations would lead to."""
        return self.positions.after_all(operations)

    def _objection_to_device(self, action: Action, target: str) -> str | None:
        """Say why a switch or source may not be operated, whatever the operation would energize."""
        if is_switch_action(action) and target in self.locked_switches:
            return f"{target} is locked: {self.locked_switches[target]}"
        if action == "form" and target in self.lost_sources:
            return f"{target} is lost"
        if action == "form" and target in self.tagged_sources:
            return f"{target} has tag {self.tagged_sources[target]}"
        if action == "close":
            # A switch at the boundary of a clearance stays open even while both its sides are dead.
            for zone in sorted(self.grid.link(target).zones):
                clearance = self.blockers.clearance_at(zone)
                if clearance:
                    return (
                        f"{target} would close onto {clearance}" if clearance.is_danger else f"it waits for {clearance}"
                    )
                holds = [blocker for blocker in self.blockers.at(zone) if blocker.kind in ("hot_line", "hold")]
                if holds and zone not in self.supply:
                    return f"it waits for {holds[0]}"
        return None

    def _objection_to_section(self, section: Section) -> str | None:
        """Say why a section may not be energized. Power-flow limits are checked separately."""
        if section.loop:
            return f"it would close a loop through {section.loop}"
        sources = section.forming_sources
        if len(sources) > 1:
            return f"{sources[0]} and {sources[1]} would form the same grid"

        dangerous = section.zones & self.blockers.dangerous_zones
        newly_energized = self.supply.dark_among(section.zones)
        newly_energized_but_blocked = {zone for zone in newly_energized if self.blockers.at(zone)}
        forbidden = dangerous | newly_energized_but_blocked
        if forbidden:
            return f"it waits for {self.blockers.most_serious_at(min(forbidden))}"
        return None

    def _substation_backfed(self, operations: Operations, after: Positions) -> str | None:
        """Return a lost substation that the operations would energize through its closed breaker, if there is one."""
        for lost in sorted(self.lost_sources):
            zone = self.grid.source_zone(lost)
            if self.grid.is_substation(lost) and self.district.is_connected(lost) and zone not in self.supply:
                section = self.grid.section(zone, after)
                if section.forming_sources and not section.zones.isdisjoint(self._zones_touched(operations)):
                    return lost
        return None

    def _lost_source_joined_to_a_blocker(self, operations: Operations, after: Positions) -> str | None:
        """Return a lost source, with its breaker closed, that a dead close would join to a zone with a blocker.

        Its supply can come back with no order, and so with no verdict of the interlock.
        """
        for lost in sorted(filter(self.district.is_connected, self.lost_sources)):
            section = self.grid.fed_by(lost, after)
            if section.forming_sources or section.zones.isdisjoint(self._zones_touched(operations)):
                continue
            newly_joined = section.zones - self.supply.joined_to([self.grid.source_zone(lost)])
            if any(map(self.blockers.at, newly_joined)):
                return lost
        return None

    def _zones_touched(self, operations: Operations) -> set[int]:
        """Return the zones next to the devices that are operated."""
        return {zone for action, target in operations for zone in self.grid.zones_at(action, target)}

    def _sources_affected(self, operations: Operations, after: Positions) -> list[str]:
        """Return the grid-forming sources that would feed any zone that the operations touch."""
        sources: set[str] = set()
        for zone in self._zones_touched(operations):
            sources.update(self.grid.section(zone, after).forming_sources)
        return sorted(sources)

    @cached_property
    def limits(self) -> FeasibilityChecker:
        """The check of voltages, ratings and sources, with the load as it is now."""
        cold_load_factor = self.district.rules.cold_load_factor
        cold = cold_zones(self.district, self.now)
        out_of_service = self.lost_sources.keys() | self.tagged_sources.keys()
        return FeasibilityChecker(self.grid, out_of_service, cold_load_factor, cold)


def _most_energized(reported: Positions, unconfirmed: Iterable[Operations]) -> Positions:
    """Return the positions in which a close counts from its release, and an opening only once it is reported."""
    closes = [(action, target) for operations in unconfirmed for action, target in operations if is_energizing(action)]
    return reported.after_all(closes)
