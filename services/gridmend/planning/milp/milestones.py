"""A lower bound for feeders with few zones, from the sets of zones that can be live at one time.

Any plan passes through a rising chain of such milestones, and cannot reach one sooner than its crews could finish
that milestone's work with nothing else to do. The cheapest chain, at those times, is a lower bound. The times start
as simple estimates, and a small MILP raises those on the cheapest chain until that chain stays the cheapest.
"""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from gridmend.linear.model import ZERO, Model, total
from gridmend.linear.solvers import Run, Solver, solve
from gridmend.planning.model.bounds import Bounds

MAX_ZONES = 24
MAX_SETS = 12_000
MAX_MILESTONES = 2_000
SECONDS_PER_MILESTONE = 0.1

Zones = frozenset[int]


def prove_by_milestones(bounds: Bounds, solver: Solver, deadline: float, found: Callable[[float], None]) -> None:
    """Report the cost of the cheapest chain of milestones, each time that their times have been raised."""
    problem = bounds.problem
    milestones = _milestones(bounds) if len(bounds.restored) <= MAX_ZONES and problem.crews else []
    if not milestones:
        return
    work = [_Work(bounds, zones) for zones in milestones]
    times = np.array([item.estimate() for item in work])
    worth = np.array([sum(problem.cost_per_min[zone] for zone in zones) for zones in milestones])
    bit = {zone: 1 << index for index, zone in enumerate(bounds.restored)}
    masks = np.array([sum(bit[zone] for zone in zones) for zones in milestones])
    subsets = [np.flatnonzero(masks[:index] & ~mask == 0) for index, mask in enumerate(masks)]
    solved: dict[tuple[object, ...], float] = {}
    refined = {0}
    while True:
        cost, chain = _cheapest_chain(times, worth, subsets)
        found(cost)
        rough = [index for index in chain if index not in refined]
        if not rough or time.monotonic() + SECONDS_PER_MILESTONE > deadline:
            return
        for index in rough:
            if work[index].key not in solved and time.monotonic() + SECONDS_PER_MILESTONE < deadline:
                solved[work[index].key] = work[index].least_makespan(solver)
            times[index] = max(times[index], solved.get(work[index].key, 0.0))
            refined.add(index)


def _cheapest_chain(
    times: NDArray[np.float64], worth: NDArray[np.float64], subsets: list[NDArray[np.intp]]
) -> tuple[float, list[int]]:
    """Return the cost and the milestones of the cheapest chain from the first to the last, by dynamic programming."""
    cost = np.zeros(len(times))
    before = [0] * len(times)
    for index in range(1, len(times)):
        options = cost[subsets[index]] + (worth[index] - worth[subsets[index]]) * times[index]
        before[index] = subsets[index][options.argmin()]
        cost[index] = options.min()
    chain = [len(times) - 1]
    while chain[-1]:
        chain.append(before[chain[-1]])
    return float(cost[-1]), chain


def _milestones(bounds: Bounds) -> list[Zones]:
    """Return the sets of zones that can be live together, smallest first, or none if there are too many.

    They run from the zones that are live now to all that are to be restored.
    """
    roots = bounds.forming_sources(substations=True).keys() | bounds.forming_sources(substations=False).keys()
    neighbours = {zone: set(bounds.neighbours[zone]) for zone in bounds.restored}
    queue = [frozenset(bounds.problem.live)]
    seen = set(queue)
    for zones in queue:
        for zone in roots.union(*(neighbours[member] for member in zones)) - zones:
            if (larger := zones | {zone}) not in seen:
                seen.add(larger)
                queue.append(larger)
        if len(queue) > MAX_SETS:
            return []
    milestones = [queue[0], *(zones for zones in queue[1:] if _can_be_fed(bounds, zones))]
    return milestones if len(milestones) <= MAX_MILESTONES and milestones[-1] == bounds.restored else []


def _can_be_fed(bounds: Bounds, zones: Zones, without_link: int = -1) -> bool:
    """Return whether each connected part has a substation, or enough generation, or only zones that are live."""
    problem = bounds.problem
    substations = bounds.forming_sources(substations=True)
    return all(
        part & substations.keys()
        or part <= problem.live.keys()
        or sum(problem.generation_kw[zone] - problem.grid.zones[zone].load_kw for zone in part) > -1e-6
        for part in _parts(bounds, zones, without_link)
    )


