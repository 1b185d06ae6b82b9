"""Telling crews whether live work may go ahead under their hot-line holds."""

from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.blockers import zones_held
from gridmend.events.clearance_reports import HotLineRequested
from gridmend.events.grid_reports import RECLOSING
from gridmend.messages.outgoing import Alert, HotLineStatus
from gridmend.state.district import District
from gridmend.state.history import interruptions_by_zone
from gridmend.state.hot_lines import HOT_LINE_STATUS, hot_line_holds

GONE_DARK = "its line has lost supply"
LIVE_AGAIN = "its line lost supply, and is LIVE again"


def review_hot_line_holds(uow: UnitOfWork) -> None:
    """Grant each hold whose line is live with reclosing off. Once that stops being so, the hold is void for good."""
    district = uow.district
    for request in hot_line_holds(district.state):
        told = district.state.value(HOT_LINE_STATUS, request.hold)
        has_been_granted = told is not None and told.status != "waiting"
        reason = (
            _why_still_void(district, request, told)
            if told and told.status == "void"
            else objection_to_live_work(district, request)
        )
        if reason is None and uow.behind:
            continue
        status = HotLineStatus(
            hold=request.hold,
            crew=request.crew,
            situation_revision=district.state.revision,
            status="granted" if reason is None else "void" if has_been_granted else "waiting",
            devices=_devices_feeding(district, request),
            reason=reason,
        )
        if told and (told.status, told.devices, told.reason) == (status.status, status.devices, status.reason):
            continue
        uow.put(HOT_LINE_STATUS, status, request.hold)
        uow.send(status)
        if status.status != "waiting":
            uow.trigger("discovery")  # The plan must do without the crew, and the line if that is dark.
        if reason:
            message = f"Hot-line hold {request.hold} of {request.crew} is {status.status}: {reason}."
            uow.send(Alert(kind="hot_line", about=request.hold, message=message))


def objection_to_live_work(district: District, request: HotLineRequested) -> str | None:
    """Say why a crew may not work under its hold now, if it may not."""
    grid = district.grid
    state = district.state
    zones = zones_held(grid, request)
    told = state[HOT_LINE_STATUS].get(request.hold)
    if told and told.value.status == "granted":
        history = interruptions_by_zone(grid, state)
        if any(interruption.start >= told.at for zone in zones for interruption in history.get(zone, ())):
            return LIVE_AGAIN if district.supply().feeds_any(zones) else GONE_DARK

    sections = [grid.section(zone, district.positions()) for zone in zones]
    if not any(section.forming_sources for section in sections):
        return "its line is dark"
    if any(section.loop or len(section.forming_sources) > 1 for section in sections):
        return "its line is fed in more than one way"
    settings = {device: state.value(RECLOSING, device) for device in _devices_feeding(district, request)}
    reclosing = [device for device, setting in settings.items() if setting is None or setting.enabled]
    return f"reclosing is not reported off at {', '.join(reclosing)}" if reclosing else None


def _why_still_void(district: District, request: HotLineRequested, told: HotLineStatus) -> str | None:
    """Return the reason for a void hold. Its crew must not go on thinking that a line is dark when it is not."""
    if told.reason not in (GONE_DARK, LIVE_AGAIN):
        return told.reason
    return LIVE_AGAIN if district.supply().feeds_any(zones_held(district.grid, request)) else GONE_DARK


def _devices_feeding(district: District, request: HotLineRequested) -> tuple[str, ...]:
    """Return the remote switches on the way from the line to its source, and that source."""
    grid = district.grid
    devices = []
    for zone in zones_held(grid, request):
        source = district.supply().get(zone)
        if source is None:
            continue
        fed_through = grid.fed_by(source, district.positions()).fed_through
        while (index := fed_through[zone]) is not None:
            link = grid.links[index]
            if not link.manual:
                devices.append(link.switch.id)
            zone = link.across(zone)
        devices.append(source)
    return tuple(dict.fromkeys(devices))
