"""Start-up time, and how time and memory grow with copies of the largest case."""

import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import typer

from benchmarks.cases import Case, print_table, read_cases
from gridmend import Network, Options, Planner, Situation, read_network

NAMES = {"id", "from_bus", "to_bus", "line", "bus", "area", "buses"}


def copies_of(document: dict[str, Any], count: int, step_km: float) -> dict[str, Any]:
    """Side by side, with a prefix on every name."""

    def moved(field: str, value: Any, copy: int) -> Any:
        if isinstance(value, dict):
            return {name: moved(name, item, copy) for name, item in value.items()}
        if isinstance(value, tuple):
            return [moved(field, item, copy) for item in value]
        return f"{copy}-{value}" if field in NAMES else value + copy * step_km if field == "x_km" else value

    return {
        name: [moved("id", row, copy) for copy in range(count) for row in value] if isinstance(value, tuple) else value
        for name, value in document.items()
    }


def measure(case: Case, count: int, limit_s: float) -> list[float]:
    """In a process of its own, so that the peak memory is this size's."""
    Planner(read_network("ieee123"))
    across = [bus.x_km for bus in case.network.buses]
    network, situation = (
        copies_of(model.model_dump(exclude_defaults=True), count, max(across) - min(across))
        for model in (case.network, case.situation)
    )
    started = time.monotonic()
    planner, storm = Planner(Network.model_validate(network)), Situation.model_validate(situation)
    set_up_s = time.monotonic() - started
    del network, situation
    first, full = (
        planner.plan(storm, Options(method="rule")),
        planner.plan(storm, Options(time_limit_s=limit_s * count)),
    )
    assert not first.notes + full.notes, full.notes
    peak_kb = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return [set_up_s, first.planning_s or 0, full.planning_s or 0, case.excess(full.cost / count), peak_kb / 1024]


def command_s(*arguments: object) -> float:
    def once() -> float:
        started = time.monotonic()
        subprocess.run([sys.executable, "-m", "gridmend", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
        return time.monotonic() - started

    return sorted(once() for _ in range(5))[2]


def main(folder: Path, seconds_per_copy: float = 5) -> None:
    small, large = next(read_cases(folder, "ieee123")), next(read_cases(folder, "region"))
    start_up = command_s("plan", small.network_file, small.situation_file, "--time-limit", 1) - 1
    print_table(
        ["command", "median of 5"],
        [
            ["gridmend --help", f"{command_s('--help'):.2f} s"],
            ["gridmend plan, beyond its time limit", f"{start_up:.2f} s"],
        ],
    )

    def row(count: int) -> list[str]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            set_up, first, taken, excess, peak = pool.submit(measure, large, count, seconds_per_copy).result()
        limit = f"{taken:.1f} of {count * seconds_per_copy:.0f} s"
        return [
            str(count),
            f"{count * len(large.network.buses):,}",
            f"{set_up:.1f} s",
            f"{first:.1f} s",
            limit,
            f"{excess:+.1%}",
            f"{peak:,.0f} MB",
        ]

    header = [
        "copies",
        "buses",
        "checking and reducing",
        "first valid plan",
        "time used",
        "cost for each copy",
        "peak memory",
    ]
    print_table(header, map(row, (1, 3, 10)))


if __name__ == "__main__":
    typer.run(main)
