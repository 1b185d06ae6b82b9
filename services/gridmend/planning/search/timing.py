"""The times and cost that follow from the decisions (equations 2, 4 and 6 to 12), updated only where they change."""

import math

from gridmend.grid.powerflow.sweep import Sweep
from gridmend.jit.decorators import Records, inlined, kernel
from gridmend.planning.model.roster import after_working
from gridmend.planning.search.feasibility_cache import block_fits_alone, delay_until_within_limits
from gridmend.planning.search.scenarios import mean_supplied, sample_blocks, sample_work_done
from gridmend.planning.search.state import NONE, SearchState, edit_stop, edit_zone, mark_stale, queue_route, queue_tree

#: A shorter island is not worth starting a generator and synchronizing it.
SHORTEST_ISLAND_MIN = 10.0


@kernel
def retime(state: SearchState, sweep: Sweep, max_rounds: int) -> bool:
    """Bring the queued routes and trees up to date. Return False if a crew may not do a job, or times never settle.

    A crew at a manual close waits for its zone, which may wait for other crews. Only that needs more than one
    round, and times that keep rising mean that crews are waiting for each other.
    """
    totals = state.totals[0]
    for _ in range(max_rounds):
        # A change in tree work queues the route of its repair again. A bound on that also catches a circular wait.
        for _ in range(4 * totals.routes_queued + 16):
            if totals.routes_queued == 0:
                break
            totals.routes_queued -= 1
            if not _time_route(state, state.stop_lists[totals.routes_queued].queued):
                return False
        for slot in range(totals.zones_stale):
            _time_readiness(state, state.zone_lists[slot].stale)
        totals.zones_stale = 0
        for slot in range(totals.trees_queued):
            _time_tree(state, sweep, state.zone_lists[slot].queued)
        totals.trees_queued = 0
        if totals.routes_queued == 0:
            return True
    return False


_after_working = inlined(after_working)


@inlined
def _travel(state: SearchState, start: int, end: int) -> float:
    """Return the minutes from one stop to another, with any time to set up in a new patrol area."""
    if len(state.travel):
        return float(state.travel[start, end])
    here = state.stops[start]
    there = state.stops[end]
    set_up: float = there.set_up * (here.area != there.area)
    return math.sqrt((here.x - there.x) ** 2 + (here.y - there.y) ** 2) + set_up


@inlined
def _time_route(state: SearchState, crew: int) -> bool:
    """Time a crew's stops in order (4a), and update its cost. Return False if it has a job that it may not do."""
    head = state.stops[crew]
    totals = state.totals[0]
    head.queued = False
    last = crew
    index = head.next
    driven = 0.0
    while index != crew:
        stop = state.stops[index]
        if len(state.able) and not _may_do(state, crew - totals.jobs, index):
            return False
        drive = _travel(state, last, index)
        driven += drive
        start = max(_after_working(state.stops[last].finish, drive, head.off, head.rest), stop.not_before)
        if stop.after != NONE:
            start = max(start, state.stops[stop.after].finish)
        earliest = _after_working(start, stop.duration + stop.opening, head.off, head.rest)
        # A close whose zone comes on during the crew's rest is made after the rest. The zone then waits for just that.
        after_rest = head.off + head.rest + stop.duration
        if head.off < stop.wait < head.off + head.rest or stop.wait == after_rest:
            earliest = max(earliest, after_rest)
        finish = max(earliest, stop.wait)
        if earliest != stop.earliest or finish != stop.finish:
            _mark_dependents(state, index, stop.earliest, earliest)
            stop = edit_stop(state, index)
            stop.earliest = earliest
            stop.finish = finish
        last = index
        index = stop.next
    diverted = head.heading_to != NONE and head.next != head.heading_to
    route_cost = driven * totals.cost_per_travel_min + diverted * totals.diversion_cost
    totals.cost += route_cost - head.route_cost
    head.route_cost = route_cost
    return True


