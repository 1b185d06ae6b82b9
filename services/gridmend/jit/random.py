"""Random numbers for kernels. Each search keeps its own stream, so that a seed repeats on any thread."""

import math
from typing import Protocol

import numpy as np

from gridmend.jit.decorators import Records, inlined


class HasStream(Protocol):
    """A kernel's state, whose one record of totals has the field `random`."""

    @property
    def totals(self) -> Records: ...


@inlined
def uniform(state: HasStream) -> float:
    """Return a random number in [0, 1), by SplitMix64."""
    totals = state.totals[0]
    totals.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (totals.random ^ (totals.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(11)) * 2.0**-53)


@inlined
def randint(state: HasStream, count: int) -> int:
    """Return a random integer from 0 to `count - 1`."""
    return int(uniform(state) * count)


#: A move that is worse by this many times the temperature is refused without a draw.
MAX_RISE_IN_TEMPERATURES = 20


@inlined
def accepts_rise(state: HasStream, rise: float, temperature: float) -> bool:
    """Return whether to keep a move, by the Metropolis rule: a worse one has a chance of exp(-rise / temperature)."""
    if rise <= 0:
        return True
    return bool(rise < MAX_RISE_IN_TEMPERATURES * temperature and uniform(state) < math.exp(-rise / temperature))
