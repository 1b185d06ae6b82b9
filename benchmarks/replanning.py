"""Re-planning after ten reports: a short plan that starts from the last one, against a long plan made afresh."""

import random
from collections.abc import Iterator
from typing import Annotated

import typer

from benchmarks.cases import Case, caveats, excess, print_caveats, print_table
from benchmarks.generated import FolderArgument, OnlyOption, open_cases
from benchmarks.reports import has_only_repairs, moved_on, rest_of, with_reports
from gridmend import Options
from gridmend.grid.zones import Grid


def main(
    folder: FolderArgument = None,
    only: OnlyOption = "",
    seeds: Annotated[int, typer.Option(min=1, help="Sets of ten reports, for each case and clock.")] = 1,
    time_limit: Annotated[float, typer.Option(min=0.01, help="Seconds for re-planning.")] = 2,
    fresh_limit: Annotated[float, typer.Option(min=0.01, help="Seconds for the first plan, and a fresh one.")] = 30,
    minutes: Annotated[float, typer.Option(min=1, help="How far the clock moves on, when it does.")] = 60,
) -> None:
    """Measure re-planning, once with the clock standing still and once with it moved on along the first plan."""
    all_caveats: list[str] = []

    def rows(case: Case) -> Iterator[list[str]]:
        if not has_only_repairs(case.situation):
            all_caveats.append(f"{case.name}: left out, since more than repairs and switching takes time in it")
            return
        grid = Grid(case.network)
        first = case.planner.plan(case.situation, Options(time_limit_s=fresh_limit))
        moments = {
            "stands still": (case.situation, first),
            f"{minutes:g} min on": (moved_on(grid, case.situation, first, minutes), rest_of(first, minutes)),
        }
        for clock, (before, previous) in moments.items():
            for seed in range(seeds):
                situation = with_reports(grid, before, previous, random.Random(f"reports {case.name} {seed}"))
                again = case.planner.plan(situation, Options(time_limit_s=time_limit, seed=seed), previous)
                fresh = case.planner.plan(situation, Options(time_limit_s=fresh_limit, seed=seed))
                all_caveats.extend(f"{case.name}: {caveat}" for plan in (again, fresh) for caveat in caveats(plan))
                yield [
                    case.name,
                    clock,
                    str(seed),
                    f"{excess(again.previous_cost, fresh.cost):+.2%}" if again.previous_cost else "not carried over",
                    f"{excess(again.cost, fresh.cost):+.2%}",
                    f"{again.planning_s:.2f} of {time_limit:g} s",
                ]

    header = [
        "case",
        "clock",
        "seed",
        f"the last plan carried on, against a fresh {fresh_limit:g} s plan",
        "re-planned",
        "time used",
    ]
    with open_cases(folder, only) as cases:
        print_table(header, (row for case in cases for row in rows(case)))
    print_caveats(all_caveats)


if __name__ == "__main__":
    typer.run(main)
