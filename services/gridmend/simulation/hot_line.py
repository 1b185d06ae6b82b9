"""Live work under a hot-line hold, during which the line trips."""

from collections.abc import Iterable

from gridmend.events.clearance_reports import HotLineReleased, HotLineRequested
from gridmend.events.grid_reports import ReclosingStatus
from gridmend.messages.outgoing import HotLineStatus
from gridmend.simulation.agenda import Agenda
from gridmend.simulation.gear import Gear

HOLD = "live-work"
#: From the grant until the trip, and from the request until the release.
TRIP_AFTER_MIN = 10.0
RELEASE_AFTER_MIN = 60.0


class HotLineWork:
    """One hot-line hold, with the operator who turns reclosing off for it."""

    def __init__(self, gear: Gear, agenda: Agenda) -> None:
        self.gear = gear
        self.agenda = agenda
        #: Where the work is, until the hold is released.
        self.bus: str | None = None
        self.not_reclosing: list[str] = []
        self.was_granted = False

    def begin(self, crew: str, bus: str) -> None:
        """Ask for the hold."""
        self.bus = bus
        self.agenda.report([HotLineRequested(hold=HOLD, crew=crew, bus=bus, line=None)])
        self.agenda.later(RELEASE_AFTER_MIN, self._release)

    def hear(self, status: HotLineStatus) -> None:
        """Turn reclosing off wherever Gridmend asks, and start work on the grant."""
        if self.bus is None:
            return
        self.gear.hot_lines[HOLD] = self.bus
        reclosing = [device for device in status.devices if device not in self.not_reclosing]
        self.not_reclosing += reclosing
        self._set_reclosing(reclosing, enabled=False)
        if status.status == "granted" and not self.was_granted:
            self.was_granted = True
            self.agenda.later(TRIP_AFTER_MIN, self._trip)

    def _trip(self) -> None:
        """Trip the line, and ask for no patrol, so that only the hold keeps it dark."""
        if self.bus and not self.gear.is_dead([self.bus]):
            self.agenda.report([self.gear.trip(self.bus, self.agenda.now_min, patrols=())])

    def _release(self) -> None:
        self.bus = None
        self.gear.hot_lines.pop(HOLD, None)
        self.agenda.report([HotLineReleased(hold=HOLD)])
        self._set_reclosing(self.not_reclosing, enabled=True)

    def _set_reclosing(self, devices: Iterable[str], *, enabled: bool) -> None:
        for device in devices:
            is_switch = device in self.gear.network.switch
            switch = device if is_switch else None
            source = None if is_switch else device
            self.agenda.report([ReclosingStatus(switch=switch, source=source, enabled=enabled)])
