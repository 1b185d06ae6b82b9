"""Everything that the console shows of a district, at one moment."""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, Field

from gridmend.decisions.estimates import estimates_of
from gridmend.decisions.optimizer.activation import newest_version, planning_failure
from gridmend.decisions.records import ACTIVE, CREW_ORDER, TIMER, PlanRecord, Timer, watch_of
from gridmend.decisions.scheduler.schedule import next_plan_at
from gridmend.decisions.scheduler.stalls import stalls
from gridmend.decisions.switching.cut_off import may_cut_off
from gridmend.domain.district_rules import Mode
from gridmend.domain.taps import tap_buses
from gridmend.domain.work import Fault, Hazard, TaskKind, TaskRef
from gridmend.events import commands
from gridmend.events.commands import HOLD, PIN, PRIORITY, SWITCH_BAN, TASK_BAN
from gridmend.events.crew_reports import CREW_ANSWER, CREW_PLACE, CREW_STATUS, HEARD_FROM
from gridmend.events.damage_reports import FAULT, HAZARD
from gridmend.formats.models import Frozen
from gridmend.messages.outgoing import AlertKind, Estimates, OrderedTask, ZoneEstimate
from gridmend.planning.plan import Unassigned, Unserved
from gridmend.state.clearances import Stage
from gridmend.state.district import REGISTRATION, District
from gridmend.state.hot_lines import hot_line_holds
from gridmend.state.isolation import what_a_grant_waits_for, why_void
from gridmend.state.live_dangers import live_dangers
from gridmend.views.crew import hot_line_view
from gridmend.views.curve import Curve, curve_of, curve_so_far
from gridmend.views.proposal import Proposal, proposal_of
from gridmend.views.scene import Scene, scene_of
from gridmend.views.steps import StepView, steps_now


class CrewState(Frozen):
    id: str
    x_km: float
    y_km: float
    tasks: tuple[OrderedTask, ...]
    status: str = "available"
    task: TaskRef | None = None
    held: bool = False
    acknowledged: bool = True
    heard_at: AwareDatetime | None = None


class ClearanceState(Frozen):
    id: str
    crew: str
    x_km: float
    y_km: float
    granted: bool = Field(description="It has been granted, and still protects its holder.")
    stage: Stage
    person: str | None
    isolation_points: tuple[str, ...]
    waits_for: str | None = Field(description="Why it has not been granted.")
    void_because: str | None


class HotLineState(Frozen):
    id: str
    crew: str
    x_km: float
    y_km: float
    status: Literal["waiting", "granted", "void"]
    reason: str | None


class LiveDanger(Frozen):
    name: str = Field(description='Such as "fault F7" or "clearance K2".')
    awaits_approval: bool = Field(description="No order to cut it off has gone out. The cut-off command sends one.")
    is_beyond_reach: bool = Field(description="No device is left that could cut it off by remote control.")


class Stall(Frozen):
    """What an alert was raised for, and still holds."""

    kind: AlertKind
    about: str
    message: str


class HeldDark(Frozen):
    """Zones that the energize command would free, or start to search for a fault."""

    buses: tuple[str, ...] = Field(description="One bus of each.")
    waits_for: str
    after_trip_back: bool
    awaits_search: bool = Field(False, description="After a trip-back, nothing more is tried without the command.")


class PlanState(Frozen):
    version: int
    planned_at: AwareDatetime
    unserved: tuple[Unserved, ...]
    unassigned: tuple[Unassigned, ...]
    notes: tuple[str, ...]


class Overrides(Frozen):
    """The dispatchers' commands that still stand."""

    pins: tuple[commands.TaskPinned, ...]
    tasks: tuple[commands.TaskForbidden, ...]
    switches: tuple[commands.SwitchForbidden, ...]
    holds: tuple[commands.CrewHeld, ...]
    priorities: tuple[commands.PriorityRaised, ...]


