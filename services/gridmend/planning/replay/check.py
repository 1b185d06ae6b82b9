"""Replaying a plan's switching, minute by minute. Nothing is published without passing."""

import math
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from gridmend.domain.situation import Situation
from gridmend.grid.network import Network
from gridmend.planning.plan import Plan
from gridmend.planning.replay import kernels
from gridmend.planning.replay.circuit import Circuit
from gridmend.planning.replay.kernels import Indices
from gridmend.planning.replay.routes import MINUTE_SLACK, PlanRejectedError, SwitchingStep, Work, walk_routes


def replay(circuit: Circuit, situation: Situation, plan: Plan) -> float:
    """Return what the plan costs, or raise `PlanRejectedError` with the first rule that it breaks."""
    network = circuit.network
    work = walk_routes(circuit.network, situation, plan)
    steps = _steps_in_order(network, situation, plan, work)
    _require_clearances_stay_isolated(circuit, situation, work)

    grid = _LiveGrid(circuit, situation, plan, work.blocked_until_min)
    grid.carry_out(0.0, [step for step in steps if step.at_min == 0])
    for danger in situation.dangers:
        for bus in danger.buses(network):
            if grid.is_live(circuit.index[bus]) and work.blocked_until_min[bus] > MINUTE_SLACK:
                raise PlanRejectedError(f"bus {bus} has a fault, hazard or clearance, and is left live")
    later_steps = [step for step in steps if step.at_min > 0]
    for now, together in groupby(later_steps, key=lambda step: step.at_min):
        grid.carry_out(now, list(together))

    dark = ~np.isnan(grid.dark_since)
    dark_kw = circuit.buses["load_kw"][dark].sum()
    unserved_kw = sum(zone.load_kw for zone in plan.unserved)
    if not math.isclose(dark_kw, unserved_kw, abs_tol=1e-3):
        raise PlanRejectedError("the load that stays dark is not the load listed as unserved")
    cost = grid.cost + work.driven_min / 60 * situation.travel_cost_per_hour
    if not math.isclose(cost, plan.cost, rel_tol=1e-5, abs_tol=0.02):
        raise PlanRejectedError(f"the plan claims ${plan.cost:,.2f} and costs ${cost:,.2f}")
    return cost


def _steps_in_order(network: Network, situation: Situation, plan: Plan, work: Work) -> list[SwitchingStep]:
    """Return the crews' and the remote steps as they take effect, after checking that each can be made at all."""
    without_link = set(situation.manual_switches)
    for remote in plan.remote_steps:
        if remote.action in ("open", "close"):
            is_manual = network.switch[remote.target].control != "remote"
            if is_manual or remote.target in without_link:
                raise PlanRejectedError(f"{remote.target} is not remote-controlled")

    # The sorts are stable, so at one minute crews' openings come first, then their closings, then remote steps.
    steps = sorted(work.operations, key=lambda step: step.action != "open")
    steps += [SwitchingStep(remote.at_min, remote.action, remote.target) for remote in plan.remote_steps]
    steps.sort(key=lambda step: step.at_min)
    if steps and steps[0].at_min < 0:
        raise PlanRejectedError("a step lies in the past")

    operated = {step.target for step in steps if step.action in ("open", "close")}
    locked = operated.intersection(situation.locked_switches)
    if locked:
        raise PlanRejectedError(f"{min(locked)} is locked")
    return steps


def _require_clearances_stay_isolated(circuit: Circuit, situation: Situation, work: Work) -> None:
    """Refuse a crew's close of a switch beside a clearance before its release, even if both sides are dead."""
    released_min = np.zeros(len(circuit.buses))
    for clearance in situation.clearances:
        release_min = math.inf if clearance.release_min is None else clearance.release_min
        for bus in clearance.buses(circuit.network):
            zone = circuit.zone(bus)
            released_min[zone] = np.maximum(released_min[zone], release_min)
    for step in work.operations if situation.clearances else ():
        if step.action == "close" and step.at_min + MINUTE_SLACK < released_min[list(circuit.sides(step.target))].max():
            raise PlanRejectedError(f"minute {step.at_min:.1f}: {step.target} isolates a clearance, and is closed")


