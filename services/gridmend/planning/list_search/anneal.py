"""The annealing loop over one list: make a move, hand the list out, and keep or undo the move."""

from typing import NamedTuple

from gridmend.jit.decorators import entry, inlined
from gridmend.jit.intrinsics import by_reference, copy_items
from gridmend.jit.random import accepts_rise, randint, uniform
from gridmend.planning.list_search import moves
from gridmend.planning.list_search.blocks import form_blocks
from gridmend.planning.list_search.hand_out import hand_out
from gridmend.planning.list_search.state import ListState


class Mix(NamedTuple):
    """Cumulative probabilities: a draw selects the first move that is above it, or else swaps parts of two routes."""

    change_opening: float
    change_close: float
    change_diversion: float
    shift_task: float
    swap_tasks: float
    shift_block: float
    shift_branch: float
    give_to_another_crew: float
    swap_route_tails: float


WHEN_FREE = Mix(0.05, 0.06, 0.07, 0.3, 0.8, 0.94, 1.0, 1.0, 1.0)
WHEN_PINNED = Mix(0.02, 0.06, 0.06, 0.16, 0.51, 0.53, 0.54, 0.74, 0.9)


@entry
def anneal(state: ListState, move_count: int, hot: float, cold: float, is_pinned: bool) -> float:
    """Try that many moves while cooling geometrically from `hot` to `cold`, and return the cost of the last list.

    That list is left handed out. Any that costs less than `best_cost` is copied to `best_order` and `best_pins`.
    """
    state = by_reference(state)
    totals = state.totals[0]
    form_blocks(state)
    totals.cost = hand_out(state)
    _keep(state)
    if move_count == 0:
        return float(totals.cost)
    temperature = hot
    cooling = (cold / hot) ** (1 / move_count)
    for _ in range(move_count):
        temperature *= cooling
        if _make_move(state, is_pinned):
            totals.cost = hand_out(state)
            if accepts_rise(state, totals.cost - totals.kept_cost, temperature):
                _keep(state)
                continue
        _undo(state)
    return hand_out(state)


@inlined
def _make_move(state: ListState, is_pinned: bool) -> bool:
    """Apply one random move. Return False if it changed nothing, or gave a crew a task that it may not do."""
    up_to = WHEN_PINNED if is_pinned else WHEN_FREE
    draw = uniform(state)
    if draw < up_to.change_opening:
        return moves.change_opening(state)
    if draw < up_to.change_close:
        return moves.change_close(state)
    if draw < up_to.change_diversion:
        return moves.change_diversion(state)
    if state.totals[0].length < 2:
        return False
    at = randint(state, state.totals[0].length)
    if draw < up_to.shift_task:
        return moves.shift_task(state, at)
    if draw < up_to.swap_tasks:
        return moves.swap_tasks(state, at)
    if draw < up_to.shift_block:
        return moves.shift_block(state, at)
    if draw < up_to.shift_branch:
        return moves.shift_branch(state, at)
    if draw < up_to.give_to_another_crew:
        return moves.give_to_another_crew(state, at)
    return moves.swap_route_parts(state, at, draw < up_to.swap_route_tails)


@inlined
def _keep(state: ListState) -> None:
    totals = state.totals[0]
    copy_items(state.kept_order, state.order, totals.length)
    copy_items(state.kept_pins, state.pins, totals.tasks)
    totals.kept_length = totals.length
    totals.kept_cost = totals.cost
    totals.are_blocks_changed = False
    if totals.cost < totals.best_cost:
        copy_items(state.best_order, state.order, totals.length)
        copy_items(state.best_pins, state.pins, totals.tasks)
        totals.best_length = totals.length
        totals.best_cost = totals.cost


@inlined
def _undo(state: ListState) -> None:
    totals = state.totals[0]
    totals.length = totals.kept_length
    copy_items(state.order, state.kept_order, totals.length)
    copy_items(state.pins, state.kept_pins, totals.tasks)
    if totals.are_blocks_changed:
        totals.are_blocks_changed = False
        form_blocks(state)
