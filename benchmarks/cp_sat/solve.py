"""Solve the model against the clock, and turn each of its solutions into crews' routes at their true cost."""

import time

from ortools.sat.python import cp_model

from benchmarks.cp_sat.greedy import greedy_schedule
from benchmarks.cp_sat.model import Model
from benchmarks.cp_sat.problem import Problem
from benchmarks.cp_sat.schedule import Schedule
from gridmend.domain.situation import Situation
from gridmend.grid.zones import Grid

#: The hint is improved for at most this share of the time limit.
HINT_SHARE = 0.1


class _Recorder(cp_model.CpSolverSolutionCallback):
    """Keeps each schedule that is truly cheaper than the last, and stops the solver at the goal."""

    def __init__(self, model: Model, found: list[tuple[float, Schedule]], started: float, goal: float) -> None:
        super().__init__()
        self._model = model
        self._found = found
        self._started = started
        self._goal = goal

    def on_solution_callback(self) -> None:
        schedule = self._model.schedule(self.value)
        _, best = self._found[-1]
        if schedule.cost < best.cost:
            self._found.append((time.monotonic() - self._started, schedule))
        if schedule.cost <= self._goal:
            self.stop_search()


def solve(
    grid: Grid, situation: Situation, time_limit_s: float, goal: float, seed: int, cores: int
) -> list[tuple[float, Schedule]]:
    """Return ever cheaper schedules, each with the seconds that it took to find. The first is the greedy hint."""
    started = time.monotonic()
    problem = Problem(grid, situation)
    hint = greedy_schedule(problem, deadline=started + HINT_SHARE * time_limit_s)
    found = [(time.monotonic() - started, hint)]
    if hint.cost <= goal:
        return found

    model = Model(problem, hint)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = max(started + time_limit_s - time.monotonic(), 0)
    solver.parameters.random_seed = seed
    solver.parameters.num_workers = cores
    _tune(solver)
    if solver.solve(model.cp, _Recorder(model, found, started, goal)) in (cp_model.INFEASIBLE, cp_model.MODEL_INVALID):
        raise RuntimeError("CP-SAT rejects a model that its hint should satisfy")
    return found


def _tune(solver: cp_model.CpSolver) -> None:
    """Set what did best on 2 cores: many small, quick neighbourhood searches, and only those made for scheduling."""
    solver.parameters.use_lns_only = True
    solver.parameters.filter_subsolvers.append("scheduling_*")
    solver.parameters.lns_initial_difficulty = 0.1
    solver.parameters.lns_initial_deterministic_limit = 0.005
    solver.parameters.linearization_level = 0
    solver.parameters.cp_model_probing_level = 0
    solver.parameters.symmetry_level = 0
