"""Converting between the planner's objects and the search's arrays."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from gridmend.grid.powerflow.sweep import Sweep, new_sweep
from gridmend.jit.decorators import Records
from gridmend.planning.forecast.scenario_delays import sample_delays
from gridmend.planning.model.problem import Decisions, Island, Problem, Schedule
from gridmend.planning.search.anneal import evaluate_all
from gridmend.planning.search.state import (
    FORMING_SOURCE,
    LINK,
    NEIGHBOURS,
    NONE,
    SCRATCH,
    STOP,
    STOP_LISTS,
    STORMS,
    TOTALS,
    ZONE,
    ZONE_LISTS,
    SearchState,
    Solution,
)

#: Breaks ties toward less driving where travel is free.
MIN_COST_PER_TRAVEL_MIN = 1e-4


class ProblemArrays:
    """A problem as the record arrays that the search reads. It also turns decisions into solutions, and back."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._lists: list[int] = []
        keys = np.random.default_rng(0)
        self.stops = self._stops()
        self.zones = self._zones()
        self.links = self._links(keys)
        self.forming_sources = self._forming_sources(keys)
        #: The links whose position a plan could change.
        self.choices = np.flatnonzero(
            np.where(self.links["closed_now"], self.links["can_open"], self.links["can_close"])
        ).astype(np.int32)
        #: The problem's size in jobs, with three of those links counted as one.
        self.size = max(sum(job.required for job in problem.jobs) + len(self.choices) // 3, 1)
        self.lists = np.array(self._lists, np.int32)
        self.scenario_delays = sample_delays(problem, STORMS)

    def new_state(self) -> tuple[SearchState, Sweep]:
        """Return an empty search state and the power flow's working space, for one thread."""
        cache_size = 2 ** min(12 + len(self.links) // 4, 22)
        state = SearchState(
            stops=self.stops.copy(),
            zones=self.zones.copy(),
            links=self.links.copy(),
            totals=np.zeros(1, TOTALS),
            kept_stops=self.stops.copy(),
            kept_zones=self.zones.copy(),
            kept_links=self.links.copy(),
            stop_lists=np.zeros(len(self.stops), STOP_LISTS),
            zone_lists=np.zeros(len(self.zones), ZONE_LISTS),
            touched_links=np.zeros(len(self.links), np.int32),
            forming_sources=self.forming_sources,
            lists=self.lists,
            choices=self.choices,
            near=self.near,
            travel=self.problem.travel.matrix,
            able=self.problem.able,
            scenario_delays=self.scenario_delays,
            scratch=np.zeros(len(self.zones), SCRATCH),
            feasibility_cache=np.zeros(cache_size, np.uint64),
        )
        limits = self.problem.limits
        sweep = new_sweep(limits.reduced)._replace(sources=limits.sweep.sources)
        return state, sweep

    def evaluate(self, decisions: Decisions) -> Solution | None:
        """Return the decisions timed and priced, leaving dark what cannot be fed, or None if they are infeasible."""
        state, sweep = self._own_state
        state.stops[:] = self.stops
        state.zones[:] = self.zones
        state.links[:] = self.links
        state.totals[:] = 0
        state.scratch[:] = 0
        stops = state.stops
        jobs = len(self.problem.jobs)
        routes = list(enumerate(decisions.routes, jobs))
        routed = [stop for crew, route in routes for stop in (crew, *route)]
        following = [stop for crew, route in routes for stop in (*route, crew)]
        stops["crew"][routed] = [crew for crew, route in routes for _ in range(len(route) + 1)]
        stops["next"][routed] = following
        stops["previous"][following] = routed
        state.links["closed"][list(self._with_switches_left_alone(decisions))] = True
        for link, job in decisions.opened_by.items():
            state.links["opener"][link] = job
            if self.problem.jobs[job].required:
                stops["opening"][job] += self.links["operate"][link]
        for source in decisions.forming_sources:
            state.zones["forming_source"][self.forming_sources["zone"][source]] = source
        totals = state.totals[0]
        totals["jobs"] = jobs
        totals["unserved"] = self.zones["priority"].sum()
        totals["cost_per_travel_min"] = max(self.problem.travel_cost_per_min, MIN_COST_PER_TRAVEL_MIN)
        totals["diversion_cost"] = self.problem.situation.diversion_gain
        for tactic in ("dead_closes", "temporary_islands"):
            totals[tactic] = tactic in self.problem.situation.tactics
        return copy_solution(state) if evaluate_all(state, sweep) else None

    def schedule(self, solution: Solution) -> Schedule:
        """Return a solution as a schedule, without the switching that only parts dark zones from each other."""
        restored = solution.zones["restored"]
        idle = ~restored[solution.links["here"]] & ~restored[solution.links["there"]]
        decisions = self._decisions(solution, idle)
        if (
            idle & ((solution.links["opener"] != NONE) | (solution.links["closed"] & ~solution.links["closed_now"]))
        ).any():
            tidied = self.evaluate(decisions)
            if tidied is not None and (tidied.zones["restored"] == restored).all():
                solution = tidied
        finish = solution.stops["finish"].tolist()
        reached = solution.zones["reached"]
        islanded = np.flatnonzero(solution.zones["island"] != NONE).tolist()
        return self.problem.schedule(
            decisions,
            finish_min={job: finish[job] for route in decisions.routes for job in route},
            reached_min={zone: float(reached[zone]) for zone in np.flatnonzero(restored).tolist()},
            islands={zone: Island(*solution.zones[["island", "supplied"]][zone].tolist()) for zone in islanded},
            outage_cost=float(solution.zones["priced"] @ solution.zones["cost_per_min"]),
        )

    @cached_property
    def near(self) -> NDArray[np.int32]:
        """For each stop, the others that are closest."""
        places = self.problem.travel.points
        if len(places) <= NEIGHBOURS:
            return np.tile(np.arange(len(places), dtype=np.int32), (len(places), 1))
        return np.ascontiguousarray(KDTree(places).query(places, NEIGHBOURS)[1], np.int32)

    @cached_property
    def _own_state(self) -> tuple[SearchState, Sweep]:
        return self.new_state()

    def _with_switches_left_alone(self, decisions: Decisions) -> set[int]:
        """Return the closed links, with those between dark zones that nobody opens, short of any that makes a loop."""
        closed = set(decisions.closed)
        links = self.links
        stays_closed = np.flatnonzero(links["closed_now"] & (links["manual"] | ~links["can_open"])).tolist()
        left_alone = [link for link in stays_closed if link not in closed and link not in decisions.opened_by]
        if not left_alone:
            return closed
        joined = DisjointSet(range(len(self.zones)))
        for link in [*closed, *left_alone]:
            if joined.merge(*self.problem.grid.links[link].zones):
                closed.add(link)
        return closed

    def _decisions(self, solution: Solution, idle: NDArray[np.bool_]) -> Decisions:
        """Return a solution's decisions, without any switching of the `idle` links."""
        jobs = self.problem.jobs
        following = solution.stops["next"].tolist()
        routes = []
        for crew in range(len(jobs), len(following)):
            route = []
            job = following[crew]
            while job != crew:
                if jobs[job].required or not idle[jobs[job].link]:
                    route.append(job)
                job = following[job]
            routes.append(route)
        links = solution.links
        forming_sources = solution.zones["forming_source"]
        opened = np.flatnonzero((links["opener"] != NONE) & ~idle).tolist()
        return Decisions(
            routes,
            closed=set(np.flatnonzero(links["closed"] & ~idle).tolist()),
            forming_sources=set(forming_sources[forming_sources != NONE].tolist()),
            opened_by={link: int(links["opener"][link]) for link in opened},
        )

    def _ranges(self, table: Records, field: str, rows: Iterable[Iterable[int]]) -> None:
        """Append each row to `lists`, and record where it lies in the table's `<field>_from` and `<field>_to`."""
        marks = [len(self._lists)]
        for row in rows:
            self._lists.extend(row)
            marks.append(len(self._lists))
        table[f"{field}_from"][: len(marks) - 1] = marks[:-1]
        table[f"{field}_to"][: len(marks) - 1] = marks[1:]

    def _stops(self) -> Records:
        problem = self.problem
        jobs = self.problem.jobs
        stops = np.zeros(len(problem.travel.points), STOP)
        stops["x"], stops["y"] = problem.travel.points.T
        stops["area"] = problem.travel.areas
        stops["set_up"] = problem.travel.set_up_min
        stops["crew"] = stops["closes"] = stops["after"] = stops["before"] = stops["heading_to"] = NONE
        for index, job in enumerate(jobs):
            if job.after != NONE:
                stops["after"][index] = job.after
                stops["before"][job.after] = index
        stops["heading_to"][len(jobs) :][list(problem.heading_to)] = list(problem.heading_to.values())
        stops["off"][len(jobs) :] = [crew.off_min for crew in problem.crews]
        stops["rest"][len(jobs) :] = [crew.rest_min for crew in problem.crews]
        stops["duration"][: len(jobs)] = [job.duration_min for job in jobs]
        stops["not_before"][: len(jobs)] = [job.not_before_min for job in jobs]
        stops["closes"][: len(jobs)] = [job.link if job.kind == "close" else NONE for job in jobs]
        stops["finish"][len(jobs) :] = [crew.available_min for crew in problem.crews]
        self._ranges(stops, "blocks", (job.blocks for job in jobs))
        self._ranges(stops, "opens", ((job.link,) if job.kind == "open" else job.may_open for job in jobs))
        return stops

    def _zones(self) -> Records:
        problem = self.problem
        grid = self.problem.grid
        zones = np.zeros(len(grid.zones), ZONE)
        zones["cost_per_min"] = problem.cost_per_min
        zones["priority"] = problem.priority
        zones["live_source"] = zones["forming_source"] = zones["island"] = zones["generator"] = NONE
        zones["generator"][list(problem.island_generators)] = list(problem.island_generators.values())
        zones["live_source"][list(problem.live)] = [grid.source_index[source] for source in problem.live.values()]
        held = {zone: minutes for zone, minutes in problem.not_before.items() if minutes < np.inf}
        zones["not_before"][list(held)] = list(held.values())
        zones["barred"][list(problem.barred)] = True
        zones["leading"][list(grid.reduced.leading_zones)] = True
        self._ranges(zones, "blockers", problem.blocking_jobs)
        self._ranges(zones, "links", (zone.links for zone in grid.zones))
        able_to_form = ([source for source in zone.sources if source in problem.forming_sources] for zone in grid.zones)
        self._ranges(zones, "sources", able_to_form)
        return zones

    def _links(self, keys: np.random.Generator) -> Records:
        problem = self.problem
        grid = self.problem.grid
        links = np.zeros(len(grid.links), LINK)
        every = range(len(grid.links))
        links["key"] = _keys(keys, len(links))
        links["opener"] = NONE
        links["closed_now"] = problem.closed_now
        links["here"], links["there"] = np.array([link.zones for link in grid.links]).reshape(-1, 2).T
        links["operate"] = [link.switch.operate_min for link in grid.links]
        links["manual"] = [link.manual for link in grid.links]
        links["open_stop"] = [problem.open_job.get(link, NONE) for link in every]
        links["close_stop"] = [problem.close_job.get(link, NONE) for link in every]
        links["can_close"] = [problem.can_end_closed(link) for link in every]
        links["can_open"] = [problem.can_end_open(link) for link in every]
        self._ranges(links, "patrols", problem.opening_patrols)
        return links

    def _forming_sources(self, keys: np.random.Generator) -> Records:
        problem = self.problem
        sources = self.problem.grid.reduced.sources
        forming_sources = np.zeros(len(sources), FORMING_SOURCE)
        forming_sources["key"] = _keys(keys, len(forming_sources))
        forming_sources["zone"] = sources["zone"]
        forming_sources["substation"] = sources["substation"]
        forming_sources["idles"] = (sources["kw_min"] <= 0) & (sources["kvar_min"] <= 0)
        forming_sources["available"][list(problem.forming_sources)] = list(problem.forming_sources.values())
        forming_sources["anchor"][list(problem.anchors)] = True
        return forming_sources


def copy_solution(state: SearchState | Solution) -> Solution:
    """Return a copy that later moves will not change."""
    return Solution(state.stops.copy(), state.zones.copy(), state.links.copy(), state.totals.copy())


def rank(solution: Solution) -> tuple[float, float]:
    """Return the key to compare solutions by: the load left dark, then the cost. Lower is better."""
    return float(solution.totals["unserved"][0]), float(solution.totals["cost"][0])


def _keys(generator: np.random.Generator, count: int) -> NDArray[np.uint64]:
    """Return random keys for the feasibility cache, with the two lowest bits zero."""
    keys: NDArray[np.uint64] = generator.integers(1, 2**62, count, np.uint64) << np.uint64(2)
    return keys
