"""A cooling schedule, cut into slices so that the clock can be read between them."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

#: How long a compiled loop runs between two looks at the clock.
SLICE_S = 0.005
#: The moves in a slice when the clock may not decide, and in the first slice when it may.
FIXED_SLICE = 4096
FIRST_SLICE = 256


class Slice(NamedTuple):
    """Some moves, and the temperatures at their start and their end."""

    moves: int
    hot: float
    cold: float


@dataclass(frozen=True)
class Cooling:
    """Geometric cooling over a number of moves. It never goes on past the deadline."""

    hot: float
    cold: float
    moves: int
    deadline: float
    #: It cools faster if the time left would not cover the moves. Otherwise the slices do not depend on the clock.
    keeps_pace: bool

    def __iter__(self) -> Iterator[Slice]:
        done = 0.0  # the share of the schedule
        moves_per_s = FIRST_SLICE / SLICE_S
        now = time.monotonic()
        while done < 1 and now < self.deadline and self.moves:
            if self.keeps_pace:
                count = max(min(int(moves_per_s * SLICE_S), self.moves // 8), 16)
                step = max(count / self.moves, (1 - done) * count / moves_per_s / (self.deadline - now))
            else:
                count = min(FIXED_SLICE, self.moves)
                step = count / self.moves
            yield Slice(count, self._temperature(done), self._temperature(done + step))
            started = now
            now = time.monotonic()
            measured = count / max(now - started, 1e-6)
            moves_per_s = (moves_per_s + measured) / 2 if done else measured
            done += step

    def _temperature(self, done: float) -> float:
        return self.hot * math.pow(self.cold / self.hot, min(done, 1))
