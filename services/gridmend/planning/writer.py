"""Writing a schedule out as a plan: routes, remote steps, settings, and what is left dark."""

import math
from collections.abc import Iterator, Set

from gridmend.grid.zones import Positions
from gridmend.planning.live_trees import LiveTrees
from gridmend.planning.model.problem import Problem, Schedule
from gridmend.planning.model.roster import CrewState
from gridmend.planning.plan import ExpectedRepair, Plan, RemoteStep, Route, Stage, Task, TimedSetpoints, Unserved
from gridmend.planning.replay.routes import PlanRejectedError
from gridmend.planning.timeline import operations_by_minute


def minutes(value: float) -> float:
    """Return a time as a plan publishes it: rounded, and never negative."""
    return round(value, 4) if value > 0 else 0.0


def published_cost(problem: Problem, schedule: Schedule) -> float:
    """Return equation 2 for the times as they are written."""
    supplied = {zone: minutes(time) for zone, time in schedule.supplied_min.items() if zone not in problem.live}
    return round(problem.dollars(supplied, schedule.decisions), 2)


def write_plan(problem: Problem, schedule: Schedule, stage: Stage) -> Plan:
    """Return the schedule as a plan. Raise `PlanRejectedError` if a tree has no settings within limits."""
    reached = {zone: minutes(time) for zone, time in schedule.reached_min.items()}
    routes = tuple(_routes(problem, schedule))
    restoring_steps = sorted(_remote_steps(problem, schedule, reached), key=lambda step: step.at_min)
    plan = Plan(
        cost=published_cost(problem, schedule),
        stage=stage,
        routes=routes,
        remote_steps=(*problem.isolation, *restoring_steps),
        unserved=unserved(problem, reached.keys()),
        unassigned=tuple(problem.workload.unassigned),
    )
    return with_setpoints(problem, plan)


def with_setpoints(problem: Problem, plan: Plan) -> Plan:
    """Return the plan with the settings of each tree at each minute when it changes."""
    situation = problem.situation
    live = LiveTrees(problem.grid, Positions(set(situation.open_switches), set(situation.live_sources)))
    found = []
    for now, together in operations_by_minute(plan):
        for source in live.carry_out(together):
            tree = live.trees[source]
            setpoints = None if tree.loop else problem.limits.setpoints(source, tree)
            if setpoints is None:
                raise PlanRejectedError(f"minute {now:.1f}: no settings keep the grid of {source} within limits")
            found.append(TimedSetpoints(at_min=now, **vars(setpoints)))
    return plan.model_copy(update={"setpoints": tuple(found)})


def unserved(problem: Problem, restored: Set[int]) -> tuple[Unserved, ...]:
    """Return each zone with load or customers that is not restored, with the reason."""
    endless = (clearance for clearance in problem.situation.clearances if clearance.release_min is None)
    under_clearance = problem.grid.zones_of(
        bus for clearance in endless for bus in clearance.buses(problem.grid.network)
    )

    def reason(zone: int) -> str:
        if zone in problem.held:
            return f"it waits for {problem.held[zone]}"
        if zone in under_clearance:
            return "it is under a clearance with no expected end"
        if problem.not_before.get(zone) == math.inf:
            return "it has work that no crew can be given"
        if zone in problem.limits.reduced.hopeless_zones:
            return "its own load breaks a line rating or the voltage limits"
        if zone not in problem.reachable:
            return "no source in service can reach it"
        return "no way was found to feed it within the source, line, voltage and phase limits"

    return tuple(
        Unserved(bus=zone.name, load_kw=zone.load_kw, customers=zone.customers, reason=reason(index))
        for index, zone in enumerate(problem.grid.zones)
        if index not in restored and (zone.load_kw or zone.customers)
    )


def _routes(problem: Problem, schedule: Schedule) -> Iterator[Route]:
    """Yield each crew's route, starting with its make-safe tasks."""
    decisions = schedule.decisions

    def stop(crew: CrewState, index: int) -> Task | ExpectedRepair:
        job = problem.jobs[index]
        finish = schedule.finish_min[index]
        opens = (problem.grid.links[link].switch.id for link in job.may_open if decisions.opened_by.get(link) == index)
        start = crew.start_of(finish, problem.work_min(index, decisions))
        if job.kind == "expected_repair":
            return ExpectedRepair(target=job.target, start_min=minutes(start), finish_min=minutes(finish))
        return Task(
            kind=job.kind, target=job.target, start_min=minutes(start), finish_min=minutes(finish), opens=tuple(opens)
        )

    for crew, route in zip(problem.crews, decisions.routes, strict=True):
        stops = [*crew.settled, *(stop(crew, job) for job in route)]
        yield Route(
            crew=crew.id,
            tasks=tuple(task for task in stops if isinstance(task, Task)),
            expected_repairs=tuple(repair for repair in stops if isinstance(repair, ExpectedRepair)),
        )


def _remote_steps(problem: Problem, schedule: Schedule, reached: dict[int, float]) -> Iterator[RemoteStep]:
    """Open every dead remote switch that can wait, then bring each tree on from its root outward."""
    grid = problem.grid
    closed = schedule.decisions.closed
    is_open = [not now for now in problem.closed_now]
    for index, link in enumerate(grid.links):
        if is_open[index] or link.zones[0] in problem.live or link.manual:
            continue
        times = [reached[zone] for zone in link.zones if zone in reached]
        if times and problem.can_end_open(index):
            is_open[index] = index not in closed or max(times) > 0
            if is_open[index]:
                yield RemoteStep(at_min=0, action="open", target=link.switch.id)

    final = problem.final_positions(schedule.decisions)
    handing_over = {grid.source_zone(source): source for source in problem.positions.forming - final.forming}
    for index, from_min in sorted(set(schedule.islands.values())):
        generator = grid.network.sources[index].id
        handing_over[grid.source_zone(generator)] = generator
        yield RemoteStep(at_min=minutes(from_min), action="form", target=generator)
    beside_a_close = {zone for index in closed if is_open[index] for zone in grid.links[index].zones}
    changing_trees = {problem.live.get(zone) for zone in beside_a_close | handing_over.keys()}
    for source in sorted(final.forming):
        if source in problem.positions.forming and problem.live[grid.source_zone(source)] not in changing_trees:
            continue
        for zone, through in grid.fed_by(source, final).fed_through.items():
            if through is None and source not in problem.positions.forming:
                yield RemoteStep(at_min=reached[zone], action="form", target=source)
            elif through is not None and is_open[through] and not grid.links[through].manual:
                yield RemoteStep(at_min=reached[zone], action="close", target=grid.links[through].switch.id)
            if zone in handing_over:
                yield RemoteStep(at_min=reached[zone], action="follow", target=handing_over[zone])
