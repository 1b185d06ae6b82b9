"""What the services have decided so far. It is kept in the same state as the field's reports.

These models are stored, so a field is never renamed and a new one needs a default.
"""

from collections.abc import Iterable, Set
from dataclasses import dataclass, field
from typing import Literal, Self

from pydantic import AwareDatetime, Field

from gridmend.domain.normal_state import Operations
from gridmend.events.slots import Marker, Retention, Slot
from gridmend.formats.models import Frozen, Name
from gridmend.grid.zones import Action
from gridmend.messages.outgoing import CrewOrder, SwitchingOrder, Why
from gridmend.planning.plan import Plan
from gridmend.state.district import District

#: A reason to plan.
Trigger = Literal[
    "outage",  # Start planning, if the district is calm.
    "discovery",  # Plan after the minimum update time.
    "urgent",  # Plan at once.
    "request",  # A dispatcher asks for a plan at once, even in a calm district.
    "burst",  # Reports arrived while the last plan was being made. Plan once more, as soon as they pause.
]


class Timer(Frozen):
    """The scheduler's record of a district."""

    #: The version of the last plan that was requested, and when that was.
    version: int = 0
    requested_at: AwareDatetime | None = None
    #: When the first of the requests since the last plan was made.
    waiting_since: AwareDatetime | None = None
    #: Triggers up to this revision are answered.
    seen: int = 0
    #: When the present outage began. None in a calm district.
    active_since: AwareDatetime | None = None
    #: When the present outage, or else the last one, began.
    counted_since: AwareDatetime | None = None
    #: Plans up to this version belong to an outage that is over.
    obsolete_up_to: int = 0
    #: The last request was made for a burst of reports.
    follows_a_burst: bool = False


class Step(Frozen):
    """One switching operation of a plan."""

    at_min: float
    action: Action
    target: Name
    #: The crew that operates it. None: remote control.
    crew: Name | None
    #: For a close: the source that must feed one side. None if the plan closes it while both sides are dead.
    fed_from: Name | None
    #: A generator that stops forming its island, and follows, at the same moment.
    hands_over: Name | None
    #: For an opening that drops load: the next step picks the load up again.
    transfers: bool
    why: Why
    #: For a close that the plan makes while both sides are dead: a bus of the side that it will later feed.
    joins: Name | None = None

    @property
    def operations(self) -> Operations:
        """The step's own operation, and then its hand-over if it has one."""
        return _operations(self.action, self.target, self.hands_over)


class PlanRecord(Frozen):
    """A plan, with the switching steps and crew orders that were made from it."""

    version: int
    #: The district's revision when planning began.
    situation_revision: int
    planned_at: AwareDatetime
    plan: Plan
    steps: tuple[Step, ...]
    orders: tuple[CrewOrder, ...]
    #: By zone name: the minute at which the plan restores it, and whether that waits for a patrol.
    forecasts: dict[str, tuple[float, bool]]
    #: The names of the zones that the plan energizes, and that had no blocker when it was made.
    assumed_clear: tuple[Name, ...]
    #: By zone name: the median and the 90th percentile of its minute of restoration, over sampled storms.
    outlook: dict[str, tuple[float, float]] = Field(default_factory=dict)
    #: The live dangers that its first steps isolate.
    cuts_off: tuple[str, ...] = ()
    #: It went into force in supervised mode, so each of its steps must have been approved.
    steps_need_approval: bool = False
    #: When a dispatcher put it in force, if it waited for that. Its forecasts then count from this time.
    approved_at: AwareDatetime | None = None


class Approval(Frozen):
    """What dispatchers have approved, and has not been done yet."""

    #: That of the newest plan that was approved.
    version: int = 0
    #: In supervised mode: steps that may each be released once, whichever plan has them by then.
    operations: Operations = ()
    #: The live dangers that may be cut off, at whichever devices that takes.
    cuts_off: tuple[str, ...] = ()


class Exposure(Frozen):
    """A danger that is on a live section."""

    #: Such as "fault F7".
    name: str
    #: The devices that have been ordered to cut it off. None is tried twice.
    tried: tuple[Name, ...] = ()
    #: No device is left that could cut it off by remote control.
    is_beyond_reach: bool = False


class Watch(Frozen):
    """What the interlock has seen to be unsafe now, and has told the crews."""

    exposures: tuple[Exposure, ...] = ()
    #: By crew.
    warnings: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    #: How many orders it has given of its own accord, which numbers the next.
    orders_given: int = 0


class LastOrder(Frozen):
    """The latest switching order for a device."""

    order: Name
    action: Action


class Release(Frozen):
    """A switching order that has been sent."""

    order: SwitchingOrder
    released_at: AwareDatetime
    withdrawn_at: AwareDatetime | None = None
    #: A bus of each zone that it was to energize, as the switches stood at its release.
    energizes: tuple[Name, ...] = ()

    @property
    def operations(self) -> Operations:
        """The order's own operation, and then its hand-over if it has one."""
        return _operations(self.order.action, self.order.target, self.order.hands_over)


