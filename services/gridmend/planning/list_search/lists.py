"""Priority lists as Python objects, and the annealer that hands them out and improves them."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridmend.planning.list_search.anneal import anneal
from gridmend.planning.list_search.state import (
    ANY_CREW,
    BLOCK,
    CLOSE,
    OPEN,
    SAMPLED,
    TOTALS,
    UNLISTED,
    Indices,
    ListState,
)
from gridmend.planning.list_search.work_tree import WorkTree
from gridmend.planning.model.problem import Decisions
from gridmend.planning.search.arrays import MIN_COST_PER_TRAVEL_MIN
from gridmend.planning.search.state import NONE

Mask = NDArray[np.bool_]
Minutes = NDArray[np.float64]

#: How many minutes of waiting for a crew are worth one minute less of driving, unless a step says otherwise.
DRIVE_WEIGHT = 3.0
#: With more stops than this, drives are worked out as they are needed.
MAX_STOPS_IN_A_TABLE = 800


class PriorityList(NamedTuple):
    """The listed tasks, most urgent first, and for every task its crew, ANY_CREW or UNLISTED."""

    order: Indices
    pins: Indices

    @classmethod
    def in_order_of(cls, tree: WorkTree, times: Minutes, pins: Indices, ties: Minutes) -> Self:
        """Return the tasks that are not UNLISTED by time, and then by `ties`, but each after any that it waits for."""
        tasks = tree.tasks[: tree.task_count]
        times = times.copy()
        ties = ties.copy()
        later = np.flatnonzero(tasks["after"] != NONE)
        earlier = tasks["after"][later]
        is_late = times[earlier] >= times[later]
        times[earlier[is_late]] = times[later[is_late]] - tasks["duration"][earlier[is_late]]
        ties[earlier] = -np.inf
        listed = np.flatnonzero(pins != UNLISTED).astype(np.int32)
        return cls(listed[np.lexsort((ties[listed], times[listed]))], pins)


class Timetable(NamedTuple):
    """A list as it was handed out. Each array but the first is by task."""

    cost: float
    #: The tasks that are done, in order of time.
    in_time: Indices
    #: UNLISTED for a task that is not done.
    crews: Indices
    #: When a task starts, or when a close ends. No task has an earlier time than one that it waits for.
    times: NDArray[np.float64]
    finish: NDArray[np.float64]
    #: It is a close that the crew which finishes the block's work makes next.
    follows: NDArray[np.bool_]
    #: By section: the first section of its block, and when it comes on.
    heads: Indices
    reached: NDArray[np.float64]

    def pinned(self) -> PriorityList:
        """Return a list that gives the same routes again."""
        pins = np.where(self.follows, np.int32(UNLISTED), self.crews)
        return PriorityList(self.in_time[~self.follows[self.in_time]], pins)

    def freed(self, tree: WorkTree) -> PriorityList:
        """Return the same list with its tasks free for any crew, except those that crews stay on their way to."""
        order, pins = self.pinned()
        heading_to = tree.crews["heading_to"]
        stays = (heading_to >= 0) & (pins[heading_to] == np.arange(len(heading_to)))
        pins[order] = ANY_CREW
        pins[heading_to[stays]] = np.flatnonzero(stays)
        return PriorityList(order, pins)

    def decisions(self, tree: WorkTree) -> Decisions:
        """Return the routes and the switching in the problem's terms."""
        routes: list[list[int]] = [[] for _ in tree.crews]
        for crew, job in zip(self.crews[self.in_time].tolist(), tree.stops[self.in_time].tolist(), strict=True):
            routes[crew].append(job)
        decisions = tree.forest.decisions(routes)
        for job in tree.stops[self.in_time[tree.tasks["kind"][self.in_time] == OPEN]].tolist():
            decisions.opened_by[tree.problem.jobs[job].link] = job
        return decisions