@inlined
def _may_do(state: SearchState, crew: int, job: int) -> bool:
    """Return whether the crew may do the job, and may open each switch that the job opens."""
    for slot in range(state.stops[job].opens_from, state.stops[job].opens_to):
        link = state.links[state.lists[slot]]
        if link.opener == job and not state.able[link.open_stop, crew]:
            return False
    return bool(state.able[job, crew])


@inlined
def _mark_dependents(state: SearchState, index: int, old: float, new: float) -> None:
    """Queue what depends on a stop whose finish has changed: the zones that wait for it, and any job that does."""
    stop = state.stops[index]
    latest = max(old, new)
    for slot in range(stop.blocks_from, stop.blocks_to):
        if len(state.scenario_delays) or latest >= state.zones[state.lists[slot]].work_done:
            mark_stale(state, state.lists[slot])
    for slot in range(stop.opens_from, stop.opens_to):
        link = state.links[state.lists[slot]]
        if link.opener == index:
            mark_stale(state, link.here)
            mark_stale(state, link.there)
    if stop.before != NONE:
        queue_route(state, state.stops[stop.before].crew)
    if stop.closes != NONE:
        link = state.links[stop.closes]
        mark_stale(state, link.here if state.zones[link.here].parent_link == stop.closes else link.there)


@inlined
def _time_readiness(state: SearchState, index: int) -> None:
    """Work out when a zone is ready to come on.

    It waits for its patrols and repairs (11), the openings on its border (7) and its own close (8, 9).
    """
    zone = state.zones[index]
    zone.stale = False
    ready = zone.not_before
    for slot in range(zone.blockers_from, zone.blockers_to):
        ready = max(ready, state.stops[state.lists[slot]].earliest)
    for slot in range(zone.links_from, zone.links_to):
        opener = state.links[state.lists[slot]].opener
        if opener != NONE:
            ready = max(ready, state.stops[opener].earliest)
    work_done = ready
    close = closing_stop(state, zone)
    totals = state.totals[0]
    if close != NONE:
        ready = max(ready, state.stops[close].earliest)
    # Without these two tactics, a zone that was and is ready before its tree reaches it changes no time.
    matters = totals.dead_closes or totals.temporary_islands or max(ready, zone.ready) >= zone.reached
    is_sampled = len(state.scenario_delays) > 0
    if is_sampled:
        sample_work_done(state, zone)
    has_changed = ready != zone.ready or work_done != zone.work_done
    if zone.restored and (is_sampled or (matters and has_changed)):
        queue_tree(state, zone.root)
    zone.work_done = work_done
    zone.ready = ready


@inlined
def closing_stop(state: SearchState, zone: Records) -> int:
    """Return the manual close that brings the zone on, or NONE."""
    if zone.parent_link == NONE:
        return NONE
    close = state.links[zone.parent_link].close_stop
    return int(close) if close != NONE and state.stops[close].crew != NONE else NONE


