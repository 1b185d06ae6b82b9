"""Whether a message that was decided a while ago may still go out. A crash or an outage can delay it by minutes."""

from datetime import datetime
from typing import Literal

from gridmend.decisions.records import CREW_ORDER
from gridmend.decisions.switching import confirmation
from gridmend.decisions.switching.hot_lines import objection_to_live_work
from gridmend.messages.outgoing import ClearanceGranted, CrewOrder, HotLineStatus, SwitchingOrder
from gridmend.messages.payload import Payload
from gridmend.state.district import District
from gridmend.state.hot_lines import HOT_LINE_STATUS, hot_line_holds
from gridmend.state.isolation import why_void

#: The types of the messages that someone acts on.
ORDERS = frozenset({SwitchingOrder.TYPE, ClearanceGranted.TYPE, HotLineStatus.TYPE, CrewOrder.TYPE})
Disposition = Literal["send", "wait", "drop"]


def disposition_of(district: District, now: datetime, message: Payload, *, behind: bool) -> Disposition:
    """Decide whether a message in the outbox is sent now, kept for later, or dropped.

    `behind` means that Kafka may hold reports that the district's state lacks. A withdrawal is always sent.
    """
    match message:
        case SwitchingOrder(status="released"):
            return _of_switching_order(district, now, message, behind)
        case ClearanceGranted():
            return _of_grant(district, message, behind)
        case HotLineStatus(status="granted"):
            return _of_hot_line_grant(district, message, behind)
        case CrewOrder():
            return _of_crew_order(district, message)
    return "send"


def _of_switching_order(district: District, now: datetime, order: SwitchingOrder, behind: bool) -> Disposition:
    """Drop an order that is answered or withdrawn, and hold one that is unsafe or may be.

    The switching service withdraws an unsafe order, unless the objection goes away first.
    """
    standing = confirmation.unconfirmed(district)
    release = next((release for release in standing if release.order.order == order.order), None)
    if release is None or release.withdrawn_at:
        return "drop"
    if behind or confirmation.objection_to(district, now, release, standing):
        return "wait"
    return "send"


def _of_grant(district: District, grant: ClearanceGranted, behind: bool) -> Disposition:
    """Drop the grant of a clearance that has ended, is void or has changed hands. Hold one that may be breached."""
    clearance = next((held for held in district.clearances() if held.id == grant.clearance), None)
    if clearance is None or clearance.stage == "void" or clearance.holder.crew != grant.crew:
        return "drop"
    return "wait" if behind or why_void(district, clearance) else "send"


def _of_hot_line_grant(district: District, grant: HotLineStatus, behind: bool) -> Disposition:
    """Drop the grant of a hold that has ended or changed, and hold one that is unsafe or may be."""
    request = next((held for held in hot_line_holds(district.state) if held.hold == grant.hold), None)
    if request is None or district.state.value(HOT_LINE_STATUS, grant.hold) != grant:
        return "drop"
    return "wait" if behind or objection_to_live_work(district, request) else "send"


def _of_crew_order(district: District, order: CrewOrder) -> Disposition:
    """Drop a crew's order that a newer one has replaced."""
    latest = district.state.value(CREW_ORDER, order.crew)
    is_latest = latest is not None and (latest.version, latest.revision) == (order.version, order.revision)
    return "send" if is_latest else "drop"
