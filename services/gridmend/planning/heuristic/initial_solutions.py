"""The plans that the search can start from: the dispatch rule's, and the previous plan carried over."""

from gridmend.grid.powerflow.sweep import IN_THIS_STATE, NO_SETTINGS, PASSIVE
from gridmend.planning.heuristic.carry_over import carry_over, forest_as_before
from gridmend.planning.heuristic.dispatch_rule import dispatch, dispatch_cautiously
from gridmend.planning.heuristic.feed_forest import grow_forest
from gridmend.planning.list_search.lists import Annealer
from gridmend.planning.list_search.work_tree import work_tree
from gridmend.planning.plan import Plan
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.state import Solution

#: No tree has this level of feasibility, so asking for it energizes nothing new.
NOTHING_NEW = PASSIVE + 1


def by_rule(arrays: ProblemArrays) -> Solution:
    """Return the dispatch rule's solution on the natural forest or, if that breaks a limit, on more cautious ones."""
    found = []
    for min_feasibility in (NO_SETTINGS, IN_THIS_STATE, PASSIVE, NOTHING_NEW):
        forest = grow_forest(arrays.problem, min_feasibility)
        annealer = Annealer(work_tree(arrays.problem, forest, arrays.scenario_delays))
        solution = arrays.evaluate(dispatch(annealer).decisions(annealer.tree))
        solution = solution or arrays.evaluate(dispatch_cautiously(annealer).decisions(annealer.tree))
        if solution is not None:
            found.append(solution)
            if solution.zones["restored"][list(forest.fed_through)].all():
                break
    return min(found, key=rank)


def from_previous(arrays: ProblemArrays, previous: Plan) -> Solution | None:
    """Return the previous plan without what is done and with new work added by the rule, or None if infeasible."""
    forest = forest_as_before(arrays.problem, previous)
    annealer = Annealer(work_tree(arrays.problem, forest, arrays.scenario_delays))
    return arrays.evaluate(carry_over(annealer, previous).decisions(annealer.tree))
