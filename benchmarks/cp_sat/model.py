"""The CP-SAT model: the jobs share the crews as one cumulative resource, and each includes an average drive."""

import math
import statistics
from collections.abc import Callable

from ortools.sat.python import cp_model

from benchmarks.cp_sat.problem import Job, Problem, Zone
from benchmarks.cp_sat.schedule import Schedule, jobs_to_clear

TIME_UNIT_MIN = 5.0
CENTS_PER_DOLLAR = 100
#: No job ends later than this many times the end of the hint.
HORIZON_FACTOR = 1.5

ValueOf = Callable[[cp_model.IntVar], int]


class Model:
    """The variables and constraints for one problem, with a complete hint."""

    def __init__(self, problem: Problem, hint: Schedule) -> None:
        self.problem = problem
        self.cp = cp_model.CpModel()
        self.size = _sizes(problem, hint)
        hinted_start = self._hinted_starts(hint)
        last_end = max((hinted_start[job] + self.size[job] for job in hint.order), default=0)
        horizon = math.ceil(HORIZON_FACTOR * last_end)

        self.start = {job: self.cp.new_int_var(0, horizon, "") for job in problem.jobs}
        self.is_opened = {zone: self.cp.new_bool_var("") for zone in problem.zones if zone.opening}
        #: When a zone's block is clear of work, and when the zone is energized.
        self.cleared = {zone: self.cp.new_int_var(0, horizon, "") for zone in problem.zones}
        self.live = {zone: self.cp.new_int_var(0, horizon, "") for zone in problem.zones}

        self._share_the_crews()
        for zone in problem.zones:
            self._clear_before_closing(zone)
            self._energize_after_parent(zone)
        self.cp.minimize(sum(round(CENTS_PER_DOLLAR * zone.cost_per_min) * self.live[zone] for zone in problem.zones))
        self._add_hint(hint, hinted_start)

    def _end(self, job: Job) -> cp_model.LinearExpr:
        return self.start[job] + self.size[job]

    def _is_done(self, job: Job) -> list[cp_model.IntVar]:
        """Return the literals that must hold for a job to be done, which are none if it is not optional."""
        return [self.is_opened[job.zone]] if job.kind != "repair" and job.zone.opening else []

    def _share_the_crews(self) -> None:
        intervals = []
        for job, start in self.start.items():
            if literals := self._is_done(job):
                intervals.append(self.cp.new_optional_fixed_size_interval_var(start, self.size[job], literals[0], ""))
            else:
                intervals.append(self.cp.new_fixed_size_interval_var(start, self.size[job], ""))
        self.cp.add_cumulative(intervals, [1] * len(intervals), len(self.problem.depots))

    def _clear_before_closing(self, zone: Zone) -> None:
        """A block is clear once it is repaired, and each damaged child is either cut off or clear itself."""
        for repair in zone.repairs:
            self.cp.add(self.cleared[zone] >= self._end(repair))
        for child in zone.children:
            if child.opening:
                self.cp.add(self.cleared[zone] >= self._end(child.opening)).only_enforce_if(self.is_opened[child])
                self.cp.add(self.cleared[zone] >= self.cleared[child]).only_enforce_if(~self.is_opened[child])
        if zone.closing:
            is_done = self._is_done(zone.closing)
            self.cp.add(self.start[zone.closing] >= self.cleared[zone]).only_enforce_if(is_done)
            if zone.opening:
                self.cp.add(self.start[zone.closing] >= self._end(zone.opening)).only_enforce_if(is_done)

    def _energize_after_parent(self, zone: Zone) -> None:
        """A zone is energized at the latest of three times, as the objective pushes it down against these bounds."""
        self.cp.add(self.live[zone] >= self.cleared[zone])
        if zone.parent:
            self.cp.add(self.live[zone] >= self.live[zone.parent])
        if zone.closing:
            self.cp.add(self.live[zone] >= self._end(zone.closing)).only_enforce_if(self._is_done(zone.closing))

    def _hinted_starts(self, hint: Schedule) -> dict[Job, int]:
        """Return the start of each of the hint's jobs when they take the model's sizes, on the hint's routes."""
        crew_of = {job: crew for crew, route in enumerate(hint.routes) for job in route}
        free = [0] * len(hint.routes)
        start: dict[Job, int] = {}
        for job in hint.order:
            awaited = _awaited_by(job, hint.opened)
            start[job] = max([free[crew_of[job]], *(start[other] + self.size[other] for other in awaited)])
            free[crew_of[job]] = start[job] + self.size[job]
        return start

    def _add_hint(self, hint: Schedule, start: dict[Job, int]) -> None:
        end = {job: start[job] + self.size[job] for job in start}
        for job, variable in self.start.items():
            self.cp.add_hint(variable, start.get(job, 0))
        for zone, variable in self.is_opened.items():
            self.cp.add_hint(variable, zone in hint.opened)
        live: dict[Zone, int] = {}
        for zone in self.problem.zones:
            cleared = max((end[job] for job in jobs_to_clear(zone, hint.opened)), default=0)
            closed = end.get(zone.closing, 0) if zone.closing else 0
            live[zone] = max(cleared, closed, live[zone.parent] if zone.parent else 0)
            self.cp.add_hint(self.cleared[zone], cleared)
            self.cp.add_hint(self.live[zone], live[zone])

    def schedule(self, value: ValueOf) -> Schedule:
        """Turn a solution into crews' routes, by handing out its jobs in the order of their starts.

        Two ways are tried: each closing keeps its place, or follows straight after the last job that it waits for.
        """
        done = [job for job in self.problem.jobs if all(map(value, self._is_done(job)))]
        opened = {job.zone for job in done if job.kind == "open"}
        start = {job: value(self.start[job]) for job in done}
        by_start = sorted(done, key=lambda job: (start[job], -job.work_min))
        position = {job: index for index, job in enumerate(by_start)}

        def with_prompt_closing(job: Job) -> tuple[int, bool]:
            after = max((position[other] for other in _awaited_by(job, opened)), default=position[job])
            return after, job.kind == "close"

        orders = (by_start, sorted(done, key=with_prompt_closing))
        return min((Schedule(self.problem, order) for order in orders), key=lambda schedule: schedule.cost)


def _awaited_by(job: Job, opened: set[Zone]) -> list[Job]:
    """Return the jobs that must end before this one starts."""
    if job.kind != "close":
        return []
    own_opening = [job.zone.opening] if job.zone.opening else []
    return [*own_opening, *jobs_to_clear(job.zone, opened)]


def _sizes(problem: Problem, hint: Schedule) -> dict[Job, int]:
    """Return each job's length in time units, with the hint's average drive to a job of its kind."""
    drive_min = {
        kind: statistics.fmean([minutes for job, minutes in hint.drive_min.items() if job.kind == kind] or [0])
        for kind in ("repair", "open", "close")
    }
    return {job: max(round((job.work_min + drive_min[job.kind]) / TIME_UNIT_MIN), 1) for job in problem.jobs}
