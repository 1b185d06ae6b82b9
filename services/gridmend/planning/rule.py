"""The dispatch rule: most outage cost per minute of work first, along the feed tree.

This is Horn's rule for tree precedence, as Tan et al. apply it to restoration (arXiv 1702.08382).
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from gridmend.planning.feed_forest import Forest
from gridmend.planning.problem import Decisions, Problem


def dispatch(problem: Problem, forest: Forest, routes: list[list[int]] | None = None) -> Decisions:
    """Hand out the work that the forest needs, after any that is in `routes` already."""
    decisions = forest.decisions(routes or [[] for _ in problem.crews])
    crews = _Crews(problem, decisions)
    for zone in _zones_by_urgency(problem, forest):
        crews.assign(
            decisions.opened_by[link] for link in problem.grid.zones[zone].links if link in decisions.opened_by
        )
        crews.assign(sorted(problem.blockers[zone], key=lambda job: -problem.jobs[job].duration_min))
    crews.assign(index for index, job in enumerate(problem.jobs) if job.required)
    crews.assign(decisions.opened_by.values())
    # Last, and parents first, so that no crew waits at a switch for work that it has yet to do itself.
    crews.assign(problem.close_job[link] for link in forest.fed_through.values() if link in forest.closed_by_crew)
    return decisions


def _zones_by_urgency(problem: Problem, forest: Forest) -> list[int]:
    """Repeatedly join the most urgent group of zones to its parent's. Zones that stay joined count as one."""
    top = -1
    work = defaultdict(
        float,
        {
            zone: sum(problem.jobs[job].duration_min / len(problem.jobs[job].blocks) for job in problem.blockers[zone])
            for zone in forest.fed_through
        },
    )
    worth = defaultdict(float, {zone: problem.cost_per_min[zone] for zone in forest.fed_through})
    group = {zone: [zone] for zone in forest.fed_through} | {top: []}
    joined: dict[int, int] = {}

    def urgency(zone: int) -> tuple[float, int, int]:
        link = forest.fed_through[zone]
        inseparable = link is not None and problem.needs_crew_to_open(link) and link not in forest.closed_by_crew
        return -np.inf if inseparable else -worth[zone] / max(work[zone], 1e-9), zone, len(group[zone])

    heap = sorted(map(urgency, forest.fed_through))
    while heap:
        _, zone, size = heapq.heappop(heap)
        if zone in joined or size != len(group[zone]):
            continue
        link = forest.fed_through[zone]
        parent = top if link is None else problem.grid.links[link].across(zone)
        while parent in joined:
            parent = joined[parent]
        joined[zone] = parent
        group[parent] += group[zone]
        work[parent] += work[zone]
        worth[parent] += worth[zone]
        if parent != top:
            heapq.heappush(heap, urgency(parent))
    return group[top]


class _Crews:
    """Gives each job to the crew that can start it first."""

    def __init__(self, problem: Problem, decisions: Decisions) -> None:
        self.problem, self.decisions = problem, decisions
        self.places = problem.places[len(problem.jobs) :].copy()
        self.free_min = np.array([crew.available_min for crew in problem.crews], np.float64)
        self.assigned = {job for route in decisions.routes for job in route}
        for crew, route in enumerate(decisions.routes):
            for job in route:
                self._do(crew, job)

    def assign(self, jobs: Iterable[int]) -> None:
        for job in jobs:
            if job not in self.assigned:
                crew = int(np.argmin(self.free_min + np.hypot(*(self.places - self.problem.places[job]).T)))
                self.decisions.routes[crew].append(job)
                self.assigned.add(job)
                self._do(crew, job)

    def _do(self, crew: int, job: int) -> None:
        place = self.problem.places[job]
        self.free_min[crew] += np.hypot(*(self.places[crew] - place)) + self.problem.work_min(job, self.decisions)
        self.places[crew] = place
