"""The slots that record the progress of tasks. Events of several kinds write them."""

from gridmend.events.slots import Marker, Retention, Slot
from gridmend.formats.models import Frozen, Minutes, Name


class Remaining(Frozen):
    """How much of a task is left."""

    minutes: Minutes


# Each entry is named `entry_name(kind of task, target)`.
#: The latest estimate of the work that is left.
REMAINING = Slot("remaining", Remaining, Retention.WITH_WORK, safety_relevant=False)
#: When the task was last reported finished.
FINISHED = Slot("finished", Marker, Retention.WITH_WORK)
#: When a repair was last reported not to be finished after all.
REOPENED = Slot("reopened", Marker, Retention.WITH_WORK)
#: By crew, kind of task and target: when that crew itself said that the task was over.
CREW_DONE = Slot("crew-done", Marker, Retention.WITH_WORK)


class MadeSafe(Frozen):
    """A hazard has been made safe, which does not by itself let its place be energized."""

    hazard: Name
    fit_for_service: bool


MADE_SAFE = Slot("made-safe", MadeSafe, Retention.WITH_WORK, is_cautious=lambda made: not made.fit_for_service)


class PatrolMark(Frozen):
    """A patrol was seen under way, or was completed."""

    area: Name
    crew: Name | None
    is_end: bool = False
    #: How long a completed patrol took, if its report says.
    took_min: Minutes | None = None


#: By event. It shows when each patrol began. `state/reducer.py` writes it.
PATROL_LOG = Slot("patrol-log", PatrolMark, Retention.BY_AGE)
