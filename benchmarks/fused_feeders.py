"""Feeders with a fuse at each lateral, as real ones have, and territories of many such feeders."""

import math
from collections import defaultdict
from collections.abc import Sequence

from benchmarks.tiling import tile
from gridmend import Network
from gridmend.grid.elements import Line, Switch
from gridmend.grid.zones import Grid
from gridmend.simulation.large_feeder import large_feeder

#: A crew's time to pull or replace a fuse. A network file has no other mark for a fuse.
FUSE_MIN = 10
#: A branch that feeds more than this share of its feeder's buses belongs to the trunk, and gets no fuse.
MAX_LATERAL_SHARE = 0.1
#: A long lateral gets another fuse after every so many spans. A generated feeder then has about 300 zones.
SPANS_PER_FUSE = 10
TERRITORY_FEEDERS = 16
FEEDER_GAP_KM = 1.0


def is_fuse(switch: Switch) -> bool:
    """Return whether a switch stands for a fuse."""
    return switch.control == "manual" and switch.operate_min == FUSE_MIN


def fused_feeder(seed: int = 0, areas: int = 20) -> Network:
    """Return a synthetic radial feeder with fuses, and without ties or generators. It has 125 buses an area."""
    feeder = large_feeder(seed, areas)
    tie_lines = {switch.line for switch in feeder.switches if not switch.normally_closed}
    radial = feeder.changed(
        name="fused",
        lines=tuple(line for line in feeder.lines if line.id not in tie_lines),
        switches=tuple(switch for switch in feeder.switches if switch.normally_closed),
        sources=tuple(source for source in feeder.sources if source.kind == "substation"),
    )
    return with_fuses(radial)


def with_fuses(network: Network) -> Network:
    """Return the network with fuses at the start of each lateral and along the long ones, where it has no switch."""
    switched = {switch.line for switch in network.switches}
    fuses = [
        Switch(id=f"fuse-{line.id}", line=line.id, control="manual", normally_closed=True, operate_min=FUSE_MIN)
        for line in _lines_to_fuse(network)
        if line.id not in switched
    ]
    return network.changed(switches=(*network.switches, *fuses))


def _lines_to_fuse(network: Network) -> list[Line]:
    """Return the lines that get a fuse. At a fork, the largest branch carries on and the others are laterals."""
    grid = Grid(network)
    feed = grid.normal_feed
    buses_fed = dict.fromkeys(network.bus, 1)
    children = defaultdict(list)
    for bus in reversed(feed):
        parent = feed[bus].other_end(bus)
        buses_fed[parent] += buses_fed[bus]
        children[parent].append(bus)

    max_buses = MAX_LATERAL_SHARE * len(network.buses) / len(grid.normal.forming)
    lines = []
    for branches in children.values():
        branches.sort(key=buses_fed.__getitem__, reverse=True)
        for first_bus in branches[1:]:
            if buses_fed[first_bus] <= max_buses:
                lateral = [first_bus]
                while onward := children.get(lateral[-1]):
                    lateral.append(max(onward, key=buses_fed.__getitem__))
                lines += [feed[bus] for bus in lateral[::SPANS_PER_FUSE]]
    return lines


def territory(feeders: Sequence[Network]) -> Network:
    """Return the feeders on a square grid. No line joins them. Names get the feeder's number: `0-`, `1-` and so on."""
    documents = [feeder.model_dump(exclude_defaults=True) for feeder in feeders]
    step_km = max(extent_km(feeder) for feeder in feeders) + FEEDER_GAP_KM
    columns = math.ceil(math.sqrt(len(feeders)))
    return Network.model_validate(tile(documents, step_km, columns) | {"name": "territory"})


def extent_km(network: Network) -> float:
    """Return the side of the smallest upright square that holds the network."""
    across = [bus.x_km for bus in network.buses]
    up = [bus.y_km for bus in network.buses]
    return max(max(across) - min(across), max(up) - min(up))
