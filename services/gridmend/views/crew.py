"""What one crew's tablet shows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from typing import Any, Literal, NamedTuple

from pydantic import AwareDatetime, Field

from gridmend.decisions.records import CREW_ORDER, switching_of
from gridmend.decisions.switching.hot_lines import objection_to_live_work
from gridmend.decisions.switching.revalidation import disposition_of
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.work import Located, TaskRef
from gridmend.events.clearance_reports import HotLineRequested
from gridmend.events.commands import HOLD
from gridmend.events.crew_reports import CREW_PLACE, CREW_STATUS, CrewStatus
from gridmend.events.damage_reports import FAULT, HAZARD
from gridmend.events.slots import Slot
from gridmend.formats.models import Frozen
from gridmend.messages.outgoing import ClearanceGranted, CrewOrder, HotLineStatus, SwitchingOrder
from gridmend.messages.payload import Payload
from gridmend.state.clearances import Held, Stage
from gridmend.state.district import REGISTRATION, District
from gridmend.state.hot_lines import HOT_LINE_STATUS, hot_line_holds
from gridmend.state.isolation import what_a_grant_waits_for, why_void
from gridmend.state.work_status import crews_on_site

_CREWS_SLOTS: tuple[Slot[Any], ...] = (CREW_ORDER, CREW_STATUS, HOLD, CREW_PLACE)


class Site(Frozen):
    bus: str | None
    line: str | None
    note: str | None


class Position(Frozen):
    x_km: float
    y_km: float


class HeldClearance(Frozen):
    id: str
    bus: str | None
    line: str | None
    granted: bool
    energized: bool = Field(description="It is void: its zones have been reported live, or may be. Get clear.")
    stage: Stage
    person: str | None
    isolation_points: tuple[str, ...]
    waits_for: str | None = Field(description="Why it has not been granted.")
    void_because: str | None


class HeldHotLine(Frozen):
    id: str
    bus: str | None
    line: str | None
    status: Literal["waiting", "granted", "void"]
    reason: str | None


class CrewView(Frozen):
    crew: str
    position: Position | None = Field(description="The last reported. A crew with none is given no work.")
    held: bool = Field(description="A dispatcher is holding it.")
    order: CrewOrder | None
    status: CrewStatus | None
    status_at: AwareDatetime | None
    sites: tuple[Site | None, ...] = Field(description="For each task of the order, where its damage is.")
    on_site: TaskRef | None = Field(description="The work whose section it holds dark until it reports clear.")
    clearance_procedure: Literal["basic", "full"]
    clearances: tuple[HeldClearance, ...]
    hot_line_holds: tuple[HeldHotLine, ...]
    switching: tuple[SwitchingOrder, ...] = Field(description="Released or withdrawn, and not yet answered.")
    unanswered: tuple[str, ...] = Field(description="Their ids, and those of orders that may not be acted on now.")


class Withheld(NamedTuple):
    """The permissions that are stored as given, and must not be shown so."""

    #: Switching orders that Kafka lacks, or that newer or unread reports stand against.
    orders: Set[str]
    unsent_clearances: Set[str]
    unsent_hot_line_holds: Set[str]


def withheld_in(uow: UnitOfWork, unpublished: Sequence[Payload], *, remote: bool = False) -> Withheld:
    """Return the switching orders and clearances that must not be shown as given.

    It uses the rules for sending a message late. Unread reports do not undo a clearance, which holds regardless.

    Remote orders are of no use to a tablet, so they are all withheld, unchecked, unless `remote` is set.
    """
    district = uow.district
    now = uow.now
    released = (r.order for r in switching_of(district).unconfirmed if r.order.status == "released")

    def stands(order: SwitchingOrder) -> bool:
        is_wanted = remote or order.crew is not None
        if not is_wanted or order in unpublished:
            return False
        return disposition_of(district, now, order, behind=uow.behind) == "send"

    return Withheld(
        {order.order for order in released if not stands(order)},
        {message.clearance for message in unpublished if isinstance(message, ClearanceGranted)},
        {message.hold for message in unpublished if isinstance(message, HotLineStatus)},
    )


class CrewViews:
    """Makes each crew's view from one reading of a district.

    A switching order is also left out while nothing is running that could withdraw it.
    """

    def __init__(self, district: District, withheld: Withheld, *, can_withdraw: bool) -> None:
        self.district = district
        self.state = district.state
        self.network = district.grid.network
        self.clearances: dict[str, list[HeldClearance]] = defaultdict(list)
        for clearance in district.clearances():
            is_unsent = clearance.id in withheld.unsent_clearances
            self.clearances[clearance.holder.crew].append(_clearance_view(district, clearance, is_unsent=is_unsent))
        self.hot_line_holds: dict[str, list[HeldHotLine]] = defaultdict(list)
        for request in hot_line_holds(district.state):
            is_unsent = request.hold in withheld.unsent_hot_line_holds
            self.hot_line_holds[request.crew].append(hot_line_view(district, request, is_unsent=is_unsent))
        self.on_site = {crew: task for crew, task, _ in crews_on_site(district.state)}
        self.switching: dict[str | None, list[SwitchingOrder]] = defaultdict(list)
        self.unanswered: dict[str | None, list[str]] = defaultdict(list)
        for order in (release.order for release in switching_of(district).unconfirmed):
            self.unanswered[order.crew].append(order.order)
            if order.status == "withdrawn" or (can_withdraw and order.order not in withheld.orders):
                self.switching[order.crew].append(order)
        stored = (self.state[slot] for slot in _CREWS_SLOTS)
        self._by_crew: list[Mapping[Any, object]] = [
            *stored,
            self.clearances,
            self.hot_line_holds,
            self.on_site,
            self.switching,
            self.unanswered,
        ]
        self._shared_changed_at = self.state.changed_at(FAULT, HAZARD, REGISTRATION)

    def basis(self, crew: str) -> tuple[object, ...]:
        """Return all that a crew's view is made from, which is far quicker to compare than the view."""
        return self._shared_changed_at, *(entries.get(crew) for entries in self._by_crew)

    def of(self, crew: str) -> CrewView:
        """Return what this crew's tablet shows."""
        state = self.state
        order = state.value(CREW_ORDER, crew)
        status = state[CREW_STATUS].get(crew)
        return CrewView(
            crew=crew,
            position=self._position(crew),
            held=self.district.is_held(crew),
            order=order,
            status=status.value if status else None,
            status_at=status.at if status else None,
            sites=tuple(self._site(task.kind, task.target) for task in (order.tasks if order else ())),
            on_site=self.on_site.get(crew),
            clearance_procedure=self.district.rules.clearance_procedure,
            clearances=tuple(self.clearances.get(crew, ())),
            hot_line_holds=tuple(self.hot_line_holds.get(crew, ())),
            switching=tuple(self.switching.get(crew, ())),
            unanswered=tuple(self.unanswered.get(crew, ())),
        )

    def _position(self, crew: str) -> Position | None:
        if (reported := self.state.value(CREW_PLACE, crew)) is None:
            return None
        x_km, y_km = reported.place(self.network)
        return Position(x_km=x_km, y_km=y_km)

    def _site(self, kind: str, target: str) -> Site | None:
        if kind in ("repair", "trim") and (fault := self.state.value(FAULT, target)):
            return _site_at(fault, fault.note)
        if kind == "make_safe" and (hazard := self.state.value(HAZARD, target)):
            return _site_at(hazard, hazard.note)
        return None


