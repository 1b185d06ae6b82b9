"""The steps of the plan in force that are not done, with look-ups that do not search them all."""

import math
from collections import defaultdict
from collections.abc import Iterable

from gridmend.decisions.records import Step
from gridmend.grid.zones import Grid


class PendingSteps:
    """Indexes the steps that are not done. It is made anew for each pass over them."""

    def __init__(self, grid: Grid, steps: Iterable[Step]) -> None:
        self._by_minute: dict[float, list[Step]] = defaultdict(list)
        #: By zone: the minute of the first opening of a switch next to it.
        self._first_opening_min: dict[int, float] = {}
        #: The generators whose islands the steps take over, in the order of the steps.
        self.islands_handed_over: list[str] = []
        for step in steps:
            self._by_minute[step.at_min].append(step)
            if step.hands_over is not None:
                self.islands_handed_over.append(step.hands_over)
            if step.action == "open":
                for zone in grid.link(step.target).zones:
                    self._first_opening_min[zone] = min(step.at_min, self._first_opening_min.get(zone, math.inf))

    def at(self, minute: float) -> list[Step]:
        """Return the steps that the plan makes in one minute, in order."""
        return self._by_minute.get(minute, [])

    def has_opening_at(self, zones: Iterable[int], by_min: float) -> bool:
        """Return whether the plan opens a switch next to any of these zones, no later than this minute."""
        return any(self._first_opening_min.get(zone, math.inf) <= by_min for zone in zones)
