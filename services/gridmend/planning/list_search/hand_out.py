"""Turning the list into routes: each task in turn goes to a crew, and each close follows its block's work."""

import math

import numpy as np

from gridmend.jit.decorators import inlined, kernel
from gridmend.jit.simd import fill, max_into
from gridmend.planning.list_search.blocks import mean_outage_cost, outage_cost
from gridmend.planning.list_search.state import CLOSE, UNLISTED, ListState
from gridmend.planning.model.roster import after_working
from gridmend.planning.search.state import NONE

#: In choosing a crew, a minute that it would stand idle counts as this much delay to the task.
IDLE_WEIGHT = 0.5
#: Stands for the time at which a crew that is kept for another task is free.
KEPT_MIN = 1e9

_after_working = inlined(after_working)


@kernel
def hand_out(state: ListState) -> float:
    """Hand out every task, and return the cost. It is infinite if the list cannot be carried out."""
    totals = state.totals[0]
    _start_afresh(state)
    for position in range(totals.length):
        index = state.order[position]
        task = state.tasks[index]
        if task.kind == CLOSE:
            _reach_listed_close(state, index)
            continue
        not_before = task.not_before
        if task.after != NONE:
            if state.tasks[task.after].turn < totals.first_turn:
                return math.inf
            not_before = state.tasks[task.after].finish
        crew = state.pins[index]
        if crew < 0:
            crew = _best_crew(state, index, not_before)
        _give(state, index, crew, not_before, 0.0)
        _count_as_done(state, index)
    return float(totals.route_cost) + (mean_outage_cost(state) if len(state.delays) else outage_cost(state))


@inlined
def _start_afresh(state: ListState) -> None:
    """Put each crew at its starting point, and make each block wait for all that it needs."""
    totals = state.totals[0]
    totals.first_turn = totals.turn + np.uint64(1)
    totals.route_cost = 0.0
    for index in range(len(state.crews)):
        crew = state.crews[index]
        crew.at = totals.tasks + index
        crew.free = crew.offered = crew.available
        if crew.heading_to != NONE:
            totals.route_cost += totals.diversion_cost  # until it is given that task first
            if state.pins[crew.heading_to] == index:
                crew.offered = KEPT_MIN
    for index in range(totals.blocks):
        block = state.blocks[index]
        block.waiting = block.needs
        block.done = block.not_before
        block.closed = block.fed
        block.last = NONE
        block.is_closed = block.is_on = block.is_close_due = False
        if len(state.delays):
            fill(state.sampled[index].times, block.not_before)
    for index in range(totals.blocks):
        if state.blocks[index].needs == 0:
            _when_needs_are_met(state, index)


@inlined
def drive_min(state: ListState, start: int, end: int) -> float:
    """Return the minutes from one stop to another, with any time to set up in a new patrol area."""
    if len(state.travel):
        return float(state.travel[np.uint32(end), np.uint32(start)])
    here = state.tasks[start]
    there = state.tasks[end]
    set_up: float = there.set_up * (here.area != there.area)
    return math.sqrt((here.x - there.x) ** 2 + (here.y - there.y) ** 2) + set_up


@inlined
def _best_crew(state: ListState, index: int, not_before: float) -> int:
    """Return the crew that can be at a task first, with its drive counted for more than its waiting."""
    if not_before or state.totals[0].is_restricted or not len(state.travel):
        return _best_able_crew(state, index, not_before)
    drive_weight = state.totals[0].drive_weight
    best = 0
    least = math.inf
    for number in range(len(state.crews)):
        crew = state.crews[number]
        minutes = crew.offered + drive_weight * state.travel[np.uint32(index), np.uint32(crew.at)]
        best = number if minutes < least else best
        least = min(least, minutes)
    return best


@kernel
def _best_able_crew(state: ListState, index: int, not_before: float) -> int:
    """Return the same, of the crews that may do the task, with their rests and any time that they would stand idle."""
    extra_weight = state.totals[0].drive_weight - 1
    duration = state.tasks[index].duration
    best = NONE
    least = math.inf
    for number in range(len(state.crews)):
        crew = state.crews[number]
        drive = drive_min(state, crew.at, index)
        arrival = crew.offered + drive
        start = max(arrival, not_before)
        minutes = start + extra_weight * drive + IDLE_WEIGHT * (start - arrival)
        if start + duration > crew.off and crew.free < crew.off + crew.rest:
            minutes += crew.rest
        if not may_do(state, number, index):
            minutes = math.inf
        best = number if minutes < least else best
        least = min(least, minutes)
    if best == NONE:  # in a group of crews, none may be allowed to operate a switch
        state.totals[0].route_cost = math.inf
        return 0
    return best


