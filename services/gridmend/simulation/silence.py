"""A remote switch that never answers an isolating order."""

from gridmend.events.grid_reports import SwitchCondition
from gridmend.messages.outgoing import SwitchingOrder
from gridmend.simulation.agenda import Agenda
from gridmend.simulation.gear import Gear

SILENT_MIN = 60.0


class Silence:
    """Once armed, silences the next switch that is ordered to cut off a danger. A crew can still operate it."""

    def __init__(self, gear: Gear, agenda: Agenda) -> None:
        self.gear = gear
        self.agenda = agenda
        self.is_armed = False
        self.switch: str | None = None
        self.unanswered: list[str] = []

    def swallows(self, order: SwitchingOrder) -> bool:
        """Return whether an order is lost on its way to the silent switch."""
        if self.is_armed and order.cuts_off and order.action == "open":
            self.is_armed = False
            self.switch = order.target
            self.agenda.later(SILENT_MIN, self._end)
        is_lost = order.target == self.switch and order.crew is None
        if is_lost:
            self.unanswered.append(order.order)
        return is_lost

    def _end(self) -> None:
        """Bring the link back. The switch says where it is, and that it tried none of its orders."""
        gear = self.gear
        switch = str(self.switch)
        self.switch = None
        answers = (gear.position_of(switch, order) for order in self.unanswered)
        self.agenda.report(answer.model_copy(update={"not_attempted": True}) for answer in answers)
        if switch not in gear.locked and switch not in gear.without_link:
            self.agenda.report([SwitchCondition(switch=switch, condition="ok")])
