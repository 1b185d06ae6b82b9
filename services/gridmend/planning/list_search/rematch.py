"""Sharing crews between places: cutting every route at one time, and matching the crews with the remainders anew.

This is an assignment problem, an integer program that is solved exactly. It finds long chains of crews that each
take over the next one's work, which the annealer's exchanges between two crews cannot reach.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from gridmend.planning.list_search.lists import Annealer, Timetable
from gridmend.planning.list_search.state import Indices
from gridmend.planning.list_search.work_tree import WorkTree
from gridmend.planning.search.state import NONE

#: Stands for the minutes of a match that is not allowed.
BARRED_MIN = 1e9


def rematched(annealer: Annealer, timetable: Timetable, crews: Indices, cut_min: float) -> Timetable:
    """Return the timetable with each chain of the best matching made, if the plan is cheaper for it."""
    tree = annealer.tree
    listed = timetable.pinned()
    order = listed.order
    remaining = order[(timetable.times[order] >= cut_min) & np.isin(timetable.crews[order], crews)]
    owners = np.searchsorted(crews, timetable.crews[remaining])
    _, takes_over = linear_sum_assignment(_match_costs(tree, timetable, crews, cut_min, remaining, owners))
    least = timetable.cost
    for chain in _chains(takes_over):
        taker_of = np.full(len(crews), NONE, np.int32)
        taker_of[takes_over[chain]] = crews[chain]
        moved = taker_of[owners] != NONE
        pins = listed.pins.copy()
        pins[remaining[moved]] = taker_of[owners[moved]]
        if (cost := annealer.cost(listed._replace(pins=pins))) < least:
            least = cost
            listed = listed._replace(pins=pins)
    return annealer.timetable(listed) if least < timetable.cost else timetable


def _match_costs(
    tree: WorkTree, timetable: Timetable, crews: Indices, cut_min: float, remaining: Indices, owners: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Return, by crew and remainder, the minutes of driving to it and of starting it late."""
    in_time = timetable.in_time[np.isin(timetable.crews[timetable.in_time], crews)]
    first = np.full(len(crews), NONE)
    first[owners[::-1]] = remaining[::-1]
    has_remainder = first != NONE
    starts_min = np.where(has_remainder, timetable.times[first], np.inf)
    crew_of = np.searchsorted(crews, timetable.crews[in_time])
    is_before = timetable.times[in_time] < starts_min[crew_of]
    last = tree.task_count + crews
    last[crew_of[is_before]] = in_time[is_before]
    free_min = np.append(timetable.finish, tree.crews["available"])[last]

    drives_min = tree.problem.travel.between(tree.stops[last], tree.stops[first])
    late_min = np.maximum(free_min[:, None] + drives_min - starts_min, 0)
    costs: NDArray[np.float64] = (drives_min + late_min) * has_remainder
    if tree.able.size:
        unable = np.zeros((len(crews), len(crews)), np.bool_)
        np.logical_or.at(unable, owners, ~tree.able[np.ix_(remaining, crews)])
        costs[unable.T] = BARRED_MIN
    return costs


def _chains(takes_over: NDArray[np.intp]) -> Iterator[list[int]]:
    """Yield the cycles of a permutation that have more than one member."""
    following = takes_over.tolist()
    for start in range(len(following)):
        chain = []
        member = start
        while following[member] != member:
            chain.append(member)
            following[member], member = member, following[member]
        if chain:
            yield chain
