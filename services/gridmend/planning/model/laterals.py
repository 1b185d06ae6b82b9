"""Finding the laterals that are whole, so that no time is spent on deciding whether to switch them."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

from gridmend.grid.zones import Grid

_feeding_links: WeakKeyDictionary[Grid, dict[int, int]] = WeakKeyDictionary()


def links_to_healthy_laterals(grid: Grid, troubled_zones: Iterable[int]) -> set[int]:
    """Return the links beyond which there is no troubled zone, no tie and no source that can form a grid."""
    if grid not in _feeding_links:
        _feeding_links[grid] = _only_ways_in(grid)
    feeding_link = _feeding_links[grid]
    healthy = set(feeding_link.values())
    for zone in troubled_zones:
        while (link := feeding_link.get(zone)) in healthy:
            healthy.remove(link)
            zone = grid.links[link].across(zone)
    return healthy


def _only_ways_in(grid: Grid) -> dict[int, int]:
    """Return the link that feeds each zone of a dead-end branch, by pruning the network from its leaves inward."""
    can_form = {grid.zone_of[source.bus] for source in grid.network.sources if source.grid_forming}
    links_left = [set(zone.links) for zone in grid.zones]
    feeding_link = {}
    leaves = [zone for zone, links in enumerate(links_left) if len(links) == 1]
    for zone in leaves:
        if zone not in can_form and len(links_left[zone]) == 1:
            link = feeding_link[zone] = links_left[zone].pop()
            parent = grid.links[link].across(zone)
            links_left[parent].discard(link)
            if len(links_left[parent]) == 1:
                leaves.append(parent)
    return feeding_link
