"""Moves that change the list. Each returns False if it found nothing to do.

While the tasks are free to go to any crew, the moves change their order. Once they are pinned, the list is in order
of time, and the moves also exchange crews between tasks that are near each other in it.
"""

from gridmend.jit.decorators import inlined, kernel
from gridmend.jit.random import randint, uniform
from gridmend.planning.list_search.blocks import form_blocks
from gridmend.planning.list_search.hand_out import may_do
from gridmend.planning.list_search.state import ANY_CREW, CLOSE, OPEN, UNLISTED, ListState
from gridmend.planning.search.state import NONE

SHARE_OF_FAR_MOVES = 0.07


@inlined
def shift_task(state: ListState, at: int) -> bool:
    """Move one task earlier or later."""
    _move(state, at, _position_near(state, at))
    return True


@inlined
def swap_tasks(state: ListState, at: int) -> bool:
    """Let two tasks take each other's places, and each other's crews."""
    other_at = _position_near(state, at)
    one = state.order[at]
    other = state.order[other_at]
    state.order[at] = other
    state.order[other_at] = one
    crew = state.pins[one]
    return _pin(state, one, state.pins[other]) and _pin(state, other, crew)


@inlined
def shift_block(state: ListState, at: int) -> bool:
    """Move a task, with those of its block that it passes."""
    section = state.tasks[state.order[at]].section
    if section == NONE:
        return False
    to = _position_near(state, at)
    _gather(state, 0, len(state.sections), state.sections[section].block, _end_behind(state, at, to), to)
    return True


@inlined
def shift_branch(state: ListState, at: int) -> bool:
    """Move a task, with those of its section and of the sections beyond that it passes."""
    section = state.tasks[state.order[at]].section
    if section == NONE:
        return False
    to = _position_near(state, at)
    _gather(state, section, state.sections[section].beyond_to, NONE, _end_behind(state, at, to), to)
    return True


@inlined
def give_to_another_crew(state: ListState, at: int) -> bool:
    """Put a task just before or after another, and give it to that one's crew."""
    to = _position_near(state, at)
    task = state.order[at]
    crew = state.pins[state.order[to]] if uniform(state) < 0.9 else randint(state, len(state.crews))
    _move(state, at, to)
    return _pin(state, task, crew)


@inlined
def swap_route_parts(state: ListState, at: int, to_the_end: bool) -> bool:
    """Let two crews take each other's tasks from about this position: for a while, or to the end."""
    one = state.pins[state.order[at]]
    other = randint(state, len(state.crews))
    if one < 0 or one == other:
        return False
    length = state.totals[0].length
    other_at = at + randint(state, len(state.crews)) - len(state.crews) // 2
    end = length if to_the_end else min(at + 1 + randint(state, 4 * len(state.crews)), length)
    for position in range(max(min(at, other_at), 0), end):
        task = state.order[position]
        if state.pins[task] == one and position >= at:
            if not _pin(state, task, other):
                return False
        elif state.pins[task] == other and position >= other_at and not _pin(state, task, one):
            return False
    return True


@kernel
def change_opening(state: ListState) -> bool:
    """Open a switch that the list leaves closed, or the reverse. Sometimes do so for the switch before it too."""
    index = _switched_section(state, OPEN)
    if index == NONE:
        return False
    _toggle_opening(state, index)
    parent = state.sections[index].parent
    if state.sections[parent].open != NONE and uniform(state) < 0.25:
        _toggle_opening(state, parent)
    return True


@kernel
def change_close(state: ListState) -> bool:
    """Send a crew of its own to a close, soon after its block's work in the list, or stop doing so."""
    index = _switched_section(state, CLOSE)
    if index == NONE:
        return False
    section = state.sections[index]
    if state.blocks[section.block].close != section.close:
        return False
    if state.pins[section.close] != UNLISTED:
        _unlist(state, section.close)
    else:
        to = _last_of_block(state, section.block) + 1 + randint(state, 2 * len(state.crews))
        _list(state, section.close, min(to, state.totals[0].length))
    return True


@inlined
def change_diversion(state: ListState) -> bool:
    """Keep a crew for the task that it is heading to, or set it free."""
    crew = randint(state, len(state.crews))
    task = state.crews[crew].heading_to
    if task == NONE or state.pins[task] == UNLISTED:
        return False
    state.pins[task] = ANY_CREW if state.pins[task] == crew else crew
    return True


