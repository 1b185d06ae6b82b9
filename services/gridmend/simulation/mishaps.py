"""Mishaps: what goes wrong in ways that the safety rules must catch. Each ends, so every storm can be restored."""

import random
from collections.abc import Callable, Set
from functools import partial

from gridmend.domain.work import Crew, Fault
from gridmend.events.crew_reports import CrewStatus
from gridmend.events.damage_reports import FaultAssessed, FaultDismissed
from gridmend.events.grid_reports import OutageStarted, PatrolNeeded, SwitchPosition
from gridmend.simulation.agenda import Agenda
from gridmend.simulation.crews import SimulatedCrew
from gridmend.simulation.damage import Key
from gridmend.simulation.gear import Gear, HiddenFault
from gridmend.simulation.hot_line import HotLineWork
from gridmend.simulation.silence import Silence
from gridmend.simulation.storms import Mishap

REPAIR_MIN = 45
PACKING_UP_MIN = 20.0
BROKEN_DOWN_MIN = 75.0
KEPT_MIN = 40.0
#: A crew that breaks down nearer to its task than this could be taken to have arrived.
FAR_KM = 0.3


class Mishaps:
    """Lets each of a storm's mishaps happen at its first chance. Each one's method returns whether it could."""

    def __init__(self, gear: Gear, crews: dict[str, SimulatedCrew], agenda: Agenda) -> None:
        self.gear = gear
        self.damage = gear.damage
        self.network = gear.network
        self.crews = crews
        self.agenda = agenda
        self.report = agenda.report
        self.draw = random.Random(f"chances {self.damage.storm.seed}")
        self.waiting = [timed for timed in self.damage.storm.mishaps if timed[1] != "abnormal_start"]
        self.happened: list[Mishap] = []
        self.silence = Silence(gear, agenda)
        self.hot_line = HotLineWork(gear, agenda)
        self._acts: dict[Mishap, Callable[[], bool]] = {
            "operator_energizes": self._close_onto_a_danger,
            "generator_energizes": self._start_a_generator_on_a_danger,
            "silent_device": self._silence_a_device,
            "unexplained_trip": self._trip_without_explanation,
            "momentary_outage": partial(self._trip_and_reclose, in_one_instant=False),
            "instant_reclose": partial(self._trip_and_reclose, in_one_instant=True),
            "hidden_fault": self._hide_a_fault,
            "second_wave": self._strike_again,
            "blown_fuse": self._blow_a_fuse,
            "hot_line_trip": self._begin_live_work,
            "dismissal_under_a_crew": self._dismiss_under_a_crew,
            "stalled_crew": self._break_a_truck,
            "kept_clearance": self._keep_a_clearance,
        }

    def prepare(self, substations: Set[str]) -> None:
        """Make the abnormal start, if there is one: an operator has closed a tie, and opened its loop elsewhere."""
        if all(kind != "abnormal_start" for _, kind in self.damage.storm.mishaps):
            return
        circuit = self.gear.circuit
        ties = {switch for switch in circuit.switch_line if circuit.is_open(switch)}
        swaps = [(tie, other) for tie in sorted(ties) for other in circuit.switch_line if other not in ties]
        for tie, other in self.draw.sample(swaps, len(swaps)):
            circuit.set_open(ties - {tie} | {other})
            trees = [circuit.reach(circuit.source_bus(source)) for source in substations]
            fed = sorted(bus for tree in trees for bus in tree.buses)
            if fed == list(range(len(self.network.buses))) and not any(tree.loop for tree in trees):
                self.report([SwitchPosition(switch=tie, position="closed", initial=True)])
                self.report([SwitchPosition(switch=other, position="open", initial=True)])
                self.happened.append("abnormal_start")
                return
        circuit.set_open(ties)

    def let_happen(self) -> None:
        """Let the first mishap happen that is due and has its chance. None begins once the work is over."""
        for minute, kind in self.waiting:
            if minute <= self.agenda.now_min and self.damage.work and self._acts[kind]():
                self.waiting.remove((minute, kind))
                self.happened.append(kind)
                return

    def _close_onto_a_danger(self) -> bool:
        """Have an operator close a switch between a live section and a dead one that holds a danger."""
        gear = self.gear
        circuit = gear.circuit
        for switch in self.draw.sample(list(circuit.switch_line), len(circuit.switch_line)):
            dead_sides = [bus for bus in circuit.sides(switch) if not gear.live[bus]]
            is_usable = circuit.is_open(switch) and switch not in gear.locked.values()
            if is_usable and len(dead_sides) == 1 and self._is_worth_energizing(dead_sides[0]):
                circuit.operate(switch, opening=False)
                gear.settle(self.agenda.now_min)
                self.report([gear.position_of(switch)])
                return True
        return False

    def _start_a_generator_on_a_danger(self) -> bool:
        """Have a generator start by itself in a dead section that holds a danger."""
        gear = self.gear
        for source in self.network.sources:
            can_start = source.kind == "generator" and source.grid_forming and source.id not in gear.lost
            if can_start and gear.is_dead([source.bus]) and self._is_worth_energizing(gear.circuit.index[source.bus]):
                gear.forming.add(source.id)
                gear.settle(self.agenda.now_min)
                self.report([gear.status_of(source.id)])
                return True
        return False

    def _is_worth_energizing(self, bus: int) -> bool:
        """Return whether a dead bus's section holds a reported danger, and nothing that Gridmend cannot know of."""
        gear = self.gear
        reach = gear.circuit.reach(bus)
        section = set(map(gear.circuit.name, reach.buses))
        unknown = [work.buses for key, work in self.damage.work.items() if key[0] == "patrol"]
        if gear.hidden_fault:
            unknown.append((gear.hidden_fault.bus,))
        if reach.loop or not all(map(section.isdisjoint, unknown)):
            return False
        return not all(map(section.isdisjoint, gear.known_dangers().values()))

    def _silence_a_device(self) -> bool:
        """Report a new fault behind a remote switch, and silence the next switch that is to cut anything off."""
        bus = self._bus_behind_a_remote_switch()
        if bus is None:
            return False
        self.silence.is_armed = True
        self.damage.add(Fault(id="behind-silent", bus=bus, repair_min=REPAIR_MIN))
        self.report([FaultAssessed(fault="behind-silent", bus=bus, repair_min=REPAIR_MIN)])
        return True

    def _trip_without_explanation(self) -> bool:
        """Have a new fault trip a switch, of which only the position is reported."""
        bus = self._bus_behind_a_remote_switch()
        if bus is None:
            return False
        (switch,) = self.gear.trip(bus, self.agenda.now_min).switches
        self._add_unseen_fault("unexplained", bus)
        self.report([self.gear.position_of(switch)])
        return True

    def _trip_and_reclose(self, *, in_one_instant: bool) -> bool:
        """Report that a switch has tripped and reclosed. Under a hot-line hold, none recloses."""
        bus = self._bus_behind_a_remote_switch()
        if bus is None or self.hot_line.bus:
            return False
        switch = self.gear.protection_of(bus)
        opened = SwitchPosition(switch=switch, position="open")
        trip = opened if in_one_instant else OutageStarted(switches=(switch,), patrols=())
        self.report([trip, self.gear.position_of(switch)], in_one_instant=in_one_instant)
        return True

    def _hide_a_fault(self) -> bool:
        """Put a fault that no patrol can see at a dark bus."""
        dark = [bus for bus in self._patrolled_buses() if self.gear.is_dead([bus])]
        if not dark:
            return False
        self.gear.hidden_fault = HiddenFault(self.draw.choice(dark))
        return True

    def _strike_again(self) -> bool:
        """Put new damage behind a patrol that is under way, and in one more place."""
        patrols = (self.damage.task(key) for key in self._patrols_under_way())
        begun = [patrol for patrol in patrols if patrol and patrol.began_min is not None]
        if not begun:
            return False
        for number, bus in enumerate([begun[0].buses[0], self.draw.choice(self._patrolled_buses())], 1):
            area = self._add_unseen_fault(f"wave-{number}", bus)
            needed = (PatrolNeeded(area=area, patrol_min=self.damage.patrols[area].patrol_min),)
            if self.gear.is_dead([bus]):
                self.report([OutageStarted(patrols=needed)])
            else:
                self.report([self.gear.trip(bus, self.agenda.now_min, needed)])
        return True

    def _blow_a_fuse(self) -> bool:
        """Blow the fuse of a live tap of one bus."""
        network = self.network
        switched = {switch.line for switch in network.switches}
        with_sources = {source.bus for source in network.sources}
        ends = (bus for bus, lines in network.lines_at.items() if len(lines) == 1 and lines[0].id not in switched)
        taps = [bus for bus in ends if bus not in with_sources and not self.gear.is_dead([bus])]
        if not taps:
            return False
        bus = self.draw.choice(taps)
        self.damage.add(Fault(id="fuse", bus=bus, repair_min=REPAIR_MIN))
        self.gear.blown_fuses["fuse"] = bus
        self.gear.settle(self.agenda.now_min)
        self.report([FaultAssessed(fault="fuse", bus=bus, repair_min=REPAIR_MIN, isolated=True)])
        return True

    def _begin_live_work(self) -> bool:
        """Have a crew that takes no part in the storm ask for a hot-line hold."""
        bus = self._bus_behind_a_remote_switch()
        if bus is None:
            return False
        place = self.network.bus[bus]
        abilities = Crew(id="live-line", x_km=place.x_km, y_km=place.y_km)
        crew = SimulatedCrew(abilities, self.gear, self.gear.rules, takes_clearances=True)
        self.crews[crew.id] = crew
        self.report([CrewStatus(crew=crew.id, status="unavailable"), crew.position()])
        self.hot_line.begin(crew.id, bus)
        return True

    def _dismiss_under_a_crew(self) -> bool:
        """Have the desk dismiss a fault that a crew is at. The crew releases its clearance, but stays a while."""
        for crew in self.crews.values():
            if crew.task and crew.task.kind == "repair" and crew.phase == "working":
                fault = crew.task.target
                if ("trim", fault) in self.damage.work or fault in self.gear.blown_fuses:
                    continue
                del self.damage.work["repair", fault]
                crew.linger(PACKING_UP_MIN)
                self.report([FaultDismissed(fault=fault), *crew.holder.release()])
                return True
        return False

    def _break_a_truck(self) -> bool:
        """Stop a crew on its way. It goes on reporting the same place."""
        for crew in self.crews.values():
            if crew.phase == "driving" and crew.km_to_go > FAR_KM:
                crew.is_broken_down = True
                self.agenda.later(BROKEN_DOWN_MIN, partial(self._mend_the_truck, crew))
                return True
        return False

    def _mend_the_truck(self, crew: SimulatedCrew) -> None:
        crew.is_broken_down = False
        if crew.phase == "idle":
            self.report([CrewStatus(crew=crew.id, status="available")])

    def _keep_a_clearance(self) -> bool:
        """Have a crew that holds a clearance forget to release it when its work is done."""
        for crew in self.crews.values():
            if crew.holder.is_granted:
                crew.keeps_clearance_min = KEPT_MIN
                return True
        return False

    def _add_unseen_fault(self, name: str, bus: str) -> str:
        """Add a fault that only a new patrol will find, and return its area."""
        area = next(area.id for area in self.network.patrol_areas if bus in area.buses)
        self.damage.add(Fault(id=name, bus=bus, repair_min=REPAIR_MIN), is_reported=False)
        self.damage.require_patrol(area, self.agenda.now_min, self._patrols_under_way())
        return area

    def _patrols_under_way(self) -> list[Key]:
        tasks = (crew.task for crew in self.crews.values() if crew.phase == "working")
        return [(task.kind, task.target) for task in tasks if task and task.kind == "patrol"]

    def _patrolled_buses(self) -> list[str]:
        """Return the buses that are in a patrol area, apart from any that a blown fuse has cut off."""
        fused = self.gear.blown_fuses.values()
        return [bus for area in self.network.patrol_areas for bus in area.buses if bus not in fused]

    def _bus_behind_a_remote_switch(self) -> str | None:
        """Draw a live bus, and return it if the device that protects it is a switch that can report."""
        live = [bus for bus in self._patrolled_buses() if not self.gear.is_dead([bus])]
        if not live:
            return None
        bus = self.draw.choice(live)
        device = self.gear.protection_of(bus)
        return bus if device in self.network.switch and device != self.silence.switch else None
