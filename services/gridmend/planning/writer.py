"""Writing a schedule out as a plan: routes, remote steps, settings, and what is left dark."""

import math
from collections.abc import Iterator, Set
from itertools import groupby

from gridmend.grid.zones import Positions, is_switch_action
from gridmend.planning.model.problem import Problem, Schedule
from gridmend.planning.model.roster import CrewState
from gridmend.planning.plan import ExpectedRepair, Plan, RemoteStep, Route, Stage, Task, TimedSetpoints, Unserved
from gridmend.planning.replay.routes import PlanRejectedError
from gridmend.planning.timeline import operations


def minutes(value: float) -> float:
    """Return a time as a plan publishes it: rounded, and never negative."""
    return max(round(value, 4), 0.0)


def published_cost(problem: Problem, schedule: Schedule) -> float:
    """Return equation 2 for the times as they are written."""
    supplied = {zone: minutes(time) for zone, time in schedule.supplied_min.items()}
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
    grid = problem.grid
    found = []
    opened = set(problem.situation.open_switches)
    forming = set(problem.situation.live_sources)
    positions = Positions(opened, forming)  # edited in place: copying it at each step would take quadratic time
    trees = {source: grid.fed_by(source, positions).fed_through for source in forming}
    for now, together in groupby(operations(plan), key=lambda operation: operation.at_min):
        zones: set[int] = set()
        for _, action, target, _ in together:
            group = opened if is_switch_action(action) else forming
            if action in ("open", "form"):
                group.add(target)
            else:
                group.discard(target)
            zones.update(grid.zones_at(action, target))
            if action in ("follow", "trip"):
                trees.pop(target, None)
        affected_sources = {source for zone in zones for source in grid.section(zone, positions).forming_sources}
        for source in sorted(affected_sources):
            section = grid.fed_by(source, positions)
            if section.fed_through != trees.get(source):
                trees[source] = section.fed_through
                setpoints = None if section.loop else problem.limits.setpoints(source, section)
                if setpoints is None:
                    raise PlanRejectedError(f"minute {now:.1f}: no settings keep the grid of {source} within limits")
                found.append(TimedSetpoints(at_min=now, **dict(setpoints)))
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
        times = [reached[zone] for zone in link.zones if zone in reached]
        if times and not link.manual and not is_open[index] and problem.can_end_open(index):
            is_open[index] = index not in closed or max(times) > 0
            if is_open[index]:
                yield RemoteStep(at_min=0, action="open", target=link.switch.id)

    final = problem.final_positions(schedule.decisions)
    handing_over = {grid.source_zone(source): source for source in problem.positions.forming - final.forming}
    for index, from_min in sorted(set(schedule.islands.values())):
        generator = grid.network.sources[index].id
        handing_over[grid.source_zone(generator)] = generator
        yield RemoteStep(at_min=minutes(from_min), action="form", target=generator)
    for source in sorted(final.forming):
        for zone, through in grid.fed_by(source, final).fed_through.items():
            if through is None and source not in problem.positions.forming:
                yield RemoteStep(at_min=reached[zone], action="form", target=source)
            elif through is not None and is_open[through] and not grid.links[through].manual:
                yield RemoteStep(at_min=reached[zone], action="close", target=grid.links[through].switch.id)
            if zone in handing_over:
                yield RemoteStep(at_min=reached[zone], action="follow", target=handing_over[zone])
