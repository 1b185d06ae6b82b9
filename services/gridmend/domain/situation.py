"""The situation file: what is known about the field at the moment of planning."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridmend.domain.patrol_estimates import FORECAST_WEIGHT_IN_ESTIMATES, TYPICAL_REPAIR_MIN
from gridmend.domain.policy import TACTICS_OF_A_SINGLE_PLAN, Tactic
from gridmend.domain.work import (
    SKILL_FOR,
    BlockedRoad,
    Clearance,
    Crew,
    Fault,
    Hazard,
    HeldZone,
    Located,
    OnMap,
    Patrol,
    TaskKind,
    TaskRef,
)
from gridmend.errors import InputError
from gridmend.formats.json_files import read_document
from gridmend.formats.models import Amount, Minutes, Name, Row, count_rows, require_unique
from gridmend.grid.elements import Weight
from gridmend.grid.network import Network, require_known

MAX_CREWS = 2_500
MAX_WORK = 20_000

Speed = Annotated[float, Field(ge=0.1, le=1e4)]
Factor = Annotated[float, Field(ge=1, le=10)]


class SourceOutage(Row):
    source: Name
    back_min: Minutes | None = Field(None, description="When it is expected back, if that is known.")
    connected: bool = Field(False, description="Its breaker is closed, so work is isolated from it.")


class Pin(TaskRef):
    """Only this crew may do the task."""

    crew: Name


class Ban(TaskRef):
    crew: Name | None = Field(None, description="The crew that may not do it. Default: none may.")


class Priority(Row):
    bus: Name
    weight: Weight = Field(description="Multiplies the weight of the bus's whole zone.")


class TravelMatrix(Row):
    places: tuple[str, ...] = Field(description="Each is crew:ID, fault:ID, hazard:ID, area:ID or switch:ID.")
    minutes: tuple[tuple[Minutes | None, ...], ...] = Field(description="From row to column. null: there is no way.")

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        require_unique("places", self.places, "name")
        if {len(self.minutes), *map(len, self.minutes)} != {len(self.places)}:
            raise ValueError(f"minutes must have {len(self.places)} rows and columns, one for each place")
        return self


def place_name(kind: TaskKind | Literal["crew"], target: str) -> str:
    """Return what a travel matrix calls the place of a task or a crew."""
    places = {"patrol": "area", "repair": "fault", "trim": "fault", "make_safe": "hazard", "crew": "crew"}
    return f"{places.get(kind, 'switch')}:{target}"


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
    hazards: tuple[Hazard, ...] = ()
    clearances: tuple[Clearance, ...] = ()
    held_zones: tuple[HeldZone, ...] = ()
    left_as_found: tuple[Name, ...] = Field((), description="Switches and sources that are not returned to normal.")
    locked_switches: tuple[Name, ...] = Field((), description="Tagged, stuck or forbidden: they stay as they are.")
    manual_switches: tuple[Name, ...] = Field((), description="Remote switches that have lost their link.")
    cold_load_factor: Factor = Field(1, description="Multiplies the load of zones that are dark now or in cold_buses.")
    cold_buses: tuple[Name, ...] = Field((), description="A bus of each live zone that was restored only just now.")
    pinned: tuple[Pin, ...] = ()
    forbidden: tuple[Ban, ...] = ()
    priorities: tuple[Priority, ...] = ()
    diversion_gain: Amount = Field(0, description="The least saving, in dollars, for which a crew is diverted.")
    detour_factor: Factor = Field(1, description="Road distance over straight-line distance.")
    travel_matrix: TravelMatrix | None = Field(None, description="Other places are reached in a straight line.")
    blocked_roads: tuple[BlockedRoad, ...] = ()
    severity: Amount = Field(1, description="Multiplies the expected repairs, for estimates only.")
    forecast_weight: float = Field(
        FORECAST_WEIGHT_IN_ESTIMATES, ge=0.1, le=1e9, description="How many faults' worth of evidence backs that."
    )
    typical_repair_min: Minutes = Field(TYPICAL_REPAIR_MIN, ge=1, description="Of a fault that is yet to be found.")
    tactics: tuple[Tactic, ...] = Field(
        TACTICS_OF_A_SINGLE_PLAN, description="What the plan may do beyond the paper's moves."
    )

    @model_validator(mode="before")
    @classmethod
    def _is_within_the_size_limits(cls, data: object) -> object:
        if (crews := count_rows(data, "crews")) > MAX_CREWS:
            raise ValueError(f"crews: {crews:,} is more than the limit of {MAX_CREWS:,}: split the district")
        if (work := count_rows(data, "faults", "patrols", "hazards")) > MAX_WORK:
            raise ValueError(f"faults: {work:,} jobs are more than the limit of {MAX_WORK:,}: split the district")
        return data

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for table in ("crews", "faults", "hazards", "clearances"):
            require_unique(table, (row.id for row in getattr(self, table)))
        require_unique("patrols", (patrol.area for patrol in self.patrols), "area")
        require_unique("source_outages", (outage.source for outage in self.source_outages), "source")
        require_unique("pinned", (f"{pin.kind} {pin.target}" for pin in self.pinned), "target")
        live_sources = set(self.live_sources)
        for index, outage in enumerate(self.source_outages):
            if outage.source in live_sources:
                raise ValueError(f"source_outages[{index}].source: {outage.source!r} is also in live_sources")
        crews = {crew.id: crew for crew in self.crews}
        for index, pin in enumerate(self.pinned):
            if pin.crew not in crews:
                raise ValueError(f"pinned[{index}].crew: there is no crew {pin.crew!r}")
            if not crews[pin.crew].has_skill_for(pin.kind):
                raise ValueError(f"pinned[{index}].crew: {pin.crew!r} lacks the skill {SKILL_FOR[pin.kind]!r}")
        return self

    @property
    def dangers(self) -> tuple[Located, ...]:
        """What must not be live even now. An area that merely awaits its patrol may be."""
        faults = (fault for fault in self.faults if not fault.isolated)
        return *faults, *self.hazards, *self.clearances

    def require_on(self, network: Network) -> None:
        """Raise `InputError` if the situation names something that the network lacks."""
        try:
            self._require_on(network)
        except ValueError as error:
            raise InputError(str(error)) from None

    def _require_on(self, network: Network) -> None:
        for table in ("faults", "hazards", "clearances"):
            for index, located in enumerate(getattr(self, table)):
                located.require_on(network, f"{table}[{index}]")
        for table in ("crews", "blocked_roads"):
            for index, position in enumerate(getattr(self, table)):
                require_placed(f"{table}[{index}]", position, network)
        for table in ("open_switches", "locked_switches", "manual_switches"):
            for index, switch in enumerate(getattr(self, table)):
                require_known(f"{table}[{index}]", "switch", switch, network.switch)
        for index, patrol in enumerate(self.patrols):
            require_known(f"patrols[{index}].area", "patrol area", patrol.area, network.area)
        for index, outage in enumerate(self.source_outages):
            require_known(f"source_outages[{index}].source", "source", outage.source, network.source)
        for index, source in enumerate(self.live_sources):
            require_grid_forming(f"live_sources[{index}]", source, network)
        for index, bus in enumerate(self.cold_buses):
            require_known(f"cold_buses[{index}]", "bus", bus, network.bus)
        for index, clearance in enumerate(self.clearances):
            for bus in clearance.also_buses:
                require_known(f"clearances[{index}].also_buses", "bus", bus, network.bus)
        for index, held in enumerate(self.held_zones):
            require_known(f"held_zones[{index}].bus", "bus", held.bus, network.bus)
        for index, device in enumerate(self.left_as_found):
            if device not in network.source:
                require_known(f"left_as_found[{index}]", "switch", device, network.switch)
        for index, priority in enumerate(self.priorities):
            require_known(f"priorities[{index}].bus", "bus", priority.bus, network.bus)
        self._require_known_tasks(network)

    def _require_known_tasks(self, network: Network) -> None:
        tables: dict[str, Iterable[str]] = {"area": network.area, "switch": network.switch}
        known = {f"{kind}:{name}" for kind, names in tables.items() for name in names}
        known |= {f"{kind}:{row.id}" for kind in ("fault", "hazard", "crew") for row in getattr(self, f"{kind}s")}
        for table in ("pinned", "forbidden"):
            for index, task in enumerate(getattr(self, table)):
                if (place := place_name(*task.key)) not in known:
                    raise ValueError(f"{table}[{index}].target: there is no {place.split(':')[0]} {task.target!r}")
        for index, place in enumerate(self.travel_matrix.places if self.travel_matrix else ()):
            if place not in known:
                raise ValueError(f"travel_matrix.places[{index}]: there is no {place!r}")


def require_grid_forming(field: str, source: str, network: Network) -> None:
    """Raise `ValueError`, naming the field, unless the source exists and can hold the voltage."""
    require_known(field, "source", source, network.source)
    if not network.source[source].grid_forming:
        raise ValueError(f"{field}: {source!r} is not grid_forming, so it cannot hold the voltage")


def require_placed(field: str, position: OnMap, network: Network) -> None:
    """Raise `ValueError`, naming the field, if the position cannot be put on the network's map."""
    try:
        position.place(network)
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None


def read_situation(path: str | Path) -> Situation:
    """Read and check a situation file."""
    return read_document(Path(path), Situation)
