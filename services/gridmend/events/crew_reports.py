"""What crews report of themselves and their work, on the `crew-status` topic."""

from collections.abc import Iterable
from typing import Literal

from pydantic import AwareDatetime, Field

from gridmend.domain.work import DEFAULT_REST_MIN, OnMap, Skill, TaskRef
from gridmend.events.base import (
    CREW_STATUS_TOPIC,
    EventData,
    Text,
)
from gridmend.events.slots import Fact, Marker, Retention, Slot, entry_name
from gridmend.events.task_slots import CREW_DONE, FINISHED, MADE_SAFE, REMAINING, MadeSafe, Remaining
from gridmend.formats.models import Frozen, Minutes, Name
from gridmend.grid.network import Network
from gridmend.grid.zones import Grid

#: By crew: the time of its latest report of any type. `state/reducer.py` writes it.
HEARD_FROM = Slot("heard-from", Marker, Retention.WITH_CREW, safety_relevant=False)


class CrewPosition(EventData, OnMap):
    """Where a crew is. A crew's first position is enough for it to be given work."""

    TYPE = "gridmend.crew.position"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    crew: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the crew's latest position."""
        yield CREW_PLACE.fact(self.crew, self)


#: By crew.
CREW_PLACE = Slot("crew-place", CrewPosition, Retention.WITH_CREW, safety_relevant=False)


class CrewStatus(EventData):
    """What a crew is doing. At a switch, `arrived` means set up and ready to operate it."""

    TYPE = "gridmend.crew.status"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    crew: Name
    status: Literal["available", "assigned", "enroute", "arrived", "fieldComplete", "unavailable"] = Field(
        description="unavailable: it has left the storm. fieldComplete frees the crew, and completes no work by itself."
    )
    task: TaskRef | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the crew's latest status, and whether it is on site. Being assigned other work is not leaving."""
        yield CREW_STATUS.fact(self.crew, self)
        if self.status != "assigned":
            yield ON_SITE.fact(self.crew, OnSite(task=self.task if self.status == "arrived" else None))


#: By crew.
CREW_STATUS = Slot("crew-status", CrewStatus, Retention.WITH_CREW)


class OnSite(Frozen):
    """The task at which a crew has arrived, or None if it has left."""

    task: TaskRef | None


#: By crew.
ON_SITE = Slot("on-site", OnSite, Retention.WITH_CREW, is_cautious=lambda site: site.task is not None)


class CrewRoster(EventData):
    """A crew's skills and shift. Without one it has every skill and no shift."""

    TYPE = "gridmend.crew.roster"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    crew: Name
    skills: tuple[Skill, ...] | None = None
    shift_end: AwareDatetime | None = None
    rest_min: Minutes = DEFAULT_REST_MIN

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the crew's skills and shift."""
        yield CREW_ROSTER.fact(self.crew, self)


#: By crew.
CREW_ROSTER = Slot("crew-roster", CrewRoster, Retention.WITH_CREW)


class OrderAnswered(EventData):
    """A crew acknowledges its order, or refuses one task of it, which then goes to another crew."""

    TYPE = "gridmend.crew.answer"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    crew: Name
    version: int = Field(ge=1)
    accepted: bool
    task: TaskRef | None = Field(
        None, description="The task refused. With accepted true, an earlier refusal is lifted."
    )
    reason: Text | None = None

    def check(self, network: Network) -> None:
        """Also require a refusal to name its task."""
        super().check(network)
        if not self.accepted and self.task is None:
            raise ValueError("data.task: a refusal must name the task")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the crew's latest answer, and its latest word on the task if it names one."""
        yield CREW_ANSWER.fact(self.crew, self)
        if self.task:
            yield REFUSAL.fact(entry_name(self.crew, self.task.kind, self.task.target), self)


#: By crew.
CREW_ANSWER = Slot("crew-answer", OrderAnswered, Retention.WITH_CREW, safety_relevant=False)
#: By crew, kind of task and target. A value with `accepted` set is a refusal that has been lifted.
REFUSAL = Slot("refusal", OrderAnswered, Retention.WITH_WORK)


class TaskProgress(EventData):
    """How much of a repair, of tree work or of making safe is left. Reaching 0 does not complete it."""

    TYPE = "gridmend.task.progress"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    kind: Literal["repair", "trim", "make_safe"]
    target: Name
    remaining_min: Minutes
    crew: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the work that is left."""
        yield REMAINING.fact(entry_name(self.kind, self.target), Remaining(minutes=self.remaining_min))


class TaskCompleted(EventData):
    """A repair, tree work or making safe is finished, whoever was ordered to do it."""

    TYPE = "gridmend.task.completed"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    kind: Literal["repair", "trim", "make_safe"]
    target: Name
    crew: Name | None = Field(None, description="The crew that says so. It thereby reports itself clear.")
    fit_for_service: bool = Field(False, description="With make_safe: the place is repaired, or needs no repair.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the task finished, and its crew clear."""
        task = entry_name(self.kind, self.target)
        yield FINISHED.fact(task, Marker())
        if self.crew:
            yield CREW_DONE.fact(entry_name(self.crew, self.kind, self.target), Marker())
        if self.kind == "make_safe":
            yield MADE_SAFE.fact(task, MadeSafe(hazard=self.target, fit_for_service=self.fit_for_service))
