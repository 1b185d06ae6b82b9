"""What can be proven about every plan without a solver: earliest and latest times, and a lower bound on cost."""

import heapq
import math
from collections.abc import Callable, Mapping, Set

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from gridmend.planning.model.lazy import lazy
from gridmend.planning.model.problem import Problem
from gridmend.planning.model.travel import NO_WAY_MIN

#: Stands for all the substations together, where a zone's number is expected.
SUBSTATIONS = -1


class Bounds:
    """The earliest and latest times in any plan that energizes `restored` and costs no more than `cost_to_beat`.

    What only the MILP or the bound by crew time needs is worked out on first use.
    """

    def __init__(self, problem: Problem, restored: Set[int], cost_to_beat: float = math.inf) -> None:
        self.problem = problem
        self.restored = restored
        self._cost_to_beat = cost_to_beat
        #: For each zone, the ways to feed it from another restored zone, as (link, that zone).
        self.feeders: dict[int, list[tuple[int, int]]] = {zone: [] for zone in restored}
        #: For each zone, the restored zones that it could feed directly.
        self.neighbours: dict[int, list[int]] = {zone: [] for zone in restored}
        self._find_ways_to_feed()
        self.may_island = self._zones_an_island_may_hold()
        self.earliest_reached = self._earliest_reached()

    @lazy
    def cost(self) -> float:
        """The weighted outage cost if each zone came on at its earliest."""
        return sum(self.problem.cost_per_min[zone] * self.earliest_reached[zone] for zone in self.restored)

    @lazy
    def earliest_finish(self) -> list[float]:
        """The soonest that each job can end."""
        return list(self._earliest_finishes(list(range(len(self.problem.jobs)))).values())

    @lazy
    def latest_reached(self) -> dict[int, float]:
        """The latest that each zone can come on."""
        slack = max(self._cost_to_beat - self.cost, 0.0)
        return {zone: self._latest_reached(zone, slack) for zone in self.restored}

    @lazy
    def latest_finish(self) -> list[float]:
        """The latest that each job can end."""
        return [max(self._latest_finish(job), earliest) for job, earliest in enumerate(self.earliest_finish)]

    @lazy
    def dominator(self) -> dict[int, int]:
        """For each zone that a substation can reach, the last zone before it that all such paths cross.

        It is `SUBSTATIONS` if there is none.
        """
        graph = nx.DiGraph()
        graph.add_node(SUBSTATIONS)
        graph.add_edges_from((zone, other) for zone, others in self.neighbours.items() for other in others)
        graph.add_edges_from((SUBSTATIONS, zone) for zone in self.forming_sources(substations=True))
        dominators = nx.immediate_dominators(graph, SUBSTATIONS)
        return {zone: above for zone, above in dominators.items() if zone != SUBSTATIONS}

    def forming_sources(self, *, substations: bool) -> dict[int, float]:
        """Return the zones where a substation, or else a generator, can be the root, and from when."""
        problem = self.problem
        roots = dict[int, float]()
        for index, available_min in problem.forming_sources.items():
            source = problem.grid.network.sources[index]
            zone = problem.grid.zone_of[source.bus]
            if zone in self.restored and (source.kind == "substation") == substations:
                roots[zone] = min(roots.get(zone, math.inf), available_min)
        return roots

    def _find_ways_to_feed(self) -> None:
        """Fill in `feeders` and `neighbours`."""
        problem = self.problem
        for index, link in enumerate(problem.grid.links):
            here, there = link.zones
            if here in self.feeders and there in self.feeders:
                for parent, child in ((here, there), (there, here)):
                    if problem.can_feed(index, child):
                        self.feeders[child].append((index, parent))
                        self.neighbours[parent].append(child)

    def _not_before(self, zone: int) -> float:
        return 0.0 if zone in self.problem.live else self.problem.not_before.get(zone, 0.0)

    @lazy
    def horizon(self) -> float:
        """A time by which any plan without needless waiting has ended.

        Each time in such a plan is the length of a path that takes each job and opening at most once.
        """
        problem = self.problem
        travel = problem.travel
        if travel.matrix.size:
            longest_leg = float(travel.matrix[travel.matrix < NO_WAY_MIN].max())
        elif problem.jobs:
            longest_leg = float(np.hypot(*np.ptp(travel.points, axis=0)) + travel.set_up_min.max())
        else:
            longest_leg = 0.0
        waits = [0.0]
        for crew in problem.crews:
            waits.append(crew.off_min + crew.rest_min if crew.off_min < math.inf else crew.available_min)
        waits += problem.forming_sources.values()
        waits += [self._not_before(zone) for zone in self.restored]
        return max(waits) + sum(job.duration_min + longest_leg for job in problem.jobs)

    def _latest_reached(self, zone: int, slack: float) -> float:
        """Return the time at which this zone's delay alone would use up the slack in cost."""
        cost_per_min = self.problem.cost_per_min[zone]
        if not cost_per_min:
            return self.horizon
        return min(self.horizon, self.earliest_reached[zone] + 1e-3 + slack / cost_per_min)

    def _earliest_finishes(self, indices: list[int]) -> dict[int, float]:
        """Return the soonest that each of these jobs can end. Any job that one must follow is listed before it."""
        finishes: dict[int, float] = {}
        for index, start_min in zip(indices, self._earliest_arrivals(indices).tolist(), strict=True):
            job = self.problem.jobs[index]
            predecessor_ends_min = finishes[job.after] if job.after >= 0 else 0.0
            finishes[index] = max(start_min, predecessor_ends_min, job.not_before_min) + job.duration_min
        return finishes

    def _earliest_arrivals(self, indices: list[int]) -> NDArray[np.float64]:
        """Return the soonest that any crew can be at each of these jobs."""
        if self.problem.travel.matrix.size:
            return self._earliest_arrivals_by_matrix[indices]
        travel = self.problem.travel
        x, y = travel.points[indices].T
        areas = travel.areas[indices]
        set_up_min = travel.set_up_min[indices]
        arrivals = np.full(len(indices), np.inf)
        for stop, crew in enumerate(self.problem.crews, len(self.problem.jobs)):
            crew_x, crew_y = travel.points[stop]
            drives_min = np.sqrt((x - crew_x) ** 2 + (y - crew_y) ** 2) + set_up_min * (areas != travel.areas[stop])
            np.minimum(arrivals, crew.available_min + drives_min, out=arrivals)
        return arrivals

    @lazy
    def _earliest_arrivals_by_matrix(self) -> NDArray[np.float64]:
        """The soonest that any crew can be at each job. Unlike straight lines, a matrix may be quicker by a detour."""
        matrix = self.problem.travel.matrix
        job_count = len(self.problem.jobs)
        free_min = np.array([crew.available_min for crew in self.problem.crews])
        arrivals = (free_min[:, None] + matrix[job_count:, :job_count]).min(axis=0, initial=np.inf)
        while True:
            by_way_of = (arrivals[:, None] + matrix[:job_count, :job_count]).min(axis=0, initial=np.inf)
            if (by_way_of >= arrivals).all():
                return np.asarray(arrivals)
            arrivals = np.minimum(arrivals, by_way_of)

    def _latest_finish(self, index: int) -> float:
        """Return the latest that a job can end without making a zone later than its own bound."""
        job = self.problem.jobs[index]
        zones = job.blocks if job.required else self.problem.grid.links[job.link].zones
        times = [self.latest_reached[zone] for zone in zones if zone in self.restored]
        if job.kind == "close":  # it may feed either side
            return max(times, default=self.horizon)
        return min(times, default=self.horizon)

    def _zones_an_island_may_hold(self) -> set[int]:
        """Return the zones that a generator might feed.

        An island has a zone with generation to spare, and all that there is must cover the deficit on the way.
        """
        problem = self.problem
        island_sources = {source for source in set(problem.live.values()) if not problem.grid.is_substation(source)}
        held_now = {zone for zone, source in problem.live.items() if source in island_sources}
        if not self.forming_sources(substations=False):
            return held_now
        spare = {zone: problem.generation_kw[zone] - problem.grid.zones[zone].load_kw for zone in self.restored}
        deficit = self._spread(
            {zone: 0.0 for zone in self.restored if spare[zone] >= 0 and problem.generation_kw[zone] > 0},
            lambda so_far, zone: so_far + max(-spare[zone], 0.0),
        )
        total = sum(kw for kw in spare.values() if kw > 0) + 1e-6
        return held_now | {zone for zone, kw in deficit.items() if kw <= total}

    def _earliest_reached(self) -> dict[int, float]:
        """Return the soonest that each zone can come on. It waits for the slowest zone on its quickest supply path."""
        jobs = self.problem.jobs
        ready = {zone: self._not_before(zone) for zone in self.restored}
        required = [index for index, job in enumerate(jobs) if job.required]
        for index, finish_min in self._earliest_finishes(required).items():
            for zone in jobs[index].blocks:
                if zone in ready:
                    ready[zone] = max(ready[zone], finish_min)

        def from_roots(roots: Mapping[int, float], within: Set[int]) -> dict[int, float]:
            starts = {zone: max(time, ready[zone]) for zone, time in roots.items() if zone in within}
            return self._spread(starts, lambda so_far, zone: max(so_far, ready[zone]) if zone in within else math.inf)

        by_grid = from_roots(self.forming_sources(substations=True), self.restored)
        by_island = from_roots(self.forming_sources(substations=False), self.may_island)
        earliest = {zone: min(by_grid.get(zone, math.inf), by_island.get(zone, math.inf)) for zone in self.restored}
        return {zone: time if time < math.inf else ready[zone] for zone, time in earliest.items()}

    def _spread(self, starts: Mapping[int, float], extend: Callable[[float, int], float]) -> dict[int, float]:
        """Return each zone's least distance from the starts, by Dijkstra's algorithm.

        `extend` gives the measure of a path with one more zone, which must never fall as the path grows.
        """
        settled: dict[int, float] = {}
        heap = sorted((value, zone) for zone, value in starts.items())
        while heap:
            value, zone = heapq.heappop(heap)
            if zone not in settled and value < math.inf:
                settled[zone] = value
                for other in self.neighbours[zone]:
                    if other not in settled:
                        heapq.heappush(heap, (extend(value, other), other))
        return settled
