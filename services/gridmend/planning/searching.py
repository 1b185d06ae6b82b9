"""Sharing the search's time between the list search and the route search.

The list search is far quicker at ordering the work. Only the route search can change the feed forest, let a patrol
open a switch, or see that a limit holds a zone back.
"""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gridmend.planning.list_search.improve import improve
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.parallel import Effort, search_routes
from gridmend.planning.search.state import Solution

#: With no more jobs and switches than this, the route search settles within about a second.
SMALL = 60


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
        best = turn.search(arrays, best, replace(part, seed=effort.seed * len(turns) + index))
        effort.on_run(best)
        if os.environ.get("V"):
            print(index, round(time.monotonic() - now, 2), rank(best))
    return best


def _turns(arrays: ProblemArrays, start: Solution) -> list[Turn]:
    if os.environ.get("T"):
        return [Turn(improve if h is None else partial(search_routes, heat=h), s) for h, s in eval(os.environ["T"])]
    if len(arrays.choices) <= SMALL:
        return [Turn(improve, 0.1), Turn(search_routes, 0.9)]
    if _has_other_forests(arrays, start):
        warm = partial(search_routes, heat=0.1)
        return [Turn(improve, 0.15), Turn(warm, 0.35), Turn(improve, 0.2), Turn(warm, 0.15), Turn(improve, 0.15)]
    if any(job.may_open for job in arrays.problem.jobs):
        return [Turn(improve, 0.6), Turn(partial(search_routes, heat=0.03), 0.25), Turn(improve, 0.15)]
    return [Turn(improve, 1)]


def _has_other_forests(arrays: ProblemArrays, start: Solution) -> bool:
    """Return whether a tie could be closed, another source could form a grid, or more load could be served."""
    has_tie = (
        arrays.links["can_close"]
        & ~start.links["closed"]
        & ~arrays.zones["barred"][arrays.links["here"]]
        & ~arrays.zones["barred"][arrays.links["there"]]
    ).any()
    has_spare_source = not set(start.zones["forming_source"].tolist()).issuperset(arrays.problem.forming_sources)
    return bool(has_tie or has_spare_source or not start.zones["restored"][list(arrays.problem.reachable)].all())
