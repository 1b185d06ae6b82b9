"""Carrying the previous plan over: what is left of it stays with its crews, and the rule fits new work in."""

import numpy as np

from gridmend.planning.heuristic.dispatch_rule import dispatch
from gridmend.planning.heuristic.feed_forest import Forest, grow_forest
from gridmend.planning.list_search.lists import Annealer, Minutes, PriorityList, Timetable
from gridmend.planning.list_search.state import ANY_CREW, CLOSE, UNLISTED, WORK, Indices
from gridmend.planning.model.problem import Problem
from gridmend.planning.plan import Plan
from gridmend.planning.search.state import NONE
from gridmend.planning.timeline import final_positions


def forest_as_before(problem: Problem, previous: Plan, min_feasibility: int) -> Forest:
    """Return the forest that is nearest to the previous plan's, with the openings that its patrols were to make."""
    grid = problem.grid
    final = final_positions(previous, problem.positions)
    forming_sources = {grid.source_index[source] for source in final.forming if source in grid.source_index}
    links = {index for index, link in enumerate(grid.links) if link.switch.id not in final.open_switches}
    forest = grow_forest(problem, min_feasibility, forming_sources, links)
    in_a_tree = set(forest.fed_through.values())
    crew_of = {crew.id: index for index, crew in enumerate(problem.crews)}
    for route in previous.routes:
        for key, switch in [((task.kind, task.target), switch) for task in route.tasks for switch in task.opens]:
            patrol = problem.job_of.get(key)
            link = grid.link_index.get(switch, NONE)
            if patrol is None or link not in problem.jobs[patrol].may_open or route.crew not in crew_of:
                continue
            crew = crew_of[route.crew]
            may_still_open = problem.may_do(crew, patrol) and problem.may_do(crew, problem.open_job[link])
            if may_still_open and (link not in in_a_tree or link in problem.close_job):
                forest.opened_by[link] = patrol
                forest.closed_by_crew |= {link} & in_a_tree
    return forest


def new_jobs(problem: Problem, previous: Plan) -> frozenset[int]:
    """Return the required jobs that the previous plan gave to nobody."""
    planned = {(stop.kind, stop.target) for route in previous.routes for stop in route.stops}
    return frozenset(job for key, job in problem.job_of.items() if key not in planned and problem.jobs[job].required)


def carry_over(annealer: Annealer, previous: Plan) -> Timetable:
    """Return the previous plan's routes without what is done, and with new tasks at the times that the rule gives."""
    tree = annealer.tree
    tasks = tree.tasks[: tree.task_count]
    pins, times = _as_planned(annealer, previous)
    is_new = (tasks["kind"] == WORK) & (pins == UNLISTED)
    has_new_close = (tree.sections["open"] == NONE) & (tree.sections["close"] != NONE)
    has_new_close[has_new_close] = pins[tree.sections["close"][has_new_close]] == UNLISTED
    if is_new.any() or has_new_close.any():
        by_rule = dispatch(annealer)
        new_work_before = np.append(0, np.isin(np.arange(len(tree.sections)), tasks["section"][is_new]).cumsum())
        leads_to_new_work = new_work_before[tree.sections["beyond_to"]] > new_work_before[:-1]
        is_wanted = np.append(leads_to_new_work | has_new_close, False)[tasks["switch_of"]] | is_new
        is_added = is_wanted & (pins == UNLISTED) & (by_rule.pinned().pins != UNLISTED)
        pins[is_added] = ANY_CREW
        times[is_added] = by_rule.times[is_added]
    ties = np.where(tasks["kind"] == CLOSE, tasks["switch_of"], np.inf)  # closes first, from the source outward
    return annealer.timetable(PriorityList.in_order_of(tree, times, pins, ties))


def _as_planned(annealer: Annealer, previous: Plan) -> tuple[Indices, Minutes]:
    """Return each task's crew in the previous plan, or UNLISTED, and its time there, moved to this plan's clock."""
    tree = annealer.tree
    problem = tree.problem
    task_of = {job: task for task, job in enumerate(tree.stops[: tree.task_count].tolist())}
    stops_of = {route.crew: route.stops for route in previous.routes}
    pins = np.full(tree.task_count, UNLISTED, np.int32)
    times = np.zeros(tree.task_count)
    minutes_passed = []
    under_way = []
    for crew, crew_state in enumerate(problem.crews):
        is_first = True
        for stop in stops_of.get(crew_state.id, ()):
            task = task_of.get(problem.job_of.get((stop.kind, stop.target), NONE))
            if task is None or pins[task] != UNLISTED or (tree.able.size and not tree.able[task, crew]):
                continue
            pins[task] = crew
            times[task] = stop.finish_min if stop.kind == "close" else stop.start_min
            if is_first:
                minutes_passed.append(stop.finish_min - crew_state.available_min - tree.tasks["duration"][task])
                if task == tree.crews["heading_to"][crew] and tree.tasks["kind"][task] != CLOSE:
                    under_way.append(task)
            is_first = False
    times -= np.median(minutes_passed) if minutes_passed else 0.0
    times[under_way] = -np.inf
    return pins, times
