"""Raising one alert for a condition that lasts, however often it is seen."""

from typing import NamedTuple

from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.events.slots import Retention, Slot, entry_name
from gridmend.formats.models import Frozen
from gridmend.messages.outgoing import Alert, AlertKind


class Concern(NamedTuple):
    """A condition that a dispatcher should know of."""

    kind: AlertKind
    about: str
    #: Tells one occurrence from the next, such as the time at which it began.
    occurrence: object
    message: str
    #: A new plan may find a way round it.
    calls_for_a_plan: bool = False


class Raised(Frozen):
    """The last occurrence for which an alert was raised."""

    occurrence: str


#: By kind of alert, and what it is about.
RAISED = Slot("raised", Raised, Retention.BY_AGE, safety_relevant=False)


def raise_once(uow: UnitOfWork, concern: Concern) -> None:
    """Send an alert for a concern, unless one has been sent for this occurrence of it."""
    name = entry_name(concern.kind, concern.about)
    raised = Raised(occurrence=str(concern.occurrence))
    if uow.district.state.value(RAISED, name) != raised:
        uow.put(RAISED, raised, name)
        uow.send(Alert(kind=concern.kind, about=concern.about, message=concern.message))
        if concern.calls_for_a_plan:
            uow.trigger("urgent")
