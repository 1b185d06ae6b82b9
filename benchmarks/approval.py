"""Approval at a person's pace: what a slow reader costs, and how many of their approvals are refused."""

import re
from collections import Counter
from dataclasses import replace
from typing import Annotated, NamedTuple

import typer

from benchmarks.cases import print_table
from gridmend import Options, read_network
from gridmend.domain.district_rules import Mode, Rules
from gridmend.events.commands import ModeSet, PlanApproved
from gridmend.grid.network import Network
from gridmend.messages.outgoing import AuditRecord
from gridmend.messages.payload import Payload
from gridmend.simulation.field import Field, Summary
from gridmend.simulation.in_process import START, simulate
from gridmend.simulation.storms import Storm, random_storm
from gridmend.simulation.surprises import with_mishaps, with_surprises
from gridmend.studies.intervals import of_mean


class Run(NamedTuple):
    """How one storm went."""

    summary: Summary
    #: For each approval, why it was refused, or None.
    refusals: list[str | None]


def main(
    storms: Annotated[int, typer.Option(min=2)] = 8,
    first_seed: int = 0,
    reading_min: Annotated[float, typer.Option(min=0)] = 12,
    moves: Annotated[int, typer.Option(min=1, help="Search moves for each plan.")] = 3000,
) -> None:
    """Run the same storms in each mode, and print the refusals and the cost against automatic mode."""
    network = read_network("ieee123")
    options = Options(iterations=moves, time_limit_s=3600, threads=1)
    seeds = range(first_seed, first_seed + storms)
    plain = [replace(random_storm(network, seed), reading_min=reading_min) for seed in seeds]
    kinds = {"plain": plain, "with surprises": [_with_surprises(network, storm) for storm in plain]}
    reasons = Counter[tuple[str, str, str]]()
    automatic: dict[str, list[Run]] = {}

    def row(kind: str, name: str, mode: Mode, cases: list[Storm]) -> list[object]:
        runs = [_run(network, storm, mode, options) for storm in cases]
        baseline = automatic.setdefault(kind, runs)
        ratio = of_mean([run.summary.cost / base.summary.cost for run, base in zip(runs, baseline, strict=True)])
        answers = [refusal for run in runs for refusal in run.refusals]
        refused = [refusal for refusal in answers if refusal]
        reasons.update((kind, mode, _without_names(refusal)) for refusal in refused)
        share = f"{len(refused)} of {len(answers)} ({len(refused) / len(answers):.1%})" if answers else "none asked"
        cost = f"{ratio.mean:.3f} ± {ratio.margin:.3f}"
        return [kind, name, share, cost, sum(run.summary.succeeded for run in runs)]

    modes: tuple[Mode, ...] = ("automatic", "supervised", "advisory")
    arms = [(kind, str(mode), mode, cases) for kind, cases in kinds.items() for mode in modes]
    driving = [replace(storm, drives_to_passed_switches=True) for storm in plain]
    arms.append(("plain", "automatic, driving to passed switches", "automatic", driving))
    header = ["storms", "mode", "approvals refused", "cost against automatic, 95% interval", "restored safely"]
    print_table(header, (row(*arm) for arm in arms))
    print_table(["storms", "mode", "reason", "refusals"], ([*key, count] for key, count in reasons.most_common()))


def _with_surprises(network: Network, storm: Storm) -> Storm:
    """Return the storm with surprises and mishaps, apart from the dispatcher's changes of mode."""
    storm = with_mishaps(with_surprises(network, storm, START))
    return replace(storm, surprises=tuple(timed for timed in storm.surprises if not isinstance(timed[1], ModeSet)))


def _run(network: Network, storm: Storm, mode: Mode, options: Options) -> Run:
    refusals = []

    def watch(_: Field, news: Payload) -> None:
        if isinstance(news, AuditRecord) and news.command == PlanApproved.TYPE:
            refusals.append(news.refused)

    return Run(simulate(network, storm, Rules(mode=mode), options, watch), refusals)


def _without_names(reason: str) -> str:
    """Return a reason with N for each number and each name that has one, so that like reasons count together."""
    return re.sub(r"[\w.-]*\d[\w-]*", "N", reason)


if __name__ == "__main__":
    typer.run(main)
