"""The dispatch rule's priority list: most outage cost per minute of work first, along the feed tree.

This is Horn's rule for tree precedence, as Tan et al. apply it to restoration (arXiv 1702.08382).
"""

import heapq
import math

import numpy as np
from numpy.typing import NDArray

from gridmend.planning.list_search.lists import PriorityList
from gridmend.planning.list_search.state import ANY_CREW, CLOSE, OPEN, UNLISTED, WORK
from gridmend.planning.list_search.work_tree import WorkTree
from gridmend.planning.model.travel import NO_WAY_MIN
from gridmend.planning.search.state import NONE

#: A task is moved ahead in the list by this share of its duration, so that long and short ones end together.
HEAD_START = 0.5


def laterals_to_isolate(tree: WorkTree, factor: float = 1.0) -> NDArray[np.bool_]:
    """Return, by section, whether to open its switch: it has work, and would otherwise hold its parent up for long."""
    sections = tree.sections
    can_open = sections["open"] != NONE
    if not can_open.any():
        return can_open
    due = _due_min(tree, can_open)
    longest = np.zeros(len(sections))
    is_work = tree.tasks["kind"][: tree.task_count] == WORK
    work = tree.tasks[: tree.task_count][is_work & (tree.tasks["section"][: tree.task_count] != NONE)]
    np.maximum.at(longest, work["section"], work["duration"])
    ready = np.maximum(due + HEAD_START * longest, sections["not_before"]).tolist()
    visits_min = tree.tasks["duration"][sections["open"]] + tree.tasks["duration"][sections["close"]]
    opened = np.zeros(len(sections), np.bool_)
    has_cause = (sections["work"] > 0) | (sections["not_before"] > 0)
    for index, parent in enumerate(sections["parent"].tolist()):
        if parent != NONE:
            opened[index] = can_open[index] and has_cause[index] and ready[index] - ready[parent] > factor * visits_min[index]
            ready[index] = max(ready[index], ready[parent])
    return opened


def by_urgency(tree: WorkTree, opened: NDArray[np.bool_]) -> PriorityList:
    """Return the list that opens the switches of these sections, and takes the most urgent work first."""
    count = tree.task_count
    tasks = tree.tasks[:count]
    sections = tree.sections
    due = _due_min(tree, opened)
    last_min = due.max(initial=0.0)
    when = np.append(due, last_min + tasks["duration"].max(initial=0.0))[tasks["section"]] - HEAD_START * tasks["duration"]

    is_listed = tasks["kind"] == WORK
    is_listed[sections["open"][opened]] = True
    # A close has a place of its own if no crew works there just before it.
    is_parted = opened | (sections["open"] == NONE)
    stands_alone = is_parted & (sections["close"] != NONE) & ((sections["work"] == 0) | (sections["not_before"] > due))
    is_listed[sections["close"][stands_alone]] = True
    when[sections["close"][stands_alone]] = np.maximum(due, sections["not_before"])[stands_alone]

    # A crew inside a closed road can do the work where it stands, but could not come back to it.
    matrix = tree.problem.travel.matrix
    if matrix.size:
        when[(matrix[:, tree.stops[:count]] >= NO_WAY_MIN).any(axis=0) & (tasks["kind"] == WORK)] = -math.inf
    later = np.flatnonzero(tasks["after"] != NONE)
    earlier = tasks["after"][later]
    when[earlier] = np.minimum(when[earlier], when[later] - tasks["duration"][earlier])

    listed = np.flatnonzero(is_listed)
    order = listed[np.argsort(when[listed], kind="stable")].astype(np.int32)
    return PriorityList(order, np.where(is_listed, ANY_CREW, UNLISTED).astype(np.int32))


def _due_min(tree: WorkTree, opened: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return when each section's block would be done, if all crews worked as one on the blocks in order of urgency."""
    sections = tree.sections
    tasks = tree.tasks[: tree.task_count]
    is_parted = opened | (sections["open"] == NONE)
    parents = sections["parent"].tolist()
    heads = list(range(len(sections)))
    for index in np.flatnonzero(~is_parted).tolist():
        heads[index] = heads[parents[index]]
    head_of = np.array(heads, np.intp)

    is_needed = np.where(tasks["kind"] == WORK, tasks["section"] != NONE, np.append(is_parted, False)[tasks["switch_of"]])
    work = np.bincount(head_of[tasks["section"][is_needed]], tasks["duration"][is_needed], len(sections))
    worth = np.bincount(head_of, sections["cost_per_min"], len(sections))
    parent_of = {head: NONE if parents[head] == NONE else heads[parents[head]] for head in np.flatnonzero(is_parted).tolist()}
    order = _horn_order(parent_of, work.tolist(), worth.tolist())
    due = np.zeros(len(sections))
    due[order] = work[order].cumsum() / max(len(tree.crews), 1)
    return due[head_of]


def _horn_order(parent_of: dict[int, int], work: list[float], worth: list[float]) -> list[int]:
    """Return the blocks in the order in which to work on them.

    It repeatedly joins the most urgent group of blocks to the end of its parent's.
    """
    group = {block: [block] for block in parent_of} | {NONE: []}
    joined: dict[int, int] = {}

    def urgency(block: int) -> tuple[float, int, int]:
        return -worth[block] / work[block] if work[block] else -math.inf, block, len(group[block])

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
