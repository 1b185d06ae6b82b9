"""When each patrol began. A patrol counts only for damage from before then."""

from datetime import datetime, timedelta
from typing import NamedTuple

from gridmend.events.slots import Entry, entry_name
from gridmend.events.task_slots import FINISHED, PATROL_LOG, PatrolMark
from gridmend.state.store import StateStore

#: A crew that was seen on a patrol longer than this before completing it has started again since.
LONGEST_PATROL = timedelta(hours=12)


class _Patrols(NamedTuple):
    """The patrols of one area or stretch."""

    #: The latest time at which one that has been completed began.
    completed_since: datetime | None
    #: The reports of those that are still under way, in order of time.
    under_way: list[Entry[PatrolMark]]


def completed_patrol_began_at(state: StateStore, name: str) -> datetime | None:
    """Return when the freshest completed patrol of an area or stretch began, or None if none has been completed."""
    finished = state[FINISHED].get(entry_name("patrol", name))
    if finished is None:
        return None
    is_logged = finished.origin in state[PATROL_LOG]
    return _patrols_of(state, name).completed_since if is_logged else finished.at


def present_patrol_began_at(state: StateStore, name: str) -> datetime | None:
    """Return when the crew that most lately took up a patrol did so, or None if none is under way."""
    under_way = _patrols_of(state, name).under_way
    return _first_seen(under_way, under_way[-1].value.crew, under_way[-1].at) if under_way else None


def is_first_of_its_patrol(state: StateStore, mark: PatrolMark, at: datetime) -> bool:
    """Return whether nothing earlier is logged of a crew's patrol. Only such a report of progress is worth logging."""
    own = [entry for entry in _patrols_of(state, mark.area).under_way if entry.value.crew == mark.crew]
    return not any(at - LONGEST_PATROL <= entry.at <= at for entry in own)


def _patrols_of(state: StateStore, name: str) -> _Patrols:
    log = state[PATROL_LOG]
    entries = [log[origin] for origin in state.names_with(PATROL_LOG, _area_of, name)]
    starts = []
    under_way: list[Entry[PatrolMark]] = []
    for entry in sorted(entries, key=lambda entry: (entry.at, entry.value.is_end, entry.origin)):
        mark = entry.value
        if not mark.is_end:
            under_way.append(entry)
            continue
        if mark.took_min is None:
            starts.append(_first_seen(under_way, mark.crew, entry.at))
        else:
            starts.append(entry.at - timedelta(minutes=mark.took_min))
        under_way = [other for other in under_way if not _may_be_of(other, mark.crew)]
    return _Patrols(max(starts, default=None), under_way)


def _first_seen(under_way: list[Entry[PatrolMark]], crew: str | None, until: datetime) -> datetime:
    """Return when a crew was first seen on its patrol. With no earlier report, that is `until`."""
    times = (entry.at for entry in under_way if _may_be_of(entry, crew) and entry.at >= until - LONGEST_PATROL)
    return min(times, default=until)


def _may_be_of(entry: Entry[PatrolMark], crew: str | None) -> bool:
    return crew is None or entry.value.crew in (crew, None)


def _area_of(mark: PatrolMark) -> list[str]:
    return [mark.area]
