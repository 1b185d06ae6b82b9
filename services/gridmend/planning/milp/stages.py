"""What the MILP is run for: a lower bound, a whole plan, or a better plan for a few crews."""

import copy
import time
from collections.abc import Callable, Sequence, Set
from itertools import pairwise

import numpy as np

from gridmend.linear.model import ONE, ZERO, Expr, Model, Result, Values, total
from gridmend.linear.solvers import Run, Solver, solve
from gridmend.planning.milp import power_flow
from gridmend.planning.milp.cuts import CrewCapacity, zones_wait_for_their_dominators
from gridmend.planning.milp.milestones import prove_by_milestones
from gridmend.planning.milp.reconfiguration import add_reconfiguration
from gridmend.planning.milp.routing import add_routing, driving_min
from gridmend.planning.milp.solution import SAME_MOMENT_MIN, read_schedule, suggest
from gridmend.planning.milp.variables import Variables
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Schedule
from gridmend.planning.options import PowerFlow

#: Above this many jobs, a model with a leg between every two is too large to build.
MAX_ROUTED_JOBS = 300


def whole_model(bounds: Bounds, flow: PowerFlow) -> Variables:
    """Build the paper's model: (2) to (14) if it is multi-step, or else (2) to (13a) with (15) and (16)."""
    milp = without_power_flow(bounds)
    if flow == "multi-step":
        power_flow.add_multi_time_step(milp)
    else:
        power_flow.add_time_step_free(milp)
    return milp


def without_power_flow(bounds: Bounds) -> Variables:
    """Build the model of routing, switching and restoration times alone: (2) to (12)."""
    milp = _without_routes(bounds)
    _add_routes(milp, list(milp.visits))
    return milp


def solve_whole(
    milp: Variables,
    solver: Solver,
    deadline: float,
    start: Schedule | None,
    found: Callable[[Schedule], None],
    seed: int = 0,
    threads: int = 1,
) -> Result:
    """Solve the model, and report each better schedule. The last has exact times, and no needless driving."""
    if start is not None:
        suggest(milp, start.decisions)
    reserve = 0.1 * (deadline - time.monotonic())
    run = Run(
        _left(deadline) - reserve,
        seed=seed,
        threads=threads,
        on_solution=lambda values: found(read_schedule(milp, values)),
    )
    result = solve(milp.model, solver, run)
    if result.values is not None:
        values = _exact(milp, solver, result.values, deadline)
        found(read_schedule(milp, values))
        with_least_driving = _least_driving(milp, solver, values, deadline)
        found(read_schedule(milp, _exact(milp, solver, with_least_driving, deadline)))
    return result


def prove_bound(bounds: Bounds, solver: Solver, deadline: float, found: Callable[[float], None]) -> None:
    """Report rising bounds from ever tighter relaxations: no routes, then whole forests, then the routes too.

    None of them has voltages, ratings, rests or the price of a diversion, so they hold for every stage's plans.
    """
    milp = _without_routes(bounds)
    milp.travel = milp.travel.quickest
    power_flow.add_real_power_balance(milp)
    capacity = CrewCapacity(milp)
    for whole_forests in (False, True):
        while _left(deadline):
            model = milp.model if whole_forests else _relaxed(milp.model)
            result = solve(model, solver, Run(_left(deadline), relative_gap=1e-3, on_bound=found))
            found(result.bound)
            if result.values is None or not capacity.cut_off(result.values):
                break
    prove_by_milestones(bounds, solver, deadline, found)
    # Leaving the switching visits out of the routes only shortens them, and makes the model far quicker to solve.
    for jobs in ([job for job in milp.visits if milp.problem.jobs[job].required], list(milp.visits)):
        if len(jobs) <= MAX_ROUTED_JOBS and _left(deadline) > 0.1:
            routed = copy.copy(milp)
            routed.model = copy.deepcopy(milp.model)
            routed.drives = {}
            add_routing(routed, jobs, {}, with_rests=False)
            routed.model.objective = milp.outage_cost() + driving_min(routed) * milp.problem.travel_cost_per_min
            found(solve(routed.model, solver, Run(_left(deadline), on_bound=found)).bound)


