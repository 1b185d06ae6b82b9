"""Running annealing chains on every core, to a deadline or for a number of moves."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gridmend.planning.search.anneal import anneal
from gridmend.planning.search.arrays import ProblemArrays, copy_solution, rank
from gridmend.planning.search.cooling import Cooling
from gridmend.planning.search.state import Solution

# Temperatures are shares of the cost per job, so that one schedule suits every size.
HOT = 0.35
COLD = 0.005
MOVES_PER_JOB = 12_000
#: The share of a run that is spent below COLD, where only savings on driving are left.
POLISH_SHARE = 0.04
#: With no limit on moves, a thread stops after this many runs in a row that do not beat its best.
MAX_RUNS_WITHOUT_GAIN = 12


@dataclass(frozen=True)
class Effort:
    """How long to search, on how many threads, and from which seed."""

    deadline: float
    seed: int = 0
    #: With a limit, the result depends on the seed alone, as long as the deadline leaves time for it.
    moves: int | None = None
    threads: int = 1
    #: Told of the plan that each run ends with, on the thread that made it.
    on_run: Callable[[Solution], None] = lambda _: None
    #: Jobs that the plan to start from was not made for. The search begins near them.
    new_jobs: frozenset[int] = frozenset()

    def cooling(self, hot: float, cold: float, moves: int, share_of_time: float) -> Cooling:
        """Return a cooling schedule. Without a limit on moves, it keeps within this share of the time that is left."""
        if self.moves is not None:
            return Cooling(hot, cold, moves, self.deadline, keeps_pace=False)
        now = time.monotonic()
        return Cooling(hot, cold, moves, now + share_of_time * (self.deadline - now), keeps_pace=True)


def search_routes(arrays: ProblemArrays, start: Solution, effort: Effort, heat: float = 1.0) -> Solution:
    """Return the best solution of several annealing runs from `start`, or `start` if none is better.

    With a `heat` under 1 the runs start cooler, and so keep more of `start`.
    """
    moves_per_run = MOVES_PER_JOB * arrays.size
    runs = sys.maxsize if effort.moves is None else max(2, effort.moves // moves_per_run)
    arrays.near  # noqa: B018 - built once, before the threads share it

    def work(thread: int) -> tuple[int, Solution]:
        chain = _Chain(arrays, effort, heat)
        best_run = -1
        best = start
        for run in range(thread, runs, effort.threads):
            stalled = effort.moves is None and run - best_run > MAX_RUNS_WITHOUT_GAIN * effort.threads
            if stalled or time.monotonic() >= effort.deadline:
                break
            moves = moves_per_run if effort.moves is None else effort.moves // runs
            found = chain.run(start, run, moves)
            effort.on_run(found)
            best_run, best = min((best_run, best), (run, found), key=_order)
        return best_run, best

    with ThreadPoolExecutor(effort.threads) as pool:
        return min(pool.map(work, range(effort.threads)), key=_order)[1]


def _order(result: tuple[int, Solution]) -> tuple[float, float, int]:
    """Return the sort key of a run's result. Ties go to the earlier run, so that the threads' timing plays no part."""
    unserved, cost = rank(result[1])
    return unserved, round(cost, 4), result[0]


class _Chain:
    """One thread's annealer, which keeps its state and its feasibility cache from run to run."""

    def __init__(self, arrays: ProblemArrays, effort: Effort, heat: float) -> None:
        self.arrays = arrays
        self.effort = effort
        self.state, self.sweep = arrays.new_state()
        self.heat = heat

    def run(self, start: Solution, number: int, moves: int) -> Solution:
        """Return the best solution of one run: restore more load if some is dark, lower the cost, then polish."""
        best = copy_solution(start)
        self.state.totals["random"] = np.random.default_rng([self.effort.seed, number]).integers(2**63)

        priority = self.arrays.zones["priority"]
        unserved, _ = rank(best)
        unavoidably_unserved = priority[self.arrays.zones["barred"]].sum()
        if unserved > unavoidably_unserved:
            typical = priority.mean()
            self.cool(best, moves // 10, time_share=0.2, hot=typical / 2, cold=typical / 100, shedding=True)

        _, cost = rank(best)
        cost_per_job = max(cost, 1e-3) / self.arrays.size
        hot = self.heat * HOT * cost_per_job
        cold = min(COLD * cost_per_job, hot / 10)
        polish_moves = int(moves * POLISH_SHARE)
        self.cool(best, moves - polish_moves, time_share=1 - POLISH_SHARE, hot=hot, cold=cold)

        frozen = self.state.totals["cost_per_travel_min"][0] / 1000
        self.cool(best, polish_moves, time_share=1, hot=cold, cold=frozen)
        return best

    def cool(
        self, best: Solution, moves: int, time_share: float, hot: float, cold: float, shedding: bool = False
    ) -> None:
        """Anneal from `best`, and update it. With `shedding`, only the load left dark counts, and it may rise.

        It cools faster if the share of the time left would not cover the moves.
        """
        state = self.state
        totals = self.state.totals
        stream = totals["random"][0]
        visit = totals["visit"][0]
        state.stops[:], state.zones[:], state.links[:], totals[:] = best
        totals["random"] = stream
        totals["visit"] = visit
        totals["may_shed"] = shedding
        totals["price_of_cost"], totals["price_of_unserved"] = (0, 1) if shedding else (1, 1e30)
        for part in self.effort.cooling(hot, cold, moves, time_share):
            anneal(state, self.sweep, best, *part)
