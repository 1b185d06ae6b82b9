"""The plans that the search can start from: the dispatch rule's, and the previous plan carried over."""

from gridmend.grid.sweep import IN_THIS_STATE, NO_SETTINGS, PASSIVE
from gridmend.planning.feed_forest import grow_forest
from gridmend.planning.plan import Plan
from gridmend.planning.problem import Problem
from gridmend.planning.rule import dispatch
from gridmend.planning.search.board import Copy
from gridmend.planning.search.tables import Tables, rank
from gridmend.planning.timeline import final_positions

#: No tree gets this verdict, so asking for it energizes nothing new.
NOTHING_NEW = PASSIVE + 1


def by_rule(tables: Tables) -> Copy:
    """The rule on the natural forest or, if that breaks a limit, on ever more cautious ones."""
    found = []
    for least_verdict in (NO_SETTINGS, IN_THIS_STATE, PASSIVE, NOTHING_NEW):
        forest = grow_forest(tables.problem, least_verdict)
        if (copy := tables.evaluate(dispatch(tables.problem, forest))) is not None:
            found.append(copy)
            if copy.zones["lit"][list(forest.fed_through)].all():
                break
    return min(found, key=rank)


def from_previous(tables: Tables, previous: Plan) -> Copy | None:
    """The previous plan without what is done, and with new work added by the rule."""
    problem, grid = tables.problem, tables.problem.grid
    final = final_positions(previous, problem.positions)
    formers = {grid.source_index[source] for source in final.forming if source in grid.source_index}
    links = {index for index, link in enumerate(grid.links) if link.switch.id not in final.open_switches}
    forest = grow_forest(problem, formers=formers, links=links)
    closed = set(forest.fed_through.values())

    job_of = {(job.kind, job.target): index for index, job in enumerate(problem.jobs)}
    tasks = {route.crew: route.tasks for route in previous.routes}
    for task in (task for crew in problem.crews for task in tasks.get(crew.id, ())):
        for switch in (task.target,) if task.kind == "open" else task.opens:
            if (visit := job_of.get(("open", switch))) is not None:
                link, opener = problem.jobs[visit].link, job_of.get((task.kind, task.target), visit)
                forest.opened_by[link] = opener if link in problem.jobs[opener].may_open else visit
                if link in closed:
                    forest.closed_by_crew.add(link)
    needed = {*forest.opened_by.values(), *(problem.close_job[link] for link in forest.closed_by_crew)}
    needed |= _required(problem)
    jobs = ([job_of.get((task.kind, task.target), -1) for task in tasks.get(crew.id, ())] for crew in problem.crews)
    routes = [[job for job in dict.fromkeys(route) if job in needed] for route in jobs]
    if sum(map(len, routes)) != len({job for route in routes for job in route}):
        return None
    return tables.evaluate(dispatch(problem, forest, routes))


def _required(problem: Problem) -> set[int]:
    return {index for index, job in enumerate(problem.jobs) if job.required}
