"""Estimated times of restoration (ETRs), from running a plan through storms with sampled faults, repairs and travel.

The work keeps the plan's order, but each job goes to whichever crew can start it first, as later plans would see to.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from gridmend.domain.patrol_estimates import REPAIR_SPREAD
from gridmend.grid.zones import Positions, is_switch_action
from gridmend.jit.decorators import Records
from gridmend.planning.forecast.sampled_dispatch import ANY_CREW, CREW, STEP, dispatch
from gridmend.planning.live_trees import LiveTrees
from gridmend.planning.model.problem import Problem
from gridmend.planning.plan import Plan
from gridmend.planning.timeline import operations_by_minute

Times = NDArray[np.float64]

MAX_STORMS = 400
MIN_STORMS = 40
MAX_STEPS = 50_000_000
# Lognormal spreads: of a repair round its assessment, of a drive, and of what later plans do to a zone's time.
ASSESSMENT_SPREAD = 0.3
TRAVEL_SPREAD = 0.25
REPLANNING_SPREAD = 0.29
#: From finding a fault until a plan can send a crew to it.
DISPATCH_MIN = 5.0
MAX_FAULTS_IN_A_PATROL = 24


@dataclass(frozen=True)
class EtrSamples:
    """When each zone comes back in each sampled storm, in minutes from now."""

    #: The dark zones that the plan restores.
    zones: list[int]
    #: By storm, then by those zones.
    minutes: Times

    def percentile(self, percent: float) -> dict[int, float]:
        """Return, for each zone, the time by which it is back in this percentage of the storms."""
        return dict(zip(self.zones, np.percentile(self.minutes, percent, axis=0).tolist(), strict=True))


def sample_etrs(problem: Problem, plan: Plan, seed: int = 0, storms: int | None = None) -> EtrSamples:
    """Return when the plan's zones come back in each of a number of sampled storms.

    With the same work, seed and number of storms, different plans meet the same storms.
    """
    if plan.stage == "normal":  # only switching is left
        times = _first_supply_min(problem, plan)
        return EtrSamples(list(times), np.array([list(times.values())]))
    steps = max(len(problem.jobs) * len(problem.crews), 1) * 3
    draw = _Storms(problem, seed, storms or min(max(MAX_STEPS // steps, MIN_STORMS), MAX_STORMS))
    waits = _Waits(problem, plan, draw)
    zones = []
    columns = []
    for zone, minute, wait in waits.first_supplies():
        # What the work does not explain is a wait for a source, a clearance or the limits.
        is_explained = minute <= wait.planned_min + 0.1
        zones.append(zone)
        columns.append(wait.sampled_min if is_explained else np.maximum(wait.sampled_min, minute))
    minutes = np.array(columns).reshape(len(zones), draw.count).T
    return EtrSamples(zones, minutes * np.exp(REPLANNING_SPREAD * draw.replanning_noise[:, None]))


def _first_supply_min(problem: Problem, plan: Plan) -> dict[int, float]:
    """Return when the plan first supplies each dark zone."""
    live = LiveTrees(problem.grid, problem.positions)
    found: dict[int, float] = {}
    for minute, together in operations_by_minute(plan):
        for zones in live.carry_out(together).values():
            found |= {zone: minute for zone in zones if zone not in problem.live and zone not in found}
    return found


class _Wait(NamedTuple):
    """When some work is finished: in the plan, and in each sampled storm."""

    planned_min: float
    sampled_min: Times

    def joined(self, other: "_Wait") -> "_Wait":
        """Return when both this work and the other are finished."""
        return _Wait(max(self.planned_min, other.planned_min), np.maximum(self.sampled_min, other.sampled_min))


class _Waits:
    """Works out what each zone waits for: the work on its supply path, and the crews' closes along that path.

    The path is made of blocks. A block is a group of zones joined by switches that stay closed throughout, so none
    of them can come on until all are ready. A switch that the plan closes never joins a block, even if it is closed
    while dead: in a storm where the work beyond it runs late, the close waits, and the zones before it do not.
    """

    def __init__(self, problem: Problem, plan: Plan, draw: "_Storms") -> None:
        self.problem = problem
        self.plan = plan
        self.no_wait = _Wait(0.0, np.zeros(draw.count))
        done, repaired = draw.work_through(plan)
        #: By job in the plan: until it and the repairs that it finds are finished.
        self.for_work: dict[int, _Wait] = {}
        #: By link: until a crew has opened it, and until a crew can have closed it.
        self.for_opening: dict[int, _Wait] = {}
        self.for_closing: dict[int, _Wait] = {}
        link_index = problem.grid.link_index
        for route in plan.routes:
            for task in route.stops:
                job = problem.job_of.get((task.kind, task.target))
                if job is None:
                    continue
                self.for_work[job] = _Wait(task.finish_min, repaired[job])
                for switch in (task.target,) if task.kind == "open" else task.opens:
                    self.for_opening[link_index[switch]] = _Wait(draw.ready_min[job], done[job])
                if task.kind == "close":
                    self.for_closing[link_index[task.target]] = _Wait(draw.ready_min[job], done[job])
        #: The switches that are open at the start, or have been operated so far.
        self.between_blocks = set(problem.positions.open_switches)
        #: By energized zone: the wait for its whole supply path.
        self.for_path: dict[int, _Wait] = {}

    def first_supplies(self) -> Iterator[tuple[int, float, _Wait]]:
        """Yield each dark zone that the plan restores, when it first does so, and what the zone waits for."""
        live = LiveTrees(self.problem.grid, self.problem.positions)
        supplied = set(self.problem.live)
        for minute, together in operations_by_minute(self.plan):
            self.between_blocks.update(step.target for step in together if is_switch_action(step.action))
            for source, zones in live.carry_out(together).items():
                for zone in zones:
                    self.for_path.pop(zone, None)
                for zone in zones:
                    if zone not in supplied:
                        supplied.add(zone)
                        yield zone, minute, self._path_wait(zone, live.trees[source].fed_through)

    def _path_wait(self, zone: int, fed_through: Mapping[int, int | None]) -> _Wait:
        """Return the wait for a zone's supply path, working down from the nearest zone whose wait is known."""
        grid = self.problem.grid
        unknown = []
        upstream: int | None = zone
        while upstream is not None and upstream not in self.for_path:
            unknown.append(upstream)
            link = fed_through[upstream]
            upstream = None if link is None else grid.links[link].across(upstream)
        wait = self.no_wait if upstream is None else self.for_path[upstream]
        for here in reversed(unknown):
            link = fed_through[here]
            starts_a_block = link is None or grid.links[link].switch.id in self.between_blocks
            if starts_a_block:
                for part in self._block_waits(here, link):
                    wait = wait.joined(part)
            self.for_path[here] = wait
        return wait

    def _block_waits(self, first_zone: int, feeding_link: int | None) -> Iterator[_Wait]:
        """Yield the waits for the close that feeds a block, the work in it, and the openings round it."""
        grid = self.problem.grid
        if feeding_link in self.for_closing:
            yield self.for_closing[feeding_link]
        for zone in grid.section(first_zone, Positions(self.between_blocks, frozenset())).zones:
            yield from (self.for_work[job] for job in self.problem.blocking_jobs[zone] if job in self.for_work)
            yield from (self.for_opening[link] for link in grid.zones[zone].links if link in self.for_opening)


