"""A race to within 1% of the best plan: today's planner, an earlier commit's, the MILP alone and CP-SAT."""

import math
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.cases import LONGER, LONGER_SEED, Case, excess, print_caveats, print_table, yardstick_name
from benchmarks.commits import ReleaseOption
from benchmarks.draw import require_among
from benchmarks.entrants import Entrant, Run, run_cp_sat, run_falling, run_rising
from benchmarks.generated import CheckerOption, FolderArgument, OnlyOption, PaperOption, open_cases
from benchmarks.planners import PlannerProcess
from benchmarks.race_plot import RacePlot
from benchmarks.whole_milp import run_whole_milp

CLOSE_ENOUGH = 0.01
TODAY = "today"
#: The choices of --against, with their names in the table.
RIVALS = {"milp": "MILP alone", "cp-sat": "CP-SAT", "highs": "whole MILP, HiGHS", "gurobi": "whole MILP, Gurobi"}
DEFAULT_RIVALS = ("milp", "cp-sat")
MIN_PATIENT_CAP_S = 5.0


class Race:
    """Every entrant's runs on one case. Today's planner must be the first entrant."""

    def __init__(
        self,
        case: Case,
        entrants: dict[str, Entrant],
        costs_found: Sequence[float],
        cap_s: float,
        patience: float | None = None,
    ) -> None:
        self.case = case
        self.best_cost = case.best_cost(costs_found)
        #: By entrant, and then by seed.
        self.runs: dict[str, dict[int, Run]] = {name: {} for name in entrants}
        self._entrants = entrants
        self._caps_s = dict.fromkeys(entrants, cap_s)
        self._patience = patience

    @property
    def goal(self) -> float:
        """The cost that counts as close enough."""
        return (1 + CLOSE_ENOUGH) * self.best_cost

    def hold(self, seeds: int) -> None:
        """Run each entrant with each seed, but start no further seed once an entrant has used the time of its cap.

        A run can find a new best plan, which lowers the goal. Runs that stopped short of the new goal are repeated.
        """
        for name in self._entrants:
            if self._patience and name != TODAY:
                self._caps_s[name] = max(MIN_PATIENT_CAP_S, self._patience * min(self.median_s(TODAY), 1))
            deadline = time.monotonic() + self._caps_s[name]
            for seed in range(seeds):
                self._run(name, seed)
                if self._excuse(name) or time.monotonic() >= deadline:
                    break
        while stopped_short := self._stopped_short():
            self._run(*stopped_short[0])

    def _run(self, name: str, seed: int) -> None:
        run = self._entrants[name](self.case, seed, self.goal, self._caps_s[name])
        self.runs[name][seed] = run
        self.best_cost = self.case.best_cost([self.best_cost, run.cost])

    def _stopped_short(self) -> list[tuple[str, int]]:
        return [
            (name, seed)
            for name, runs in self.runs.items()
            for seed, run in runs.items()
            if self.goal < run.cost <= run.goal
        ]

    def _excuse(self, name: str) -> str | None:
        return next((run.excuse for run in self.runs[name].values() if run.excuse), None)

    def median_s(self, name: str) -> float:
        """Return the median time to reach the goal, which is infinite if half of the seeds did not."""
        return statistics.median(run.seconds_to(self.goal) for run in self.runs[name].values())

    def describe_time(self, name: str) -> str:
        """Return an entrant's time to reach the goal, or how far above the best it was at its cap."""
        if excuse := self._excuse(name):
            return excuse
        if math.isfinite(seconds := self.median_s(name)):
            return f"{seconds:.3f} s"
        cost = statistics.median(run.cost for run in self.runs[name].values())
        reached = f"{excess(cost, self.best_cost):+.1%}" if math.isfinite(cost) else "no plan"
        return f">{self._caps_s[name]:.3g} s ({reached})"

    def describe_ratio(self, name: str) -> str:
        """Return how many times sooner today's planner reached the goal than this entrant."""
        today_s = self.median_s(TODAY)
        if name == TODAY or self._excuse(name) or math.isinf(today_s):
            return ""
        if math.isfinite(rival_s := self.median_s(name)):
            ratio = rival_s / today_s
            return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
        return f">{math.floor(self._caps_s[name] / today_s):,}"


@contextmanager
def open_entrants(today: PlannerProcess, release: str | None, rivals: Sequence[str]) -> Iterator[dict[str, Entrant]]:
    """Give the entrants by name. The earlier commit's process lasts until the block ends."""
    choices: dict[str, Entrant] = {
        "milp": partial(run_falling, today, "milp"),
        "cp-sat": run_cp_sat,
        "highs": partial(run_whole_milp, "highs"),
        "gurobi": partial(run_whole_milp, "gurobi"),
    }
    entrants: dict[str, Entrant] = {TODAY: partial(run_rising, today)}
    with ExitStack() as stack:
        if release:
            entrants[release] = partial(run_falling, stack.enter_context(PlannerProcess(release)), "auto")
        yield entrants | {RIVALS[rival]: choices[rival] for rival in rivals}


def main(
    folder: FolderArgument = None,
    release: ReleaseOption = None,
    against: Annotated[
        list[str] | None, typer.Option(help=f"Any of {', '.join(RIVALS)}, once each. Default: the first two.")
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="At most. No seed starts once a method has used its cap.")] = 3,
    cap: Annotated[float, typer.Option(min=0.01, help="The longest time limit, in seconds.")] = 30,
    patience: Annotated[
        float | None, typer.Option(help="Cap the others at this many times today's time instead, and 5 s at least.")
    ] = None,
    only: OnlyOption = "",
    paper_cases: PaperOption = False,
    region: Annotated[bool, typer.Option(help="Also race on networks of many feeders.")] = False,
    best_limit: Annotated[
        float | None,
        typer.Option(min=0.01, help="Seconds to look for a best plan. Default: five usual limits, up to the cap."),
    ] = None,
    checker: CheckerOption = None,
    plot: Path = Path("race.png"),
) -> None:
    """Measure the time that each method needs to come within 1% of the best plan."""
    require_among(against or (), RIVALS)
    all_caveats: list[str] = []

    def rows(case: Case) -> list[list[str]]:
        by_rule = today.plan(case, method="rule")
        costs_found = [by_rule.cost]
        if case.is_generated:
            limit_s = best_limit or min(LONGER * max(case.time_limits_s), cap)
            costs_found.append(today.plan(case, time_limit_s=limit_s, seed=LONGER_SEED).cost)
        race = Race(case, entrants, costs_found, cap, patience)
        race.hold(seeds)
        figure.add(case.name, race.runs, by_rule, race.best_cost)
        for name, runs in race.runs.items():
            for run in runs.values():
                all_caveats.extend(f"{case.name}, {name}: {caveat}" for caveat in run.caveats)
                if checker and run.plan_json:
                    case.check(checker, run.plan_json)
        return [
            [case.name, name, str(len(runs)), race.describe_time(name), race.describe_ratio(name)]
            for name, runs in race.runs.items()
        ]

    with (
        open_cases(folder, only, region or "region" in only or "territory" in only, paper_cases) as cases,
        PlannerProcess() as today,
        open_entrants(today, release, against or DEFAULT_RIVALS) as entrants,
    ):
        figure = RacePlot(len(cases), CLOSE_ENOUGH)
        yardstick = yardstick_name(cases[0])
        header = ["case", "method", "seeds", f"time to within 1% of {yardstick}", "times as long as today"]
        print_table(header, (row for case in cases for row in rows(case)))
        print_caveats(all_caveats)
        figure.save(plot, yardstick)


if __name__ == "__main__":
    typer.run(main)
