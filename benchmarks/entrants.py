"""The methods that race. Each makes one run on a case, which ends at a goal for the cost or at a cap on the time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec

from benchmarks.cases import Case
from benchmarks.planners import PlannerProcess
from benchmarks.workers.client import Worker
from gridmend.planning.resources.cores import usable_cores

#: Rising time limits grow by half from the shortest, and double once they pass `SHORT_LIMIT_S`.
SHORTEST_LIMIT_S = 0.01
SHORT_LIMIT_S = 2.0


@dataclass
class Run:
    """One seed of one method."""

    #: The cost at which it was to stop. It is 0 for a run that does not stop short of its cap.
    goal: float
    #: (seconds, cost) for each plan.
    points: list[tuple[float, float]] = field(default_factory=list)
    #: Why the method could not take part, if it could not.
    excuse: str | None = None
    #: Its cheapest plan, for a checker.
    plan_json: str | None = None
    caveats: list[str] = field(default_factory=list)

    @property
    def cost(self) -> float:
        """The cost of its cheapest plan."""
        return min((cost for _, cost in self.points), default=math.inf)

    def seconds_to(self, goal: float) -> float:
        """Return the least time in which it found a plan that costs no more than this."""
        return min((seconds for seconds, cost in self.points if cost <= goal), default=math.inf)


#: Its arguments are the case, the seed, the goal and the cap in seconds.
Entrant = Callable[[Case, int, float, float], Run]


def rising_limits_s(cap_s: float) -> Iterator[float]:
    """Yield time limits up to the cap."""
    limit_s = SHORTEST_LIMIT_S
    while limit_s < cap_s:
        yield limit_s
        limit_s *= 1.5 if limit_s < SHORT_LIMIT_S else 2
        if limit_s > SHORT_LIMIT_S and 1.5 * limit_s > cap_s:
            break
    yield cap_s


def run_rising(planner: PlannerProcess, case: Case, seed: int, goal: float, cap_s: float) -> Run:
    """Plan afresh at rising time limits until a plan meets the goal, since the search paces itself by its limit."""
    run = Run(goal)
    for limit_s in rising_limits_s(cap_s):
        if _add_plan(run, planner, case, time_limit_s=limit_s, seed=seed) <= goal:
            break
    return run


def run_falling(planner: PlannerProcess, method: str, case: Case, seed: int, goal: float, cap_s: float) -> Run:
    """Plan afresh at the cap, and then at half the limit for as long as the plan meets the goal.

    For a method that needs most of the cap, this takes less time than rising limits.
    """
    run = Run(goal=0)
    limit_s = cap_s
    while _add_plan(run, planner, case, time_limit_s=limit_s, seed=seed, method=method) <= goal:
        limit_s /= 2
        if limit_s < SHORTEST_LIMIT_S:
            break
    if limit_s > SHORT_LIMIT_S:  # for the plot
        _add_plan(run, planner, case, time_limit_s=SHORT_LIMIT_S, seed=seed, method=method)
    return run


def _add_plan(run: Run, planner: PlannerProcess, case: Case, **options: object) -> float:
    """Add a plan to the run, and return its cost. A plan that leaves load unserved does not count."""
    outcome = planner.plan(case, **options)
    run.caveats = outcome.caveats
    if outcome.leaves_load_unserved:
        return math.inf
    if outcome.cost < run.cost:
        run.plan_json = outcome.plan_json
    run.points.append((outcome.planning_s, outcome.cost))
    return outcome.cost


def run_cp_sat(case: Case, seed: int, goal: float, cap_s: float) -> Run:
    """Solve once with CP-SAT, and record the true cost of each plan that it leads to."""
    if find_spec("ortools") is None:
        return Run(goal, excuse="not installed")
    with Worker("cp_sat") as worker:
        answer = worker.ask(**case.files, time_limit_s=cap_s, goal=goal, seed=seed, cores=usable_cores())
    if "not_modelled" in answer:
        return Run(goal, excuse=f"not modelled: {answer['not_modelled']}")
    return Run(goal, [(seconds, cost) for seconds, cost in answer["points"]], plan_json=answer["plan_json"])
