"""People in a drill: one who plays a crew from a tablet, and a dispatcher who approves plans."""

import math
from typing import Any

from gridmend.apps.gateway.auth.crew_permissions import SOURCE_PREFIX
from gridmend.domain.work import Fault, Hazard, TaskRef
from gridmend.events import commands
from gridmend.events.crew_reports import CrewPosition, CrewStatus, TaskCompleted
from gridmend.events.damage_reports import FaultAssessed, FaultDismissed, HazardReported, PatrolCompleted
from gridmend.events.grid_reports import SwitchPosition
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import Alert, CrewOrder, PlanPublished, SwitchingOrder
from gridmend.messages.payload import Payload
from gridmend.simulation.crews import SimulatedCrew
from gridmend.simulation.damage import Key
from gridmend.simulation.field import Field


class PlayedField(Field):
    """A simulated field in which a person can take over a crew.

    A played crew does only what its tablet reports, and the field takes those reports as true.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.played: dict[str, SimulatedCrew] = {}
        self.awaits_approval = False
        # A person may leave a danger live for as long as they like, by not approving its isolation.
        self.exposures.allowed_min = math.inf
        self._in_hand: dict[str, SwitchingOrder] = {}

    @property
    def waits_for_a_person(self) -> bool:
        """Whether a crew is being played, or a plan waits for approval."""
        return bool(self.played) or self.awaits_approval

    def receive(self, message: Payload) -> None:
        """Act on one of Gridmend's messages, except where that is left to a person."""
        match message:
            case CrewOrder() if message.crew in self.played:
                self.played[message.crew].take_order(message)
            case SwitchingOrder() if message.crew in self.played and message.order not in self.handled_orders:
                self._in_hand[message.order] = message
            case PlanPublished():
                self.plan_versions.add(message.version)
                self.awaits_approval = message.status == "proposed" or message.switching_awaits_approval
            case Alert(kind="live_danger"):
                pass
            case _:
                super().receive(message)

    def hear(self, event: Event[Payload]) -> None:
        """Take in what a person has sent through the gateway."""
        data = event.data
        if isinstance(data, commands.DrillTakeover):
            if data.playing:
                self._take_over(data.crew)
            else:
                self._hand_back(data.crew)
        elif isinstance(data, commands.PlanApproved) and data.version == max(self.plan_versions, default=0):
            self.awaits_approval = False
        elif event.source.startswith(SOURCE_PREFIX):
            self._make_true(data)

    def _take_over(self, name: str) -> None:
        if name in self.crews:
            self.played[name] = crew = self.crews.pop(name)
            self.gear.on_site.pop(name, None)
            self._report([CrewStatus(crew=crew.id, status="available")])

    def _hand_back(self, name: str) -> None:
        if name not in self.played:
            return
        self.crews[name] = crew = self.played.pop(name)
        crew.task = None
        crew.phase = "idle"
        for order in [order for order in self._in_hand.values() if order.crew == name]:
            super().receive(self._in_hand.pop(order.order))
        self._let_crews_react()

    def _make_true(self, data: Payload) -> None:
        work = self.damage.work
        match data:
            case CrewPosition() if data.crew in self.played:
                self.played[data.crew].place = complex(*data.place(self.gear.network))
            case CrewStatus(status="arrived", task=TaskRef(kind="patrol", target=area)):
                self._show_damage(area, data.crew)
            case PatrolCompleted():
                self._show_damage(data.area, str(data.crew))
                work.pop(("patrol", data.area), None)
            case TaskCompleted():
                work.pop((data.kind, data.target), None)
            case FaultDismissed():
                work.pop(("repair", data.fault), None)
            case FaultAssessed():
                self.damage.add(Fault(id=data.fault, bus=data.bus, line=data.line, repair_min=data.repair_min))
            case HazardReported():
                self.damage.add(Hazard(id=data.hazard, bus=data.bus, line=data.line, make_safe_min=data.make_safe_min))
            case SwitchPosition() if order := self._in_hand.pop(str(data.order), None):
                self.handled_orders.add(order.order)
                if (data.position == "open") == (order.action == "open"):
                    list(self.gear.operate(order, self.now_min))
                    self.played[str(order.crew)].finish_switching(order.action, order.target)
        self._let_crews_react()

    def _show_damage(self, area: str, crew: str) -> None:
        """Report an area's hidden damage in a played crew's name, since a person cannot see the simulated lines."""
        patrol: Key = ("patrol", area)
        while (work := self.damage.task(patrol)) and work.ahead:
            self._report(self.damage.work_on(patrol, self.now_min, self.damage.minutes_to_news(patrol), crew))
