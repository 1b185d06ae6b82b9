"""Holding reports to the clearance procedure: what is refused, and what raises an alert."""

from gridmend.decisions.concerns import Concern
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import (
    CLEARANCE,
    CLEARANCE_RELEASED,
    GROUNDED,
    HOT_LINE,
    ClearanceGrounded,
    ClearanceReleased,
    ClearanceRequested,
    ClearanceTested,
    ClearanceTransferred,
    HolderReport,
    HotLineRequested,
)
from gridmend.events.crew_reports import HEARD_FROM, TaskCompleted, TaskProgress
from gridmend.events.damage_reports import FAULT
from gridmend.state.clearances import GRANTED, covers, held_at_any_time, holder_of, repeats_transfer
from gridmend.state.district import District


def refusal_of(district: District, data: EventData) -> str | None:
    """Say why a report about a clearance or a hot-line hold cannot be taken in, if it cannot."""
    state = district.state
    is_full_procedure = district.rules.clearance_procedure == "full"
    match data:
        case ClearanceRequested():
            # Taking the newer request would move the clearance away from a crew that is working under it.
            held = state.value(CLEARANCE, data.clearance)
            if held and held != data:
                return f"data.clearance: {held.clearance!r} is taken by {held.crew}: choose a new id"
            if is_full_procedure and not held and data.person is None:
                return "data.person: this district's procedure needs the name of the person in charge"
        case HotLineRequested():
            hold = state.value(HOT_LINE, data.hold)
            if hold and hold != data:
                return f"data.hold: {hold.hold!r} is taken by {hold.crew}: choose a new id"
        case ClearanceTransferred() if data.to_crew not in state[HEARD_FROM]:
            return f"data.to_crew: nothing has been heard from a crew {data.to_crew!r}"
        case ClearanceTested(dead=False):
            return None  # Anyone who finds voltage is believed.
        case HolderReport() if is_full_procedure and data.clearance not in state[CLEARANCE_RELEASED]:
            return _refusal_in_full_procedure(district, data)
    return None


def lapse_in(district: District, data: EventData) -> Concern | None:
    """Return a concern if a report, which has been stored, skips a step of the full procedure or cannot be placed."""
    if isinstance(data, ClearanceTested) and not data.dead and data.clearance not in district.state[CLEARANCE]:
        who = data.person or data.crew or "Someone"
        message = f"{who} has found VOLTAGE under clearance {data.clearance}, which is unknown. Find out where, now."
        return Concern("clearance_void", data.clearance, "unknown", message)
    if district.rules.clearance_procedure != "full":
        return None
    match data:
        case ClearanceTested(dead=True) | ClearanceGrounded():
            stage = next((held.stage for held in district.clearances() if held.id == data.clearance), None)
            if stage in ("requested", "isolated", "granted"):
                message = (
                    f"A step of clearance {data.clearance} was reported out of turn, and does not count. "
                    "The order is: the grant, the test for voltage, the grounds."
                )
                return Concern("procedure", data.clearance, data.TYPE, message)
        case TaskProgress(kind="repair") | TaskCompleted(kind="repair") if not _has_had_a_clearance(district, data):
            message = f"{data.crew or 'Someone'} reports work on fault {data.target} without a grounded clearance."
            return Concern("procedure", data.target, data.crew, message)
    return None


def _refusal_in_full_procedure(district: District, report: HolderReport) -> str | None:
    request = district.state.value(CLEARANCE, report.clearance)
    if request is None:
        return "data.clearance: no request with this id has arrived yet"
    holder = holder_of(district.state, request)
    if repeats_transfer(report, holder):
        return None
    if holder.person is not None and report.person != holder.person:
        return f"data.person: only {holder.person}, who is in charge of {report.clearance}, may report this"
    if report.crew not in (None, holder.crew):
        return f"data.crew: {report.clearance} is held by {holder.crew}"
    if isinstance(report, ClearanceReleased) and report.clearance in district.state[GRANTED]:
        for field in ("grounds_removed", "all_clear"):
            if not getattr(report, field):
                return f"data.{field}: this district's procedure needs it to be true before a release"
    return None


def _has_had_a_clearance(district: District, report: TaskProgress | TaskCompleted) -> bool:
    """Return whether a grounded clearance has covered a fault since it was found. An unknown fault is not judged."""
    state = district.state
    fault = state[FAULT].get(report.target)
    if fault is None:
        return True
    for name in state[GROUNDED].keys() & state[CLEARANCE].keys():
        request = state[CLEARANCE][name].value
        released = state[CLEARANCE_RELEASED].get(name)
        is_its_own = report.crew in (None, request.crew, holder_of(state, request).crew)
        if not is_its_own or (released and released.at < fault.at):
            continue
        clearance = held_at_any_time(district.grid, state, name)
        if clearance.stage == "grounded" and covers(district.grid, clearance, fault.value):
            return True
    return False
