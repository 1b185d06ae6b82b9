"""Whether repairs, tree work and making safe are finished, and which crews are still on site."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from gridmend.domain.blockers import zones_held
from gridmend.domain.work import Located, TaskKind, TaskRef
from gridmend.events.crew_reports import ON_SITE
from gridmend.events.damage_reports import FAULT, HAZARD
from gridmend.events.slots import entry_name
from gridmend.events.task_slots import CREW_DONE, FINISHED, REOPENED
from gridmend.grid.zones import Grid
from gridmend.state.store import StateStore


class CrewOnSite(NamedTuple):
    """A crew that has arrived at work on the line, and has not reported clear."""

    crew: str
    task: TaskRef
    site: Located


def finished_at(state: StateStore, kind: TaskKind, target: str) -> datetime | None:
    """Return when a task other than a patrol was finished, or None if it is not. Only a revision reopens one."""
    task = entry_name(kind, target)
    finished = state[FINISHED].get(task)
    reopened = state[REOPENED].get(task)
    if finished is not None and (reopened is None or finished.follows(reopened)):
        return finished.at
    # Once a fault is repaired or dismissed, its tree work is not needed.
    return finished_at(state, "repair", target) if kind == "trim" else None


def site_of(state: StateStore, kind: TaskKind, target: str) -> Located | None:
    """Return the place of a task that is work on the line, if its damage has been reported."""
    if kind in ("repair", "trim"):
        return state.value(FAULT, target)
    return state.value(HAZARD, target) if kind == "make_safe" else None


def work_in(
    grid: Grid, state: StateStore, zones: Iterable[int], *, with_taps: bool = False
) -> list[tuple[TaskKind, str]]:
    """Return the repairs and hazards that hold, or once held, any of these zones dark.

    `with_taps` adds the faults there that a blown fuse has isolated.
    """

    def index() -> dict[int, list[tuple[TaskKind, str]]]:
        by_zone: dict[int, list[tuple[TaskKind, str]]] = defaultdict(list)
        for fault in state.values(FAULT):
            for zone in grid.zones_of(fault.buses(grid.network)) if with_taps else zones_held(grid, fault):
                by_zone[zone].append(("repair", fault.fault))
        for hazard in state.values(HAZARD):
            for zone in zones_held(grid, hazard):
                by_zone[zone].append(("make_safe", hazard.hazard))
        return by_zone

    by_zone = state.memoized((work_in, grid, with_taps), index)
    return list(dict.fromkeys(task for zone in zones for task in by_zone.get(zone, ())))


def crews_on_site(state: StateStore) -> Iterator[CrewOnSite]:
    """Yield the crews that are at a fault or hazard. Only a crew's own word ends that, whoever ends the work."""
    for crew, arrival in sorted(state[ON_SITE].items()):
        task = arrival.value.task
        site = site_of(state, task.kind, task.target) if task else None
        if task is None or site is None:
            continue
        done = state[CREW_DONE].get(entry_name(crew, task.kind, task.target))
        if done is None or not done.follows(arrival):
            yield CrewOnSite(crew, task, site)
