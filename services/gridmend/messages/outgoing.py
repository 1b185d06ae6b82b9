"""What Gridmend publishes. Each class is the `data` of one CloudEvents type."""

from typing import Any, Literal

from pydantic import AwareDatetime, Field

from gridmend.domain.work import TaskKind, TaskRef
from gridmend.formats.models import Frozen, Name
from gridmend.grid.powerflow.setpoints import Setpoints
from gridmend.grid.zones import Action
from gridmend.messages.payload import Payload
from gridmend.planning.plan import Plan


class SituationChanged(Payload):
    """Wakes the services that decide from a district's state."""

    TYPE = "gridmend.situation.changed"
    TOPIC = "situation-changes"
    revision: int


class PlanRequested(Payload):
    """The scheduler asks for a plan, and fixes its version."""

    TYPE = "gridmend.plan.requested"
    TOPIC = "plan-requests"
    version: int
    reason: Literal["outage", "urgent", "discovery", "interval"]


class PlanPublished(Payload):
    """A plan, without its setpoints: switching orders carry those. Of each status, the highest version counts."""

    TYPE = "gridmend.plan.published"
    TOPIC = "plans"
    version: int
    status: Literal["proposed", "active"] = Field(description="A proposed plan waits for a dispatcher's approval.")
    situation_revision: int
    planned_at: AwareDatetime = Field(description="The plan's minute 0.")
    plan: Plan
    switching_awaits_approval: bool = Field(False, description="It is active, but only for the crews' orders so far.")


class PlanDropped(Payload):
    """A requested plan will not be used."""

    TYPE = "gridmend.plan.dropped"
    TOPIC = "plans"
    version: int
    reason: str


class Why(Frozen):
    customers: int = Field(description="Dark customers whose supply depends on this.")
    load_kw: float
    zones: tuple[Name, ...] = Field(description="One bus of each of their zones, up to 20.")
    waits_for: tuple[str, ...] = Field(description="What must happen first.")


class OrderedTask(Frozen):
    kind: TaskKind
    target: Name
    x_km: float
    y_km: float
    lon: float | None = None
    lat: float | None = None
    start_at: AwareDatetime = Field(description="A forecast, never permission.")
    finish_at: AwareDatetime
    instruction: str
    buses: tuple[Name, ...] = Field((), description="For a stretch of a patrol area: every line at these buses.")
    passed_by: Name | None = Field(None, description="For a switch: the patrol that passes it, just before.")
    why: Why


class CrewOrder(Payload):
    """A crew's tasks, in order. It replaces the last one. Ignore a (version, revision) lower than one already seen."""

    TYPE = "gridmend.crew.order"
    TOPIC = "crew-orders"
    crew: Name
    version: int
    revision: int = Field(description="Rises when the order changes between plans.")
    situation_revision: int
    tasks: tuple[OrderedTask, ...]
    warnings: tuple[str, ...] = Field((), description="Dangers to this crew now. Show them before anything else.")
    stays_for: Name | None = Field(None, description="Its other tasks wait until it releases this clearance.")


class Operation(Frozen):
    action: Action
    target: Name


class SwitchingOrder(Payload):
    """Permission to operate, now. Act on each `order` once, never after its withdrawal, and answer it."""

    TYPE = "gridmend.switching.order"
    TOPIC = "switching-orders"
    order: Name
    version: int
    situation_revision: int
    status: Literal["released", "withdrawn"]
    action: Action
    target: Name
    hands_over: Name | None = Field(None, description="A generator that must follow from the same moment.")
    crew: Name | None = Field(None, description="The crew that operates it. null: by remote control.")
    setpoints: tuple[Setpoints, ...] = Field((), description="To apply with it.")
    why: Why
    reason: str | None = Field(None, description="Why it is withdrawn.")
    cuts_off: tuple[str, ...] = Field((), description="The live dangers that it isolates. Such an order is urgent.")


class ClearanceGranted(Payload):
    """These zones are dead, and stay so until the crew releases the clearance."""

    TYPE = "gridmend.clearance.granted"
    TOPIC = "crew-orders"
    clearance: Name
    crew: Name
    zones: tuple[Name, ...] = Field(description="One bus of each.")
    isolation_points: tuple[Name, ...] = Field((), description="The open switches and sources that Gridmend holds.")
    person: Name | None = Field(None, description="The person in charge.")


