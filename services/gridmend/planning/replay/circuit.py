"""The whole network, bus by bus, with switches that can be operated."""

from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from gridmend.grid.elements import Source
from gridmend.grid.network import Network
from gridmend.grid.powerflow.setpoints import Setpoints
from gridmend.planning.replay import kernels
from gridmend.planning.replay.kernels import KVA_SLACK, Flags, Indices


class Reach(NamedTuple):
    """The buses joined to one bus, parents first, and a line on a loop among them if there is one."""

    buses: Indices
    loop: str | None


class Circuit:
    """A network's buses and lines as arrays, with the present position of each switch."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.index = {bus.id: index for index, bus in enumerate(network.buses)}
        line_index = {line.id: index for index, line in enumerate(network.lines)}
        self.switch_line = {switch.id: line_index[switch.line] for switch in network.switches}
        self.buses = np.zeros(len(network.buses), kernels.BUS)
        self.lines = np.zeros(len(network.lines), kernels.LINE)
        self.buses["load_kw"] = [bus.load_kw for bus in network.buses]
        self.buses["load_kvar"] = [bus.load_kvar for bus in network.buses]
        self.cost_per_min = self.buses["load_kw"] * [bus.outage_cost_per_kwh for bus in network.buses] / 60
        lines = self.lines
        lines["one"] = [self.index[line.from_bus] for line in network.lines]
        lines["other"] = [self.index[line.to_bus] for line in network.lines]
        # Scaled so that r * kW + x * kvar is the drop in squared per-unit voltage.
        base = 500 * np.array([bus.kv for bus in network.buses])[lines["other"]] ** 2
        lines["r"] = [line.r_ohm for line in network.lines] / base
        lines["x"] = [line.x_ohm for line in network.lines] / base
        lines["rating"] = [line.rating_kva or np.inf for line in network.lines]
        lines["tap"] = [line.regulator_range_pu or 0 for line in network.lines]
        self.buses["scale"] = 1
        lines["is_switch"][list(self.switch_line.values())] = True
        self._is_switch = lines["is_switch"].copy()
        self._is_open = np.zeros(len(lines), np.bool_)
        self._trace_phases()
        ends = np.concatenate([lines["one"], lines["other"]])
        by_bus = np.argsort(ends, kind="stable")
        self._branches = np.zeros(len(ends), kernels.BRANCH)
        self._branches["line"] = by_bus % max(len(lines), 1)
        self._branches["far_bus"] = np.concatenate([lines["other"], lines["one"]])[by_bus]
        degree = np.bincount(ends, minlength=len(self.buses))
        self._nodes = np.zeros(len(self.buses), kernels.NODE)
        self._nodes["branches_to"] = np.cumsum(degree)
        self._nodes["branches_from"] = self._nodes["branches_to"] - degree
        self._order = np.zeros(len(self.buses), np.int32)
        self._mark = 0

    def set_open(self, switches: Iterable[str]) -> None:
        """Open these switches, and close all the others."""
        self._is_open[:] = False
        self._is_open[[self.switch_line[switch] for switch in switches]] = True

    def zone(self, bus: str) -> Indices:
        """Return the buses that stay joined to this one with every switch open."""
        return self._trace(self.index[bus], self._is_switch).buses

    def operate(self, switch: str, *, opening: bool) -> None:
        """Open or close one switch."""
        self._is_open[self.switch_line[switch]] = opening

    def is_open(self, switch: str) -> bool:
        """Return whether the switch is open at present."""
        return bool(self._is_open[self.switch_line[switch]])

    def sides(self, switch: str) -> tuple[int, int]:
        """Return the indices of the buses at the two ends of a switch's line."""
        line = self.network.lines[self.switch_line[switch]]
        return self.index[line.from_bus], self.index[line.to_bus]

    def source_bus(self, source: str) -> int:
        """Return the index of the bus that a source is at."""
        return self.index[self.network.source[source].bus]

    def name(self, bus: int | np.integer) -> str:
        """Return the id of the bus with this index."""
        return self.network.buses[bus].id

    def reach(self, start: int) -> Reach:
        """Return the buses that closed lines join to `start`."""
        return self._trace(start, self._is_open)

    def broken_limit(self, setpoints: Setpoints, out_of_service: Container[str] = ()) -> str | None:
        """Return, in words, the first limit that the radial tree of `setpoints.source` breaks at these settings."""
        tree = self.reach(self.source_bus(setpoints.source)).buses
        return self.broken_limit_on(tree, setpoints, out_of_service)

    def broken_limit_on(self, tree: Indices, setpoints: Setpoints, out_of_service: Container[str]) -> str | None:
        """Return what `broken_limit` would, without tracing again. `tree` must be the last trace, from the source."""
        network = self.network
        buses = self.buses
        seen = self._nodes["seen"]
        via = self._nodes["via"]
        root = self.source_bus(setpoints.source)
        if tree[0] != root or seen[root] != self._mark or via[root] >= 0:
            raise ValueError(f"the last trace did not start from {setpoints.source}")
        kernels.clear_settings(buses, tree)
        given_kw = buses["given_kw"]
        given_kvar = buses["given_kvar"]
        for output in setpoints.outputs:
            source = network.source[output.source]
            bus = self.index[source.bus]
            if source.kind == "substation" or source.id == setpoints.source or source.id in out_of_service:
                return f"{source.id} cannot follow"
            if seen.item(bus) != self._mark:
                return f"{source.id} is told to run outside the live tree"
            if not _within_range(source, output.kw, output.kvar):
                return f"{source.id} cannot give {output.kw:.0f} kW and {output.kvar:.0f} kvar"
            given_kw[bus] += output.kw
            given_kvar[bus] += output.kvar
        for tap in setpoints.taps:
            buses["held"][self.index[tap.bus]] = tap.voltage_pu
        limits = network.voltage_min_pu, network.voltage_max_pu
        match kernels.flow(buses, self._nodes, self.lines, tree, setpoints.voltage_pu, *limits):
            case kernels.OVERLOADED, bus, kva:
                return f"line {network.lines[via[bus]].id} carries {kva:.0f} kVA, over its rating"
            case kernels.VOLTAGE_OUT, bus, per_unit:
                return f"bus {self.name(bus)} is at {per_unit:.4f} pu"
            case kernels.PHASE_MISSING, bus, _:
                return f"line {network.lines[via[bus]].id} lacks a phase that the zone beyond it needs"
            case kernels.TAP_OUT, bus, ratio:
                return f"regulator {network.lines[via[bus]].id} would need a ratio of {ratio:.3f}"
        kw = buses["kw"][tree[0]]
        kvar = buses["kvar"][tree[0]]
        if not _within_range(network.source[setpoints.source], kw, kvar):
            return f"{setpoints.source} cannot give {kw:.0f} kW and {kvar:.0f} kvar"
        return None

    def _trace(self, start: int, is_open: Flags) -> Reach:
        """Return the buses joined to `start` if these lines are open."""
        self._mark += 1
        count, loop = kernels.trace(self._nodes, self._branches, is_open, self._order, start, self._mark)
        return Reach(self._order[:count].copy(), self.network.lines[loop].id if loop >= 0 else None)

    def _trace_phases(self) -> None:
        """Set each line's phases, as bits: those that it is known to have, or those that can get through a switch."""
        lines = self.lines
        is_switch = lines["is_switch"]
        all_phases = 0b111
        given = np.array([_phase_bits(line.phases or "") for line in self.network.lines], np.int32)
        carried = np.where(given, given, all_phases)
        at_bus = np.zeros(len(self.buses), np.int32)
        for end in ("one", "other"):
            np.bitwise_or.at(at_bus, lines[end][~is_switch], carried[~is_switch])
        at_bus[at_bus == 0] = all_phases
        through_switch = carried & at_bus[lines["one"]] & at_bus[lines["other"]]
        lines["phases"] = np.where(is_switch, through_switch, given)


def _phase_bits(phases: str) -> int:
    return sum(1 << "abc".index(phase) for phase in set(phases))


def _within_range(source: Source, kw: float, kvar: float) -> bool:
    return (
        source.p_min_kw - KVA_SLACK <= kw <= source.p_max_kw + KVA_SLACK
        and source.q_min_kvar - KVA_SLACK <= kvar <= source.q_max_kvar + KVA_SLACK
    )
