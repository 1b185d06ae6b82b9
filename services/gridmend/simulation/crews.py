"""A simulated crew: it drives, works and waits as its orders say, and reports as it goes."""

import math
from collections.abc import Iterator
from typing import Literal

from gridmend.domain.district_rules import Rules
from gridmend.domain.work import BY_HAND_MIN, Crew, TaskRef
from gridmend.events.base import EventData
from gridmend.events.crew_reports import CrewPosition, CrewStatus
from gridmend.messages.outgoing import CrewOrder, OrderedTask
from gridmend.simulation.clearance_holder import ClearanceHolder
from gridmend.simulation.damage import Key
from gridmend.simulation.gear import Gear

#: A crew that is "keeping clear" has been warned off the line. One that is "lingering" ignores its orders for a time.
Phase = Literal["idle", "driving", "setting up", "standing by", "working", "keeping clear", "lingering"]

#: How long a warned crew keeps clear before it looks whether the line is dead.
KEEP_CLEAR_MIN = 5.0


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
        #: The minutes that are left of setting up, keeping clear or lingering.
        self.wait_min = 0.0
        #: The patrol area that it has set up in.
        self.area: str | None = None
        self.holder = ClearanceHolder(crew.id, gear)
        self.is_warned = False
        self.is_broken_down = False
        #: How long it will keep its clearance after its next repair.
        self.keeps_clearance_min = 0.0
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
        self.is_warned = bool(order.warnings)
        for task in order.tasks:
            if not self.abilities.has_skill_for(task.kind):
                self.gear.unsafe.append(f"crew {self.id} is ordered to {task.kind} {task.target} without the skill")
            if self._is_outside_its_clearance(task):
                what = f"{task.kind} {task.target}"
                self.gear.unsafe.append(f"crew {self.id} is sent to {what} while it holds {self.holder.clearance}")
        return True

    def linger(self, minutes: float) -> None:
        """Stay as it is for these minutes, whatever its orders say."""
        self.phase = "lingering"
        self.wait_min = minutes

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
        if self.phase == "lingering" and self.wait_min > 1e-9:
            return
        self.tasks = [task for task in self.tasks if task.kind in ("open", "close") or self.damage.task(_key(task))]
        wanted = next(iter(self.tasks), None)
        wanted_key = _key(wanted) if wanted else None
        current_key = _key(self.task) if self.task else None
        if wanted_key != current_key or (wanted and self.phase in ("idle", "lingering")):
            yield from self._leave()
            self.task = wanted
            self.phase = "driving" if wanted else "idle"
            storm = self.damage.storm
            self.km_per_min = self.usual_km_per_min / storm.pace(storm.travel_noise, self.id, wanted_key)
            yield self._status("enroute" if wanted else "available")
        self.task = wanted
        yield from self._heed_warnings()
        if self.task and self.phase == "driving" and self.km_to_go < 1e-9:
            yield from self._arrive(self.task)
        if self.task and self.phase == "setting up" and self.wait_min <= 1e-9:
            self.phase = "working" if self.task.kind == "patrol" else "standing by"
            if self.task.kind == "patrol":
                self.area = self.gear.network.whole_area(self.task.target)
            else:
                yield self._status("arrived")
        if self.task and self.phase == "working" and self._needs_clearance(self.task):
            yield self.holder.request(self.damage.items["repair", self.task.target])

    def minutes_to_news(self, now_min: float) -> float:
        """Return the minutes until the crew next arrives, finds or finishes something, or starts or ends its rest."""
        if self._rests_at(now_min):
            return self.rest[1] - now_min
        limit = self.rest[0] - now_min if now_min < self.rest[0] else math.inf
        if self.phase == "driving":
            return limit if self.is_broken_down else min(limit, self.km_to_go / self.km_per_min)
        if self.phase in ("setting up", "keeping clear", "lingering"):
            return min(limit, self.wait_min)
        if self.task and self._can_work(self.task):
            return min(limit, self.damage.minutes_to_news(_key(self.task)))
        return limit

    def spend(self, now_min: float, minutes: float) -> Iterator[EventData]:
        """Drive, set up or work for these minutes, and yield the reports that result."""
        if self._rests_at(now_min):
            return
        if self.phase == "driving" and not self.is_broken_down:
            ahead = self._destination - self.place
            reach = minutes * self.km_per_min
            self.place += ahead if reach >= abs(ahead) - 1e-9 else ahead * reach / abs(ahead)
            self.driven_min += minutes
        elif self.phase in ("setting up", "keeping clear", "lingering"):
            self.wait_min -= minutes
        elif self.task and self._can_work(self.task):
            yield from self._work(self.task, now_min, minutes)
            return
        if self.phase != "idle":
            yield self.position()

    def position(self) -> CrewPosition:
        """Return the report of where the crew is."""
        return CrewPosition(crew=self.id, x_km=self.place.real, y_km=self.place.imag)

    @property
    def km_to_go(self) -> float:
        """How far the crew is from its task."""
        return abs(self._destination - self.place)

    @property
    def _destination(self) -> complex:
        if self.task is None or (self.task.passed_by and not self.damage.storm.drives_to_passed_switches):
            return self.place
        return complex(self.task.x_km, self.task.y_km)

    def _work(self, task: OrderedTask, now_min: float, minutes: float) -> Iterator[EventData]:
        """Work on a task. One that it finishes is off its list, even if the same is needed again."""
        work = self.damage.task(_key(task))
        yield from self.damage.work_on(_key(task), now_min, minutes, self.id)
        if self.damage.task(_key(task)) is work:
            return
        self.tasks = [other for other in self.tasks if _key(other) != _key(task)]
        self.phase = "idle"
        self.gear.on_site.pop(self.id, None)
        if self.holder.is_granted and self.keeps_clearance_min:
            self.linger(self.keeps_clearance_min)
            self.keeps_clearance_min = 0.0

    def _heed_warnings(self) -> Iterator[EventData]:
        """Get clear and release any clearance on a warning. Go back, for a new one, only once the line is dead."""
        if self.is_warned and self.id in self.gear.on_site:
            del self.gear.on_site[self.id]
            self.phase = "keeping clear"
            self.wait_min = KEEP_CLEAR_MIN
            yield self._status("enroute")
            yield from self.holder.release()
        self.is_warned = False
        if self.task and self.phase == "keeping clear" and self.wait_min <= 1e-9:
            self.wait_min = KEEP_CLEAR_MIN
            if self.gear.is_dead(self.damage.work[_key(self.task)].buses):
                self.phase = "driving"

    def _is_outside_its_clearance(self, task: OrderedTask) -> bool:
        clearance = self.gear.clearances.get(self.holder.clearance or "")
        if clearance is None:
            return False
        circuit = self.gear.circuit
        if task.kind in ("open", "close"):
            buses = tuple(map(circuit.name, circuit.sides(task.target)))
        elif task.kind == "patrol":
            buses = self.gear.network.area[task.target].buses
        else:
            item = self.damage.items["make_safe" if task.kind == "make_safe" else "repair", task.target]
            buses = item.buses(self.gear.network)
        return clearance.section.isdisjoint(buses)

    def _rests_at(self, now_min: float) -> bool:
        return self.rest[0] - 1e-9 <= now_min < self.rest[1] - 1e-9

    def _leave(self) -> Iterator[EventData]:
        self.gear.on_site.pop(self.id, None)
        yield from self.holder.release()
        if self.task is None:
            return
        is_still_to_do = self.task.kind in ("open", "close") or self.damage.task(_key(self.task)) is not None
        is_unfinished = is_still_to_do and self.phase != "idle"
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
            self.wait_min = 0.0 if self.area else self.damage.patrols[task.target].set_up_min
            yield self._status("arrived")
        elif task.kind in ("open", "close"):
            switch = network.switch[task.target]
            self.phase = "setting up"
            self.wait_min = switch.operate_min
            if switch.control == "remote":
                self.wait_min = max(switch.operate_min, BY_HAND_MIN)
        else:
            self.phase = "working"
            self.gear.on_site[self.id] = self.damage.work[_key(task)].buses
            yield self._status("arrived")

    def _is_blocked_by_trees(self, task: OrderedTask) -> bool:
        return task.kind == "repair" and ("trim", task.target) in self.damage.work

    def _needs_clearance(self, task: OrderedTask) -> bool:
        on_the_line = task.kind in ("repair", "trim") and not self._is_blocked_by_trees(task)
        return on_the_line and self._works_under_clearance(task) and self.holder.clearance is None

    def _works_under_clearance(self, task: OrderedTask) -> bool:
        """Return whether a task needs a clearance. In the basic procedure, an open fuse does instead."""
        if self.holder.is_full_procedure:
            return True
        return self.takes_clearances and task.target not in self.gear.blown_fuses

    def _can_work(self, task: OrderedTask) -> bool:
        if self.phase != "working" or not self.damage.task(_key(task)) or self._is_blocked_by_trees(task):
            return False
        if task.kind not in ("repair", "trim"):
            return True
        if self._works_under_clearance(task) and not self.holder.is_granted:
            return False
        return self.gear.is_dead(self.damage.work[_key(task)].buses)

    def _status(self, status: Literal["available", "enroute", "arrived", "fieldComplete"]) -> CrewStatus:
        task = TaskRef(kind=self.task.kind, target=self.task.target) if self.task else None
        return CrewStatus(crew=self.id, status=status, task=task)


def _key(task: OrderedTask) -> Key:
    return task.kind, task.target
