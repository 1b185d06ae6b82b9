"""Seeded storms that leave 5 to 20 repairs for each crew, as real storms do. All their damage is known."""

import math
import random
from dataclasses import dataclass

from benchmarks.fused_feeders import is_fuse
from gridmend import Network, Situation
from gridmend.domain.patrol_estimates import lines_by_area, usual_patrol_min
from gridmend.domain.work import Crew, Fault, Patrol
from gridmend.grid.zones import Grid

SPEED_KMH = 30
TRAVEL_COST_PER_HOUR = 0.6
#: Repair times are lognormal, and cut off at both ends.
MEDIAN_REPAIR_MIN = 150
REPAIR_LOG_SPREAD = 0.9
SHORTEST_REPAIR_MIN = 15
LONGEST_REPAIR_MIN = 960
#: The mean that results.
MEAN_REPAIR_MIN = 215
CREWS_PER_DEPOT = 3
MAX_DEPOTS = 16


@dataclass(frozen=True)
class StormKind:
    """The size of a storm, and how the network has reacted to it."""

    faults: int
    crews: int
    #: If so, every source has tripped and no switch has opened. If not, the protection above each fault has opened.
    is_blackout: bool = False


KINDS = {
    "nested": StormKind(faults=70, crews=10),
    "blackout": StormKind(faults=70, crews=10, is_blackout=True),
    "deep": StormKind(faults=160, crews=8),
    "territory": StormKind(faults=1500, crews=220),
}


def draw_storm(grid: Grid, kind: StormKind, draw: random.Random) -> Situation:
    """Return the situation just after a storm."""
    faults = draw_faults(grid.network, kind.faults, draw)
    calm = Situation(
        speed_kmh=SPEED_KMH,
        travel_cost_per_hour=TRAVEL_COST_PER_HOUR,
        crews=draw_crews(grid.network, kind.crews, draw),
        faults=(),
        patrols=(),
        open_switches=tuple(sorted(grid.normal.open_switches)),
        live_sources=tuple(sorted(grid.normal.forming)),
    )
    if kind.is_blackout:
        return calm.model_copy(update={"faults": faults, "live_sources": ()})
    return struck(grid, calm, faults)


def draw_faults(network: Network, count: int, draw: random.Random, prefix: str = "F") -> tuple[Fault, ...]:
    """Return faults on lines without a switch, each line with a chance in proportion to its length."""
    switched = {switch.line for switch in network.switches}
    lines = [line for line in network.lines if line.id not in switched]
    hit = draw.choices(lines, [line.length_km for line in lines], k=count)
    return tuple(
        Fault(id=f"{prefix}{number}", line=line.id, repair_min=draw_repair_min(draw))
        for number, line in enumerate(hit, 1)
    )


def draw_repair_min(draw: random.Random) -> int:
    """Return the time that one repair takes."""
    minutes = round(draw.lognormvariate(math.log(MEDIAN_REPAIR_MIN), REPAIR_LOG_SPREAD))
    return min(max(minutes, SHORTEST_REPAIR_MIN), LONGEST_REPAIR_MIN)


def draw_crews(network: Network, count: int, draw: random.Random) -> tuple[Crew, ...]:
    """Return crews that are spread evenly over a few depots, each at a random bus."""
    depot_count = min(max(count // CREWS_PER_DEPOT, 1), MAX_DEPOTS)
    depots = draw.sample(network.buses, depot_count)
    crews = []
    for index in range(count):
        depot = depots[index % depot_count]
        crews.append(Crew(id=f"C{index + 1}", x_km=depot.x_km, y_km=depot.y_km))
    return tuple(crews)


def forecast_patrols(network: Network, faults: int) -> dict[str, Patrol]:
    """Return each area's patrol, as forecast by someone who knows the number of faults but not where they are."""
    repair_min_per_km = faults * MEAN_REPAIR_MIN / sum(line.length_km for line in network.lines)
    lines = lines_by_area(network)
    return {
        area.id: Patrol(
            area=area.id,
            patrol_min=usual_patrol_min(network, area.id, lines[area.id]),
            expected_repair_min=round(repair_min_per_km * sum(line.length_km for line in lines[area.id]), 1),
        )
        for area in network.patrol_areas
    }


def struck(grid: Grid, situation: Situation, faults: tuple[Fault, ...]) -> Situation:
    """Return the situation with these faults added, and the nearest fuse or remote switch above each one open.

    A fault with neither above it trips its source.
    """
    network = grid.network
    protection = {
        switch.line: switch.id for switch in network.switches if is_fuse(switch) or switch.control == "remote"
    }
    opened = set(situation.open_switches)
    tripped_buses = set()
    for fault in faults:
        bus = fault.buses(network)[0]
        while (line := grid.normal_feed.get(bus)) and line.id not in protection:
            bus = line.other_end(bus)
        if line:
            opened.add(protection[line.id])
        else:
            tripped_buses.add(bus)
    live = tuple(source for source in situation.live_sources if network.source[source].bus not in tripped_buses)
    changes = {"faults": situation.faults + faults, "open_switches": tuple(sorted(opened)), "live_sources": live}
    return situation.model_copy(update=changes)
