"""What the interruptions add up to: cold load, and the reliability figures."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from gridmend.domain.taps import tap_buses
from gridmend.events.damage_reports import FAULT
from gridmend.events.slots import entry_name
from gridmend.events.task_slots import FINISHED
from gridmend.grid.elements import Bus
from gridmend.messages.outgoing import Statistics
from gridmend.state.district import District
from gridmend.state.history import SUSTAINED, Interruption, interruptions_by_zone, ongoing_interruptions


class TapOutage(NamedTuple):
    """The buses beyond a blown fuse, which are out from the report of its fault until the repair."""

    fault: str
    buses: list[Bus]
    start: datetime
    end: datetime | None


class _Span(NamedTuple):
    """Some load, and for how long it has been out."""

    customers: int
    load_kw: float
    cost_per_min: float
    length: timedelta
    is_out: bool


def interruptions(district: District) -> list[Interruption]:
    """Return every interruption of a zone that is on record."""
    by_zone = interruptions_by_zone(district.grid, district.state)
    return [interruption for _, found in sorted(by_zone.items()) for interruption in found]


def tap_outages(district: District) -> list[TapOutage]:
    """Return the outage that each fault behind a blown fuse has caused."""
    state = district.state
    outages = []
    for name, report in sorted(state[FAULT].items()):
        if report.value.isolated:
            buses = [district.grid.network.bus[bus] for bus in tap_buses(district.grid, report.value)]
            end = state[FINISHED][entry_name("repair", name)].at if district.is_finished("repair", name) else None
            outages.append(TapOutage(name, buses, report.at, end))
    return outages


def cold_zones(district: District, now: datetime) -> set[int]:
    """Return the zones that draw cold load: those in a sustained interruption, or only just back from one."""
    if district.rules.cold_load_factor == 1:
        return set()
    warm_if_back_by = now - timedelta(minutes=district.rules.cold_load_min)
    return {
        interruption.zone
        for interruption in interruptions(district)
        if interruption.is_sustained(now) and (interruption.end is None or interruption.end > warm_if_back_by)
    }


def statistics(district: District, since: datetime, now: datetime) -> Statistics:
    """Return the reliability figures over the interruptions that had not ended by `since`."""
    zones = district.grid.zones
    spans = list(_tap_spans(district, since, now))
    for found in interruptions(district):
        if found.end is None or found.end > since:
            zone = zones[found.zone]
            spans.append(_Span(zone.customers, zone.load_kw, zone.cost_per_min, found.length(now), found.end is None))

    minute = timedelta(minutes=1)
    sustained = [span for span in spans if span.length > SUSTAINED]
    customers = district.grid.customers
    customers_interrupted = sum(span.customers for span in sustained)
    sustained_customer_minutes = sum(span.customers * (span.length / minute) for span in sustained)
    return Statistics(
        customers=customers,
        customers_out=sum(span.customers for span in spans if span.is_out),
        load_out_kw=round(sum(span.load_kw for span in spans if span.is_out), 3),
        customer_minutes=round(sum(span.customers * (span.length / minute) for span in spans), 2),
        energy_not_supplied_kwh=round(sum(span.load_kw * (span.length / minute) / 60 for span in spans), 2),
        outage_cost=round(sum(span.cost_per_min * (span.length / minute) for span in spans), 2),
        saidi_min=round(sustained_customer_minutes / max(customers, 1), 2),
        caidi_min=round(sustained_customer_minutes / max(customers_interrupted, 1), 2),
    )


def _tap_spans(district: District, since: datetime, now: datetime) -> Iterator[_Span]:
    """Yield each bus of a tap, for the time that it was out while its zone was energized."""
    by_bus: dict[str, list[TapOutage]] = {}
    for tap in tap_outages(district):
        if tap.end is None or tap.end > since:
            for bus in tap.buses:
                by_bus.setdefault(bus.id, []).append(tap)

    by_zone = interruptions_by_zone(district.grid, district.state)
    dark = ongoing_interruptions(district.grid, district.state)
    for name, taps in by_bus.items():
        bus = district.grid.network.bus[name]
        zone = district.grid.zone_of[name]
        of_zone = [(found.start, found.end or now) for found in by_zone.get(zone, ())]
        of_taps = [(tap.start, tap.end or now) for tap in taps]
        length = _time_covered(of_zone + of_taps) - _time_covered(of_zone)
        is_out = zone not in dark and any(tap.end is None for tap in taps)
        yield _Span(bus.customers, bus.load_kw, bus.load_kw * bus.outage_cost_per_kwh / 60, length, is_out)


def _time_covered(periods: list[tuple[datetime, datetime]]) -> timedelta:
    """Return the time that lies in any of these periods."""
    total = timedelta(0)
    counted_until = None
    for start, end in sorted(periods):
        start = max(start, counted_until or start)
        if end > start:
            total += end - start
            counted_until = end
    return total
