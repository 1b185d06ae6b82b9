"""Finding settings that keep a live tree within its voltage, line and source limits."""

import math
from collections.abc import Iterable, Mapping, Set
from functools import lru_cache

import numpy as np

from gridmend.grid.powerflow.lindistflow import MEGA, Flow, Layout, may_idle, source_output
from gridmend.grid.powerflow.setpoints import Output, Setpoints, Tap
from gridmend.grid.powerflow.sweep import NO_SETTINGS, new_sweep, sweep_for_settings
from gridmend.grid.zones import Grid, Positions, Section
from gridmend.jit.decorators import Records
from gridmend.linear.model import ONE, ZERO, Expr, Model
from gridmend.linear.solvers import Run, solve

SOLVER_TIME_LIMIT_S = 2.0


class FeasibilityChecker:
    """Checks trees of one grid against its limits, with some sources out of service and some loads cold.

    It must not be shared between threads.
    """

    def __init__(
        self,
        grid: Grid,
        out_of_service: Set[str] = frozenset(),
        cold_factor: float = 1,
        cold_zones: Set[int] = frozenset(),
    ) -> None:
        self.grid = grid
        self.reduced = grid.reduced_when_cold(cold_factor, cold_zones)
        sources = self.reduced.sources.copy()
        for source in out_of_service:
            if not grid.is_substation(source):  # a substation never follows, so it needs no silencing
                for limit in ("kw_min", "kw_max", "kvar_min", "kvar_max"):
                    sources[limit][grid.source_index[source]] = 0
        self.sweep = new_sweep(self.reduced)._replace(sources=sources)
        self._is_regulator = self.reduced.arcs["tap"] > 0

    def check_limits(self, forming_source: int, links: Iterable[int]) -> int:
        """Return the sweep's feasibility level for the tree that these links make. They must hold no loop."""
        return self._sweep(forming_source, list(links))[0]

    def setpoints(self, source: str, section: Section) -> Setpoints | None:
        """Return settings for a radial section fed by `source`, with generators off if possible, or else None."""
        if not section.zones.isdisjoint(self.reduced.hopeless_zones):
            return None
        forming_source = self.grid.source_index[source]
        feasibility, visit_count, output_count = self._sweep(forming_source, section.links)
        visits = self.sweep.visits[:visit_count]
        outputs = self.sweep.outputs[:output_count]
        fed = visits[1:]
        behind_regulators = fed.take(self._is_regulator.take(fed["arc"]).nonzero()[0])
        nodes = behind_regulators["node"].tolist()
        regulated = dict(zip(behind_regulators["arc"].tolist(), nodes, strict=True))
        followers = outputs["source"].tolist()
        if feasibility == NO_SETTINGS:
            if not followers or not self._has_phases(section):
                return None
            return self._solve(source, self._breadth_first(source, section), regulated, followers)
        voltage = dict(zip(nodes, behind_regulators["voltage"].tolist(), strict=True))
        voltage[visits["node"].item(0)] = visits["voltage"].item(0)
        powers = zip(followers, outputs["kw"].tolist(), outputs["kvar"].tolist(), strict=True)
        return self._named(source, voltage, regulated, powers)

    def _sweep(self, forming_source: int, links: list[int]) -> tuple[int, int, int]:
        indices = np.fromiter(links, np.intp, len(links))
        self.sweep.closed[indices] = True
        found = sweep_for_settings(self.sweep, forming_source)
        self.sweep.closed[indices] = False
        return found

    def _has_phases(self, section: Section) -> bool:
        """Return whether each zone's switch passes the phases that it needs. The sweep checks this for itself."""
        grid = self.grid
        fed = ((zone, link) for zone, link in section.fed_through.items() if link is not None)
        return all(grid.feed_directions[link][grid.links[link].zones.index(zone)] for zone, link in fed)

    def _breadth_first(self, source: str, section: Section) -> Section:
        """Return the section in breadth-first order, so that the solver's answer does not depend on how it grew."""
        grid = self.grid
        touching = {link for zone in section.zones for link in grid.zones[zone].links}
        open_switches = {grid.links[link].switch.id for link in touching.difference(section.links)}
        return grid.fed_by(source, Positions(open_switches, {source}))

    def _solve(
        self, source: str, section: Section, regulated: Mapping[int, int], followers: list[int]
    ) -> Setpoints | None:
        """Look for settings with a MILP, where the sweep has found none."""
        sources: Records = self.sweep.sources.view(np.recarray)
        forming_source = self.grid.source_index[source]
        if (
            sum(self.grid.zones[zone].load_kw for zone in section.zones)
            > sources.kw_max[[forming_source, *followers]].sum()
        ):
            return None
        model = Model()
        forward = {arc: ONE if self.reduced.arcs["head"][arc] == node else ZERO for arc, node in regulated.items()}
        flow = Flow(
            model, self.reduced, Layout(dict.fromkeys(section.zones, ONE), dict.fromkeys(section.links, ONE), forward)
        )
        outputs = {
            index: source_output(model, sources[index], ONE if may_idle(sources[index]) else model.binary())
            for index in followers
        }
        flow.balance({**outputs, forming_source: source_output(model, sources[forming_source], ONE)}, Expr.equals)
        flow.keep_within_ratings([(flow, flow)])
        values = solve(model, "highs", Run(SOLVER_TIME_LIMIT_S)).values
        if values is None:
            return None
        voltage = {node: expr.at(values) for node, expr in flow.voltage.items()}
        powers = [(index, p.at(values) * MEGA, q.at(values) * MEGA) for index, (p, q) in outputs.items()]
        return self._named(source, voltage, regulated, powers)

    def _named(
        self,
        source: str,
        voltage: Mapping[int, float],
        regulated: Mapping[int, int],
        powers: Iterable[tuple[int, float, float]],
    ) -> Setpoints:
        """Return voltages and outputs by index as setpoints by name."""

        def per_unit(node: int) -> float:
            return round(math.sqrt(voltage[node]), 6)

        reduced = self.reduced
        sources = self.grid.network.sources
        outputs = [_output(sources[index].id, kw, kvar) for index, kw, kvar in powers if kw or kvar]
        return Setpoints(
            source=source,
            voltage_pu=per_unit(reduced.sources["node"][self.grid.source_index[source]]),
            outputs=tuple(output for output in outputs if output.kw or output.kvar),
            taps=tuple(
                Tap(line=reduced.regulator_lines[arc], bus=reduced.node_buses[node], voltage_pu=per_unit(node))
                for arc, node in regulated.items()
            ),
        )


@lru_cache(maxsize=4096)
def _output(source: str, kw: float, kvar: float) -> Output:
    """Return an output as it is published. It is cached, since most stay the same from one step to the next."""
    return Output(source=source, kw=round(kw, 3), kvar=round(kvar, 3))
