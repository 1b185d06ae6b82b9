"""Small feeders from one line of text, so that each test shows its case."""

import random
import re

from gridmend import Network, Options, Planner, Situation

SEARCH = Options(method="search", iterations=40_000, time_limit_s=600)


def feeder(text, loads=None, generators=None, lines=None, at=None, buses=None, sources=(), areas=None, substations="s"):
    """`s -r- a -m- b - c, c =m= s`: r is remote, m manual, - normally closed, = normally open, a lone - a plain line.

    The switch and line between a and b are both called `ab`. Every bus but a substation takes 60 kW at $1 a kWh, so
    each minute dark costs $1. All are at the origin unless `at` gives their x. Each is its own patrol area.
    """
    names, line_rows, switches = [], [], []
    for chain in text.split(","):
        words = chain.split()
        names = list(dict.fromkeys(names + words[::2]))
        for start, joint, end in zip(words[::2], words[1::2], words[2::2], strict=False):
            row = {"id": start + end, "from_bus": start, "to_bus": end, "r_ohm": 0, "x_ohm": 0, "length_km": 1}
            line_rows.append(row | (lines or {}).get(start + end, {}))
            if kind := re.fullmatch(r"([-=])([rm])\1", joint):
                control, minutes = ("remote", 0) if kind[2] == "r" else ("manual", 5)
                switches.append(
                    {
                        "id": start + end,
                        "line": start + end,
                        "control": control,
                        "normally_closed": kind[1] == "-",
                        "operate_min": minutes,
                    }
                )
    bus_rows = []
    for name in names:
        load = complex((loads or {}).get(name, 0 if name in substations else 60))
        row = {
            "id": name,
            "kv": 1,
            "x_km": (at or {}).get(name, 0),
            "y_km": 0,
            "load_kw": load.real,
            "load_kvar": load.imag,
        }
        bus_rows.append(
            row | {"customers": round(load.real / 6), "outage_cost_per_kwh": 1} | (buses or {}).get(name, {})
        )
    source_rows = [source(f"sub_{bus}", bus, "substation", -9000, 9000, 9000) for bus in substations if bus in names]
    source_rows += [source(f"dg_{bus}", bus, "generator", 0, kw, kw) for bus, kw in (generators or {}).items()]
    return Network.model_validate(
        {
            "name": "toy",
            "voltage_min_pu": 0.95,
            "voltage_max_pu": 1.05,
            "buses": bus_rows,
            "lines": line_rows,
            "switches": switches,
            "sources": [*source_rows, *sources],
            "patrol_areas": [
                {"id": area, "buses": list(members), "x_km": (at or {}).get(members[0], 0), "y_km": 0}
                for area, members in (areas or {name.upper(): [name] for name in names}).items()
            ],
        }
    )


def source(name, bus, kind, p_min, p_max, q_max, forming=None):
    limits = {
        "p_min_kw": p_min,
        "p_max_kw": p_max,
        "q_min_kvar": 0 if kind == "capacitor" else -q_max,
        "q_max_kvar": q_max,
    }
    return {
        "id": name,
        "bus": bus,
        "kind": kind,
        **limits,
        "grid_forming": kind != "capacitor" if forming is None else forming,
    }


def situation(network, faults=None, patrols=None, crews=1, **more):
    """Faults by bus or line, and patrols by area, each with its minutes. Crews drive a kilometre a minute, for free."""
    crews = [{}] * crews if isinstance(crews, int) else crews
    return Situation.model_validate(
        {
            "speed_kmh": 60,
            "travel_cost_per_hour": 0,
            "crews": [{"id": f"C{number}", "x_km": 0, "y_km": 0} | crew for number, crew in enumerate(crews, 1)],
            "faults": [
                {"id": f"F{place}", "bus" if place in network.bus else "line": place}
                | (work if isinstance(work, dict) else {"repair_min": work})
                for place, work in (faults or {}).items()
            ],
            "patrols": [
                {"area": area, "patrol_min": minutes, "expected_repair_min": 0}
                for area, minutes in (patrols or {}).items()
            ],
            "open_switches": [switch.id for switch in network.switches if not switch.normally_closed],
        }
        | more
    )


def plan(network, case, options=SEARCH, previous=None):
    return Planner(network).plan(case, options, previous)


def tasks(found):
    return {route.crew: [f"{task.kind} {task.target}" for task in route.tasks] for route in found.routes}


def steps(found):
    return [(step.at_min, step.action, step.target) for step in found.remote_steps]


def random_feeder(seed, zones=5, ties=1):
    """With laterals, chains, generators, capacitors, regulators and ratings, loaded so that limits often bind."""
    draw = random.Random(seed)
    chains, members, lines = [], [["s"]], {}
    for zone in range(1, zones):
        members.append([f"z{zone}b0"])
        chains.append(f"{draw.choice(draw.choice(members[:-1]))} {draw.choice(['-r-', '-m-'])} z{zone}b0")
        for number in range(1, draw.randint(1, 7)):
            chains.append(f"{draw.choice(members[-1][-2:])} - z{zone}b{number}")
            members[-1].append(f"z{zone}b{number}")
    joined = {frozenset(chain.split()[::2]) for chain in chains}
    for _ in range(ties):
        ends = [draw.choice(zone) for zone in draw.sample(members, 2)]
        if frozenset(ends) not in joined:
            joined.add(frozenset(ends))
            chains.append(f"{ends[0]} {draw.choice(['=r=', '=m='])} {ends[1]}")
    for chain in chains:
        extras = draw.choice([{}] * 6 + [{"regulator_range_pu": 0.05}, {"rating_kva": draw.uniform(150, 700)}])
        lines["".join(chain.split()[::2])] = {"r_ohm": draw.uniform(0, 0.08), "x_ohm": draw.uniform(0, 0.08)} | extras
    everywhere = [bus for zone in members[1:] for bus in zone]
    sources = [
        source(f"g{n}", draw.choice(everywhere), "generator", draw.choice([0, 30]), draw.uniform(80, 400), 100)
        for n in range(2)
    ]
    sources += [source("cap", draw.choice(everywhere), "capacitor", 0, 0, 150)]
    loads = {bus: complex(draw.uniform(5, 70), draw.uniform(0, 35)) for bus in everywhere}
    return feeder(
        ", ".join(chains), loads, lines=lines, sources=sources, at={bus: draw.uniform(0, 12) for bus in everywhere}
    )


def random_damage(network, seed, faults=3, patrols=1, crews=2, **more):
    draw = random.Random(seed)
    buses, areas = [bus.id for bus in network.buses], [area.id for area in network.patrol_areas]
    return situation(
        network,
        {bus: draw.randint(10, 90) for bus in draw.sample(buses, min(faults, len(buses)))},
        {area: draw.randint(5, 60) for area in draw.sample(areas, patrols)},
        [{"x_km": draw.uniform(0, 12)} for _ in range(crews)],
        **{"travel_cost_per_hour": 0.6} | more,
    )
