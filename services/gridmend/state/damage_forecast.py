"""Updating the damage expected in unpatrolled areas: from what patrols have found, and from signs of damage.

This only steers crews. No sign, and no lack of one, ever stands in for a patrol.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from gridmend.domain.patrol_estimates import (
    FORECAST_WEIGHT,
    FORECAST_WEIGHT_IN_ESTIMATES,
    TYPICAL_REPAIR_MIN,
    expected_faults,
)
from gridmend.domain.work import Patrol
from gridmend.events.damage_reports import CALL, FAULT, INDICATOR, METER, FaultAssessed
from gridmend.state.district import District
from gridmend.state.patrol_status import as_forecast

# Assumptions, not a fit. How often each sign is right that there is a fault among the lines that it points to:
CALL_TRUST = 0.7
INDICATOR_TRUST = 0.9
METER_TRUST = 0.9
#: The share of faults that an indicator upstream misses, as when the line was dead already.
INDICATOR_MISSES = 0.5
CALL_RADIUS_KM = 0.3
#: Signs from longer than this before the trip belong to something else.
SIGNS_LEAD = timedelta(hours=1)


@dataclass(frozen=True)
class DamageForecast:
    """The patrols that are left, each with the repairs to expect in it."""

    patrols: list[Patrol]
    #: For estimates: a further factor on the expected repairs, and how many faults' worth of evidence backs it.
    severity: float = 1.0
    weight: float = FORECAST_WEIGHT_IN_ESTIMATES
    typical_repair_min: float = TYPICAL_REPAIR_MIN


def damage_forecast(district: District) -> DamageForecast:
    """Return the patrols left, with the repairs to expect in them, by the district's tactics."""
    patrols = district.patrols()
    tactics = district.rules.tactics
    if not patrols:
        return DamageForecast([])
    storm = _Storm(district, patrols)
    factors = storm.factors_from_signs() if "damage_signs" in tactics else {}
    scale = storm.severity(FORECAST_WEIGHT)[0] if "learned_severity" in tactics else 1.0
    severity, weight = storm.severity(FORECAST_WEIGHT_IN_ESTIMATES)

    def updated(patrol: Patrol) -> Patrol:
        minutes = patrol.expected_repair_min * (factors.get(patrol.area, 1.0) * scale)
        return patrol.model_copy(update={"expected_repair_min": min(minutes, 1e6)})

    return DamageForecast(list(map(updated, patrols)), severity / scale, weight, storm.typical_repair_min)