def solve_neighbourhood(
    bounds: Bounds,
    solver: Solver,
    start: Schedule,
    crews: list[int],
    seconds: float,
    moving: Set[int] | None = None,
    on_built: Callable[[], None] = lambda: None,
) -> Schedule | None:
    """Re-route a few crews, with the forest, the switching and the other routes fixed. It ignores power flow.

    With `moving`, their routes are cut only at those jobs, and the pieces between are joined in the best way.
    """
    milp = Variables(bounds, fixed=start.decisions)
    fixed_routes = dict(enumerate(start.decisions.routes))
    routes = {len(milp.problem.jobs) + crew: fixed_routes.pop(crew) for crew in crews}
    _keep_dead_closes(milp, start, {job for route in fixed_routes.values() for job in route})
    add_reconfiguration(milp)
    legs = (leg for origin, route in routes.items() for leg in pairwise([origin, *route]))
    kept_legs = [] if moving is None else [leg for leg in legs if moving.isdisjoint(leg)]
    _add_routes(milp, [job for route in routes.values() for job in route], fixed_routes, kept_legs)
    suggest(milp, start.decisions)
    on_built()
    values = solve(milp.model, solver, Run(seconds, is_small=moving is not None)).values
    return None if values is None else read_schedule(milp, values)


def _keep_dead_closes(milp: Variables, start: Schedule, jobs: Set[int]) -> None:
    """Fix which of the closes among these jobs are dead, as in the start, so that a neighbourhood has few choices."""
    for link in milp.closes_dead:
        job = milp.problem.close_job[link]
        if job in jobs:
            live_from_min = min(start.reached_min[zone] for zone in milp.problem.grid.links[link].zones)
            milp.closes_dead[link] = ONE if start.finish_min[job] < live_from_min - SAME_MOMENT_MIN else ZERO


def _without_routes(bounds: Bounds) -> Variables:
    milp = Variables(bounds)
    add_reconfiguration(milp)
    zones_wait_for_their_dominators(milp)
    milp.model.objective = milp.outage_cost()
    return milp


def _add_routes(
    milp: Variables,
    jobs: list[int],
    fixed_routes: dict[int, list[int]] | None = None,
    kept_legs: Sequence[tuple[int, int]] = (),
) -> None:
    add_routing(milp, jobs, fixed_routes or {}, with_rests=True, kept_legs=kept_legs)
    milp.model.objective = milp.outage_cost() + _route_cost(milp, milp.problem.travel_cost_per_min)


def _route_cost(milp: Variables, cost_per_min: float) -> Expr:
    """Return the second term of the objective (2), plus the price of each diversion."""
    first_crew = len(milp.problem.jobs)
    diversions = total(
        1 - milp.drives.get((first_crew + crew, job), ZERO) for crew, job in milp.problem.heading_to.items()
    )
    return driving_min(milp) * cost_per_min + diversions * milp.problem.situation.diversion_gain


def _least_driving(milp: Variables, solver: Solver, values: Values, deadline: float) -> Values:
    """Return values that minimize driving with no zone any later. Travel costs less than any solver's gap."""
    model = _variant(milp.model)
    for zone, reached in milp.reached.items():
        for index in reached.terms if milp.problem.cost_per_min[zone] else ():
            model.high[index] = max(values[index], model.low[index]) + 1e-6
    model.objective = _route_cost(milp, max(milp.problem.travel_cost_per_min, 0.01))
    model.start = dict(enumerate(values))
    better = solve(model, solver, Run(_left(deadline) / 2)).values
    return values if better is None else better


def _exact(milp: Variables, solver: Solver, values: Values, deadline: float) -> Values:
    """Fix the choices and solve for the earliest times, free of what big-M rows let through within tolerance."""
    model = _relaxed(milp.model)
    for index in np.flatnonzero(milp.model.integer):
        model.low[index] = model.high[index] = round(values[index])
    model.objective = total([*milp.reached.values(), *milp.finish.values()])
    exact = solve(model, solver, Run(max(_left(deadline), 0.1))).values
    return values if exact is None else exact


def _variant(model: Model) -> Model:
    """Return a copy with its own bounds and start, which shares the model's rows."""
    variant = copy.copy(model)
    variant.low = list(model.low)
    variant.high = list(model.high)
    variant.start = {}
    return variant


def _relaxed(model: Model) -> Model:
    relaxed = _variant(model)
    relaxed.integer = [False] * len(model.integer)
    return relaxed


def _left(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.0)
