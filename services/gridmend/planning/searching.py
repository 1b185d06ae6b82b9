"""Sharing the search's time between the list search and the route search.

The list search is far quicker at ordering the work. Only the route search can change the feed forest, let a patrol
open a switch, or see that a limit holds a zone back.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridmend.planning.heuristic.feed_forest import forest_of
from gridmend.planning.heuristic.initial_solutions import dispatched_on
from gridmend.planning.heuristic.ties import try_ties
from gridmend.planning.list_search.improve import improve
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.parallel import Effort, search_routes
from gridmend.planning.search.state import Solution

#: The time of a move of the route search grows with the zones of a feeder. With this many at most, it is quick.
FEW_ZONES = 100
#: On such feeders, and up to this size in jobs, the route search needs no help.
SMALL = 40


class Turn(NamedTuple):
    """One of the searches, with its share of the effort."""

    search: Callable[[ProblemArrays, Solution, Effort], Solution]
    share: float


def search(arrays: ProblemArrays, start: Solution, effort: Effort) -> Solution:
    """Return the best solution that the two searches find from `start`. What one leaves unused goes to the next."""
    turns = _turns(arrays, start)
    best = start
    for index, turn in enumerate(turns):
        now = time.monotonic()
        if now >= effort.deadline:
            break
        if effort.moves is None:
            share_of_the_rest = turn.share / sum(later.share for later in turns[index:])
            part = replace(effort, deadline=now + share_of_the_rest * (effort.deadline - now))
        else:
            part = replace(effort, moves=math.ceil(turn.share * effort.moves))
        unserved_before, _ = rank(best)
        best = turn.search(arrays, best, replace(part, seed=effort.seed * len(turns) + index))
        if rank(best)[0] < unserved_before:  # the search for more load to serve pays no heed to the routes
            anew = dispatched_on(arrays, forest_of(arrays.problem, arrays.schedule(best).decisions))
            best = min(best, anew or best, key=rank)
        effort.on_run(best)
    return best


def _turns(arrays: ProblemArrays, start: Solution) -> list[Turn]:
    """Return the turns that suit the problem."""
    if np.bincount(start.zones["root"]).max() <= FEW_ZONES:
        if arrays.size <= SMALL:
            return [_routes(1, heat=1)]
        if _has_other_forests(arrays, start):
            return [_routes(0.95, heat=1), _lists(0.05)]
    if _has_other_forests(arrays, start):
        cooling_down = [_routes(0.2, heat=0.3), _lists(0.1), _routes(0.15, heat=0.1), _lists(0.1)]
        return [Turn(try_ties, 0.2), _lists(0.05), *cooling_down, _routes(0.05, heat=0.03), _lists(0.15)]
    if any(job.may_open for job in arrays.problem.jobs) or not _is_unhindered(start):
        return [_lists(0.6), _routes(0.2, heat=0.03), _lists(0.2)]
    return [_lists(1)]


def _lists(share: float) -> Turn:
    return Turn(improve, share)


def _routes(share: float, heat: float) -> Turn:
    return Turn(partial(search_routes, heat=heat), share)


def _has_other_forests(arrays: ProblemArrays, start: Solution) -> bool:
    """Return whether a tie could be closed, another source could form a grid, or more load could be served."""
    restored = start.zones["restored"]
    ties = start.links[start.links["can_close"] & ~start.links["closed"]]
    has_tie = (restored[ties["here"]] & restored[ties["there"]]).any()
    has_spare_source = not set(start.zones["forming_source"].tolist()).issuperset(arrays.problem.forming_sources)
    return bool(has_tie or has_spare_source or not restored[list(arrays.problem.reachable)].all())


def _is_unhindered(solution: Solution) -> bool:
    """Return whether every restored zone may come on in any order, as far as the limits go."""
    return bool(solution.zones["passive"][solution.zones["restored"]].all())
