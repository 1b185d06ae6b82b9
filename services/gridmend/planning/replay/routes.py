"""Can the crews do what the plan says, in the time that it gives them?"""

import math
from dataclasses import dataclass, field

from gridmend.field.situation import Situation
from gridmend.grid.network import Network
from gridmend.planning.plan import Plan, Task

MINUTE_SLACK = 0.005


class PlanRejectedError(Exception):
    """A plan breaks a rule of physics, safety or the clock."""


@dataclass
class Work:
    #: (minute, action, switch)
    operations: list[tuple[float, str, str]] = field(default_factory=list)
    #: When each blocked bus is patrolled and repaired. Infinite if the plan leaves work there undone.
    cleared_min: dict[str, float] = field(default_factory=dict)
    driven_min: float = 0.0


def walk_routes(network: Network, situation: Situation, plan: Plan) -> Work:
    needed = {("repair", f.id): (f.place(network), f.repair_min, f.buses(network)) for f in situation.faults}
    for patrol in situation.patrols:
        area = network.area[patrol.area]
        needed["patrol", area.id] = ((area.x_km, area.y_km), patrol.patrol_min + patrol.expected_repair_min, area.buses)
    crews, work = {crew.id: crew for crew in situation.crews}, Work()
    for route in plan.routes:
        if (crew := crews.pop(route.crew, None)) is None:
            raise PlanRejectedError(f"crew {route.crew} is unknown, or has two routes")
        here, clock = (crew.x_km, crew.y_km), crew.available_min
        for task in route.tasks:
            if task.kind in ("open", "close"):
                if task.target not in network.switch:
                    raise PlanRejectedError(f"there is no switch {task.target}")
                there, minutes = network.switch_place(task.target), network.switch[task.target].operate_min
                work.operations.append((task.finish_min, task.kind, task.target))
            elif (task.kind, task.target) in needed:
                there, minutes, buses = needed.pop((task.kind, task.target))
                for bus in buses:
                    work.cleared_min[bus] = max(work.cleared_min.get(bus, 0.0), task.finish_min)
            else:
                raise PlanRejectedError(f"{task.kind} {task.target} is not needed, or is done twice")
            minutes += _open_on_the_way(network, task, work)
            drive = math.dist(here, there) / situation.speed_kmh * 60
            if (
                task.start_min < clock + drive - MINUTE_SLACK
                or task.finish_min < task.start_min + minutes - MINUTE_SLACK
            ):
                raise PlanRejectedError(f"crew {crew.id} has no time to {task.kind} {task.target}")
            here, clock = there, task.finish_min
            work.driven_min += drive
    for (kind, target), (_, _, buses) in needed.items():
        if situation.crews:
            raise PlanRejectedError(f"nobody is sent to {kind} {target}")
        work.cleared_min.update(dict.fromkeys(buses, math.inf))
    return work


def _open_on_the_way(network: Network, task: Task, work: Work) -> float:
    for switch in task.opens:
        line = network.line[network.switch[switch].line]
        if task.kind != "patrol" or {line.from_bus, line.to_bus}.isdisjoint(network.area[task.target].buses):
            raise PlanRejectedError(f"{switch} cannot be opened during {task.kind} {task.target}")
        work.operations.append((task.finish_min, "open", switch))
    return sum(network.switch[switch].operate_min for switch in task.opens)
