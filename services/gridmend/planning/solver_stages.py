"""The planner's MILP stages, as they run in a child process: each sends bounds, schedules or a failure."""

import time
from dataclasses import dataclass

import numpy as np

from gridmend.linear.solvers import Solver, has_full_gurobi_licence
from gridmend.planning.bounds import Bounds
from gridmend.planning.child import Failure, Send
from gridmend.planning.milp.stages import MOST_ROUTED_JOBS, prove_bound, solve_neighbourhood, solve_whole, whole_model
from gridmend.planning.options import PowerFlow
from gridmend.planning.problem import Schedule
from gridmend.planning.search.tables import Tables

#: Beyond this, HiGHS does not get past the root of the whole model in the time that a plan has.
MOST_JOBS_SOLVED_WHOLE = 45
NEIGHBOURHOOD_JOBS = 12
NEIGHBOURHOOD_S = 1.0


@dataclass(frozen=True)
class SolverStages:
    tables: Tables
    in_hand: Schedule
    solver: Solver
    power_flow: PowerFlow
    seed: int
    deadline: float

    def bound(self, send: Send) -> None:
        best = 0.0

        def rises(bound: float) -> None:
            nonlocal best
            if best + 0.01 < bound < np.inf:
                best = bound
                send(float(bound))

        prove_bound(self._bounds(), self.solver, self.deadline, rises)

    def improve(self, send: Send) -> None:
        """Start from the plan in hand: on the whole model where that can pay, otherwise a few crews at a time."""
        licensed = self.solver == "gurobi" and has_full_gurobi_licence()
        if len(self.tables.problem.jobs) <= (MOST_ROUTED_JOBS if licensed else MOST_JOBS_SOLVED_WHOLE):
            solve_whole(
                whole_model(self._bounds(), self.power_flow), self.solver, self.deadline, self.in_hand, send, self.seed
            )
        else:
            self._improve_neighbourhoods(send)

    def alone(self, send: Send) -> None:
        """The whole model with no start. If it cannot serve every zone in reach, it serves those that the rule does."""
        problem = self.tables.problem
        if len(problem.jobs) > MOST_ROUTED_JOBS:
            send(
                Failure(
                    f"the whole MILP takes {MOST_ROUTED_JOBS} jobs at most, so it re-routed the rule's crews instead"
                )
            )
            self._improve_neighbourhoods(send)
            return
        for lit in dict.fromkeys(map(frozenset, (problem.reachable | problem.live.keys(), self.in_hand.reached_min))):
            result = solve_whole(
                whole_model(Bounds(problem, lit), self.power_flow), self.solver, self.deadline, None, send, self.seed
            )
            if result.status != "infeasible":
                return
        send(Failure(f"{self.solver} reports that the {self.power_flow} model has no solution"))

    def _bounds(self) -> Bounds:
        return Bounds(self.tables.problem, self.in_hand.reached_min.keys(), self.in_hand.cost)

    def _improve_neighbourhoods(self, send: Send) -> None:
        best, bounds, random = self.in_hand, self._bounds(), np.random.default_rng(self.seed)
        while (left := self.deadline - time.monotonic()) > 0.1:
            crews = self._crews_near_a_random_job(best, random)
            found = solve_neighbourhood(bounds, self.solver, best, crews, min(NEIGHBOURHOOD_S, left))
            # The search's own timing adds the delays that power flow needs.
            timed = found and found.cost < best.cost - 0.01 and self.tables.evaluate(found.decisions)
            if timed and (schedule := self.tables.schedule(timed)).rank < best.rank:
                send(best := schedule)

    def _crews_near_a_random_job(self, schedule: Schedule, random: np.random.Generator) -> list[int]:
        places, routes = self.tables.problem.travel.points, schedule.decisions.routes
        centre, first_crew = places[random.integers(len(places))], len(self.tables.problem.jobs)
        distance = np.hypot(*(places - centre).T) * random.uniform(0.5, 1.5, len(places))
        nearest = sorted(range(len(routes)), key=lambda crew: distance[[first_crew + crew, *routes[crew]]].min())
        sizes = np.cumsum([len(routes[crew]) + 0.5 for crew in nearest])
        return nearest[: max(2, int(np.searchsorted(sizes, NEIGHBOURHOOD_JOBS)))]
