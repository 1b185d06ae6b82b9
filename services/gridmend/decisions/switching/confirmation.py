"""Which switching orders the field has answered, and which of the others are still safe."""

from datetime import datetime, timedelta
from typing import Any

from gridmend.decisions.records import Release, switching_of
from gridmend.events.grid_reports import ANSWER, SOURCE, SWITCH
from gridmend.events.slots import Entry, entry_name
from gridmend.grid.zones import Action, is_deenergizing, is_energizing, is_switch_action
from gridmend.state.devices import movements_of
from gridmend.state.district import District
from gridmend.state.interlock import Interlock

#: A crew has at least this long to answer an order.
CREW_ANSWERS_WITHIN = timedelta(minutes=15)


def unconfirmed(district: District) -> list[Release]:
    """Return the released orders, withdrawn ones included, that the field has not answered."""
    return [release for release in switching_of(district).unconfirmed if not _is_answered(district, release)]


def is_overdue(district: District, release: Release, now: datetime) -> bool:
    """Return whether an unanswered order has waited too long."""
    allowed = timedelta(minutes=district.rules.answer_within_min)
    if release.order.crew:
        allowed = max(allowed, CREW_ANSWERS_WITHIN)
    return now - release.released_at >= allowed


def has_failed(district: District, release: Release) -> bool:
    """Return whether an answered order was tried, and its device was never seen to obey."""
    action = release.order.action
    target = release.order.target
    if district.shows(action, target):
        return False
    answer = district.state[SWITCH][target] if is_switch_action(action) else district.state[SOURCE][target]
    if answer.value.not_attempted:
        return False

    movements = (entry for entry in movements_of(district.state, target) if entry.at >= release.released_at)
    since_release = [entry.value for entry in movements if entry.value.cause != "lost supply"]
    if any(movement.on == is_energizing(action) for movement in since_release):
        return False  # It obeyed and has moved back, which the history of movements shows.
    # The report of a trip withdraws the very close that caused it.
    has_tripped = any(movement.cause in ("trip", "trip with patrols") for movement in since_release)
    return release.withdrawn_at is None or (has_tripped and is_energizing(action))


def objection_to(district: District, now: datetime, release: Release, standing: list[Release]) -> str | None:
    """Say why a released order should no longer be carried out, if newer reports give a reason.

    `standing` holds every unanswered order, this one included.
    """
    order = release.order
    is_carried_out = district.shows(order.action, order.target)
    if is_carried_out:
        return None
    others = [other.operations for other in standing if other is not release]
    interlock = Interlock(district, now, others)
    verdict = interlock.check(release.operations, isolating=is_deenergizing(order.action), by_hand=bool(order.crew))
    return verdict.objection


def _is_answered(district: District, release: Release) -> bool:
    """Return whether every device of an order is in position or has answered, or its main device has refused."""
    order = release.order
    main_device_answered = _has_answered(district, release, order.action, order.target)
    if main_device_answered and not district.shows(order.action, order.target):
        # The main operation did not happen, so no answer is needed about its hand-over.
        return True
    return all(
        district.shows(action, target) or _has_answered(district, release, action, target)
        for action, target in release.operations
    )


def _has_answered(district: District, release: Release, action: Action, target: str) -> bool:
    """Return whether a device has answered this order, and its stored position is no older than the order.

    An answer dated before its order comes from a wrong clock, and an older report may have outranked its position.
    """
    state = district.state
    latest: Entry[Any] | None
    if is_switch_action(action):
        latest = state[SWITCH].get(target)
        answer = state.value(ANSWER, entry_name("switch", target))
    else:
        latest = state[SOURCE].get(target)
        answer = state.value(ANSWER, entry_name("source", target))
    if latest is None or answer is None:
        return False
    return answer.order == release.order.order and latest.at >= release.released_at
