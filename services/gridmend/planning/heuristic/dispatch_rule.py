"""The dispatch rule: isolate the damaged laterals, and do first the work with the most outage cost per minute.

The order is Horn's rule for tree precedence, as Tan et al. apply it to restoration (arXiv 1702.08382).
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from gridmend.planning.list_search.lists import Annealer, Mask, Minutes, PriorityList, Timetable
from gridmend.planning.list_search.state import ANY_CREW, CLOSE, OPEN, UNLISTED, WORK
from gridmend.planning.list_search.work_tree import WorkTree
from gridmend.planning.model.travel import NO_WAY_MIN
from gridmend.planning.search.state import NONE

#: A task is moved ahead in the list by a share of its duration, so that long and short ones end together.
HEAD_STARTS = (0.0, 0.5)


def dispatch(annealer: Annealer) -> Timetable:
    """Return the cheapest of the rule's few variants."""
    return min(map(annealer.timetable, _variants(annealer.tree)), key=lambda timetable: timetable.cost)


def dispatch_cautiously(annealer: Annealer) -> Timetable:
    """Return a timetable that stays valid if limits hold zones back, since no crew has work left after a close."""
    tree = annealer.tree
    opened = np.zeros(len(tree.sections), np.bool_)
    order, pins = _listed(tree, opened, _due_min(tree, opened), HEAD_STARTS[0])
    closes = tree.sections["close"][(tree.sections["close"] != NONE) & (tree.sections["open"] == NONE)]
    pins[closes] = ANY_CREW
    return annealer.timetable(PriorityList(np.append(order[tree.tasks["kind"][order] != CLOSE], closes), pins))


def _variants(tree: WorkTree) -> Iterator[PriorityList]:
    """Yield lists with and without isolation, and with and without keeping crews on their way."""
    heading_to = tree.crews["heading_to"]
    isolated = _worth_isolating(tree)
    for opened in (np.zeros_like(isolated), isolated) if isolated.any() else (isolated,):
        due = _due_min(tree, opened)
        for head_start in HEAD_STARTS:
            order, pins = _listed(tree, opened, due, head_start)
            yield PriorityList(order, pins)
            staying = [crew for crew in np.flatnonzero(heading_to != NONE) if pins[heading_to[crew]] != UNLISTED]
            if staying:
                pins[heading_to[staying]] = staying
                yield PriorityList(order, pins)


def _worth_isolating(tree: WorkTree) -> Mask:
    """Return, by section, whether it would hold its parent up for longer than opening and closing its switch takes."""
    sections = tree.sections
    has_cause = (sections["work"] > 0) | (sections["not_before"] > 0)
    can_open: Mask = (sections["open"] != NONE) & has_cause
    if not can_open.any():
        return can_open
    tasks = tree.tasks[: tree.task_count]
    work = tasks[(tasks["kind"] == WORK) & (tasks["section"] != NONE)]
    longest_min = np.zeros(len(sections))
    np.maximum.at(longest_min, work["section"], work["duration"])
    done_min = np.maximum(_due_min(tree, can_open) + longest_min / 2, sections["not_before"])
    on_min = done_min.tolist()
    for index, parent in enumerate(sections["parent"].tolist()):
        if parent != NONE:
            on_min[index] = max(on_min[index], on_min[parent])
    switching_min = tasks["duration"][sections["open"]] + tasks["duration"][sections["close"]]
    is_late: Mask = done_min - np.array(on_min)[sections["parent"]] > switching_min
    return can_open & is_late


def _listed(tree: WorkTree, opened: Mask, due: Minutes, head_start: float) -> PriorityList:
    """Return the list that opens the switches of some sections, and takes each block's work when it is due."""
    tasks = tree.tasks[: tree.task_count]
    sections = tree.sections
    last_min = due.max(initial=0.0) + tasks["duration"].max(initial=0.0)  # for work that no section waits for
    when = np.append(due, last_min)[tasks["section"]] - head_start * tasks["duration"]
    is_listed = tasks["kind"] == WORK
    is_listed[sections["open"][opened]] = True

    # A close has a place of its own if no crew works there just before it.
    needs_close = (opened | (sections["open"] == NONE)) & (sections["close"] != NONE)
    allowed_min = np.maximum(sections["not_before"], np.append(tasks["not_before"], 0)[sections["close"]])
    stands_alone = needs_close & ((sections["work"] == 0) | (allowed_min > due))
    is_listed[sections["close"][stands_alone]] = True
    when[sections["close"][stands_alone]] = np.maximum(due, allowed_min)[stands_alone]

    # A crew inside a closed road can do the work where it stands, but could not come back to it.
    matrix = tree.problem.travel.matrix
    if matrix.size:
        is_cut_off = (matrix[:, tree.stops[: len(tasks)]] >= NO_WAY_MIN).any(axis=0)
        when[is_cut_off & (tasks["kind"] == WORK)] = -math.inf
    pins = np.where(is_listed, ANY_CREW, UNLISTED).astype(np.int32)
    return PriorityList.in_order_of(
        tree, when, pins, ties=np.where(tasks["kind"] == OPEN, -math.inf, -tasks["duration"])
    )


def _due_min(tree: WorkTree, opened: Mask) -> Minutes:
    """Return when each section's block would be done, if all crews worked as one on the blocks in order of urgency."""
    sections = tree.sections
    tasks = tree.tasks[: tree.task_count]
    is_parted = opened | (sections["open"] == NONE)
    parents = sections["parent"].tolist()
    heads = list(range(len(sections)))
    for index in np.flatnonzero(~is_parted).tolist():
        heads[index] = heads[parents[index]]
    head_of = np.array(heads, np.intp)

    is_switching_needed = np.append(is_parted, False)[tasks["switch_of"]]
    needed = tasks[np.where(tasks["kind"] == WORK, tasks["section"] != NONE, is_switching_needed)]
    work = np.bincount(head_of[needed["section"]], needed["duration"], len(sections))
    worth = np.bincount(head_of, sections["cost_per_min"], len(sections))
    blocks = np.flatnonzero(is_parted).tolist()
    parent_of = {block: NONE if parents[block] == NONE else heads[parents[block]] for block in blocks}
    order = _by_urgency(parent_of, work.tolist(), worth.tolist())
    due = np.zeros(len(sections))
    due[order] = work[order].cumsum() / max(len(tree.crews), 1)
    return due[head_of]


def _by_urgency(parent_of: dict[int, int], work: list[float], worth: list[float]) -> list[int]:
    """Return the blocks in the order in which to work on them.

    It repeatedly joins the most urgent group of blocks to the end of its parent's.
    """
    group: dict[int, list[int]] = {block: [block] for block in parent_of} | {NONE: []}
    joined: dict[int, int] = {}

    def urgency(block: int) -> tuple[float, int, int]:
        cost_per_work_min = worth[block] / work[block] if work[block] else math.inf
        return -cost_per_work_min, block, len(group[block])

    heap = sorted(map(urgency, parent_of))
    while heap:
        _, block, size = heapq.heappop(heap)
        if block in joined or size != len(group[block]):
            continue
        parent = parent_of[block]
        while parent in joined:
            parent = joined[parent]
        joined[block] = parent
        group[parent] += group[block]
        if parent != NONE:
            work[parent] += work[block]
            worth[parent] += worth[block]
            heapq.heappush(heap, urgency(parent))
    return group[NONE]
