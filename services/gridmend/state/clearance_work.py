"""The work that a clearance was taken for."""

from datetime import datetime, timedelta

from gridmend.domain.blockers import zones_held
from gridmend.domain.work import TaskKind
from gridmend.events.clearance_reports import CLEARANCE
from gridmend.events.slots import entry_name
from gridmend.events.task_slots import REMAINING
from gridmend.state.clearances import Held
from gridmend.state.district import District
from gridmend.state.work_status import finished_at, work_in

#: A crew is expected to release its clearance this soon after its work is done.
RELEASE_WITHIN = timedelta(minutes=15)


def has_work_left(district: District, clearance: Held) -> bool:
    """Return whether a fault or hazard is left in the zones for which a clearance was requested."""
    return any(finished_at(district.state, kind, name) is None for kind, name in _work_under(district, clearance))


def is_for_other_work(district: District, clearance: Held) -> bool:
    """Return whether a clearance is for work that Gridmend knows nothing of, so that its end cannot be foreseen."""
    return not has_work_left(district, clearance) and work_done_at(district, clearance) is None


def longest_repair_min(district: District, clearance: Held) -> float:
    """Return the minutes that are left of the longest repair in the zones for which a clearance was requested."""
    state = district.state
    repairs = (name for kind, name in _work_under(district, clearance) if kind == "repair")
    unfinished = (name for name in repairs if finished_at(state, "repair", name) is None)
    return max((state[REMAINING][entry_name("repair", name)].value.minutes for name in unfinished), default=0)


def work_done_at(district: District, clearance: Held) -> datetime | None:
    """Return when work there was last finished since the clearance was requested, or None if none has been."""
    state = district.state
    requested_at = state[CLEARANCE][clearance.id].at
    times = [finished_at(state, kind, name) for kind, name in _work_under(district, clearance)]
    return max((at for at in times if at and at >= requested_at), default=None)


def _work_under(district: District, clearance: Held) -> list[tuple[TaskKind, str]]:
    return work_in(district.grid, district.state, zones_held(district.grid, clearance.request), with_taps=True)
