"""Start-up time, and how time and memory grow with copies of the largest case."""

import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Annotated

import typer

from benchmarks.cases import (
    LONGER,
    LONGER_SEED,
    Case,
    caveats,
    describe_gap,
    excess,
    print_caveats,
    print_table,
    yardstick_name,
)
from benchmarks.generated import FolderArgument, OnlyOption, PaperOption, open_cases, width_km
from benchmarks.tiling import tile
from gridmend import Network, Options, Planner, Situation, read_network

COPIES = (1, 3, 10)
START_UP_LIMIT_S = 1


@dataclass(frozen=True)
class Measurement:
    copies: int
    set_up_s: float
    first_plan_s: float
    planning_s: float
    rule_cost: float
    cost: float
    gap: float | None
    peak_mb: float
    caveats: list[str]


def measure(case: Case, copies: int, options: Options) -> Measurement:
    """Plan for copies of a case, side by side."""
    Planner(read_network("ieee123"))  # loads the kernels, off the clock
    step_km = width_km(case.network)
    network = tile([case.network.model_dump(exclude_defaults=True)] * copies, step_km, columns=copies)
    situation = tile([case.situation.model_dump(exclude_defaults=True)] * copies, step_km, columns=copies)

    started = time.monotonic()
    planner = Planner(Network.model_validate(network))
    storm = Situation.model_validate(situation)
    set_up_s = time.monotonic() - started
    del network, situation

    by_rule = planner.plan(storm, Options(method="rule"))
    plan = planner.plan(storm, options)
    peak_kb = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return Measurement(
        copies=copies,
        set_up_s=set_up_s,
        first_plan_s=by_rule.planning_s or 0,
        planning_s=plan.planning_s or 0,
        rule_cost=by_rule.cost,
        cost=plan.cost,
        gap=plan.gap,
        peak_mb=peak_kb / 1024,
        caveats=caveats(by_rule) + caveats(plan),
    )


def measure_apart(case: Case, copies: int, options: Options) -> Measurement:
    """Measure in a process of its own, so that the peak memory is this size's.

    A fork server starts it, since on Linux a spawned process inherits its parent's peak.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(measure, case, copies, options).result()


def command_s(repeats: int, *arguments: object) -> float:
    """Return the median time that a `gridmend` command takes."""

    def once() -> float:
        started = time.monotonic()
        subprocess.run([sys.executable, "-m", "gridmend", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
        return time.monotonic() - started

    return statistics.median(once() for _ in range(repeats))


def print_start_up(case: Case, repeats: int) -> None:
    help_s = command_s(repeats, "--help")
    plan_s = command_s(repeats, "plan", case.network_file, case.situation_file, "--time-limit", START_UP_LIMIT_S)
    print_table(
        ["command", f"median of {repeats}"],
        [
            ["gridmend --help", f"{help_s:.2f} s"],
            ["gridmend plan, beyond its time limit", f"{plan_s - START_UP_LIMIT_S:.2f} s"],
        ],
    )


def print_growth(case: Case, counts: list[int], seconds_per_copy: float, longer: float) -> None:
    timed = [measure_apart(case, count, Options(time_limit_s=count * seconds_per_copy)) for count in counts]
    runs = list(timed)
    if case.is_generated:
        runs.append(measure_apart(case, 1, Options(time_limit_s=longer * seconds_per_copy, seed=LONGER_SEED)))
    best_cost = case.best_cost(run.cost for run in runs if run.copies == 1)

    def row(run: Measurement) -> list[str]:
        return [
            str(run.copies),
            f"{run.copies * len(case.network.buses):,}",
            f"{run.set_up_s:.1f} s",
            f"{run.first_plan_s:.1f} s",
            f"{run.planning_s:.1f} of {run.copies * seconds_per_copy:g} s",
            f"{excess(run.cost, run.rule_cost):+.1%}",
            f"{excess(run.cost / run.copies, best_cost):+.1%}",
            describe_gap(run.gap),
            f"{run.peak_mb:,.0f} MB",
        ]

    header = [
        f"copies of {case.name}",
        "buses",
        "checking and reducing",
        "first valid plan",
        "time used",
        "against the rule",
        f"each copy against {yardstick_name(case)}",
        "gap to the lower bound",
        "peak memory",
    ]
    print_table(header, map(row, timed))
    print_caveats(f"{run.copies} x {case.name}: {caveat}" for run in runs for caveat in run.caveats)


def main(
    folder: FolderArgument = None,
    seconds_per_copy: Annotated[float, typer.Option(min=0.01)] = 5,
    copies: Annotated[
        list[int] | None, typer.Option(min=1, help="Give it once for each row. Default: 1, 3 and 10.")
    ] = None,
    only: OnlyOption = "",
    paper_cases: PaperOption = False,
    longer: Annotated[float, typer.Option(min=1, help="A generated case's longer run, in time limits.")] = LONGER,
    repeats: Annotated[int, typer.Option(min=1, help="Runs of each command whose start-up is timed.")] = 5,
) -> None:
    with open_cases(folder, only, paper_cases=paper_cases) as cases:
        smallest = min(cases, key=lambda case: len(case.network.buses))
        largest = max(cases, key=lambda case: len(case.network.buses))
        Planner(smallest.network)  # compiles the kernels, if that is still to do, before any command is timed
        print_start_up(smallest, repeats)
        print_growth(largest, copies or list(COPIES), seconds_per_copy, longer)


if __name__ == "__main__":
    typer.run(main)
