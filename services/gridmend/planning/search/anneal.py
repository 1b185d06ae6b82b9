"""The simulated annealing loop: propose a move, evaluate it, and keep or undo it."""

from gridmend.grid.powerflow.sweep import Sweep
from gridmend.jit.decorators import entry, inlined
from gridmend.jit.intrinsics import by_reference, copy_record
from gridmend.jit.random import accepts_rise, randint, uniform
from gridmend.planning.search import route_moves, switch_moves
from gridmend.planning.search.forest import begin_rebuild, rebuild_tree
from gridmend.planning.search.state import NONE, SearchState, Solution, keep, queue_route, undo
from gridmend.planning.search.timing import retime

#: A move is refused if its times have not settled after this many rounds of `retime`.
MAX_ROUNDS = 8
#: A gain that is smaller is rounding.
MIN_GAIN = 1e-6

# The mix of moves, as cumulative probabilities: a draw selects the first move whose threshold is above it.
UP_TO_MOVE_ONE_STOP = 0.33
UP_TO_MOVE_SEVERAL_STOPS = 0.40
UP_TO_SWAP_STOPS = 0.68
UP_TO_SWAP_ROUTE_TAILS = 0.8
# Above that, a second draw selects a switching move. What these leave goes to `annex_zone`.
UP_TO_OTHER_FORMING_SOURCE = 0.1
UP_TO_CHANGE_OPENING = 0.5
UP_TO_EXCHANGE_LINKS = 0.75
UP_TO_SPLIT_OR_JOIN = 0.95


@entry
def evaluate_all(state: SearchState, sweep: Sweep) -> bool:
    """Work out the trees, times and cost of decisions just written to the state.

    Return False if they are infeasible.
    """
    state = by_reference(state)
    sweep = by_reference(sweep)
    begin_rebuild(state)
    for zone in range(len(state.zones)):
        if not rebuild_tree(state, sweep, zone, NONE):
            return False
    for crew in range(state.totals[0].jobs, len(state.stops)):
        queue_route(state, crew)
    if not retime(state, sweep, MAX_ROUNDS + 2 * len(state.links)):
        return False
    keep(state)
    return True


@entry
def anneal(state: SearchState, sweep: Sweep, best: Solution, moves: int, hot: float, cold: float) -> None:
    """Try that many moves while cooling geometrically from `hot` to `cold`, and leave the best solution in `best`."""
    state = by_reference(state)
    sweep = by_reference(sweep)
    totals = state.totals[0]
    temperature = hot
    cooling = (cold / hot) ** (1 / max(moves, 1))
    # On a large problem, copying every new best would cost more than finding it.
    size = len(state.stops) // 64
    moves_between_copies = size * size
    moves_since_copy = 0

    for _ in range(moves):
        temperature *= cooling
        moves_since_copy += 1
        is_feasible = _propose_move(state, sweep) and retime(state, sweep, MAX_ROUNDS)
        if is_feasible and _accepts(state, temperature):
            keep(state)
            if moves_since_copy > moves_between_copies and _copy_if_better(state, best):
                moves_since_copy = 0
        else:
            undo(state)

    if totals.unserved <= best.totals[0].unserved:
        _copy_if_better(state, best)


@inlined
def _propose_move(state: SearchState, sweep: Sweep) -> bool:
    """Apply one random move to the state. Return False if it changed nothing or is infeasible."""
    draw = uniform(state)
    # Routes have no bearing on which zones can be fed, so they are left alone while the search decides that.
    if draw < UP_TO_SWAP_ROUTE_TAILS and state.totals[0].jobs and not state.totals[0].may_shed:
        if draw < UP_TO_MOVE_SEVERAL_STOPS:
            length = 1 if draw < UP_TO_MOVE_ONE_STOP else 2 + randint(state, 2)
            return route_moves.move_stops(state, length)
        if draw < UP_TO_SWAP_STOPS:
            return route_moves.swap_stops(state)
        return route_moves.swap_route_tails(state)

    draw = uniform(state)
    link = state.choices[randint(state, len(state.choices))] if len(state.choices) else NONE
    wanted_source = NONE
    if draw < UP_TO_OTHER_FORMING_SOURCE or link == NONE:
        wanted_source = switch_moves.choose_other_forming_source(state)
        changed = wanted_source != NONE
    elif draw < UP_TO_CHANGE_OPENING:
        changed = switch_moves.change_opening(state, link)
    elif draw < UP_TO_EXCHANGE_LINKS:
        changed = switch_moves.exchange_links(state, link)
    elif draw < UP_TO_SPLIT_OR_JOIN:
        changed = switch_moves.split_or_join(state, link)
    else:
        changed = switch_moves.annex_zone(state, link)
    return changed and switch_moves.rebuild_changed_trees(state, sweep, wanted_source)


@inlined
def _accepts(state: SearchState, temperature: float) -> bool:
    """Return whether to keep the move, by its rise in cost and in the load left dark."""
    totals = state.totals[0]
    rise = (totals.cost - totals.kept_cost) * totals.price_of_cost
    rise += (totals.unserved - totals.kept_unserved) * totals.price_of_unserved
    return accepts_rise(state, rise, temperature)


@inlined
def _copy_if_better(state: SearchState, best: Solution) -> bool:
    """Copy the solution to `best` if it beats it, and return whether it did.

    Restoring more load comes before any saving.
    """
    totals = state.totals[0]
    best_totals = best.totals[0]
    if (totals.unserved, totals.cost + MIN_GAIN) >= (best_totals.unserved, best_totals.cost):
        return False
    for index in range(len(state.stops)):
        copy_record(best.stops[index], state.stops[index])
    for index in range(len(state.zones)):
        copy_record(best.zones[index], state.zones[index])
    for index in range(len(state.links)):
        copy_record(best.links[index], state.links[index])
    copy_record(best.totals[0], totals)
    return True