class _LiveGrid:
    """Which buses are energized as the steps are carried out, and the outage cost so far."""

    def __init__(self, circuit: Circuit, situation: Situation, plan: Plan, blocked_until_min: dict[str, float]) -> None:
        self.circuit = circuit
        self.may_interrupt = plan.stage == "normal"
        self.setpoints = {(setpoints.at_min, setpoints.source): setpoints for setpoints in plan.setpoints}
        self.back_min = {outage.source: outage.back_min for outage in situation.source_outages}
        self.blocked_until_min = np.zeros(len(circuit.buses))
        self.blocked_until_min[[circuit.index[bus] for bus in blocked_until_min]] = list(blocked_until_min.values())
        self.damaged = np.zeros(len(circuit.buses), np.bool_)
        for danger in situation.dangers:
            for bus in danger.buses(circuit.network):
                self.damaged[circuit.index[bus]] = True
        circuit.set_open(situation.open_switches)
        self.forming_at: dict[int, set[str]] = {}
        self.is_forming = np.zeros(len(circuit.buses), np.bool_)
        self.trees: dict[str, Indices] = {}
        #: By bus. It is NaN while the bus is energized.
        self.dark_since = np.zeros(len(circuit.buses))
        self.cost = 0.0
        #: Scratch space for `_buses_lost`. It is all false between calls.
        self._is_fed = np.zeros(len(circuit.buses), np.bool_)
        for source in situation.live_sources:
            self._set_forming(source, True)
            self.trees[source] = circuit.reach(circuit.source_bus(source)).buses
            self.dark_since[self.trees[source]] = np.nan
        for held in situation.held_zones:
            if not self.is_live(circuit.index[held.bus]):
                self.blocked_until_min[circuit.index[held.bus]] = math.inf
        circuit.buses["scale"] = np.where(np.isnan(self.dark_since), 1, situation.cold_load_factor)
        for name in situation.cold_buses:
            circuit.buses["scale"][circuit.zone(name)] = situation.cold_load_factor

    def is_live(self, bus: int) -> bool:
        """Return whether the bus is energized after the steps so far."""
        return bool(np.isnan(self.dark_since[bus]))

    def carry_out(self, now: float, steps: list[SwitchingStep]) -> None:
        """Carry out one minute's steps.

        Each step must be safe in passing. The limits, and one forming source to a tree, apply once all are done.
        """
        affected: set[str] = set()
        try:
            for step in steps:
                affected |= self._operate(now, step.action, step.target)
            self._settle(now, affected)
        except PlanRejectedError as error:
            raise PlanRejectedError(f"minute {now:.1f}: {error}") from None

    def _operate(self, now: float, action: str, target: str) -> set[str]:
        """Carry out one step, and return the forming sources whose trees it touches."""
        circuit = self.circuit
        if action == "form":
            back_min = self.back_min.get(target, 0.0)
            is_in_service = back_min is not None and back_min <= now + MINUTE_SLACK
            if not circuit.network.source[target].grid_forming or not is_in_service:
                raise PlanRejectedError(f"{target} cannot form a grid")
            self._set_forming(target, True)
        elif action == "close":
            circuit.operate(target, opening=False)
        start = circuit.sides(target)[0] if action in ("open", "close") else circuit.source_bus(target)
        joined = circuit.reach(start)
        forming_sources = self._forming_sources_among(joined.buses)
        if action == "open":
            circuit.operate(target, opening=True)
        elif action in ("follow", "trip"):
            self._set_forming(target, False)
        elif forming_sources:
            if joined.loop:
                raise PlanRejectedError(f"{action} {target} closes a live loop through line {joined.loop}")
            last = joined.buses[self.blocked_until_min.take(joined.buses).argmax()]
            if self.blocked_until_min[last] > now + MINUTE_SLACK:
                raise PlanRejectedError(f"{action} {target} makes bus {circuit.name(last)} live before its work ends")
        return forming_sources

    def _settle(self, now: float, affected: set[str]) -> None:
        """Check the trees of the affected sources, charge for the buses that came on, and refuse any new outage."""
        circuit = self.circuit
        before = {source: self.trees.pop(source) for source in sorted(affected) if source in self.trees}
        for source in sorted(affected):
            if source not in self.forming_at[circuit.source_bus(source)]:
                continue
            tree = self.trees[source] = circuit.reach(circuit.source_bus(source)).buses
            forming_sources = self._forming_sources_among(tree)
            if len(forming_sources) > 1:
                raise PlanRejectedError(f"{' and '.join(sorted(forming_sources))} form the same grid")
            if source not in before or not np.array_equal(before[source], tree):
                if (now, source) not in self.setpoints:
                    raise PlanRejectedError(f"the grid fed by {source} has no settings")
                if broken := circuit.broken_limit_on(tree, self.setpoints[now, source], self.back_min):
                    raise PlanRejectedError(broken)
            self.cost += kernels.energize(tree, now, self.dark_since, circuit.cost_per_min)
        fed = [self.trees[source] for source in affected if source in self.trees]
        for lost in self._buses_lost(before.values(), fed):
            isolates_damage = now == 0 and self.damaged[lost].any()
            if not (self.may_interrupt or isolates_damage):
                raise PlanRejectedError(f"bus {circuit.name(lost[0])} loses supply again")
            self.dark_since[lost] = now

    def _buses_lost(self, before: Iterable[Indices], after: list[Indices]) -> list[Indices]:
        """Return the buses that are in none of the trees `after`, for each of the trees `before` that has any."""
        for tree in after:
            kernels.set_flags(self._is_fed, tree, True)
        lost = [tree[~self._is_fed.take(tree)] for tree in before]
        for tree in after:
            kernels.set_flags(self._is_fed, tree, False)
        return [buses for buses in lost if len(buses)]

    def _set_forming(self, source: str, forming: bool) -> None:
        bus = self.circuit.source_bus(source)
        sources = self.forming_at.setdefault(bus, set())
        if forming:
            sources.add(source)
        else:
            sources.discard(source)
        self.is_forming[bus] = bool(sources)

    def _forming_sources_among(self, buses: Indices) -> set[str]:
        return {source for bus in buses[self.is_forming.take(buses)].tolist() for source in self.forming_at[bus]}
