"""The planner's MILP stages, as they run in a child process: each sends what it finds to the planner."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gridmend.linear.solvers import Solver
from gridmend.planning.heuristic import initial_solutions
from gridmend.planning.milp.neighbourhoods import draw_neighbourhood
from gridmend.planning.milp.solution import SAME_MOMENT_MIN
from gridmend.planning.milp.stages import prove_bound, solve_neighbourhood, solve_whole, whole_model
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Problem, Schedule
from gridmend.planning.options import Options
from gridmend.planning.plan import Scope
from gridmend.planning.search.arrays import ProblemArrays
from gridmend.planning.solving.fork import Failure, Send

NEIGHBOURHOOD_S = 1.0
#: Less time than this is not worth building a model for.
MIN_NEIGHBOURHOOD_S = 0.02
#: Neighbourhoods grow by a job whenever as many in a row as the plan has jobs gain nothing, up to this many times.
MAX_GROWTH = 3
#: A smaller saving is within a solver's tolerances.
MIN_REAL_SAVING = 1e-4


class Solving(NamedTuple):
    """The model is built, and the solver is about to start."""

    scope: Scope


class Found(NamedTuple):
    """A plan that the solver has found."""

    scope: Scope
    #: Timed and priced for the paper's problem.
    schedule: Schedule
    #: The same decisions, timed and priced as the search's are. None if they are of no use that way.
    priced: Schedule | None


class Bound(NamedTuple):
    """No plan for the paper's problem that restores these zones costs less."""

    zones: frozenset[int]
    dollars: float


class Finished(NamedTuple):
    """The stage has no use for more time."""

    is_optimal: bool = False


@dataclass(frozen=True)
class SolverStages:
    """The stages that a child process can run, with all that they need to know."""

    #: The paper's problem, and the one that the plan is for. They number their jobs alike.
    paper: ProblemArrays
    planned: ProblemArrays
    #: The best plan so far for the second.
    incumbent: Schedule
    solver: Solver
    options: Options
    seed: int
    threads: int
    deadline: float

    def bound(self, send: Send) -> None:
        """Prove ever higher lower bounds."""
        bounds = self._bounds(self._start())
        best = 0.0

        def rises(dollars: float) -> None:
            nonlocal best
            if best + 0.01 < dollars < np.inf:
                best = dollars
                send(Bound(frozenset(bounds.restored), float(dollars)))

        prove_bound(bounds, self.solver, self.deadline, rises)

    def whole(self, send: Send) -> None:
        """Solve the whole model, starting from the best plan so far."""
        start = self._start()
        for bounds in self._zones_to_serve(start):
            variables = whole_model(bounds, self.options.power_flow)
            send(Solving("whole"))
            result = solve_whole(
                variables,
                self.solver,
                self.deadline,
                start if bounds.restored == start.reached_min.keys() else None,
                lambda schedule: send(Found("whole", schedule, self._priced(schedule))),
                self.seed,
                self.threads,
            )
            if result.status == "optimal":
                send(Finished(is_optimal=True))
            if result.status != "infeasible":
                return
        # Beside the search this is no failure: the model is more cautious than the plan that it is asked to beat.
        if self._is_alone:
            send(Failure(f"{self.solver} reports that the {self.options.power_flow} model has no solution"))
        send(Finished())

    def neighbourhoods(self, send: Send) -> None:
        """Solve for a few jobs at a time, with the rest fixed as in the best plan so far."""
        centre = self._start()
        to_beat = self.incumbent.rank
        bounds = self._bounds(centre)
        random = np.random.default_rng(self.seed)
        announce = partial(send, Solving("neighbourhoods"))
        tries_without_gain = 0
        while (growth := tries_without_gain // max(len(centre.finish_min), 1)) <= MAX_GROWTH:
            left_s = self.deadline - time.monotonic()
            if left_s < MIN_NEIGHBOURHOOD_S:
                return
            crews, jobs = draw_neighbourhood(self.paper.problem, centre, random, growth)
            seconds = min(NEIGHBOURHOOD_S, left_s)
            solved = solve_neighbourhood(bounds, self.solver, centre, crews, seconds, jobs, announce)
            tries_without_gain += 1
            # The search's own timing adds the delays that power flow needs.
            schedule = solved and _retimed(self.paper, solved)
            if schedule is None:
                continue
            priced = schedule if self.paper is self.planned else _retimed(self.planned, schedule)
            if priced and priced.rank > to_beat:
                priced = None
            send(Found("neighbourhoods", schedule, priced))
            if priced and priced.rank < to_beat:
                centre = schedule
                to_beat = priced.rank
                tries_without_gain = 0
        send(Finished())

    @property
    def _is_alone(self) -> bool:
        return self.options.method == "milp"

    def _start(self) -> Schedule:
        """Return the incumbent as a plan for the paper's problem, or the rule's if it needs a tactic to work."""
        if self.paper is self.planned:
            return self.incumbent
        return _retimed(self.paper, self.incumbent) or self.paper.schedule(initial_solutions.by_rule(self.paper))

    def _bounds(self, start: Schedule) -> Bounds:
        return Bounds(self.paper.problem, start.reached_min.keys(), start.cost)

    def _zones_to_serve(self, start: Schedule) -> list[Bounds]:
        """Return what to try in turn. With no search to find out what can be served, every zone in reach is first."""
        if not self._is_alone:
            return [self._bounds(start)]
        problem = self.paper.problem
        in_reach = frozenset(problem.reachable | problem.live.keys())
        return [Bounds(problem, zones) for zones in dict.fromkeys([in_reach, frozenset(start.reached_min)])]

    def _priced(self, schedule: Schedule) -> Schedule | None:
        """Price a plan of the whole model. It keeps its own times only where they are valid, and really better."""
        if self._is_alone:
            return schedule
        retimed = _retimed(self.planned, schedule)
        # The model may close a dead switch before the work beyond it is done, which no crew is allowed to.
        if self.paper is not self.planned or _has_dead_close(self.planned.problem, schedule):
            return retimed
        if retimed is None or (schedule.unserved, schedule.cost * (1 + MIN_REAL_SAVING) + 0.01) < retimed.rank:
            return schedule
        return retimed


def _has_dead_close(problem: Problem, schedule: Schedule) -> bool:
    """Return whether a crew closes any switch before either of its sides is reached."""
    return any(
        schedule.finish_min[job] + SAME_MOMENT_MIN
        < min(schedule.reached_min.get(zone, math.inf) for zone in problem.grid.links[link].zones)
        for link, job in problem.close_job.items()
        if job in schedule.finish_min
    )


def _retimed(arrays: ProblemArrays, schedule: Schedule) -> Schedule | None:
    """Return the same decisions as the search times and prices them, or None if it finds them infeasible."""
    timed = arrays.evaluate(schedule.decisions)
    return None if timed is None else arrays.schedule(timed)
