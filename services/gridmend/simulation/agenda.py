"""What people and devices in the simulated field are going to do."""

import math
from collections.abc import Callable, Iterable
from typing import Protocol

from gridmend.events.base import EventData


class Report(Protocol):
    """Sends reports to Gridmend."""

    def __call__(self, payloads: Iterable[EventData], *, in_one_instant: bool = False) -> None:
        """Send these reports. With `in_one_instant` they all carry the same time."""


class Agenda:
    """Acts that wait for their minute. Unlike a surprise, an act decides what to report only when it is due."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.now_min = 0.0
        self.acts: list[tuple[float, Callable[[], object]]] = []

    def later(self, minutes: float, act: Callable[[], object]) -> None:
        """Have an act done in this many minutes."""
        self.acts.append((self.now_min + minutes, act))
        self.acts.sort(key=lambda timed: timed[0])

    def minutes_to_next(self) -> float:
        """Return the minutes until the next act is due."""
        return self.acts[0][0] - self.now_min if self.acts else math.inf

    def run(self) -> None:
        """Do every act that is due."""
        while self.minutes_to_next() <= 1e-9:
            _, act = self.acts.pop(0)
            act()
