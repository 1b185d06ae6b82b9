"""What a crew's token may report: its own work, in its own name."""

from dataclasses import replace

from fastapi import HTTPException

from gridmend.apps.gateway.errors import forbidden
from gridmend.decisions.records import switching_of
from gridmend.events import commands
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import (
    CLEARANCE,
    CLEARANCE_RELEASED,
    HOT_LINE,
    HOT_LINE_RELEASED,
    ClearanceTested,
    HolderReport,
    HotLineReleased,
)
from gridmend.events.grid_reports import SWITCH, SwitchPosition
from gridmend.events.slots import entry_name
from gridmend.messages.envelope import Event
from gridmend.state.clearances import holder_of, repeats_transfer
from gridmend.state.district import District

#: Before the crew's name in the source of its events, so that no crew can use up another sender's ids.
SOURCE_PREFIX = "crew:"


def as_reported_by(crew: str, district: District, event: Event[EventData]) -> Event[EventData]:
    """Return the event in this crew's name, or raise an HTTP error if a crew may not send it."""
    data = event.data
    if not data.CREW_MAY_SEND:
        raise forbidden(f"type: a crew cannot report {data.TYPE}")
    if "crew" in type(data).model_fields:
        if getattr(data, "crew", None) not in (crew, None):
            raise forbidden("data.crew: a crew reports only as itself")
        data = data.model_copy(update={"crew": crew})
    if isinstance(data, HolderReport):
        _require_own_clearance(crew, district, data)
    if isinstance(data, HotLineReleased):
        _require_own_hot_line_hold(crew, district, data)
    if isinstance(data, SwitchPosition):
        _require_own_order(crew, district, data)
    if isinstance(data, commands.DrillTakeover) and not district.rules.drill:
        raise forbidden(f"district {district.name!r} is not a drill")
    source = f"{SOURCE_PREFIX}{entry_name(crew)}{event.source}"
    return replace(event, data=data, source=source[:500])


def _require_own_clearance(crew: str, district: District, report: HolderReport) -> None:
    """Refuse a report on another crew's clearance, or on an unknown one, whose request may still be on its way."""
    if report.clearance in district.state[CLEARANCE_RELEASED]:
        return
    request = district.state.value(CLEARANCE, report.clearance)
    if request is None:
        raise HTTPException(409, "data.clearance: no request with this id has arrived yet")
    holder = holder_of(district.state, request)
    finds_voltage = isinstance(report, ClearanceTested) and not report.dead
    if holder.crew != crew and not (repeats_transfer(report, holder) or finds_voltage):
        raise forbidden("data.clearance: it is another crew's")


def _require_own_hot_line_hold(crew: str, district: District, released: HotLineReleased) -> None:
    """Refuse to release another crew's hot-line hold, or an unknown one."""
    if released.hold in district.state[HOT_LINE_RELEASED]:
        return
    request = district.state.value(HOT_LINE, released.hold)
    if request is None:
        raise HTTPException(409, "data.hold: no request with this id has arrived yet")
    if request.crew != crew:
        raise forbidden("data.hold: it is another crew's")


def _require_own_order(crew: str, district: District, position: SwitchPosition) -> None:
    """Refuse a switch position that answers none of this crew's orders. Repeating an answer is allowed."""
    unanswered = [release.order for release in switching_of(district).unconfirmed]
    answers_own_order = any(
        order.order == position.order and order.target == position.switch and order.crew == crew for order in unanswered
    )
    repeats_answer = position.order is not None and district.state.value(SWITCH, position.switch) == position
    if not (answers_own_order or repeats_answer):
        raise forbidden("data.order: a crew reports a switch only to answer its own unanswered switching order")
