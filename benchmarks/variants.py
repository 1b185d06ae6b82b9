"""Variants of a storm. Each adds one thing that real districts have, to the network or to the situation."""

import math
import random
from collections.abc import Callable

from scipy.spatial import KDTree

from benchmarks.heavy_storms import forecast_patrols
from gridmend import Network, Situation
from gridmend.domain.patrol_estimates import lines_by_area
from gridmend.domain.situation import Pin
from gridmend.domain.work import Clearance, Skill
from gridmend.grid.elements import Bus, Line, Source, Switch
from gridmend.grid.zones import Grid, Positions

BUSES_PER_TIE = 200
MAX_TIE_KM = 0.5
TIE_OHM_PER_KM = 0.5
TIE_RATING_KVA = 3000
MANUAL_TIE_MIN = 5
BUSES_PER_GENERATOR = 80
UNPATROLLED_SHARE = 1 / 3
#: Crews take these skills in turn.
SKILL_ROTA: tuple[tuple[Skill, ...], ...] = (
    ("line", "switching", "patrol"),
    ("tree",),
    ("line", "switching", "patrol"),
    ("line",),
    ("line", "switching", "patrol"),
)
TREE_WORK_SHARE = 0.3
TREE_WORK_MIN = (30, 180)
SHIFT_LEFT_MIN = (240, 960)
CLEARANCE_SHARE = 0.1
CLEARANCE_MIN = (120, 720)


def with_ties(network: Network, draw: random.Random) -> Network:
    """Add normally open ties between nearby laterals, and from each feeder to its nearest. Half are remote."""
    grid = Grid(network)
    lines = []
    switches = []
    for number, (start, end) in enumerate([*_gaps_between_laterals(grid, draw), *_gaps_between_feeders(grid)], 1):
        name = f"tie{number}"
        length_km = round(math.dist(_place(start), _place(end)), 4)
        ohm = TIE_OHM_PER_KM * length_km
        ends = {"from_bus": start.id, "to_bus": end.id}
        lines.append(Line(id=name, **ends, r_ohm=ohm, x_ohm=ohm, length_km=length_km, rating_kva=TIE_RATING_KVA))
        if number % 2:
            tie = Switch(id=name, line=name, control="manual", normally_closed=False, operate_min=MANUAL_TIE_MIN)
        else:
            tie = Switch(id=name, line=name, control="remote", normally_closed=False, operate_min=0)
        switches.append(tie)
    return network.changed(lines=(*network.lines, *lines), switches=(*network.switches, *switches))


def _gaps_between_laterals(grid: Grid, draw: random.Random) -> list[tuple[Bus, Bus]]:
    """Return random pairs of nearby buses whose zones no switch joins yet."""
    buses = grid.network.buses
    near = sorted(KDTree([_place(bus) for bus in buses]).query_pairs(MAX_TIE_KM))
    draw.shuffle(near)
    joined = {frozenset(link.zones) for link in grid.links}
    gaps: list[tuple[Bus, Bus]] = []
    for one, other in near:
        if len(gaps) >= len(buses) / BUSES_PER_TIE:
            break
        zones = frozenset(grid.zones_of([buses[one].id, buses[other].id]))
        if len(zones) == 2 and zones not in joined and buses[one].kv == buses[other].kv:
            joined.add(zones)
            gaps.append((buses[one], buses[other]))
    return gaps


def _gaps_between_feeders(grid: Grid) -> list[tuple[Bus, Bus]]:
    """Return the shortest gap from each feeder to another of its voltage."""
    source_of = grid.supply(grid.normal)
    supplied = [bus for bus in grid.network.buses if grid.zone_of[bus.id] in source_of]
    gaps = {}
    for source in sorted(grid.normal.forming):
        kv = grid.network.bus[grid.network.source[source].bus].kv
        own = [bus for bus in supplied if bus.kv == kv and source_of[grid.zone_of[bus.id]] == source]
        others = [bus for bus in supplied if bus.kv == kv and source_of[grid.zone_of[bus.id]] != source]
        if others:
            distances_km, nearest = KDTree([_place(bus) for bus in others]).query([_place(bus) for bus in own])
            closest = distances_km.argmin()
            start = own[closest]
            end = others[nearest[closest]]
            gaps[frozenset((start.id, end.id))] = (start, end)
    return list(gaps.values())