class Overview(Frozen):
    now: AwareDatetime
    revision: int
    map_revision: int = Field(description="Changes whenever the map may have.")
    mode: Mode
    next_plan_at: AwareDatetime | None = Field(description="At the latest. null in a calm district.")
    plan_awaited: int | None = Field(description="A version that has been requested and has not come.")
    scene: Scene
    locked: dict[str, str] = Field(description="Switches that may not be operated, each with the reason.")
    lost_sources: tuple[str, ...]
    clearances: tuple[ClearanceState, ...]
    hot_line_holds: tuple[HotLineState, ...]
    live_dangers: tuple[LiveDanger, ...]
    stalls: tuple[Stall, ...]
    held_dark: tuple[HeldDark, ...]
    crews: tuple[CrewState, ...]
    plan: PlanState | None
    steps: tuple[StepView, ...]
    proposal: Proposal | None
    overrides: Overrides
    estimates: Estimates
    total_kw: float
    restored: Curve
    forecast: Curve


def overview_of(district: District, now: datetime) -> Overview:
    """Return everything that the console shows of a district."""
    grid = district.grid
    state = district.state
    estimates = estimates_of(district, now)
    timer = state.value(TIMER) or Timer()
    record = state.value(ACTIVE)
    total_kw = sum(zone.load_kw for zone in grid.zones)
    coming = ((zone.restored_at, _load_kw(district, zone)) for zone in estimates.zones if zone.restored_at)
    awaited = timer.active_since is not None and timer.version > newest_version(district)
    return Overview(
        now=now,
        revision=state.revision,
        map_revision=state.changed_at(REGISTRATION),
        mode=district.mode,
        next_plan_at=next_plan_at(district),
        plan_awaited=timer.version if awaited else None,
        scene=scene_now(district),
        locked=district.locked_switches(),
        lost_sources=tuple(district.lost_sources()),
        clearances=tuple(_clearances(district)),
        hot_line_holds=tuple(_hot_line_holds(district)),
        live_dangers=tuple(_live_dangers(district)),
        stalls=tuple(_stalls(district, now)),
        held_dark=tuple(_held_dark(district)),
        crews=tuple(crew_states(district)),
        plan=_plan_state(record) if record else None,
        steps=tuple(steps_now(district, now)),
        proposal=proposal_of(district, now),
        overrides=_overrides(district),
        estimates=estimates,
        total_kw=total_kw,
        restored=curve_so_far(district, timer.counted_since or now),
        forecast=curve_of(now, total_kw - estimates.statistics.load_out_kw, coming),
    )


def scene_now(district: District) -> Scene:
    """Return the changing part of a district's map, with the notes of its damage reports."""
    notes: dict[tuple[TaskKind, str], str | None] = {
        ("repair", report.fault): report.note for report in district.state.values(FAULT)
    }
    notes |= {("make_safe", report.hazard): report.note for report in district.state.values(HAZARD)}
    damage: list[Fault | Hazard] = [*district.faults(), *district.hazards()]
    return scene_of(district.grid, district.positions(), damage, district.patrols(), notes)


def crew_states(district: District) -> Iterator[CrewState]:
    """Yield the state of each crew that has reported a position."""
    state = district.state
    record = district.state.value(ACTIVE)
    # An order is not sent again when only its times change, so the plan has the newer ones.
    planned = {(o.crew, task.kind, task.target): task for o in (record.orders if record else ()) for task in o.tasks}
    for position in state.values(CREW_PLACE):
        name = position.crew
        x_km, y_km = position.place(district.grid.network)
        status = state.value(CREW_STATUS, name)
        order = state.value(CREW_ORDER, name)
        answer = state.value(CREW_ANSWER, name)
        heard = state[HEARD_FROM].get(name)
        yield CrewState(
            id=name,
            x_km=x_km,
            y_km=y_km,
            tasks=tuple(planned.get((name, task.kind, task.target), task) for task in (order.tasks if order else ())),
            status=status.status if status else "available",
            task=status.task if status else None,
            held=district.is_held(name),
            acknowledged=not (order and order.tasks) or (answer is not None and answer.version >= order.version),
            heard_at=heard.at if heard else None,
        )