class Annealer:
    """One thread's state for one work tree."""

    def __init__(self, tree: WorkTree, drive_weight: float = DRIVE_WEIGHT, seed: int = 0) -> None:
        self.tree = tree
        situation = tree.problem.situation
        count = tree.task_count
        totals = np.zeros(1, TOTALS)
        totals["tasks"] = count
        totals["cost_per_travel_min"] = max(tree.problem.travel_cost_per_min, MIN_COST_PER_TRAVEL_MIN)
        totals["diversion_cost"] = situation.diversion_gain
        totals["drive_weight"] = drive_weight
        totals["random"] = seed
        totals["dead_closes"] = "dead_closes" in situation.tactics
        totals["is_restricted"] = tree.able.size > 0 or np.isfinite(tree.crews["off"]).any()
        self.state = ListState(
            tasks=tree.tasks.copy(),
            sections=tree.sections.copy(),
            crews=tree.crews.copy(),
            totals=totals,
            blocked=tree.blocked,
            travel=_travel_table(tree),
            able=tree.able,
            delays=tree.delays,
            order=np.zeros(count, np.int32),
            pins=np.zeros(count, np.int32),
            kept_order=np.zeros(count, np.int32),
            kept_pins=np.zeros(count, np.int32),
            best_order=np.zeros(count, np.int32),
            best_pins=np.zeros(count, np.int32),
            blocks=np.zeros(len(tree.sections), BLOCK),
            sampled=np.zeros(len(tree.sections) + 1 if len(tree.delays) else 0, SAMPLED),
            spare=np.zeros(count + len(tree.sections) + 1, np.int32),
        )

    def load(self, listed: PriorityList) -> None:
        """Make this the present list, and forget the best one."""
        state = self.state
        state.order[: len(listed.order)] = listed.order
        state.pins[:] = listed.pins
        state.totals["length"] = len(listed.order)
        state.best_order[:] = state.order
        state.best_pins[:] = state.pins
        state.totals["best_length"] = len(listed.order)
        state.totals["best_cost"] = np.inf

    def anneal(self, moves: int, hot: float, cold: float, *, is_pinned: bool) -> None:
        """Try that many moves on the present list."""
        anneal(self.state, moves, hot, cold, is_pinned)

    def cost(self, listed: PriorityList) -> float:
        """Make this the present list, and return what it costs."""
        self.load(listed)
        return anneal(self.state, 0, 1.0, 1.0, False)

    @property
    def best_cost(self) -> float:
        """The cost of `best`."""
        return float(self.state.totals["best_cost"][0])

    def best(self) -> PriorityList:
        """Return the best list since the last one was loaded."""
        state = self.state
        return PriorityList(state.best_order[: state.totals["best_length"][0]].copy(), state.best_pins.copy())

    def timetable(self, listed: PriorityList | None = None) -> Timetable:
        """Hand out this list, or else the present one."""
        if listed is not None:
            self.load(listed)
        cost = anneal(self.state, 0, 1.0, 1.0, False)
        state = self.state
        tasks = state.tasks[: self.tree.task_count]
        done = np.flatnonzero(tasks["turn"] >= state.totals["first_turn"][0])
        times = np.where(tasks["kind"] == CLOSE, tasks["finish"], tasks["start"])
        in_time = done[np.lexsort((tasks["turn"][done], times[done]))].astype(np.int32)
        crews = np.full(len(tasks), UNLISTED, np.int32)
        crews[done] = tasks["crew"][done]
        return Timetable(
            cost=cost,
            in_time=in_time,
            crews=crews,
            times=times,
            finish=tasks["finish"].copy(),
            follows=self._closes_that_follow(in_time, crews),
            heads=state.blocks["head"][state.sections["block"]],
            reached=state.blocks["reached"][state.sections["block"]],
        )

    def _closes_that_follow(self, in_time: Indices, crews: Indices) -> Mask:
        """Return, by task, whether it is a close that would be handed out in the same way if it were not listed."""
        state = self.state
        by_crew = in_time[np.argsort(crews[in_time], kind="stable")]
        before = by_crew[:-1]
        after = by_crew[1:]
        is_close = (state.tasks["kind"][after] == CLOSE) & (crews[before] == crews[after])
        closes = after[is_close]
        blocks = state.sections["block"][state.tasks["switch_of"][closes]]
        follows = np.zeros(len(crews), np.bool_)
        follows[closes] = (state.blocks["last"][blocks] == before[is_close]) & ~state.blocks["waits_for_parent"][blocks]
        return follows


def _travel_table(tree: WorkTree) -> NDArray[np.float32]:
    """Return the drives to each stop from each, or nothing if they are many and in straight lines."""
    travel = tree.problem.travel
    if len(tree.stops) > MAX_STOPS_IN_A_TABLE and not travel.matrix.size:
        return np.zeros((0, 0), np.float32)
    return np.ascontiguousarray(travel.between(tree.stops, tree.stops).T, np.float32)
