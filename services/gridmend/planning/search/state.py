"""The search's current solution: record arrays that a move edits, and then keeps or undoes.

A stop is a job or, after the jobs, a crew's starting point. Each route is a circular linked list of stops through
that point, and the search names a crew by the index of that stop.

A tree is the zones that one forming source feeds. A block is the zones of a tree that stay joined throughout, and so
come on together. Its head is the zone nearest the root.

A move changes a record only through `edit_stop`, `edit_zone` or `edit_link`, which save it for `undo`. A pair of
fields `x_from` and `x_to` is a range of `SearchState.lists`. Times are minutes from the moment of planning.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmend import jit
from gridmend.grid.powerflow import sweep as sweep_module
from gridmend.jit.decorators import Records, inlined, record, source_stamp
from gridmend.jit.intrinsics import copy_record
from gridmend.jit.random import randint
from gridmend.planning.model import roster

#: An index that points at nothing.
NONE = -1
#: How many nearby stops are listed for each stop.
NEIGHBOURS = 32
#: How many sampled storms a plan is priced on. It must be a power of two.
STORMS = 32

# x, y           Its place, on a map whose distances are minutes.
# set_up, area   Minutes added to the drive from a stop of another patrol area.
# duration       The job's own work.
# not_before     The soonest that it can start.
# opening        The extra work of the switches that a patrol opens.
# earliest       When it would finish if it did not have to wait.
# wait           For a close: when its zone comes on.
# finish         The later of those two. For a crew: when it can set off.
# off, rest      For a crew: when its rest starts, and how long it is.
# route_cost     For a crew: the cost of its driving, and of any diversion from the job `heading_to`.
# crew           The stop at the head of its route, or NONE if it is in no route.
# blocks_*       The zones that stay dark until it is finished.
# opens_*        The links that it may open.
# closes         The link that it closes.
# after, before  The job that must end before it starts, and the job that waits for it.
# touched        It is in the undo log.
# queued         For a crew: its route must be timed again.
STOP = record(
    floats="x y set_up duration not_before opening earliest wait finish off rest route_cost",
    ints="next previous crew blocks_from blocks_to opens_from opens_to closes after before heading_to area",
    flags="touched queued",
)
# work_done       When its patrols and repairs are finished and the switches on its border are open.
# ready           When a crew can also have closed the switch that feeds it.
# reached         When the source that feeds it in the end does so.
# supplied        When it first comes on. That is sooner if the generator `island` carries it until it is reached.
# priced          The outage time that it is charged for: `supplied`, or a mean over the sampled storms.
# block_key       On a head: the XOR of the keys of the block's links, and of the link that feeds it.
# blockers_*      The jobs that hold it dark.
# live_source     The source that feeds it now, before the plan starts.
# forming_source  On a root: the source that holds the tree's voltage.
# generator       Its largest generator that may carry a temporary island.
# next_in_tree    The next zone in a list of the whole tree, parents first.
# barred          No plan can energize it.
# leading         It has a capacitive load.
# restored        It is energized by the end of the plan.
# passive         Its tree stays within limits in whatever order the zones come on.
# stale           Its `work_done` and `ready` must be worked out again.
# queued          On a root: its tree must be timed again.
ZONE = record(
    floats="cost_per_min priority not_before work_done ready reached supplied priced",
    sampled_work_done=STORMS,
    words="block_key",
    ints="blockers_from blockers_to links_from links_to sources_from sources_to "
    "live_source forming_source generator island root head parent parent_link next_in_tree",
    flags="barred leading restored passive touched stale queued",
)
# operate                A crew's minutes at the switch.
# key                    A random number, for hashing trees in the feasibility cache.
# here, there            The zones on its two sides.
# open_stop, close_stop  The jobs that visit it to open it and to close it.
# opener                 The job that opens it in this solution: its `open_stop`, or one of `patrols_*`.
# closed, closed_now     Its position at the end of the plan, and at the start.
LINK = record(
    floats="operate",
    words="key",
    ints="here there open_stop close_stop opener patrols_from patrols_to",
    flags="closed manual closed_now can_close can_open touched",
)
# available  When it can start to hold the voltage.
# anchor     It is a live substation, and so stays a root.
# idles      It can run with no output.
FORMING_SOURCE = record(floats="available", words="key", ints="zone", flags="anchor substation idles")
# Working space by zone, which `undo` does not restore.
# seen, via  For a walk over a tree: the `visit` that last met the zone, and the link that it came by.
# queue      A list of zones. It is indexed by position, unlike the other fields.
# The rest are set on a block's head, for the whole block. `when` is the time at which it is reached.
SCRATCH = record(
    floats="when ready work_done priced", words="seen", ints="via status queue generator", sampled_when=STORMS
)
# One record of the solution's totals, the search's settings and the lengths of the work lists.
# unserved    The priority of the zones that are left dark.
# kept_*      The totals before the present move.
# price_of_*  The weights of the two totals in the acceptance test.
# random      The state of the random number generator.
# visit       Numbers each rebuilding of the forest.
# jobs        How many stops are jobs, which is also the index of the first crew.
# may_shed    A move may leave a restored zone dark.
TOTALS = record(
    floats="cost unserved kept_cost kept_unserved cost_per_travel_min diversion_cost price_of_cost price_of_unserved",
    words="random visit",
    ints="jobs stops_touched zones_touched links_touched routes_queued zones_stale trees_queued",
    flags="may_shed dead_closes temporary_islands "
    + source_stamp(
        *Path(__file__).parent.glob("*.py"),
        Path(roster.__file__),
        *Path(sweep_module.__file__).parent.glob("*.py"),
        *Path(jit.__file__).parent.glob("*.py"),
    ),
)
# Work lists of indices: what to keep or undo, and what to time again.
STOP_LISTS = record(ints="touched queued")
ZONE_LISTS = record(ints="touched stale queued")


class Solution(NamedTuple):
    """A solution with its times and cost, copied out of a search state."""

    stops: Records
    zones: Records
    links: Records
    totals: Records


class SearchState(NamedTuple):
    """Everything that one thread's kernels work on: the current solution, its undo log and the problem's data."""

    stops: Records
    zones: Records
    links: Records
    totals: Records
    #: The undo log: each edited record as it was before the present move.
    kept_stops: Records
    kept_zones: Records
    kept_links: Records
    stop_lists: Records
    zone_lists: Records
    touched_links: NDArray[np.int32]
    forming_sources: Records
    #: Every list of indices that a record refers to, end to end.
    lists: NDArray[np.int32]
    #: The links whose position a plan could change.
    choices: NDArray[np.int32]
    #: For each stop, the stops that are closest.
    near: NDArray[np.int32]
    #: Empty when travel is in straight lines, and when any crew may do any job.
    travel: NDArray[np.float64]
    able: NDArray[np.bool_]
    #: By job and sampled storm. Empty when the plan is priced on the average storm.
    scenario_delays: NDArray[np.float32]
    scratch: Records
    feasibility_cache: NDArray[np.uint64]


@inlined
def edit_stop(state: SearchState, index: int) -> Records:
    """Return a stop that may be changed, after saving it for `undo`."""
    stop = state.stops[index]
    if not stop.touched:
        totals = state.totals[0]
        copy_record(state.kept_stops[totals.stops_touched], stop)
        state.stop_lists[totals.stops_touched].touched = index
        totals.stops_touched += 1
        stop.touched = True
    return stop


@inlined
def edit_zone(state: SearchState, index: int) -> Records:
    """Return a zone that may be changed, after saving it for `undo`."""
    zone = state.zones[index]
    if not zone.touched:
        totals = state.totals[0]
        copy_record(state.kept_zones[totals.zones_touched], zone)
        state.zone_lists[totals.zones_touched].touched = index
        totals.zones_touched += 1
        zone.touched = True
    return zone


@inlined
def edit_link(state: SearchState, index: int) -> Records:
    """Return a link that may be changed, after saving it for `undo`."""
    link = state.links[index]
    if not link.touched:
        totals = state.totals[0]
        copy_record(state.kept_links[totals.links_touched], link)
        state.touched_links[totals.links_touched] = index
        totals.links_touched += 1
        link.touched = True
    return link


@inlined
def keep(state: SearchState) -> None:
    """Accept the present move, and empty the undo log."""
    totals = state.totals[0]
    for slot in range(totals.stops_touched):
        state.stops[state.stop_lists[slot].touched].touched = False
    for slot in range(totals.zones_touched):
        state.zones[state.zone_lists[slot].touched].touched = False
    for slot in range(totals.links_touched):
        state.links[state.touched_links[slot]].touched = False
    totals.kept_cost = totals.cost
    totals.kept_unserved = totals.unserved
    _clear_lists(totals)


@inlined
def undo(state: SearchState) -> None:
    """Put back every record that the present move has edited."""
    totals = state.totals[0]
    for slot in range(totals.stops_touched):
        copy_record(state.stops[state.stop_lists[slot].touched], state.kept_stops[slot])
    for slot in range(totals.zones_touched):
        copy_record(state.zones[state.zone_lists[slot].touched], state.kept_zones[slot])
    for slot in range(totals.links_touched):
        copy_record(state.links[state.touched_links[slot]], state.kept_links[slot])
    totals.cost = totals.kept_cost
    totals.unserved = totals.kept_unserved
    _clear_lists(totals)


@inlined
def _clear_lists(totals: Records) -> None:
    totals.stops_touched = totals.zones_touched = totals.links_touched = 0
    totals.routes_queued = totals.zones_stale = totals.trees_queued = 0


@inlined
def queue_route(state: SearchState, crew: int) -> None:
    """Ask for a crew's route to be timed again."""
    if not state.stops[crew].queued:
        edit_stop(state, crew).queued = True
        state.stop_lists[state.totals[0].routes_queued].queued = crew
        state.totals[0].routes_queued += 1


@inlined
def mark_stale(state: SearchState, zone: int) -> None:
    """Ask for the time at which a zone is ready to be worked out again."""
    if not state.zones[zone].stale:
        edit_zone(state, zone).stale = True
        state.zone_lists[state.totals[0].zones_stale].stale = zone
        state.totals[0].zones_stale += 1


@inlined
def queue_tree(state: SearchState, root: int) -> None:
    """Ask for the tree with this root to be timed and priced again."""
    if not state.zones[root].queued:
        edit_zone(state, root).queued = True
        state.zone_lists[state.totals[0].trees_queued].queued = root
        state.totals[0].trees_queued += 1


@inlined
def choice(state: SearchState, start: int, end: int) -> int:
    """Return a random entry of `state.lists[start:end]`."""
    return int(state.lists[start + randint(state, end - start)])
