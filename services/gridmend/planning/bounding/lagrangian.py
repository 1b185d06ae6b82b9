"""The lower bound by crew time: a Lagrangian relaxation of the crews' capacity.

By any time, a plan has spent no more crew-minutes than were on duty. The relaxation drops that rule and the routes,
and charges a multiplier for each minute spent by each of many times. The cheapest way to restore the zones at those
prices, less the price of all the minutes on duty, is a lower bound whatever the multipliers are. Subgradient steps
raise them where too much is spent, and lower them elsewhere.
"""

import math
import time
from collections.abc import Iterator, Set
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridmend.planning.bounding.capacity import Capacity, least_drives_min
from gridmend.planning.bounding.subproblem import Floats, Subproblem, Tree, as_arrays
from gridmend.planning.bounding.supply_tree import supply_tree
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Problem


class Round(NamedTuple):
    """Some subgradient steps on one set of time buckets. The step size falls from the first to the last."""

    buckets: int
    steps: int
    first_step_size: float
    last_step_size: float


#: Few buckets find the multipliers quickly, and many lose little to rounding. Each count divides the next.
ROUNDS = (Round(64, 100, 1.0, 0.2), Round(256, 100, 0.3, 0.05), Round(1024, 40, 0.1, 0.02), Round(4096, 2, 0.01, 0.01))
#: Buckets grow geometrically, and the last before the horizon is this many times as long as the first.
BUCKET_GROWTH = 30


def bound_by_crew_time(
    problem: Problem,
    restored: Set[int],
    upper_cost: float = math.inf,
    deadline: float = math.inf,
    max_steps: int | None = None,
) -> float:
    """Return the dollars that no plan which restores these zones can beat, under any tactics.

    It is at least the cost of each zone at its earliest time. It stops early on reaching `upper_cost`, the cost of a
    known plan, or at `deadline` on the clock of `time.monotonic`. Without a deadline, the result is repeatable.
    """
    bounds = Bounds(problem, restored)
    at_earliest = problem.dollars(bounds.earliest_reached)
    if not problem.crews or at_earliest >= upper_cost or time.monotonic() >= deadline:
        return at_earliest

    capacity = Capacity(problem.crews)
    drives_min = least_drives_min(problem)
    tree = as_arrays(supply_tree(bounds, drives_min), capacity)
    driving_cost = (problem.workload.settled_driving_min + sum(drives_min.values())) * problem.travel_cost_per_min
    best = at_earliest
    for outage_cost in islice(_outage_bounds(tree, capacity), max_steps):
        best = max(best, outage_cost + driving_cost)
        if best >= upper_cost or time.monotonic() >= deadline:
            break
    return best


def _outage_bounds(tree: Tree, capacity: Capacity) -> Iterator[float]:
    """Yield a lower bound on the outage cost for each subgradient step. The first has all multipliers at zero."""
    nodes = tree.nodes
    yield float(np.sum(nodes["cost_per_min"] * nodes["earliest_min"]))

    work_min = tree.work_min.sum() + 2 * nodes["switching_min"].sum()
    if not work_min:
        return
    horizon_min = capacity.time_for(np.array([work_min]))[0] + nodes["earliest_min"].max()
    # At the best multipliers, a crew-minute at the start is worth roughly the cost of delaying every zone by it.
    first_price = nodes["cost_per_min"].sum() * horizon_min / work_min
    multipliers = np.array([0.0, first_price])
    for buckets, steps, first_step_size, last_step_size in ROUNDS:
        subproblem = Subproblem(tree, _bucket_edges(horizon_min, buckets))
        on_duty_min = capacity.work_by(subproblem.edges)
        trial = _split(multipliers, buckets)
        best = -math.inf
        for step_size in np.geomspace(first_step_size, last_step_size, steps):
            cost, spent_min = subproblem.solve(trial)
            bound = cost - float(np.sum(trial * on_duty_min))
            yield bound
            if bound > best:
                best = bound
                multipliers = trial
            # Multipliers differ by orders of magnitude, so each moves by a factor, for its own relative excess.
            excess = (spent_min - on_duty_min) / np.maximum(np.maximum(spent_min, on_duty_min), 1e-6)
            trial = trial * np.exp(step_size * excess)


def _bucket_edges(horizon_min: float, buckets: int) -> Floats:
    """Return the edges of buckets that grow geometrically from minute 0 to the horizon."""
    growth = np.geomspace(1, BUCKET_GROWTH, buckets + 1)
    return np.asarray(horizon_min * (growth - 1) / (BUCKET_GROWTH - 1))


def _split(multipliers: Floats, buckets: int) -> Floats:
    """Return the multipliers for more buckets, each shared evenly among its bucket's parts. Minute 0 needs none."""
    parts = buckets // (len(multipliers) - 1)
    return np.concatenate([[0.0], np.repeat(multipliers[1:] / parts, parts)])
