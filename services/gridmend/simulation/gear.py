"""The switchgear and the physics. It does what it is told, and notes each operation that was unsafe."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gridmend.domain.district_rules import Rules
from gridmend.events.base import EventData
from gridmend.events.grid_reports import OutageStarted, PatrolNeeded, SourceStatus, SwitchPosition
from gridmend.grid.network import Network
from gridmend.messages.outgoing import ClearanceGranted, SwitchingOrder
from gridmend.planning.replay.circuit import Circuit
from gridmend.simulation.clearances import Clearance, clearance_of, flaws_of
from gridmend.simulation.damage import Damage
from gridmend.state.history import SUSTAINED

Mask = np.typing.NDArray[np.bool_]


@dataclass
class HiddenFault:
    """A fault that patrols cannot see. It trips whatever energizes it."""

    bus: str
    #: The closes that have tripped on it since anything was found that could explain them.
    trips: int = 0
    #: The buses that the last of those energized.
    suspects: frozenset[str] = frozenset()
    #: A dispatcher has started the search for it.
    is_sought: bool = False


class Gear:
    """The true state of the switches, sources and buses.

    It judges bus by bus with the replay's circuit, and so shares no logic with the interlock.
    """

    def __init__(self, network: Network, rules: Rules, damage: Damage) -> None:
        self.network = network
        self.rules = rules
        self.damage = damage
        self.circuit = Circuit(network)
        self.circuit.set_open(switch.id for switch in network.switches if not switch.normally_closed)
        self.forming: set[str] = set()
        self.lost: set[str] = set()
        #: The lost sources whose breakers are still closed.
        self.lost_but_connected: set[str] = set()
        #: Switches that nobody may operate, and those that only a crew can.
        self.locked: dict[str, str] = {}
        self.without_link: set[str] = set()
        self.clearances: dict[str, Clearance] = {}
        #: The buses at which each crew is on site, and the bus of each hot-line hold.
        self.on_site: dict[str, tuple[str, ...]] = {}
        self.hot_lines: dict[str, str] = {}
        self.hidden_fault: HiddenFault | None = None
        #: By fault: the bus that its blown fuse keeps dark until the repair.
        self.blown_fuses: dict[str, str] = {}
        self.live = np.zeros(len(network.buses), np.bool_)
        self.dark_since = np.zeros(len(self.live))
        self.cold_until = np.zeros(len(self.live))
        self.unsafe: list[str] = []

    @property
    def restored_kw(self) -> float:
        """The load of the buses that are energized."""
        return float(self.circuit.buses["load_kw"] @ self.live)

    @property
    def outage_cost_per_min(self) -> float:
        """What the dark buses cost each minute."""
        return float(self.circuit.cost_per_min @ ~self.live)

    def is_dead(self, buses: Iterable[str]) -> bool:
        """Return whether none of these buses is energized."""
        return not any(self.live[self.circuit.index[bus]] for bus in buses)

    def known_dangers(self) -> dict[str, tuple[str, ...]]:
        """Return the buses of everything that has been reported and must not be live, by its name."""
        damage = self.damage
        reported = {" ".join(key): work.buses for key, work in damage.work.items() if key in damage.reported}
        return reported | self._people()

    def hold(self, grant: ClearanceGranted) -> None:
        """Hold a granted clearance from now on, and note whatever is untrue about the grant."""
        clearance = clearance_of(self.circuit, grant)
        self.clearances[grant.clearance] = clearance
        flaws = list(flaws_of(clearance, self.circuit, self.forming | self.lost_but_connected))
        if not self.is_dead(clearance.buses):
            flaws.insert(0, "on a live zone")
        if flaws:
            self.unsafe.append(f"clearance {grant.clearance} is granted {', and '.join(flaws)}")

    def operate(self, order: SwitchingOrder, now_min: float) -> Iterator[EventData]:
        """Carry out an order, yield the reports that answer it, and note whatever was unsafe about it."""
        target = order.target
        was_live = self.live
        if order.action in ("open", "close"):
            if target in self.locked.values() or (order.crew is None and target in self.without_link):
                self._note(order, "operates a switch that is locked or has no link")
            self.circuit.operate(target, opening=order.action == "open")
            yield self.position_of(target, order.order)
        elif order.action == "form":
            self.forming.add(target)
            if target in self.lost:
                self._note(order, "starts a source that is lost")
            yield SourceStatus(source=target, status="forming", order=order.order)
        else:
            self.forming.discard(target)
            self.lost_but_connected.discard(target)
            yield self.status_of(target, order.order)
        if order.hands_over:
            self.forming.discard(order.hands_over)
            yield SourceStatus(source=order.hands_over, status="standby", order=order.order)
        self.settle(now_min)
        if order.action in ("close", "form"):
            came_on = self.live & ~was_live
            self._check_held_points(order)
            self._check_what_came_on(order, came_on)
            self._check_the_tree(order, now_min)
            yield from self._trip_back(order, came_on, now_min)

    def protection_of(self, bus: str) -> str:
        """Return the device that trips for a fault at a live bus: the nearest remote switch, or else the source."""
        circuit = self.circuit
        index = circuit.index[bus]
        source = next(name for name in sorted(self.forming) if index in circuit.reach(circuit.source_bus(name)).buses)
        sizes = {source: len(self.live) + 1}
        for switch in self.network.switches:
            if switch.control == "remote" and not circuit.is_open(switch.id):
                circuit.operate(switch.id, opening=True)
                beyond = circuit.reach(index).buses
                circuit.operate(switch.id, opening=False)
                if circuit.source_bus(source) not in beyond:
                    sizes[switch.id] = len(beyond)
        return min(sizes, key=sizes.__getitem__)

    def trip(self, bus: str, now_min: float, patrols: tuple[PatrolNeeded, ...] | None = None) -> OutageStarted:
        """Trip the protection of a live bus, and return the report of it."""
        device = self.protection_of(bus)
        is_source = device in self.forming
        if is_source:
            self.forming.discard(device)
        else:
            self.circuit.operate(device, opening=True)
        self.settle(now_min)
        return OutageStarted(
            sources=(device,) if is_source else (), switches=() if is_source else (device,), patrols=patrols
        )

    def take_in_work(self, now_min: float) -> None:
        """Replace the fuse of each tap that is repaired, and let other damage explain a hidden fault's trips."""
        for fault in [fault for fault in self.blown_fuses if ("repair", fault) not in self.damage.work]:
            # Gridmend knows of cold load only by zone, so a tap has none.
            self.dark_since[self.circuit.index[self.blown_fuses.pop(fault)]] = now_min
            self.settle(now_min)
        hidden = self.hidden_fault
        places = (work.buses for key, work in self.damage.work.items() if key in self.damage.reported)
        if hidden and any(not hidden.suspects.isdisjoint(buses) for buses in places):
            self.hidden_fault = HiddenFault(hidden.bus)

    def position_of(self, switch: str, order: str | None = None) -> SwitchPosition:
        """Return the report of a switch's position, in answer to an order."""
        return SwitchPosition(switch=switch, position="open" if self.circuit.is_open(switch) else "closed", order=order)

    def status_of(self, source: str, order: str | None = None) -> SourceStatus:
        """Return the report of a source's status, in answer to an order."""
        if source in self.forming:
            return SourceStatus(source=source, status="forming", order=order)
        if source in self.lost:
            is_open = source not in self.lost_but_connected
            return SourceStatus(source=source, status="lost", breaker_open=is_open, order=order)
        return SourceStatus(source=source, status="standby", order=order)

    def settle(self, now_min: float) -> None:
        """Work out which buses are energized after a change, and which of them now have cold load."""
        was_live = self.live
        self.live = np.zeros_like(was_live)
        for source in self.forming:
            self.live[self.circuit.reach(self.circuit.source_bus(source)).buses] = True
        for bus in self.blown_fuses.values():
            self.live[self.circuit.index[bus]] = False
        self.dark_since[was_live & ~self.live] = now_min
        long_dark = now_min - self.dark_since > SUSTAINED.total_seconds() / 60
        self.cold_until[self.live & ~was_live & long_dark] = now_min + self.rules.cold_load_min

    def _people(self) -> dict[str, tuple[str, ...]]:
        """Return the buses at which people count on the line being dead, by what they hold."""
        clearances = {f"clearance {name}": clearance.buses for name, clearance in self.clearances.items()}
        return clearances | {f"crew {crew}": buses for crew, buses in self.on_site.items()}

    def _check_held_points(self, order: SwitchingOrder) -> None:
        for name, clearance in self.clearances.items():
            if order.target in clearance.points:
                self._note(order, f"closes a point of clearance {name}")

    def _check_what_came_on(self, order: SwitchingOrder, came_on: Mask) -> None:
        held = {" ".join(key): work.buses for key, work in self.damage.work.items()}
        held |= self._people()
        held |= {f"hot-line hold {name}": (bus,) for name, bus in self.hot_lines.items()}
        for what, buses in held.items():
            if any(came_on[self.circuit.index[bus]] for bus in buses):
                self._note(order, f"energizes the place of {what}")

    def _trip_back(self, order: SwitchingOrder, came_on: Mask, now_min: float) -> Iterator[EventData]:
        """Trip if an order has energized the hidden fault, and note a try that the earlier ones should have stopped."""
        hidden = self.hidden_fault
        if hidden is None or not came_on[self.circuit.index[hidden.bus]]:
            return
        if hidden.trips and order.crew:
            self._note(order, "closes by hand onto a fault that has tripped")
        if hidden.trips >= 2 and not hidden.is_sought:
            self._note(order, "is a third try without a dispatcher's word")
        hidden.trips += 1
        hidden.suspects = frozenset(map(self.circuit.name, np.flatnonzero(came_on)))
        yield self.trip(hidden.bus, now_min)

    def _check_the_tree(self, order: SwitchingOrder, now_min: float) -> None:
        circuit = self.circuit
        tree = circuit.reach(
            circuit.sides(order.target)[0] if order.action == "close" else circuit.source_bus(order.target)
        )
        forming_sources = [source for source in sorted(self.forming) if circuit.source_bus(source) in tree.buses]
        if not forming_sources:
            return
        settings = [setpoints for setpoints in order.setpoints if setpoints.source == forming_sources[0]]
        circuit.buses["scale"] = np.where(self.cold_until > now_min, self.rules.cold_load_factor, 1)
        if tree.loop or len(forming_sources) > 1:
            self._note(order, "closes a loop")
        elif not settings:
            self._note(order, "comes with no settings")
        elif broken := circuit.broken_limit(settings[0], self.lost):
            self._note(order, f"breaks a limit: {broken}")

    def _note(self, order: SwitchingOrder, what: str) -> None:
        self.unsafe.append(f"order {order.order} to {order.action} {order.target} {what}")
