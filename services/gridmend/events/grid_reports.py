"""What SCADA and operators report of switches and sources, on the `grid-status` topic."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from gridmend.domain.situation import require_grid_forming
from gridmend.events.base import (
    GRID_STATUS_TOPIC,
    EventData,
)
from gridmend.events.slots import Fact, Marker, Retention, Slot, entry_name
from gridmend.formats.models import Frozen, Minutes, Name
from gridmend.grid.network import Network, require_known
from gridmend.grid.zones import Grid


class PatrolNeeded(Frozen):
    area: Name
    patrol_min: Minutes | None = Field(None, description="Default: the network's figure for the area.")
    expected_repair_min: Minutes | None = Field(None, description="Equation 1. Default: from the length of its lines.")


class OutageStarted(EventData):
    """Protection has tripped. What it fed must be patrolled before it is energized again."""

    TYPE = "gridmend.outage.started"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = False

    sources: tuple[Name, ...] = Field((), description="Breakers and generators that tripped.")
    switches: tuple[Name, ...] = Field((), description="Switches that opened.")
    patrols: tuple[PatrolNeeded, ...] | None = Field(None, description="Default: every area that they fed.")

    def check(self, network: Network) -> None:
        """Require something to have tripped, and the network to have all that is named."""
        if not (self.sources or self.switches or self.patrols):
            raise ValueError("data: name the sources or switches that tripped, or the patrols needed")
        for source in self.sources:
            require_known("data.sources", "source", source, network.source)
        for switch in self.switches:
            require_known("data.switches", "switch", switch, network.switch)
        for patrol in self.patrols or ():
            require_known("data.patrols", "patrol area", patrol.area, network.area)
            if (whole := network.whole_area(patrol.area)) != patrol.area:
                raise ValueError(f"data.patrols: {patrol.area!r} is a stretch: name its whole area, {whole!r}")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store each tripped source as on standby and each tripped switch as open, and ask for patrols."""
        for source in self.sources:
            yield SOURCE.fact(source, SourceStatus(source=source, status="standby"))
        for switch in self.switches:
            yield SWITCH.fact(switch, SwitchPosition(switch=switch, position="open"))
        patrols = self._areas_normally_fed(grid) if self.patrols is None else self.patrols
        for patrol in patrols:
            yield PATROL_NEEDED.fact(patrol.area, patrol)

    def _areas_normally_fed(self, grid: Grid) -> list[PatrolNeeded]:
        """Return the areas that the tripped devices feed in the normal state.

        What else they fed at that moment depends on other reports, and `state/doubts.py` adds it.
        """
        zones: set[int] = set()
        for switch in self.switches:
            zones.update(grid.normally_beyond(switch))
        for source in self.sources:
            is_normal_supply = source in grid.normal.forming
            zones.update(grid.fed_by(source, grid.normal).zones if is_normal_supply else [grid.source_zone(source)])
        return [PatrolNeeded(area=area.id) for area in grid.areas_touching(zones)]


#: By area: the latest outage that called for its patrol.
PATROL_NEEDED = Slot("patrol-needed", PatrolNeeded, Retention.FOREVER)


class Answer(Frozen):
    """The switching order that a device's report answered."""

    order: Name


#: By `entry_name("switch" or "source", id)`.
ANSWER = Slot("answer", Answer, Retention.FOREVER)


