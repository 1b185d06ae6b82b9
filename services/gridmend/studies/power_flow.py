"""The time-step-free model against the multi-time-step one, on each situation of the paper's storm.

Both get the search's routes, so that the time is that of the power flow and not of the routing.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from matplotlib.axes import Axes

from gridmend.decisions.optimizer.plan_builder import PlanBuilder, PlanningRequest
from gridmend.domain.situation import Situation
from gridmend.grid.powerflow.lindistflow import MEGA
from gridmend.grid.powerflow.setpoints import Output
from gridmend.importers.opendss.engine import new_engine
from gridmend.linear.model import Values, total
from gridmend.linear.solvers import Run, solve
from gridmend.planning.heuristic import initial_solutions
from gridmend.planning.milp.power_flow import Loadings, add_multi_time_step, add_time_step_free
from gridmend.planning.milp.solution import read_schedule, suggest
from gridmend.planning.milp.stages import without_power_flow
from gridmend.planning.milp.variables import Variables
from gridmend.planning.model.bounds import Bounds
from gridmend.planning.model.problem import Problem, Schedule
from gridmend.planning.options import Options
from gridmend.planning.plan import Plan
from gridmend.planning.search.arrays import ProblemArrays
from gridmend.planning.search.parallel import Effort
from gridmend.planning.searching import search
from gridmend.planning.writer import write_plan
from gridmend.simulation.storms import papers_storm
from gridmend.studies.design import Design
from gridmend.studies.findings import Findings
from gridmend.studies.plots import COLOURS, panels
from gridmend.studies.trials import run_trial
from gridmend.verification.circuits import build_balanced
from gridmend.verification.power_flow import PowerFlow
from gridmend.verification.states import LinearModel, State, plan_states

TIME_LIMIT_S = 30.0
#: The solver's tolerance, in per unit.
SLACK_PU = 1e-5


@dataclass(frozen=True)
class Solved:
    """The outcome of solving one MILP, with its size and the time that it took."""

    seconds: float
    columns: int
    #: None if it found no solution.
    cost: float | None
    is_optimal: bool


@dataclass(frozen=True)
class Reading:
    """One node in one state that a plan passes through."""

    bus: str
    passive_pu: float
    active_pu: float
    linear_pu: float
    ac_pu: float

    def outside(self, pu: float) -> float:
        """Return how far a voltage lies outside the node's bounds, or 0 if it is within them."""
        return max(self.passive_pu - pu, pu - self.active_pu, 0.0)


@dataclass(frozen=True)
class Comparison:
    """Both power-flow models solved on one situation, and the voltages that test the time-step-free bounds."""

    free: Solved
    stepped: Solved
    readings: list[Reading]


class _Recorder(PlanBuilder):
    """A plan builder that keeps each situation that it plans for."""

    def __init__(self, usual: PlanBuilder) -> None:
        self.grid = usual.grid
        self.planner = usual.planner
        self.situations: list[Situation] = []

    def plan(self, job: PlanningRequest, options: Options) -> Plan:
        """Record the situation, with no diversion gain, and then plan as usual."""
        self.situations.append(job.situation.model_copy(update={"diversion_gain": 0}))
        return super().plan(job, options)


def power_flow(design: Design) -> Findings:
    """Compare the two power-flow models on each situation of the paper's storm.

    It runs on one core, so that the times compare.
    """
    recorder = _Recorder(design.plan_builder)
    run_trial(replace(design.trials("paper", [papers_storm(design.network)])[0], plan_builder=recorder))
    situations = [s for s in recorder.situations if s.faults or s.patrols]
    steps: list[Comparison] = []
    for situation in situations:
        design.progress(len(steps), len(situations))
        steps.append(compare(recorder.planner.problem(situation), design.moves))
    return _findings(steps)


def compare(problem: Problem, moves: int) -> Comparison:
    """Find routes by the search, and solve both power-flow models with those routes fixed."""
    arrays = ProblemArrays(problem)
    routed = arrays.schedule(
        search(arrays, initial_solutions.by_rule(arrays), Effort(time.monotonic() + 3600, moves=moves))
    )
    free = _with_routes_of(problem, routed)
    stepped = _with_routes_of(problem, routed)
    loadings = add_time_step_free(free)
    add_multi_time_step(stepped)
    solved, values = _solve(free)
    stepped_solved, _ = _solve(stepped)
    readings = [] if values is None else list(_readings(free, loadings, values))
    return Comparison(solved, stepped_solved, readings)


def _with_routes_of(problem: Problem, schedule: Schedule) -> Variables:
    v = without_power_flow(Bounds(problem, schedule.reached_min.keys()))
    suggest(v, schedule.decisions)
    for drives in v.drives.values():
        for index in drives.terms:
            v.model.low[index] = v.model.high[index] = v.model.start[index]
    v.model.start = {}
    return v


def _solve(v: Variables) -> tuple[Solved, Values | None]:
    started = time.perf_counter()
    result = solve(v.model, "highs", Run(TIME_LIMIT_S))
    cost = None if result.values is None else v.model.objective.at(result.values)
    return Solved(time.perf_counter() - started, len(v.model.low), cost, result.status == "optimal"), result.values


