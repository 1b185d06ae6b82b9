"""The work that a storm has really left, whether or not anyone has found it."""

import random
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field

from gridmend.domain import patrol_estimates
from gridmend.domain.work import Fault, Hazard, Patrol, TaskKind
from gridmend.events.base import EventData
from gridmend.events.crew_reports import TaskCompleted, TaskProgress
from gridmend.events.damage_reports import FaultAssessed, HazardReported, PatrolCompleted, PatrolProgress
from gridmend.events.grid_reports import PatrolNeeded
from gridmend.grid.network import Network
from gridmend.simulation.storms import Storm
from gridmend.state.patrol_status import as_forecast

Key = tuple[TaskKind, str]
Item = Fault | Hazard

#: Taken off a patrol's reported time, so that one that begins in the instant of its outage is dated after it.
MOMENT_MIN = 0.001
REPAIR_AFTER_HAZARD_MIN = 40


@dataclass
class Work:
    """What is left of one task."""

    buses: tuple[str, ...]
    #: As its crew would estimate it.
    remaining_min: float
    #: The true minutes that each of those takes.
    pace: float = 1.0
    #: What a patrol will find, by the minutes that it still has to go when it gets there.
    ahead: list[tuple[float, Item]] = field(default_factory=list)
    found: list[Item] = field(default_factory=list)
    #: The minutes at which a patrol became needed, and at which it began.
    needed_min: float = 0.0
    began_min: float | None = None