def _parts(bounds: Bounds, zones: Zones, without_link: int) -> Iterator[set[int]]:
    """Yield the connected parts of a set of zones, without the use of one link."""
    problem = bounds.problem
    left = set(zones)
    while left:
        queue = [left.pop()]
        for zone in queue:
            for link in problem.grid.zones[zone].links:
                other = problem.grid.links[link].across(zone)
                if other in left and link != without_link and problem.can_end_closed(link):
                    left.remove(other)
                    queue.append(other)
        yield set(queue)


class _Work:
    """What must be finished before a set of zones, and no others, can be live."""

    def __init__(self, bounds: Bounds, zones: Zones) -> None:
        self.problem = problem = bounds.problem
        dark = zones - problem.live.keys()
        self.not_before = max((bounds.earliest_reached[zone] for zone in dark), default=0.0)
        jobs = {job for zone in dark for job in problem.blocking_jobs[zone]}
        on_the_way = 0.0
        for link in {link for zone in dark for link in problem.grid.zones[zone].links}:
            inside = zones >= set(problem.grid.links[link].zones)
            if not inside and link in problem.open_job:
                if problem.opening_patrols[link]:
                    on_the_way += problem.jobs[problem.open_job[link]].duration_min
                else:
                    jobs.add(problem.open_job[link])
            elif inside and link in problem.close_job and not problem.closed_now[link]:
                is_needed = not _can_be_fed(bounds, zones, link)
                if is_needed:
                    jobs.add(problem.close_job[link])
        self.jobs = sorted(jobs)
        self.on_the_way = on_the_way
        self.key = (*self.jobs, on_the_way)

    def estimate(self) -> float:
        """Return a quick lower bound: the work shared evenly, or the shortest jobs, of which a crew takes several."""
        minutes = sorted((self.problem.jobs[job].duration_min for job in self.jobs), reverse=True)
        crews = len(self.problem.crews)
        crowded = (sum(minutes[k * crews - k : k * crews + 1]) for k in range(math.ceil(len(minutes) / crews)))
        return max(self.not_before, (sum(minutes) + self.on_the_way) / crews, *crowded)

    def least_makespan(self, solver: Solver) -> float:
        """Return a lower bound on the time to finish the jobs, from a small MILP that shares them among the crews.

        Each job is reached from the nearest other one, or first from a crew's start.
        """
        problem = self.problem
        model = Model()
        if not self.jobs:
            return 0.0
        travel = problem.travel.quickest
        gaps = np.array([travel.to(job, self.jobs) for job in self.jobs]).T + np.diag(np.full(len(self.jobs), np.inf))
        minutes = np.array([problem.jobs[job].duration_min for job in self.jobs])
        approach = np.nan_to_num(gaps.min(axis=0), posinf=0.0)
        makespan = model.variable(0, 1e7)
        takers = []
        loads = []
        for index, crew in enumerate(problem.crews):
            takes = [model.binary() if problem.may_do(index, job) else ZERO for job in self.jobs]
            first = [model.variable(0, 1) for _ in self.jobs]
            set_off = (
                crew.available_min
                + np.array([travel.minutes(len(problem.jobs) + index, job) for job in self.jobs])
                - approach
            )
            model.require(total(first) <= 1)
            for taken, is_first in zip(takes, first, strict=True):
                model.require(is_first <= taken)
                model.require(total(first) >= taken)
            loads.append(
                total(
                    variable * weight
                    for variable, weight in zip([*takes, *first], [*(minutes + approach), *set_off], strict=True)
                )
            )
            model.require(makespan >= loads[-1])
            takers.append(takes)
        for takes_job in zip(*takers, strict=True):
            model.require(total(takes_job).equals(1))
        model.require(makespan * len(loads) >= total(loads) + self.on_the_way)
        model.objective = makespan
        return solve(model, solver, Run(SECONDS_PER_MILESTONE, relative_gap=2e-3)).bound
