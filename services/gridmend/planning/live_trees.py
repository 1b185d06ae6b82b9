"""Following the energized trees of zones through a plan's switching, without tracing a whole feeder at each step."""

from collections.abc import Iterable, Sequence

from gridmend.grid.zones import Grid, Positions, Section
from gridmend.planning.timeline import Operation, apply


class LiveTrees:
    """The tree of each forming source, kept up to date as operations are carried out.

    A section is first traced when an operation touches it, so feeders that the plan leaves alone cost nothing.
    """

    def __init__(self, grid: Grid, start: Positions) -> None:
        self._grid = grid
        self._open_switches = set(start.open_switches)
        self._forming = set(start.forming)
        self._positions = Positions(self._open_switches, self._forming)  # a view of the two sets, which are edited
        #: By forming source. A tree that grows is edited in place.
        self.trees: dict[str, Section] = {}
        #: The forming sources that each zone traced so far is joined to. A dead zone has none.
        self._sources_of: dict[int, tuple[str, ...]] = {}

    def carry_out(self, operations: Sequence[Operation]) -> dict[str, list[int]]:
        """Carry out one minute's operations, and return the sources whose trees have changed, in order of id.

        Each comes with the zones whose supply path may be new, parents first. Those are the added zones if the tree
        has only grown, and otherwise all of its zones.
        """
        touched = [zone for step in operations for zone in self._grid.zones_at(step.action, step.target)]
        self._trace(zone for zone in touched if zone not in self._sources_of)
        changed: dict[str, list[int]] = {}
        if all(operation.action == "close" for operation in operations):
            for operation in operations:
                for source, zones in self._close(operation.target).items():
                    changed.setdefault(source, []).extend(zones)
        else:
            for operation in operations:
                apply(operation, self._open_switches, self._forming)
                if operation.action in ("follow", "trip"):
                    self.trees.pop(operation.target, None)
            changed = self._trace(touched)
        return dict(sorted(changed.items()))

    def _close(self, switch: str) -> dict[str, list[int]]:
        """Close a switch, and return the changes. A radial dead section is added to the tree that it joins."""
        link = self._grid.link_index[switch]
        sides = self._grid.links[link].zones
        dead_sides = [zone for zone in sides if not self._sources_of[zone]]
        branch = self._grid.section(dead_sides[0], self._positions) if len(dead_sides) == 1 else None
        self._open_switches.discard(switch)
        if len(dead_sides) == 2:
            return {}
        if branch is None or branch.loop:
            return self._trace(sides)
        child = dead_sides[0]
        sources = self._sources_of[self._grid.links[link].across(child)]
        self._sources_of.update(dict.fromkeys(branch.zones, sources))
        for source in sources:
            self.trees[source].fed_through.update(branch.fed_through | {child: link})
        return {source: list(branch.zones) for source in sources}

    def _trace(self, zones: Iterable[int]) -> dict[str, list[int]]:
        """Trace the sections that these zones are in, and return all the zones of each tree that has changed."""
        changed = {}
        traced: set[int] = set()
        for zone in zones:
            if zone in traced:
                continue
            section = self._grid.section(zone, self._positions)
            traced.update(section.zones)
            self._sources_of.update(dict.fromkeys(section.zones, section.forming_sources))
            for source in section.forming_sources:
                tree = self._grid.fed_by(source, self._positions)
                if source not in self.trees or tree.fed_through != self.trees[source].fed_through:
                    changed[source] = list(tree.zones)
                self.trees[source] = tree
        return changed
