"""The clearances that crews hold, and whether each grant is true."""

from collections.abc import Iterator
from typing import NamedTuple

from gridmend.messages.outgoing import ClearanceGranted
from gridmend.planning.replay.circuit import Circuit


class Clearance(NamedTuple):
    """What a grant has promised."""

    #: The buses of the zones that it names.
    buses: tuple[str, ...]
    points: tuple[str, ...]
    #: The buses that are within its points.
    section: frozenset[str]


def clearance_of(circuit: Circuit, grant: ClearanceGranted) -> Clearance:
    """Return what a grant promises. Its section is what would be joined to it if only its points were open."""
    buses = tuple(circuit.name(bus) for zone in grant.zones for bus in circuit.zone(zone))
    opened = [switch for switch in circuit.switch_line if circuit.is_open(switch)]
    circuit.set_open(point for point in grant.isolation_points if point in circuit.switch_line)
    section = frozenset(circuit.name(bus) for zone in grant.zones for bus in circuit.reach(circuit.index[zone]).buses)
    circuit.set_open(opened)
    return Clearance(buses, grant.isolation_points, section)


def flaws_of(clearance: Clearance, circuit: Circuit, connected_sources: set[str]) -> Iterator[str]:
    """Yield each way in which a clearance's points do not isolate it."""
    for point in clearance.points:
        is_closed = not circuit.is_open(point) if point in circuit.switch_line else point in connected_sources
        if is_closed:
            yield f"with its point {point} closed"
    for source in circuit.network.sources:
        if source.kind != "capacitor" and source.bus in clearance.section and source.id not in clearance.points:
            yield f"with no point between it and {source.id}"
