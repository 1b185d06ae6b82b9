"""Crews, and the work that a storm leaves for them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridmend.formats.models import Kilometres, Minutes, Name, Row
from gridmend.grid.geography import Latitude, Longitude
from gridmend.grid.network import Network, require_known

Point = tuple[float, float]
TaskKind = Literal["patrol", "repair", "open", "close", "trim", "make_safe"]
Skill = Literal["line", "tree", "patrol", "switching"]

SKILL_FOR: dict[TaskKind, Skill] = {
    "patrol": "patrol",
    "repair": "line",
    "make_safe": "line",
    "trim": "tree",
    "open": "switching",
    "close": "switching",
}
#: A crew's least time at a remote switch that has lost its link, whose `operate_min` is often given as 0.
BY_HAND_MIN = 5.0
DEFAULT_REST_MIN = 480.0


class TaskRef(Row):
    kind: TaskKind
    target: Name = Field(description="A patrol area, fault, hazard or switch.")

    @property
    def key(self) -> tuple[TaskKind, str]:
        """The kind and the target, which together identify a task."""
        return self.kind, self.target


class OnMap(Row):
    """A position: x_km and y_km, or lon and lat where the network has them."""

    x_km: Kilometres | None = None
    y_km: Kilometres | None = None
    lon: Longitude | None = None
    lat: Latitude | None = None

    @model_validator(mode="after")
    def _has_a_position(self) -> Self:
        if None in (self.x_km, self.y_km) and None in (self.lon, self.lat):
            missing = "x_km" if self.x_km is None else "y_km"
            raise ValueError(f"{missing} is missing: give x_km and y_km, or lon and lat")
        return self

    def place(self, network: Network) -> Point:
        """Return the position on the network's map, in kilometres."""
        if self.x_km is not None and self.y_km is not None:
            return self.x_km, self.y_km
        if network.projection is None or self.lon is None or self.lat is None:
            raise ValueError("lon and lat need a network whose buses have them")
        return network.projection.to_km(self.lon, self.lat)


class Located(Row):
    """At a bus, or at the midpoint of a line."""

    bus: Name | None = None
    line: Name | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.bus is None) == (self.line is None):
            raise ValueError("give either a bus or a line")
        return self

    def buses(self, network: Network) -> tuple[str, ...]:
        """Return the buses that must stay dark. Damage on a switch blocks both sides."""
        if self.line is None:
            return (str(self.bus),)
        line = network.line[self.line]
        return line.from_bus, line.to_bus

    def place(self, network: Network) -> Point:
        """Return the position of the bus, or of the line's midpoint, in kilometres."""
        buses = [network.bus[bus] for bus in self.buses(network)]
        return sum(bus.x_km for bus in buses) / len(buses), sum(bus.y_km for bus in buses) / len(buses)

    def require_on(self, network: Network, field: str) -> None:
        """Raise `ValueError`, naming the field, if the network lacks the bus or the line."""
        if self.line is None:
            require_known(f"{field}.bus", "bus", str(self.bus), network.bus)
        else:
            require_known(f"{field}.line", "line", self.line, network.line)


class Crew(OnMap):
    id: Name
    available_min: Minutes = Field(0, description="When it can set off.")
    skills: tuple[Skill, ...] | None = Field(None, description="Default: all of them.")
    shift_end_min: Minutes | None = Field(None, description="It stops here, rests, and then carries on.")
    rest_min: Minutes = DEFAULT_REST_MIN
    heading_to: TaskRef | None = Field(None, description="Its present order, changed only for diversion_gain.")
    set_up_in: Name | None = Field(None, description="The patrol area that it is patrolling a stretch of.")

    def has_skill_for(self, kind: TaskKind) -> bool:
        """Return whether the crew has the skill that this kind of task needs."""
        return self.skills is None or SKILL_FOR[kind] in self.skills


class Fault(Located):
    id: Name
    repair_min: Minutes = Field(description="Still needed.")
    tree_min: Minutes = Field(0, description="Tree work still needed before the repair can start.")
    isolated: bool = Field(False, description="A blown fuse has cut it off, so its zone may be energized.")


class Hazard(Located):
    """A danger to the public, such as a wire down."""

    id: Name
    make_safe_min: Minutes


class Patrol(Row):
    """An unpatrolled area, planned as one hypothetical fault."""

    area: Name
    patrol_min: Minutes = Field(description="Still needed.")
    expected_repair_min: Minutes = Field(description="The sum of repair time times failure probability (equation 1).")
    set_up_min: Minutes = Field(0, description="Added for a crew that does not come from a stretch of the same area.")


class Clearance(Located):
    """People are working in this zone, so it stays dark."""

    id: Name
    release_min: Minutes | None = Field(None, description="When it is expected to end. Default: not in this plan.")
    needs_boundary: bool = Field(
        False, description="It is not granted yet, so the remote switches round it are opened."
    )
    also_buses: tuple[Name, ...] = Field((), description="A bus of each other zone within its isolation points.")
    waits_for: str | None = Field(None, description="What orders call it. Default: 'clearance' and its id.")

    def buses(self, network: Network) -> tuple[str, ...]:
        """Return the buses that must stay dark."""
        return *super().buses(network), *self.also_buses


class HeldZone(Row):
    """A zone that is dark, and stays dark throughout the plan."""

    bus: Name
    waits_for: str = Field(description="In words, such as 'the release of hot-line hold H1'.")


class BlockedRoad(OnMap):
    radius_km: Annotated[float, Field(gt=0, le=1e4)]
    delay_min: Minutes | None = Field(None, description="To get through. Default: closed, so nothing in it is reached.")
