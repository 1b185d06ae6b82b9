"""How many minutes the crews can spend, and the fewest that each job takes of them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gridmend.planning.model.problem import Problem
from gridmend.planning.model.roster import CrewState


class Capacity:
    """The crew-minutes that are on duty between minute 0 and any later time. There must be at least one crew."""

    def __init__(self, crews: Sequence[CrewState]) -> None:
        self._crew_count = len(crews)
        changes = [(0.0, 0)]
        for crew in crews:
            changes.append((crew.available_min, 1))
            if crew.off_min < math.inf:
                changes.append((max(crew.off_min, crew.available_min), -1))
                changes.append((max(crew.off_min + crew.rest_min, crew.available_min), 1))
        changes.sort()
        #: From each of these times until the next, the number of crews on duty stays the same.
        self._from_min = np.array([minute for minute, _ in changes])
        self._on_duty = np.cumsum([change for _, change in changes])
        worked_min = np.diff(self._from_min) * self._on_duty[:-1]
        self._worked_min = np.concatenate([[0.0], np.cumsum(worked_min)])

    def work_by(self, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the most crew-minutes that can have been spent by each of these times."""
        period = np.searchsorted(self._from_min, minutes, side="right") - 1
        since_min = minutes - self._from_min[period]
        return np.asarray(self._worked_min[period] + since_min * self._on_duty[period])

    def time_for(self, work_min: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the soonest that each of these numbers of crew-minutes can have been spent."""
        period = np.maximum(np.searchsorted(self._worked_min, work_min, side="left") - 1, 0)
        left_min = work_min - self._worked_min[period]
        return np.asarray(self._from_min[period] + left_min / np.maximum(self._on_duty[period], 1))

    def shared_out(self, lengths_min: Sequence[float]) -> list[float]:
        """Return the same work as at most one job for each crew, since no more can be under way at once.

        A job that is longer than an even share stays whole, and the other crews share the rest evenly.
        """
        if len(lengths_min) <= self._crew_count:
            return list(lengths_min)
        longest_first = sorted(lengths_min, reverse=True)
        left_min = sum(longest_first)
        crews_left = self._crew_count
        whole_min = []
        for length_min in longest_first:
            if crews_left == 1 or length_min <= left_min / crews_left:
                break
            whole_min.append(length_min)
            left_min -= length_min
            crews_left -= 1
        return whole_min + [left_min / crews_left] * crews_left


def least_drives_min(problem: Problem) -> dict[int, float]:
    """Return the least driving that comes before each required job. No minute is counted for two jobs."""
    travel = problem.travel
    required = [index for index, job in enumerate(problem.jobs) if job.required]
    if not required:
        return {}
    if travel.matrix.size:
        # A matrix may be quicker by way of a switch, so only the last leg counts, from any stop.
        drives_min = [np.delete(travel.matrix[:, job], job).min() for job in required]
    else:
        # A visit to a switch cannot shorten the straight line from the crew's start or its last required job.
        origins = [*required, *range(len(problem.jobs), len(travel.points))]
        second_nearest, _ = KDTree(travel.points[origins]).query(travel.points[required], [2])  # after the job itself
        drives_min = second_nearest[:, 0].tolist()
    return dict(zip(required, map(float, drives_min), strict=True))