class Switching(Frozen):
    """The switching service's record of a district."""

    #: The orders that the field has not answered, whichever plan they came from.
    unconfirmed: tuple[Release, ...] = ()
    #: The rest is the stored form of a `Progress`.
    version: int = 0
    done: tuple[int, ...] = ()
    #: Holds n for each step n that has been released, and -1 - n for each that a trip has made way for.
    spent: tuple[int, ...] = ()

    def steps_done_in(self, version: int) -> Set[int]:
        """Return the indexes of the steps that are done in this version of the plan."""
        return Progress.of(self, version).done


@dataclass
class Progress:
    """How far the switching of one plan has got. Steps are named by their index in the plan."""

    version: int
    done: set[int] = field(default_factory=set)
    #: The steps that have been released. None is released twice, even if its order failed or was withdrawn.
    released: set[int] = field(default_factory=set)
    #: The steps for which a source that was in the way has been tripped. That too is done only once.
    made_way_for: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, switching: Switching, version: int) -> Self:
        """Read the progress of this plan version. A newer plan than the stored one starts with none."""
        if switching.version != version:
            return cls(version)
        released = {number for number in switching.spent if number >= 0}
        made_way_for = {-1 - number for number in switching.spent if number < 0}
        return cls(version, set(switching.done), released, made_way_for)

    def stored_with(self, unconfirmed: Iterable[Release]) -> Switching:
        """Return the record to store for this progress and these unanswered orders."""
        spent = self.released | {-1 - index for index in self.made_way_for}
        return Switching(
            unconfirmed=tuple(unconfirmed),
            version=self.version,
            done=tuple(sorted(self.done)),
            spent=tuple(sorted(spent)),
        )


class NetworkSet(Frozen):
    """The district was registered, or given another network."""

    #: Events that were rejected from then on for want of this network are taken in. None: all of them.
    early_since: AwareDatetime | None = None


class Attempt(Frozen):
    """A request for a plan."""

    version: int
    #: Why no plan could be made for it. None if one was made, and dropped.
    failure: str | None = None


#: By kind of trigger: when it was last set.
TRIGGER = Slot("trigger", Marker, Retention.FOREVER)
#: By crew: its standing order.
CREW_ORDER = Slot("crew-order", CrewOrder, Retention.WITH_CREW)
#: By crew: when it was last flagged as silent.
FLAGGED_SILENT = Slot("flagged-silent", Marker, Retention.WITH_CREW)
#: By switch or source.
LAST_ORDER = Slot("last-order", LastOrder, Retention.FOREVER)
#: Plans that a newer one replaced while they waited for approval. `decisions/optimizer/approval.py` names them.
SUPERSEDED = Slot("superseded-plan", PlanRecord, Retention.BY_AGE)
#: By origin. Unlike a report, a command has effects when it is repeated, so its id must outlive Redis.
COMMAND_TAKEN = Slot("command-taken", Marker, Retention.BY_AGE, safety_relevant=False)

# Each of the rest has one entry, with an empty name.
TIMER = Slot("timer", Timer, Retention.FOREVER)
PROPOSED = Slot("proposed-plan", PlanRecord, Retention.FOREVER)
ACTIVE = Slot("active-plan", PlanRecord, Retention.FOREVER)
SWITCHING = Slot("switching", Switching, Retention.FOREVER)
APPROVAL = Slot("approval", Approval, Retention.FOREVER)
WATCH = Slot("watch", Watch, Retention.FOREVER)
#: The last request that was answered with no plan.
DROPPED = Slot("dropped-plan", Attempt, Retention.FOREVER)
NETWORK_SET = Slot("network-set", NetworkSet, Retention.FOREVER)
#: When the events that arrived before their network were last taken in.
EARLY_EVENTS_TAKEN = Slot("early-events-taken", Marker, Retention.FOREVER)
#: What ended before this entry's time has been forgotten.
HORIZON = Slot("horizon", Marker, Retention.FOREVER)


def awaits_early_events(district: District) -> bool:
    """Return whether the tracker has yet to look for events that arrived before the district's network."""
    return district.state.changed_at(NETWORK_SET) > district.state.changed_at(EARLY_EVENTS_TAKEN)


def switching_of(district: District) -> Switching:
    """Return the switching service's record, which is empty before its first decision."""
    return district.state.value(SWITCHING) or Switching()


def watch_of(district: District) -> Watch:
    """Return what the interlock has seen to be unsafe, which is nothing before its first look."""
    return district.state.value(WATCH) or Watch()


def is_obsolete(district: District, version: int) -> bool:
    """Return whether a plan belongs to an outage that is over."""
    timer = district.state.value(TIMER)
    return timer is not None and version <= timer.obsolete_up_to


def approval_of(district: District) -> Approval:
    """Return what dispatchers have approved. Steps that were approved in an earlier outage do not count."""
    approval = district.state.value(APPROVAL) or Approval()
    is_old = approval.operations and is_obsolete(district, approval.version)
    return approval.model_copy(update={"operations": ()}) if is_old else approval


def current_plan(district: District) -> PlanRecord | None:
    """Return the plan in force, unless it belongs to an outage that is over."""
    record = district.state.value(ACTIVE)
    return None if record is None or is_obsolete(district, record.version) else record


def _operations(action: Action, target: str, hands_over: str | None) -> Operations:
    if hands_over:
        return (action, target), ("follow", hands_over)
    return ((action, target),)