def _place(bus: Bus) -> tuple[float, float]:
    return bus.x_km, bus.y_km


def with_generators(network: Network, draw: random.Random) -> Network:
    """Add grid-forming generators of 100 to 600 kW at random buses."""
    generators = []
    for number, bus in enumerate(draw.sample(network.buses, len(network.buses) // BUSES_PER_GENERATOR), 1):
        kw = draw.randrange(100, 601, 50)
        generator = Source(
            id=f"generator{number}",
            bus=bus.id,
            kind="generator",
            p_min_kw=0,
            p_max_kw=kw,
            q_min_kvar=-0.7 * kw,
            q_max_kvar=0.7 * kw,
            grid_forming=True,
        )
        generators.append(generator)
    return network.changed(sources=(*network.sources, *generators))


def with_patrols(grid: Grid, situation: Situation, draw: random.Random) -> Situation:
    """Leave up to a third of the patrol areas unpatrolled, and hide their faults. Only dark areas are chosen."""
    network = grid.network
    live_zones = grid.supply(Positions(set(situation.open_switches), set(situation.live_sources))).keys()
    dark_areas = [area.id for area in network.patrol_areas if live_zones.isdisjoint(grid.area_zones[area.id])]
    count = min(math.ceil(UNPATROLLED_SHARE * len(network.patrol_areas)), len(dark_areas))
    forecast = forecast_patrols(network, len(situation.faults))
    patrols = tuple(forecast[area] for area in draw.sample(dark_areas, count))
    lines = lines_by_area(network)
    unseen_lines = {line.id for patrol in patrols for line in lines[patrol.area]}
    known_faults = tuple(fault for fault in situation.faults if fault.line not in unseen_lines)
    return situation.model_copy(update={"patrols": patrols, "faults": known_faults})


def with_skills(_grid: Grid, situation: Situation, draw: random.Random) -> Situation:
    """Make a fifth of the crews tree crews, bar another fifth from switching, and put trees on some faults."""
    crews = tuple(
        crew.model_copy(update={"skills": SKILL_ROTA[index % len(SKILL_ROTA)]})
        for index, crew in enumerate(situation.crews)
    )
    faults = []
    for fault in situation.faults:
        tree_min = draw.randint(*TREE_WORK_MIN) if draw.random() < TREE_WORK_SHARE else 0
        faults.append(fault.model_copy(update={"tree_min": tree_min}))
    return situation.model_copy(update={"crews": crews, "faults": tuple(faults)})


def with_shifts(_grid: Grid, situation: Situation, draw: random.Random) -> Situation:
    """End each crew's shift in 4 to 16 hours. It then rests, and carries on."""
    crews = tuple(crew.model_copy(update={"shift_end_min": draw.randint(*SHIFT_LEFT_MIN)}) for crew in situation.crews)
    return situation.model_copy(update={"crews": crews})


def with_pins(_grid: Grid, situation: Situation, draw: random.Random) -> Situation:
    """Pin one random repair to each crew."""
    faults = draw.sample(situation.faults, len(situation.faults))
    pins = tuple(
        Pin(kind="repair", target=fault.id, crew=crew.id) for crew, fault in zip(situation.crews, faults, strict=False)
    )
    return situation.model_copy(update={"pinned": pins})


def with_clearances(_grid: Grid, situation: Situation, draw: random.Random) -> Situation:
    """Put a clearance at a tenth of the faults, to be released in 2 to 12 hours."""
    faults = draw.sample(situation.faults, math.ceil(CLEARANCE_SHARE * len(situation.faults)))
    clearances = tuple(
        Clearance(id=f"K{number}", line=fault.line, release_min=draw.randint(*CLEARANCE_MIN))
        for number, fault in enumerate(faults, 1)
    )
    return situation.model_copy(update={"clearances": clearances})


NETWORK_VARIANTS: dict[str, Callable[[Network, random.Random], Network]] = {
    "ties": with_ties,
    "generators": with_generators,
}
SITUATION_VARIANTS: dict[str, Callable[[Grid, Situation, random.Random], Situation]] = {
    "patrols": with_patrols,
    "skills": with_skills,
    "shifts": with_shifts,
    "pins": with_pins,
    "clearances": with_clearances,
}
VARIANTS = (*NETWORK_VARIANTS, *SITUATION_VARIANTS)
