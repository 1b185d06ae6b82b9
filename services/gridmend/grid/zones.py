"""Zones: what stays connected with every switch open, and so is energized as one."""

from collections.abc import Iterable, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

from gridmend.grid.elements import Line, PatrolArea, Switch
from gridmend.grid.network import Network
from gridmend.grid.phases import feed_directions
from gridmend.grid.powerflow.reduction import Reduced, reduce_network

Action = Literal["open", "close", "form", "follow", "trip"]


def is_switch_action(action: str) -> bool:
    """Return whether an action, or a crew's task, operates a switch. Any other action operates a source."""
    return action in ("open", "close")


def is_energizing(action: str) -> bool:
    """Return whether an action can energize a zone."""
    return action in ("close", "form")


def is_deenergizing(action: str) -> bool:
    """Return whether an action can de-energize a zone. A source that is told to follow leaves its zones fed."""
    return action in ("open", "trip")


@dataclass
class Zone:
    """Buses that no switch can separate."""

    buses: list[str]
    load_kw: float = 0.0
    customers: int = 0
    cost_per_min: float = 0.0
    #: With critical loads at their weights.
    weighted_cost_per_min: float = 0.0
    links: list[int] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)

    @property
    def name(self) -> str:
        """What messages and stored state call the zone: its first bus."""
        return self.buses[0]


@dataclass(frozen=True)
class Link:
    """A switch, as the edge between the zone of its line's from_bus and that of its to_bus."""

    switch: Switch
    zones: tuple[int, int]

    @property
    def manual(self) -> bool:
        """Whether a crew must visit the switch to operate it."""
        return self.switch.control == "manual"

    def across(self, zone: int) -> int:
        """Return the zone on the other side of the switch."""
        return self.zones[0] + self.zones[1] - zone


@dataclass(frozen=True)
class Positions:
    """Which switches are open, and which sources hold the voltage."""

    open_switches: Set[str]
    forming: Set[str]

    def after(self, action: Action, target: str) -> Self:
        """Return the positions once this action has been carried out."""
        match action:
            case "open":
                return replace(self, open_switches=self.open_switches | {target})
            case "close":
                return replace(self, open_switches=self.open_switches - {target})
            case "form":
                return replace(self, forming=self.forming | {target})
            case "follow" | "trip":
                return replace(self, forming=self.forming - {target})

    def after_all(self, operations: Iterable[tuple[Action, str]]) -> Self:
        """Return the positions once these actions have been carried out, in order."""
        # Only each device's last action counts, so each set is copied once, however many actions there are.
        ends_open: dict[str, bool] = {}
        ends_forming: dict[str, bool] = {}
        for action, target in operations:
            if is_switch_action(action):
                ends_open[target] = action == "open"
            else:
                ends_forming[target] = action == "form"
        if not ends_open and not ends_forming:
            return self
        open_switches = _with_members(self.open_switches, ends_open)
        return replace(self, open_switches=open_switches, forming=_with_members(self.forming, ends_forming))

    def shows(self, action: Action, target: str) -> bool:
        """Return whether the device is already where the action would put it."""
        if is_switch_action(action):
            return (target in self.open_switches) == (action == "open")
        return (target in self.forming) == (action == "form")


def _with_members(names: Set[str], is_member: dict[str, bool]) -> Set[str]:
    """Return a set with each of some names put in or taken out."""
    changed = {name for name, is_wanted in is_member.items() if is_wanted != (name in names)}
    return names ^ changed if changed else names


@dataclass(frozen=True)
class Section:
    """The zones joined to one zone by closed switches, each with the link that leads to it, parents first."""

    fed_through: dict[int, int | None]
    #: A switch that closes a loop among them, if any does.
    loop: str | None
    forming_sources: tuple[str, ...]

    @property
    def zones(self) -> Set[int]:
        """The section's zones, parents first."""
        return self.fed_through.keys()

    @property
    def links(self) -> list[int]:
        """The closed switches that join the zones into a tree."""
        return [link for link in self.fed_through.values() if link is not None]


