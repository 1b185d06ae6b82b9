"""A situation on a grid, as the numbered tasks, crews, zones and links that every stage works on."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridmend.field.situation import Situation
from gridmend.grid.settings import Limits
from gridmend.grid.zones import Grid, Positions
from gridmend.planning.isolation import isolate_damage, reported_positions
from gridmend.planning.plan import TaskKind

Point = tuple[float, float]

#: Crews' closings come before remote steps of the same minute, so none may finish with the openings at minute 0.
LEAST_CLOSE_MIN = 0.02


@dataclass(frozen=True)
class Job:
    """A task that a crew could be given. Patrols and repairs must be done; manual switching is a choice."""

    kind: TaskKind
    target: str
    place: Point
    duration_min: float
    #: Zones that stay dark until it is finished.
    blocks: tuple[int, ...] = ()
    #: The switch that it operates.
    link: int = -1
    #: The closed manual switches that a patrol can open on its way.
    may_open: tuple[int, ...] = ()

    @property
    def required(self) -> bool:
        return self.link < 0


@dataclass
class Decisions:
    """The paper's decisions: who does what in which order, and the final feed forest. Times follow from them."""

    routes: list[list[int]]
    #: The links that are closed in the end.
    closed: set[int]
    #: The sources that hold the voltage in the end.
    formers: set[int]
    #: For each manual switch that is opened, the job that opens it: its own, or a patrol.
    opened_by: dict[int, int] = field(default_factory=dict)


