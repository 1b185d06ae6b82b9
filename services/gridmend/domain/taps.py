"""Fused taps. A network has no fuses, so a tap is whatever lies beyond a fault in the normal state."""

from gridmend.domain.work import Located
from gridmend.grid.zones import Grid


def tap_buses(grid: Grid, site: Located) -> list[str]:
    """Return the buses of the site's zone that are normally fed through the site, nearest first."""
    ends = site.buses(grid.network)
    fed_ends = [bus for bus in ends if bus in grid.normal_feed and grid.normal_feed[bus].id == site.line]
    buses = fed_ends or [ends[-1]]
    for bus in buses:  # The list grows as it is read.
        for line in grid.network.lines_at[bus]:
            other = line.other_end(bus)
            if grid.normal_feed.get(other) is line and grid.zone_of[other] == grid.zone_of[bus]:
                buses.append(other)
    return buses


def other_feed_of_tap(grid: Grid, site: Located) -> str | None:
    """Return a switch or source on a tap, if it has one. A blown fuse cannot be trusted to isolate such a tap."""
    network = grid.network
    buses = set(tap_buses(grid, site))
    for zone in (grid.zones[index] for index in grid.zones_of(buses)):
        for switch in (grid.links[index].switch for index in zone.links):
            line = network.line[switch.line]
            if line.from_bus in buses or line.to_bus in buses:
                return switch.id
        for source in (network.sources[index] for index in zone.sources):
            if source.bus in buses and source.kind != "capacitor":
                return source.id
    return None