@inlined
def may_do(state: ListState, crew: int, task: int) -> bool:
    """Return whether the crew is allowed to do the task, and can reach it."""
    return not len(state.able) or bool(state.able[task, crew])


@inlined
def _give(state: ListState, index: int, number: int, not_before: float, hold_until: float) -> float:
    """Add a task to a crew's route. Return when it would finish if the crew were not held there."""
    totals = state.totals[0]
    task = state.tasks[index]
    crew = state.crews[np.uint32(number)]
    drive = drive_min(state, crew.at, index)
    totals.route_cost += drive * totals.cost_per_travel_min
    if crew.heading_to == index and crew.at >= totals.tasks:
        totals.route_cost -= totals.diversion_cost
    if totals.is_restricted:
        start = max(_after_working(crew.free, drive, crew.off, crew.rest), not_before)
        earliest = _after_working(start, task.duration, crew.off, crew.rest)
        if crew.off < hold_until < crew.off + crew.rest:  # the close is then made after the rest
            earliest = max(earliest, crew.off + crew.rest + task.duration)
    else:
        start = max(crew.free + drive, not_before)
        earliest = start + task.duration
    totals.turn += np.uint64(1)
    task.turn = totals.turn
    task.crew = number
    task.start = start
    task.finish = crew.free = crew.offered = max(earliest, hold_until)
    crew.at = index
    return float(earliest)


@inlined
def _count_as_done(state: ListState, index: int) -> None:
    """Tell the blocks that wait for a task when it finishes."""
    task = state.tasks[index]
    for slot in range(task.blocks_from, task.blocks_to):
        number = state.sections[np.uint32(state.blocked[np.uint32(slot)])].block
        block = state.blocks[np.uint32(number)]
        block.last = index if task.finish >= block.done else block.last
        block.done = max(block.done, task.finish)
        if len(state.delays):
            max_into(state.sampled[number].times, state.delays[index], task.finish)
        block.waiting -= 1
        if block.waiting == 0:
            _when_needs_are_met(state, number)


@inlined
def _reach_listed_close(state: ListState, index: int) -> None:
    """Hand out a listed close. If its block still waits for something, it follows that as an unlisted one would."""
    number = state.sections[state.tasks[index].switch_of].block
    block = state.blocks[number]
    if block.close != index:  # the list does not open the switch
        return
    block.is_close_due = True
    if block.waiting == 0:
        _close(state, number, state.pins[index])
        if state.totals[0].has_waits:
            _spread_supply(state, number)


@inlined
def _when_needs_are_met(state: ListState, number: int) -> None:
    _close_unless_listed_later(state, number)
    if state.totals[0].has_waits:
        _spread_supply(state, number)


@inlined
def _close_unless_listed_later(state: ListState, number: int) -> None:
    """Have the crew that finishes a block's work close its switch, if that crew is still there."""
    block = state.blocks[np.uint32(number)]
    if block.close == NONE:
        block.is_closed = True
    elif block.is_close_due or state.pins[np.uint32(block.close)] == UNLISTED:
        crew = NONE if block.last == NONE else state.tasks[np.uint32(block.last)].crew
        is_there = crew != NONE and state.crews[np.uint32(crew)].at == block.last
        _close(state, number, crew if is_there and may_do(state, crew, block.close) else NONE)


@inlined
def _close(state: ListState, number: int, crew: int) -> None:
    """Give a block's close to this crew, or else to the best. The crew is held there until the block may come on."""
    block = state.blocks[np.uint32(number)]
    hold_until = block.done
    if block.waits_for_parent:
        hold_until = max(hold_until, state.blocks[block.parent].reached)
    close = state.tasks[np.uint32(block.close)]
    if crew < 0:
        crew = _best_able_crew(state, block.close, max(hold_until - close.duration, close.not_before))
    block.closed = max(block.fed, _give(state, block.close, crew, close.not_before, hold_until))
    block.is_closed = True


@kernel
def _spread_supply(state: ListState, first: int) -> None:
    """Time the blocks that can now come on, from this one outward, and hand out the closes that waited for them."""
    state.spare[0] = first
    count = 1
    while count:
        count -= 1
        block = state.blocks[state.spare[count]]
        if block.is_on or not block.is_closed or (block.parent != NONE and not state.blocks[block.parent].is_on):
            continue
        block.is_on = True
        block.reached = max(block.done, block.closed)
        if block.parent != NONE:
            block.reached = max(block.reached, state.blocks[block.parent].reached)
        number = block.first_child
        while number != NONE:
            child = state.blocks[number]
            if child.waits_for_parent:
                child.waiting -= 1
                if child.waiting == 0:
                    _close_unless_listed_later(state, number)
            state.spare[count] = number
            count += 1
            number = child.next_sibling