class _ColdReduction(NamedTuple):
    """A reduced network, and the factors on the zones' loads that it was made with."""

    scale: dict[int, float]
    reduced: Reduced


class Grid:
    """A network with everything that can be worked out from it once."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.zones: list[Zone] = []
        self.zone_of: dict[str, int] = {}
        self._find_zones()
        self.links = [Link(switch, self._sides(network.line[switch.line])) for switch in network.switches]
        self.link_index = {switch.id: index for index, switch in enumerate(network.switches)}
        self.source_index = {source.id: index for index, source in enumerate(network.sources)}
        for index, link in enumerate(self.links):
            for zone in set(link.zones):
                self.zones[zone].links.append(index)
        for index, source in enumerate(network.sources):
            self.zones[self.zone_of[source.bus]].sources.append(index)
        self.feed_directions = feed_directions(network, self.zone_of)
        self._last_cold: _ColdReduction | None = None
        self.area_zones = {area.id: self.zones_of(area.buses) for area in network.area.values()}

    @cached_property
    def reduced(self) -> Reduced:
        """The network reduced for the power flow, at its usual load."""
        return reduce_network(self.network, self.zone_of, self.feed_directions, {})

    def reduced_when_cold(self, factor: float, zones: Set[int]) -> Reduced:
        """Return the reduced network with the load of these zones multiplied by a cold-load pickup factor."""
        if factor == 1 or not zones:
            return self.reduced
        scale = dict.fromkeys(zones, factor)
        if self._last_cold is None or self._last_cold.scale != scale:
            reduced = reduce_network(self.network, self.zone_of, self.feed_directions, scale)
            self._last_cold = _ColdReduction(scale, reduced)
        return self._last_cold.reduced

    @cached_property
    def normal(self) -> Positions:
        """Switches as built, with one source for each feeder: its substation, or failing that a generator."""
        normally_open = frozenset(switch.id for switch in self.network.switches if not switch.normally_closed)
        positions = Positions(normally_open, forming=frozenset())
        supplied: set[int] = set()
        forming = set()
        by_preference = sorted(self.network.sources, key=lambda source: (source.kind != "substation", -source.p_max_kw))
        for source in by_preference:
            if source.grid_forming and self.zone_of[source.bus] not in supplied:
                supplied |= self.section(self.zone_of[source.bus], positions).zones
                forming.add(source.id)
        return replace(positions, forming=frozenset(forming))

    @cached_property
    def normally_dark(self) -> frozenset[int]:
        """The zones that no source feeds in the normal state."""
        return frozenset(range(len(self.zones))).difference(self.supply(self.normal))

    @cached_property
    def customers(self) -> int:
        """How many customers the whole network has."""
        return sum(zone.customers for zone in self.zones)

    @cached_property
    def normal_feed(self) -> dict[str, Line]:
        """The line that feeds each bus in the normal state. A source's own bus has none."""
        network = self.network
        feed = dict[str, Line]()
        opened = {network.switch[switch].line for switch in self.normal.open_switches}
        queue = [network.source[source].bus for source in sorted(self.normal.forming)]
        reached = set(queue)
        for bus in queue:
            for line in network.lines_at[bus]:
                other = line.other_end(bus)
                if line.id not in opened and other not in reached:
                    reached.add(other)
                    queue.append(other)
                    feed[other] = line
        return feed

    def normally_beyond(self, switch: str) -> Set[int]:
        """Return the zones that a switch feeds in the normal state."""
        with_switch_open = self.normal.after("open", switch)
        for zone in self.link(switch).zones:
            side = self.section(zone, with_switch_open)
            if not side.forming_sources:
                return side.zones
        return frozenset()

    def zones_of(self, buses: Iterable[str]) -> tuple[int, ...]:
        """Return the zones that these buses are in, each once and in order."""
        return tuple(sorted({self.zone_of[bus] for bus in buses}))

    def areas_touching(self, zones: Iterable[int]) -> list[PatrolArea]:
        """Return the whole patrol areas that have a bus in any of these zones, in the network's order."""
        indexes = {index for zone in zones for index in self._areas_by_zone[zone]}
        return [self.network.patrol_areas[index] for index in sorted(indexes)]

    def zone_at(self, bus: str) -> Zone:
        """Return the zone that a bus is in."""
        return self.zones[self.zone_of[bus]]

    def source_zone(self, source: str) -> int:
        """Return the zone that a source is in."""
        return self.zone_of[self.network.source[source].bus]

    def link(self, switch: str) -> Link:
        """Return the link of the switch with this id."""
        return self.links[self.link_index[switch]]

    def zones_at(self, action: Action, target: str) -> tuple[int, ...]:
        """Return the zones on each side of the switch, or the zone of the source, that an action operates."""
        return self.link(target).zones if is_switch_action(action) else (self.source_zone(target),)

    def is_substation(self, source: str) -> bool:
        """Return whether the source with this id is a substation."""
        return self.network.source[source].kind == "substation"

    def section(self, start: int, positions: Positions) -> Section:
        """Return the zones that closed switches join to `start`, by a breadth-first walk."""
        fed_through: dict[int, int | None] = {start: None}
        queue = [start]
        loop = None
        open_switches = positions.open_switches
        for zone in queue:
            way_in = fed_through[zone]
            for index, switch, other in self._neighbours[zone]:
                if index == way_in or switch in open_switches:
                    continue
                if other in fed_through:
                    loop = switch
                else:
                    fed_through[other] = index
                    queue.append(other)
        sources = (self.network.sources[index].id for zone in queue for index in self.zones[zone].sources)
        forming_sources = tuple(source for source in sources if source in positions.forming)
        return Section(fed_through, loop, forming_sources)

    def fed_by(self, source: str, positions: Positions) -> Section:
        """Return the section that a source is in, with the source's own zone as its root."""
        return self.section(self.source_zone(source), positions)

    def supply(self, positions: Positions) -> dict[int, str]:
        """Return the forming source of each energized zone."""
        return {zone: source for source in sorted(positions.forming) for zone in self.fed_by(source, positions).zones}

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, str, int]]]:
        """For each zone: the index of each of its links, the id of that switch, and the zone beyond it."""
        links = self.links
        return [
            [(index, links[index].switch.id, links[index].across(number)) for index in zone.links]
            for number, zone in enumerate(self.zones)
        ]

    @cached_property
    def _areas_by_zone(self) -> list[list[int]]:
        """For each zone, the indexes of the patrol areas that have a bus in it."""
        found: list[list[int]] = [[] for _ in self.zones]
        for index, area in enumerate(self.network.patrol_areas):
            for zone in self.area_zones[area.id]:
                found[zone].append(index)
        return found

    def _sides(self, line: Line) -> tuple[int, int]:
        return self.zone_of[line.from_bus], self.zone_of[line.to_bus]

    def _find_zones(self) -> None:
        """Group the buses that lines without a switch join, and add up each group's load."""
        switched = {switch.line for switch in self.network.switches}
        neighbours: dict[str, list[str]] = {bus: [] for bus in self.network.bus}
        for line in self.network.lines:
            if line.id not in switched:
                neighbours[line.from_bus].append(line.to_bus)
                neighbours[line.to_bus].append(line.from_bus)
        for start in neighbours:
            if start in self.zone_of:
                continue
            zone = Zone([start])
            self.zone_of[start] = len(self.zones)
            for name in zone.buses:
                bus = self.network.bus[name]
                zone.load_kw += bus.load_kw
                zone.customers += bus.customers
                cost_per_min = bus.load_kw * bus.outage_cost_per_kwh / 60
                zone.cost_per_min += cost_per_min
                zone.weighted_cost_per_min += cost_per_min * bus.critical_weight
                for other in neighbours[name]:
                    if other not in self.zone_of:
                        self.zone_of[other] = len(self.zones)
                        zone.buses.append(other)
            self.zones.append(zone)
