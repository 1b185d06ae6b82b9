"""A storm with known damage on a radial network, reduced to a tree of the zones that matter and the jobs in them."""

from collections import defaultdict
from collections.abc import Set
from dataclasses import dataclass, field
from typing import Literal

from gridmend.domain.situation import Situation
from gridmend.domain.work import Point
from gridmend.grid.elements import Switch
from gridmend.grid.zones import Grid, Positions, Section

#: A situation that sets any other field has something that the model leaves out.
MODELLED_FIELDS = {"speed_kmh", "travel_cost_per_hour", "crews", "faults", "open_switches", "live_sources"}


class NotModelledError(Exception):
    """The case has something that the model leaves out."""


@dataclass(frozen=True, eq=False)
class Job:
    """One visit by a crew."""

    kind: Literal["repair", "open", "close"]
    target: str
    place: Point
    work_min: float
    #: The zone that is repaired, or that the switch feeds.
    zone: "Zone" = field(repr=False)


@dataclass(eq=False)
class Zone:
    """A zone of the network, with the undamaged zones that come on with it."""

    source: str
    parent: "Zone | None"
    #: The switch that feeds it. A source's own zone has none.
    switch: Switch | None
    is_open: bool
    children: list["Zone"] = field(default_factory=list, repr=False)
    cost_per_min: float = 0.0
    #: Whether there is load in it or beyond it. If not, nobody needs to close its switch.
    feeds_load: bool = False
    repairs: list[Job] = field(default_factory=list)
    #: Only a manual switch has these. The opening is optional, and then the closing is done only if the opening is.
    opening: Job | None = None
    closing: Job | None = None

    def is_joined_to_parent(self, opened: Set["Zone"]) -> bool:
        """Return whether its switch stays closed throughout, so that its parent has to wait for its repairs."""
        return self.opening is not None and self not in opened


class Problem:
    """The zones, parents first, and their jobs. Raises `NotModelledError` for a case that is not of this kind."""

    def __init__(self, grid: Grid, situation: Situation) -> None:
        _require_modelled(grid, situation)
        self.grid = grid
        self.situation = situation
        self.depots = [crew.place(grid.network) for crew in situation.crews]
        self.min_per_km = 60 / situation.speed_kmh
        self.zones: list[Zone] = []
        self._open_switches = set(situation.open_switches)
        self._faults_in = defaultdict(list)
        for fault in situation.faults:
            self._faults_in[grid.zone_of[fault.buses(grid.network)[0]]].append(fault)
        for source in sorted(grid.normal.forming):
            self._add_feeder(source)
        for zone in reversed(self.zones):
            zone.feeds_load |= any(child.feeds_load for child in zone.children)
            self._add_switching_jobs(zone)
        self.jobs = [job for zone in self.zones for job in (zone.opening, *zone.repairs, zone.closing) if job]

    def _add_feeder(self, source: str) -> None:
        """Add a feeder's zones. One that is fed by a closed switch and holds nothing up is folded into its parent."""
        feeder = self.grid.fed_by(source, self.grid.normal)
        held_up = self._zones_held_up(feeder)
        kept_as: dict[int, Zone] = {}
        for index, link_index in feeder.fed_through.items():
            if link_index is None:
                zone = Zone(source, parent=None, switch=None, is_open=False)
                self.zones.append(zone)
            else:
                link = self.grid.links[link_index]
                parent = kept_as[link.across(index)]
                is_open = link.switch.id in self._open_switches
                if is_open or index in held_up:
                    zone = Zone(source, parent, link.switch, is_open)
                    parent.children.append(zone)
                    self.zones.append(zone)
                else:
                    zone = parent
            kept_as[index] = zone
            zone.cost_per_min += self.grid.zones[index].cost_per_min
            zone.feeds_load |= self.grid.zones[index].load_kw > 0
            for fault in self._faults_in[index]:
                zone.repairs.append(Job("repair", fault.id, fault.place(self.grid.network), fault.repair_min, zone))

    def _zones_held_up(self, feeder: Section) -> set[int]:
        """Return the zones that are damaged, or that closed manual switches join to damage beyond them."""
        held_up = {index for index in feeder.zones if self._faults_in[index]}
        for index, link_index in reversed(feeder.fed_through.items()):
            if index in held_up and link_index is not None:
                link = self.grid.links[link_index]
                if link.manual and link.switch.id not in self._open_switches:
                    held_up.add(link.across(index))
        return held_up

    def _add_switching_jobs(self, zone: Zone) -> None:
        switch = zone.switch
        if switch and switch.control == "manual":
            place = self.grid.network.switch_place(switch.id)
            if not zone.is_open:
                zone.opening = Job("open", switch.id, place, switch.operate_min, zone)
            if zone.feeds_load:
                zone.closing = Job("close", switch.id, place, switch.operate_min, zone)


def _require_modelled(grid: Grid, situation: Situation) -> None:
    network = grid.network
    given = situation.model_dump(exclude_defaults=True)
    if others := {name for name, value in given.items() if value != ()} - MODELLED_FIELDS:
        raise NotModelledError(min(others))
    if grid.normal.open_switches:
        raise NotModelledError("ties")
    if any(source.kind == "generator" for source in network.sources):
        raise NotModelledError("generators")
    if any(crew.skills is not None or crew.shift_end_min is not None or crew.available_min for crew in situation.crews):
        raise NotModelledError("skills or shifts")
    live_zones = grid.supply(Positions(set(situation.open_switches), set(situation.live_sources)))
    for fault in situation.faults:
        zones = grid.zones_of(fault.buses(network))
        if fault.tree_min or fault.isolated or len(zones) > 1 or zones[0] in live_zones:
            raise NotModelledError(f"fault {fault.id}")
