"""Checking that the crews can do what the plan says, in the time that it gives them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from gridmend.domain.policy import SHARE_KEPT_FREE_WHEN_SAMPLED
from gridmend.domain.situation import Situation, place_name
from gridmend.domain.work import BY_HAND_MIN, Crew, Point, TaskKind
from gridmend.errors import GridmendError
from gridmend.grid.network import Network
from gridmend.planning.plan import ExpectedRepair, Plan, Route, Task
from gridmend.planning.replay.driving import Roads

MINUTE_SLACK = 0.005


class PlanRejectedError(GridmendError):
    """A plan breaks a rule of physics, safety or the clock."""


class SwitchingStep(NamedTuple):
    """One action on a switch or a source."""

    at_min: float
    action: str
    target: str


class _NeededTask(NamedTuple):
    """A task that the situation calls for, and the buses that stay dark until it is finished."""

    place: Point
    minutes: float
    buses: tuple[str, ...]


@dataclass
class Work:
    """What the crews' routes do to the grid, and how far they drive."""

    operations: list[SwitchingStep] = field(default_factory=list)
    #: When each blocked bus may be energized. Infinite if work or a clearance there outlasts the plan.
    blocked_until_min: dict[str, float] = field(default_factory=dict)
    driven_min: float = 0.0

    def block(self, buses: tuple[str, ...], until_min: float) -> None:
        """Keep these buses dark until at least that time."""
        for bus in buses:
            self.blocked_until_min[bus] = max(self.blocked_until_min.get(bus, 0.0), until_min)


def walk_routes(network: Network, situation: Situation, plan: Plan) -> Work:
    """Follow every route, and return what the crews do. Raise `PlanRejectedError` if they cannot do it."""
    walk = _Walk(network, situation)
    crews = {crew.id: crew for crew in situation.crews}
    for route in plan.routes:
        crew = crews.pop(route.crew, None)
        if crew is None:
            raise PlanRejectedError(f"crew {route.crew} is unknown, or has two routes")
        walk.follow(crew, route)
    tasks = {(task.kind, task.target): task for route in plan.routes for task in route.tasks}
    for fault in situation.faults:
        trim = tasks.get(("trim", fault.id))
        repair = tasks.get(("repair", fault.id))
        if fault.tree_min and repair and (trim is None or trim.finish_min > repair.start_min + MINUTE_SLACK):
            raise PlanRejectedError(f"repair {fault.id} starts before its tree work ends")
    admitted = {(task.kind, task.target) for task in plan.unassigned}
    for (kind, target), left_undone in walk.needed.items():
        if (kind, target) not in admitted:
            raise PlanRejectedError(f"nobody is sent to {kind} {target}")
        walk.work.block(left_undone.buses, math.inf)
    for clearance in situation.clearances:
        release_min = math.inf if clearance.release_min is None else clearance.release_min
        walk.work.block(clearance.buses(network), release_min)
    return walk.work