class Damage:
    """Every task that is left, by its kind and target, and what each patrol has yet to find."""

    def __init__(self, network: Network, storm: Storm, *, shared: bool = False) -> None:
        """With `shared`, long areas are patrolled stretch by stretch."""
        self.network = network
        self.storm = storm
        self.shared = shared
        #: What must be done before its buses are energized.
        self.work: dict[Key, Work] = {}
        #: Patrols that crews make although they clear nothing that is in `work`, or began too early to clear it.
        self.extra_patrols: dict[Key, Work] = {}
        self.items: dict[Key, Item] = {}
        self.reported: set[Key] = set()
        items: list[Item] = [*storm.faults, *storm.hazards]
        for item in items:
            self.add(item, is_reported=False)

        lines = patrol_estimates.lines_by_area(network)
        forecasts = {area.id: PatrolNeeded(area=area.id) for area in network.patrol_areas}
        forecasts |= {needed.area: needed for needed in storm.patrols}
        wholes = [as_forecast(network, needed, lines) for needed in forecasts.values()]
        stretches = [part for whole in wholes for part in patrol_estimates.in_stretches(network, whole)]
        #: The patrol of every area and every stretch.
        self.patrols: dict[str, Patrol] = {patrol.area: patrol for patrol in [*stretches, *wholes]}
        for needed in storm.patrols:
            self.require_patrol(needed.area, 0.0)

    @property
    def remaining_min(self) -> float:
        """The estimated minutes of all the work that is left."""
        return sum(work.remaining_min for work in self.work.values())

    def task(self, key: Key) -> Work | None:
        """Return what a crew would work on if it took up this task, or None if there is nothing."""
        return self.extra_patrols.get(key) or self.work.get(key)

    def add(self, item: Item, *, is_reported: bool = True) -> None:
        """Add the work that a fault or a hazard needs."""
        buses = item.buses(self.network)
        key = _key_of(item)
        self.items[key] = item
        if is_reported:
            self.reported.add(key)
        if isinstance(item, Hazard):
            self.work[key] = Work(buses, item.make_safe_min)
            return
        self.work[key] = Work(buses, item.repair_min, self.storm.pace(self.storm.repair_noise, item.id))
        if item.tree_min:
            self.work["trim", item.id] = Work(buses, item.tree_min)

    def require_patrol(self, area: str, now_min: float, under_way: Container[Key] = ()) -> None:
        """Make an area need a new patrol. One that is `under_way` goes on, and misses whatever is new."""
        stretches = [stretch.id for stretch in self.network.stretches.get(area, ())]
        for target in (area, *stretches):
            key: Key = ("patrol", target)
            earlier = self.task(key)
            self.extra_patrols.pop(key, None)
            if earlier and earlier.began_min is not None and key in under_way:
                self.extra_patrols[key] = earlier
        for target in stretches if self.shared and stretches else [area]:
            self.work["patrol", target] = self._new_patrol(target, now_min)

    def follow_orders(self, ordered: Iterable[Key]) -> None:
        """Given every crew's tasks, add each patrol that is ordered again, and drop those that no longer are."""
        patrols = [key for key in ordered if key[0] == "patrol"]
        self.extra_patrols = {key: work for key, work in self.extra_patrols.items() if key in patrols}
        for key in patrols:
            if self.task(key) is None:
                self.extra_patrols[key] = self._new_patrol(key[1], 0.0)

    def foretell(self) -> Iterator[EventData]:
        """Return a report of every fault, as if all were known with the outage."""
        self.reported.update(map(_key_of, self.storm.faults))
        return (assessment(fault, None) for fault in self.storm.faults)

    def minutes_to_news(self, key: Key) -> float:
        """Return the minutes of work until a task ends or its patrol reaches damage."""
        work = self.extra_patrols.get(key) or self.work[key]
        return (work.remaining_min - (work.ahead[-1][0] if work.ahead else 0.0)) * work.pace

    def work_on(self, key: Key, now_min: float, minutes: float, crew: str) -> Iterator[EventData]:
        """Work on a task for these minutes from now, and yield the reports of what is found and how far it has come."""
        kind, target = key
        tasks = self.extra_patrols if key in self.extra_patrols else self.work
        work = tasks[key]
        if work.began_min is None:
            work.began_min = now_min
        work.remaining_min = max(work.remaining_min - minutes / work.pace, 0.0)
        while work.ahead and work.ahead[-1][0] >= work.remaining_min - 1e-9:
            item = work.ahead.pop()[1]
            work.found.append(item)
            if _key_of(item) not in self.reported:
                self.reported.add(_key_of(item))
                yield assessment(item, crew)
        finished = work.remaining_min <= 1e-9
        if finished:
            del tasks[key]
        if kind == "patrol" and finished:
            self._clear_what_it_covered(target, work.began_min)
            yield self._completion(target, work, now_min + minutes - work.began_min, crew)
        elif kind == "patrol":
            yield PatrolProgress(area=target, remaining_min=work.remaining_min, crew=crew)
        elif kind == "make_safe" and finished:
            yield from self._made_safe(self.items[key], crew)
        elif kind == "repair" or kind == "trim" or kind == "make_safe":
            if finished:
                yield TaskCompleted(kind=kind, target=target, crew=crew)
            else:
                yield TaskProgress(kind=kind, target=target, remaining_min=work.remaining_min, crew=crew)

    def _new_patrol(self, target: str, now_min: float) -> Work:
        """Return a patrol that has not begun. It passes its buses in the order that the network lists them."""
        buses = self.network.area[target].buses
        minutes = self.patrols[target].patrol_min
        left = {bus: minutes * (1 - (index + 0.5) / len(buses)) for index, bus in enumerate(buses)}
        standing = (item for key, item in self.items.items() if key in self.work)
        places = ((item, [left[bus] for bus in item.buses(self.network) if bus in left]) for item in standing)
        ahead = sorted(((min(at), item) for item, at in places if at), key=lambda pair: pair[0])
        return Work(buses, minutes, ahead=ahead, needed_min=now_min)

    def _clear_what_it_covered(self, target: str, began_min: float) -> None:
        """End the need to patrol each stretch of an area that has been patrolled whole since that need arose."""
        for stretch in self.network.stretches.get(target, ()):
            needed = self.work.get(("patrol", stretch.id))
            if needed and needed.needed_min <= began_min:
                del self.work["patrol", stretch.id]

    def _completion(self, target: str, work: Work, took_min: float, crew: str) -> PatrolCompleted:
        """Return a patrol's report. It also lists the damage there that others reported after it was ordered."""
        known = (item for key, item in self.items.items() if key in self.work and key in self.reported)
        here = [item for item in known if not set(item.buses(self.network)).isdisjoint(work.buses)]
        listed = dict.fromkeys([*work.found, *here])
        return PatrolCompleted(
            area=target,
            faults=tuple(item.id for item in listed if isinstance(item, Fault)),
            hazards=tuple(item.id for item in listed if isinstance(item, Hazard)),
            took_min=max(took_min - MOMENT_MIN, 0.0),
            crew=crew,
        )

    def _made_safe(self, hazard: Item, crew: str) -> Iterator[EventData]:
        """Report a hazard made safe. In a storm with mishaps, its crew may also say what the place still needs."""
        draw = random.Random(f"{self.storm.seed} {hazard.id}")
        needs = draw.choice(["unsaid", "nothing", "repair"]) if self.storm.mishaps else "unsaid"
        yield TaskCompleted(kind="make_safe", target=hazard.id, crew=crew, fit_for_service=needs == "nothing")
        if needs == "repair":
            name = f"after-{hazard.id}"
            fault = Fault(id=name, bus=hazard.bus, line=hazard.line, repair_min=REPAIR_AFTER_HAZARD_MIN)
            self.add(fault)
            yield assessment(fault, crew)


def assessment(item: Item, crew: str | None) -> FaultAssessed | HazardReported:
    """Return the report of a fault or a hazard."""
    if isinstance(item, Hazard):
        return HazardReported(hazard=item.id, bus=item.bus, line=item.line, make_safe_min=item.make_safe_min)
    return FaultAssessed(
        fault=item.id, bus=item.bus, line=item.line, repair_min=item.repair_min, tree_min=item.tree_min, crew=crew
    )


def _key_of(item: Item) -> Key:
    return ("make_safe" if isinstance(item, Hazard) else "repair"), item.id
