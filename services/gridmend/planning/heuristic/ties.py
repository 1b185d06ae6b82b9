"""Trying the ties that promise most, each with all the work dispatched anew.

Feeding round a long repair changes which work is urgent. A move of the route search keeps the routes, so on a large
feeder it seldom shows what a tie is worth.
"""

import time
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from gridmend.planning.heuristic.feed_forest import Forest, forest_of
from gridmend.planning.heuristic.initial_solutions import dispatched_on
from gridmend.planning.model.problem import Decisions, Problem
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.parallel import Effort
from gridmend.planning.search.state import NONE, Solution

#: A transfer is tried if it promises to save this share of the cost.
LEAST_PROMISE = 0.003
#: Under a limit on moves, a try counts as this many.
MOVES_PER_TRY = 2_000


class Transfer(NamedTuple):
    """Closing a tie, and opening a switch on the path that now feeds one of its sides."""

    promised_saving: float
    tie: int
    opened: int


def try_ties(arrays: ProblemArrays, start: Solution, effort: Effort) -> Solution:
    """Return `start` with each transfer made that the dispatch rule finds to be cheaper."""
    best = start
    tried: set[tuple[int, int]] = set()
    waiting = sorted(_transfers(best))
    for tries in count():
        is_out_of_moves = effort.moves is not None and tries * MOVES_PER_TRY >= effort.moves
        if not waiting or is_out_of_moves or time.monotonic() >= effort.deadline:
            break
        transfer = waiting.pop()
        tried.add((transfer.tie, transfer.opened))
        found = dispatched_on(arrays, _forest_after(arrays.problem, arrays.schedule(best).decisions, transfer))
        if found is not None and rank(found) < rank(best):
            best = found
            waiting = sorted(each for each in _transfers(best) if (each.tie, each.opened) not in tried)
    return best


def _transfers(solution: Solution) -> Iterator[Transfer]:
    """Yield the transfers that would bring load on sooner if no work moved, with roughly what they would save."""
    zones = solution.zones.view(np.recarray)
    links = solution.links.view(np.recarray)
    least = LEAST_PROMISE * rank(solution)[1]
    beyond = _cost_per_min_beyond(solution)
    is_tie = links.can_close & ~links.closed & zones.restored[links.here] & zones.restored[links.there]
    for tie in np.flatnonzero(is_tie).tolist():
        early, zone = sorted((int(links.here[tie]), int(links.there[tie])), key=zones.reached.__getitem__)
        fed_min = zones.reached[early]
        saving = counted = 0.0
        while zones.parent[zone] != NONE and zones.reached[zone] > zones.reached[early]:
            fed_min = max(fed_min, zones.work_done[zone])
            saving += (beyond[zone] - counted) * max(zones.reached[zone] - fed_min, 0.0)
            counted = beyond[zone]
            if saving > least and links.can_open[zones.parent_link[zone]]:
                yield Transfer(float(saving), tie, int(zones.parent_link[zone]))
            zone = zones.parent[zone]


def _cost_per_min_beyond(solution: Solution) -> list[float]:
    """Return each zone's cost per minute together with that of the zones beyond it which come on with it."""
    zones = solution.zones
    parents, following, reached = (zones[field].tolist() for field in ("parent", "next_in_tree", "reached"))
    parents_first = np.flatnonzero(zones["parent"] == NONE).tolist()
    for zone in parents_first:
        if following[zone] != NONE:
            parents_first.append(following[zone])
    beyond: list[float] = zones["cost_per_min"].tolist()
    for zone in reversed(parents_first):
        if parents[zone] != NONE and reached[zone] == reached[parents[zone]]:
            beyond[parents[zone]] += beyond[zone]
    return beyond


def _forest_after(problem: Problem, decisions: Decisions, transfer: Transfer) -> Forest:
    opened_by = {link: job for link, job in decisions.opened_by.items() if link != transfer.tie}
    if problem.needs_crew_to_open(transfer.opened):
        opened_by.setdefault(transfer.opened, problem.open_job[transfer.opened])
    closed = decisions.closed - {transfer.opened} | {transfer.tie}
    return forest_of(problem, Decisions([], closed, decisions.forming_sources, opened_by))