class _Storm:
    """The outage that the remaining patrols belong to. Earlier ones say nothing about it."""

    def __init__(self, district: District, patrols: list[Patrol]) -> None:
        self.district = district
        self.grid = district.grid
        self.network = district.grid.network
        self.state = district.state
        self.patrols = patrols
        needs = district.doubts().patrol_needs
        self.began: datetime = min(needs[self.network.whole_area(patrol.area)].at for patrol in patrols)
        self.forecast = {
            area: as_forecast(self.network, needed.value, district.area_lines)
            for area, needed in sorted(needs.items())
            if needed.at >= self.began
        }
        self.found: list[FaultAssessed] = [e.value for _, e in sorted(self.state[FAULT].items()) if e.at >= self.began]
        assumed_min = FORECAST_WEIGHT * TYPICAL_REPAIR_MIN
        total_min = assumed_min + sum(fault.repair_min for fault in self.found)
        self.typical_repair_min = max(total_min / (FORECAST_WEIGHT + len(self.found)), 1.0)

    def severity(self, prior: float) -> tuple[float, float]:
        """Return the ratio of the storm's damage to its forecast, and the weight of that figure.

        It is a gamma prior, updated by Poisson counts.
        """
        unseen_min: dict[str, float] = defaultdict(float)
        for patrol in self.patrols:
            unseen_min[self.network.whole_area(patrol.area)] += patrol.expected_repair_min
        seen_min = {area: whole.expected_repair_min - unseen_min[area] for area, whole in self.forecast.items()}
        seen = {bus for area, minutes in seen_min.items() if minutes > 1e-6 for bus in self.network.area[area].buses}
        found_min = sum(fault.repair_min for fault in self.found if not seen.isdisjoint(fault.buses(self.network)))
        weight = prior + found_min / self.typical_repair_min
        return weight / (prior + max(sum(seen_min.values()), 0) / self.typical_repair_min), weight

    def factors_from_signs(self) -> dict[str, float]:
        """Return, by area, the factor that the signs put on its expected repairs.

        Signs that point to one line are taken to be of one fault, so only the strongest counts.
        """
        quiet = {line for lines in self._beyond_indicators(tripped=False) for line in lines}
        raised: dict[str, float] = {}
        for lines, trust in self._signs():
            factor = self._factor(lines, trust, quiet)
            raised |= {line: max(raised.get(line, 0.0), factor) for line in lines}
        if not raised and not quiet:
            return {}
        factors: dict[str, float] = defaultdict(float)
        for line, (patrol, share, _) in self._exposure.items():
            factors[patrol.area] += share * raised.get(line, 1.0) * (INDICATOR_MISSES if line in quiet else 1.0)
        return factors

    def _factor(self, lines: Set[str], trust: float, quiet: Set[str]) -> float:
        """Return the factor on the faults expected on these lines, given a sign that one of them has a fault."""
        ends = {bus for line in map(self.network.line.__getitem__, lines) for bus in (line.from_bus, line.to_bus)}
        if any(fault.line in lines or fault.bus in ends for fault in self.found):
            return 1.0
        left = [(line, self._exposure[line]) for line in sorted(lines & self._exposure.keys())]
        expected = sum(faults * (INDICATOR_MISSES if line in quiet else 1.0) for line, (_, _, faults) in left)
        if expected < 1e-9:
            return 1.0
        unseen = trust * len(left) / len(lines)  # a sign grows doubtful as its lines are patrolled and show nothing
        is_right = unseen / (unseen + 1 - trust)
        return is_right / -math.expm1(-expected) + 1 - is_right

    @cached_property
    def _exposure(self) -> dict[str, tuple[Patrol, float, float]]:
        """For each line left to patrol: its patrol, its share of that patrol's faults, and how many that is."""
        exposure = {}
        for patrol in self.patrols:
            buses = set(self.network.area[patrol.area].buses)
            whole = self.network.whole_area(patrol.area)
            in_area = set(self.network.area[whole].buses)
            chances = {
                line.id: expected_faults(line, self.network.wind_speed_ms)
                for line in self.district.area_lines[whole]
                if (line.to_bus if line.to_bus in in_area else line.from_bus) in buses
            }
            total = sum(chances.values())
            if not total:
                continue
            faults = patrol.expected_repair_min / self.typical_repair_min
            for line, chance in chances.items():
                exposure[line] = patrol, chance / total, chance / total * faults
        return exposure

    def _signs(self) -> Iterator[tuple[Set[str], float]]:
        """Yield each sign as the lines that it points to, and how far to trust it."""
        since = self.began - SIGNS_LEAD
        yield from ((lines, INDICATOR_TRUST) for lines in self._beyond_indicators(tripped=True))
        for call in (entry.value for entry in self.state[CALL].values() if entry.at >= since):
            yield self._lines_near(call.bus), CALL_TRUST
        for meter in (entry.value for entry in self.state[METER].values() if entry.at >= since):
            yield self._lines_feeding(meter.bus), METER_TRUST

    def _beyond_indicators(self, *, tripped: bool) -> Iterator[Set[str]]:
        for entry in self.state[INDICATOR].values():
            if entry.at >= self.began - SIGNS_LEAD and entry.value.tripped == tripped:
                zones = self.grid.normally_beyond(entry.value.switch)
                buses = (bus for zone in zones for bus in self.grid.zones[zone].buses)
                yield {line.id for bus in buses if (line := self.grid.normal_feed.get(bus))}

    def _lines_near(self, name: str) -> Set[str]:
        bus = self.network.bus[name]
        found = set()
        for other in map(self.network.bus.__getitem__, self.grid.zones[self.grid.zone_of[name]].buses):
            if math.hypot(other.x_km - bus.x_km, other.y_km - bus.y_km) <= CALL_RADIUS_KM:
                found.add(other.id)
        return {line.id for near in found for line in self.network.lines_at[near]}

    def _lines_feeding(self, bus: str) -> Set[str]:
        """Return the lines that feed a bus within its zone, since nothing else there went out with it."""
        zone = self.grid.zone_of[bus]
        lines = set()
        while self.grid.zone_of[bus] == zone and (line := self.grid.normal_feed.get(bus)):
            lines.add(line.id)
            bus = line.other_end(bus)
        return lines
