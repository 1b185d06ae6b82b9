"""The plans that the search can start from: the dispatch rule's, and the previous plan carried over."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from gridmend.grid.powerflow.sweep import IN_THIS_STATE, NO_SETTINGS, PASSIVE
from gridmend.planning.heuristic.carry_over import carry_over, forest_as_before
from gridmend.planning.heuristic.dispatch_rule import dispatch, dispatch_cautiously
from gridmend.planning.heuristic.feed_forest import Forest, grow_forest
from gridmend.planning.list_search.lists import Annealer, Timetable
from gridmend.planning.list_search.work_tree import work_tree
from gridmend.planning.plan import Plan
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.state import Solution

#: No tree has this level of feasibility, so asking for it energizes nothing new.
NOTHING_NEW = PASSIVE + 1


def by_rule(arrays: ProblemArrays) -> Solution:
    """Return the dispatch rule's solution on the natural forest or, if that breaks a limit, on more cautious ones."""
    forests = (grow_forest(arrays.problem, level) for level in (NO_SETTINGS, IN_THIS_STATE, PASSIVE, NOTHING_NEW))
    return min(_solutions(arrays, forests, [dispatch, dispatch_cautiously]), key=rank)


def from_previous(arrays: ProblemArrays, previous: Plan) -> Solution | None:
    """Return the previous plan without what is done and with new work added by the rule, or None if infeasible."""
    forests = (forest_as_before(arrays.problem, previous, level) for level in (NO_SETTINGS, IN_THIS_STATE))
    return min(_solutions(arrays, forests, [partial(carry_over, previous=previous)]), key=rank, default=None)


def dispatched_on(arrays: ProblemArrays, forest: Forest) -> Solution | None:
    """Return the dispatch rule's solution on a given forest, or None if it is infeasible."""
    return next(_solutions(arrays, [forest], [dispatch, dispatch_cautiously]), None)


def _solutions(
    arrays: ProblemArrays, forests: Iterable[Forest], methods: Sequence[Callable[[Annealer], Timetable]]
) -> Iterator[Solution]:
    """Yield each forest's solution by the first method that has one, until one restores the whole of its forest."""
    for forest in forests:
        annealer = Annealer(work_tree(arrays.problem, forest, arrays.scenario_delays))
        tried = (arrays.evaluate(method(annealer).decisions(annealer.tree)) for method in methods)
        if solution := next(filter(None, tried), None):
            yield solution
            if solution.zones["restored"][list(forest.fed_through)].all():
                return
