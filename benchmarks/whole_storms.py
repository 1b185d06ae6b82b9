"""Whole simulated storms on a fused feeder under the default policy: today's code against an earlier commit's."""

import random
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from benchmarks.cases import excess, print_table, write_document
from benchmarks.commits import RELEASE, label_of, source_folder
from benchmarks.fused_feeders import fused_feeder
from benchmarks.heavy_storms import draw_crews, draw_faults, forecast_patrols
from benchmarks.workers.client import Worker
from benchmarks.workers.serving import Message
from gridmend import Network, read_network
from gridmend.studies.intervals import paired_percent

#: Storms take these numbers of repairs for each crew in turn.
REPAIRS_PER_CREW = (5, 10, 20)


def draw_whole_storm(network: Network, seed: int, faults: int) -> Message:
    """Return a storm as plain data, so that every commit is given the very same one."""
    draw = random.Random(f"whole storm {seed}")
    crews = max(round(faults / REPAIRS_PER_CREW[seed % len(REPAIRS_PER_CREW)]), 1)
    tables = {
        "faults": draw_faults(network, faults, draw),
        "crews": draw_crews(network, crews, draw),
        "patrols": tuple(forecast_patrols(network, faults).values()),
    }
    storm: Message = {name: [row.model_dump(exclude_defaults=True) for row in rows] for name, rows in tables.items()}
    return storm | {"seed": seed}


def require_same_storm(one: Message, other: Message) -> None:
    """Raise an error unless both simulated fields made the same work and crews of the storm that they were given."""
    for part in ("work", "crews"):
        if one[part] != other[part]:
            raise RuntimeError(f"the two commits do not simulate the same {part}, so their costs cannot be compared")


def describe(today: Message, earlier: Message) -> list[str]:
    """Return the cells that compare the two runs of one storm."""
    ours = today["summary"]
    theirs = earlier["summary"]
    return [
        f"${ours['cost']:,.0f}",
        f"${theirs['cost']:,.0f}",
        f"{excess(ours['cost'], theirs['cost']):+.1%}",
        f"{ours['plans']}, {theirs['plans']}",
        f"{today['seconds']:.0f}, {earlier['seconds']:.0f}",
    ]


def print_totals(summaries: dict[str, list[Message]]) -> None:
    """Print each side's totals, and the paired difference in cost. Today's side comes first."""
    rows = [
        [
            label,
            f"{sum(storm['back_to_normal_min'] is not None for storm in storms)} of {len(storms)}",
            sum(storm["unsafe_operations"] for storm in storms),
            sum(storm["diversions"] for storm in storms),
        ]
        for label, storms in summaries.items()
    ]
    print_table(["code", "storms restored", "unsafe operations", "diversions"], rows)
    ours, theirs = ([storm["cost"] for storm in storms] for storms in summaries.values())
    print(f"\nToday's cost against the earlier commit's, with its 95% interval: {paired_percent(ours, theirs)}")
    if any(storm["back_to_normal_min"] is None for storms in summaries.values() for storm in storms):
        print("A storm that was not restored counts only until it was given up, so that figure is not reliable.")


def main(
    network_file: Annotated[Path | None, typer.Argument(help="Default: a generated fused feeder.")] = None,
    release: Annotated[str, typer.Option(metavar="COMMIT", help="The commit to compare with.")] = RELEASE,
    storms: Annotated[int, typer.Option(min=1)] = 6,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
    faults: Annotated[int, typer.Option(min=1, help="Storms have a crew for every 5, 10 and 20, in turn.")] = 40,
    foretold: Annotated[bool, typer.Option(help="Report every fault with the outage. Patrols remain.")] = False,
    time_limit: Annotated[float, typer.Option(min=0.01, help="Seconds for each plan.")] = 0.4,
    threads: Annotated[int, typer.Option(min=1, help="For each plan.")] = 1,
    side_by_side: Annotated[bool, typer.Option(help="Run a storm's two sides at the same time.")] = True,
) -> None:
    """Restore the same storms with both commits, and compare what they cost."""
    source_folder(release)  # refuses an unknown commit before any work is done
    network = read_network(network_file) if network_file else fused_feeder()
    options = {"time_limit_s": time_limit, "threads": threads}
    summaries: dict[str, list[Message]] = {label_of(None): [], release: []}

    def rows(written: Path) -> Iterator[list[object]]:
        for seed in range(first_seed, first_seed + storms):
            storm = draw_whole_storm(network, seed, faults)
            request = storm | {"network_file": str(written), "foretold": foretold, "options": options}
            asked = [pool.submit(worker.ask, **request) for worker in (today_worker, earlier_worker)]
            today, earlier = (answer.result() for answer in asked)
            require_same_storm(today, earlier)
            summaries[label_of(None)].append(today["summary"])
            summaries[release].append(earlier["summary"])
            yield [seed, f"{faults}, {len(storm['crews'])}", *describe(today, earlier)]

    with (
        TemporaryDirectory() as scratch,
        ThreadPoolExecutor(2 if side_by_side else 1) as pool,
        Worker("storm") as today_worker,
        Worker("storm", release) as earlier_worker,
    ):
        written = Path(scratch) / "network.json"
        write_document(written, network)
        header = ["seed", "faults, crews", label_of(None), release, "difference", "plans", "seconds to simulate"]
        print_table(header, rows(written))
    print_totals(summaries)


if __name__ == "__main__":
    typer.run(main)