class _Storms:
    """Sampled storms: in each, how long every job takes and which faults every patrol finds."""

    def __init__(self, problem: Problem, seed: int, count: int) -> None:
        self.problem = problem
        self.count = count
        self.random = np.random.default_rng(seed)
        weight = problem.situation.forecast_weight
        severity = self.random.gamma(weight, problem.situation.severity / weight, count)
        #: One figure for all of a storm's zones, so that none is promised before the zone that feeds it.
        self.replanning_noise = self.random.permutation(ndtri((np.arange(count) + 0.5) / count))
        self.patrols = {patrol.area: patrol for patrol in problem.situation.patrols}
        #: By job: its own steps, then those of the faults that it finds.
        self.steps = [self._steps(index, severity) for index in range(len(problem.jobs))]
        #: When the plan has each switching job ready to operate.
        self.ready_min: dict[int, float] = {}

    def work_through(self, plan: Plan) -> tuple[Times, Times]:
        """Return, by job and storm, when it is done, and when the faults that it finds are repaired too."""
        problem = self.problem
        order = self._in_order(plan)
        position = {step: place for place, step in enumerate(order)}
        steps = np.zeros((self.count, len(order)), STEP)
        for place, (job, part) in enumerate(order):
            steps[:, place] = self.steps[job][:, part]
            steps["after"][:, place] = position.get((job if part else problem.jobs[job].after, 0), -1)
        crews = np.zeros((self.count, len(problem.crews)), CREW)
        crews["stop"] = np.arange(len(problem.crews)) + len(problem.jobs)
        for field, attribute in (("free", "available_min"), ("off", "off_min"), ("rest", "rest_min")):
            crews[field] = [getattr(crew, attribute) for crew in problem.crews]
        able = [self._able_crews(job, part) for job, part in order]
        by_step = np.array(able, np.bool_).reshape(len(order), len(problem.crews))
        dispatch(steps, crews, by_step, problem.travel.points, problem.travel.matrix)
        done, repaired = np.zeros((2, len(problem.jobs), self.count))
        for place, (job, part) in enumerate(order):
            np.maximum(repaired[job], steps["finish"][:, place], out=repaired[job])
            if part == 0:
                done[job] = steps["finish"][:, place]
        return done, repaired

    def _able_crews(self, job: int, part: int) -> NDArray[np.bool_]:
        """Return which crews may do a job itself (part 0), or repair a fault that it finds."""
        problem = self.problem
        everyone = np.ones(len(problem.crews), np.bool_)
        if part > 0:
            repairers = problem.workload.roster.skilled["repair"]
            return repairers if repairers.any() else everyone
        return problem.able[job] if problem.able.size else everyone

    def _in_order(self, plan: Plan) -> list[tuple[int, int]]:
        """Return (job, part) as the plan starts them: present tasks first, and each fault after its patrol."""
        problem = self.problem
        timed = []
        routes = {route.crew: route.stops for route in plan.routes}
        for crew, crew_state in enumerate(problem.crews):
            stop = len(problem.jobs) + crew
            free_min = crew_state.available_min
            for task in routes[crew_state.id][len(crew_state.settled) :]:
                index = problem.job_of[task.kind, task.target]
                job = problem.jobs[index]
                steps = self.steps[index]
                if job.kind == "expected_repair":  # the faults that each storm has take its place
                    stop = index
                    free_min = task.finish_min
                    continue
                steps["minutes"][:, 0] += sum(problem.grid.link(switch).switch.operate_min for switch in task.opens)
                steps["minutes"][:, 0] += job.set_up_min * (problem.travel.areas[stop] != problem.travel.areas[index])
                is_present = stop >= len(problem.jobs) and job.after < 0 and job.kind != "close"
                steps["crew"][:, 0] = crew if is_present else ANY_CREW
                ready_min = free_min + problem.travel.minutes(stop, index) + job.duration_min
                self.ready_min[index] = ready_min if job.kind == "close" else task.finish_min
                timed.append((-1.0 if is_present else task.start_min, index, 0))
                found_min = task.start_min + float(steps["minutes"][0, 0]) / 2
                timed += [(found_min, index, part) for part in range(1, steps.shape[1])]
                stop = index
                free_min = task.finish_min
        return [(index, part) for _, index, part in sorted(timed)]

    def _steps(self, index: int, severity: Times) -> Records:
        """Sample a job's steps, by storm and part. Part 0 is the job itself, and the others are the faults it finds."""
        job = self.problem.jobs[index]
        random = self.random
        typical_min = self.problem.situation.typical_repair_min
        patrol = self.patrols[job.target] if job.kind == "patrol" else None
        faults = random.poisson(severity * patrol.expected_repair_min / typical_min) if patrol else np.zeros(1)
        steps = np.zeros((self.count, 1 + min(int(faults.max()), MAX_FAULTS_IN_A_PATROL)), STEP)
        steps["stop"] = index
        steps["crew"] = ANY_CREW
        steps["pace"] = self._lognormal(TRAVEL_SPREAD, steps.shape)
        own = self._lognormal(ASSESSMENT_SPREAD, self.count) if job.kind in ("repair", "trim") else 1.0
        steps["minutes"][:, 0] = patrol.patrol_min if patrol else job.duration_min * own
        if patrol:
            found = steps[:, 1:]
            lumped = np.maximum(faults / MAX_FAULTS_IN_A_PATROL, 1)[:, None]
            spread = math.hypot(REPAIR_SPREAD, ASSESSMENT_SPREAD)
            minutes = typical_min * lumped * self._lognormal(spread, found.shape)
            found["minutes"] = np.where(np.arange(found.shape[1]) < faults[:, None], minutes, -1)
            found["lead"] = patrol.patrol_min * random.random(found.shape) - DISPATCH_MIN
        return steps

    def _lognormal(self, spread: float, shape: int | tuple[int, ...]) -> Times:
        """Return lognormal factors with a mean of 1."""
        return self.random.lognormal(-(spread**2) / 2, spread, shape)
