"""Turning a situation into jobs for crews, and setting aside the work that nobody can do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gridmend.domain.blockers import Blockers
from gridmend.domain.policy import SHARE_KEPT_FREE_WHEN_SAMPLED
from gridmend.domain.situation import Situation, place_name
from gridmend.domain.work import Patrol, Point, TaskKind
from gridmend.grid.zones import Grid
from gridmend.planning.model.roster import Roster, initial_crew_state
from gridmend.planning.model.travel import NO_WAY_MIN, Place, Travel
from gridmend.planning.plan import Task, Unassigned

#: Crews' closings come before remote steps of the same minute, so none may finish with the openings at minute 0.
SHORTEST_CLOSE_MIN = 0.02
#: Where jobs of these kinds are listed one after the other, the second waits for the first.
IN_SEQUENCE = {("trim", "repair"), ("patrol", "expected_repair")}
#: No time is kept free for less than this of expected repairs.
SHORTEST_SHARED_REPAIR_MIN = 0.5

JobKind = TaskKind | Literal["expected_repair"]


@dataclass(frozen=True)
class Job:
    """A task that a crew could be given. Manual switching is a choice; the rest must be done."""

    kind: JobKind
    target: str
    point: Point
    duration_min: float
    #: Zones that stay dark until it is finished.
    blocks: tuple[int, ...] = ()
    #: The switch that it operates.
    link: int = -1
    #: The closed manual switches that a patrol can open on its way.
    may_open: tuple[int, ...] = ()
    #: The job that must end before it starts.
    after: int = -1
    #: The soonest that it can start.
    not_before_min: float = 0.0
    #: For a patrol: the whole area, and the time to set up in it.
    area: str | None = None
    set_up_min: float = 0.0
    #: The part of its duration that stands for faults not yet found.
    expected_repair_min: float = 0.0

    @property
    def required(self) -> bool:
        """Whether every plan must do it. Only manual switching is optional."""
        return self.link < 0

    @property
    def place(self) -> Place:
        """Where it is, under the name that a travel matrix uses."""
        name = place_name("patrol" if self.kind == "expected_repair" else self.kind, self.target)
        return Place(name, self.point, self.area, self.set_up_min)

    @property
    def task_kind(self) -> TaskKind:
        """The kind of task whose skill it needs."""
        return "repair" if self.kind == "expected_repair" else self.kind


class Workload:
    """The jobs that crews can be given, the crews themselves, and the work that nobody can do.

    `may_operate` says which links a crew may be sent to, and `closed_now` which of them start closed.
    """

    def __init__(
        self,
        grid: Grid,
        situation: Situation,
        blockers: Blockers,
        may_operate: Callable[[int], bool],
        closed_now: list[bool],
    ) -> None:
        self.grid = grid
        self.situation = situation
        self.blockers = blockers
        self.roster = Roster(situation)
        self.crews = [initial_crew_state(crew, grid.network) for crew in situation.crews]
        self.unassigned: list[Unassigned] = []
        #: Work outside the jobs that keeps a zone dark: until when, for ever if infinite.
        self.not_before: dict[int, float] = {}
        #: When the last clearance on each zone ends, which is never if infinite.
        self.released_min: dict[int, float] = {}
        for clearance in situation.clearances:
            release_min = math.inf if clearance.release_min is None else clearance.release_min
            for zone in blockers["clearance", clearance.id].zones:
                self.released_min[zone] = max(self.released_min.get(zone, 0.0), release_min)
        self.settled_driving_min = 0.0
        self._make_safe_first()

        candidates = [*self._repairs_and_patrols(), *self._switching(may_operate, closed_now)]
        travel = self._travel(candidates)
        self.jobs: list[Job] = []
        self._able: list[NDArray[np.bool_]] = []
        for index, job in enumerate(candidates):
            able = self._able_to(job, index, travel)
            follows = index > 0 and (candidates[index - 1].kind, job.kind) in IN_SEQUENCE
            if follows and (not self.jobs or self.jobs[-1] is not candidates[index - 1]):
                self._set_aside(job, "its tree work cannot be done")
            elif able.any():
                self.jobs.append(replace(job, after=len(self.jobs) - 1) if follows else job)
                self._able.append(able)
            elif job.required:
                self._set_aside(job, self.roster.why_nobody(job.task_kind, job.target))
        self.travel = travel if len(self.jobs) == len(candidates) else self._travel(self.jobs)
        self._let_patrols_open_switches()

    def able(self) -> NDArray[np.bool_]:
        """Return whether each crew may do each job, by job and then crew. It is empty if every crew may do them all."""
        restricted = not all(row.all() for row in self._able)
        return np.array(self._able) if restricted else np.zeros((0, 0), np.bool_)

    def _travel(self, jobs: list[Job]) -> Travel:
        """Return the travel times among these jobs and, numbered after them, the crews."""
        places = [job.place for job in jobs] + [crew.place for crew in self.crews]
        return Travel(self.grid.network, self.situation, places)

    def _able_to(self, job: Job, index: int, travel: Travel) -> NDArray[np.bool_]:
        """Return, for each crew, whether it may do the job and can reach it."""
        if job.kind == "expected_repair":
            able = self.roster.skilled["repair"]
        else:
            able = self.roster.able(job.kind, job.target)
        if not travel.matrix.size:
            return able
        first_crew = len(travel.points) - len(able)
        can_reach = travel.matrix[first_crew:, index] < NO_WAY_MIN
        return able & can_reach

    def _set_aside(self, job: Job, reason: str) -> None:
        """List a job as unassigned, and hold its zones dark for the whole plan."""
        if job.kind != "expected_repair":  # if it proves real, a later plan will list it
            self.unassigned.append(Unassigned(kind=job.kind, target=job.target, reason=reason))
            self.not_before.update(dict.fromkeys(job.blocks, math.inf))

    def _make_safe_first(self) -> None:
        """Give each hazard to whichever crew can end it first, before any other work.

        Hazards are not traded against outage cost, so they never become jobs for the search or the MILP.
        """
        jobs = [self._job_to_end("make_safe", hazard.id, hazard.make_safe_min) for hazard in self.situation.hazards]
        travel = self._travel(jobs)
        at = np.arange(len(self.crews)) + len(jobs)
        waiting = {}
        for index, job in enumerate(jobs):
            if (able := self._able_to(job, index, travel)).any():
                waiting[index] = np.flatnonzero(able).tolist()
            else:
                self._set_aside(job, self.roster.why_nobody("make_safe", job.target))

        def finish_min(index: int, crew: int) -> float:
            crew_state = self.crews[crew]
            return crew_state.after_working(
                crew_state.available_min, travel.minutes(at[crew], index) + jobs[index].duration_min
            )

        soonest = {index: min((finish_min(index, crew), crew) for crew in crews) for index, crews in waiting.items()}
        while soonest:
            index = min(soonest, key=soonest.__getitem__)
            finish, crew = soonest.pop(index)
            job = jobs[index]
            crew_state = self.crews[crew]
            start = crew_state.start_of(finish, job.duration_min)
            crew_state.settled += (
                Task(kind="make_safe", target=job.target, start_min=round(start, 4), finish_min=round(finish, 4)),
            )
            self.settled_driving_min += travel.minutes(at[crew], index)
            crew_state.place = job.place
            crew_state.available_min = finish
            at[crew] = index
            if finish > crew_state.off_min:
                crew_state.off_min = math.inf
                crew_state.rest_min = 0.0
            for zone in job.blocks:
                self.not_before[zone] = max(self.not_before.get(zone, 0.0), finish)
            counting_on_this_crew = [other for other, (_, taker) in soonest.items() if taker == crew]
            for other in counting_on_this_crew:
                soonest[other] = min((finish_min(other, able_crew), able_crew) for able_crew in waiting[other])

    def _job_to_end(self, kind: TaskKind, target: str, duration_min: float) -> Job:
        """Return the job that ends a blocker."""
        blocker = self.blockers[kind, target]
        return Job(kind, target, blocker.place(self.grid.network), duration_min, blocker.zones)

    def _repairs_and_patrols(self) -> Iterator[Job]:
        for fault in self.situation.faults:
            if fault.tree_min:
                yield self._job_to_end("trim", fault.id, fault.tree_min)
            yield self._job_to_end("repair", fault.id, fault.repair_min)
        for patrol in self.situation.patrols:
            yield from self._patrol_jobs(patrol)

    def _patrol_jobs(self, patrol: Patrol) -> Iterator[Job]:
        """Yield the hypothetical fault of equation 1: the patrol, and the repairs that it is expected to find."""
        tactics = self.situation.tactics
        repairs_are_shared = "shared_repairs" in tactics
        own_repair_min = 0.0 if repairs_are_shared else patrol.expected_repair_min
        job = self._job_to_end("patrol", patrol.area, patrol.patrol_min + own_repair_min)
        whole_area = self.grid.network.whole_area(patrol.area)
        yield replace(job, area=whole_area, set_up_min=patrol.set_up_min, expected_repair_min=own_repair_min)

        if repairs_are_shared and patrol.expected_repair_min >= SHORTEST_SHARED_REPAIR_MIN:
            share_kept_free = SHARE_KEPT_FREE_WHEN_SAMPLED if "sampled_storms" in tactics else 1
            kept_free_min = patrol.expected_repair_min * share_kept_free
            yield replace(job, kind="expected_repair", duration_min=kept_free_min, expected_repair_min=kept_free_min)

    def _switching(self, may_operate: Callable[[int], bool], closed_now: list[bool]) -> Iterator[Job]:
        """Yield the visits to manual switches. A closed one can be opened and then closed, an open one only closed."""
        for index in filter(may_operate, range(len(self.grid.links))):
            link = self.grid.links[index]
            switch = link.switch
            point = self.grid.network.switch_place(switch.id)
            if closed_now[index]:
                yield Job("open", switch.id, point, switch.operate_min, link=index)
            # An open switch beside a clearance is one of its isolation points, so it is not closed even while dead.
            released_min = max(self.released_min.get(zone, 0.0) for zone in link.zones)
            minutes = max(switch.operate_min, SHORTEST_CLOSE_MIN)
            not_before_min = max(released_min - minutes, 0.0) if released_min < math.inf else 0.0
            yield Job("close", switch.id, point, minutes, link=index, not_before_min=not_before_min)

    def _let_patrols_open_switches(self) -> None:
        """Fill in each patrol's `may_open`: the closed manual switches that touch its area."""
        network = self.grid.network
        openable = {job.link for job in self.jobs if job.kind == "open"}
        for index, job in enumerate(self.jobs):
            if job.kind == "patrol":
                buses = set(network.area[job.target].buses)
                bordering = {link for zone in job.blocks for link in self.grid.zones[zone].links}
                passed = []
                for link in sorted(bordering & openable):
                    line = network.line[self.grid.links[link].switch.line]
                    if line.from_bus in buses or line.to_bus in buses:
                        passed.append(link)
                self.jobs[index] = replace(job, may_open=tuple(passed))
