"""Improving a solution by the list search, on every core, to a deadline or for a number of moves.

Each step takes some crews and anneals their work: first as a list that any of them may serve, and then with each
task pinned. The result is kept if the whole plan is cheaper for it. In a storm of few crews, every step takes all.
"""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gridmend.planning.heuristic.feed_forest import forest_of
from gridmend.planning.list_search.crew_groups import CrewGroup, crews_near
from gridmend.planning.list_search.lists import Annealer, PriorityList, Timetable
from gridmend.planning.list_search.rematch import rematched
from gridmend.planning.list_search.state import CLOSE, UNLISTED, Indices
from gridmend.planning.list_search.work_tree import WorkTree, work_tree
from gridmend.planning.search.anneal import MIN_GAIN
from gridmend.planning.search.arrays import ProblemArrays, rank
from gridmend.planning.search.cooling import Cooling
from gridmend.planning.search.parallel import Effort
from gridmend.planning.search.state import Solution


class Recipe(NamedTuple):
    """How one step anneals. Temperatures are shares of the cost per task, so that they suit every size."""

    #: The share of the moves in which tasks are free for any crew, and the temperatures at their start and end.
    free_share: float
    free_hot: float
    free_cold: float
    pinned_hot: float
    pinned_cold: float
    drive_weight: float


ALL_CREWS = Recipe(0.6, 0.06, 0.008, 0.025, 0.001, drive_weight=1.5)
GROUP = Recipe(0.8, 0.03, 0.008, 0.02, 0.001, drive_weight=3)
#: A short step that starts afresh seldom beats routes that are polished already, as those of an earlier plan are.
#: Each step draws one of the two recipes by what they have lately gained, and each keeps at least this chance.
LEAST_CHANCE = 0.2
STEPS_REMEMBERED = 10
POLISH = GROUP._replace(free_share=0)

#: A group has this many crews, or more if they would have fewer than this many tasks.
GROUP_CREWS = 8
GROUP_TASKS = 70
#: Many short steps on changing groups gain more than few long ones.
MOVES_PER_TASK_OF_A_GROUP = 50
MOVES_PER_TASK_OF_ALL = 8_000
#: The search stops once every crew has been in this many steps in a row that gained nothing, on average.
MAX_STEPS_WITHOUT_GAIN = 6
MAX_GROUP_STEPS_WITHOUT_GAIN = 30
#: This share of the groups form round crews that have lately gained. Each step multiplies their earlier gains by this.
SHARE_WHERE_IT_GAINED = 0.5
MEMORY = 0.6
#: A crew that has been given a new job is in this many steps before the other crews take their turns.
TURNS_FOR_NEW_WORK = 6
#: Crews are matched with routes anew after this many steps, this many at a time.
STEPS_BETWEEN_REMATCHES = 4
CREWS_REMATCHED = 200


def improve(arrays: ProblemArrays, start: Solution, effort: Effort) -> Solution:
    """Return the best solution that the list search finds on the forest of `start`, or `start` if none is better."""
    decisions = arrays.schedule(start).decisions
    tree = work_tree(arrays.problem, forest_of(arrays.problem, decisions), arrays.scenario_delays)
    if tree.task_count < 2:
        return start
    steps = _Steps(tree, _as_list(tree, start, decisions.routes), effort)
    threads = effort.threads if effort.moves is None else 1  # the order in which threads end would change the result
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(steps.take, range(threads)))
    found = arrays.evaluate(steps.best.decisions(tree))
    return start if found is None else min(start, found, key=rank)


def _as_list(tree: WorkTree, solution: Solution, routes: list[list[int]]) -> PriorityList:
    """Return the list that gives a solution's routes."""
    jobs = tree.stops[: tree.task_count]
    tasks = tree.tasks[: tree.task_count]
    crew_of = {job: crew for crew, route in enumerate(routes) for job in route}
    pins = np.array([crew_of.get(job, UNLISTED) for job in jobs.tolist()], np.int32)
    finish = solution.stops["finish"][jobs]
    times = np.where(tasks["kind"] == CLOSE, finish - 1e-6, finish - tasks["duration"])
    return PriorityList.in_order_of(tree, times, pins, ties=tasks["switch_of"].astype(float))


