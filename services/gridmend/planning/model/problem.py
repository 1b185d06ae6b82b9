"""A situation on a grid, as the numbered jobs, crews, zones and links that every stage works on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridmend.domain.blockers import Blockers
from gridmend.domain.situation import Situation
from gridmend.domain.switchgear import as_operated
from gridmend.grid.powerflow.feasibility import FeasibilityChecker
from gridmend.grid.zones import Grid, Positions
from gridmend.planning.model.isolation import isolate_damage, reported_positions
from gridmend.planning.model.jobs import Workload
from gridmend.planning.model.laterals import links_to_healthy_laterals

#: Up to this many switches of healthy laterals cost the search little, and may let an island or a tie carry more.
FEW_SWITCHES = 20


@dataclass
class Decisions:
    """The paper's decisions: who does what in which order, and the final feed forest. Times follow from them."""

    routes: list[list[int]]
    #: The links that are closed in the end.
    closed: set[int]
    #: The sources that hold the voltage in the end.
    forming_sources: set[int]
    #: For each manual switch that is opened, the job that opens it: its own, or a patrol.
    opened_by: dict[int, int] = field(default_factory=dict)


class Island(NamedTuple):
    """A temporary island: the generator that carries it, and from when."""

    source: int
    from_min: float


@dataclass
class Schedule:
    """Decisions with the times and the cost that follow from them."""

    decisions: Decisions
    finish_min: dict[int, float]
    #: When each zone is reached by the source that feeds it in the end. Zones left dark are absent.
    reached_min: dict[int, float]
    #: Equation 2 with zones at their weights, plus the gain asked of each diversion.
    cost: float
    #: How much is left dark, in the units of `Problem.priority`.
    unserved: int
    #: The zones that a generator carries until they are reached.
    islands: dict[int, Island] = field(default_factory=dict)

    @property
    def supplied_min(self) -> dict[int, float]:
        """When each restored zone first comes on, by a temporary island or by its final source."""
        return self.reached_min | {zone: island.from_min for zone, island in self.islands.items()}

    @property
    def rank(self) -> tuple[int, float]:
        """The key to compare schedules by. Lower is better, and restoring more comes before any saving."""
        return self.unserved, round(self.cost, 2)


