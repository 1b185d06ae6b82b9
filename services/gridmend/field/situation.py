"""The situation file: what is known about the field at the moment of planning."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridmend.errors import InputError
from gridmend.grid.documents import Amount, Kilometres, Minutes, Name, Row, read_document, require_unique
from gridmend.grid.network import Network, require_known

MAX_CREWS = 2_500
MAX_WORK = 20_000

Speed = Annotated[float, Field(ge=0.1, le=1e4, description="Travel is in a straight line.")]


class Crew(Row):
    id: Name
    x_km: Kilometres
    y_km: Kilometres
    available_min: Minutes = Field(0, description="When it can set off.")


class Located(Row):
    """Damage at a bus, or at the midpoint of a line."""

    bus: Name | None = None
    line: Name | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.bus is None) == (self.line is None):
            raise ValueError("give either a bus or a line")
        return self

    def buses(self, network: Network) -> tuple[str, ...]:
        """The buses that must stay dark. A fault on a switch blocks both sides."""
        if self.line is None:
            return (str(self.bus),)
        line = network.line[self.line]
        return line.from_bus, line.to_bus

    def place(self, network: Network) -> tuple[float, float]:
        buses = [network.bus[bus] for bus in self.buses(network)]
        return sum(bus.x_km for bus in buses) / len(buses), sum(bus.y_km for bus in buses) / len(buses)

    def require_on(self, network: Network, field: str) -> None:
        if self.line is None:
            require_known(f"{field}.bus", "bus", str(self.bus), network.bus)
        else:
            require_known(f"{field}.line", "line", self.line, network.line)


class Fault(Located):
    id: Name
    repair_min: Minutes = Field(description="Still needed.")


class Patrol(Row):
    """An unpatrolled area, planned as one hypothetical fault."""

    area: Name
    patrol_min: Minutes = Field(description="Still needed.")
    expected_repair_min: Minutes = Field(description="The sum of repair time times failure probability (equation 1).")


class SourceOutage(Row):
    source: Name
    back_min: Minutes | None = Field(None, description="When it is expected back, if that is known.")


class Situation(Row):
    """Crews, damage and switch positions. Times are minutes from the moment of planning."""

    format_version: Literal[1] = 1
    speed_kmh: Speed
    travel_cost_per_hour: Amount
    crews: tuple[Crew, ...]
    faults: tuple[Fault, ...]
    patrols: tuple[Patrol, ...]
    open_switches: tuple[Name, ...] = Field(description="Every switch that is open now.")
    live_sources: tuple[Name, ...] = Field((), description="The sources that hold voltage now.")
    source_outages: tuple[SourceOutage, ...] = Field((), description="The sources that cannot supply now.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.crews) > MAX_CREWS:
            raise ValueError(f"crews: {len(self.crews):,} is more than the limit of {MAX_CREWS:,}: split the district")
        if (work := len(self.faults) + len(self.patrols)) > MAX_WORK:
            raise ValueError(f"faults and patrols: {work:,} is more than the limit of {MAX_WORK:,}: split the district")
        require_unique("crews", (crew.id for crew in self.crews))
        require_unique("faults", (fault.id for fault in self.faults))
        require_unique("patrols", (patrol.area for patrol in self.patrols), "area")
        require_unique("source_outages", (outage.source for outage in self.source_outages), "source")
        for index, outage in enumerate(self.source_outages):
            if outage.source in self.live_sources:
                raise ValueError(f"source_outages[{index}].source: {outage.source!r} is also in live_sources")
        return self

    def require_on(self, network: Network) -> None:
        """Raise `InputError` if the situation names something that the network lacks."""
        try:
            for index, fault in enumerate(self.faults):
                fault.require_on(network, f"faults[{index}]")
            for index, patrol in enumerate(self.patrols):
                require_known(f"patrols[{index}].area", "patrol area", patrol.area, network.area)
            for index, switch in enumerate(self.open_switches):
                require_known(f"open_switches[{index}]", "switch", switch, network.switch)
            for index, outage in enumerate(self.source_outages):
                require_known(f"source_outages[{index}].source", "source", outage.source, network.source)
            for index, source in enumerate(self.live_sources):
                require_former(f"live_sources[{index}]", source, network)
        except ValueError as error:
            raise InputError(str(error)) from None


def require_former(field: str, source: str, network: Network) -> None:
    require_known(field, "source", source, network.source)
    if not network.source[source].grid_forming:
        raise ValueError(f"{field}: {source!r} is not grid_forming, so it cannot hold the voltage")


def read_situation(path: str | Path) -> Situation:
    return read_document(Path(path), Situation)
