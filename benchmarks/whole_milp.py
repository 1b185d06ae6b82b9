"""The paper's whole MILP with no warm start, as an entrant in the race."""

import contextlib
import sys
import time
from importlib.util import find_spec

from benchmarks.cases import Case
from benchmarks.entrants import Run
from gridmend.linear.solvers import Solver
from gridmend.planning.milp.stages import MAX_ROUTED_JOBS, solve_whole, whole_model
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Schedule
from gridmend.planning.resources.cores import usable_cores
from gridmend.planning.solving.fork import Failure, Send, run_child


def run_whole_milp(solver: Solver, case: Case, seed: int, goal: float, cap_s: float) -> Run:
    """Solve the whole model once, and record each plan that the solver reports.

    This uses the planner's internals, since `method="milp"` starts from the rule's plan and reports only its last.
    """
    if solver == "gurobi" and find_spec("gurobipy") is None:
        return Run(goal, excuse="not installed")
    problem = case.planner.problem(case.situation)
    if len(problem.jobs) > MAX_ROUTED_JOBS:
        return Run(goal, excuse="too large")
    started = time.monotonic()
    run = Run(goal)

    def from_cold(send: Send) -> None:
        model = whole_model(Bounds(problem, problem.reachable | problem.live.keys()), "time-step-free")
        solve_whole(model, solver, started + 2 * cap_s, None, send, seed, usable_cores())

    with contextlib.closing(run_child("the MILP", from_cold, started + cap_s)) as messages:
        for message in messages:
            if isinstance(message, Failure):
                if "licence refuses this model" in message.message:
                    return Run(goal, excuse="too large")
                print(f"{case.name}, {solver}: {message.message}", file=sys.stderr)
                return Run(goal, excuse="failed")
            if isinstance(message, Schedule):
                run.points.append((time.monotonic() - started, message.cost))
                if message.cost <= goal:
                    break
    return run
