"""The physics: which zones are live, and which device protection opens."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

from benchmarks.interlock.feeders import FEEDERS, SUBSTATION, Feeder


@dataclass(frozen=True)
class Circuit:
    """The position of every device. A source is closed when its breaker is."""

    name: str
    closed: frozenset[str]
    #: The sources that have no supply.
    lost: frozenset[str] = field(default_factory=frozenset)

    @classmethod
    def normal(cls, name: str) -> Self:
        """Return a feeder in its normal state."""
        feeder = FEEDERS[name]
        return cls(name, frozenset({SUBSTATION, *feeder.switches}.difference(feeder.ties)))

    @property
    def feeder(self) -> Feeder:
        """The feeder that the devices belong to."""
        return FEEDERS[self.name]

    def moved(self, device: str, *, closed: bool) -> Self:
        """Return the circuit with one device in this position."""
        return replace(self, closed=self.closed | {device} if closed else self.closed - {device})

    def after(self, movements: Iterable[tuple[str, bool]]) -> Self:
        """Return the circuit after each device has been closed, or opened."""
        circuit = self
        for device, closed in movements:
            circuit = circuit.moved(device, closed=closed)
        return circuit

    def running(self) -> list[str]:
        """Return the sources that put voltage on the grid."""
        return [source for source in self.feeder.sources if source in self.closed and source not in self.lost]

    def live(self) -> set[str]:
        """Return the zones that have voltage."""
        return {zone for source in self.running() for zone in self.section(self.feeder.sources[source])}

    def section(self, zone: str) -> set[str]:
        """Return the zones that closed switches join to this one."""
        return {reached for reached, _ in self._paths(zone, self.closed)}

    def within(self, zone: str, points: Collection[str]) -> set[str]:
        """Return the zones that could be joined to this one without closing any of these points."""
        return {reached for reached, _ in self._paths(zone, set(self.feeder.switches).difference(points))}

    def is_meshed(self) -> bool:
        """Return whether a live section has a loop or two running sources."""
        live = self.live()
        live_switches = [switch for switch in self.feeder.switches if switch in self.closed and switch[0] in live]
        return len(live_switches) + len(self.running()) > len(live)

    def protection_of(self, zone: str) -> str:
        """Return the remote switch or breaker that is nearest to a live zone, on a path to a source."""
        source_at = {self.feeder.sources[source]: source for source in self.running()}
        end, path = next(each for each in self._paths(zone, self.closed) if each[0] in source_at)
        return next((switch for switch in path if switch in self.feeder.remote), source_at[end])

    def _paths(self, start: str, passable: Collection[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Yield each zone that can be reached, nearest first, with the switches on the way."""
        queue: list[tuple[str, tuple[str, ...]]] = [(start, ())]
        seen = {start}
        for zone, path in queue:  # The list grows as it is read.
            yield zone, path
            for switch in self.feeder.switches:
                other = switch.replace(zone, "")
                if zone in switch and switch in passable and other not in seen:
                    seen.add(other)
                    queue.append((other, (*path, switch)))
