"""Moves that change who does what, and in which order. Each returns False if it found nothing to do."""

from gridmend.jit.decorators import inlined, kernel
from gridmend.jit.random import randint, uniform
from gridmend.planning.search.state import NONE, SearchState, edit_stop, queue_route


@inlined
def move_stops(state: SearchState, length: int) -> bool:
    """Move a stop, or a few in a row, to another place in any route."""
    first = _routed_job(state)
    if first == NONE:
        return False
    after = _place_for(state, first)
    for _ in range(length):
        following = state.stops[first].next
        if after == first or first >= state.totals[0].jobs:
            break
        unlink(state, first)
        link_after(state, first, after)
        after = first
        first = following
    return bool(state.totals[0].routes_queued)


@inlined
def swap_stops(state: SearchState) -> bool:
    """Exchange the places of two jobs, in one route or in two."""
    one = _routed_job(state)
    if one == NONE:
        return False
    other = state.stops[_place_for(state, one)].next
    before_one = state.stops[one].previous
    before_other = state.stops[other].previous
    if other >= state.totals[0].jobs or other == one or before_one == other:
        return False
    unlink(state, other)
    link_after(state, other, before_one)
    if before_other != one:
        unlink(state, one)
        link_after(state, one, before_other)
    return True


@inlined
def swap_route_tails(state: SearchState) -> bool:
    """Cut two crews' routes, and give each crew the rest of the other's (the 2-opt* move)."""
    first = _routed_job(state)
    if first == NONE:
        return False
    cut = state.stops[first].previous
    other_cut = _place_for(state, first)
    crew = state.stops[cut].crew
    other_crew = state.stops[other_cut].crew
    if crew == other_crew:
        return False
    other_first = state.stops[other_cut].next
    _attach_tail(state, other_cut, first, crew)
    _attach_tail(state, cut, other_first, other_crew)
    return True


@inlined
def _attach_tail(state: SearchState, after: int, first: int, old_crew: int) -> None:
    """Make the stops from `first` to the end of `old_crew`'s route the end of the route of `after`."""
    crew = state.stops[after].crew
    while first != old_crew:
        stop = edit_stop(state, first)
        edit_stop(state, after).next = first
        stop.previous = after
        stop.crew = crew
        after = first
        first = stop.next
    edit_stop(state, after).next = crew
    edit_stop(state, crew).previous = after
    queue_route(state, crew)


@inlined
def _routed_job(state: SearchState) -> int:
    """Return a random job that is in a route, or NONE if a few draws find none."""
    for _ in range(4):
        job = randint(state, state.totals[0].jobs)
        if job < state.totals[0].jobs and state.stops[job].crew != NONE:
            return job
    return NONE


@inlined
def _place_for(state: SearchState, job: int) -> int:
    """Return a random stop for the job to follow, so that it keeps roughly its present time."""
    stop = state.stops[job]
    return place_near(state, job, stop.finish - stop.duration * 2 * uniform(state))


@kernel
def place_near(state: SearchState, job: int, when: float) -> int:
    """Return a random stop for the job to follow: beside a nearby stop, or in that stop's route at about `when`."""
    anchor = state.near[job, randint(state, state.near.shape[1])]
    if uniform(state) < 0.3:
        anchor = state.near[anchor, randint(state, state.near.shape[1])]
    if state.stops[anchor].crew == NONE or uniform(state) < 0.1:
        anchor = state.totals[0].jobs + randint(state, len(state.stops) - state.totals[0].jobs)
    draw = uniform(state)
    crew = state.stops[anchor].crew
    if draw < 0.2:
        return int(anchor)
    if draw < 0.4:
        return int(state.stops[anchor].previous)
    after = crew
    following = state.stops[crew].next
    while following != crew and state.stops[following].finish - state.stops[following].duration / 2 < when:
        after = following
        following = state.stops[following].next
    return int(after)


@inlined
def unlink(state: SearchState, job: int) -> None:
    """Take a job out of its route, and queue the route for timing."""
    stop = edit_stop(state, job)
    edit_stop(state, stop.previous).next = stop.next
    edit_stop(state, stop.next).previous = stop.previous
    queue_route(state, stop.crew)
    stop.crew = NONE


@inlined
def link_after(state: SearchState, job: int, after: int) -> None:
    """Put a job that is in no route after the stop `after`, and queue the route for timing."""
    stop = edit_stop(state, job)
    before = edit_stop(state, after)
    stop.previous = after
    stop.next = before.next
    stop.crew = before.crew
    edit_stop(state, before.next).previous = job
    before.next = job
    queue_route(state, stop.crew)
