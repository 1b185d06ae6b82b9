"""Which devices to open so that some zones are cut off from their sources. It works on loops too."""

from collections.abc import Callable, Set
from dataclasses import replace

from gridmend.domain.normal_state import Operations
from gridmend.grid.powerflow.feasibility import FeasibilityChecker
from gridmend.grid.zones import Action, Grid, Link, Positions


def cut_off(
    grid: Grid, positions: Positions, zones: Set[int], unusable: Set[str], limits: FeasibilityChecker | None = None
) -> Operations:
    """Return the remote operations nearest to these zones that leave them without a forming source.

    The devices in `unusable` are passed over. A source with no switch left on the way to it is tripped, unless it is
    unusable too. With `limits`, so is one whose remaining load would break a limit.
    """
    inside, boundary = enclosure(grid, positions, zones, remotely_operable(unusable))
    apart = replace(positions, open_switches=positions.open_switches | boundary.keys())
    sources_inside = (grid.network.sources[index].id for zone in inside for index in grid.zones[zone].sources)
    to_trip = {source for source in sources_inside if source in positions.forming}
    feeds = {switch: grid.section(outer, apart).forming_sources for switch, outer in boundary.items()}
    if limits:
        at_stake = {source for sources in feeds.values() for source in sources} - unusable
        to_trip |= {source for source in at_stake if _breaks_a_limit(grid, apart, source, limits)}

    operations: list[tuple[Action, str]] = [("trip", source) for source in sorted(to_trip - unusable)]
    operations += [("open", switch) for switch, sources in sorted(feeds.items()) if set(sources) - to_trip]
    return tuple(operations)


def enclosure(
    grid: Grid, positions: Positions, zones: Set[int], can_open: Callable[[Link], bool]
) -> tuple[set[int], dict[str, int]]:
    """Return the zones that cannot be parted from these, and the closed switches round them, each with its far zone."""
    inside = set(zones)
    queue = sorted(inside)
    boundary: dict[str, int] = {}
    for zone in queue:  # The list grows as it is read.
        for link in (grid.links[index] for index in grid.zones[zone].links):
            other = link.across(zone)
            if link.switch.id in positions.open_switches or other in inside:
                continue
            if can_open(link):
                boundary[link.switch.id] = other
            else:
                inside.add(other)
                queue.append(other)
    return inside, {switch: other for switch, other in boundary.items() if other not in inside}


def remotely_operable(unusable: Set[str]) -> Callable[[Link], bool]:
    """Return the test of whether a switch can be opened by remote control."""
    return lambda link: not link.manual and link.switch.id not in unusable


def _breaks_a_limit(grid: Grid, positions: Positions, source: str, limits: FeasibilityChecker) -> bool:
    """Return whether a source's section is known to break a limit. The power flow cannot judge a meshed one."""
    section = grid.fed_by(source, positions)
    is_radial = section.loop is None and len(section.forming_sources) == 1
    return is_radial and limits.setpoints(source, section) is None