def _clearance_view(district: District, clearance: Held, *, is_unsent: bool) -> HeldClearance:
    """Return a clearance as its holder sees it. A breach shows at once, even before the switching service sees it."""
    void_because = why_void(district, clearance)
    stage = "isolated" if is_unsent else clearance.stage
    return HeldClearance(
        id=clearance.id,
        bus=clearance.request.bus,
        line=clearance.request.line,
        granted=clearance.was_granted and not is_unsent and void_because is None,
        energized=void_because is not None,
        stage="void" if void_because else stage,
        person=clearance.holder.person,
        isolation_points=clearance.points,
        waits_for=what_a_grant_waits_for(district, clearance),
        void_because=void_because,
    )


def hot_line_view(district: District, request: HotLineRequested, *, is_unsent: bool) -> HeldHotLine:
    """Return a hot-line hold as its crew sees it. It shows as granted only while the reports bear that out."""
    told = district.state.value(HOT_LINE_STATUS, request.hold)
    status = told.status if told else "waiting"
    reason = told.reason if told else None
    if status == "granted":
        reason = objection_to_live_work(district, request)
        status = "void" if reason else "waiting" if is_unsent else "granted"
    return HeldHotLine(id=request.hold, bus=request.bus, line=request.line, status=status, reason=reason)


def _site_at(place: Located, note: str | None) -> Site:
    return Site(bus=place.bus, line=place.line, note=note)
