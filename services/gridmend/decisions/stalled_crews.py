"""Crews that have an order and keep reporting the same place."""

import math
from datetime import datetime, timedelta

from gridmend.decisions.records import CREW_ORDER, TIMER
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.work import Point, TaskRef
from gridmend.events.crew_reports import CREW_PLACE, CREW_ROSTER, CREW_STATUS
from gridmend.events.slots import Entry, Retention, Slot, entry_name
from gridmend.events.task_slots import REMAINING
from gridmend.formats.models import Frozen
from gridmend.messages.outgoing import Alert, OrderedTask
from gridmend.state.district import District

#: A crew that is no further than this from where it was has not moved, and one so near its task is there.
SAME_PLACE_KM = 0.2
#: A moving crew's place is noted only this often.
NOTE_EVERY = timedelta(minutes=10)
#: A crew that reports itself available sooner after being flagged is only answering its emptied order.
BACK_AFTER = timedelta(minutes=5)


class Standstill(Frozen):
    """Where a crew has been since this entry's time, while it should have been on its way to a task."""

    place: Point
    #: None while it has no order.
    task: TaskRef | None
    #: That has lasted too long. The entry's time is then when it was flagged.
    is_stalled: bool = False


#: By crew.
STANDSTILL = Slot("standstill", Standstill, Retention.WITH_CREW, safety_relevant=False)


def stalled_crews(district: District) -> set[str]:
    """Return the crews that were flagged for not moving, and have shown no sign of work since."""
    flagged = (crew for crew, entry in district.state[STANDSTILL].items() if entry.value.is_stalled)
    return {crew for crew in flagged if not _is_back(district, crew)}


def flag_stalled_crews(uow: UnitOfWork) -> None:
    """Raise an alert for each crew that does not set off, and ask for a plan that gives its work to others.

    A crew that reports no position at all is silent, which is another matter.
    """
    district = uow.district
    state = district.state
    stalled = stalled_crews(district)
    for crew, order in sorted(state[CREW_ORDER].items()):
        if crew in stalled or crew not in state[CREW_PLACE]:
            continue
        noted = state[STANDSTILL].get(crew)
        if noted and noted.value.is_stalled:
            uow.put(STANDSTILL, noted.value.model_copy(update={"is_stalled": False}), crew)
            uow.trigger("discovery")
        elif order.value.tasks:
            _follow(uow, crew, order.value.tasks[0])
        elif noted and noted.value.task:
            uow.put(STANDSTILL, noted.value.model_copy(update={"task": None}), crew)


def _follow(uow: UnitOfWork, crew: str, task: OrderedTask) -> None:
    """Note where a crew is now and then, and flag it if it is still there after too long."""
    district = uow.district
    here = Standstill(place=_place_of(district, crew), task=TaskRef(kind=task.kind, target=task.target))
    noted = district.state[STANDSTILL].get(crew)
    if noted is None or noted.value.task != here.task:
        uow.put(STANDSTILL, here, crew)
        return

    has_moved = math.dist(noted.value.place, here.place) > SAME_PLACE_KM
    if has_moved or _has_reason_to_stay(district, crew, task, noted, uow.now):
        if uow.now - noted.at >= NOTE_EVERY:
            uow.put(STANDSTILL, here, crew)
        return

    still_for = district.state[CREW_PLACE][crew].at - noted.at
    if still_for >= timedelta(minutes=district.rules.stalled_after_min):
        uow.put(STANDSTILL, here.model_copy(update={"is_stalled": True}), crew)
        message = (
            f"{crew} has not moved since {noted.at:%H:%M} UTC, and is due at {task.kind} {task.target}. "
            "Its work goes to other crews where any can do it."
        )
        uow.send(Alert(kind="stalled_crew", about=crew, message=message, task=here.task))
        uow.trigger("urgent")


def _has_reason_to_stay(
    district: District, crew: str, task: OrderedTask, noted: Entry[Standstill], now: datetime
) -> bool:
    """Return whether a crew is at its task, is getting on with it, or is resting."""
    state = district.state
    status = state.value(CREW_STATUS, crew)
    progress = state[REMAINING].get(entry_name(task.kind, task.target))
    roster = state.value(CREW_ROSTER, crew)
    is_resting = False
    if roster and roster.shift_end:
        is_resting = roster.shift_end <= now and noted.at < roster.shift_end + timedelta(minutes=roster.rest_min)
    return (
        (status is not None and status.status == "arrived")
        or math.dist(_place_of(district, crew), (task.x_km, task.y_km)) <= SAME_PLACE_KM
        or (progress is not None and progress.revision > noted.revision)
        or is_resting
    )


def _is_back(district: District, crew: str) -> bool:
    """Return whether a flagged crew has since moved, arrived somewhere, or said that it is free again."""
    flagged = district.state[STANDSTILL][crew]
    timer = district.state.value(TIMER)
    is_from_an_earlier_outage = timer is not None and (timer.counted_since or flagged.at) > flagged.at
    if is_from_an_earlier_outage or crew not in district.state[CREW_PLACE]:
        return True
    if math.dist(flagged.value.place, _place_of(district, crew)) > SAME_PLACE_KM:
        return True
    status = district.state[CREW_STATUS].get(crew)
    if status is None or status.at <= flagged.at:
        return False
    is_free_again = status.value.status == "available" and status.at >= flagged.at + BACK_AFTER
    return is_free_again or status.value.status == "arrived"


def _place_of(district: District, crew: str) -> Point:
    return district.state[CREW_PLACE][crew].value.place(district.grid.network)
