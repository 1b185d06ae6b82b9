"""When each dark zone is expected back."""

from datetime import timedelta

from gridmend.decisions.messages import Estimates, ZoneEstimate
from gridmend.decisions.state import ACTIVE, Outcome
from gridmend.field import fold
from gridmend.field.outages import interruptions, statistics


def publish_estimates(outcome: Outcome) -> None:
    district, ledger = outcome.district, outcome.district.ledger
    record, zones = ledger.value(ACTIVE), []
    for interruption in sorted((i for i in interruptions(district) if i.end is None), key=lambda i: i.zone):
        zone = district.grid.zones[interruption.zone]
        restored_at, on_patrol, entered_by = None, False, None
        if record and zone.buses[0] in record.forecasts:
            minutes, on_patrol = record.forecasts[zone.buses[0]]
            restored_at = record.planned_at + timedelta(minutes=minutes)
        entered = ledger[fold.ESTIMATE].get(zone.buses[0])
        if entered and entered.value.restored_at and entered.at >= interruption.start:
            restored_at, entered_by = entered.value.restored_at, entered.value.by
        zones.append(
            ZoneEstimate(
                bus=zone.buses[0],
                customers=zone.customers,
                restored_at=restored_at,
                depends_on_patrol=on_patrol,
                entered_by=entered_by,
            )
        )
    totals = statistics(district, outcome.timer.counted_since or outcome.now, outcome.now)
    outcome.send(
        Estimates(
            version=record.version if record else 0,
            situation_revision=ledger.revision,
            zones=tuple(zones),
            statistics=totals,
        )
    )
