"""Minutes of travel between places: a straight line with a detour factor, or a matrix, round any blocked roads."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

from gridmend.domain.situation import Situation
from gridmend.domain.work import Point
from gridmend.errors import InputError
from gridmend.grid.network import Network

#: Stands for a leg that cannot be driven. Finite, so that the search can still compare plans that have one.
NO_WAY_MIN = 1e7
MAX_PLACES_IN_A_MATRIX = 4_000


class Place(NamedTuple):
    """Somewhere that a crew starts from or is sent to."""

    name: str
    point: Point
    #: For a stretch, or a crew on one: the whole patrol area, and the time to set up there on coming from elsewhere.
    area: str | None = None
    set_up_min: float = 0.0


class Travel:
    """The minutes of travel between places, which are numbered in the order given."""

    def __init__(self, network: Network, situation: Situation, places: Sequence[Place]) -> None:
        min_per_km = 60 * situation.detour_factor / situation.speed_kmh
        #: On a map whose distances are minutes.
        self.points = np.array([place.point for place in places], np.float64).reshape(-1, 2) * min_per_km
        numbers: dict[str | None, int] = {}
        self.areas = np.array([numbers.setdefault(place.area, len(numbers)) for place in places], np.int32)
        self.set_up_min = np.array([place.set_up_min for place in places], np.float64)
        #: Empty when every leg is a straight line, which keeps memory linear.
        self.matrix = np.zeros((0, 0))
        if situation.travel_matrix is None and not situation.blocked_roads:
            return
        if len(places) > MAX_PLACES_IN_A_MATRIX:
            limit = f"{MAX_PLACES_IN_A_MATRIX:,} crews and tasks, not {len(places):,}"
            raise InputError(f"travel_matrix and blocked_roads allow at most {limit}")
        spots = self.points @ [1, 1j]  # as complex numbers
        self.matrix = np.abs(spots[:, None] - spots)
        if given := situation.travel_matrix:
            row_of = {name: row for row, name in enumerate(given.places)}
            listed = [index for index, place in enumerate(places) if place.name in row_of]
            rows = [row_of[places[index].name] for index in listed]
            minutes = np.array(given.minutes, np.float64).reshape(len(row_of), len(row_of))
            self.matrix[np.ix_(listed, listed)] = np.nan_to_num(minutes[np.ix_(rows, rows)], nan=NO_WAY_MIN)
        for road in situation.blocked_roads:
            centre = complex(*road.place(network)) * min_per_km
            self._block(spots - centre, road.radius_km * min_per_km, road.delay_min)
        self.matrix += self.set_up_min * (self.areas[:, None] != self.areas)
        np.minimum(self.matrix, NO_WAY_MIN, out=self.matrix)

    def minutes(self, start: int, end: int) -> float:
        """Return the minutes from one place to another, with any time to set up in a new patrol area."""
        if self.matrix.size:
            return float(self.matrix[start, end])
        set_up_min = float(self.set_up_min[end]) if self.areas[start] != self.areas[end] else 0.0
        return math.dist(self.points[start], self.points[end]) + set_up_min

    def to(self, end: int, starts: ArrayLike) -> NDArray[np.float64]:
        """Return the minutes to one place from each of several."""
        rows = np.asarray(starts, np.intp)
        if self.matrix.size:
            return np.asarray(self.matrix[rows, end], np.float64)
        offsets = self.points[rows] - self.points[end]
        set_up_min = np.where(self.areas[rows] != self.areas[end], self.set_up_min[end], 0.0)
        minutes: NDArray[np.float64] = np.hypot(offsets[:, 0], offsets[:, 1]) + set_up_min
        return minutes

    def between(self, starts: NDArray[np.int32], ends: NDArray[np.int32]) -> NDArray[np.float64]:
        """Return the minutes from each of some places, by row, to each of some others."""
        if self.matrix.size:
            return self.matrix[np.ix_(starts, ends)]
        minutes: NDArray[np.float64] = cdist(self.points[starts], self.points[ends])
        if self.set_up_min[ends].any():
            minutes += self.set_up_min[ends] * (self.areas[starts, None] != self.areas[ends])
        return minutes

    @cached_property
    def quickest(self) -> "Travel":
        """The same places, with each leg as short as any way through other places. Straight lines are that already."""
        if not self.matrix.size:
            return self
        from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

        quickest = copy.copy(self)
        quickest.matrix = shortest_path(csgraph_from_dense(self.matrix, null_value=np.inf))
        return quickest

    def _block(self, spots: NDArray[np.complexfloating], radius: float, delay_min: float | None) -> None:
        """Lengthen the legs that touch a circle round the origin. A closed one is driven round, and never entered."""
        legs = spots - spots[:, None]
        along = np.clip(-(spots[:, None] * legs.conjugate()).real / np.maximum(np.abs(legs) ** 2, 1e-18), 0, 1)
        touches = (np.abs(spots[:, None] + along * legs) < radius) & (legs != 0)
        self.matrix[touches] += (math.pi - 2) * radius if delay_min is None else delay_min
        if delay_min is None:
            self.matrix[touches & (np.abs(spots) < radius)] = NO_WAY_MIN
