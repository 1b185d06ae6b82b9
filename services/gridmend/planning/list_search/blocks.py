"""Joining sections into blocks, and pricing the blocks once their work is handed out."""

from gridmend.jit.decorators import inlined, kernel
from gridmend.jit.simd import fill, max_into, total
from gridmend.planning.list_search.state import UNLISTED, ListState
from gridmend.planning.search.state import NONE, STORMS
from gridmend.planning.search.timing import SHORTEST_ISLAND_MIN


@kernel
def form_blocks(state: ListState) -> None:
    """Make a block of each section that the list parts from its parent, with all that stays joined to it."""
    totals = state.totals[0]
    totals.blocks = 0
    for index in range(len(state.sections)):
        section = state.sections[index]
        parent = NONE if section.parent == NONE else state.sections[section.parent].block
        if section.stays_joined or (section.open != NONE and state.pins[section.open] == UNLISTED):
            section.block = parent
        else:
            section.block = _new_block(state, parent, section.close)
            state.blocks[section.block].head = index
            state.blocks[section.block].fed = section.fed
            if section.open != NONE:
                state.blocks[parent].needs += 1
                state.blocks[section.block].needs += 1
        block = state.blocks[section.block]
        block.needs += section.work
        block.cost_per_min += section.cost_per_min
        block.load_kw += section.load_kw
        block.not_before = max(block.not_before, section.not_before)
        block.generator_kw = max(block.generator_kw, section.generator_kw)
    _find_waits(state)


@inlined
def _new_block(state: ListState, parent: int, close: int) -> int:
    """Add an empty block, and return its number."""
    index = state.totals[0].blocks
    state.totals[0].blocks += 1
    block = state.blocks[index]
    block.parent = parent
    block.close = close
    block.first_child = NONE
    block.needs = 0
    block.cost_per_min = block.load_kw = block.not_before = block.generator_kw = 0.0
    if parent != NONE:
        block.next_sibling = state.blocks[parent].first_child
        state.blocks[parent].first_child = index
    return int(index)


@inlined
def _find_waits(state: ListState) -> None:
    """Mark the blocks whose close must wait for the parent: beside an island, or all without dead closes."""
    totals = state.totals[0]
    totals.has_waits = False
    for index in range(totals.blocks):
        block = state.blocks[index]
        block.is_island = block.generator_kw > 0 and block.generator_kw >= block.load_kw
        block.waits_for_parent = False
        if block.close != NONE and block.parent != NONE:
            block.waits_for_parent = not totals.dead_closes or block.is_island or state.blocks[block.parent].is_island
        block.needs += block.waits_for_parent
        totals.has_waits |= block.waits_for_parent


@inlined
def outage_cost(state: ListState) -> float:
    """Return the outage cost of the blocks, none of which comes on before its parent."""
    cost = 0.0
    for index in range(state.totals[0].blocks):
        block = state.blocks[index]
        reached = max(block.done, block.closed)
        if block.parent != NONE:
            reached = max(reached, state.blocks[block.parent].reached)
        block.reached = reached
        starts_island = block.is_island and reached - block.done >= SHORTEST_ISLAND_MIN
        cost += block.cost_per_min * (block.done if starts_island else reached)
    return cost


@inlined
def mean_outage_cost(state: ListState) -> float:
    """Return the same cost as a mean over the sampled storms."""
    cost = 0.0
    for index in range(state.totals[0].blocks):
        block = state.blocks[index]
        times = state.sampled[index].times
        alone = total(times) if block.is_island else 0.0
        closed = state.sampled[len(state.sampled) - 1].times
        fill(closed, block.closed)
        max_into(times, closed, 0.0)
        if block.parent != NONE:
            max_into(times, state.sampled[block.parent].times, 0.0)
        cost += block.cost_per_min * (alone if block.is_island else total(times))
    return cost / STORMS