class _Steps:
    """The best timetable so far, which the threads improve a group of crews at a time."""

    def __init__(self, tree: WorkTree, start: PriorityList, effort: Effort) -> None:
        self.tree = tree
        self.effort = effort
        self._whole = Annealer(tree)
        self.best = self._whole.timetable(start)
        crews = len(tree.crews)
        listed = max(len(self.best.pinned().order), 1)
        self._cost_per_task = max(self.best.cost, 1e-3) / listed
        self._group_size = max(GROUP_CREWS, round(GROUP_TASKS * crews / listed))
        self._takes_all = 2 * self._group_size > crews
        if self._takes_all:
            self._moves_per_step = MOVES_PER_TASK_OF_ALL * listed
            self._patience = MAX_STEPS_WITHOUT_GAIN
        else:
            self._moves_per_step = MOVES_PER_TASK_OF_A_GROUP * listed * self._group_size // crews
            self._patience = MAX_GROUP_STEPS_WITHOUT_GAIN * crews // self._group_size

        self._lock = threading.Lock()  # for `best` and all that follows
        self._is_busy = np.zeros(crews, np.bool_)
        self._turns = np.zeros(crews)
        is_new = np.isin(tree.stops[self.best.in_time], list(effort.new_jobs))
        self._turns[self.best.crews[self.best.in_time[is_new]]] = -TURNS_FOR_NEW_WORK
        self._recent_gains = np.zeros(crews)
        self._gains_of = dict.fromkeys([ALL_CREWS, GROUP, POLISH], MIN_GAIN)
        self._steps = 0
        self._steps_without_gain = 0
        self._moves_made = 0

    def take(self, thread: int) -> None:
        """Take steps until the effort is spent, or they gain no more."""
        random = np.random.default_rng([self.effort.seed, thread])
        while not self._is_over():
            with self._lock:
                if self._is_busy.all():
                    return
                self._steps += 1
                if not self._takes_all and self._steps % STEPS_BETWEEN_REMATCHES == 0:
                    self._rematch(random)
                crews = self._next_crews(random)
                recipe = self._next_recipe(random)
                timetable = self.best
            group = CrewGroup(self.tree, timetable, crews)
            found = self._anneal(group, recipe, random)
            with self._lock:
                self._is_busy[crews] = False
                self._steps_without_gain += 1
                gain = self.best.cost - self._whole.cost(group.merged(self.best, found)) if found else 0.0
                self._recent_gains[crews] = MEMORY * self._recent_gains[crews] + max(gain, 0.0)
                self._gains_of[recipe] += (max(gain, MIN_GAIN) - self._gains_of[recipe]) / STEPS_REMEMBERED
                if gain > MIN_GAIN:
                    self._steps_without_gain = 0
                    self.best = self._whole.timetable()

    def _is_over(self) -> bool:
        is_out_of_moves = self.effort.moves is not None and self._moves_made >= self.effort.moves
        return is_out_of_moves or time.monotonic() >= self.effort.deadline or self._steps_without_gain >= self._patience

    def _next_crews(self, random: np.random.Generator) -> Indices:
        """Return the crews for a step: all of them, or a group round one.

        That one has had the fewest turns, or else has lately gained much, as crews do near a new report.
        """
        if self._takes_all:
            return np.arange(len(self.tree.crews), dtype=np.int32)
        weights = np.where(self._is_busy, 0.0, self._recent_gains)
        if weights.any() and random.random() < SHARE_WHERE_IT_GAINED:
            first = int(random.choice(len(weights), p=weights / weights.sum()))
        else:
            first = int(np.where(self._is_busy, math.inf, self._turns + random.random(len(self._turns))).argmin())
        crews = crews_near(self.tree, self.best, first, self._is_busy, self._group_size, random)
        self._is_busy[crews] = True
        self._turns[crews] += 1
        return crews

    def _next_recipe(self, random: np.random.Generator) -> Recipe:
        if self._takes_all:
            return ALL_CREWS
        share = self._gains_of[GROUP] / (self._gains_of[GROUP] + self._gains_of[POLISH])
        return GROUP if random.random() < LEAST_CHANCE + (1 - 2 * LEAST_CHANCE) * share else POLISH

    def _rematch(self, random: np.random.Generator) -> None:
        """Match some crews with routes anew, from a random time on. Early times are likelier, since they cost more."""
        first = int(random.choice(np.flatnonzero(~self._is_busy)))
        crews = crews_near(self.tree, self.best, first, self._is_busy, CREWS_REMATCHED, random)
        position = int(random.random() ** 2 * len(self.best.in_time))
        cut_min = self.best.times[self.best.in_time[position]] if position > len(self.tree.crews) // 2 else 0.0
        self.best = rematched(self._whole, self.best, crews, cut_min)

    def _anneal(self, group: CrewGroup, recipe: Recipe, random: np.random.Generator) -> Timetable | None:
        """Return a cheaper timetable for the group, or None if this step finds none."""
        moves = self._moves_per_step
        if self.effort.moves is not None:
            moves = min(max(moves, 1), self.effort.moves - self._moves_made)
            self._moves_made += moves
        if not len(group.tasks):
            return None
        annealer = Annealer(group.tree, recipe.drive_weight, seed=int(random.integers(2**63)))
        start = annealer.timetable(group.start())
        found = start
        if recipe.free_share:
            annealer.load(start.freed(group.tree))
            for part in self._cooling(recipe.free_hot, recipe.free_cold, moves, recipe.free_share, recipe.free_share):
                annealer.anneal(*part, is_pinned=False)
            found = annealer.timetable(annealer.best())
        annealer.load(found.pinned())
        for part in self._cooling(recipe.pinned_hot, recipe.pinned_cold, moves, 1 - recipe.free_share, 1):
            annealer.anneal(*part, is_pinned=True)
            latest = annealer.timetable()
            if annealer.best_cost < found.cost:
                found = annealer.timetable(annealer.best())
            annealer.load(latest.pinned())  # the moves drift from the order of time, which they rely on
        return found if found.cost < start.cost - MIN_GAIN else None

    def _cooling(self, hot: float, cold: float, moves: int, share_of_moves: float, share_of_time: float) -> Cooling:
        unit = self._cost_per_task
        return self.effort.cooling(hot * unit, cold * unit, round(share_of_moves * moves), share_of_time)
