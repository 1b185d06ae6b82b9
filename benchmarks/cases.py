"""The cases that the planner is measured on, the yardstick for their costs, and the tables that benchmarks print."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile

from benchmarks.fused_feeders import is_fuse
from gridmend import Network, Plan, Planner, Situation, read_network, read_situation

MAX_SMALL_BUSES = 500
MAX_FEEDER_BUSES = 10_000
#: The run that looks for a better plan of a generated case takes this many times the time limit.
LONGER = 5.0
#: No timed run has this seed, so the longer run never retraces one of them.
LONGER_SEED = 1_000_000
UNSERVED_CAVEAT = "some load stays unserved, and the cost leaves it out"


@dataclass(frozen=True)
class Case:
    name: str
    network_file: Path
    situation_file: Path
    #: The cost that a folder's best.json gives. A generated case, or one that it lists with null, has none.
    best_known: float | None = None

    @property
    def network(self) -> Network:
        return _network(self.network_file)

    @property
    def planner(self) -> Planner:
        return _planner(self.network_file)

    @property
    def situation(self) -> Situation:
        return read_situation(self.situation_file)

    @property
    def is_generated(self) -> bool:
        return self.best_known is None

    @property
    def is_small(self) -> bool:
        return len(self.network.buses) <= MAX_SMALL_BUSES

    @property
    def is_region(self) -> bool:
        return len(self.network.buses) > MAX_FEEDER_BUSES

    @property
    def files(self) -> dict[str, str]:
        """The case's files, as a worker is told of them."""
        return {"network_file": str(self.network_file.resolve()), "situation_file": str(self.situation_file.resolve())}

    @property
    def time_limits_s(self) -> tuple[float, ...]:
        """The usual time limits for this kind and size of network, shortest first."""
        if any(map(is_fuse, self.network.switches)):
            return (30,) if self.is_region else (2, 9)
        if self.is_region:
            # A generated region gets less, since a longer run follows.
            return (20,) if self.is_generated else (60,)
        return (1,) if self.is_small else (5,)

    def check(self, checker: Path, plan_json: str) -> None:
        """Run a script on the network, the situation and a plan, and raise an error if it refuses them."""
        with NamedTemporaryFile("w", suffix=".json") as file:
            file.write(plan_json)
            file.flush()
            command = [sys.executable, str(checker), *self.files.values(), file.name]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    def best_cost(self, costs_found: Iterable[float]) -> float:
        """Return the yardstick: the best-known cost if the case has one, and otherwise the lowest that was found."""
        return min(costs_found) if self.best_known is None else self.best_known


def read_cases(folder: Path, containing: str = "") -> Iterator[Case]:
    """Yield the cases of a folder that holds NAME.network.json[.gz], NAME-CASE.situation.json and best.json."""
    for name, costs in json.loads((folder / "best.json").read_text()).items():
        if containing in name:
            network = next(folder.glob(f"{name.split('-')[0]}.network.json*"))
            yield Case(name, network, folder / f"{name}.situation.json", costs["best_known"])


def write_document(path: Path, document: Network | Situation) -> None:
    """Write a network or a situation. Defaults are left out, so that an older commit can read the file too."""
    path.write_text(document.model_dump_json(exclude_defaults=True), "utf-8")


def excess(cost: float, yardstick: float) -> float:
    """Return how far a cost is above a yardstick, as a fraction of the yardstick."""
    return cost / yardstick - 1


def yardstick_name(case: Case) -> str:
    return "the run's best" if case.is_generated else "the best known"


def describe_gap(gap: float | None) -> str:
    return "no bound" if gap is None else f"{gap:.1%}"


def caveats(plan: Plan) -> list[str]:
    """Return whatever makes a plan's figures doubtful, such as a stage that failed."""
    unserved = [UNSERVED_CAVEAT] if plan.unserved else []
    return [*plan.notes, *unserved]


def print_caveats(found: Iterable[str]) -> None:
    for caveat in dict.fromkeys(found):
        print(f"\nNote on {caveat}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table in Markdown, a row at a time."""
    print(f"\n{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


_network = cache(read_network)


@cache
def _planner(network_file: Path) -> Planner:
    return Planner(_network(network_file))
