"""Cutting a large storm into the work of a few crews, which is improved while the other routes stay as they are."""

from dataclasses import replace

import numpy as np

from gridmend.jit.decorators import Records
from gridmend.planning.list_search.lists import Mask, PriorityList, Timetable
from gridmend.planning.list_search.state import CLOSE, UNLISTED, WORK, Indices
from gridmend.planning.list_search.work_tree import WorkTree
from gridmend.planning.search.state import NONE

#: Distances are stretched at random by up to this factor, so that groups differ, and reach across feeders.
MAX_STRETCH = 2.0


class CrewGroup:
    """Some crews, with the tasks that a timetable gives them, as a work tree of their own.

    Its sections are those that wait for these tasks. What the other crews do there becomes a time to wait for.
    """

    def __init__(self, whole: WorkTree, timetable: Timetable, crews: Indices) -> None:
        self.crews = crews
        self._whole = whole
        self._timetable = timetable
        self._is_theirs = np.isin(timetable.crews, crews)
        self._is_others = (timetable.crews != UNLISTED) & ~self._is_theirs
        #: For each entry of `whole.blocked`, its task.
        tasks = whole.tasks[: whole.task_count]
        self._blocker = np.repeat(np.arange(len(tasks)), tasks["blocks_to"] - tasks["blocks_from"])
        has_their_work = np.zeros(len(whole.sections), np.bool_)
        has_their_work[whole.blocked[self._is_theirs[self._blocker]]] = True
        self._has_section = self._sections_that_wait_for(has_their_work)
        self._has_task = self._is_theirs | self._unused_switching(has_their_work)
        #: The whole tree's numbers for the group's tasks.
        self.tasks = np.flatnonzero(self._has_task).astype(np.int32)
        self._task_number = _new_numbers(self._has_task)
        self._section_number = _new_numbers(self._has_section)
        self.tree = self._work_tree()

    def start(self) -> PriorityList:
        """Return the group's part of the timetable, with each task pinned to its crew."""
        timetable = self._timetable
        pins = np.full(len(self.tasks), UNLISTED, np.int32)
        in_time = timetable.in_time[self._is_theirs[timetable.in_time] & ~timetable.follows[timetable.in_time]]
        pins[self._task_number[in_time]] = np.searchsorted(self.crews, timetable.crews[in_time])
        return PriorityList(self._task_number[in_time], pins)

    def merged(self, into: Timetable, found: Timetable) -> PriorityList:
        """Return the list for the whole tree in which the group's crews keep to `found`."""
        times = into.times.copy()
        times[self.tasks] = found.times
        others = into.pinned()
        own = found.pinned()
        pins = others.pins
        pins[self.tasks] = np.where(own.pins == UNLISTED, UNLISTED, self.crews[np.maximum(own.pins, 0)])
        order = np.concatenate([others.order[~self._has_task[others.order]], self.tasks[own.order]])
        # Closes that waited for each other end at one minute. They come first, from the source outward.
        tasks = self._whole.tasks
        ties = np.where(tasks["kind"][order] == CLOSE, tasks["switch_of"][order], len(self._whole.sections))
        return PriorityList(order[np.lexsort((ties, times[order]))], pins)

    def _sections_that_wait_for(self, has_their_work: Mask) -> Mask:
        """Return the sections of the blocks that have the group's work, and all beyond them."""
        sections = self._whole.sections
        heads = np.unique(self._timetable.heads[has_their_work])
        depth = np.bincount(heads, None, len(sections) + 1)
        depth -= np.bincount(sections["beyond_to"][heads], None, len(sections) + 1)
        waits: Mask = depth.cumsum()[:-1] > 0
        return waits

    def _unused_switching(self, has_their_work: Mask) -> Mask:
        """Return the openings and closes that nobody does, at the switches that lead to the group's work."""
        sections = self._whole.sections
        before = np.append(0, has_their_work.cumsum())
        leads_to_work = before[sections["beyond_to"]] > before[:-1]
        is_joined = self._timetable.heads != np.arange(len(sections))
        switched = sections[self._has_section & leads_to_work & is_joined]
        unused = np.zeros(self._whole.task_count, np.bool_)
        unused[switched["open"]] = unused[switched["close"]] = True
        return unused

    def _work_tree(self) -> WorkTree:
        whole = self._whole
        stops = np.concatenate([self.tasks, whole.task_count + self.crews])
        tasks = whole.tasks[stops]
        own = tasks[: len(self.tasks)]
        counts = own["blocks_to"] - own["blocks_from"]
        own["blocks_to"] = counts.cumsum()
        own["blocks_from"] = own["blocks_to"] - counts
        blocked = self._section_number[whole.blocked[self._has_task[self._blocker]]]
        follows_others = (own["after"] != NONE) & self._is_others[own["after"]]
        own["not_before"][follows_others] = self._timetable.finish[own["after"][follows_others]]
        own["after"] = self._task_number[own["after"]]
        own["section"] = self._section_number[own["section"]]
        own["switch_of"] = self._section_number[own["switch_of"]]
        sections = self._sections(own, blocked, counts)
        crews = whole.crews[self.crews]
        crews["heading_to"] = self._task_number[crews["heading_to"]]
        return replace(
            whole,
            stops=whole.stops[stops],
            tasks=tasks,
            sections=sections,
            crews=crews,
            blocked=blocked,
            able=np.ascontiguousarray(whole.able[np.ix_(self.tasks, self.crews)]) if whole.able.size else whole.able,
            delays=whole.delays[self.tasks] if len(whole.delays) else whole.delays,
        )

    def _sections(self, tasks: Records, blocked: Indices, counts: Indices) -> Records:
        """Return the group's sections. An opening among `tasks` whose close is another crew's becomes plain work."""
        whole = self._whole
        timetable = self._timetable
        not_before = whole.sections["not_before"].copy()
        by_others = self._is_others[self._blocker]
        np.maximum.at(not_before, whole.blocked[by_others], timetable.finish[self._blocker[by_others]])
        sections = whole.sections[self._has_section]
        sections["not_before"] = not_before[self._has_section]
        is_fed_from_outside = (sections["parent"] != NONE) & ~self._has_section[sections["parent"]]
        sections["fed"] = np.where(is_fed_from_outside, timetable.reached[sections["parent"]], 0.0)
        if "dead_closes" not in whole.problem.situation.tactics:
            sections["not_before"] = np.maximum(sections["not_before"], sections["fed"])

        stays_joined = (timetable.heads != np.arange(len(timetable.heads)))[self._has_section]
        sections["parent"] = self._section_number[sections["parent"]]
        sections["beyond_to"] = np.append(0, self._has_section.cumsum())[sections["beyond_to"]]
        sections["open"] = self._task_number[sections["open"]]
        sections["close"] = self._task_number[sections["close"]]
        sections["stays_joined"] = stays_joined & (sections["open"] == NONE)
        is_fixed = (sections["open"] != NONE) & (sections["close"] == NONE)
        tasks["kind"][sections["open"][is_fixed]] = WORK
        sections["open"][is_fixed] = NONE
        sections["work"] = np.bincount(blocked[np.repeat(tasks["kind"] == WORK, counts)], None, len(sections))
        return sections


def _new_numbers(is_kept: Mask) -> Indices:
    """Return each row's number among those that are kept, or NONE. One more entry at the end maps NONE to itself."""
    return np.append(np.where(is_kept, is_kept.cumsum() - 1, NONE), NONE).astype(np.int32)


def crews_near(
    whole: WorkTree, timetable: Timetable, first: int, busy: Mask, count: int, random: np.random.Generator
) -> Indices:
    """Return a crew and others that are not busy, in order of number, whose work is near a random stop of its own."""
    stops = np.append(timetable.in_time, whole.task_count + np.arange(len(whole.crews)))
    crews = np.append(timetable.crews[timetable.in_time], np.arange(len(whole.crews)))
    x = whole.tasks["x"][stops]
    y = whole.tasks["y"][stops]
    centre = random.choice(np.flatnonzero(crews == first))
    apart_min = np.bincount(crews, np.hypot(x - x[centre], y - y[centre])) / np.bincount(crews)
    apart_min *= random.uniform(1, MAX_STRETCH, len(apart_min))
    apart_min[first] = -1
    apart_min[busy] = np.inf
    nearest = np.argsort(apart_min)[:count]
    return np.sort(nearest[~busy[nearest]]).astype(np.int32)
