"""The work on a feed forest, as the sections and tasks of the list search. Healthy zones are folded away."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridmend.grid.powerflow.sweep import NO_SETTINGS
from gridmend.jit.decorators import Records
from gridmend.planning.heuristic.feed_forest import Forest
from gridmend.planning.list_search.state import CLOSE, CREW, OPEN, SECTION, TASK, WORK, Indices
from gridmend.planning.model.problem import Problem
from gridmend.planning.search.state import NONE


@dataclass(frozen=True)
class WorkTree:
    """Tasks, the sections that wait for them, and the crews. `state` describes the arrays."""

    problem: Problem
    forest: Forest
    #: The problem's numbers for the stops.
    stops: Indices
    tasks: Records
    sections: Records
    crews: Records
    blocked: Indices
    able: NDArray[np.bool_]
    delays: NDArray[np.float32]

    @property
    def task_count(self) -> int:
        """How many of the stops are tasks."""
        return len(self.stops) - len(self.crews)


def work_tree(problem: Problem, forest: Forest, delays: NDArray[np.float32]) -> WorkTree:
    """Return the work on this forest. `delays` are by job and sampled storm, or empty."""
    return _Builder(problem, forest).build(delays)


class _Builder:
    """Folds the forest's zones into sections, and lists the tasks that they wait for."""

    def __init__(self, problem: Problem, forest: Forest) -> None:
        self.problem = problem
        self.forest = forest
        links = problem.grid.links
        self.parent = {zone: links[link].across(zone) for zone, link in forest.fed_through.items() if link is not None}
        #: For each job that every list has: the zones that wait for it.
        self.work = {index: set(job.blocks) for index, job in enumerate(problem.jobs) if job.required}
        for link, job in forest.opened_by.items():
            self.work.setdefault(job, set()).update(links[link].zones)
        self.jobs_in: dict[int, set[int]] = defaultdict(set)
        for job, zones in self.work.items():
            for zone in zones:
                self.jobs_in[zone].add(job)
        #: The first zone of each section, and the section of each zone.
        self.heads: list[int] = []
        self.section_of: dict[int, int] = {}
        self._number_sections()

    def build(self, delays: NDArray[np.float32]) -> WorkTree:
        """Return the arrays."""
        problem = self.problem
        sections = self._sections()
        rows = [(job, WORK, NONE, self._sections_of(zones)) for job, zones in self.work.items()]
        for index, zone in enumerate(self.heads):
            link = self.forest.fed_through[zone]
            if link is not None and problem.grid.links[link].manual:
                if link not in self.forest.closed_by_crew:
                    sections["open"][index] = len(rows)
                    rows.append((problem.open_job[link], OPEN, index, [self.section_of[self.parent[zone]], index]))
                sections["close"][index] = len(rows)
                rows.append((problem.close_job[link], CLOSE, index, [index]))
        jobs = [row[0] for row in rows]
        stops = np.array([*jobs, *range(len(problem.jobs), len(problem.travel.points))], np.int32)
        task_of = {job: index for index, job in enumerate(jobs)}
        blocked = np.array([section for row in rows for section in row[3]], np.int32)
        tasks = self._tasks(stops, rows, task_of)
        sections["work"] = np.bincount(
            blocked[: sum(len(row[3]) for row in rows if row[1] == WORK)], None, len(sections)
        )
        return WorkTree(
            problem=problem,
            forest=self.forest,
            stops=stops,
            tasks=tasks,
            sections=sections,
            crews=self._crews(task_of),
            blocked=blocked,
            able=self._able(jobs, task_of),
            delays=delays[jobs] if len(delays) else delays,
        )

    def _number_sections(self) -> None:
        """Give each zone its section, and number the sections depth first."""
        apart = self._zones_worth_parting()
        head_of: dict[int, int] = {}
        children: dict[int, list[int]] = defaultdict(list)
        for zone in self.forest.fed_through:
            if zone not in self.parent:
                head_of[zone] = zone
                children[NONE].append(zone)
            elif zone in apart and self._can_part(zone):
                head_of[zone] = zone
                children[head_of[self.parent[zone]]].append(zone)
            else:
                head_of[zone] = head_of[self.parent[zone]]
        stack = children[NONE][::-1]
        while stack:
            self.heads.append(stack.pop())
            stack += children.get(self.heads[-1], [])[::-1]
        number = {head: index for index, head in enumerate(self.heads)}
        self.section_of = {zone: number[head] for zone, head in head_of.items()}

    def _zones_worth_parting(self) -> set[int]:
        """Return the zones that have, or lead to, some reason to come on at another time than their parents."""
        problem = self.problem
        found = {zone for zone in self.parent if self.forest.fed_through[zone] in self.forest.closed_by_crew}
        found.update(problem.not_before, problem.island_generators)
        for zone, jobs in self.jobs_in.items():
            if not jobs.issubset(self.jobs_in.get(self.parent.get(zone, NONE), ())):
                found.add(zone)
        for zone in list(found):
            while zone in self.parent and self.parent[zone] not in found:
                zone = self.parent[zone]
                found.add(zone)
        return found

    def _can_part(self, zone: int) -> bool:
        """Return whether a zone can stay dark while its parent is on, and be joined to it later."""
        link = self.forest.fed_through[zone]
        assert link is not None
        can_close = not self.problem.grid.links[link].manual or link in self.problem.close_job
        return can_close and self.problem.can_end_open(link)

    def _sections_of(self, zones: set[int]) -> list[int]:
        return sorted({self.section_of[zone] for zone in zones if zone in self.section_of})

    def _sections(self) -> Records:
        problem = self.problem
        grid = problem.grid
        sections = np.zeros(len(self.heads), SECTION)
        sections["open"] = sections["close"] = NONE
        parents = [self.section_of.get(self.parent.get(zone, NONE), NONE) for zone in self.heads]
        sections["parent"] = parents
        beyond_to = list(range(1, len(sections) + 1))
        for index in reversed(range(len(sections))):
            if parents[index] != NONE:
                beyond_to[parents[index]] = max(beyond_to[parents[index]], beyond_to[index])
        sections["beyond_to"] = beyond_to

        numbers = np.array(list(self.section_of.values()), np.intp)
        costs = [problem.cost_per_min[zone] for zone in self.section_of]
        sections["cost_per_min"] = np.bincount(numbers, costs, len(sections))
        sections["load_kw"] = np.bincount(
            numbers, [grid.zones[zone].load_kw for zone in self.section_of], len(sections)
        )

        waits = [(zone, minutes) for zone, minutes in problem.not_before.items() if minutes < np.inf]
        for source in self.forest.forming_sources:
            waits.append((grid.zone_of[grid.network.sources[source].bus], problem.forming_sources[source]))
        for zone, minutes in waits:
            if zone in self.section_of:
                section = sections[self.section_of[zone]]
                section["not_before"] = max(section["not_before"], minutes)
        for zone, source in problem.island_generators.items():
            if zone in self.section_of and self._can_carry(source, self.section_of[zone]):
                sections["generator_kw"][self.section_of[zone]] = grid.network.sources[source].p_max_kw
        return sections

    def _can_carry(self, generator: int, section: int) -> bool:
        """Return whether a generator can carry a section as a temporary island."""
        if generator in self.forest.forming_sources:
            return False
        zones = [self.heads[section]]
        links = []
        for zone in zones:
            for link in self.problem.grid.zones[zone].links:
                other = self.problem.grid.links[link].across(zone)
                if self.section_of.get(other) == section and self.forest.fed_through[other] == link:
                    zones.append(other)
                    links.append(link)
        return self.problem.limits.check_limits(generator, links) != NO_SETTINGS

    def _tasks(self, stops: Indices, rows: list[tuple[int, int, int, list[int]]], task_of: dict[int, int]) -> Records:
        problem = self.problem
        travel = problem.travel
        every_stop = np.zeros(len(stops), TASK)
        every_stop["x"], every_stop["y"] = travel.points[stops].T
        every_stop["area"] = travel.areas[stops]
        every_stop["set_up"] = travel.set_up_min[stops]
        tasks = every_stop[: len(rows)]
        tasks["kind"] = [row[1] for row in rows]
        tasks["switch_of"] = [row[2] for row in rows]
        tasks["section"] = [row[3][0] if row[3] else NONE for row in rows]
        counts = np.array([len(row[3]) for row in rows], np.int32)
        tasks["blocks_to"] = counts.cumsum()
        tasks["blocks_from"] = tasks["blocks_to"] - counts
        tasks["duration"] = [problem.jobs[job].duration_min for job in task_of]
        tasks["not_before"] = [problem.jobs[job].not_before_min for job in task_of]
        tasks["after"] = [task_of.get(problem.jobs[job].after, NONE) for job in task_of]
        for link, job in self.forest.opened_by.items():
            if problem.jobs[job].required:
                tasks["duration"][task_of[job]] += problem.grid.links[link].switch.operate_min
        return every_stop

    def _crews(self, task_of: dict[int, int]) -> Records:
        problem = self.problem
        crews = np.zeros(len(problem.crews), CREW)
        crews["available"] = [crew.available_min for crew in problem.crews]
        crews["off"] = [crew.off_min for crew in problem.crews]
        crews["rest"] = [crew.rest_min for crew in problem.crews]
        crews["heading_to"] = [task_of.get(problem.heading_to.get(crew, NONE), NONE) for crew in range(len(crews))]
        return crews

    def _able(self, jobs: list[int], task_of: dict[int, int]) -> NDArray[np.bool_]:
        """Return who may do each task. A patrol that opens a switch needs a crew that may do that too."""
        problem = self.problem
        if not problem.able.size:
            return problem.able
        able = problem.able[jobs]
        for link, job in self.forest.opened_by.items():
            able[task_of[job]] &= problem.able[problem.open_job[link]]
        return able
