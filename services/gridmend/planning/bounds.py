"""What can be proven about every plan without a solver: earliest and latest times, and a lower bound on cost."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Set

import numpy as np

from gridmend.planning.problem import Problem


class Bounds:
    """For the plans that energize the zones in `lit`, and cost no more than `cost_to_beat`."""

    def __init__(self, problem: Problem, lit: Set[int], cost_to_beat: float = math.inf) -> None:
        self.problem, self.lit = problem, lit
        jobs, places = problem.jobs, problem.places
        free_min = np.array([crew.available_min for crew in problem.crews])
        # Straight lines obey the triangle inequality, so no job is reached sooner than by going there first.
        arrival = [
            float((free_min + np.hypot(*(places[len(jobs) :] - place).T)).min()) for place in places[: len(jobs)]
        ]
        self.earliest_finish = [start + job.duration_min for start, job in zip(arrival, jobs, strict=True)]
        self.may_island = self._zones_an_island_may_hold()
        self.earliest_reached = self._earliest_reached()
        self.cost = sum(problem.cost_per_min[zone] * self.earliest_reached[zone] for zone in lit)

        # With no needless waiting, each time is the length of a path that takes each job and opening at most once.
        across = float(np.hypot(*np.ptp(places, axis=0))) if len(places) else 0.0
        self.horizon = max([0.0, *free_min, *problem.formers.values()]) + sum(job.duration_min + across for job in jobs)
        slack = max(cost_to_beat - self.cost, 0.0)
        self.latest_reached = {
            zone: min(self.horizon, self.earliest_reached[zone] + 1e-3 + slack / worth) if worth else self.horizon
            for zone, worth in ((zone, problem.cost_per_min[zone]) for zone in lit)
        }
        self.latest_finish = [max(self._latest_finish(job), self.earliest_finish[job]) for job in range(len(jobs))]

    def neighbours(self, zone: int) -> Iterator[int]:
        for link in self.problem.grid.zones[zone].links:
            other = self.problem.grid.links[link].across(zone)
            if other in self.lit and self.problem.can_end_closed(link):
                yield other

    def formers(self, *, substations: bool) -> dict[int, float]:
        """The zones where a substation, or else a generator, can be the root, and from when."""
        problem, roots = self.problem, dict[int, float]()
        for index, available_min in problem.formers.items():
            source = problem.grid.network.sources[index]
            zone = problem.grid.zone_of[source.bus]
            if zone in self.lit and (source.kind == "substation") == substations:
                roots[zone] = min(roots.get(zone, math.inf), available_min)
        return roots

    def _latest_finish(self, index: int) -> float:
        job = self.problem.jobs[index]
        zones = job.blocks if job.required else self.problem.grid.links[job.link].zones
        times = [self.latest_reached[zone] for zone in zones if zone in self.lit]
        return (max if job.kind == "close" else min)(times, default=self.horizon)

    def _zones_an_island_may_hold(self) -> set[int]:
        """An island has a zone with generation to spare, and all that there is must cover the deficit on the way."""
        problem = self.problem
        spare = {zone: problem.generation_kw[zone] - problem.grid.zones[zone].load_kw for zone in self.lit}
        generators = self.formers(substations=False)
        deficit = self._spread(
            {zone: 0.0 for zone in self.lit if spare[zone] >= 0 and problem.generation_kw[zone] > 0},
            lambda so_far, zone: so_far + max(-spare[zone], 0.0),
        )
        total = sum(kw for kw in spare.values() if kw > 0) + 1e-6
        held = {zone for zone, kw in deficit.items() if kw <= total} if generators else set()
        return held | {zone for zone, source in problem.live.items() if not problem.grid.is_substation(source)}

    def _earliest_reached(self) -> dict[int, float]:
        """A zone waits for the slowest zone on its quickest supply path."""
        ready = {
            zone: max([0.0, *(self.earliest_finish[job] for job in self.problem.blockers[zone])]) for zone in self.lit
        }

        def from_roots(roots: Mapping[int, float], within: Set[int]) -> dict[int, float]:
            starts = {zone: max(time, ready[zone]) for zone, time in roots.items() if zone in within}
            return self._spread(starts, lambda so_far, zone: max(so_far, ready[zone]) if zone in within else math.inf)

        by_grid = from_roots(self.formers(substations=True), self.lit)
        by_island = from_roots(self.formers(substations=False), self.may_island)
        earliest = {zone: min(by_grid.get(zone, math.inf), by_island.get(zone, math.inf)) for zone in self.lit}
        return {zone: time if time < math.inf else ready[zone] for zone, time in earliest.items()}

    def _spread(self, starts: Mapping[int, float], extend: Callable[[float, int], float]) -> dict[int, float]:
        """Dijkstra's algorithm, for any measure of a path that never falls as the path grows."""
        settled: dict[int, float] = {}
        heap = sorted((value, zone) for zone, value in starts.items())
        while heap:
            value, zone = heapq.heappop(heap)
            if zone not in settled and value < math.inf:
                settled[zone] = value
                for other in self.neighbours(zone):
                    heapq.heappush(heap, (extend(value, other), other))
        return settled
