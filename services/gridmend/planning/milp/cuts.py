"""Valid inequalities: every plan obeys them, but the model's linear relaxation does not."""

import numpy as np
from scipy.spatial import KDTree

from gridmend.linear.model import Expr, Values, total
from gridmend.planning.milp.variables import Variables
from gridmend.planning.model.bounds import SUBSTATIONS

CUTS_PER_ROUND = 4


def zones_wait_for_their_dominators(milp: Variables) -> None:
    """Require a zone that no island can hold to wait for each zone that all its paths from a substation cross.

    This follows from (5) and (6), but not from their linear relaxation.
    """
    dominator = milp.bounds.dominator
    for zone in sorted(dominator.keys() - milp.bounds.may_island):
        above = dominator[zone]
        while above != SUBSTATIONS:
            milp.model.require(milp.reached[zone] >= milp.reached[above])
            above = dominator[above] if above in milp.bounds.may_island else SUBSTATIONS


class CrewCapacity:
    """Cuts that stop the relaxation from doing every job at once. They are not in the paper.

    Below, p is a job's duration with the shortest drive to it, and m is the number of crews.

    For any set of jobs, sum(p * finish) >= sum(p)^2 / 2m + sum(p^2) / 2.
    For any set of zones, the last one waits for all their work, so sum(p * reached) >= (sum(p)^2 + sum(p^2)) / 2m.
    The sets that break either most are the first few in order of time.
    """

    def __init__(self, milp: Variables) -> None:
        self.model = milp.model
        problem = milp.problem
        self.crews = len(milp.problem.crews)
        jobs = [index for index, job in enumerate(problem.jobs) if job.required]
        self.families: list[tuple[list[Expr], Values, int]] = []
        if not jobs:
            return
        points = milp.travel.points
        origins = [*jobs, *range(len(problem.jobs), len(milp.travel.points))]
        if milp.travel.matrix.size:
            approach = np.array(
                [milp.travel.to(job, [other for other in origins if other != job]).min() for job in jobs]
            )
        else:
            approach = KDTree(points[origins]).query(points[jobs], [2])[0][:, 0]  # the nearest is the job itself
        minutes = approach + [problem.jobs[job].duration_min for job in jobs]
        zone_minutes = dict.fromkeys(milp.reached, 0.0)
        for job, length in zip(jobs, minutes, strict=True):
            if zones := [zone for zone in problem.jobs[job].blocks if zone in milp.restored]:
                zone_minutes[max(zones, key=problem.cost_per_min.__getitem__)] += length
        self.families.append(([milp.finish[job] for job in jobs], minutes, 1))
        self.families.append((list(milp.reached.values()), np.array(list(zone_minutes.values())), self.crews))

    def cut_off(self, values: Values) -> bool:
        """Add the inequalities that these values break most. Return False if they break none."""
        return sum(self._cut_off(values, *family) for family in self.families) > 0

    def _cut_off(self, values: Values, ends: list[Expr], minutes: Values, shared_by: int) -> int:
        times = np.array([end.at(values) for end in ends])
        order = np.argsort(times - minutes / (2 * shared_by), kind="stable")
        p = minutes[order]
        work = np.maximum(np.cumsum(p), 1e-9)
        least_mean = work / (2 * self.crews) + np.cumsum(p**2) / (2 * shared_by * work)
        shortfall = least_mean - np.cumsum(p * times[order]) / work
        broken = np.flatnonzero(shortfall > 0.05)
        spread = broken[:: max(len(broken) // CUTS_PER_ROUND, 1)]
        for last in {*spread, *broken[np.argsort(-shortfall[broken])[:1]]}:
            mean = total(ends[at] * (minutes[at] / work[last]) for at in order[: last + 1])
            self.model.require(mean >= least_mean[last])
        return len(broken)
