"""The scheduler's decision: when to plan again."""

from datetime import datetime, timedelta
from typing import Literal

from gridmend.decisions.estimates import publish_estimates
from gridmend.decisions.messages import Alert, PlanRequested
from gridmend.decisions.state import CREW_ORDER, FLAGGED_SILENT, TIMER, TRIGGER, Outcome, Timer, switching_of
from gridmend.field import fold
from gridmend.field.district import District
from gridmend.field.ledger import Mark

Reason = Literal["outage", "urgent", "discovery", "interval"]


def schedule(outcome: Outcome) -> None:
    """It reads levels, not messages: a trigger stays due until a plan is requested after it, however often it comes."""
    district, timer, now = outcome.district, outcome.timer, outcome.now
    pending = {name for name, entry in district.ledger[TRIGGER].items() if entry.revision > timer.seen}
    calm = is_calm(district)
    if timer.active_since is None:
        reason: Reason | None = (
            "outage" if "outage" in pending and not calm else "urgent" if "request" in pending else None
        )
    elif calm:
        # Crews may hold orders for damage that proved false. One last plan clears them.
        reason = "discovery" if any(order.tasks for order in district.ledger.values(CREW_ORDER)) else None
    else:
        reason = _due(district, timer, pending, now)
    changes: dict[str, object] = {}
    if reason:
        outcome.send(PlanRequested(version=timer.version + 1, reason=reason))
        changes |= {"version": timer.version + 1, "requested_at": now}
    if reason or (pending and timer.active_since is None):
        changes["seen"] = district.ledger.revision
    if timer.active_since is None and reason and not calm:
        changes |= {"active_since": now, "counted_since": now}
    elif timer.active_since is not None and calm:
        changes["active_since"] = None
        publish_estimates(outcome)
    if changes:
        outcome.put(TIMER, timer.model_copy(update=changes))
    _flag_silent_crews(outcome)


def is_calm(district: District) -> bool:
    """Restored, and back to normal."""
    busy = district.faults() or district.hazards() or district.patrols() or district.clearances()
    return not busy and not switching_of(district).unconfirmed and district.positions() == district.grid.normal


def _due(district: District, timer: Timer, pending: set[str], now: datetime) -> Reason | None:
    waited_min = (now - (timer.requested_at or now)) / timedelta(minutes=1)
    if pending & {"urgent", "request"}:
        return "urgent"
    if pending and waited_min >= district.rules.min_update_min:
        return "discovery"
    return "interval" if waited_min >= district.rules.max_update_min else None


def _flag_silent_crews(outcome: Outcome) -> None:
    """Once for each silence. The crew keeps its work: only a dispatcher can tell a lost crew from a lost signal."""
    ledger = outcome.district.ledger
    for crew, order in ledger[CREW_ORDER].items():
        heard, flagged = ledger[fold.HEARD_FROM].get(crew), ledger[FLAGGED_SILENT].get(crew)
        roster = ledger.value(fold.CREW_ROSTER, crew)
        if not order.value.tasks or heard is None or (flagged and flagged.revision > heard.revision):
            continue
        since = heard.at if heard.revision > order.revision else max(heard.at, order.at - timedelta(minutes=10))
        if roster and roster.shift_end and roster.shift_end <= outcome.now:
            since = max(since, roster.shift_end + timedelta(minutes=roster.rest_min))
        if outcome.now - since > timedelta(minutes=outcome.district.rules.silent_after_min):
            outcome.put(FLAGGED_SILENT, Mark(), crew)
            outcome.send(
                Alert(kind="silent_crew", about=crew, message=f"Nothing from {crew} since {heard.at:%H:%M} UTC.")
            )
