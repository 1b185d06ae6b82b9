"""Playing a plan's switching through, to learn what each operation does and what feeds each zone in the end."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from gridmend.domain.supply import Supply
from gridmend.grid.zones import Grid, Positions, Section, is_deenergizing, is_energizing
from gridmend.planning.plan import Plan
from gridmend.planning.timeline import Operation, operations


class PlayedOperation(NamedTuple):
    """One operation of a plan, with its effect."""

    operation: Operation
    #: For an opening, the source that fed the switch before it. Otherwise, the source that feeds the device once all
    #: the operations of that minute are done. None if the device is dead then.
    source: str | None
    #: The generator whose island the operation takes over.
    hands_over: str | None


class Playthrough:
    """What happens to a grid when a plan's operations are carried out, a minute's worth at a time."""

    def __init__(self, grid: Grid, start: Positions, plan: Plan) -> None:
        self.grid = grid
        self.played: list[PlayedOperation] = []
        #: When each zone that the plan energizes gets its supply.
        self.restored_min: dict[int, float] = {}
        #: For each zone that a temporary island carries: all the zones of that island.
        self.island_of: dict[int, tuple[int, ...]] = {}
        #: In the end: the zone that feeds each energized zone that the plan affects. It is None where the source is.
        self.parent: dict[int, int | None] = {}
        self.children: dict[int, list[int]] = defaultdict(list)

        planned = list(operations(plan))
        # Only the sections that the plan's devices are in can change, so the rest of the grid is never looked at.
        at_start = Supply(grid, start)
        self._affected = at_start.joined_to(zone for operation in planned for zone in self._zones(operation))
        self._supply = {zone: at_start[zone] for zone in self._affected if zone in at_start}
        self._positions = start
        self._temporary_generators = {step.target for step in plan.remote_steps if step.action == "follow"}
        for minute, together in groupby(planned, key=lambda operation: operation.at_min):
            self._play_minute(minute, list(together))
        self._note_final_feeds()

    def restored_on_the_way_to(self, zone: int) -> Iterator[int]:
        """Yield the zone and those upstream of it, as far as the plan has to restore them."""
        upstream: int | None = zone
        while upstream is not None and upstream in self.restored_min:
            yield upstream
            upstream = self.parent.get(upstream)

    def with_zones_beyond(self, zones: list[int]) -> list[int]:
        """Return these zones, followed by all that they feed in the end, nearest first."""
        found = list(dict.fromkeys(zones))
        seen = set(found)
        for zone in found:  # The list grows as it is read.
            new_children = [child for child in self.children[zone] if child not in seen]
            found += new_children
            seen.update(new_children)
        return found

    def fed_side_of(self, switch: str) -> int:
        """Return the zone that a switch feeds in the end."""
        first, second = self.grid.link(switch).zones
        return first if self.parent.get(first) == second else second

    def _play_minute(self, minute: float, together: list[Operation]) -> None:
        sources_before = {}
        for operation in together:
            sources_before[operation] = {self._supply[zone] for zone in self._zones(operation) if zone in self._supply}
            self._carry_out(operation)

        now_following = {operation.target for operation in together if operation.action == "follow"}
        # Each section is walked once, from the first device of this minute that is in it.
        sections: dict[int, Section] = {}
        for operation in together:
            zone = self._zones(operation)[0]
            if zone not in sections or operation.action == "form":
                section = self.grid.section(zone, self._positions)
                sections.update(dict.fromkeys(section.zones, section))
            self._note_effect(minute, operation, sections[zone], sources_before[operation], now_following)

        for zone in {zone for operation in together for zone in self._zones(operation)}:
            section = sections.get(zone) or self.grid.section(zone, self._positions)
            if section.forming_sources:
                self._supply.update(dict.fromkeys(section.zones, section.forming_sources[0]))

    def _carry_out(self, operation: Operation) -> None:
        """Change the device's position, and forget the supply of the zones that this cuts off."""
        self._positions = self._positions.after(operation.action, operation.target)
        if not is_deenergizing(operation.action):
            return
        energized_sides = [zone for zone in self._zones(operation) if zone in self._supply]
        for side in energized_sides:
            section = self.grid.section(side, self._positions)
            if not section.forming_sources:
                for zone in section.zones:
                    self._supply.pop(zone, None)

    def _note_effect(
        self, minute: float, operation: Operation, section: Section, before: set[str], now_following: set[str]
    ) -> None:
        sources = sorted(before) if operation.action == "open" else section.forming_sources
        islands = sorted(before & now_following) if is_energizing(operation.action) else []
        source = sources[0] if sources else None
        self.played.append(PlayedOperation(operation, source, self._island_taken_over(operation, islands)))

        if operation.action == "form" and operation.target in self._temporary_generators:
            self.island_of.update(dict.fromkeys(section.zones, tuple(section.zones)))
        if section.forming_sources:
            self.restored_min.update({zone: minute for zone in section.zones if zone not in self._supply})

    def _island_taken_over(self, operation: Operation, generators: list[str]) -> str | None:
        """Return the generator on the far side from the new source. One on the near side has a step of its own."""
        if not generators:
            return None
        if operation.action == "form":
            return generators[0]
        apart = self._positions.after("open", operation.target)
        return next((name for name in generators if not self.grid.fed_by(name, apart).forming_sources), None)

    def _note_final_feeds(self) -> None:
        for source in sorted(self._positions.forming):
            if self.grid.source_zone(source) not in self._affected:
                continue
            for zone, link in self.grid.fed_by(source, self._positions).fed_through.items():
                parent = None if link is None else self.grid.links[link].across(zone)
                self.parent[zone] = parent
                if parent is not None:
                    self.children[parent].append(zone)

    def _zones(self, operation: Operation) -> tuple[int, ...]:
        return self.grid.zones_at(operation.action, operation.target)
