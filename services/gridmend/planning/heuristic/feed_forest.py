"""Choosing a feed forest without search: as close as possible to the switches' present and normal positions."""

import heapq
from collections.abc import Set
from dataclasses import dataclass, field

from gridmend.grid.powerflow.sweep import NO_SETTINGS
from gridmend.planning.model.problem import Decisions, Problem


@dataclass
class Forest:
    """A feed forest, with the manual switching that it needs."""

    #: The link that feeds each zone, parents first. A root has none.
    fed_through: dict[int, int | None] = field(default_factory=dict)
    forming_sources: set[int] = field(default_factory=set)
    opened_by: dict[int, int] = field(default_factory=dict)
    closed_by_crew: set[int] = field(default_factory=set)

    def decisions(self, routes: list[list[int]]) -> Decisions:
        """Return this forest and these routes as decisions."""
        closed = {link for link in self.fed_through.values() if link is not None}
        return Decisions(routes, closed, set(self.forming_sources), dict(self.opened_by))


def forest_of(problem: Problem, decisions: Decisions) -> Forest:
    """Return the forest of some decisions, without the visits that open a switch only for a while."""
    forest = Forest(problem.fed_through(decisions), set(decisions.forming_sources))
    in_a_tree = {link for link in forest.fed_through.values() if link is not None}
    for link, job in decisions.opened_by.items():
        if link not in in_a_tree or problem.jobs[job].required:
            forest.opened_by[link] = job
    by_crew = (link for link in in_a_tree if problem.grid.links[link].manual)
    forest.closed_by_crew = {link for link in by_crew if link in forest.opened_by or not problem.closed_now[link]}
    return forest


def grow_forest(
    problem: Problem,
    min_feasibility: int = NO_SETTINGS,
    forming_sources: Set[int] = frozenset(),
    links: Set[int] = frozenset(),
) -> Forest:
    """Grow trees from the substations, then from generators for what they miss.

    A zone is added only while the tree's feasibility stays at `min_feasibility` or better. The given forming sources
    and links are used ahead of all others.
    """
    growth = _Growth(problem, min_feasibility, links)
    sources = problem.grid.network.sources
    live = {problem.grid.source_index[source] for source in problem.positions.forming}
    substations = [source for source in problem.forming_sources if sources[source].kind == "substation"]
    ready = [source for source in substations if problem.forming_sources[source] == 0]
    first_roots = [*sorted(problem.anchors), *sorted(forming_sources & problem.forming_sources.keys())]
    if not forming_sources:
        first_roots += ready
    growth.grow(first_roots)

    def substations_then_soonest_then_largest(source: int) -> tuple[bool, float, float]:
        return source not in substations, problem.forming_sources[source], -sources[source].p_max_kw

    others = sorted(problem.forming_sources, key=substations_then_soonest_then_largest)
    other_substations = [source for source in others if source in substations]
    for source in [*other_substations, *sorted(live), *others]:
        growth.grow([source])

    forest = growth.forest
    closed = set(forest.fed_through.values())
    for index, link in enumerate(problem.grid.links):
        if index in closed and link.manual and not problem.closed_now[index]:
            forest.closed_by_crew.add(index)
        elif index not in closed and problem.needs_crew_to_open(index) and forest.fed_through.keys() & set(link.zones):
            forest.opened_by[index] = problem.open_job[index]
    return forest


class _Growth:
    """A forest that grows by the best link on its frontier, as in Prim's algorithm."""

    def __init__(self, problem: Problem, min_feasibility: int, preferred: Set[int]) -> None:
        self.problem = problem
        self.min_feasibility = min_feasibility
        self.preferred = preferred
        self.forest = Forest()
        self.tree_links: dict[int, list[int]] = {}
        self.frontier: list[tuple[tuple[bool, ...], int, int, int]] = []

    def grow(self, forming_sources: list[int]) -> None:
        """Start a tree at each of these sources, and add zones until no more fit."""
        for forming_source in forming_sources:
            self._add(forming_source, int(self.problem.grid.reduced.sources["zone"][forming_source]), None)
        refused: list[tuple[tuple[bool, ...], int, int, int]] = []
        size = len(self.forest.fed_through)
        while self.frontier:
            _, link, zone, forming_source = candidate = heapq.heappop(self.frontier)
            if zone not in self.forest.fed_through and not self._add(forming_source, zone, link):
                refused.append(candidate)
            if not self.frontier and len(self.forest.fed_through) > size:  # new generators may now carry them
                self.frontier = sorted(refused)
                refused = []
                size = len(self.forest.fed_through)

    def _add(self, forming_source: int, zone: int, through: int | None) -> bool:
        """Add a zone, and those inseparable from it, to a source's tree. Return False if they do not fit."""
        problem = self.problem
        grid = self.problem.grid
        block = None if zone in self.forest.fed_through else self._inseparable(zone, through)
        if block is None:
            return False
        links = [*self.tree_links.get(forming_source, []), *(link for link in block.values() if link is not None)]
        is_live_now = through is None and problem.live.get(zone) == grid.network.sources[forming_source].id
        if (
            self.min_feasibility > NO_SETTINGS
            and not is_live_now
            and problem.limits.check_limits(forming_source, links) < self.min_feasibility
        ):
            return False
        self.tree_links[forming_source] = links
        self.forest.forming_sources.add(forming_source)
        self.forest.fed_through.update(block)
        for member in block:
            for link in grid.zones[member].links:
                other = grid.links[link].across(member)
                if other not in self.forest.fed_through and problem.can_feed(link, other):
                    heapq.heappush(self.frontier, (self._rank(link), link, other, forming_source))
        return True

    def _inseparable(self, start: int, through: int | None) -> dict[int, int | None] | None:
        """Return the zones that no switching can part from `start`, or None if they cannot be energized."""
        block = {start: through}
        queue = [start]
        for zone in queue:
            if zone in self.problem.barred:
                return None
            for link in self.problem.grid.zones[zone].links:
                if link != block[zone] and not self.problem.can_end_open(link):
                    if (other := self.problem.grid.links[link].across(zone)) in block:
                        return None
                    block[other] = link
                    queue.append(other)
        return block

    def _rank(self, link: int) -> tuple[bool, ...]:
        """Return a link's sort key. First come the preferred, then closed manual, normally closed and remote ones."""
        switch = self.problem.grid.links[link].switch
        problem = self.problem
        needs_visit = switch.control == "manual" and not problem.closed_now[link]
        return link not in self.preferred, not problem.needs_crew_to_open(link), not switch.normally_closed, needs_visit
