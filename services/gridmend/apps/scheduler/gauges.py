"""The storm as Prometheus gauges, over all districts. Every replica reports the whole, so take their `max`."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from prometheus_client import Gauge

from gridmend.decisions.optimizer.activation import waiting_plan
from gridmend.decisions.records import CREW_ORDER
from gridmend.decisions.scheduler.schedule import silent_crews, waiting_for_a_plan_since
from gridmend.decisions.switching.confirmation import unconfirmed
from gridmend.decisions.unit_of_work import UnitOfWork


class Reading(NamedTuple):
    """One district's part of each gauge."""

    districts: int
    districts_in_outage: int
    customers_out: int
    load_out_kw: float
    open_faults: int
    open_hazards: int
    unpatrolled_areas: int
    clearances: int
    crews_with_work: int
    silent_crews: int
    plans_awaiting_approval: int
    releases_held: int
    plan_overdue_seconds: float
    unanswered_order_seconds: float


_MEANINGS = {
    "districts": "Registered districts.",
    "districts_in_outage": "Districts that are not yet restored and back to normal.",
    "customers_out": "Customers without supply.",
    "load_out_kw": "Load without supply.",
    "open_faults": "Faults that are reported and not repaired.",
    "open_hazards": "Hazards that are reported and not made safe.",
    "unpatrolled_areas": "Areas that wait for a patrol.",
    "clearances": "Clearances that are requested or granted, and not released.",
    "crews_with_work": "Crews whose order has tasks.",
    "silent_crews": "Crews with work that are flagged as silent.",
    "plans_awaiting_approval": "Districts whose newest plan waits for a dispatcher.",
    "releases_held": "Districts in which nothing is released, because reports may be waiting for the tracker.",
    "plan_overdue_seconds": "The age of the oldest request that no plan has answered.",
    "unanswered_order_seconds": "The age of the oldest switching order that the field has not answered.",
}
_GAUGES = {name: Gauge(f"gridmend_{name}", _MEANINGS[name]) for name in Reading._fields}


def reading_of(uow: UnitOfWork) -> Reading:
    """Return a district's part of each gauge, as it stands now."""
    district = uow.district
    state = uow.district.state
    dark = [district.grid.zones[zone] for zone in sorted(district.dark_zones())]

    def age_s(since: datetime | None) -> float:
        return max((uow.now - since).total_seconds(), 0) if since else 0

    return Reading(
        districts=1,
        districts_in_outage=uow.timer.active_since is not None,
        customers_out=sum(zone.customers for zone in dark),
        load_out_kw=sum(zone.load_kw for zone in dark),
        open_faults=len(district.faults()),
        open_hazards=len(district.hazards()),
        unpatrolled_areas=len(district.patrols()),
        clearances=len(district.clearances()),
        crews_with_work=sum(bool(order.tasks) for order in state.values(CREW_ORDER)),
        silent_crews=len(silent_crews(district)),
        plans_awaiting_approval=waiting_plan(district) is not None,
        releases_held=uow.behind,
        plan_overdue_seconds=age_s(waiting_for_a_plan_since(uow)),
        unanswered_order_seconds=age_s(min((release.released_at for release in unconfirmed(district)), default=None)),
    )


def show(readings: Collection[Reading]) -> None:
    """Set each gauge from all districts' readings: the greatest of the ages, and the sum of anything else."""
    for name, gauge in _GAUGES.items():
        parts = [getattr(reading, name) for reading in readings]
        gauge.set(max(parts, default=0) if name.endswith("_seconds") else sum(parts))
