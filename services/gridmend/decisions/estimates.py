"""When each dark zone is expected back."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from gridmend.decisions.records import ACTIVE, TIMER, PlanRecord, current_plan
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events.commands import ESTIMATE
from gridmend.messages.outgoing import Estimates, ZoneEstimate
from gridmend.state.district import District
from gridmend.state.history import SUSTAINED, Interruption, interruptions_by_zone, ongoing_interruptions
from gridmend.state.outages import TapOutage, statistics, tap_outages


def publish_estimates(uow: UnitOfWork) -> None:
    """Send the district's estimates as they stand."""
    uow.send(estimates_of(uow.district, uow.now))


def estimates_of(district: District, now: datetime) -> Estimates:
    """Return the estimate for each zone that is out, and the outage's totals so far."""
    record = district.state.value(ACTIVE)
    timer = district.state.value(TIMER)
    counted_since = timer.counted_since if timer else None
    return Estimates(
        version=record.version if record else 0,
        situation_revision=district.state.revision,
        zones=zone_estimates(district),
        statistics=statistics(district, counted_since or now, now),
    )


def zone_estimates(district: District) -> tuple[ZoneEstimate, ...]:
    """Return the estimate for each zone that is out, and for each tap that is out in an energized zone."""
    return district.state.memoized((ZoneEstimate, district.grid), lambda: tuple(_estimates(district)))


def _estimates(district: District) -> Iterator[ZoneEstimate]:
    record = current_plan(district)
    dark = ongoing_interruptions(district.grid, district.state)
    for interruption in dark.values():
        yield _zone_estimate(district, record, interruption)
    repaired_at = _planned_ends_of_repairs(record)
    counted: set[str] = set()
    for tap in sorted(tap_outages(district), key=lambda tap: -len(tap.buses)):
        first_bus = tap.buses[0].id
        if tap.end is None and district.grid.zone_of[first_bus] not in dark and first_bus not in counted:
            counted.update(bus.id for bus in tap.buses)
            yield _tap_estimate(tap, repaired_at.get(tap.fault))


def _planned_ends_of_repairs(record: PlanRecord | None) -> dict[str, datetime]:
    """Return when a plan finishes each fault's repair."""
    tasks = (task for order in (record.orders if record else ()) for task in order.tasks)
    return {task.target: task.finish_at for task in tasks if task.kind == "repair"}


def _tap_estimate(tap: TapOutage, repaired_at: datetime | None) -> ZoneEstimate:
    """Return the estimate for a tap, which is back when its fault is repaired."""
    return ZoneEstimate(
        bus=tap.buses[0].id,
        customers=sum(bus.customers for bus in tap.buses),
        restored_at=repaired_at,
        depends_on_patrol=False,
        tap_of=tap.fault,
    )


def _has_been_back_since(district: District, zone: int, planned_at: datetime) -> bool:
    """Return whether a zone has had supply since a plan was made, so that the plan's time was for another outage."""
    history = interruptions_by_zone(district.grid, district.state)[zone]
    return any(interruption.end and interruption.end > planned_at for interruption in history)


def _zone_estimate(district: District, record: PlanRecord | None, interruption: Interruption) -> ZoneEstimate:
    """Return the plan's estimate for a zone, or the one that a dispatcher entered during this interruption."""
    zone = district.grid.zones[interruption.zone]
    restored_at = None
    restored_at_p90 = None
    depends_on_patrol = False
    entered_by = None

    if (
        record
        and zone.name in record.forecasts
        and not _has_been_back_since(district, interruption.zone, record.planned_at)
    ):
        planned_min, depends_on_patrol = record.forecasts[zone.name]
        median_min, late_min = record.outlook.get(zone.name, (planned_min, None))
        started_at = record.approved_at or record.planned_at
        restored_at = started_at + timedelta(minutes=median_min)
        if late_min is not None:
            restored_at_p90 = started_at + timedelta(minutes=late_min)
        if restored_at < interruption.start - SUSTAINED:  # It went dark much later than the plan expected.
            restored_at = None
            restored_at_p90 = None

    entered = district.state[ESTIMATE].get(zone.name)
    if entered and entered.value.restored_at and entered.at >= interruption.start:
        restored_at = entered.value.restored_at
        restored_at_p90 = None
        entered_by = entered.value.by

    return ZoneEstimate(
        bus=zone.name,
        customers=zone.customers,
        restored_at=restored_at,
        restored_at_p90=restored_at_p90,
        depends_on_patrol=depends_on_patrol,
        entered_by=entered_by,
    )
