"""The changes that bring a restored grid back to its normal state."""

from collections.abc import Iterator, Set

from gridmend.domain.supply import Supply
from gridmend.grid.zones import Action, Grid, Positions

#: Operations that belong together, in order: a hand-over, or a transfer that opens one feed and closes another.
Operations = tuple[tuple[Action, str], ...]


def changes_toward_normal(
    grid: Grid, positions: Positions, out_of_service: Set[str], left_as_found: Set[str]
) -> Iterator[Operations]:
    """Yield each change that could come next. All of them keep the grid radial, and every live zone fed once done.

    None of them operates a device that someone else has put where it is.
    """
    for change in _all_changes(grid, positions, out_of_service):
        if left_as_found.isdisjoint(target for _, target in change):
            yield change


def _all_changes(grid: Grid, positions: Positions, out_of_service: Set[str]) -> Iterator[Operations]:
    supply = Supply(grid, positions)
    normal = grid.normal
    for source in sorted(normal.forming - positions.forming - out_of_service):
        zone = grid.source_zone(source)
        if zone not in supply:
            yield (("form", source),)
        elif grid.is_substation(source) and not grid.is_substation(supply[zone]):
            yield ("form", source), ("follow", supply[zone])
        else:
            yield from ((("open", tie), ("form", source)) for tie in _ties(grid, positions, supply, zone))
    for switch in sorted(positions.open_switches - normal.open_switches):
        here, there = grid.link(switch).zones
        forming_sources = {supply[zone] for zone in (here, there) if zone in supply}
        if here not in supply or there not in supply:
            yield (("close", switch),)
            continue
        if len(forming_sources) == 2:
            islands = sorted(
                source for source in forming_sources if source not in normal.forming or not grid.is_substation(source)
            )
            yield from ((("close", switch), ("follow", source)) for source in islands)
        ties = set(_ties(grid, positions, supply, here)) ^ set(_ties(grid, positions, supply, there))
        yield from ((("open", tie), ("close", switch)) for tie in sorted(ties))
    for tie in sorted(normal.open_switches - positions.open_switches):
        if grid.link(tie).zones[0] not in supply:
            yield (("open", tie),)


def _ties(grid: Grid, positions: Positions, supply: Supply, zone: int) -> Iterator[str]:
    """Yield the normally open switches on a live zone's supply path."""
    fed_through = grid.fed_by(supply[zone], positions).fed_through
    while (index := fed_through[zone]) is not None:
        if not grid.links[index].switch.normally_closed:
            yield grid.links[index].switch.id
        zone = grid.links[index].across(zone)
