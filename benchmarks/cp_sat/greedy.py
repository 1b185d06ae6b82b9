"""The solver's hint: Horn's ratio rule for jobs in a tree, and then a greedy choice of the switches to open."""

import time
from collections.abc import Set
from dataclasses import dataclass

from benchmarks.cp_sat.problem import Job, Problem, Zone
from benchmarks.cp_sat.schedule import Schedule, block_of, jobs_to_clear

#: The rule's guess at the drive to each job.
DRIVE_MIN = 5.0


@dataclass
class _Run:
    """Jobs that are done one after another, and the outage cost that they end."""

    jobs: list[Job]
    work_min: float
    cost_per_min: float

    @property
    def ratio(self) -> float:
        return self.cost_per_min / max(self.work_min, 1e-9)


def greedy_schedule(problem: Problem, deadline: float) -> Schedule:
    """Open every switch above damage, and until the deadline, leave out each opening in turn if that is cheaper."""
    optional = [zone for zone in problem.zones if zone.opening]
    best = Schedule(problem, ratio_order(problem, set(optional)))
    for zone in reversed(optional):
        if time.monotonic() > deadline:
            break
        tried = Schedule(problem, ratio_order(problem, best.opened - {zone}))
        if tried.cost < best.cost:
            best = tried
    return best


def ratio_order(problem: Problem, opened: Set[Zone]) -> list[Job]:
    """Return the order that would be best for one crew, with these switches opened."""
    runs = [run for zone in problem.zones if zone.parent is None for run in _runs_from(zone, opened)]
    runs.sort(key=lambda run: run.ratio, reverse=True)
    return [job for run in runs for job in run.jobs]


def _runs_from(zone: Zone, opened: Set[Zone]) -> list[_Run]:
    """Return the runs of a block and all beyond it. The block's own takes in each that has a higher ratio."""
    block = block_of(zone, opened)
    jobs = sorted(jobs_to_clear(zone, opened), key=lambda job: job.work_min, reverse=True)
    if zone.closing:
        jobs.append(zone.closing)
    own = _Run(jobs, sum(job.work_min + DRIVE_MIN for job in jobs), sum(member.cost_per_min for member in block))

    next_blocks = [child for member in block for child in member.children if not child.is_joined_to_parent(opened)]
    beyond = [run for child in next_blocks for run in _runs_from(child, opened)]
    beyond.sort(key=lambda run: run.ratio, reverse=True)
    while beyond and beyond[0].ratio >= own.ratio:
        taken = beyond.pop(0)
        own.jobs += taken.jobs
        own.work_min += taken.work_min
        own.cost_per_min += taken.cost_per_min
    return [own, *beyond]