class Problem:
    """One situation on one grid, after its damage has been isolated.

    Zones, links and sources have the grid's numbers. Stops are numbered with the jobs first, then the crews'
    starting points.

    Opening the switch of a healthy lateral only sheds load. Without `may_shed`, a problem that has many such
    switches leaves them all closed.
    """

    def __init__(self, grid: Grid, situation: Situation, *, may_shed: bool = True) -> None:
        situation.require_on(grid.network)
        self.grid = grid = as_operated(grid, situation.manual_switches)
        self.situation = situation
        self.travel_cost_per_min = situation.travel_cost_per_hour / 60
        self.back_min = {outage.source: outage.back_min for outage in situation.source_outages}
        self.locked = {grid.link_index[switch] for switch in situation.locked_switches}

        self.positions = reported_positions(grid, situation)
        # A zone has cold load if it is dark now, or was restored only just now.
        dark_zones = set(range(len(grid.zones))) - grid.supply(self.positions).keys()
        cold_zones = dark_zones.union(grid.zones_of(situation.cold_buses))
        self.limits = FeasibilityChecker(grid, self.back_min.keys(), situation.cold_load_factor, cold_zones)
        blockers = Blockers.in_situation(grid, situation)
        self.isolation = isolate_damage(grid, self.limits, self.positions, situation, blockers)
        for step in self.isolation:
            self.positions = self.positions.after(step.action, step.target)
        #: The zones that are energized as the plan starts, each with its forming source.
        self.live = grid.supply(self.positions)
        self.closed_now = [link.switch.id not in self.positions.open_switches for link in grid.links]
        self.may_shed = may_shed
        #: The manual switches of dark, healthy laterals, for which there are no jobs.
        self.left_closed = set() if may_shed else self._switches_to_leave_closed(blockers)

        self.workload = Workload(grid, situation, blockers, self._crew_may_operate, self.closed_now)
        self.jobs = self.workload.jobs
        self.crews = self.workload.crews
        self.travel = self.workload.travel
        self.able = self.workload.able()
        self._index_jobs()
        remote = (index for index, link in enumerate(grid.links) if not link.manual and index not in self.locked)
        self._openable = self.open_job.keys() | {link for link in remote if not self.is_live_link(link)}
        self._weigh_zones()
        #: The earliest that a zone can come on because of hazards, clearances and work that nobody can do.
        self.not_before = dict(self.workload.not_before)
        for zone, release_min in self.workload.released_min.items():
            self.not_before[zone] = max(self.not_before.get(zone, 0.0), release_min)
        #: The dark zones that stay dark until a person acts, each with what it waits for.
        self.held = {grid.zone_of[held.bus]: held.waits_for for held in situation.held_zones}
        self.held = {zone: waits_for for zone, waits_for in self.held.items() if zone not in self.live}
        self.not_before.update(dict.fromkeys(self.held, math.inf))

    @cached_property
    def barred(self) -> set[int]:
        """Dark zones that no plan can energize, whatever it switches."""
        held = {zone for zone, minutes in self.not_before.items() if minutes == math.inf}
        return (held | self.limits.reduced.hopeless_zones) - self.live.keys()

    @cached_property
    def frozen(self) -> set[int]:
        """Zones of live trees with a patrol that nobody can do. They stay live, but nothing is added to them."""
        sources = {self.live[zone] for zone in self.live if self.not_before.get(zone) == math.inf}
        return {zone for zone, source in self.live.items() if source in sources}

    @cached_property
    def forming_sources(self) -> dict[int, float]:
        """The sources that may hold the voltage in the end, each with the time from which it can."""
        able = {}
        for index, source in enumerate(self.grid.network.sources):
            zone = self.grid.zone_of[source.bus]
            back_min = self.back_min.get(source.id, 0.0)
            # A generator that is out is not counted on until it is reported back.
            if back_min is None or (source.id in self.back_min and source.kind != "substation"):
                continue
            live_source = self.live.get(zone, source.id)
            takes_over = (
                source.kind == "substation" and not self.grid.is_substation(live_source) and zone not in self.frozen
            )
            if source.grid_forming and zone not in self.barred and (live_source == source.id or takes_over):
                able[index] = back_min
        return able

    @cached_property
    def island_generators(self) -> dict[int, int]:
        """For each dark zone with load, the largest generator that may carry it until its tree arrives."""
        sources = self.grid.network.sources
        if "temporary_islands" not in self.situation.tactics:
            return {}
        generators = [index for index in self.forming_sources if sources[index].kind == "generator"]
        generators.sort(key=lambda index: sources[index].p_max_kw)  # so that a zone's largest overwrites the others
        by_zone = {self.grid.zone_of[sources[index].bus]: index for index in generators}
        return {zone: index for zone, index in by_zone.items() if self.cost_per_min[zone]}

    @cached_property
    def anchors(self) -> set[int]:
        """Live substations. They keep their load."""
        return {self.grid.source_index[source] for source in self.positions.forming if self.grid.is_substation(source)}

    @cached_property
    def reachable(self) -> set[int]:
        """The zones that some source could feed, limits aside."""
        queue = sorted({int(self.grid.reduced.sources["zone"][source]) for source in self.forming_sources})
        found = set(queue)
        for zone in queue:
            for link in self.grid.zones[zone].links:
                other = self.grid.links[link].across(zone)
                if other not in found and other not in self.barred and self.can_feed(link, other):
                    found.add(other)
                    queue.append(other)
        return found

    @cached_property
    def generation_kw(self) -> list[float]:
        """The most that each zone's generators in service can give."""
        sources = self.limits.sweep.sources
        kw = np.bincount(sources["zone"], sources["kw_max"] * ~sources["substation"], len(self.grid.zones))
        return [float(value) for value in kw]

    def is_live_link(self, link: int) -> bool:
        """Return whether a switch is closed and energized now."""
        return self.closed_now[link] and self.grid.links[link].zones[0] in self.live

    def can_end_closed(self, link: int) -> bool:
        """Return whether a plan may leave the switch closed, as part of a tree."""
        here, there = self.grid.links[link].zones
        if here == there:
            return False
        if self.closed_now[link]:
            return True
        operable = link in self.close_job if self.grid.links[link].manual else link not in self.locked
        return operable and here not in self.frozen and there not in self.frozen

    def can_end_open(self, link: int) -> bool:
        """Return whether a plan may leave the switch open. A switch that is live now is never opened."""
        return not self.closed_now[link] or link in self._openable

    def can_feed(self, link: int, child: int) -> bool:
        """Return whether the zone `child` may be fed through this switch, which may lack phases that it needs."""
        phases_reach = self.grid.feed_directions[link][self.grid.links[link].zones.index(child)]
        return self.can_end_closed(link) and (phases_reach or self.is_live_link(link))

    def needs_crew_to_open(self, link: int) -> bool:
        """Return whether a switch is manual and closed now."""
        return self.closed_now[link] and self.grid.links[link].manual

    def may_do(self, crew: int, job: int) -> bool:
        """Return whether the crew is allowed to do the job, and can reach it."""
        return not self.able.size or bool(self.able[job, crew])

    def final_positions(self, decisions: Decisions) -> Positions:
        """Return the positions of the switches and sources once the decisions are carried out."""
        opened = {link.switch.id for index, link in enumerate(self.grid.links) if index not in decisions.closed}
        return Positions(opened, {self.grid.network.sources[source].id for source in decisions.forming_sources})

    def fed_through(self, decisions: Decisions) -> dict[int, int | None]:
        """Return the link that feeds each restored zone in the end. A root has None."""
        final = self.final_positions(decisions)
        links: dict[int, int | None] = {}
        for source in final.forming:
            links.update(self.grid.fed_by(source, final).fed_through)
        return links

    def work_min(self, job: int, decisions: Decisions) -> float:
        """Return a job's duration, with the switches that it opens if it is a patrol."""
        opened = (link for link in self.jobs[job].may_open if decisions.opened_by.get(link) == job)
        return self.jobs[job].duration_min + sum(self.grid.links[link].switch.operate_min for link in opened)

    def schedule(
        self,
        decisions: Decisions,
        finish_min: dict[int, float],
        reached_min: dict[int, float],
        islands: dict[int, Island] | None = None,
        outage_cost: float | None = None,
    ) -> Schedule:
        """Return the decisions and their times as a priced schedule. The outage cost is worked out unless given."""
        unserved = sum(priority for zone, priority in enumerate(self.priority) if zone not in reached_min)
        diversions = sum(decisions.routes[crew][:1] != [job] for crew, job in self.heading_to.items())
        if outage_cost is None:
            outage_cost = sum(self.cost_per_min[zone] * time for zone, time in reached_min.items())
        driving_cost = self._driving_min(decisions) * self.travel_cost_per_min
        route_cost = driving_cost + diversions * self.situation.diversion_gain
        return Schedule(decisions, finish_min, reached_min, outage_cost + route_cost, unserved, islands or {})

    def dollars(self, reached_min: Mapping[int, float], decisions: Decisions | None = None) -> float:
        """Return the cost by equation 2, with no weight or penalty."""
        outage = sum(
            self.grid.zones[zone].cost_per_min * time for zone, time in reached_min.items() if zone not in self.live
        )
        driving_min = self.workload.settled_driving_min + (self._driving_min(decisions) if decisions else 0.0)
        return outage + driving_min * self.travel_cost_per_min

    def _driving_min(self, decisions: Decisions) -> float:
        routes = enumerate(decisions.routes, len(self.jobs))
        return sum(self.travel.minutes(*leg) for crew, route in routes for leg in pairwise([crew, *route]))

    def _crew_may_operate(self, link: int) -> bool:
        is_free = link not in self.locked and link not in self.left_closed
        return is_free and self.grid.links[link].manual and not self.is_live_link(link)

    def _switches_to_leave_closed(self, blockers: Blockers) -> set[int]:
        """Return the manual switches of the dark laterals that need no work, unless they are few."""
        grid = self.grid
        troubled = [zone for blocker in blockers for zone in blocker.zones]
        troubled += [grid.zone_of[held.bus] for held in self.situation.held_zones]
        troubled += self.limits.reduced.hopeless_zones
        troubled += [zone for switch in self.positions.open_switches for zone in grid.link(switch).zones]
        healthy = links_to_healthy_laterals(grid, troubled)
        found = {link for link in healthy if grid.links[link].manual and not self.is_live_link(link)}
        return found if len(found) > FEW_SWITCHES else set()

    def _index_jobs(self) -> None:
        """Build the tables that find a job by its task, its link, its zone or its crew."""
        self.job_of = {(job.kind, job.target): index for index, job in enumerate(self.jobs)}
        self.open_job = {job.link: index for index, job in enumerate(self.jobs) if job.kind == "open"}
        self.close_job = {job.link: index for index, job in enumerate(self.jobs) if job.kind == "close"}
        #: For each zone: the jobs that must be finished before it is energized.
        self.blocking_jobs: list[list[int]] = [[] for _ in self.grid.zones]
        self.opening_patrols: list[list[int]] = [[] for _ in self.grid.links]
        for index, job in enumerate(self.jobs):
            for zone in job.blocks:
                self.blocking_jobs[zone].append(index)
            for link in job.may_open:
                self.opening_patrols[link].append(index)
        #: The job that each crew is on its way to, or at, where it could carry on with it.
        self.heading_to: dict[int, int] = {}
        for index, crew in enumerate(self.situation.crews):
            present_job = self.job_of.get(crew.heading_to.key) if crew.heading_to else None
            if present_job is not None and self.may_do(index, present_job):
                self.heading_to[index] = present_job

    def _weigh_zones(self) -> None:
        """Work out each zone's cost per minute and priority, with critical loads and the dispatcher's weights."""
        zones = self.grid.zones
        weighted = [zone.weighted_cost_per_min for zone in self.grid.zones]
        for raised in self.situation.priorities:
            weighted[self.grid.zone_of[raised.bus]] *= raised.weight
        self.is_weighted = any(cost != zone.cost_per_min for cost, zone in zip(weighted, zones, strict=True))
        self.cost_per_min = [0.0 if zone in self.live else cost for zone, cost in enumerate(weighted)]
        #: What it is worth to energize each zone at all. Whole numbers, so that sums compare exactly, and never 0.
        self.priority = [1 + round(10 * zone.load_kw + 600 * cost) for zone, cost in zip(zones, weighted, strict=True)]
