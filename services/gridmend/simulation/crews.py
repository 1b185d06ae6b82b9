"""A simulated crew: it drives, works and waits as its orders say, and reports as it goes."""

import math
from collections.abc import Iterator
from typing import Literal

from gridmend.domain.district_rules import Rules
from gridmend.domain.work import BY_HAND_MIN, Crew, TaskRef
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import ClearanceReleased, ClearanceRequested
from gridmend.events.crew_reports import CrewPosition, CrewStatus
from gridmend.messages.outgoing import CrewOrder, OrderedTask
from gridmend.simulation.damage import Key
from gridmend.simulation.gear import Gear

Phase = Literal["idle", "driving", "setting up", "standing by", "working"]


class SimulatedCrew:
    """One crew in the simulated field. Its place is a complex number: kilometres east, plus i times north."""

    def __init__(self, crew: Crew, gear: Gear, rules: Rules, takes_clearances: bool) -> None:
        self.id = crew.id
        self.abilities = crew
        self.gear = gear
        self.damage = gear.damage
        self.place = complex(*crew.place(gear.network))
        self.km_per_min = rules.speed_kmh / 60 / rules.detour_factor
        self.usual_km_per_min = self.km_per_min
        self.takes_clearances = takes_clearances
        self.tasks: list[OrderedTask] = []
        self.task: OrderedTask | None = None
        self.phase: Phase = "idle"
        self.order_number = (0, 0)
        self.set_up_min = 0.0
        #: The patrol area that it has set up in.
        self.area: str | None = None
        self.clearance: str | None = None
        self.clearances_taken = 0
        #: The minutes at which its rest starts and ends.
        self.rest = (math.inf, math.inf)
        self.diversions = 0
        self.driven_min = 0.0

    def take_order(self, order: CrewOrder) -> bool:
        """Replace the crew's tasks if the order is newer than its last, and return whether it was."""
        if (order.version, order.revision) <= self.order_number:
            return False
        self.order_number = (order.version, order.revision)
        self.tasks = list(order.tasks)
        for task in order.tasks:
            if not self.abilities.has_skill_for(task.kind):
                self.gear.unsafe.append(f"crew {self.id} is ordered to {task.kind} {task.target} without the skill")
        return True

    def sign_off(self) -> Iterator[EventData]:
        """Drop every task, and yield the reports of doing so."""
        self.tasks = []
        yield from self.look_at_orders()

    def finish_switching(self, action: str, switch: str) -> None:
        """Drop the task of operating this switch, which has now been done."""
        self.tasks = [task for task in self.tasks if (task.kind, task.target) != (action, switch)]
        if self.task and _key(self.task) == (action, switch):
            self.phase = "idle"

    def look_at_orders(self) -> Iterator[EventData]:
        """Change task if the orders say so, and start whatever can start without time passing."""
        self.tasks = [task for task in self.tasks if task.kind in ("open", "close") or _key(task) in self.damage.work]
        wanted = next(iter(self.tasks), None)
        wanted_key = _key(wanted) if wanted else None
        current_key = _key(self.task) if self.task else None
        if wanted_key != current_key or (wanted and self.phase == "idle"):
            yield from self._leave()
            self.task = wanted
            self.phase = "driving" if wanted else "idle"
            storm = self.damage.storm
            self.km_per_min = self.usual_km_per_min / storm.pace(storm.travel_noise, self.id, wanted_key)
            yield self._status("enroute" if wanted else "available")
        self.task = wanted
        if self.task and self.phase == "driving" and abs(self._destination - self.place) < 1e-9:
            yield from self._arrive(self.task)
        if self.task and self.phase == "setting up" and self.set_up_min <= 1e-9:
            self.phase = "working" if self.task.kind == "patrol" else "standing by"
            if self.task.kind == "patrol":
                self.area = self.gear.network.whole_area(self.task.target)
            else:
                yield self._status("arrived")
        if self.task and self.phase == "working" and self._needs_clearance(self.task):
            self.clearances_taken += 1
            self.clearance = f"{self.id}-{self.clearances_taken}"
            buses = self.damage.work[_key(self.task)].buses
            if len(buses) == 1:
                yield ClearanceRequested(clearance=self.clearance, crew=self.id, bus=buses[0], line=None)
            else:
                line = next(line for line in self.gear.network.lines if (line.from_bus, line.to_bus) == buses)
                yield ClearanceRequested(clearance=self.clearance, crew=self.id, bus=None, line=line.id)

    def minutes_to_news(self, now_min: float) -> float:
        """Return the minutes until the crew next arrives, finds or finishes something, or starts or ends its rest."""
        if self._rests_at(now_min):
            return self.rest[1] - now_min
        limit = self.rest[0] - now_min if now_min < self.rest[0] else math.inf
        if self.phase == "driving":
            return min(limit, abs(self._destination - self.place) / self.km_per_min)
        if self.phase == "setting up":
            return min(limit, self.set_up_min)
        if self.task and self._can_work(self.task):
            return min(limit, self.damage.minutes_to_news(_key(self.task)))
        return limit

    def spend(self, now_min: float, minutes: float) -> Iterator[EventData]:
        """Drive, set up or work for these minutes, and yield the reports that result."""
        if self._rests_at(now_min):
            return
        if self.phase == "driving":
            ahead = self._destination - self.place
            reach = minutes * self.km_per_min
            self.place += ahead if reach >= abs(ahead) - 1e-9 else ahead * reach / abs(ahead)
            self.driven_min += minutes
        elif self.phase == "setting up":
            self.set_up_min -= minutes
        elif self.task and self._can_work(self.task):
            yield from self.damage.work_on(_key(self.task), minutes, self.id)
            return
        if self.phase != "idle":
            yield self.position()

    def position(self) -> CrewPosition:
        """Return the report of where the crew is."""
        return CrewPosition(crew=self.id, x_km=self.place.real, y_km=self.place.imag)

    @property
    def _destination(self) -> complex:
        return complex(self.task.x_km, self.task.y_km) if self.task else self.place

    def _rests_at(self, now_min: float) -> bool:
        return self.rest[0] - 1e-9 <= now_min < self.rest[1] - 1e-9

    def _leave(self) -> Iterator[EventData]:
        if self.clearance:
            self.gear.clearances.pop(self.clearance, None)
            yield ClearanceReleased(clearance=self.clearance, crew=self.id)
            self.clearance = None
        if self.task is None:
            return
        is_switching = self.task.kind in ("open", "close")
        is_unfinished = self.phase != "idle" if is_switching else _key(self.task) in self.damage.work
        if is_unfinished:
            self.diversions += 1
        else:
            yield self._status("fieldComplete")

    def _arrive(self, task: OrderedTask) -> Iterator[EventData]:
        network = self.gear.network
        if task.kind != "patrol" or network.whole_area(task.target) != self.area:
            self.area = None
        if task.kind == "patrol":
            self.phase = "setting up"
            self.set_up_min = 0.0 if self.area else self.damage.set_up_min[task.target]
            yield self._status("arrived")
        elif task.kind in ("open", "close"):
            switch = network.switch[task.target]
            self.phase = "setting up"
            self.set_up_min = switch.operate_min
            if switch.control == "remote":
                self.set_up_min = max(switch.operate_min, BY_HAND_MIN)
        else:
            self.phase = "working"
            yield self._status("arrived")

    def _is_blocked_by_trees(self, task: OrderedTask) -> bool:
        return task.kind == "repair" and ("trim", task.target) in self.damage.work

    def _needs_clearance(self, task: OrderedTask) -> bool:
        on_the_line = task.kind in ("repair", "trim") and not self._is_blocked_by_trees(task)
        return self.takes_clearances and on_the_line and self.clearance is None

    def _can_work(self, task: OrderedTask) -> bool:
        if self.phase != "working" or _key(task) not in self.damage.work or self._is_blocked_by_trees(task):
            return False
        if task.kind not in ("repair", "trim"):
            return True
        if self.takes_clearances:
            return self.clearance in self.gear.clearances
        return self.gear.is_dead(self.damage.work[_key(task)].buses)

    def _status(self, status: Literal["available", "enroute", "arrived", "fieldComplete"]) -> CrewStatus:
        task = TaskRef(kind=self.task.kind, target=self.task.target) if self.task else None
        return CrewStatus(crew=self.id, status=status, task=task)


def _key(task: OrderedTask) -> Key:
    return task.kind, task.target
