"""Whether a section is isolated from every source, as a clearance needs, and at which points."""

from collections.abc import Iterable

from gridmend.domain.isolation import enclosure, remotely_operable
from gridmend.events.clearance_reports import CLEARANCE, TESTED_LIVE
from gridmend.grid.zones import Grid, Positions
from gridmend.state.clearances import ISOLATION, VOID, Held, Isolation, held_at_any_time, untagged_points
from gridmend.state.devices import movements_of
from gridmend.state.district import District


def isolation_of(district: District, zones: Iterable[int], positions: Positions) -> Isolation:
    """Return all that closed switches join to these zones, with the open switches round it and its own sources."""
    grid = district.grid
    section = _section_of(grid, zones, positions)
    links = {grid.links[index] for zone in section for index in grid.zones[zone].links}
    switches = sorted(link.switch.id for link in links if not section.issuperset(link.zones))
    buses = tuple(grid.zones[zone].name for zone in sorted(section))
    return Isolation(points=(*switches, *_sources_in(grid, section)), buses=buses)


def connected_sources(district: District, zones: Iterable[int], positions: Positions) -> list[str]:
    """Return the sources with no open point between them and these zones. Having lost supply is not being open."""
    sources = _sources_in(district.grid, _section_of(district.grid, zones, positions))
    return [source for source in sources if source in positions.forming or district.is_connected(source)]


def closed_remote_boundary(district: District, zones: Iterable[int], positions: Positions) -> list[str]:
    """Return the remote switches that would part these zones from their neighbours, and are still closed."""
    unusable = {*district.locked_switches(), *district.switches_without_link()}
    _, boundary = enclosure(district.grid, positions, set(zones), remotely_operable(unusable))
    return sorted(boundary)


def why_void(district: District, clearance: Held) -> str | None:
    """Say what has undone a clearance's isolation, if anything has, even for a moment."""
    state = district.state
    if void := state.value(VOID, clearance.id):
        return void.reason
    if clearance.id in state[TESTED_LIVE]:
        return "a test found voltage"
    if clearance.stage == "requested":
        return None
    if tested := _voltage_found_under_another(district, clearance):
        return f"a test under clearance {tested} found voltage on its section"
    for point in clearance.points:
        is_switch = point in district.grid.link_index
        is_closed = not district.is_open(point) if is_switch else district.is_forming(point)
        isolated_at = state[ISOLATION][clearance.id].at
        movements = movements_of(state, point)
        if is_closed or any(entry.value.on and entry.at > isolated_at for entry in movements):
            return f"its isolation point {point} was reported {'closed' if is_switch else 'running'}"
    if district.supply().feeds_any(clearance.zones):
        return "its section was reported live"
    return None


def what_a_grant_waits_for(district: District, clearance: Held) -> str | None:
    """Say in words why a clearance has not been granted, or return None if it has been or never will be."""
    if clearance.stage == "isolated":
        points = ", ".join(untagged_points(district.grid, district.state, clearance))
        return f"a tag, with any remote control disabled, at {points}" if points else "the grant"
    if clearance.stage != "requested":
        return None
    positions = district.positions()
    if switches := closed_remote_boundary(district, clearance.zones, positions):
        return f"the opening of {', '.join(switches)}"
    if sources := connected_sources(district, clearance.zones, positions):
        return f"an open point between it and {', '.join(sources)}"
    return "the answer to a switching order there, or a crew's opening nearby"


def _voltage_found_under_another(district: District, clearance: Held) -> str | None:
    """Return a clearance on the same section whose test has found voltage since this one was isolated."""
    state = district.state
    isolated = state[ISOLATION].get(clearance.id)
    for name in sorted(state[TESTED_LIVE].keys() & state[CLEARANCE].keys()):
        is_since = isolated is not None and state[TESTED_LIVE][name].revision > isolated.revision
        if is_since and not set(clearance.zones).isdisjoint(held_at_any_time(district.grid, state, name).zones):
            return name
    return None


def _section_of(grid: Grid, zones: Iterable[int], positions: Positions) -> set[int]:
    return {joined for zone in zones for joined in grid.section(zone, positions).zones}


def _sources_in(grid: Grid, zones: set[int]) -> list[str]:
    """Return the substations and generators in some zones, whether or not they can hold the voltage."""
    sources = (grid.network.sources[index] for zone in zones for index in grid.zones[zone].sources)
    return sorted(source.id for source in sources if source.kind != "capacitor")