class SwitchPosition(EventData):
    """Where a switch is. Every switching order and withdrawal is answered with one, even if it did not move."""

    TYPE = "gridmend.switch.position"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = True  # but only to answer its own switching order

    switch: Name
    position: Literal["open", "closed"]
    order: Name | None = Field(None, description="The switching order that this answers.")
    not_attempted: bool = Field(False, description="The order was not tried, so the switch has not failed.")
    deliberate: bool = Field(False, description="An operator opened it. It stays open until it is reported closed.")
    initial: bool = Field(False, description="A first sync: it was found like this, and has not just tripped.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the position, any lock that it sets or lifts, and the order that it answers."""
        yield SWITCH.fact(self.switch, self)
        if self.deliberate or self.position == "closed":
            yield DELIBERATE.fact(self.switch, self)
        if self.order:
            yield ANSWER.fact(entry_name("switch", self.switch), Answer(order=self.order))


#: By switch.
SWITCH = Slot("switch", SwitchPosition, Retention.FOREVER, is_cautious=lambda report: report.position == "closed")
#: By switch: an operator's opening, which locks the switch until a report of it closed replaces this.
DELIBERATE = Slot("deliberate", SwitchPosition, Retention.FOREVER, is_cautious=lambda report: report.position == "open")


class SwitchCondition(EventData):
    """Whether a switch can be operated: `link_lost` makes a remote one manual, and `stuck` locks it."""

    TYPE = "gridmend.switch.condition"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = False

    switch: Name
    condition: Literal["ok", "link_lost", "stuck"]

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the switch's latest condition."""
        yield SWITCH_CONDITION.fact(self.switch, self)


#: By switch.
SWITCH_CONDITION = Slot(
    "switch-condition", SwitchCondition, Retention.FOREVER, is_cautious=lambda report: report.condition != "ok"
)


class OfOneDevice(Frozen):
    """A report about either a switch or a source."""

    switch: Name | None = None
    source: Name | None = None

    @model_validator(mode="after")
    def _names_one_device(self) -> Self:
        if (self.switch is None) == (self.source is None):
            raise ValueError("give either a switch or a source")
        return self

    @property
    def device(self) -> str:
        """The id of the switch or source."""
        return self.switch or str(self.source)


class ReclosingStatus(EventData, OfOneDevice):
    """Whether a remote switch or a source closes again by itself after a trip. A hot-line hold needs that off."""

    TYPE = "gridmend.reclosing.status"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = False

    enabled: bool = Field(description="Report false for a device that has no reclosing.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the device's latest setting."""
        yield RECLOSING.fact(self.device, self)


#: By switch or source. One that has never been reported is taken to reclose.
RECLOSING = Slot("reclosing", ReclosingStatus, Retention.FOREVER, is_cautious=lambda report: report.enabled)


class TagPlaced(EventData, OfOneDevice):
    """The switch is not to be operated, or the source not to be started, until this tag is removed."""

    TYPE = "gridmend.tag.placed"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = False

    tag: Name
    by: Name | None = None
    clearance: Name | None = Field(None, description="The clearance whose isolation point this is.")
    remote_disabled: bool = Field(False, description="Its remote and automatic control is disabled.")

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the tag on this device. One tag may be on several devices."""
        yield TAG.fact(entry_name(self.tag, self.device), self)


#: By tag id and device.
TAG = Slot("tag", TagPlaced, Retention.WITH_TAG)


class TagRemoved(EventData):
    """Only this ends a tag, whatever its time and whenever it arrives."""

    TYPE = "gridmend.tag.removed"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = False

    tag: Name
    by: Name | None = None

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Mark the tag removed, in a slot of its own, so that a late placement cannot bring it back."""
        yield TAG_REMOVED.fact(self.tag, Marker())


#: By tag id.
TAG_REMOVED = Slot("tag-removed", Marker, Retention.WITH_TAG)


class SourceStatus(EventData):
    """A source holds the voltage, is in service without holding it, or is lost. A trip is an `outage.started`."""

    TYPE = "gridmend.source.status"
    TOPIC = GRID_STATUS_TOPIC
    CREW_MAY_SEND = False

    source: Name
    status: Literal["forming", "standby", "lost"]
    back_at: AwareDatetime | None = Field(None, description="When a lost source is expected back.")
    order: Name | None = Field(None, description="The switching order that this answers.")
    not_attempted: bool = Field(False, description="The order was not tried, so the source has not failed.")
    breaker_open: bool | None = Field(
        None, description="For a lost source. Default: open only if it has answered an order to trip."
    )
    initial: bool = Field(False, description="A first sync: it was found like this, and has not just tripped.")

    @property
    def is_connected(self) -> bool:
        """Whether it feeds the grid, or would as soon as its supply came back."""
        return self.status == "forming" or (self.status == "lost" and not self.breaker_open)

    def check(self, network: Network) -> None:
        """Also require a source that forms the grid to be able to."""
        super().check(network)
        if self.status == "forming":
            require_grid_forming("data.source", self.source, network)

    def reduce(self, grid: Grid) -> Iterable[Fact]:
        """Store the status, and the order that it answers."""
        yield SOURCE.fact(self.source, self)
        if self.order:
            yield ANSWER.fact(entry_name("source", self.source), Answer(order=self.order))


#: By source.
SOURCE = Slot("source", SourceStatus, Retention.FOREVER, is_cautious=lambda report: report.status == "forming")


#: Why a device moved.
Cause = Literal[
    "order",  # Gridmend ordered it.
    "lost supply",
    "trip",  # An `outage.started` that leaves the patrols to Gridmend.
    "trip with patrols",  # One that lists them.
    "operator",  # It was opened deliberately.
    "first sync",
    "unexplained",
]


class Movement(Frozen):
    """A switch closed or opened, or a source began or ceased to form the grid."""

    device: Literal["switch", "source"]
    id: Name
    #: True for closed or forming.
    on: bool
    #: None if it was stored before causes were.
    cause: Cause | None = None


#: By device and event: every change of position. `state/reducer.py` writes it.
MOVEMENT = Slot("movement", Movement, Retention.DEVICE_HISTORY)
