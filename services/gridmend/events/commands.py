"""What dispatchers tell Gridmend, and the events of a drill, on the `commands` topic."""

from collections.abc import Iterable
from typing import ClassVar

from pydantic import AwareDatetime, Field

from gridmend.domain.district_rules import Mode
from gridmend.domain.work import TaskRef
from gridmend.events.base import (
    COMMANDS_TOPIC,
    EventData,
    Text,
)
from gridmend.events.clearance_reports import HOLDER, Holder
from gridmend.events.slots import Fact, Marker, Retention, Slot, entry_name
from gridmend.formats.models import Name
from gridmend.grid.elements import Weight
from gridmend.grid.zones import Grid


class Command(EventData):
    """An instruction from a dispatcher. Each one goes on the audit topic, with who gave it."""

    TOPIC: ClassVar[str] = COMMANDS_TOPIC
    CREW_MAY_SEND: ClassVar[bool] = False

    by: Name
    reason: Text | None = None


class PlanWanted(Command):
    """Plan now."""

    TYPE = "gridmend.command.plan"

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store nothing. The tracker triggers a plan."""
        return ()


class PlanApproved(Command):
    """Send out the orders of a proposed plan. Refused if a newer one is in force, or it is no longer safe."""

    TYPE = "gridmend.command.approve"

    version: int = Field(ge=1)

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store nothing. The tracker puts the plan in force."""
        return ()


class CutOffApproved(Command):
    """Cut off every danger that is live now, with or without a plan."""

    TYPE = "gridmend.command.cut-off"

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store nothing. The tracker notes which dangers are live."""
        return ()


class EnergizingPermitted(Command):
    """The section at this bus may be energized, although it is dark for no known reason, or only made safe.

    After closes have tripped back, it starts the search for the fault. It lifts no fault, hazard, clearance or crew.
    """

    TYPE = "gridmend.command.energize"

    bus: Name
    no_fault: bool = Field(False, description="The trip-backs are explained, so it may even be closed onto by hand.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the permission for the bus's zone. It answers only the doubts that arose before it."""
        zone = grid.zone_at(self.bus).name
        yield PERMIT.fact(zone, self)
        if self.no_fault:
            yield NO_FAULT.fact(zone, self)


#: Both by zone name.
PERMIT = Slot("permit", EnergizingPermitted, Retention.FOREVER)
NO_FAULT = Slot("no-fault", EnergizingPermitted, Retention.FOREVER)


class ClearanceReassigned(Command):
    """Give a clearance to another person in charge, because its holder cannot hand it over."""

    TYPE = "gridmend.command.transfer-clearance"

    clearance: Name
    to_person: Name
    to_crew: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the new holder."""
        yield HOLDER.fact(self.clearance, Holder(crew=self.to_crew, person=self.to_person))


class ModeSet(Command):
    """What waits for approval: each plan (advisory), only its switching (supervised), or nothing (automatic)."""

    TYPE = "gridmend.command.mode"

    mode: Mode

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the district's mode."""
        yield MODE.fact("", self)


#: One entry, with an empty name.
MODE = Slot("mode", ModeSet, Retention.FOREVER, is_cautious=lambda command: command.mode != "automatic")


class TaskPinned(Command):
    """Give a task to one crew."""

    TYPE = "gridmend.command.pin"

    task: TaskRef
    crew: Name | None = Field(description="null lifts the pin.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the latest pin of the task, or its lifting."""
        yield PIN.fact(entry_name(self.task.kind, self.task.target), self)


#: By kind of task and target.
PIN = Slot("pin", TaskPinned, Retention.WITH_WORK)


class TaskForbidden(Command):
    """Give a task to no crew."""

    TYPE = "gridmend.command.forbid-task"

    task: TaskRef
    lift: bool = False

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the latest ban of the task, or its lifting."""
        yield TASK_BAN.fact(entry_name(self.task.kind, self.task.target), self)


#: By kind of task and target.
TASK_BAN = Slot("task-ban", TaskForbidden, Retention.WITH_WORK, is_cautious=lambda ban: not ban.lift)


class SwitchForbidden(Command):
    """Leave a switch as it is."""

    TYPE = "gridmend.command.forbid-switch"

    switch: Name
    lift: bool = False

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the latest ban on the switch, or its lifting."""
        yield SWITCH_BAN.fact(self.switch, self)


#: By switch.
SWITCH_BAN = Slot("switch-ban", SwitchForbidden, Retention.FOREVER, is_cautious=lambda ban: not ban.lift)


class CrewHeld(Command):
    """Give a crew no work."""

    TYPE = "gridmend.command.hold"

    crew: Name
    lift: bool = False

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the latest hold on the crew, or its lifting."""
        yield HOLD.fact(self.crew, self)


#: By crew. A hold outlives the crew's other state, since only a dispatcher may lift it.
HOLD = Slot("hold", CrewHeld, Retention.FOREVER, is_cautious=lambda hold: not hold.lift)


class PriorityRaised(Command):
    """Weigh the outage of a bus's zone more heavily. A weight of 1 lifts it."""

    TYPE = "gridmend.command.priority"

    bus: Name
    weight: Weight

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the weight for the bus's whole zone."""
        yield PRIORITY.fact(grid.zone_at(self.bus).name, self)


#: By zone name.
PRIORITY = Slot("priority", PriorityRaised, Retention.FOREVER)


class EstimateEntered(Command):
    """Publish this restoration time for a bus's zone, in place of the plan's, for the present outage."""

    TYPE = "gridmend.command.estimate"

    bus: Name
    restored_at: AwareDatetime | None = Field(description="null goes back to the plan's time.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the time for the bus's whole zone."""
        yield ESTIMATE.fact(grid.zone_at(self.bus).name, self)


#: By zone name.
ESTIMATE = Slot("estimate", EstimateEntered, Retention.FOREVER)


class DrillClock(EventData):
    """The time of a district that is registered as a drill is that of its latest such event."""

    TYPE = "gridmend.drill.clock"
    TOPIC = COMMANDS_TOPIC
    CREW_MAY_SEND = False

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the event's own time, which is the drill's time."""
        yield CLOCK.fact("", Marker())


#: One entry, with an empty name.
CLOCK = Slot("clock", Marker, Retention.FOREVER, safety_relevant=False)


class DrillTakeover(EventData):
    """In a drill, a person starts or stops playing a simulated crew. Only the simulated field acts on it."""

    TYPE = "gridmend.drill.takeover"
    TOPIC = COMMANDS_TOPIC
    CREW_MAY_SEND = True

    crew: Name
    playing: bool

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store nothing."""
        return ()