@dataclass
class Schedule:
    decisions: Decisions
    finish_min: dict[int, float]
    #: When each zone is reached by the source that feeds it in the end. Zones left dark are absent.
    reached_min: dict[int, float]
    cost: float
    #: How much is left dark, in the units of `Problem.priority`.
    unserved: int

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: restoring more comes before any saving."""
        return self.unserved, round(self.cost, 2)


class Problem:
    def __init__(self, grid: Grid, situation: Situation) -> None:
        situation.require_on(grid.network)
        self.grid, self.situation, self.crews = grid, situation, situation.crews
        self.back_min = {outage.source: outage.back_min for outage in situation.source_outages}
        self.limits = Limits(grid, self.back_min.keys())
        self.min_per_km = 60 / situation.speed_kmh
        self.travel_cost_per_min = situation.travel_cost_per_hour / 60

        faults = [(fault, grid.zones_of(fault.buses(grid.network))) for fault in situation.faults]
        self.positions = reported_positions(grid, situation)
        self.isolation = isolate_damage(grid, self.limits, self.positions, {z for _, zones in faults for z in zones})
        for step in self.isolation:
            self.positions = self.positions.after(step.action, step.target)
        self.live = grid.supply(self.positions)
        self.cost_per_min = [0.0 if index in self.live else zone.cost_per_min for index, zone in enumerate(grid.zones)]
        #: What it is worth to energize each zone at all. Whole numbers, so that sums compare exactly, and never 0.
        self.priority = [1 + round(10 * zone.load_kw + 600 * zone.cost_per_min) for zone in grid.zones]
        self.closed_now = [link.switch.id not in self.positions.open_switches for link in grid.links]

        work = [Job("repair", f.id, f.place(grid.network), f.repair_min, zones) for f, zones in faults]
        work += [self._patrol(p.area, p.patrol_min + p.expected_repair_min) for p in situation.patrols]
        self.jobs = work if self.crews else []
        #: Zones with work that no crew can do.
        self.unattended = set() if self.crews else {zone for job in work for zone in job.blocks}
        self.open_job: dict[int, int] = {}
        self.close_job: dict[int, int] = {}
        if self.crews:
            self._add_switching_jobs()
        self.blockers: list[list[int]] = [[] for _ in grid.zones]
        self.opening_patrols: list[list[int]] = [[] for _ in grid.links]
        for index, job in enumerate(self.jobs):
            for zone in job.blocks:
                self.blockers[zone].append(index)
            for link in job.may_open:
                self.opening_patrols[link].append(index)

    @cached_property
    def barred(self) -> set[int]:
        """Dark zones that no plan can energize, whatever it switches."""
        return (self.unattended | self.grid.reduced.hopeless_zones) - self.live.keys()

    @cached_property
    def formers(self) -> dict[int, float]:
        """The sources that may hold the voltage in the end, each with the time from which it can."""
        able = {}
        for index, source in enumerate(self.grid.network.sources):
            zone, back_min = self.grid.zone_of[source.bus], self.back_min.get(source.id, 0.0)
            holder = self.live.get(zone, source.id)
            takes_over = source.kind == "substation" and not self.grid.is_substation(holder)
            # A generator that is out is not counted on until it is reported back.
            if back_min is None or (source.id in self.back_min and source.kind != "substation"):
                continue
            if source.grid_forming and zone not in self.barred and (holder == source.id or takes_over):
                able[index] = back_min
        return able

    @cached_property
    def reachable(self) -> set[int]:
        """The zones that some source could feed, limits aside."""
        queue = sorted({int(self.grid.reduced.sources["zone"][source]) for source in self.formers})
        found = set(queue)
        for zone in queue:
            for link in filter(self.can_end_closed, self.grid.zones[zone].links):
                if (other := self.grid.links[link].across(zone)) not in found and other not in self.barred:
                    found.add(other)
                    queue.append(other)
        return found

    @cached_property
    def generation_kw(self) -> list[float]:
        """The most that each zone's generators in service can give."""
        sources = self.limits.sweep.sources
        kw: list[float] = np.bincount(
            sources["zone"], sources["kw_max"] * ~sources["substation"], len(self.grid.zones)
        ).tolist()
        return kw

    @cached_property
    def anchors(self) -> set[int]:
        """Live substations. They keep their load."""
        return {self.grid.source_index[source] for source in self.positions.forming if self.grid.is_substation(source)}

    def is_live_link(self, link: int) -> bool:
        return self.closed_now[link] and self.grid.links[link].zones[0] in self.live

    def can_end_closed(self, link: int) -> bool:
        here, there = self.grid.links[link].zones
        return here != there and (self.closed_now[link] or not self.grid.links[link].manual or link in self.close_job)

    def can_end_open(self, link: int) -> bool:
        if not self.closed_now[link]:
            return True
        return not self.is_live_link(link) and (not self.grid.links[link].manual or link in self.open_job)

    def needs_crew_to_open(self, link: int) -> bool:
        return self.closed_now[link] and self.grid.links[link].manual

    def final_positions(self, decisions: Decisions) -> Positions:
        opened = {link.switch.id for index, link in enumerate(self.grid.links) if index not in decisions.closed}
        return Positions(opened, {self.grid.network.sources[source].id for source in decisions.formers})

    def fed_through(self, decisions: Decisions) -> dict[int, int | None]:
        final = self.final_positions(decisions)
        return {zone: link for s in final.forming for zone, link in self.grid.fed_by(s, final).fed_through.items()}

    def travel_min(self, start: Point, end: Point) -> float:
        return math.dist(start, end) * self.min_per_km

    def crew_place(self, crew: int) -> Point:
        return self.crews[crew].x_km, self.crews[crew].y_km

    @cached_property
    def places(self) -> NDArray[np.float64]:
        """Every job, then every crew, on a map whose distances are minutes of travel."""
        points = [job.place for job in self.jobs] + [(crew.x_km, crew.y_km) for crew in self.crews]
        return np.array(points, np.float64).reshape(-1, 2) * self.min_per_km

    def work_min(self, job: int, decisions: Decisions) -> float:
        """A job's duration, with the switches that it opens if it is a patrol."""
        opened = (link for link in self.jobs[job].may_open if decisions.opened_by.get(link) == job)
        return self.jobs[job].duration_min + sum(self.grid.links[link].switch.operate_min for link in opened)

    def schedule(self, decisions: Decisions, finish_min: dict[int, float], reached_min: dict[int, float]) -> Schedule:
        """Price these times by equation 2."""
        outage_cost = sum(self.cost_per_min[zone] * time for zone, time in reached_min.items())
        unserved = sum(priority for zone, priority in enumerate(self.priority) if zone not in reached_min)
        return Schedule(
            decisions, finish_min, reached_min, outage_cost + self._driving_cost(decisions.routes), unserved
        )

    def _driving_cost(self, routes: list[list[int]]) -> float:
        minutes = 0.0
        for crew, route in enumerate(routes):
            stops = [self.crew_place(crew), *(self.jobs[job].place for job in route)]
            minutes += sum(map(self.travel_min, stops, stops[1:]))
        return minutes * self.travel_cost_per_min

    def _patrol(self, name: str, duration_min: float) -> Job:
        """The hypothetical fault of equation 1. It blocks every zone that its area touches."""
        grid, area = self.grid, self.grid.network.area[name]
        zones, buses = grid.area_zones[name], set(area.buses)
        may_open = []
        for link in sorted({link for zone in zones for link in grid.zones[zone].links}):
            line = grid.network.line[grid.links[link].switch.line]
            if self.needs_crew_to_open(link) and not self.is_live_link(link) and {line.from_bus, line.to_bus} & buses:
                may_open.append(link)
        return Job("patrol", name, (area.x_km, area.y_km), duration_min, zones, may_open=tuple(may_open))

    def _add_switching_jobs(self) -> None:
        """A closed manual switch can be opened and then closed. An open one can only be closed."""
        for index, link in enumerate(self.grid.links):
            if not link.manual or self.is_live_link(index):
                continue
            place = self.grid.network.switch_place(link.switch.id)
            if self.closed_now[index]:
                self.open_job[index] = len(self.jobs)
                self.jobs.append(Job("open", link.switch.id, place, link.switch.operate_min, link=index))
            self.close_job[index] = len(self.jobs)
            self.jobs.append(
                Job("close", link.switch.id, place, max(link.switch.operate_min, LEAST_CLOSE_MIN), link=index)
            )
