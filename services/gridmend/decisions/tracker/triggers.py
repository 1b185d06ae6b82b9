"""How soon each event calls for a new plan."""

from gridmend.decisions.crew_orders import crews_ordered_to
from gridmend.decisions.records import CREW_ORDER, Trigger
from gridmend.domain.blockers import zones_held
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import (
    ClearanceGrounded,
    ClearanceReleased,
    ClearanceRequested,
    ClearanceTested,
    HotLineReleased,
    HotLineRequested,
)
from gridmend.events.commands import (
    Command,
    CutOffApproved,
    DrillClock,
    EnergizingPermitted,
    EstimateEntered,
    PlanApproved,
    PlanWanted,
)
from gridmend.events.crew_reports import (
    CREW_PLACE,
    CrewPosition,
    CrewStatus,
    OrderAnswered,
    TaskCompleted,
    TaskProgress,
)
from gridmend.events.damage_reports import FAULT, FaultAssessed, FaultRevised, HazardReported, PatrolProgress
from gridmend.events.grid_reports import SOURCE, OutageStarted, ReclosingStatus, SourceStatus, SwitchPosition, TagPlaced
from gridmend.state.clearance_work import is_for_other_work
from gridmend.state.district import District
from gridmend.state.isolation import closed_remote_boundary, connected_sources

Triggers = tuple[Trigger, ...]

NO_PLAN: Triggers = ()
#: During an outage only: after the minimum update time, or at once.
PLAN_SOON: Triggers = ("discovery",)
PLAN_NOW: Triggers = ("urgent",)
#: The same, and in a calm district they start an outage.
OUTAGE_PLAN_SOON: Triggers = ("outage", "discovery")
OUTAGE_PLAN_NOW: Triggers = ("outage", "urgent")


def triggers_of(district: District, data: EventData) -> Triggers:
    """Return the triggers that an event sets if it changes the state. Call it before the event is stored.

    A command that is not listed here brings a plan at once, and any other event a plan after the minimum update time.
    """
    match data:
        case PlanWanted():
            return ("request",)
        case OutageStarted() | HazardReported():
            return OUTAGE_PLAN_NOW
        case FaultAssessed():
            return OUTAGE_PLAN_NOW if district.is_energized_at(data) else OUTAGE_PLAN_SOON
        case FaultRevised():
            return OUTAGE_PLAN_NOW if _reopens_an_energized_fault(district, data) else OUTAGE_PLAN_SOON
        case ClearanceRequested():
            return OUTAGE_PLAN_NOW if _needs_openings(district, data) else NO_PLAN
        case ClearanceReleased():
            # No plan has counted on the end of a clearance for other work.
            held = (clearance for clearance in district.clearances() if clearance.id == data.clearance)
            return OUTAGE_PLAN_NOW if any(is_for_other_work(district, each) for each in held) else PLAN_SOON
        case EnergizingPermitted() | HotLineReleased():
            return OUTAGE_PLAN_NOW
        case SourceStatus():
            return _of_source_status(district, data)
        case CrewStatus():
            return _of_crew_status(district, data)
        case CrewPosition():
            is_new_crew = data.crew not in district.state[CREW_PLACE]
            return PLAN_SOON if is_new_crew else NO_PLAN
        case OrderAnswered():
            return NO_PLAN if data.accepted else PLAN_NOW
        case TaskCompleted():
            return PLAN_SOON if _was_another_crews_task(district, data) else NO_PLAN
        case SwitchPosition(deliberate=True, position="open") if data.switch not in district.locked_switches():
            return PLAN_NOW
        case SwitchPosition() | TaskProgress() | PatrolProgress() | ClearanceTested() | ClearanceGrounded():
            return NO_PLAN
        case HotLineRequested() | ReclosingStatus() | TagPlaced(clearance=str()):
            return NO_PLAN
        case DrillClock() | PlanApproved() | CutOffApproved() | EstimateEntered():
            return NO_PLAN
        case Command():
            return PLAN_NOW
    return PLAN_SOON


def needs_inspection(district: District, data: EventData) -> bool:
    """Return whether an event, which has been stored, has made safe a hazard that must now be inspected."""
    if not isinstance(data, TaskCompleted) or data.kind != "make_safe":
        return False
    return any(blocker.kind == "made_safe" and blocker.target == data.target for blocker in district.doubts().blockers)


def _needs_openings(district: District, request: ClearanceRequested) -> bool:
    zones = zones_held(district.grid, request)
    positions = district.positions()
    return bool(connected_sources(district, zones, positions) or closed_remote_boundary(district, zones, positions))


def _reopens_an_energized_fault(district: District, revision: FaultRevised) -> bool:
    fault = district.state.value(FAULT, revision.fault)
    return revision.reopen and fault is not None and district.is_energized_at(fault)


def _of_source_status(district: District, report: SourceStatus) -> Triggers:
    """Plan at once if a source is lost while it feeds the grid, and soon if any other is lost or comes back."""
    before = district.state.value(SOURCE, report.source)
    was_lost = before is not None and before.status == "lost"
    is_lost = report.status == "lost"
    if is_lost and district.is_forming(report.source):
        return OUTAGE_PLAN_NOW
    return OUTAGE_PLAN_SOON if was_lost != is_lost else NO_PLAN


def _of_crew_status(district: District, report: CrewStatus) -> Triggers:
    """Plan at once if a crew leaves the storm, and soon if one comes back."""
    is_leaving = report.status == "unavailable"
    if is_leaving == district.has_left(report.crew):
        return NO_PLAN
    return PLAN_NOW if is_leaving else PLAN_SOON


def _was_another_crews_task(district: District, completed: TaskCompleted) -> bool:
    other_crews = crews_ordered_to(district, completed.target) - {completed.crew}
    for crew in other_crews:
        order = district.state[CREW_ORDER][crew].value
        if any(task.kind == completed.kind and task.target == completed.target for task in order.tasks):
            return True
    return False
