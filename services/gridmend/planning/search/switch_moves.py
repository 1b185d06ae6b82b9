"""Moves that change the feed forest, or how a manual switch is opened. Each returns False if it cannot be made."""

from gridmend.grid.powerflow.sweep import Sweep
from gridmend.jit.decorators import inlined, kernel
from gridmend.jit.random import randint, uniform
from gridmend.planning.search.forest import begin_rebuild, rebuild_tree
from gridmend.planning.search.route_moves import link_after, place_near, unlink
from gridmend.planning.search.state import (
    NONE,
    SearchState,
    choice,
    edit_link,
    edit_stop,
    queue_route,
)


@inlined
def change_opening(state: SearchState, index: int) -> bool:
    """Leave a closed manual switch alone, or open it: by a visit, or on a patrol."""
    link = state.links[index]
    if link.open_stop == NONE or (link.closed and link.close_stop == NONE):
        return False
    if link.closed and state.totals[0].may_shed:  # it has no bearing on which zones can be fed
        return False
    if link.closed and link.opener != NONE and uniform(state) < 0.6:
        _cancel_opening(state, index)
        _cancel_close(state, index)
        return True
    was_left_alone = link.opener == NONE
    _cancel_opening(state, index)
    _arrange_opening(state, index)
    if was_left_alone and link.closed:
        _arrange_close(state, index)
    return True


@inlined
def exchange_links(state: SearchState, index: int) -> bool:
    """Close an open link and open one that fed either side: a tie takes over, or an island's border moves."""
    link = state.links[index]
    if link.closed or not link.can_close:
        return False
    here, there = (link.here, link.there) if uniform(state) < 0.5 else (link.there, link.here)
    if state.zones[here].root == state.zones[there].root:
        other = _link_on_ring(state, here, there)
    else:
        other = _link_near(state, here)
    return other != NONE and _set_closed(state, other, False) and _set_closed(state, index, True)


@inlined
def split_or_join(state: SearchState, index: int) -> bool:
    """Open a link, so that what lies beyond must feed itself, or close one between two trees."""
    link = state.links[index]
    if not link.closed and state.zones[link.here].root == state.zones[link.there].root:
        return False
    return _set_closed(state, index, not link.closed)


@inlined
def annex_zone(state: SearchState, index: int) -> bool:
    """Feed a zone through this link alone, cutting it from whatever else it is joined to."""
    link = state.links[index]
    zone = state.zones[link.here if uniform(state) < 0.5 else link.there]
    if not link.closed and not _set_closed(state, index, True):
        return False
    for slot in range(zone.links_from, zone.links_to):
        if state.lists[slot] != index and state.links[state.lists[slot]].closed:
            _set_closed(state, state.lists[slot], False)
    return True


@inlined
def choose_other_forming_source(state: SearchState) -> int:
    """Return a random source that could take over as the root of its tree, or NONE."""
    zone = state.zones[randint(state, len(state.zones))]
    if zone.sources_from == zone.sources_to:
        return NONE
    source = choice(state, zone.sources_from, zone.sources_to)
    return source if source != state.zones[zone.root].forming_source else NONE


@kernel
def rebuild_changed_trees(state: SearchState, sweep: Sweep, wanted: int) -> bool:
    """Rebuild the tree of the `wanted` source, and those beside each edited link. Return False if one is infeasible."""
    begin_rebuild(state)
    if wanted != NONE and not rebuild_tree(state, sweep, state.forming_sources[wanted].zone, wanted):
        return False
    for slot in range(2 * state.totals[0].links_touched):
        link = state.links[state.touched_links[slot // 2]]
        if not rebuild_tree(state, sweep, link.there if slot % 2 else link.here, NONE):
            return False
    return True


@inlined
def _link_on_ring(state: SearchState, here: int, there: int) -> int:
    """Return a random link of the path between two zones of one tree, by reservoir sampling."""
    zones = state.zones
    chosen = NONE
    count = 0
    extra_depth = _depth(state, here) - _depth(state, there)
    while here != there:
        if extra_depth < 0:  # always climb from the deeper of the two
            here, there = there, here
            extra_depth = -extra_depth
        count += 1
        if randint(state, count) == 0:
            chosen = zones[here].parent_link
        here = zones[here].parent
        extra_depth -= 1
    return chosen


@inlined
def _depth(state: SearchState, zone: int) -> int:
    depth = 0
    while state.zones[zone].parent != NONE:
        zone = state.zones[zone].parent
        depth = depth + 1
    return depth


@inlined
def _link_near(state: SearchState, zone: int) -> int:
    """Return a closed link that a short random walk from the zone meets, or NONE."""
    chosen = NONE
    for _ in range(8):
        index = choice(state, state.zones[zone].links_from, state.zones[zone].links_to)
        if state.links[index].closed and index != chosen:
            chosen = index
            zone = state.links[index].here + state.links[index].there - zone
            if uniform(state) < 0.5:
                break
    return chosen


@kernel
def _set_closed(state: SearchState, index: int, closed: bool) -> bool:
    """Set a link's final position, with the crew visits that this takes. Return False if it cannot end that way."""
    if not (state.links[index].can_close if closed else state.links[index].can_open):
        return False
    link = edit_link(state, index)
    link.closed = closed
    if not link.manual:
        return True
    if not closed:
        _cancel_close(state, index)
        if link.closed_now and link.opener == NONE:
            _arrange_opening(state, index)
    elif link.closed_now and (link.close_stop == NONE or link.opener == NONE or uniform(state) < 0.6):
        _cancel_opening(state, index)
    else:
        _arrange_close(state, index)
    return True


@kernel
def _arrange_opening(state: SearchState, index: int) -> None:
    """Give the opening of a manual switch to a patrol that passes it, or route a visit before its zones come on."""
    link = edit_link(state, index)
    if link.patrols_to > link.patrols_from and uniform(state) < 0.4:
        link.opener = choice(state, link.patrols_from, link.patrols_to)
        _time_openings(state, link.opener)
    else:
        needed = min(state.zones[link.here].reached, state.zones[link.there].reached)
        link.opener = link.open_stop
        link_after(state, link.opener, place_near(state, link.opener, needed * uniform(state)))


@kernel
def _cancel_opening(state: SearchState, index: int) -> None:
    """Take the opening of a manual switch away from whichever job has it."""
    link = edit_link(state, index)
    opener = link.opener
    link.opener = NONE
    if opener == NONE:
        return
    if opener == link.open_stop:
        unlink(state, opener)
    else:
        _time_openings(state, opener)


@inlined
def _time_openings(state: SearchState, patrol: int) -> None:
    """Add up the minutes that a patrol spends on opening switches, and queue its route for timing."""
    stop = edit_stop(state, patrol)
    stop.opening = 0.0
    for slot in range(stop.opens_from, stop.opens_to):
        if state.links[state.lists[slot]].opener == patrol:
            stop.opening += state.links[state.lists[slot]].operate
    queue_route(state, stop.crew)


@kernel
def _arrange_close(state: SearchState, index: int) -> None:
    """Route a visit that closes a manual switch, no sooner than its zones come on at present."""
    link = state.links[index]
    needed = max(state.zones[link.here].reached, state.zones[link.there].reached)
    edit_stop(state, link.close_stop).wait = 0.0
    link_after(state, link.close_stop, place_near(state, link.close_stop, needed * (1 + uniform(state))))


@inlined
def _cancel_close(state: SearchState, index: int) -> None:
    close = state.links[index].close_stop
    if close != NONE and state.stops[close].crew != NONE:
        unlink(state, close)