class _Walk:
    """Follows the routes one by one, crossing each task off the work that is needed."""

    def __init__(self, network: Network, situation: Situation) -> None:
        self.network = network
        self.situation = situation
        self.roads = Roads(network, situation)
        self.work = Work()
        self.pinned = {pin.key: pin.crew for pin in situation.pinned}
        self.banned = {(*ban.key, ban.crew) for ban in situation.forbidden}
        self.needed: dict[tuple[TaskKind, str], _NeededTask] = {}
        for fault in situation.faults:
            buses = () if fault.isolated else fault.buses(network)
            self.needed["repair", fault.id] = _NeededTask(fault.place(network), fault.repair_min, buses)
            if fault.tree_min:
                self.needed["trim", fault.id] = _NeededTask(fault.place(network), fault.tree_min, buses)
        for hazard in situation.hazards:
            place = hazard.place(network)
            self.needed["make_safe", hazard.id] = _NeededTask(place, hazard.make_safe_min, hazard.buses(network))
        for patrol in situation.patrols:
            area = network.area[patrol.area]
            minutes = patrol.patrol_min
            if "shared_repairs" not in situation.tactics:
                minutes += patrol.expected_repair_min
            self.needed["patrol", area.id] = _NeededTask((area.x_km, area.y_km), minutes, area.buses)
        self.patrols = {patrol.area: patrol for patrol in situation.patrols}

    def follow(self, crew: Crew, route: Route) -> None:
        """Check that the crew has time for each drive and task of its route, and record what they do."""
        is_hazard = [task.kind == "make_safe" for task in route.tasks]
        if is_hazard != sorted(is_hazard, reverse=True):
            raise PlanRejectedError(f"crew {crew.id} has other work before a hazard")
        origin = place_name("crew", crew.id)
        here = crew.place(self.network)
        clock = crew.available_min
        set_up_in = crew.set_up_in
        for task in route.stops:
            if isinstance(task, Task):
                there, minutes = self._take(crew, task)
                destination = place_name(task.kind, task.target)
            else:
                there, minutes = self._keep_free(task)
                destination = place_name("patrol", task.target)
            drive = self.roads.minutes(origin, here, destination, there)
            if drive == math.inf:
                raise PlanRejectedError(f"crew {crew.id} has no way from {origin} to {destination}")
            area = self.network.whole_area(task.target) if task.kind == "patrol" else None
            if area and area != set_up_in:
                drive += self.patrols[task.target].set_up_min
            set_up_in = area
            arrives_late = _on_duty(crew, clock, task.start_min) < drive - MINUTE_SLACK
            is_too_short = _on_duty(crew, task.start_min, task.finish_min) < minutes - MINUTE_SLACK
            if arrives_late or is_too_short or _rests_at(crew, task.finish_min):
                raise PlanRejectedError(f"crew {crew.id} has no time to {task.kind} {task.target}")
            origin = destination
            here = there
            clock = task.finish_min
            self.work.driven_min += drive

    def _take(self, crew: Crew, task: Task) -> tuple[Point, float]:
        """Record what the task does. Return where it is, and how long it needs."""
        if task.kind in ("open", "close") and not task.opens:
            minutes = self._operate(crew, task.kind, task.target, task.finish_min)
            return self.network.switch_place(task.target), minutes
        if (task.kind, task.target) not in self.needed:
            raise PlanRejectedError(f"{task.kind} {task.target} is not needed, or is done twice")
        self._require_allowed(crew, task.kind, task.target)
        there, minutes, buses = self.needed.pop((task.kind, task.target))
        self.work.block(buses, task.finish_min)
        for switch in task.opens:
            minutes += self._operate(crew, "open", switch, task.finish_min)
            line = self.network.line[self.network.switch[switch].line]
            if task.kind != "patrol" or {line.from_bus, line.to_bus}.isdisjoint(buses):
                raise PlanRejectedError(f"{switch} cannot be opened during {task.kind} {task.target}")
        return there, minutes

    def _keep_free(self, repair: ExpectedRepair) -> tuple[Point, float]:
        """Hold an area dark for its expected repairs. Return where they are, and how long they need."""
        if repair.target not in self.patrols:
            raise PlanRejectedError(f"repairs are expected in {repair.target}, which needs no patrol")
        area = self.network.area[repair.target]
        self.work.block(area.buses, repair.finish_min)
        share = SHARE_KEPT_FREE_WHEN_SAMPLED if "sampled_storms" in self.situation.tactics else 1
        return (area.x_km, area.y_km), share * self.patrols[repair.target].expected_repair_min

    def _operate(self, crew: Crew, kind: TaskKind, name: str, at_min: float) -> float:
        """Record a crew's operation of a switch, and return how long it needs."""
        if (switch := self.network.switch.get(name)) is None:
            raise PlanRejectedError(f"there is no switch {name}")
        self._require_allowed(crew, kind, name)
        self.work.operations.append(SwitchingStep(at_min, kind, name))
        return max(switch.operate_min, BY_HAND_MIN) if switch.control == "remote" else switch.operate_min

    def _require_allowed(self, crew: Crew, kind: TaskKind, target: str) -> None:
        is_banned = (kind, target, crew.id) in self.banned or (kind, target, None) in self.banned
        is_pinned_to_another = self.pinned.get((kind, target), crew.id) != crew.id
        if is_banned or is_pinned_to_another or not crew.has_skill_for(kind):
            raise PlanRejectedError(f"crew {crew.id} may not {kind} {target}")


def _on_duty(crew: Crew, start: float, end: float) -> float:
    """Return the minutes between two times in which the crew is not resting."""
    if crew.shift_end_min is None:
        return end - start
    rest_starts = max(start, crew.shift_end_min)
    rest_ends = min(end, crew.shift_end_min + crew.rest_min)
    return end - start - max(rest_ends - rest_starts, 0.0)


def _rests_at(crew: Crew, minute: float) -> bool:
    return crew.shift_end_min is not None and MINUTE_SLACK < minute - crew.shift_end_min < crew.rest_min - MINUTE_SLACK
