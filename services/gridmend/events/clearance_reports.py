"""What crews report of clearances and hot-line holds, on the `crew-status` topic."""

from collections.abc import Iterable

from pydantic import Field

from gridmend.domain.work import Located
from gridmend.events.base import CREW_STATUS_TOPIC, EventData
from gridmend.events.slots import Fact, Marker, Retention, Slot
from gridmend.formats.models import Frozen, Name
from gridmend.grid.zones import Grid


class ClearanceRequested(EventData, Located):
    """A crew asks for the zones at this place to be held dead. It must wait for the grant."""

    TYPE = "gridmend.clearance.requested"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    clearance: Name = Field(description="A new id, chosen by the crew.")
    crew: Name
    person: Name | None = Field(None, description="The person in charge. The full procedure needs one.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the request. It holds its zones dark from now on, whether or not it has been granted."""
        yield CLEARANCE.fact(self.clearance, self)


#: By clearance id.
CLEARANCE = Slot("clearance", ClearanceRequested, Retention.WITH_CLEARANCE)


class HolderReport(EventData):
    """A report that, in the full procedure, only a clearance's holder may make."""

    clearance: Name
    crew: Name | None = None
    person: Name | None = Field(None, description="The person in charge. The full procedure needs one.")


class ClearanceTested(HolderReport):
    """The holder has tested the section for voltage, after the grant."""

    TYPE = "gridmend.clearance.tested"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    dead: bool = Field(description="false makes the clearance void, and raises an alert.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the result. One that finds voltage has a slot of its own, so that no later test hides it."""
        yield (TESTED_DEAD if self.dead else TESTED_LIVE).fact(self.clearance, Marker())


#: Both by clearance id.
TESTED_DEAD = Slot("tested-dead", Marker, Retention.WITH_CLEARANCE)
TESTED_LIVE = Slot("tested-live", Marker, Retention.WITH_CLEARANCE)


class ClearanceGrounded(HolderReport):
    """The holder has installed protective grounds, after testing the section dead. Work may start."""

    TYPE = "gridmend.clearance.grounded"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the clearance grounded."""
        yield GROUNDED.fact(self.clearance, Marker())


#: By clearance id.
GROUNDED = Slot("grounded", Marker, Retention.WITH_CLEARANCE)


class Holder(Frozen):
    """Who holds a clearance."""

    crew: Name
    person: Name | None


class ClearanceTransferred(HolderReport):
    """The holder hands the clearance to another person in charge, who may be of another crew."""

    TYPE = "gridmend.clearance.transferred"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    to_person: Name
    to_crew: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the new holder."""
        yield HOLDER.fact(self.clearance, Holder(crew=self.to_crew, person=self.to_person))


#: By clearance id: its holder, if that is no longer whoever asked for it.
HOLDER = Slot("clearance-holder", Holder, Retention.WITH_CLEARANCE)


class ClearanceReleased(HolderReport):
    """The crew is clear. Only this ends a clearance, whatever its time and whenever it arrives."""

    TYPE = "gridmend.clearance.released"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    grounds_removed: bool = Field(False, description="The full procedure needs it, once the clearance is granted.")
    all_clear: bool = Field(False, description="Everyone has been told, and is clear. It is needed likewise.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the clearance released, in a slot of its own, so that a late request cannot bring it back."""
        yield CLEARANCE_RELEASED.fact(self.clearance, Marker())


#: By clearance id.
CLEARANCE_RELEASED = Slot("clearance-released", Marker, Retention.WITH_CLEARANCE)


class HotLineRequested(EventData, Located):
    """A crew asks to work on a live line. From now on, nothing is closed onto it once it has gone dark."""

    TYPE = "gridmend.hot-line.requested"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    hold: Name = Field(description="A new id, chosen by the crew.")
    crew: Name

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the request."""
        yield HOT_LINE.fact(self.hold, self)


#: By hold id.
HOT_LINE = Slot("hot-line", HotLineRequested, Retention.WITH_HOT_LINE)


class HotLineReleased(EventData):
    """The crew is clear of the line. Only this ends a hot-line hold, whatever its time and whenever it arrives."""

    TYPE = "gridmend.hot-line.released"
    TOPIC = CREW_STATUS_TOPIC
    CREW_MAY_SEND = True

    hold: Name
    crew: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the hold released, in a slot of its own, so that a late request cannot bring it back."""
        yield HOT_LINE_RELEASED.fact(self.hold, Marker())


#: By hold id.
HOT_LINE_RELEASED = Slot("hot-line-released", Marker, Retention.WITH_HOT_LINE)
