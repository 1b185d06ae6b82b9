"""Storms: the damage that only the simulated field knows, and the crews that face it."""

import random
from dataclasses import dataclass
from typing import Literal

from gridmend.domain import patrol_estimates
from gridmend.domain.work import Crew, Fault, Hazard
from gridmend.errors import InputError
from gridmend.events.base import EventData
from gridmend.events.grid_reports import PatrolNeeded
from gridmend.grid.elements import Line
from gridmend.grid.network import Network

REPAIR_MIN = (55, 160)
#: The paper's storm has 12 faults and 6 crews for 13 patrol areas.
FAULTS_PER_AREA = 12 / 13
CREWS_PER_AREA = 6 / 13

#: What can go wrong in ways that the safety rules must catch. `mishaps.py` says what each one does.
Mishap = Literal[
    "abnormal_start",
    "operator_energizes",
    "generator_energizes",
    "silent_device",
    "unexplained_trip",
    "momentary_outage",
    "instant_reclose",
    "hidden_fault",
    "second_wave",
    "blown_fuse",
    "hot_line_trip",
    "dismissal_under_a_crew",
    "stalled_crew",
    "kept_clearance",
]


@dataclass(frozen=True)
class Storm:
    """Everything that a simulated storm brings, and the crews that face it."""

    faults: tuple[Fault, ...]
    crews: tuple[Crew, ...]
    patrols: tuple[PatrolNeeded, ...]
    hazards: tuple[Hazard, ...] = ()
    #: Things that happen later, and are reported as they do: (minute, report).
    surprises: tuple[tuple[float, EventData], ...] = ()
    #: Each happens at its first chance from this minute on.
    mishaps: tuple[tuple[float, Mishap], ...] = ()
    takes_clearances: bool = False
    #: The paper allows no journey to a switch that a patrol passes.
    drives_to_passed_switches: bool = False
    #: The minutes that the simulated dispatcher takes to read a plan or an alert.
    reading_min: float = 2.0
    #: The chance that a crew refuses a new first task, and that a remote operation fails.
    refusal_rate: float = 0.0
    failure_rate: float = 0.0
    seed: int = 0
    #: Lognormal spreads of each repair round its assessment, and of each drive round its usual time.
    repair_noise: float = 0.0
    travel_noise: float = 0.0
    #: Every fault is reported with the outage. The patrols are still needed.
    foretold: bool = False

    def pace(self, noise: float, *what: object) -> float:
        """Return the true minutes for each expected one.

        It is the same whenever it is asked for, so that different policies meet the same storm.
        """
        return random.Random(f"{self.seed} {what}").lognormvariate(-(noise**2) / 2, noise) if noise else 1.0


def papers_storm(network: Network) -> Storm:
    """Return the twelve faults of the paper's table II, on the bundled feeder.

    The paper does not say where crews start.
    """
    on_lines = {"l14": 120, "l33": 100, "l13": 80, "l84": 74, "l64": 160, "l22": 59}
    at_buses = {"44": 75, "87": 70, "57": 60, "108": 110, "29": 75, "36": 90}
    faults = [Fault(id=f"F-{line}", line=line, repair_min=minutes) for line, minutes in on_lines.items()]
    faults += [Fault(id=f"F-{bus}", bus=bus, repair_min=minutes) for bus, minutes in at_buses.items()]
    mean_repair_min = sum(fault.repair_min for fault in faults) / len(faults)
    return Storm(tuple(faults), _crews_at(network, ["13", "67"], 6), _forecast(network, len(faults), mean_repair_min))


def random_storm(
    network: Network, seed: int, faults: int | None = None, crews: int | None = None, severity: float = 1
) -> Storm:
    """Return a storm that is drawn from a seed.

    Each fault falls on a patrolled line, with a chance in proportion to its failure probability.

    `faults` are forecast, and `severity` times as many come.
    """
    draw = random.Random(seed)
    lines = exposed_lines(network)
    if not lines:
        raise InputError(
            f"network {network.name!r} has no line with a length in any patrol area, so no storm can hit it"
        )
    areas = len(network.patrol_areas)
    chances = [patrol_estimates.expected_faults(line, network.wind_speed_ms) for line in lines]
    usual = areas * FAULTS_PER_AREA if network.wind_speed_ms is None else sum(min(chance, 1) for chance in chances)
    count = max(round(usual), 1) if faults is None else faults
    hit = draw.choices(lines, chances, k=round(count * severity))
    depots = [draw.choice(network.buses).id for _ in range(max(2, areas // 5))]
    return Storm(
        faults=tuple(
            Fault(id=f"F{n}", line=line.id, repair_min=draw.randint(*REPAIR_MIN)) for n, line in enumerate(hit, 1)
        ),
        crews=_crews_at(network, depots, crews or max(round(areas * CREWS_PER_AREA), 2)),
        patrols=_forecast(network, count, sum(REPAIR_MIN) / 2),
        seed=seed,
    )


def large_storm(network: Network, seed: int = 0) -> Storm:
    """Return a storm that is as heavy, and as well staffed, for each patrol area as the paper's large case."""
    return random_storm(network, seed, *large_storm_size(network))


def large_storm_size(network: Network) -> tuple[int, int]:
    """Return the numbers of faults and crews, scaled from the paper's 25 and 20 for 20 patrol areas."""
    areas = len(network.patrol_areas)
    return round(areas * 25 / 20), areas


def exposed_lines(network: Network) -> list[Line]:
    """Return the lines that are in a patrol area and can fail."""
    patrolled = (line for lines in patrol_estimates.lines_by_area(network).values() for line in lines)
    return [line for line in patrolled if patrol_estimates.expected_faults(line, network.wind_speed_ms)]


def _crews_at(network: Network, depots: list[str], count: int) -> tuple[Crew, ...]:
    buses = (network.bus[depots[index % len(depots)]] for index in range(count))
    return tuple(Crew(id=f"C{number}", x_km=bus.x_km, y_km=bus.y_km) for number, bus in enumerate(buses, 1))


def _forecast(network: Network, faults: int, repair_min: float) -> tuple[PatrolNeeded, ...]:
    """Return the patrols that a storm room would ask for, knowing the storm's severity but not where it struck."""
    lines = patrol_estimates.lines_by_area(network)
    wind = network.wind_speed_ms
    severity = faults / sum(patrol_estimates.expected_faults(line, wind) for line in exposed_lines(network))
    return tuple(
        PatrolNeeded(
            area=area.id,
            patrol_min=patrol_estimates.usual_patrol_min(network, area.id, lines[area.id]),
            expected_repair_min=patrol_estimates.expected_repair_min(
                (repair_min, severity * patrol_estimates.expected_faults(line, wind)) for line in lines[area.id]
            ),
        )
        for area in network.patrol_areas
    )
