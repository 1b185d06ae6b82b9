"""The planner for one network, which runs the pipeline or returns the grid to normal."""

import time
from collections.abc import Callable

from gridmend.domain.situation import Situation
from gridmend.domain.work import Crew, Fault
from gridmend.formats.collector import collector_paused
from gridmend.grid.network import Network, bundled_network
from gridmend.grid.zones import Grid
from gridmend.linear import solvers
from gridmend.planning.bounding.lagrangian import bound_by_crew_time
from gridmend.planning.forecast.etr_sampling import sample_etrs
from gridmend.planning.model.problem import Problem
from gridmend.planning.options import Options
from gridmend.planning.pipeline import Pipeline
from gridmend.planning.plan import Plan
from gridmend.planning.replay.check import replay
from gridmend.planning.replay.circuit import Circuit
from gridmend.planning.return_to_normal import is_time_for_normal, return_to_normal


class Planner:
    """Plans for one network. Building it does all the work that needs doing once. Use one for each thread."""

    def __init__(self, network: Network) -> None:
        self._grid = Grid(network)
        self._circuit = Circuit(network)
        self._grid.reduced  # noqa: B018 - reduce now, outside any time limit
        #: Called with each plan that beats the last, for a caller that cannot wait if a later stage hangs.
        self.on_better: Callable[[Plan], None] = lambda _: None
        #: The last restoration plan's cost by the objective that the stages compete on, for benchmarks.
        self._objective: float | None = None
        warm_up()

    def problem(self, situation: Situation) -> Problem:
        """Return the situation on this network, as the numbered jobs, crews and zones that the stages work on."""
        return Problem(self._grid, situation)

    @collector_paused()
    def plan(self, situation: Situation, options: Options | None = None, previous: Plan | None = None) -> Plan:
        """Return the best plan found within the time limit, checked by the replay. Planning starts from `previous`."""
        started = time.monotonic()
        options = options or Options()
        situation = situation_planned_for(situation, options)
        problem = Problem(self._grid, situation, may_shed=False)
        if is_time_for_normal(problem, previous):
            plan = return_to_normal(problem)
            replay(self._circuit, situation, plan)
        else:
            deadline = started + options.time_limit_s
            pipeline = Pipeline(problem, self._circuit, options, deadline, self.on_better)
            plan = pipeline.run(previous)
            self._objective = pipeline.best.schedule.cost if pipeline.best else None
        return plan.model_copy(update={"planning_s": round(time.monotonic() - started, 3)})


def situation_planned_for(situation: Situation, options: Options) -> Situation:
    """Return the situation that these options plan for. The paper's policy and the MILP alone take no tactics."""
    keeps_to_the_paper = options.policy == "paper" or options.method == "milp"
    return situation.model_copy(update={"tactics": ()}) if keeps_to_the_paper else situation


_has_warmed_up = False


def warm_up() -> None:
    """Compile the kernels, or load them from Numba's cache, by planning one small repair."""
    global _has_warmed_up
    if not _has_warmed_up:
        _has_warmed_up = True
        network = bundled_network()
        crew = Crew(id="crew", x_km=0, y_km=0)
        fault = Fault(id="fault", bus=network.buses[0].id, repair_min=1)
        situation = Situation(
            speed_kmh=1, travel_cost_per_hour=1, crews=(crew,), faults=(fault,), patrols=(), open_switches=()
        )
        planner = Planner(network)
        problem = planner.problem(situation)
        plan = planner.plan(situation, Options(iterations=10, time_limit_s=3600))
        sample_etrs(problem, plan)
        bound_by_crew_time(problem, problem.reachable, max_steps=2)
        solvers.load()
