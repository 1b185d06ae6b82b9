"""What is found or suspected of the damage, on the `fault-discovery` topic."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from gridmend.domain.taps import other_feed_of_tap
from gridmend.domain.work import BlockedRoad, Located
from gridmend.events.base import (
    FAULT_DISCOVERY_TOPIC,
    EventData,
    Text,
)
from gridmend.events.slots import Fact, Marker, Retention, Slot, entry_name
from gridmend.events.task_slots import CREW_DONE, FINISHED, REMAINING, REOPENED, Remaining
from gridmend.formats.models import Frozen, Minutes, Name
from gridmend.grid.zones import Grid


class PatrolProgress(EventData):
    """How much of a patrol is left."""

    TYPE = "gridmend.patrol.progress"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    area: Name
    remaining_min: Minutes
    crew: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the patrol time that is left."""
        yield REMAINING.fact(entry_name("patrol", self.area), Remaining(minutes=self.remaining_min))


class PatrolCompleted(EventData):
    """An area is patrolled. This counts only once everything that it lists has been reported too."""

    TYPE = "gridmend.patrol.completed"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    area: Name
    faults: tuple[Name, ...] = Field(description="Every fault found in the area. Required, even if empty.")
    hazards: tuple[Name, ...] = ()
    took_min: Minutes | None = Field(None, description="Since it began. Default: since the crew's first report of it.")
    crew: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the patrol finished, and store each finding that it lists."""
        yield FINISHED.fact(entry_name("patrol", self.area), Marker())
        faults = [Finding(area=self.area, kind="fault", id=fault) for fault in self.faults]
        hazards = [Finding(area=self.area, kind="hazard", id=hazard) for hazard in self.hazards]
        for finding in faults + hazards:
            yield FINDING.fact(entry_name(finding.area, finding.kind, finding.id), finding)


class Finding(Frozen):
    """A fault or hazard that a completed patrol lists. Its own report may not have arrived yet."""

    area: Name
    kind: Literal["fault", "hazard"]
    id: Name


#: By area, kind and id.
FINDING = Slot("finding", Finding, Retention.WITH_WORK)


class FaultAssessed(EventData, Located):
    """Damage is found. A fault's id is never used for other damage."""

    TYPE = "gridmend.fault.assessed"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    fault: Name
    repair_min: Minutes
    tree_min: Minutes = 0
    isolated: bool = Field(False, description="A blown fuse has cut it off, so only the tap beyond it is out.")
    crew: Name | None = None
    note: Text | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the fault, and the first estimates of its repair and tree work.

        A tap that can be fed in another way does not count as isolated.
        """
        has_other_feed = self.isolated and other_feed_of_tap(grid, self) is not None
        yield FAULT.fact(self.fault, self.model_copy(update={"isolated": False}) if has_other_feed else self)
        yield REMAINING.fact(entry_name("repair", self.fault), Remaining(minutes=self.repair_min))
        yield REMAINING.fact(entry_name("trim", self.fault), Remaining(minutes=self.tree_min))


#: By fault id.
FAULT = Slot("fault", FaultAssessed, Retention.WITH_WORK, is_cautious=lambda fault: not fault.isolated)


class FaultRevised(EventData):
    """A new estimate of the work left."""

    TYPE = "gridmend.fault.revised"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    fault: Name
    repair_min: Minutes
    reopen: bool = Field(False, description="It was reported repaired or false, and is not.")
    crew: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the new estimate, and mark the repair reopened if the report says so."""
        repair = entry_name("repair", self.fault)
        yield REMAINING.fact(repair, Remaining(minutes=self.repair_min))
        if self.reopen:
            yield REOPENED.fact(repair, Marker())


class FaultDismissed(EventData):
    """A reported fault was false."""

    TYPE = "gridmend.fault.dismissed"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    fault: Name
    crew: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the repair finished, since there is nothing to repair. A crew that says so itself is clear."""
        yield FINISHED.fact(entry_name("repair", self.fault), Marker())
        if self.crew:
            for kind in ("repair", "trim"):
                yield CREW_DONE.fact(entry_name(self.crew, kind, self.fault), Marker())


class HazardReported(EventData, Located):
    """A danger to the public, such as a wire down. It is isolated, and made safe before all other work."""

    TYPE = "gridmend.hazard.reported"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    hazard: Name
    make_safe_min: Minutes
    crew: Name | None = None
    note: Text | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the hazard, and the first estimate of the time to make it safe."""
        yield HAZARD.fact(self.hazard, self)
        yield REMAINING.fact(entry_name("make_safe", self.hazard), Remaining(minutes=self.make_safe_min))


#: By hazard id.
HAZARD = Slot("hazard", HazardReported, Retention.WITH_WORK)


class CustomerCall(EventData):
    """A customer has seen or heard damage nearby. It steers patrols. Report a wire down as a hazard as well."""

    TYPE = "gridmend.customer.call"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = False

    bus: Name = Field(description="The nearest one.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the latest call at the bus."""
        yield CALL.fact(self.bus, self)


#: By bus.
CALL = Slot("call", CustomerCall, Retention.FOREVER, safety_relevant=False)


class FaultIndicator(EventData):
    """Whether fault current passed a switch, on its way to what the switch normally feeds. It steers patrols."""

    TYPE = "gridmend.fault.indicator"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = False

    switch: Name
    tripped: bool

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the indicator's latest reading."""
        yield INDICATOR.fact(self.switch, self)


#: By switch.
INDICATOR = Slot("indicator", FaultIndicator, Retention.FOREVER, safety_relevant=False)


class MeterOutage(EventData):
    """A meter lost supply while its zone was still fed. It steers patrols. Leave out those that a trip put out."""

    TYPE = "gridmend.meter.outage"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = False

    bus: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the latest meter outage at the bus."""
        yield METER.fact(self.bus, self)


#: By bus.
METER = Slot("meter", MeterOutage, Retention.FOREVER, safety_relevant=False)


class RoadBlocked(EventData, BlockedRoad):
    """Travel within a circle is slow or impossible."""

    TYPE = "gridmend.road.blocked"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    road: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the blockage."""
        yield ROAD.fact(self.road, self)


#: By road id.
ROAD = Slot("road", RoadBlocked, Retention.WITH_ROAD)


class RoadCleared(EventData):
    """A blocked road is open again."""

    TYPE = "gridmend.road.cleared"
    TOPIC = FAULT_DISCOVERY_TOPIC
    CREW_MAY_SEND = True

    road: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the road open. A later report can block it again."""
        yield ROAD_CLEARED.fact(self.road, Marker())


#: By road id.
ROAD_CLEARED = Slot("road-cleared", Marker, Retention.WITH_ROAD)