@inlined
def _time_tree(state: SearchState, sweep: Sweep, root: int) -> None:
    """Time and price the zones of a tree."""
    zones = state.zones
    scratch = state.scratch
    zones[root].queued = False

    # A block is ready when all of its zones are (10).
    index = root
    while index != NONE:
        zone = zones[index]
        block = scratch[zone.head]
        if zone.head == index:
            block.ready = 0.0
            block.work_done = 0.0
            block.generator = NONE
        block.ready = max(block.ready, zone.ready)
        block.work_done = max(block.work_done, zone.work_done)
        block.when = block.ready
        if zone.generator != NONE:
            block.generator = zone.generator
        index = zone.next_in_tree

    # It comes on no sooner than its source, or its parent (6).
    if zones[root].restored:
        scratch[root].when = max(scratch[root].when, state.forming_sources[zones[root].forming_source].available)
    index = zones[root].next_in_tree
    while index != NONE:
        zone = zones[index]
        if zone.head == index:
            scratch[index].when = max(scratch[index].when, scratch[zones[zone.parent].head].when)
        index = zone.next_in_tree
    if zones[root].restored and not zones[root].passive:
        delay_until_within_limits(state, sweep, root)
    if len(state.scenario_delays):
        sample_blocks(state, root)

    # Charge for each zone's outage (2), and keep its closing crew at the switch until it comes on (12).
    index = root
    while index != NONE:
        zone = zones[index]
        block = scratch[zone.head]
        if zone.head == index:
            _price_block(state, sweep, index)
        when = block.when if zone.restored else 0.0
        supplied = when if block.generator == NONE else block.work_done
        if (when, supplied, block.priced, block.generator) != (zone.reached, zone.supplied, zone.priced, zone.island):
            state.totals[0].cost += (block.priced - zone.priced) * zone.cost_per_min
            zone = edit_zone(state, index)
            zone.reached = when
            zone.supplied = supplied
            zone.priced = block.priced
            zone.island = block.generator
        close = closing_stop(state, zone)
        if close != NONE:
            _hold_crew(state, close, block.ready if _may_close_dead(state, zone) else when)
        index = zone.next_in_tree


@inlined
def _price_block(state: SearchState, sweep: Sweep, head: int) -> None:
    """Decide whether a generator carries the block until its tree arrives, and set the time that it is charged for."""
    zone = state.zones[head]
    block = state.scratch[head]
    is_sampled = len(state.scenario_delays) > 0 and zone.restored
    is_worth_it = block.when - block.work_done >= SHORTEST_ISLAND_MIN
    can_island = (is_sampled or is_worth_it) and _can_island(state, sweep, head)
    if is_sampled:
        block.priced = _mean_over_storms(state, head, can_island)
    elif can_island:
        block.priced = block.work_done
    elif zone.restored:
        block.priced = block.when
    else:
        block.priced = 0.0
    if not (can_island and is_worth_it):
        block.generator = NONE


@inlined
def _mean_over_storms(state: SearchState, head: int, can_island: bool) -> float:
    """Return the block's mean outage time over the sampled storms.

    A block that waits for its source, or for the limits to allow it, is taken to wait as long in every storm.
    """
    zone = state.zones[head]
    block = state.scratch[head]
    close = closing_stop(state, zone)
    fed_at = 0.0 if zone.parent == NONE else state.zones[zone.parent].reached
    not_before = 0.0 if close == NONE else state.stops[close].earliest
    if block.when > max(block.ready, fed_at):
        not_before = block.when
    return mean_supplied(state, head, not_before, can_island)


@inlined
def _can_island(state: SearchState, sweep: Sweep, head: int) -> bool:
    """Return whether the block is dark now, and has a generator of its own that can carry it."""
    zone = state.zones[head]
    block = state.scratch[head]
    if (
        block.generator == NONE
        or block.generator == zone.forming_source
        or not zone.restored
        or zone.live_source != NONE
    ):
        return False
    return block_fits_alone(state, sweep, head, block.generator)


@inlined
def _may_close_dead(state: SearchState, zone: Records) -> bool:
    """Return whether the switch that feeds a zone may be closed early, while both sides are dead.

    That needs the tactic, and a zone that would come on together with its parent.
    """
    parent = state.zones[zone.parent]
    are_dead = zone.live_source == NONE and zone.island == NONE and parent.live_source == NONE and parent.island == NONE
    return bool(state.totals[0].dead_closes and zone.restored and are_dead and zone.reached == parent.reached)


@inlined
def _hold_crew(state: SearchState, close: int, until: float) -> None:
    """Make a close end no sooner than `until`, and queue its route if that may change any time."""
    if state.stops[close].wait != until:
        stop = edit_stop(state, close)
        stop.wait = until
        if max(stop.earliest, until) != stop.finish or state.stops[stop.crew].off < math.inf:
            queue_route(state, stop.crew)
