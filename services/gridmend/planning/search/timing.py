"""The times and cost that follow from the decisions (equations 2, 4 and 6 to 12), updated only where they change."""

import math

from gridmend.grid.compiled import Records, inlined, kernel
from gridmend.grid.sweep import Sweep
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
        for slot in range(tally.routes_queued):
            _time_route(board, board.stop_lists[slot].queued)
        tally.routes_queued = 0
        for slot in range(tally.zones_stale):
            _time_readiness(board, board.zone_lists[slot].stale)
        tally.zones_stale = 0
        for slot in range(tally.trees_queued):
            _time_tree(board, sweep, board.zone_lists[slot].queued)
        tally.trees_queued = 0
        if tally.routes_queued == 0:
            return True
    return False


@inlined
def travel(start: Records, end: Records) -> float:
    return math.sqrt((start.x - end.x) ** 2 + (start.y - end.y) ** 2)


@inlined
def _time_route(board: Board, crew: int) -> None:
    head = board.stops[crew]
    head.queued = False
    last, index, driven = crew, head.next, 0.0
    while index != crew:
        stop = board.stops[index]
        drive = travel(board.stops[last], stop)
        driven += drive
        earliest = board.stops[last].finish + drive + stop.duration + stop.opening
        finish = max(earliest, stop.wait)
        if earliest != stop.earliest or finish != stop.finish:
            _notice(board, index, stop.earliest, earliest)
            stop = edit_stop(board, index)
            stop.earliest, stop.finish = earliest, finish
        last, index = index, stop.next
    board.tally[0].cost += (driven - head.driven) * board.tally[0].cost_per_travel_min
    head.driven = driven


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
    if stop.closes != NONE:
        link = board.links[stop.closes]
        mark_stale(board, link.here if board.zones[link.here].parent_link == stop.closes else link.there)


@inlined
def _time_readiness(board: Board, index: int) -> None:
    """A zone waits for its patrols and repairs (11), the openings on its border (7) and its own close (8, 9)."""
    zone, ready = board.zones[index], 0.0
    zone.stale = False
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
            if max(board.stops[close].earliest, when) != board.stops[close].finish:
                queue_route(board, board.stops[close].crew)
        index = zone.next_in_tree
