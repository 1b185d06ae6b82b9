"""Turning the closed links back into rooted trees after a move has changed them (equation 5)."""

import numpy as np

from gridmend.grid.powerflow.sweep import NO_SETTINGS, PASSIVE, Sweep
from gridmend.jit.decorators import Records, inlined, kernel
from gridmend.jit.random import uniform
from gridmend.planning.search.feasibility_cache import UNKNOWN, lookup, store
from gridmend.planning.search.state import NONE, SearchState, edit_zone, mark_stale, queue_tree

#: In place of a forming source: the joined zones hold a loop, or two live substations.
CONFLICT = -2


@inlined
def begin_rebuild(state: SearchState) -> None:
    """Start a new pass over the forest, in which `rebuild_tree` handles each tree once."""
    state.totals[0].visit += np.uint64(1)


@kernel
def rebuild_tree(state: SearchState, sweep: Sweep, start: int, wanted: int) -> bool:
    """Root the zones joined to `start`, at the `wanted` source if it is among them.

    Return False if that is infeasible.

    A tree that no source can carry is left dark. That is infeasible if one of its zones is live now, or if one was
    restored before the move and the search may not shed load.
    """
    zones = state.zones
    scratch = state.scratch
    if scratch[start].seen == state.totals[0].visit:
        return True
    count = _collect_joined_zones(state, start)
    forming_source = _choose_forming_source(state, count, wanted) if count else CONFLICT
    if forming_source == CONFLICT:
        return False
    feasibility = _tree_feasibility(state, sweep, count, forming_source) if forming_source != NONE else NO_SETTINGS
    passive = feasibility == PASSIVE and state.forming_sources[forming_source].idles
    for slot in range(count):
        zone = zones[scratch[slot].queue]
        passive &= not zone.leading
        if feasibility == NO_SETTINGS:
            is_live = zone.live_source != NONE
            if is_live or (zone.restored and not state.totals[0].may_shed):
                return False
    if feasibility == NO_SETTINGS:
        _root_tree(state, start, NONE, False)
    else:
        _root_tree(state, state.forming_sources[forming_source].zone, forming_source, passive)
    return True


@inlined
def _collect_joined_zones(state: SearchState, start: int) -> int:
    """List the zones joined to `start` in `scratch.queue`. Return how many, or 0 if they hold a loop."""
    scratch = state.scratch
    visit = state.totals[0].visit
    scratch[0].queue = start
    scratch[start].seen = visit
    scratch[start].via = NONE
    count = 1
    at = 0
    while at < count:
        index = scratch[at].queue
        for slot in range(state.zones[index].links_from, state.zones[index].links_to):
            link = state.links[state.lists[slot]]
            if link.closed and state.lists[slot] != scratch[index].via:
                other = link.here + link.there - index
                if scratch[other].seen == visit:
                    return 0
                scratch[count].queue = other
                scratch[other].seen = visit
                scratch[other].via = state.lists[slot]
                count += 1
        at += 1
    return count


@inlined
def _choose_forming_source(state: SearchState, count: int, wanted: int) -> int:
    """Return the source to root the collected zones at, NONE if they must stay dark, or CONFLICT.

    It prefers a live substation, then the wanted source, then one that forms already, then any substation. Ties are
    broken at random.
    """
    chosen = NONE
    best = 0.0
    anchors = 0
    for at in range(count):
        zone = state.zones[state.scratch[at].queue]
        if zone.barred or _borders_an_unopened_switch(state, zone):
            return NONE
        for slot in range(zone.sources_from, zone.sources_to):
            source = state.lists[slot]
            forming_source = state.forming_sources[source]
            anchors += forming_source.anchor
            rank = (
                16.0 * forming_source.anchor
                + 8 * (source == wanted)
                + 4 * (source == zone.forming_source)
                + 2 * forming_source.substation
            )
            if rank + 1 > best:
                rank += uniform(state)
                if rank >= best:
                    chosen = source
                    best = rank
    return CONFLICT if anchors > 1 else chosen


@inlined
def _borders_an_unopened_switch(state: SearchState, zone: Records) -> bool:
    """Return whether a switch on the zone's border is in no tree, and yet nobody opens it.

    That is allowed between dark zones, but they cannot come on while it lasts.
    """
    for slot in range(zone.links_from, zone.links_to):
        link = state.links[state.lists[slot]]
        if not link.closed and _is_left_closed(link):
            return True
    return False


@inlined
def _is_left_closed(link: Records) -> bool:
    """Return whether a switch is closed now and is never opened."""
    return bool(link.closed_now and (link.opener == NONE if link.manual else not link.can_open))


@inlined
def _tree_feasibility(state: SearchState, sweep: Sweep, count: int, forming_source: int) -> int:
    """Return the feasibility of the collected zones when this source feeds them all, from the cache if it is there."""
    scratch = state.scratch
    key = state.forming_sources[forming_source].key
    for slot in range(1, count):
        key ^= state.links[scratch[scratch[slot].queue].via].key
    feasibility = lookup(state, key)
    if feasibility != UNKNOWN:
        return feasibility
    is_live_now = state.zones[scratch[0].queue].live_source == forming_source
    for slot in range(1, count):
        sweep.closed[scratch[scratch[slot].queue].via] = True
        is_live_now &= state.zones[scratch[slot].queue].live_source == forming_source
    feasibility = store(state, sweep, key, forming_source, is_live_now)
    for slot in range(1, count):
        sweep.closed[scratch[scratch[slot].queue].via] = False
    return feasibility


@inlined
def _root_tree(state: SearchState, root: int, forming_source: int, passive: bool) -> None:
    """Set each zone's parent and block, list the tree through `next_in_tree`, and queue it for timing."""
    zone = edit_zone(state, root)
    zone.parent = NONE
    zone.parent_link = NONE
    zone.head = root
    zone.next_in_tree = NONE
    zone.block_key = 0
    index = last = root
    while index != NONE:
        zone = state.zones[index]
        is_restored = forming_source != NONE
        state.totals[0].unserved += zone.priority * (np.int32(zone.restored) - np.int32(is_restored))
        zone.root = root
        zone.forming_source = NONE
        zone.restored = is_restored
        zone.passive = passive
        mark_stale(state, index)
        for slot in range(zone.links_from, zone.links_to):
            link = state.links[state.lists[slot]]
            if link.closed and state.lists[slot] != zone.parent_link:
                other = link.here + link.there - index
                child = edit_zone(state, other)
                child.parent = index
                child.parent_link = state.lists[slot]
                child.next_in_tree = NONE
                child.head = zone.head if _is_left_closed(link) else other
                child.block_key = 0
                state.zones[child.head].block_key ^= link.key
                state.zones[last].next_in_tree = other
                last = other
        index = zone.next_in_tree
    state.zones[root].forming_source = forming_source
    queue_tree(state, root)
