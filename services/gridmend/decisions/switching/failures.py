"""What is made of an order that the field answers without having moved the device."""

from gridmend.decisions.records import Release
from gridmend.decisions.switching.order_book import buses_energized_by
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events.grid_reports import SOURCE, SWITCH, SWITCH_CONDITION, SourceStatus, SwitchCondition
from gridmend.events.slots import INSTANT, entry_name
from gridmend.grid.zones import is_switch_action
from gridmend.messages.outgoing import Alert, SwitchingOrder
from gridmend.state.district import District
from gridmend.state.trip_backs import FAILED_CLOSE, FailedClose


def handle_failed_operation(uow: UnitOfWork, release: Release) -> None:
    """Record why a device did not obey an order, raise an alert, and ask for a plan that works round it.

    A close that may have tripped at once is evidence of a fault. Otherwise the device is at fault: a remote switch is
    next tried by hand, one that a crew could not operate is stuck, and a generator that would not start is lost.
    """
    district = uow.district
    order = release.order
    if buses := _buses_that_may_have_tripped_it(district, release):
        failed = FailedClose(device=order.target, buses=buses, released_at=release.released_at)
        answered = district.state[SWITCH] if is_switch_action(order.action) else district.state[SOURCE]
        uow.record([FAILED_CLOSE.entry(order.order, failed, answered[order.target].at)])
    elif is_switch_action(order.action):
        note_bad_switch(uow, order)
    elif order.action == "form" and order.target not in district.lost_sources():
        just_after_the_answer = district.state[SOURCE][order.target].at + INSTANT
        lost = SourceStatus(source=order.target, status="lost", breaker_open=True)
        uow.record([SOURCE.entry(order.target, lost, just_after_the_answer, origin_of_finding(order.order))])
    message = f"Order {order.order} to {order.action} {order.target} failed."
    uow.send(Alert(kind="failed_operation", about=order.target, message=message))
    # No plan can work round a source that will not stop. It would only give the same order again at once.
    uow.trigger("discovery" if order.action == "trip" else "urgent")


def note_bad_switch(uow: UnitOfWork, order: SwitchingOrder) -> None:
    """Record that a switch cannot be operated in the way that this order asked for."""
    condition = SwitchCondition(switch=order.target, condition="stuck" if order.crew else "link_lost")
    uow.record([SWITCH_CONDITION.entry(order.target, condition, uow.now, origin_of_finding(order.order))])


def origin_of_finding(order: str) -> str:
    """Return the origin of what Gridmend concludes of a device from an order, as if it were a report."""
    return entry_name("gridmend", order)


def _buses_that_may_have_tripped_it(district: District, release: Release) -> tuple[str, ...]:
    """Return a bus of each zone that a failed close would have energized, if its device can trip by itself."""
    grid = district.grid
    order = release.order
    if order.action == "close":
        can_trip = not grid.link(order.target).manual
    else:
        is_breaker = order.action == "form" and grid.is_substation(order.target)
        can_trip = is_breaker and order.target not in district.lost_sources()
    if not can_trip:
        return ()
    # The answer may come late, after other switches have moved.
    return release.energizes or buses_energized_by(district, order)
