"""Turning a plan into switching steps and crew orders, each with its reason."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from gridmend.decisions.optimizer.playthrough import Playthrough
from gridmend.decisions.records import PlanRecord, Step
from gridmend.domain.blockers import Blocker, Blockers
from gridmend.domain.situation import Situation
from gridmend.domain.taps import tap_buses
from gridmend.domain.work import Fault, Point, TaskKind
from gridmend.grid.elements import Stretch
from gridmend.grid.zones import Grid, Positions, is_switch_action
from gridmend.messages.outgoing import CrewOrder, OrderedTask, Why
from gridmend.planning.plan import Plan, Task

#: The most zones, and the most blockers, that one reason lists.
MAX_LISTED = 20
INSTRUCTIONS: dict[TaskKind, str] = {
    "patrol": "Patrol area {}, and report each fault.",
    "repair": "Repair fault {}.",
    "trim": "Clear the trees at fault {}.",
    "make_safe": "Make hazard {} safe.",
    "open": "Go to switch {} and wait. Open it only when its switching order is released.",
    "close": "Go to switch {} and wait. Close it only when its switching order is released.",
}
STRETCH_INSTRUCTION = (
    "Patrol stretch {0} of area {1}: every line at its buses, from bus {2}. Report each fault, and report {0} complete,"
    " not the whole area."
)


def build_orders(
    grid: Grid, situation: Situation, plan: Plan, version: int, revision: int, planned_at: datetime
) -> PlanRecord:
    """Return the plan together with its switching steps, its crew orders and its forecast for each zone."""
    builder = _OrderBuilder(grid, situation, plan, planned_at)
    orders = [
        CrewOrder(
            crew=route.crew,
            version=version,
            revision=0,
            situation_revision=revision,
            tasks=tuple(builder.tasks(route.tasks)),
        )
        for route in plan.routes
    ]
    return PlanRecord(
        version=version,
        situation_revision=revision,
        planned_at=planned_at,
        plan=plan.model_copy(update={"setpoints": ()}),
        steps=tuple(builder.steps()),
        orders=tuple(orders),
        forecasts=builder.forecasts(),
        assumed_clear=builder.zones_assumed_clear(),
    )


class _OrderBuilder:
    def __init__(self, grid: Grid, situation: Situation, plan: Plan, planned_at: datetime) -> None:
        self.grid = grid
        self.plan = plan
        self.planned_at = planned_at
        self.blockers = Blockers.in_situation(grid, situation)
        start = Positions(frozenset(situation.open_switches), frozenset(situation.live_sources))
        self.playthrough = Playthrough(grid, start, plan)
        self.restored_min = self.playthrough.restored_min

    def steps(self) -> Iterator[Step]:
        """Yield the switching steps. A generator's change to following is part of the step that takes over."""
        kept = [played for played in self.playthrough.played if played.operation.action != "follow"]
        for index, (operation, source, hands_over) in enumerate(kept):
            closes_dead = operation.action == "close" and source is None
            opens_energized = operation.action == "open" and source is not None
            has_next_step = index + 1 < len(kept)
            yield Step(
                at_min=operation.at_min,
                action=operation.action,
                target=operation.target,
                crew=operation.crew,
                fed_from=source if operation.action == "close" else None,
                hands_over=hands_over,
                transfers=self.plan.stage == "normal" and opens_energized and has_next_step,
                why=self._why_operate(operation.action, operation.target),
                joins=self._zone_joined_by(operation.target) if closes_dead else None,
            )

    def tasks(self, route: Iterable[Task]) -> Iterator[OrderedTask]:
        """Yield the tasks of one crew's order."""
        network = self.grid.network
        for task in route:
            if is_switch_action(task.kind):
                why = self._why_operate(task.kind, task.target)
                yield self._task(task, task.kind, task.target, network.switch_place(task.target), why)
                continue

            work = self.blockers[task.kind, task.target]
            place = work.place(network)
            tree_work = ("trim", task.target)
            waits_for = [self.blockers[tree_work]] if task.kind == "repair" and tree_work in self.blockers else []
            yield self._task(task, task.kind, task.target, place, self._why_work(work, waits_for))

            # As in the paper, the plan allows no journey for a switch that a patrol passes.
            for switch in task.opens:
                opening = self._task(
                    task, "open", switch, network.switch_place(switch), self._why_operate("open", switch)
                )
                yield opening.model_copy(update={"passed_by": task.target})

    def forecasts(self) -> dict[str, tuple[float, bool]]:
        """Return, by zone name, the minute at which the plan restores it and whether that waits for a patrol."""
        forecasts = {}
        for zone, minute in self.restored_min.items():
            waits_for_patrol = any(blocker.kind == "patrol" for blocker in self._blockers_of_first_supply(zone))
            forecasts[self.grid.zones[zone].name] = (minute, waits_for_patrol)
        return forecasts

    def zones_assumed_clear(self) -> tuple[str, ...]:
        """Return the names of the zones that the plan energizes without waiting for anything in them."""
        return tuple(self.grid.zones[zone].name for zone in self.restored_min if not self.blockers.at(zone))

    def _blockers_upstream(self, zone: int) -> Iterator[Blocker]:
        for upstream in self.playthrough.restored_on_the_way_to(zone):
            yield from self.blockers.at(upstream)

    def _blockers_of_first_supply(self, zone: int) -> Iterator[Blocker]:
        """Return what a zone's first supply waits for. On a temporary island, that is nothing upstream."""
        island = self.playthrough.island_of.get(zone)
        if island is None:
            return self._blockers_upstream(zone)
        return (blocker for member in island for blocker in self.blockers.at(member))

    def _zone_joined_by(self, switch: str) -> str | None:
        """Return the name of the zone that a switch, closed while dead, will feed once its supply arrives."""
        zone = self.playthrough.fed_side_of(switch)
        return self.grid.zones[zone].name if zone in self.restored_min else None

    def _why_operate(self, action: str, target: str) -> Why:
        """Return the reason for operating a switch or source."""
        if action == "open":
            sides = self.grid.link(target).zones
            restored_first = min(sides, key=lambda zone: self.restored_min.get(zone, math.inf))
            return self._why([restored_first], [])
        if action == "close":
            fed_side = self.playthrough.fed_side_of(target)
            return self._why([fed_side], self._blockers_upstream(fed_side))
        zone = self.grid.source_zone(target)
        return self._why([zone], self._blockers_of_first_supply(zone) if action == "form" else [])

    def _why_work(self, work: Blocker, waits_for: list[Blocker]) -> Why:
        """Return the reason for a task. A fault behind a blown fuse holds no zone, but has put out its tap."""
        why = self._why(work.zones, waits_for)
        if work.zones or not isinstance(work.site, Fault):
            return why
        tap = [self.grid.network.bus[bus] for bus in tap_buses(self.grid, work.site)]
        load_kw = round(sum(bus.load_kw for bus in tap), 3)
        return why.model_copy(update={"customers": sum(bus.customers for bus in tap), "load_kw": load_kw})

    def _why(self, zones: Iterable[int], waits_for: Iterable[Blocker]) -> Why:
        """Return a reason that counts the dark load in and beyond these zones."""
        beyond = self.playthrough.with_zones_beyond(list(zones))
        dark = [self.grid.zones[zone] for zone in beyond if zone in self.restored_min]
        blocker_names = dict.fromkeys(str(blocker) for blocker in waits_for)
        return Why(
            customers=sum(zone.customers for zone in dark),
            load_kw=round(sum(zone.load_kw for zone in dark), 3),
            zones=tuple(zone.name for zone in dark[:MAX_LISTED]),
            waits_for=tuple(blocker_names)[:MAX_LISTED],
        )

    def _task(self, task: Task, kind: TaskKind, target: str, place: Point, why: Why) -> OrderedTask:
        """Return one task of an order, at the times of the plan's `task`."""
        network = self.grid.network
        lon, lat = network.projection.to_degrees(*place) if network.projection else (None, None)

        instruction = INSTRUCTIONS[kind].format(target)
        buses: tuple[str, ...] = ()
        area = network.area[target] if kind == "patrol" else None
        if isinstance(area, Stretch):
            instruction = STRETCH_INSTRUCTION.format(target, area.whole, area.buses[0])
            buses = area.buses

        return OrderedTask(
            kind=kind,
            target=target,
            x_km=place[0],
            y_km=place[1],
            lon=lon,
            lat=lat,
            start_at=self.planned_at + timedelta(minutes=task.start_min),
            finish_at=self.planned_at + timedelta(minutes=task.finish_min),
            instruction=instruction,
            buses=buses,
            why=why,
        )
