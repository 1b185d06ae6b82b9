"""The list search's record arrays.

A section is the zones that always come on together: a zone with work or an open switch, and the healthy zones beyond
it. Sections are numbered depth first, so those beyond one follow it without a gap. A block is the sections that the
present list leaves joined, because it does not open the switches between them.

A stop is a task or, after the tasks, a crew's starting point. A pair of fields `x_from` and `x_to` is a range of
`ListState.blocked`. Times are minutes from the moment of planning.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmend import jit
from gridmend.jit.decorators import Records, record, source_stamp
from gridmend.planning.model import roster
from gridmend.planning.search.state import STORMS

Indices = NDArray[np.int32]

# The kinds of task.
#: It is in every list.
WORK = 0
#: It parts a section from its parent, and is done only if it is listed.
OPEN = 1
#: It brings a parted section on. Unless it is listed, the crew that finishes the block's work makes it.
CLOSE = 2

# x, y, set_up, area  Its place, as in `Travel`.
# not_before          The soonest that it can start, for a clearance, or for a job that is in no list here.
# section             The section that it holds dark, or the first of several. For an opening, the parent.
# switch_of           For an opening or a close: the section that its switch feeds.
# blocks_*            All the sections that it holds dark.
# after               The task that must end before it starts.
# crew, start, finish Who has it and when, as last handed out.
# turn                Counts every task that is handed out, in any list.
TASK = record(
    floats="x y set_up duration not_before start finish",
    words="turn",
    ints="area kind section switch_of blocks_from blocks_to after crew",
)
# beyond_to     The sections beyond it are those after it, up to this one.
# work          How many tasks of the kind WORK hold it dark.
# open, close   The tasks at the switch that feeds it. With no `open`, no list changes whether it is parted.
# stays_joined  It has no `open`, and is in its parent's block.
# fed           When its parent comes on, if the parent is not among the sections.
# generator_kw  What its generator can give to a temporary island.
SECTION = record(
    floats="cost_per_min not_before fed load_kw generator_kw",
    ints="parent beyond_to work open close block",
    flags="stays_joined",
)
# The first group of fields follows from which switches the list opens:
# head              Its section that is nearest the source.
# needs             How many things it waits for: tasks, and its parent if `waits_for_parent`.
# waits_for_parent  Its close cannot be made while the parent is dead.
# is_island         Its own generator can carry it until it is reached.
# The rest are worked out as the tasks are handed out:
# waiting           How many of its needs are not met yet.
# last              The task, of those handed out, that finishes last. `done` is when, or `not_before` if later.
# closed            When a crew could have made its close, if the crew did not have to wait, or `fed` if later.
# reached           When it comes on.
BLOCK = record(
    floats="cost_per_min not_before fed load_kw generator_kw done closed reached",
    ints="head parent first_child next_sibling close needs waiting last",
    flags="waits_for_parent is_island is_closed is_on is_close_due",
)
#: When a block's work is done, in each sampled storm.
SAMPLED = record(times=STORMS)
# available, off, rest  When it can set off, when its rest starts, and how long that is.
# heading_to            The task that it is on its way to.
# at, free              Its last stop so far, and when it is done there.
# offered               `free`, or infinity while it is kept for the task that it is heading to.
CREW = record(floats="available off rest free offered", ints="heading_to at")
# One record of the list's totals and the search's settings.
# length, kept_length  How many tasks are listed, now and before the present move.
# first_turn           The `turn` of the first task that was handed out from the present list.
# drive_weight         How many minutes of waiting for a crew are worth one minute less of driving.
# is_restricted        Some crew has a rest to come, or may not do some task.
# has_waits            Some block waits for its parent.
# are_blocks_changed   The present move has listed or removed an opening.
TOTALS = record(
    floats="cost kept_cost best_cost cost_per_travel_min diversion_cost drive_weight route_cost",
    words="random turn first_turn",
    ints="tasks blocks length kept_length best_length",
    flags="dead_closes is_restricted has_waits are_blocks_changed "
    + source_stamp(*Path(__file__).parent.glob("*.py"), Path(roster.__file__), *Path(jit.__file__).parent.glob("*.py")),
)

# A task's entry in `ListState.pins`, where it is not a crew's number.
ANY_CREW = -1
UNLISTED = -2


class ListState(NamedTuple):
    """Everything that one thread's kernels work on."""

    tasks: Records
    sections: Records
    crews: Records
    totals: Records
    blocked: Indices
    #: By the stop that is driven to, and then the one that is left. Empty when it would be large.
    travel: NDArray[np.float32]
    #: By task and crew. Empty when any crew may do any task.
    able: NDArray[np.bool_]
    #: By task and sampled storm. Empty when the plan is priced on the average storm.
    delays: NDArray[np.float32]
    #: The listed tasks, most urgent first, and for every task the crew that must have it.
    order: Indices
    pins: Indices
    kept_order: Indices
    kept_pins: Indices
    best_order: Indices
    best_pins: Indices
    blocks: Records
    sampled: Records
    #: Working space, for tasks or blocks.
    spare: Indices
