"""Timing the dangers that are live, to note any that Gridmend leaves standing."""

import math

from gridmend.simulation.gear import Gear

#: While a danger is live, time passes in steps no longer than this, so that Gridmend's timers can run out.
LOOK_EVERY_MIN = 1.0
GRACE_MIN = 2.0


class Exposures:
    """Notes as unsafe each reported danger that stays live for too long with no new order to cut it off.

    Gridmend can always trip the source, so it is allowed only a dispatcher's reading time and one unanswered order.
    """

    def __init__(self, gear: Gear, reading_min: float) -> None:
        self.gear = gear
        self.allowed_min = reading_min + gear.rules.answer_within_min + GRACE_MIN
        #: By danger: the minutes for which it has been live since the last order to cut anything off.
        self.standing_min: dict[str, float] = {}

    def live_dangers(self) -> list[str]:
        """Return the names of the reported dangers that are live now."""
        return [name for name, buses in self.gear.known_dangers().items() if not self.gear.is_dead(buses)]

    def minutes_to_next_look(self) -> float:
        """Return the longest step that time may take."""
        return LOOK_EVERY_MIN if self.live_dangers() else math.inf

    def restart(self) -> None:
        """Start every time again, as when Gridmend tries another device."""
        self.standing_min.clear()

    def spend(self, minutes: float) -> None:
        """Let these minutes pass, and note each danger whose time runs out in them."""
        before = {name: self.standing_min.get(name, 0.0) for name in self.live_dangers()}
        self.standing_min = {name: standing + minutes for name, standing in before.items()}
        for name, standing in self.standing_min.items():
            if before[name] <= self.allowed_min < standing:
                self.gear.unsafe.append(f"the place of {name} is left live for over {self.allowed_min:g} minutes")
