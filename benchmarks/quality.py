"""How good the plans are within a time limit: against the best plan, the lower bound and an earlier commit."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import typer

from benchmarks.cases import LONGER, LONGER_SEED, Case, describe_gap, excess, print_caveats, print_table, yardstick_name
from benchmarks.commits import ReleaseOption, label_of, source_folder
from benchmarks.generated import CheckerOption, FolderArgument, OnlyOption, PaperOption, open_cases
from benchmarks.heavy_storms import SPEED_KMH, TRAVEL_COST_PER_HOUR
from benchmarks.planners import Outcome, PlannerProcess
from gridmend import Options, Planner, Situation, read_network
from gridmend.domain.work import Patrol
from gridmend.simulation.storms import random_storm

OTHER_STORM_LIMITS_S = (1, 9)


@dataclass(frozen=True)
class Trial:
    """One commit's plans for one case at one time limit, with a plan for each seed."""

    commit: str | None
    #: None for the dispatch rule alone.
    limit_s: float | None
    outcomes: list[Outcome]


def run_trials(case: Case, commit: str | None, limits_s: Sequence[float], seeds: int, longer: float) -> list[Trial]:
    """Plan with the rule alone and then at each limit. A new process does it, so the peak memory is this case's."""
    with PlannerProcess(commit) as planner:
        trials = [Trial(commit, None, [planner.plan(case, method="rule")])]
        for limit_s in limits_s:
            outcomes = [planner.plan(case, time_limit_s=limit_s, seed=seed) for seed in range(seeds)]
            trials.append(Trial(commit, limit_s, outcomes))
        if longer and case.is_generated and commit is None:
            limit_s = longer * max(limits_s)
            trials.append(Trial(commit, limit_s, [planner.plan(case, time_limit_s=limit_s, seed=LONGER_SEED)]))
    return trials


def describe(case: Case, trial: Trial, best_cost: float) -> list[str]:
    """Return a trial's row. The times and the memory are the highest of any seed, and the gap is the dearest's."""
    situation = case.situation
    outcomes = sorted(trial.outcomes, key=lambda outcome: outcome.cost)
    return [
        case.name,
        f"{len(situation.faults)}, {len(situation.patrols)}, {len(situation.crews)}",
        label_of(trial.commit),
        "rule alone" if trial.limit_s is None else f"{trial.limit_s:g} s",
        f"{max(outcome.first_plan_s for outcome in outcomes):.2f} s",
        f"{max(outcome.planning_s for outcome in outcomes):.2f} s",
        f"{excess(outcomes[0].cost, best_cost):+.2%}",
        f"{excess(outcomes[-1].cost, best_cost):+.2%}",
        describe_gap(outcomes[-1].gap),
        f"{max(outcome.peak_mb for outcome in outcomes):,.0f} MB",
    ]


def other_storm_rows(count: int) -> Iterator[list[str]]:
    """Yield a row for each of some storms of random size on the 123-node feeder, comparing 1 s of planning with 9 s."""
    network = read_network("ieee123")
    planner = Planner(network)
    for seed in range(count):
        draw = random.Random(seed)
        storm = random_storm(network, seed, draw.randint(3, 16), draw.randint(2, 6))
        patrols = tuple(Patrol(**dict(needed)) for needed in draw.sample(storm.patrols, draw.randint(0, 6)))
        situation = Situation(
            speed_kmh=SPEED_KMH,
            travel_cost_per_hour=TRAVEL_COST_PER_HOUR,
            crews=storm.crews,
            faults=storm.faults,
            patrols=patrols,
            open_switches=("sw7",),
        )
        quick, long = (
            planner.plan(situation, Options(time_limit_s=limit, seed=limit)) for limit in OTHER_STORM_LIMITS_S
        )
        size = f"{len(storm.faults)}, {len(patrols)}, {len(storm.crews)}"
        yield [str(seed), size, f"{quick.cost / long.cost - 1:+.2%}", describe_gap(long.gap)]


def main(
    folder: FolderArgument = None,
    release: ReleaseOption = None,
    seeds: Annotated[int, typer.Option(min=1, help="Timed runs for each case on a single feeder.")] = 3,
    region_seeds: Annotated[int, typer.Option(min=1, help="Timed runs for each case on many feeders.")] = 1,
    only: OnlyOption = "",
    paper_cases: PaperOption = False,
    time_limit: Annotated[
        list[float] | None, typer.Option(min=0.01, help="Seconds. Give it once for each row. Default: by the network.")
    ] = None,
    longer: Annotated[
        float, typer.Option(min=0, help="The longer run for a case with no best-known cost, in time limits. 0: none.")
    ] = LONGER,
    other_storms: Annotated[int, typer.Option(min=0, help="Storms on the 123-node feeder, for a second table.")] = 0,
    checker: CheckerOption = None,
) -> None:
    """Measure the cost of the rule's plan, and of the planner's at each time limit."""
    source_folder(release)  # refuses an unknown commit before any work is done
    commits = [None, release] if release else [None]
    all_caveats: list[str] = []

    def rows(case: Case) -> list[list[str]]:
        runs = region_seeds if case.is_region else seeds
        limits_s = time_limit or case.time_limits_s
        trials = [trial for commit in commits for trial in run_trials(case, commit, limits_s, runs, longer)]
        for trial in trials:
            for outcome in trial.outcomes:
                all_caveats.extend(f"{case.name}, {label_of(trial.commit)}: {caveat}" for caveat in outcome.caveats)
                if checker:
                    case.check(checker, outcome.plan_json)
        best_cost = case.best_cost(outcome.cost for trial in trials for outcome in trial.outcomes)
        trials.sort(key=lambda trial: trial.limit_s or 0)
        return [describe(case, trial, best_cost) for trial in trials]

    with open_cases(folder, only, paper_cases=paper_cases) as cases:
        header = [
            "case",
            "faults, patrols, crews",
            "planner",
            "limit",
            "first valid plan",
            "time used",
            f"best seed against {yardstick_name(cases[0])}",
            "worst seed",
            "gap to the lower bound",
            "peak memory",
        ]
        print_table(header, (row for case in cases for row in rows(case)))
    print_caveats(all_caveats)

    if other_storms:
        header = ["storm", "faults, patrols, crews", "cost at 1 s against 9 s", "gap at 9 s"]
        print_table(header, other_storm_rows(other_storms))


if __name__ == "__main__":
    typer.run(main)
