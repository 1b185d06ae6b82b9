"""The switchgear and the physics. It does what it is told, and notes each operation that was unsafe."""

from collections.abc import Iterable, Iterator

import numpy as np

from gridmend.domain.district_rules import Rules
from gridmend.events.base import EventData
from gridmend.events.grid_reports import SourceStatus, SwitchPosition
from gridmend.grid.network import Network
from gridmend.messages.outgoing import SwitchingOrder
from gridmend.planning.replay.circuit import Circuit
from gridmend.simulation.damage import Damage
from gridmend.state.history import SUSTAINED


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
        #: Switches that nobody may operate, and those that only a crew can.
        self.locked: dict[str, str] = {}
        self.without_link: set[str] = set()
        #: The buses under each granted clearance.
        self.clearances: dict[str, tuple[str, ...]] = {}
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
            yield SourceStatus(source=target, status="standby", order=order.order)
        if order.hands_over:
            self.forming.discard(order.hands_over)
            yield SourceStatus(source=order.hands_over, status="standby", order=order.order)
        self.settle(now_min)
        if order.action in ("close", "form"):
            self._check_what_came_on(order, self.live & ~was_live)
            self._check_the_tree(order, now_min)

    def position_of(self, switch: str, order: str | None) -> SwitchPosition:
        """Return the report of a switch's position, in answer to an order."""
        return SwitchPosition(switch=switch, position="open" if self.circuit.is_open(switch) else "closed", order=order)

    def status_of(self, source: str, order: str) -> SourceStatus:
        """Return the report of a source's status, in answer to an order."""
        if source in self.forming:
            return SourceStatus(source=source, status="forming", order=order)
        if source in self.lost:
            return SourceStatus(source=source, status="lost", order=order)
        return SourceStatus(source=source, status="standby", order=order)

    def settle(self, now_min: float) -> None:
        """Work out which buses are energized after a change, and which of them now have cold load."""
        was_live = self.live
        self.live = np.zeros_like(was_live)
        for source in self.forming:
            self.live[self.circuit.reach(self.circuit.source_bus(source)).buses] = True
        self.dark_since[was_live & ~self.live] = now_min
        long_dark = now_min - self.dark_since > SUSTAINED.total_seconds() / 60
        self.cold_until[self.live & ~was_live & long_dark] = now_min + self.rules.cold_load_min

    def _check_what_came_on(self, order: SwitchingOrder, came_on: np.typing.NDArray[np.bool_]) -> None:
        held = [(f"{kind} {target}", work.buses) for (kind, target), work in self.damage.work.items()]
        for what, buses in [*held, *((f"clearance {name}", buses) for name, buses in self.clearances.items())]:
            if any(came_on[self.circuit.index[bus]] for bus in buses):
                self._note(order, f"energizes the place of {what}")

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
