"""Granting clearances, and making them void when what they promised no longer holds."""

from datetime import timedelta

from gridmend.decisions.records import CREW_ORDER, current_plan, switching_of
from gridmend.decisions.switching.order_book import OrderBook
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.blockers import zones_held
from gridmend.events.clearance_reports import CLEARANCE
from gridmend.events.slots import Marker
from gridmend.grid.zones import is_energizing
from gridmend.messages.outgoing import Alert, ClearanceGranted, ClearanceIsolated
from gridmend.state.clearance_work import is_for_other_work
from gridmend.state.clearances import GRANTED, ISOLATION, VOID, Held, Isolation, Void, untagged_points
from gridmend.state.district import District
from gridmend.state.isolation import closed_remote_boundary, connected_sources, isolation_of, why_void

#: A grant holds everything within its points, so it waits for up to this long for nearer points to be opened.
WAIT_FOR_NEARER_POINTS = timedelta(minutes=20)


def grant_clearances(book: OrderBook) -> None:
    """Fix the isolation points of each clearance that has them, and grant it. The full procedure needs tags first."""
    uow = book.uow
    district = uow.district
    is_full_procedure = district.rules.clearance_procedure == "full"
    for clearance in district.clearances():
        isolation = _isolation_to_hold(book, clearance) if clearance.stage == "requested" else None
        if isolation is None:
            continue
        uow.put(ISOLATION, isolation, clearance.id)
        holds_more_zones = len(isolation.buses) > len(clearance.zones)
        if holds_more_zones or is_for_other_work(district, clearance) or _stops_a_dead_close(district, isolation):
            uow.trigger("discovery")  # The plan did not expect so much to be held, or for so long.
        if is_full_procedure:
            crew = clearance.holder.crew
            uow.send(ClearanceIsolated(clearance=clearance.id, crew=crew, isolation_points=isolation.points))

    for clearance in district.clearances():
        if clearance.stage != "isolated":
            continue
        if not is_full_procedure or not untagged_points(district.grid, district.state, clearance):
            uow.put(GRANTED, Marker(), clearance.id)
            uow.send(grant_of(district, clearance))


def grant_of(district: District, clearance: Held) -> ClearanceGranted:
    """Return the message that gives a clearance to its holder."""
    return ClearanceGranted(
        clearance=clearance.id,
        crew=clearance.holder.crew,
        person=clearance.holder.person,
        zones=tuple(district.grid.zones[zone].name for zone in clearance.zones),
        isolation_points=clearance.points,
    )


def void_breached_clearances(uow: UnitOfWork) -> None:
    """Make void each clearance whose isolation has been undone. It holds its zones dark until it is released."""
    district = uow.district
    for clearance in district.clearances():
        reason = None if clearance.id in district.state[VOID] else why_void(district, clearance)
        if reason:
            uow.put(VOID, Void(reason=reason), clearance.id)
            message = f"Clearance {clearance.id} of {clearance.holder.crew} is void: {reason}."
            uow.send(Alert(kind="clearance_void", about=clearance.id, message=message))


def _isolation_to_hold(book: OrderBook, clearance: Held) -> Isolation | None:
    """Return a clearance's isolation, if every source is behind an open point and no nearer one is about to open."""
    district = book.uow.district
    grid = district.grid
    positions = book.interlock.positions
    if connected_sources(district, clearance.zones, positions):
        return None
    isolation = isolation_of(district, clearance.zones, positions)
    section = set(grid.zones_of(isolation.buses))
    for standing in book.unconfirmed:
        order = standing.order
        if is_energizing(order.action) and not section.isdisjoint(grid.zones_at(order.action, order.target)):
            return None

    has_waited = book.uow.now - district.state[CLEARANCE][clearance.id].at >= WAIT_FOR_NEARER_POINTS
    if has_waited or len(section) == len(zones_held(grid, clearance.request)):
        return isolation
    if closed_remote_boundary(district, clearance.zones, positions) or _is_crew_about_to_open(district, section):
        return None
    return isolation


def _stops_a_dead_close(district: District, isolation: Isolation) -> bool:
    """Return whether the plan has a crew close one of the points while dead. It would wait there for the release."""
    plan = current_plan(district)
    if plan is None:
        return False
    done = switching_of(district).steps_done_in(plan.version)
    to_come = (step for index, step in enumerate(plan.steps) if index not in done)
    dead_closes = {step.target for step in to_come if step.action == "close" and step.crew and step.fed_from is None}
    return not dead_closes.isdisjoint(isolation.points)


def _is_crew_about_to_open(district: District, section: set[int]) -> bool:
    """Return whether any crew's present task is to open a switch inside a section."""
    first_tasks = (order.tasks[0] for order in district.state.values(CREW_ORDER) if order.tasks)
    switches = (task.target for task in first_tasks if task.kind == "open" and not district.is_open(task.target))
    return any(section.issuperset(district.grid.link(switch).zones) for switch in switches)