def _plan_state(record: PlanRecord) -> PlanState:
    return PlanState(
        version=record.version,
        planned_at=record.planned_at,
        unserved=record.plan.unserved,
        unassigned=record.plan.unassigned,
        notes=record.plan.notes,
    )


def _load_kw(district: District, estimate: ZoneEstimate) -> float:
    """Return the load that is out in a zone, or on a tap."""
    if estimate.tap_of is None:
        return district.grid.zone_at(estimate.bus).load_kw
    tap = tap_buses(district.grid, district.state[FAULT][estimate.tap_of].value)
    return sum(district.grid.network.bus[bus].load_kw for bus in tap)


def _clearances(district: District) -> Iterator[ClearanceState]:
    for clearance in district.clearances():
        x_km, y_km = clearance.request.place(district.grid.network)
        void_because = why_void(district, clearance)
        yield ClearanceState(
            id=clearance.id,
            crew=clearance.holder.crew,
            x_km=x_km,
            y_km=y_km,
            granted=clearance.was_granted and void_because is None,
            stage="void" if void_because else clearance.stage,
            person=clearance.holder.person,
            isolation_points=clearance.points,
            waits_for=what_a_grant_waits_for(district, clearance),
            void_because=void_because,
        )


def _hot_line_holds(district: District) -> Iterator[HotLineState]:
    for request in hot_line_holds(district.state):
        x_km, y_km = request.place(district.grid.network)
        hold = hot_line_view(district, request, is_unsent=False)
        yield HotLineState(id=hold.id, crew=request.crew, x_km=x_km, y_km=y_km, status=hold.status, reason=hold.reason)


def _live_dangers(district: District) -> Iterator[LiveDanger]:
    """Yield the dangers that the reports show to be live, even if the switching service has yet to see them."""
    seen = {exposure.name: exposure for exposure in watch_of(district).exposures}
    for name in dict.fromkeys([*live_dangers(district, district.supply()), *seen]):
        is_beyond_reach = name in seen and seen[name].is_beyond_reach
        yield LiveDanger(name=name, awaits_approval=not may_cut_off(district, name), is_beyond_reach=is_beyond_reach)


def _stalls(district: District, now: datetime) -> Iterator[Stall]:
    if failure := planning_failure(district):
        yield Stall(kind="no_plan", about=district.name, message=failure)
    for concern in stalls(district, now):
        yield Stall(kind=concern.kind, about=concern.about, message=concern.message)


def _held_dark(district: District) -> Iterator[HeldDark]:
    zones = district.grid.zones
    for blocker in district.doubts().blockers:
        buses = tuple(zones[zone].name for zone in blocker.zones)
        yield HeldDark(buses=buses, waits_for=str(blocker), after_trip_back=False)
    for suspect in district.suspects():
        buses = tuple(zones[zone].name for zone in suspect.zones)
        awaits_search = suspect.stage in ("ask", "found")
        yield HeldDark(buses=buses, waits_for=suspect.waits_for, after_trip_back=True, awaits_search=awaits_search)


def _overrides(district: District) -> Overrides:
    state = district.state
    return Overrides(
        pins=tuple(pin for pin in state.values(PIN) if pin.crew and not district.is_finished(*pin.task.key)),
        tasks=tuple(ban for ban in state.values(TASK_BAN) if not ban.lift),
        switches=tuple(ban for ban in state.values(SWITCH_BAN) if not ban.lift),
        holds=tuple(hold for hold in state.values(HOLD) if not hold.lift),
        priorities=tuple(raised for raised in state.values(PRIORITY) if raised.weight > 1),
    )