def _readings(v: Variables, loadings: Loadings, values: Values) -> Iterator[Reading]:
    """Yield each node's voltage bounds with its linear and AC voltages, at each step of the solution.

    The model only keeps its two loadings within the limits. Pulled as close as they go, they are bounds to test.
    """
    problem = v.problem
    model = v.model
    passive, active, _ = loadings
    schedule = read_schedule(v, values)
    network = problem.grid.network
    for index in np.flatnonzero(model.integer):
        model.low[index] = model.high[index] = round(values[index])
    model.objective = total(active.voltage[node] - passive.voltage[node] for node in passive.voltage)
    tight = solve(model, "highs", Run(TIME_LIMIT_S)).values
    values = values if tight is None else tight
    lower, upper = (
        {problem.limits.reduced.node_buses[node]: math.sqrt(u.at(values)) for node, u in flow.voltage.items()}
        for flow in (passive, active)
    )
    forming_sources = problem.final_positions(schedule.decisions).forming
    linear = LinearModel(network)
    with new_engine() as engine:
        flow = PowerFlow(engine, network, build_balanced(engine, network))
        for planned in plan_states(problem.grid, problem.situation, write_plan(problem, schedule, "milp")):
            # The model has steps only where its own forest takes on a zone, not for what is live already.
            is_a_step = not problem.live.keys() >= set(problem.grid.zones_of(planned.load_scale))
            if is_a_step and planned.setpoints.source in forming_sources:
                state = _at_the_models_settings(problem, planned, loadings, values, lower)
                voltages = linear.voltages(state)
                solution = flow.solve(state)
                for bus in sorted(lower.keys() & voltages.keys()):
                    ac_pu = min(solution.voltage_pu[bus].values()) if solution else 0.0
                    yield Reading(bus, lower[bus], upper[bus], voltages[bus], ac_pu)


def _at_the_models_settings(
    problem: Problem, state: State, loadings: Loadings, values: Values, held_pu: dict[str, float]
) -> State:
    network = problem.grid.network
    forming_source = state.setpoints.source
    outputs = []
    for index, (p, q) in loadings.outputs.items():
        source = network.sources[index]
        if source.bus in state.load_scale and source.kind != "substation":
            outputs.append(Output(source=source.id, kw=p.at(values) * MEGA, kvar=q.at(values) * MEGA))
    settings = {
        "voltage_pu": held_pu[network.source[forming_source].bus],
        "outputs": tuple(output for output in outputs if output.source != forming_source),
        "taps": tuple(tap.model_copy(update={"voltage_pu": held_pu[tap.bus]}) for tap in state.setpoints.taps),
    }
    return replace(state, setpoints=state.setpoints.model_copy(update=settings))


def _findings(steps: list[Comparison]) -> Findings:
    arms = {"time-step-free": [step.free for step in steps], "multi-step": [step.stepped for step in steps]}
    both = [index for index, step in enumerate(steps) if step.free.is_optimal and step.stepped.is_optimal]
    cost = {name: sum(solved[index].cost or 0 for index in both) for name, solved in arms.items()}
    seconds = {name: [one.seconds for one in solved] for name, solved in arms.items()}
    rows = [
        {
            "model": name,
            "solved": f"{sum(one.is_optimal for one in solved)} of {len(solved)}",
            "cost, where both are": f"${cost[name] / 1000:,.1f}k ({cost[name] / (cost['multi-step'] or 1) - 1:+.2%})",
            "median time": f"{median(seconds[name]):.2f} s",
            "longest": f"{max(seconds[name]):.2f} s",
            "most columns": f"{max(one.columns for one in solved):,}",
        }
        for name, solved in arms.items()
    ]
    readings = [reading for step in steps for reading in step.readings]
    outside = {"linear": [r.outside(r.linear_pu) for r in readings], "AC": [r.outside(r.ac_pu) for r in readings]}
    notes = [
        f"Of {len(readings):,} {kind} voltages, {sum(pu > SLACK_PU for pu in excess):,} are outside their node's"
        f" tightest bounds, by at most {max(excess, default=0):.4f} pu."
        for kind, excess in outside.items()
    ]
    figure, (times, voltages) = panels(2)
    for name in arms:
        times.semilogy(range(1, len(steps) + 1), seconds[name], "o-", label=name, markersize=4)
    times.set(xlabel="plan", ylabel="seconds to solve")
    times.legend(frameon=False)
    _draw_bounds(voltages, steps[0].readings)
    figures = {name: {"cost": round(cost[name], 2), "seconds": round(sum(seconds[name]), 2)} for name in arms}
    worst = {kind: round(max(excess, default=0), 6) for kind, excess in outside.items()}
    title = f"Power flow: the {len(steps)} situations of the paper's storm, with the search's routes"
    return Findings(title, rows, figure, {**figures, "outside_bounds_pu": worst}, notes)


def _draw_bounds(axes: Axes, readings: list[Reading]) -> None:
    bounds = sorted({(reading.passive_pu, reading.active_pu, reading.bus) for reading in readings}, reverse=True)
    position = {bus: number for number, (_, _, bus) in enumerate(bounds)}
    lower = [bound[0] for bound in bounds]
    upper = [bound[1] for bound in bounds]
    axes.fill_between(range(len(bounds)), lower, upper, step="mid", color="0.85", label="bounds")
    nodes = [position[reading.bus] for reading in readings]
    axes.plot(nodes, [reading.linear_pu for reading in readings], "_", color=COLOURS[0], label="linear")
    axes.plot(nodes, [reading.ac_pu for reading in readings], ".", color=COLOURS[1], markersize=2.5, label="AC")
    axes.set(xlabel="node of the reduced network, at each step of plan 1", ylabel="voltage, pu")
    axes.legend(frameon=False)
