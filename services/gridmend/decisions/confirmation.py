"""Which switching orders the field has answered, and which of the others are still safe."""

from datetime import datetime

from gridmend.decisions.state import Release, switching_of
from gridmend.field import fold
from gridmend.field.district import District
from gridmend.field.interlock import Interlock
from gridmend.grid.zones import Action


def unconfirmed(district: District) -> list[Release]:
    return [release for release in switching_of(district).unconfirmed if not _is_answered(district, release)]


def failed(district: District, release: Release) -> bool:
    """Answered with the device where it was, although the order stood."""
    action, target = release.change[0]
    if release.withdrawn_at is not None or district.positions().shows(action, target):
        return False
    if action in ("open", "close") and district.ledger[fold.SWITCH][target].value.not_attempted:
        return False
    moved_since = any(
        entry.value.id == target and entry.value.on == (action in ("close", "form")) and entry.at >= release.released_at
        for entry in district.ledger[fold.MOVEMENT].values()
    )
    return not moved_since


def objection_to(district: District, now: datetime, release: Release, others: list[Release]) -> str | None:
    """Why a released order should no longer be carried out, if newer reports say so."""
    order, reported = release.order, district.positions()
    if reported.shows(order.action, order.target):
        return None
    interlock = Interlock(district, now, [other.change for other in others if other is not release])
    return interlock.check(release.change, isolating=order.action in ("open", "trip")).objection


def _is_answered(district: District, release: Release) -> bool:
    positions = district.positions()
    shown = [positions.shows(*operation) for operation in release.change]
    answered = [_has_reported(district, release, *operation) for operation in release.change]
    if answered[0] and not shown[0]:
        return True
    return all(is_shown or is_answered for is_shown, is_answered in zip(shown, answered, strict=True))


def _has_reported(district: District, release: Release, action: Action, target: str) -> bool:
    """An answer dated before its order is from a wrong clock, and the ledger may not have taken its position."""
    ledger, is_switch = district.ledger, action in ("open", "close")
    latest = ledger[fold.SWITCH].get(target) if is_switch else ledger[fold.SOURCE].get(target)
    answer = ledger.value(fold.ANSWER, fold.key("switch" if is_switch else "source", target))
    return bool(latest and answer and answer.order == release.order.order and latest.at >= release.released_at)
