"""The cheapest plan for a toy feeder, by trying every forest, way of switching and set of routes."""

import itertools
import math

import networkx as nx

from tests.full_network import has_settings


def least_cost(network, case, dead_closes=False):
    """For a dark feeder whose every forest, if it holds at the end, holds at each step."""
    lines = {switch.id: network.line[switch.line] for switch in network.switches}
    graph = nx.Graph((line.from_bus, line.to_bus) for line in network.lines if line not in lines.values())
    graph.add_nodes_from(network.bus)
    zone = {bus: index for index, buses in enumerate(nx.connected_components(graph)) for bus in buses}
    sides = {switch: (zone[line.from_bus], zone[line.to_bus]) for switch, line in lines.items()}
    work = {("repair", f.id): (f.place(network), f.repair_min, f.buses(network)) for f in case.faults}
    for patrol in case.patrols:
        area = network.area[patrol.area]
        work["patrol", area.id] = ((area.x_km, area.y_km), patrol.patrol_min + patrol.expected_repair_min, area.buses)
    best = math.inf
    for closed, parents in _forests(network, zone, sides):
        manual = [switch.id for switch in network.switches if switch.control == "manual"]
        for ways in itertools.product(*(_ways(network, case, switch, switch in closed, work) for switch in manual)):
            opener = {switch: by for switch, (by, _) in zip(manual, ways, strict=True) if by}
            closes = [("close", switch) for switch, (_, close) in zip(manual, ways, strict=True) if close]
            joined = [
                switch for switch, way in zip(manual, ways, strict=True) if way == (None, False) and switch in closed
            ]
            for routes in _routes(
                [*work, *(by for by in opener.values() if by[0] == "open"), *closes], len(case.crews)
            ):
                for dead in _subsets([switch for _, switch in closes if dead_closes]):
                    best = min(best, _cost(network, case, zone, sides, work, parents, opener, joined, routes, dead))
    return best


def _subsets(items):
    return (subset for size in range(len(items) + 1) for subset in itertools.combinations(items, size))


def _forests(network, zone, sides):
    for size in range(len(sides) + 1):
        for closed in itertools.combinations(sides, size):
            graph = nx.MultiGraph([sides[switch] for switch in closed])
            graph.add_nodes_from(zone.values())
            if not nx.is_forest(graph):
                continue
            trees = nx.connected_components(graph)
            options = [[s for s in network.sources if s.grid_forming and zone[s.bus] in tree] for tree in trees]
            for forming_sources in itertools.product(*options):
                if all(
                    has_settings(network, forming_source.id, set(sides) - set(closed))
                    for forming_source in forming_sources
                ):
                    yield (
                        closed,
                        {
                            c: p
                            for forming_source in forming_sources
                            for c, p in nx.bfs_predecessors(graph, zone[forming_source.bus])
                        },
                    )


def _ways(network, case, switch, ends_closed, work):
    """Each is (what opens it, whether a crew closes it)."""
    if switch in case.open_switches:
        return [(None, ends_closed)]
    line = network.line[network.switch[switch].line]
    patrols = [
        job for job, (_, _, buses) in work.items() if job[0] == "patrol" and {line.from_bus, line.to_bus} & set(buses)
    ]
    return [(by, ends_closed) for by in [("open", switch), *patrols]] + [(None, False)] * ends_closed


def _routes(jobs, crews):
    for order in itertools.permutations(jobs):
        for cuts in itertools.combinations_with_replacement(range(len(jobs) + 1), crews - 1):
            yield [order[start:end] for start, end in itertools.pairwise([0, *cuts, len(jobs)])]


def _cost(network, case, zone, sides, work, parents, opener, joined, routes, dead):
    """The crews that close the switches in `dead` leave at once, so the two sides of each come on together."""
    on, finish = dict.fromkeys(zone.values(), 0.0), {}
    for _ in range(2 * len(on) + 6):
        before, driven = (dict(on), dict(finish)), 0.0
        for crew, route in zip(case.crews, routes, strict=True):
            here, clock = (crew.x_km, crew.y_km), 0.0
            for job in route:
                there, minutes = (
                    work[job][:2] if job in work else (network.switch_place(job[1]), network.switch[job[1]].operate_min)
                )
                minutes += sum(network.switch[s].operate_min for s, by in opener.items() if by == job and job in work)
                drive = math.dist(here, there) / case.speed_kmh * 60
                here, clock, driven = there, clock + drive + minutes, driven + drive
                if job[0] == "close":
                    a, b = sides[job[1]]
                    child = a if parents.get(a) == b else b
                    opened_at = finish.get(opener.get(job[1]), 0.0)
                    clock = max(clock, opened_at if job[1] in dead else on[child])
                    on[child] = max(clock, on[child])
                finish[job] = clock
        for job, (_, _, buses) in work.items():
            on.update({zone[bus]: max(on[zone[bus]], finish[job]) for bus in buses})
        for switch, by in opener.items():
            on.update({side: max(on[side], finish[by]) for side in sides[switch]})
        for switch in [*joined, *dead]:
            on.update(dict.fromkeys(sides[switch], max(on[side] for side in sides[switch])))
        for child, parent in parents.items():
            on[child] = max(on[child], on[parent])
        if (on, finish) == before:
            outage = sum(on[zone[bus.id]] * bus.load_kw * bus.outage_cost_per_kwh for bus in network.buses)
            return (outage + driven * case.travel_cost_per_hour) / 60
    return math.inf  # crews wait for each other
