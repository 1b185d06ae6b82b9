"""Give jobs to crews in a given order, with true driving times, and write the result as a plan."""

import math
from collections.abc import Iterable, Mapping, Set

from benchmarks.cp_sat.problem import Job, Problem, Zone
from gridmend.planning.plan import Plan, RemoteStep, Route, Task

#: In choosing a crew, a minute of its driving or waiting counts as this much delay to the job.
LOST_TIME_WEIGHT = 0.5
#: A switch closes at least this long after the work that it waits for, so that the order of the two is plain.
MARGIN_MIN = 0.05


def block_of(zone: Zone, opened: Set[Zone]) -> list[Zone]:
    """Return a zone's block: itself, and the zones beyond it that stay joined to it."""
    block = [zone]
    for member in block:
        block += [child for child in member.children if child.is_joined_to_parent(opened)]
    return block


def jobs_to_clear(zone: Zone, opened: Set[Zone]) -> list[Job]:
    """Return the repairs in a zone's block and the openings round it, which must end before it is energized."""
    jobs = []
    for member in block_of(zone, opened):
        jobs += member.repairs
        jobs += [child.opening for child in member.children if child.opening and child in opened]
    return jobs


class Schedule:
    """Crews' routes and their true cost. In `order`, a closing must come after the jobs that it waits for."""

    def __init__(self, problem: Problem, order: Iterable[Job], crew_of: Mapping[Job, int] | None = None) -> None:
        self.problem = problem
        self.order = list(order)
        #: The zones whose closed manual switches are opened.
        self.opened = {job.zone for job in self.order if job.kind == "open"}
        self.routes: list[list[Job]] = [[] for _ in problem.depots]
        self.drive_min: dict[Job, float] = {}
        self.finish_min: dict[Job, float] = {}
        self._places = list(problem.depots)
        self._free_min = [0.0] * len(problem.depots)
        for job in self.order:
            earliest_min = self._earliest_start_min(job)
            crew = crew_of[job] if crew_of else self._best_crew(job, earliest_min)
            self._assign(job, crew, earliest_min)
        self.live_min = self._live_min()
        outage_cost = sum(zone.cost_per_min * self.live_min[zone] for zone in problem.zones)
        self.cost = outage_cost + sum(self.drive_min.values()) / 60 * problem.situation.travel_cost_per_hour

    def _cleared_min(self, zone: Zone) -> float:
        return max((self.finish_min[job] + MARGIN_MIN for job in jobs_to_clear(zone, self.opened)), default=0.0)

    def _earliest_start_min(self, job: Job) -> float:
        """Return when a job may start. A switch may be closed once its block is clear, even if its parent is dead."""
        if job.kind != "close":
            return 0.0
        opened_min = self.finish_min[job.zone.opening] if job.zone.opening else 0.0
        return max(self._cleared_min(job.zone) - job.work_min, opened_min)

    def _best_crew(self, job: Job, earliest_min: float) -> int:
        def score(crew: int) -> float:
            free_min = self._free_min[crew]
            arrival_min = free_min + math.dist(self._places[crew], job.place) * self.problem.min_per_km
            start_min = max(arrival_min, earliest_min)
            return start_min + LOST_TIME_WEIGHT * (start_min - free_min)

        return min(range(len(self.routes)), key=score)

    def _assign(self, job: Job, crew: int, earliest_min: float) -> None:
        self.drive_min[job] = math.dist(self._places[crew], job.place) * self.problem.min_per_km
        self.finish_min[job] = max(self._free_min[crew] + self.drive_min[job], earliest_min) + job.work_min
        self.routes[crew].append(job)
        self._places[crew] = job.place
        self._free_min[crew] = self.finish_min[job]

    def _live_min(self) -> dict[Zone, float]:
        """Return when each zone is energized. A zone that feeds no load may stay dark, whatever this says."""
        live_min: dict[Zone, float] = {}
        for zone in self.problem.zones:
            parent_min = live_min[zone.parent] if zone.parent else 0.0
            if zone.is_joined_to_parent(self.opened):
                live_min[zone] = parent_min
            elif zone.closing:
                live_min[zone] = max(parent_min, self.finish_min[zone.closing])
            else:
                live_min[zone] = max(parent_min, self._cleared_min(zone))
        return live_min

    def as_plan(self) -> Plan:
        """Return the plan. It has no setpoints, since the model knows no power flow."""
        routes = tuple(
            Route(crew=crew.id, tasks=tuple(map(self._task, jobs)))
            for crew, jobs in zip(self.problem.situation.crews, self.routes, strict=True)
        )
        return Plan(cost=round(self.cost, 2), routes=routes, remote_steps=self._remote_steps())

    def _task(self, job: Job) -> Task:
        finish_min = self.finish_min[job]
        return Task(kind=job.kind, target=job.target, start_min=finish_min - job.work_min, finish_min=finish_min)

    def _remote_steps(self) -> tuple[RemoteStep, ...]:
        """Open the remote switches above damage at once, and close each as its zone can be energized."""
        openings = []
        energizings = []
        for zone in self.problem.zones:
            at_min = self.live_min[zone]
            if zone.switch is None:
                if zone.source not in self.problem.situation.live_sources:
                    energizings.append(RemoteStep(at_min=at_min, action="form", target=zone.source))
            elif zone.switch.control == "remote":
                if not zone.is_open:
                    openings.append(RemoteStep(at_min=0, action="open", target=zone.switch.id))
                if zone.feeds_load:
                    energizings.append(RemoteStep(at_min=at_min, action="close", target=zone.switch.id))
        return *openings, *sorted(energizings, key=lambda step: step.at_min)
