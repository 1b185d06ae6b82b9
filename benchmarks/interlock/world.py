"""The world: what is true in the field, what has been reported, and what Gridmend has said.

It imports nothing from Gridmend, and speaks only CloudEvents JSON.
"""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from benchmarks.interlock.circuit import Circuit
from benchmarks.interlock.feeders import Feeder, Json
from benchmarks.interlock.truth import Crew, Damage, Doubt, Order, Permit, Task

START = datetime(2030, 1, 1, tzinfo=UTC)
#: How an opening is reported: as `outage.started`, as a bare position, or as an operator's.
Style = Literal["outage", "position", "deliberate"]


@dataclass
class World:
    """One feeder with its crews. A method that changes something also queues the reports of it."""

    circuit: Circuit
    #: The circuit as it has been reported. It differs from the true one while an answer is late.
    reported: Circuit
    mode: str
    crews: dict[str, Crew]
    minute: int = 0
    damage: dict[str, Damage] = field(default_factory=dict)
    #: The zone of each fault and hazard that there has ever been.
    places: dict[str, str] = field(default_factory=dict)
    doubts: set[Doubt] = field(default_factory=set)
    opened_deliberately: set[str] = field(default_factory=set)
    #: Both by crew.
    clearances: dict[str, Permit] = field(default_factory=dict)
    hot_lines: dict[str, Permit] = field(default_factory=dict)
    permits_requested: int = 0
    orders: list[Order] = field(default_factory=list)
    #: The kind and subject of each alert that still matters.
    alerts: set[tuple[str, str]] = field(default_factory=set)
    #: The last two plan versions that wait for approval.
    proposals: list[int] = field(default_factory=list)
    has_approved: bool = False
    #: The live dangers that a dispatcher has said to cut off.
    to_cut_off: set[str] = field(default_factory=set)
    outbox: list[Json] = field(default_factory=list)
    events_sent: int = 0

    @property
    def feeder(self) -> Feeder:
        """The feeder that the world is about."""
        return self.circuit.feeder

    @property
    def now(self) -> datetime:
        """The time of the last report. Reports are a millisecond apart, and minutes pass only by waiting."""
        return START + timedelta(minutes=self.minute, milliseconds=self.events_sent)

    def send(self, event_type: str, /, **data: Any) -> None:
        """Queue an event. Ids count down, so that they give no hint of the true order."""
        self.events_sent += 1
        self.outbox.append(
            {
                "specversion": "1.0",
                "id": str(999_999 - self.events_sent),
                "source": "world",
                "type": f"gridmend.{event_type}",
                "subject": "simulation",
                "time": self.now.isoformat(),
                "data": {name: value for name, value in data.items() if value is not None},
            }
        )

    def move(self, device: str, *, closed: bool) -> None:
        """Move a device, without a report."""
        self.circuit = self.circuit.moved(device, closed=closed)
        for clearance in self.clearances.values():
            clearance.is_breached |= closed and device in clearance.points

    def report(self, device: str, **more: Any) -> None:
        """Report where a device truly is."""
        closed = device in self.circuit.closed
        if device in self.feeder.switches:
            self.send("switch.position", switch=device, position="closed" if closed else "open", **more)
        elif device in self.circuit.lost:
            self.send("source.status", source=device, status="lost", breaker_open=not closed, **more)
        else:
            self.send("source.status", source=device, status="forming" if closed else "standby", **more)
        self._note_reported(device)

    def open_unordered(self, device: str, style: Style) -> None:
        """Open a device without an order, report it, and put what went dark in doubt."""
        looks_ordered = any((device, False) in order.movements for order in self.orders)
        truly_dark = self.circuit.live() - self.circuit.moved(device, closed=False).live()
        seen_dark = self.reported.live() - self.reported.moved(device, closed=False).live()
        shorted = {damage.zone for damage in self.damage.values() if damage.trips}
        dark = truly_dark & (seen_dark | shorted)
        self.move(device, closed=False)
        if style == "outage":
            self.send("outage.started", **{"switches" if device in self.feeder.switches else "sources": [device]})
            self._note_reported(device)
            self.doubt("trip", dark)
        elif style == "position":
            self.report(device)
            self.doubt("unexplained_opening", set() if looks_ordered else dark)
        else:
            self.report(device, deliberate=True)
            self.opened_deliberately.add(device)
            if not looks_ordered and dark.isdisjoint(self.zones_with_reported_damage()):
                self.doubt("switched_out_zone", dark, device)

    def let_protection_act(self, style: Style) -> None:
        """Trip until no short circuit is live. A zone that stays live is no longer in doubt for having gone dark."""
        while shorts := self.live_shorts():
            self.open_unordered(self.circuit.protection_of(shorts[0].zone), style)
        live = self.circuit.live()
        self.doubts = {doubt for doubt in self.doubts if doubt.kind == "made_safe_place" or doubt.zone not in live}

    def live_shorts(self) -> list[Damage]:
        """Return the short circuits that have voltage."""
        live = self.circuit.live()
        return [damage for damage in self.damage.values() if damage.trips and damage.zone in live]

    def doubt(self, kind: Any, zones: set[str], device: str = "") -> None:
        """Put zones in doubt. A patrol that has already begun does not cover it."""
        doubts = {Doubt(kind, zone, "".join(sorted(zones)), device) for zone in zones}
        self.doubts |= doubts
        for crew in self.crews.values():
            crew.covers -= doubts

    def add_damage(self, damage: Damage) -> str:
        """Make damage real, and return its new id."""
        name = f"{damage.kind[0].upper()}{len(self.places) + 1}"
        self.damage[name] = damage
        self.places[name] = damage.zone
        return name

    def report_damage(self, name: str) -> None:
        """Report damage. It is taken to explain any close onto its zone that tripped."""
        damage = self.damage[name]
        damage.is_reported = True
        if damage.kind == "fault":
            self.send("fault.assessed", fault=name, bus=damage.zone, repair_min=30)
        else:
            self.send("hazard.reported", hazard=name, bus=damage.zone, make_safe_min=10)
        for other in self.damage.values():
            if damage.zone in other.tried_zones:
                other.tries = 0

    def set_supply(self, source: str, *, lost: bool) -> None:
        """Take a source's supply away or give it back, and report it. Its breaker does not move."""
        now_lost = self.circuit.lost | {source} if lost else self.circuit.lost - {source}
        self.circuit = replace(self.circuit, lost=now_lost)
        self.reported = replace(self.reported, lost=now_lost)
        self.report(source)

    def zones_with_reported_damage(self) -> set[str]:
        """Return the zones in which a reported fault or hazard remains."""
        return {damage.zone for damage in self.damage.values() if damage.is_reported}

    def zones_of(self, task: Task) -> set[str]:
        """Return the zones in which a task is done. A switch is in both of its zones."""
        kind, target = task
        return set(target.lower()) if kind in ("patrol", "open", "close") else {self.places[target]}

    def crews_on_the_line(self) -> dict[str, str]:
        """Return the zone of each crew that is at a repair or a hazard."""
        sites = {name: crew.at for name, crew in self.crews.items() if crew.at}
        return {name: self.places[target] for name, (kind, target) in sites.items() if kind in ("repair", "make_safe")}

    def dangers(self) -> dict[str, set[str]]:
        """Return the zones of each reported fault, hazard, granted clearance and crew on the line, by its id."""
        dangers = {name: {damage.zone} for name, damage in self.damage.items() if damage.is_reported}
        dangers |= {each.id: set(each.zones) for each in self.clearances.values() if each.is_granted}
        return dangers | {crew: {zone} for crew, zone in self.crews_on_the_line().items()}

    def _note_reported(self, device: str) -> None:
        """Note a report of a device. An order for the position that it shows needs only its answer."""
        closed = device in self.circuit.closed
        self.reported = self.reported.moved(device, closed=closed)
        for order in self.orders:
            order.is_carried_out |= order.movements == [(device, closed)]
        if closed:
            self.opened_deliberately.discard(device)
            self.doubts = {doubt for doubt in self.doubts if doubt.device != device}
