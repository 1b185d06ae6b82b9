"""A folder of reference cases: NAME.network.json[.gz], NAME-CASE.situation.json, and best.json with their costs."""

import json
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gridmend import Network, Planner, Situation, read_network, read_situation


@dataclass(frozen=True)
class Case:
    name: str
    network_file: Path
    situation_file: Path
    best_known: float

    @property
    def network(self) -> Network:
        return _network(self.network_file)

    @property
    def planner(self) -> Planner:
        return _planner(self.network_file)

    @property
    def situation(self) -> Situation:
        return read_situation(self.situation_file)

    def excess(self, cost: float) -> float:
        return cost / self.best_known - 1


def read_cases(folder: Path, containing: str = "") -> Iterator[Case]:
    for name, costs in json.loads((folder / "best.json").read_text()).items():
        if containing in name:
            network = next(folder.glob(f"{name.split('-')[0]}.network.json*"))
            yield Case(name, network, folder / f"{name}.situation.json", costs["best_known"])


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, a row at a time."""
    print(f"\n{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


_network = cache(read_network)


@cache
def _planner(network_file: Path) -> Planner:
    return Planner(_network(network_file))