class ClearanceIsolated(Payload):
    """In the full procedure: these points are open and held. The grant follows once each is tagged."""

    TYPE = "gridmend.clearance.isolated"
    TOPIC = "crew-orders"
    clearance: Name
    crew: Name
    isolation_points: tuple[Name, ...]


class HotLineStatus(Payload):
    """Whether live work may go ahead under a hot-line hold. It replaces any with a lower revision."""

    TYPE = "gridmend.hot-line.status"
    TOPIC = "crew-orders"
    hold: Name
    crew: Name
    situation_revision: int
    status: Literal["waiting", "granted", "void"] = Field(description="void: get clear, and release the hold.")
    devices: tuple[Name, ...] = Field(description="The remote switches and sources whose reclosing must be off.")
    reason: str | None = Field(None, description="Why it is not granted.")


class ZoneEstimate(Frozen):
    bus: Name = Field(description="One bus of the zone.")
    customers: int
    restored_at: AwareDatetime | None = Field(description="null: the plan cannot restore it.")
    restored_at_p90: AwareDatetime | None = Field(None, description="Nine times in ten it is back by then.")
    depends_on_patrol: bool
    entered_by: Name | None = None
    tap_of: Name | None = Field(None, description="Only the tap from this bus on is out, for this isolated fault.")


class Statistics(Frozen):
    customers: int
    customers_out: int
    load_out_kw: float
    customer_minutes: float
    energy_not_supplied_kwh: float
    outage_cost: float
    saidi_min: float = Field(description="Sustained customer-minutes for each customer served.")
    caidi_min: float = Field(description="Sustained customer-minutes for each customer interrupted.")


class Estimates(Payload):
    """When each dark zone is expected back, and the outage so far. It replaces any with a lower revision."""

    TYPE = "gridmend.estimates"
    TOPIC = "estimates"
    version: int
    situation_revision: int
    zones: tuple[ZoneEstimate, ...]
    statistics: Statistics
    partial: bool = Field(False, description="Other messages of the same revision have the rest of the zones.")


AlertKind = Literal[
    "unexpected_position",
    "failed_operation",
    "silent_crew",
    "refused_order",
    "reused_id",
    "no_plan",
    "unknown_crew",
    "doubtful_time",
    "network_changed",
    "undeliverable",
    "live_danger",
    "cannot_cut_off",
    "unanswered_order",
    "held_dark",
    "trip_back",
    "patrol_again",
    "not_isolated",
    "clearance_void",
    "clearance_waiting",
    "clearance_kept",
    "procedure",
    "hot_line",
    "crew_not_clear",
    "stalled_crew",
    "estimate_passed",
    "left_off_normal",
]


class Alert(Payload):
    """Something that a dispatcher should look at. Show the message even if its kind is new to you."""

    TYPE = "gridmend.alert"
    TOPIC = "alerts"
    kind: AlertKind
    about: Name = Field(description="The switch, source, crew, fault, hazard, clearance, hold, area or district.")
    message: str
    task: TaskRef | None = None


class AuditRecord(Payload):
    """A dispatcher's approval or override, and whether it was carried out."""

    TYPE = "gridmend.audit"
    TOPIC = "audit"
    by: Name
    given_at: AwareDatetime
    command: str = Field(description="The command's event type.")
    data: dict[str, Any]
    refused: str | None = Field(None, description="Why it was refused, if it was.")


class DeadLetter(Payload):
    """A message that could not be handled."""

    TYPE = "gridmend.dead-letter"
    TOPIC = "dead-letters"
    reason: str
    topic: str
    partition: int
    offset: int
    value_base64: str
    truncated: bool = Field(description="Only the start of an oversized message is kept here.")
    headers_base64: dict[str, str]
    timestamp_ms: int | None = Field(None, description="That of its Kafka record. Send it again with the same.")
    log_append_time: bool = Field(False, description="That timestamp is the broker's, not the producer's.")
    awaits_registration: Name | None = Field(None, description="It is tried again when this district gets a network.")
