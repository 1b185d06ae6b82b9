"""The hypothetical fault of an unpatrolled area (equation 1)."""

from collections import defaultdict
from collections.abc import Iterable

from gridmend.grid.network import Line, Network

# Assumed where neither the network nor the outage event gives a figure.
PATROL_SET_UP_MIN, PATROL_MIN_PER_KM = 10.0, 6.0
FAULTS_PER_KM, TYPICAL_REPAIR_MIN = 0.1, 90.0


def expected_repair_min(equipment: Iterable[tuple[float, float]]) -> float:
    """The sum of repair time times failure probability."""
    return sum(repair_min * min(probability, 1.0) for repair_min, probability in equipment)


def lines_by_area(network: Network) -> dict[str, list[Line]]:
    """A line is patrolled with the area of its to_bus or, failing that, of its from_bus."""
    area_of = {bus: area.id for area in network.patrol_areas for bus in area.buses}
    lines: dict[str, list[Line]] = defaultdict(list)
    for line in network.lines:
        if area := area_of.get(line.to_bus) or area_of.get(line.from_bus):
            lines[area].append(line)
    return lines


def usual_patrol_min(network: Network, area: str, lines: Iterable[Line]) -> float:
    given = network.area[area].patrol_min
    return PATROL_SET_UP_MIN + PATROL_MIN_PER_KM * sum(line.length_km for line in lines) if given is None else given


def usual_repair_min(lines: Iterable[Line]) -> float:
    return expected_repair_min((TYPICAL_REPAIR_MIN, FAULTS_PER_KM * line.length_km) for line in lines)
