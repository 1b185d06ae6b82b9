"""Tracing a live tree and running LinDistFlow on it, bus by bus, with given settings."""

import math

import numpy as np
from numpy.typing import NDArray

from gridmend.jit.decorators import Records, entry, record

Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]

# scale: the cold-load factor. given_*: the output of the sources that follow. held: a regulator's setpoint.
# kw, kvar: the flow into it. voltage: squared per-unit. needs: phases, as bits.
BUS = record(floats="load_kw load_kvar scale given_kw given_kvar held kw kvar voltage", ints="needs")
# What tracing needs of a bus, kept apart so that it fits the processor's cache.
# seen: the mark of the last trace that reached it. via: the line by which that trace came.
NODE = record(words="seen", ints="branches_from branches_to via")
# A line as seen from one of its ends.
BRANCH = record(ints="line far_bus")
# phases, as bits: those that a line is known to have, or those that can get through a switch.
LINE = record(floats="r x rating tap", ints="one other phases", flags="is_switch")

WITHIN_LIMITS, OVERLOADED, VOLTAGE_OUT, TAP_OUT, PHASE_MISSING = range(5)
# Settings are published to a thousandth of a kW and a millionth of a per-unit.
KVA_SLACK = 0.1
VOLTAGE_SLACK = 2e-5


@entry
def trace(nodes: Records, branches: Records, is_open: Flags, order: Indices, start: int, mark: int) -> tuple[int, int]:
    """List the buses joined to `start` in `order`, parents first. Return how many, and a line on a loop or -1."""
    order[0] = start
    nodes[start].seen = mark
    nodes[start].via = -1
    count = 1
    at = 0
    loop = -1
    while at < count:
        node = nodes[order[at]]
        for slot in range(node.branches_from, node.branches_to):
            branch = branches[slot]
            if branch.line == node.via or is_open[branch.line]:
                continue
            far = nodes[branch.far_bus]
            if far.seen == mark:
                loop = branch.line
            else:
                order[count] = branch.far_bus
                far.seen = mark
                far.via = branch.line
                count += 1
        at += 1
    return count, loop


@entry
def energize(tree: Indices, now: float, dark_since: Floats, cost_per_min: Floats) -> float:
    """Mark a tree's buses as energized, and return the outage cost of those that were dark."""
    cost = 0.0
    for bus in tree:
        if not math.isnan(dark_since[bus]):
            cost += (now - dark_since[bus]) * cost_per_min[bus]
            dark_since[bus] = math.nan
    return cost


@entry
def set_flags(flags: Flags, buses: Indices, value: bool) -> None:
    """Set the flags of these buses, several times faster than NumPy does with 32-bit indices."""
    for bus in buses:
        flags[bus] = value


@entry
def clear_settings(buses: Records, order: Indices) -> None:
    """Turn off the followers at these buses, and release their regulators."""
    for index in order:
        buses[index].given_kw = 0.0
        buses[index].given_kvar = 0.0
        buses[index].held = 0.0


@entry
def flow(
    buses: Records, nodes: Records, lines: Records, order: Indices, root_pu: float, low: float, high: float
) -> tuple[int, int, float]:
    """Return the first limit broken on the tree just traced: its kind, the bus where it is, and the value there."""
    for index in order:
        bus = buses[index]
        bus.kw = bus.load_kw * bus.scale - bus.given_kw
        bus.kvar = bus.load_kvar * bus.scale - bus.given_kvar
        bus.needs = 0
    for at in range(len(order) - 1, 0, -1):
        bus = buses[order[at]]
        line = lines[nodes[order[at]].via]
        kva = math.sqrt(bus.kw**2 + bus.kvar**2)
        if kva > line.rating + KVA_SLACK:
            return OVERLOADED, order[at], kva
        parent = buses[line.one + line.other - order[at]]
        if not line.is_switch:
            parent.needs |= bus.needs | line.phases
        elif bus.needs & ~line.phases:
            return PHASE_MISSING, order[at], 0.0
        parent.kw += bus.kw
        parent.kvar += bus.kvar
    for index in order:
        bus = buses[index]
        via = nodes[index].via
        if via < 0:
            bus.voltage = root_pu**2
        else:
            line = lines[via]
            upstream = buses[line.one + line.other - index].voltage
            drop = line.r * bus.kw + line.x * bus.kvar
            bus.voltage = upstream - drop
            if line.tap > 0 and bus.held > 0:
                bus.voltage = bus.held**2
                ratio = math.sqrt(max(bus.voltage + drop, 0.0) / upstream)
                if abs(ratio - 1) > line.tap + VOLTAGE_SLACK:
                    return TAP_OUT, index, ratio
        per_unit = math.sqrt(max(bus.voltage, 0.0))
        if not low - VOLTAGE_SLACK <= per_unit <= high + VOLTAGE_SLACK:
            return VOLTAGE_OUT, index, per_unit
    return WITHIN_LIMITS, 0, 0.0
