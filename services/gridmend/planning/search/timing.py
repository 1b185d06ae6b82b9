"""The times and cost that follow from the decisions (equations 2, 4 and 6 to 12), updated only where they change."""

import math

from gridmend.grid.compiled import Records, inlined, kernel
from gridmend.grid.sweep import Sweep
from gridmend.planning.roster import after_working
from gridmend.planning.search.board import NONE, Board, edit_stop, edit_zone, mark_stale, queue_route, queue_tree
from gridmend.planning.search.verdicts import delay_until_within_limits


@kernel
def retime(board: Board, sweep: Sweep, most_rounds: int) -> bool:
    """Bring the queued routes and trees up to date. False if the times do not settle.

    A crew at a manual close waits for its zone, which may wait for other crews. Only that needs more than one
    round, and times that keep rising mean that crews are waiting for each other.
    """
    tally = board.tally[0]
    for _ in range(most_rounds):
        # A change in tree work queues the route of its repair again. A bound on that also catches a circular wait.
        for _ in range(4 * tally.routes_queued + 16):
            if tally.routes_queued == 0:
                break
            tally.routes_queued -= 1
            if not _time_route(board, board.stop_lists[tally.routes_queued].queued):
                return False
        for slot in range(tally.zones_stale):
            _time_readiness(board, board.zone_lists[slot].stale)
        tally.zones_stale = 0
        for slot in range(tally.trees_queued):
            _time_tree(board, sweep, board.zone_lists[slot].queued)
        tally.trees_queued = 0
        if tally.routes_queued == 0:
            return True
    return False


_after_working = inlined(after_working)


@inlined
def _travel(board: Board, start: int, end: int) -> float:
    if len(board.travel):
        return float(board.travel[start, end])
    here, there = board.stops[start], board.stops[end]
    return math.sqrt((here.x - there.x) ** 2 + (here.y - there.y) ** 2)


@inlined
def _time_route(board: Board, crew: int) -> bool:
    """False if the route has a job that its crew may not do."""
    head, tally = board.stops[crew], board.tally[0]
    head.queued = False
    last, index, driven = crew, head.next, 0.0
    while index != crew:
        stop = board.stops[index]
        if len(board.able) and not _may_do(board, crew - tally.jobs, index):
            return False
        drive = _travel(board, last, index)
        driven += drive
        start = _after_working(board.stops[last].finish, drive, head.off, head.rest)
        if stop.after != NONE:
            start = max(start, board.stops[stop.after].finish)
        earliest = _after_working(start, stop.duration + stop.opening, head.off, head.rest)
        if head.off < stop.wait < head.off + head.rest:
            earliest = max(earliest, head.off + head.rest + stop.duration)
        finish = max(earliest, stop.wait)
        if earliest != stop.earliest or finish != stop.finish:
            _notice(board, index, stop.earliest, earliest)
            stop = edit_stop(board, index)
            stop.earliest, stop.finish = earliest, finish
        last, index = index, stop.next
    diverted = head.heading_to != NONE and head.next != head.heading_to
    route_cost = driven * tally.cost_per_travel_min + diverted * tally.diversion_cost
    tally.cost += route_cost - head.route_cost
    head.route_cost = route_cost
    return True


@inlined
def _may_do(board: Board, crew: int, job: int) -> bool:
    """A patrol that opens a switch needs a crew that may open it."""
    for slot in range(board.stops[job].opens_from, board.stops[job].opens_to):
        link = board.links[board.lists[slot]]
        if link.opener == job and not board.able[link.open_stop, crew]:
            return False
    return bool(board.able[job, crew])


@inlined
def _notice(board: Board, index: int, old: float, new: float) -> None:
    """Mark the zones whose readiness this stop set, or now sets."""
    stop, latest = board.stops[index], max(old, new)
    for slot in range(stop.blocks_from, stop.blocks_to):
        if latest >= board.zones[board.lists[slot]].ready:
            mark_stale(board, board.lists[slot])
    for slot in range(stop.opens_from, stop.opens_to):
        link = board.links[board.lists[slot]]
        if link.opener == index:
            mark_stale(board, link.here)
            mark_stale(board, link.there)
    if stop.before != NONE:
        queue_route(board, board.stops[stop.before].crew)
    if stop.closes != NONE:
        link = board.links[stop.closes]
        mark_stale(board, link.here if board.zones[link.here].parent_link == stop.closes else link.there)


@inlined
def _time_readiness(board: Board, index: int) -> None:
    """A zone waits for its patrols and repairs (11), the openings on its border (7) and its own close (8, 9)."""
    zone = board.zones[index]
    zone.stale, ready = False, zone.not_before
    for slot in range(zone.blockers_from, zone.blockers_to):
        ready = max(ready, board.stops[board.lists[slot]].earliest)
    for slot in range(zone.links_from, zone.links_to):
        opener = board.links[board.lists[slot]].opener
        if opener != NONE:
            ready = max(ready, board.stops[opener].earliest)
    close = closing_stop(board, zone)
    if close != NONE:
        ready = max(ready, board.stops[close].earliest)
    if ready != zone.ready and zone.lit and max(ready, zone.ready) >= zone.reached:
        queue_tree(board, zone.root)
    zone.ready = ready


@inlined
def closing_stop(board: Board, zone: Records) -> int:
    """The manual close that brings the zone on, if there is one."""
    if zone.parent_link == NONE:
        return NONE
    close = board.links[zone.parent_link].close_stop
    return int(close) if close != NONE and board.stops[close].crew != NONE else NONE


@inlined
def _time_tree(board: Board, sweep: Sweep, root: int) -> None:
    """A block comes on when all of it is ready (10) and its parent is on (6). Its closing crew waits (12)."""
    zones, scratch = board.zones, board.scratch
    zones[root].queued = False
    index = root
    while index != NONE:
        zone = zones[index]
        scratch[zone.head].when = zone.ready if zone.head == index else max(scratch[zone.head].when, zone.ready)
        index = zone.next_in_tree
    if zones[root].lit:
        scratch[root].when = max(scratch[root].when, board.formers[zones[root].former].available)
    index = zones[root].next_in_tree
    while index != NONE:
        zone = zones[index]
        if zone.head == index:
            scratch[index].when = max(scratch[index].when, scratch[zones[zone.parent].head].when)
        index = zone.next_in_tree
    if zones[root].lit and not zones[root].passive:
        delay_until_within_limits(board, sweep, root)
    index = root
    while index != NONE:
        zone = zones[index]
        when = scratch[zone.head].when if zone.lit else 0.0
        if when != zone.reached:
            board.tally[0].cost += (when - zone.reached) * zone.cost_per_min
            edit_zone(board, index).reached = when
        close = closing_stop(board, zone)
        if close != NONE and board.stops[close].wait != when:
            edit_stop(board, close).wait = when
            crew = board.stops[close].crew
            if max(board.stops[close].earliest, when) != board.stops[close].finish or board.stops[crew].off < math.inf:
                queue_route(board, crew)
        index = zone.next_in_tree
