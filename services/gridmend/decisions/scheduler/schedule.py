"""The scheduler's decision: when to plan again."""

from datetime import datetime, timedelta
from typing import Literal

from gridmend.decisions.concerns import raise_once
from gridmend.decisions.estimates import publish_estimates
from gridmend.decisions.optimizer.activation import newest_version
from gridmend.decisions.records import CREW_ORDER, FLAGGED_SILENT, TIMER, TRIGGER, Timer
from gridmend.decisions.scheduler.calm import is_calm, note_what_is_left_off_normal
from gridmend.decisions.scheduler.stalls import stalls
from gridmend.decisions.stalled_crews import flag_stalled_crews
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events.crew_reports import CREW_ROSTER, HEARD_FROM
from gridmend.events.slots import Marker
from gridmend.messages.outgoing import Alert, PlanRequested
from gridmend.state.district import District

Reason = Literal["outage", "urgent", "discovery", "interval"]

#: A new order does not end a silence, but a crew is not counted as silent for longer than this before it.
MAX_SILENCE_BEFORE_ORDER = timedelta(minutes=10)
#: A burst of reports is over after a pause of this long, or is planned for anyway after the second time.
PAUSE_AFTER_BURST = timedelta(seconds=2)
LONGEST_BURST = timedelta(seconds=30)


def schedule(uow: UnitOfWork) -> None:
    """Request a plan if one is due, note when an outage begins and ends, and raise alerts for what has stalled.

    A trigger is stored state and not a message. It stays due until a plan is requested after it, however often it
    is set, so neither a repeat nor a crash changes what happens.
    """
    timer = uow.timer
    triggers = _pending_triggers(uow.district, timer)
    calm = is_calm(uow.district)
    was_active = timer.active_since is not None
    reason = _reason_to_plan(uow, triggers, calm)

    changes: dict[str, object] = {}
    if reason:
        uow.send(PlanRequested(version=timer.version + 1, reason=reason))
        changes["version"] = timer.version + 1
        changes["requested_at"] = uow.now
        changes["follows_a_burst"] = "burst" in triggers and reason == "discovery"
        changes["waiting_since"] = waiting_for_a_plan_since(uow) or uow.now
    # Between outages, a trigger that starts no plan is dropped.
    if reason or (triggers and not was_active):
        changes["seen"] = uow.district.state.revision

    has_begun = reason is not None and not was_active and not calm
    has_ended = was_active and calm
    if has_begun:
        changes["active_since"] = uow.now
        changes["counted_since"] = uow.now
    if has_ended:
        changes["active_since"] = None
    if has_begun or has_ended:
        changes["obsolete_up_to"] = timer.version
    if changes:
        uow.put(TIMER, timer.model_copy(update=changes))

    # The estimates that go out with a plan may be long in coming, if the plan waits for approval.
    if has_ended or (has_begun and uow.district.mode == "advisory"):
        publish_estimates(uow)
    if has_ended:
        note_what_is_left_off_normal(uow)
    _flag_silent_crews(uow)
    flag_stalled_crews(uow)
    if not uow.behind:
        for concern in stalls(uow.district, uow.now):
            raise_once(uow, concern)


def waiting_for_a_plan_since(uow: UnitOfWork) -> datetime | None:
    """Return when the oldest unanswered request for a plan was made, or None if none is waiting."""
    timer = uow.timer
    if timer.active_since is None or timer.version <= newest_version(uow.district):
        return None
    return timer.waiting_since or timer.requested_at


def silent_crews(district: District) -> list[str]:
    """Return the crews with work that have been flagged as silent, and not heard from since."""
    state = district.state
    return [
        crew
        for crew, flagged in state[FLAGGED_SILENT].items()
        if flagged.revision > state[HEARD_FROM][crew].revision and state[CREW_ORDER][crew].value.tasks
    ]


def next_plan_at(district: District) -> datetime | None:
    """Return when the next plan is due if nothing more happens, or None in a calm district."""
    timer = district.state.value(TIMER)
    if timer is None or timer.active_since is None:
        return None
    due_at, _ = _next_plan(district, timer, timer.requested_at or timer.active_since)
    return due_at


def _reason_to_plan(uow: UnitOfWork, triggers: set[str], calm: bool) -> Reason | None:
    """Return why a plan is due now, or None if it is not."""
    timer = uow.timer
    if timer.active_since is None:
        if "outage" in triggers and not calm:
            return "outage"
        return "urgent" if "request" in triggers else None

    if calm:
        # Crews may hold orders for damage that proved false. One last plan clears them.
        has_orders = any(order.tasks for order in uow.district.state.values(CREW_ORDER))
        return "discovery" if has_orders else None

    due_at, reason = _next_plan(uow.district, timer, timer.requested_at or uow.now)
    return reason if reason == "urgent" or uow.now >= due_at else None


def _pending_triggers(district: District, timer: Timer) -> set[str]:
    """Return the triggers that have been set since the last request for a plan."""
    return {name for name, entry in district.state[TRIGGER].items() if entry.revision > timer.seen}


def _next_plan(district: District, timer: Timer, last_request: datetime) -> tuple[datetime, Reason]:
    """Return when the next plan is due, and why, by the minimum and maximum update times."""
    triggers = _pending_triggers(district, timer)
    rules = district.rules
    if triggers & {"urgent", "request"}:
        return last_request, "urgent"
    if "burst" in triggers:
        return _end_of_burst(district), "discovery"
    if triggers and rules.min_update_min <= rules.max_update_min:
        return last_request + timedelta(minutes=rules.min_update_min), "discovery"
    return last_request + timedelta(minutes=rules.max_update_min), "interval"


def _end_of_burst(district: District) -> datetime:
    """Return when the reports that a plan has missed count as all in. A drill's clock may be waiting for the plan."""
    triggers = district.state[TRIGGER]
    noticed_at = triggers["burst"].at
    if district.rules.drill:
        return noticed_at
    return min(triggers["discovery"].at + PAUSE_AFTER_BURST, noticed_at + LONGEST_BURST)


def _flag_silent_crews(uow: UnitOfWork) -> None:
    """Raise one alert for each silence of a crew that has work.

    The crew keeps its work, because only a dispatcher can tell a lost crew from a lost signal.
    """
    state = uow.district.state
    already_flagged = set(silent_crews(uow.district))
    allowed_silence = timedelta(minutes=uow.district.rules.silent_after_min)
    for crew, order in state[CREW_ORDER].items():
        heard = state[HEARD_FROM].get(crew)
        if not order.value.tasks or heard is None or crew in already_flagged:
            continue

        silent_since = heard.at
        if heard.revision <= order.revision:
            silent_since = max(silent_since, order.at - MAX_SILENCE_BEFORE_ORDER)
        roster = state.value(CREW_ROSTER, crew)
        if roster and roster.shift_end and roster.shift_end <= uow.now:
            end_of_rest = roster.shift_end + timedelta(minutes=roster.rest_min)
            silent_since = max(silent_since, end_of_rest)

        if uow.now - silent_since > allowed_silence:
            uow.put(FLAGGED_SILENT, Marker(), crew)
            uow.send(Alert(kind="silent_crew", about=crew, message=f"Nothing from {crew} since {heard.at:%H:%M} UTC."))
