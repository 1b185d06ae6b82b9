"""The switching service's decision: cut off what is unsafe, and release what the field's reports now make safe."""

from gridmend.decisions.crew_orders import refresh_orders
from gridmend.decisions.records import SWITCHING, WATCH, Release, Watch, switching_of, watch_of
from gridmend.decisions.switching import confirmation
from gridmend.decisions.switching.cut_off import CutOff
from gridmend.decisions.switching.failures import handle_failed_operation
from gridmend.decisions.switching.grants import grant_clearances, void_breached_clearances
from gridmend.decisions.switching.hot_lines import review_hot_line_holds
from gridmend.decisions.switching.order_book import OrderBook
from gridmend.decisions.switching.sequencer import Sequencer
from gridmend.decisions.switching.warnings import warnings_by_crew
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.switchgear import as_operated
from gridmend.grid.zones import is_switch_action
from gridmend.state.clearances import ISOLATION
from gridmend.state.hot_lines import HOT_LINE_STATUS


def release(uow: UnitOfWork) -> None:
    """Take in the field's answers, warn of dangers, withdraw unsafe orders, and release what has become safe."""
    district = uow.district
    written_before = len(uow.entries)
    revision_before = district.state.revision
    book = OrderBook(uow, _take_answers(uow))
    # The same zones and links as the district's grid, except that a remote switch without its link is a manual one.
    grid = as_operated(district.grid, district.switches_without_link())
    sequencer = Sequencer(book, grid)
    cut_off = CutOff(book, grid, watch_of(district), sequencer.progress.version)

    cut_off.raise_alerts()
    void_breached_clearances(uow)
    review_hot_line_holds(uow)
    _withdraw_unsafe_orders(book)
    _give_up_orders_without_link(book)
    sequencer.mark_steps_done()
    if not uow.behind:
        grant_clearances(book)
        if district.state.changed_at(ISOLATION, HOT_LINE_STATUS) > revision_before:
            book.look_again()  # A clearance's points hold zones dark, and a hot-line hold locks switches.
        sequencer.release_steps()
        cut_off.give_orders()
        cut_off.end_needless_orders()
        cut_off.forget_used_approvals()

    switching = sequencer.progress.stored_with(book.unconfirmed)
    if switching != switching_of(district):
        uow.put(SWITCHING, switching)
    watch = Watch(
        exposures=tuple(cut_off.exposures.values()),
        warnings=warnings_by_crew(district, cut_off.dangers),
        orders_given=cut_off.orders_given,
    )
    if watch != watch_of(district):
        uow.put(WATCH, watch)
    if len(uow.entries) > written_before:
        refresh_orders(uow)


def _take_answers(uow: UnitOfWork) -> list[Release]:
    """Deal with each order that was answered as failed, and return the orders that are still unanswered."""
    unconfirmed = confirmation.unconfirmed(uow.district)
    unanswered = {standing.order.order for standing in unconfirmed}
    for standing in switching_of(uow.district).unconfirmed:
        is_answered = standing.order.order not in unanswered
        if is_answered and confirmation.has_failed(uow.district, standing):
            handle_failed_operation(uow, standing)
    return unconfirmed


def _withdraw_unsafe_orders(book: OrderBook) -> None:
    """Withdraw each standing order that the interlock now objects to."""
    uow = book.uow
    for standing in list(book.unconfirmed):
        if standing.withdrawn_at is None:
            objection = confirmation.objection_to(uow.district, uow.now, standing, book.unconfirmed)
            if objection:
                book.withdraw(standing, objection)


def _give_up_orders_without_link(book: OrderBook) -> None:
    """Withdraw each remote order whose switch has lost its link.

    No answer is awaited for an opening, which can energize nothing. A close may have been made, so it still counts.
    """
    without_link = book.uow.district.switches_without_link()
    for standing in list(book.unconfirmed):
        order = standing.order
        if order.crew or not is_switch_action(order.action) or order.target not in without_link:
            continue
        reason = f"{order.target} has lost its link"
        if order.action == "open":
            book.give_up_opening(standing, reason)
        elif standing.withdrawn_at is None:
            book.withdraw(standing, reason)
