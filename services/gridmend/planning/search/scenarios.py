"""Pricing a plan over sampled storms: each zone is charged for its mean outage time over them.

Crew routes are timed once, with expected repair times, because what one patrol finds evens out with what another
does not. Only the zones' outage times are sampled. Nothing evens out for a zone, which waits for the longest delay
on its whole supply path.
"""

import numpy as np

from gridmend.jit.decorators import Records, inlined
from gridmend.jit.simd import fill, max_into, total
from gridmend.planning.search.state import NONE, STORMS, SearchState


@inlined
def sample_work_done(state: SearchState, zone: Records) -> None:
    """Work out when, in each storm, the zone's work is done and the switches on its border are open."""
    times = zone.sampled_work_done
    floor = zone.not_before
    for slot in range(zone.links_from, zone.links_to):
        opener = state.links[state.lists[slot]].opener
        if opener != NONE:
            floor = max(floor, state.stops[opener].earliest + state.scenario_delays[opener, STORMS])
    fill(times, floor)
    for slot in range(zone.blockers_from, zone.blockers_to):
        job = state.lists[slot]
        max_into(times, state.scenario_delays[job], state.stops[job].earliest)


@inlined
def sample_blocks(state: SearchState, root: int) -> None:
    """Work out when, in each storm, the work of each block of a tree is done."""
    index = root
    while index != NONE:
        zone = state.zones[index]
        times = state.scratch[zone.head].sampled_when
        if zone.head == index:
            fill(times, 0.0)
        max_into(times, zone.sampled_work_done, 0.0)
        index = zone.next_in_tree


@inlined
def mean_supplied(state: SearchState, head: int, not_before: float, is_island: bool) -> float:
    """Return the mean time at which a block is first supplied, over the storms.

    This also turns its `sampled_when` from when its work is done into when it is reached. Call it for parents first.
    """
    times = state.scratch[head].sampled_when
    parent = state.zones[head].parent
    alone = total(times) / STORMS if is_island else 0.0
    floor = np.float32(not_before)
    for storm in range(STORMS):
        times[storm] = max(times[storm], floor)
    if parent != NONE:
        max_into(times, state.scratch[state.zones[parent].head].sampled_when, 0.0)
    return alone if is_island else total(times) / STORMS
