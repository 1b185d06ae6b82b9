"""Whether work grows with the healthy part of a network: the same damage on one feeder, alone and among others."""

import statistics
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from benchmarks.cases import Case, excess, print_caveats, print_table, write_document
from benchmarks.commits import ReleaseOption, label_of, source_folder
from benchmarks.fused_feeders import TERRITORY_FEEDERS, territory
from benchmarks.generated import FolderArgument, OnlyOption, open_cases
from benchmarks.planners import PlannerProcess
from benchmarks.tiling import tile
from gridmend import Situation
from gridmend.grid.zones import Grid

#: The limit of a run that is to end after its number of moves.
AMPLE_LIMIT_S = 3600


def among_healthy_feeders(case: Case, feeders: int, folder: Path) -> Case:
    """Write the case again, on the first of several copies of its feeder. The others are live and undamaged."""
    normal = Grid(case.network).normal
    damaged = case.situation.model_dump()
    healthy = {field: () if isinstance(value, tuple) else value for field, value in damaged.items()}
    healthy |= {"open_switches": tuple(normal.open_switches), "live_sources": tuple(normal.forming)}
    # Only the first copy has anything with a place, and that copy is not moved.
    given_fields = case.situation.model_dump(exclude_defaults=True)
    situation = tile([{"live_sources": ()} | given_fields, *[healthy] * (feeders - 1)], step_km=0, columns=1)

    wider = Case(case.name, folder / "wider.network.json", folder / "wider.situation.json")
    write_document(wider.network_file, territory([case.network] * feeders))
    write_document(wider.situation_file, Situation.model_validate(situation))
    return wider


def main(
    folder: FolderArgument = None,
    release: ReleaseOption = None,
    only: OnlyOption = "",
    feeders: Annotated[int, typer.Option(min=2, help="With the damaged one.")] = TERRITORY_FEEDERS,
    time_limit: Annotated[float, typer.Option(min=0.01)] = 2,
    moves: Annotated[int, typer.Option(min=1, help="For the run whose work is fixed.")] = 100_000,
    seeds: Annotated[int, typer.Option(min=1)] = 3,
) -> None:
    """Measure each single feeder's case alone, and then among healthy feeders. Figures are medians over the seeds."""
    source_folder(release)  # refuses an unknown commit before any work is done
    commits = [None, release] if release else [None]
    all_caveats: list[str] = []

    def measure(case: Case, commit: str | None) -> tuple[list[str], float]:
        """Return the cells for time and memory, and the cost at the time limit."""
        with PlannerProcess(commit) as planner:
            by_rule = [planner.plan(case, method="rule") for _ in range(seeds)]
            fixed = [
                planner.plan(case, iterations=moves, time_limit_s=AMPLE_LIMIT_S, seed=seed) for seed in range(seeds)
            ]
            timed = [planner.plan(case, time_limit_s=time_limit, seed=seed) for seed in range(seeds)]
        all_caveats.extend(f"{case.name}: {caveat}" for outcome in timed for caveat in outcome.caveats)
        cells = [f"{statistics.median(run.planning_s for run in runs):.3f} s" for runs in (by_rule, fixed, timed)]
        return [*cells, f"{timed[-1].peak_mb:,.0f} MB"], statistics.median(outcome.cost for outcome in timed)

    def rows(case: Case) -> list[list[str]]:
        found = []
        with TemporaryDirectory() as scratch:
            wider = among_healthy_feeders(case, feeders, Path(scratch))
            for commit in commits:
                alone, alone_cost = measure(case, commit)
                among, among_cost = measure(wider, commit)
                found.append([case.name, label_of(commit), "1", *alone, ""])
                found.append(
                    [case.name, label_of(commit), str(feeders), *among, f"{excess(among_cost, alone_cost):+.2%}"]
                )
        return found

    header = [
        "case",
        "planner",
        "feeders",
        "the rule's time",
        f"time for {moves:,} moves",
        f"time used of {time_limit:g} s",
        "peak memory",
        "cost against the feeder alone",
    ]
    with open_cases(folder, only, with_region=False) as cases:
        print_table(header, (row for case in cases for row in rows(case)))
    print_caveats(all_caveats)


if __name__ == "__main__":
    typer.run(main)
