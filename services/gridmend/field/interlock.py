"""The safety rules for switching. They look only at what has been reported, never at a plan's times."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from gridmend.field.district import District
from gridmend.field.normal_state import Change
from gridmend.field.outages import cold_zones
from gridmend.field.work import Located
from gridmend.grid.network import bundled_network
from gridmend.grid.setpoints import Setpoints
from gridmend.grid.settings import Limits
from gridmend.grid.zones import Grid, Positions
from gridmend.linear import solvers


@dataclass(frozen=True)
class Verdict:
    #: Why the change may not be made now. None if it may.
    objection: str | None = None
    setpoints: tuple[Setpoints, ...] = ()
    breaks_a_limit: bool = False


def warm_up_limits() -> None:
    """Compile the power flow, or load it from Numba's cache, before a decision needs it."""
    Limits(Grid(bundled_network())).verdict(0, [])
    solvers.load()


class Interlock:
    """`unconfirmed` are the changes that the field may have made without saying so yet."""

    def __init__(self, district: District, now: datetime, unconfirmed: Iterable[Change] = ()) -> None:
        self.district, self.grid, self.now = district, district.grid, now
        self.locked, self.lost = district.locked_switches(), district.lost_sources()
        #: The most that can be live: a close counts from its release, and an opening only once it is confirmed.
        self.positions = district.positions()
        for action, target in (operation for change in unconfirmed for operation in change):
            if action in ("close", "form"):
                self.positions = self.positions.after(action, target)
        self.supply = self.grid.supply(self.positions)
        self.cleared = {zone: f"clearance {c.clearance}" for c in district.clearances() for zone in self.zones_of(c)}
        #: Zones that must not be live, and what each waits for.
        self.dangers = self.cleared | {zone: f"repair {f.id}" for f in district.faults() for zone in self.zones_of(f)}
        self.dangers |= {
            zone: f"make_safe {hazard.id}" for hazard in district.hazards() for zone in self.zones_of(hazard)
        }
        areas = ((patrol.area, self.grid.area_zones[patrol.area]) for patrol in district.patrols())
        self.waits = {zone: f"patrol {area}" for area, zones in areas for zone in zones} | self.dangers

    def zones_of(self, located: Located) -> tuple[int, ...]:
        return self.grid.zones_of(located.buses(self.grid.network))

    @cached_property
    def limits(self) -> Limits:
        return Limits(
            self.grid, self.lost.keys(), self.district.rules.cold_load_factor, cold_zones(self.district, self.now)
        )

    def check(self, change: Change, *, isolating: bool = False) -> Verdict:
        """Would the grid be clear of work, radial and within limits after the change?

        Cutting off a danger is never held up by the state of what stays live.
        """
        after = self.after(change)
        for action, target in change:
            if action in ("open", "close") and target in self.locked:
                return Verdict(f"{target} is locked: {self.locked[target]}")
            if action == "form" and target in self.lost:
                return Verdict(f"{target} is lost")
            if action == "close" and (cleared := self.cleared.keys() & set(self.grid.link(target).zones)):
                return Verdict(f"{target} would close onto {self.cleared[min(cleared)]}")
        touched = {zone for operation in change for zone in self.grid.zones_at(*operation)}
        settings = []
        for former in sorted({former for zone in touched for former in self.grid.section(zone, after).formers}):
            section = self.grid.fed_by(former, after)
            if not isolating and (objection := self._unfit(section.zones, section.loop, section.formers)):
                return Verdict(objection)
            setpoints = None if section.loop else self.limits.setpoints(former, section)
            if setpoints is None and not isolating:
                return Verdict(f"the grid fed by {former} would break a limit", breaks_a_limit=True)
            settings += [setpoints] if setpoints else []
        return Verdict(setpoints=tuple(settings))

    def dropped_by(self, change: Change) -> Set[int]:
        after = self.after(change)
        touched = {zone for operation in change for zone in self.grid.zones_at(*operation)} & self.supply.keys()
        sections = (self.grid.section(zone, after) for zone in touched)
        return {zone for section in sections if not section.formers for zone in section.zones}

    def after(self, change: Change) -> Positions:
        positions = self.positions
        for action, target in change:
            positions = positions.after(action, target)
        return positions

    def _unfit(self, zones: Set[int], loop: str | None, formers: tuple[str, ...]) -> str | None:
        if loop:
            return f"it would close a loop through {loop}"
        if len(formers) > 1:
            return f"{formers[0]} and {formers[1]} would form the same grid"
        blocked = (zones & self.dangers.keys()) | (self.waits.keys() & zones - self.supply.keys())
        return f"it waits for {self.waits[min(blocked)]}" if blocked else None
