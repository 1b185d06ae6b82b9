"""What changes between two plans: the clock moves on along the plan, and reports come in."""

import math
import random

from benchmarks.heavy_storms import SHORTEST_REPAIR_MIN, draw_faults, struck
from gridmend import Plan, Situation
from gridmend.domain.situation import Pin
from gridmend.domain.work import Crew, Point
from gridmend.grid.zones import Grid, Positions
from gridmend.planning.plan import Route, Task

NEW_FAULTS = 4
FINISHED_REPAIRS = 3
REVISED_REPAIRS = 3
#: A revised repair time is the old one times a lognormal factor with this spread.
REVISION_LOG_SPREAD = 0.5


def has_only_repairs(situation: Situation) -> bool:
    """Return whether repairs and switching are all that takes time, which is all that this module can move on."""
    has_shifts = any(crew.shift_end_min is not None or crew.available_min for crew in situation.crews)
    has_trees = any(fault.tree_min for fault in situation.faults)
    others = (situation.patrols, situation.hazards, situation.clearances, situation.source_outages)
    return not (has_shifts or has_trees or any(others))


def moved_on(grid: Grid, situation: Situation, plan: Plan, minutes: float) -> Situation:
    """Return the situation after the plan has been followed for a time. A repair under way stays with its crew."""
    repairs = {
        task.target: (route.crew, task) for route in plan.routes for task in route.tasks if task.kind == "repair"
    }
    faults = []
    pins = {pin.key: pin for pin in situation.pinned}
    for fault in situation.faults:
        crew, task = repairs[fault.id]
        if task.finish_min <= minutes:
            pins.pop(("repair", fault.id), None)
        elif task.start_min < minutes:
            faults.append(fault.model_copy(update={"repair_min": task.finish_min - minutes}))
            pins["repair", fault.id] = Pin(kind="repair", target=fault.id, crew=crew)
        else:
            faults.append(fault)

    tasks_of = {route.crew: route.tasks for route in plan.routes}
    positions = _positions_at(situation, plan, minutes)
    changes = {
        "crews": tuple(
            _at(crew, _place_at(grid, situation, crew, tasks_of.get(crew.id, ()), minutes)) for crew in situation.crews
        ),
        "faults": tuple(faults),
        "pinned": tuple(pins.values()),
        "open_switches": tuple(sorted(positions.open_switches)),
        "live_sources": tuple(sorted(positions.forming)),
    }
    return situation.model_copy(update=changes)


def rest_of(plan: Plan, minutes: float) -> Plan:
    """Return what is left of a plan after a time, with its clock set back to zero."""

    def earlier(task: Task) -> Task:
        times = {"start_min": max(task.start_min - minutes, 0), "finish_min": task.finish_min - minutes}
        return task.model_copy(update=times)

    routes = tuple(
        Route(crew=route.crew, tasks=tuple(earlier(task) for task in route.tasks if task.finish_min > minutes))
        for route in plan.routes
    )
    steps = tuple(
        step.model_copy(update={"at_min": step.at_min - minutes}) for step in plan.remote_steps if step.at_min > minutes
    )
    return plan.model_copy(update={"routes": routes, "remote_steps": steps, "setpoints": ()})


def _positions_at(situation: Situation, plan: Plan, minutes: float) -> Positions:
    steps = [(step.at_min, step.action, step.target) for step in plan.remote_steps]
    for route in plan.routes:
        for task in route.tasks:
            if task.kind == "open" or task.kind == "close":
                steps.append((task.finish_min, task.kind, task.target))
    steps.sort(key=lambda step: step[0])
    positions = Positions(set(situation.open_switches), set(situation.live_sources))
    return positions.after_all((action, target) for at_min, action, target in steps if at_min <= minutes)


def _place_at(grid: Grid, situation: Situation, crew: Crew, tasks: tuple[Task, ...], minutes: float) -> Point:
    """Return where a crew is after a time. It sets off for each task as soon as the last has ended."""
    network = grid.network
    here = crew.place(network)
    free_min = 0.0
    for task in tasks:
        if task.kind == "repair":
            there = next(fault for fault in situation.faults if fault.id == task.target).place(network)
        else:
            there = network.switch_place(task.target)
        if task.finish_min > minutes:
            driven_km = (minutes - free_min) / 60 * situation.speed_kmh / situation.detour_factor
            share = min(driven_km / (math.dist(here, there) or 1), 1)
            return here[0] + share * (there[0] - here[0]), here[1] + share * (there[1] - here[1])
        here = there
        free_min = task.finish_min
    return here


def _at(crew: Crew, place: Point) -> Crew:
    return crew.model_copy(update={"x_km": place[0], "y_km": place[1]})


def with_reports(grid: Grid, situation: Situation, plan: Plan, draw: random.Random) -> Situation:
    """Return the situation after ten reports: finished repairs, revised repair times and new faults."""
    situation = _with_finished_repairs(grid, situation, plan, draw)
    situation = _with_revised_repairs(situation, draw)
    return _with_new_faults(grid, situation, draw)


def _with_finished_repairs(grid: Grid, situation: Situation, plan: Plan, draw: random.Random) -> Situation:
    """Let some crews finish their next repairs now. Each is then at that fault."""
    faults = {fault.id: fault for fault in situation.faults}
    crews = {crew.id: crew for crew in situation.crews}
    repairs_of = {route.crew: [task.target for task in route.tasks if task.kind == "repair"] for route in plan.routes}
    busy = [crew for crew, repairs in repairs_of.items() if repairs]
    for crew in draw.sample(busy, min(FINISHED_REPAIRS, len(busy))):
        finished = faults.pop(repairs_of[crew][0])
        crews[crew] = _at(crews[crew], finished.place(grid.network))
    pins = tuple(pin for pin in situation.pinned if pin.kind != "repair" or pin.target in faults)
    changes = {"faults": tuple(faults.values()), "crews": tuple(crews.values()), "pinned": pins}
    return situation.model_copy(update=changes)


def _with_revised_repairs(situation: Situation, draw: random.Random) -> Situation:
    faults = list(situation.faults)
    for index in draw.sample(range(len(faults)), min(REVISED_REPAIRS, len(faults))):
        minutes = faults[index].repair_min * draw.lognormvariate(0, REVISION_LOG_SPREAD)
        faults[index] = faults[index].model_copy(update={"repair_min": max(round(minutes), SHORTEST_REPAIR_MIN)})
    return situation.model_copy(update={"faults": tuple(faults)})


def _with_new_faults(grid: Grid, situation: Situation, draw: random.Random) -> Situation:
    """Add faults. One in a live zone opens the protection above it, and one in a dark zone opens nothing."""
    for fault in draw_faults(grid.network, NEW_FAULTS, draw, prefix="new"):
        live_zones = grid.supply(Positions(set(situation.open_switches), set(situation.live_sources)))
        if grid.zone_of[fault.buses(grid.network)[0]] in live_zones:
            situation = struck(grid, situation, (fault,))
        else:
            situation = situation.model_copy(update={"faults": (*situation.faults, fault)})
    return situation