@inlined
def _toggle_opening(state: ListState, index: int) -> None:
    """List a section's opening and put off the work beyond it, or remove it and bring the section's work forward."""
    section = state.sections[index]
    parent_block = state.sections[section.parent].block
    parent_at = _last_of_block(state, parent_block)
    moves_work = uniform(state) < 0.7
    if state.pins[section.open] == UNLISTED:
        _list(state, section.open, max(parent_at - randint(state, 2 * len(state.crews)), 0))
        if moves_work:
            to = min(parent_at + 1 + _distance(state), state.totals[0].length - 1)
            _gather(state, index, section.beyond_to, NONE, 0, to)
    else:
        if moves_work and parent_at >= 0:
            to = max(parent_at - randint(state, 2 * len(state.crews)), 0)
            _gather(state, index, section.beyond_to, section.block, state.totals[0].length - 1, to)
        _unlist(state, section.open)
        if state.pins[section.close] != UNLISTED:
            _unlist(state, section.close)
    state.totals[0].are_blocks_changed = True
    form_blocks(state)


@inlined
def _switched_section(state: ListState, kind: int) -> int:
    """Return a random section that has a task of this kind, or NONE if a few draws find none."""
    for _ in range(4):
        task = state.tasks[randint(state, state.totals[0].tasks)]
        if task.kind == kind:
            return int(task.switch_of)
    return NONE


@inlined
def _last_of_block(state: ListState, block: int) -> int:
    """Return the position of a block's last listed task, or -1 if it has none."""
    for position in range(state.totals[0].length - 1, -1, -1):
        section = state.tasks[state.order[position]].section
        if section != NONE and state.sections[section].block == block:
            return position
    return -1


@inlined
def _distance(state: ListState) -> int:
    """Return a random distance in the list: mostly within one task for each crew, and sometimes far more."""
    reach = state.totals[0].length if uniform(state) < SHARE_OF_FAR_MOVES else 2 * len(state.crews)
    return 1 + int(reach * uniform(state) * uniform(state))


@inlined
def _position_near(state: ListState, at: int) -> int:
    """Return another position in the list, which must have two tasks."""
    last = state.totals[0].length - 1
    goes_later = at == 0 or (at < last and uniform(state) < 0.5)
    return min(at + _distance(state), last) if goes_later else max(at - _distance(state), 0)


@inlined
def _end_behind(state: ListState, at: int, to: int) -> int:
    """Return the end of the list that a move from `at` to `to` leaves behind, or sometimes `at` itself."""
    if uniform(state) < 0.3:
        return at
    return 0 if to > at else int(state.totals[0].length - 1)


@kernel
def _gather(state: ListState, first: int, end: int, block: int, start: int, to: int) -> None:
    """Sweep the list from `start` to `to`, and leave the tasks of some sections there, in their order.

    Those are the sections from `first` up to `end` that are in the block, or all of them if it is NONE.
    """
    step = 1 if to >= start else -1
    taken = 0
    for position in range(start, to + step, step):
        task = state.order[position]
        section = state.tasks[task].section
        if first <= section < end and (block == NONE or state.sections[section].block == block):
            state.spare[taken] = task
            taken += 1
        else:
            state.order[position - step * taken] = task
    for slot in range(taken):
        state.order[to - step * (taken - 1 - slot)] = state.spare[slot]


@inlined
def _move(state: ListState, at: int, to: int) -> None:
    task = state.order[at]
    step = 1 if to > at else -1
    for position in range(at, to, step):
        state.order[position] = state.order[position + step]
    state.order[to] = task


@inlined
def _list(state: ListState, task: int, at: int) -> None:
    totals = state.totals[0]
    state.order[totals.length] = task
    state.pins[task] = ANY_CREW
    _move(state, totals.length, at)
    totals.length += 1


@inlined
def _unlist(state: ListState, task: int) -> None:
    totals = state.totals[0]
    at = 0
    while state.order[at] != task:
        at += 1
    totals.length -= 1
    _move(state, at, totals.length)
    state.pins[task] = UNLISTED


@inlined
def _pin(state: ListState, task: int, crew: int) -> bool:
    """Pin a task to a crew, or free it for any. Return whether the crew may do it."""
    state.pins[task] = crew
    return crew == ANY_CREW or may_do(state, crew, task)
