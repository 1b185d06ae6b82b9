"""Seeded cases that need no file from outside the repository."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from benchmarks.cases import Case, read_cases
from benchmarks.draw import StormRecipe, write_storms
from benchmarks.heavy_storms import KINDS, SPEED_KMH, TRAVEL_COST_PER_HOUR
from benchmarks.tiling import tile
from gridmend import Network, Situation, read_network
from gridmend.domain.patrol_estimates import lines_by_area
from gridmend.domain.work import Patrol
from gridmend.simulation.large_feeder import large_feeder
from gridmend.simulation.storms import random_storm

REGION_FEEDERS = 16
REGION_COLUMNS = 4

FolderArgument = Annotated[Path | None, typer.Argument(help="A folder of cases. Default: generate them.")]
OnlyOption = Annotated[str, typer.Option(help="Take only the cases whose name contains this.")]
PaperOption = Annotated[
    bool, typer.Option("--paper-cases", help="Generate cases like the paper's, instead of heavy storms with fuses.")
]
CheckerOption = Annotated[Path | None, typer.Option(help="A script that must accept NETWORK SITUATION PLAN.")]


@dataclass(frozen=True)
class Recipe:
    """A moment in a storm. The faults in areas that still await their patrol are not known yet."""

    network: str
    moment: str
    seed: int
    faults: int
    unpatrolled_areas: int
    crews: int

    @property
    def name(self) -> str:
        return f"{self.network}-{self.moment}"


RECIPES = (
    Recipe("ieee123", "middle", seed=0, faults=12, unpatrolled_areas=6, crews=6),
    Recipe("ieee123", "short", seed=1, faults=23, unpatrolled_areas=4, crews=3),
    Recipe("large", "middle", seed=2, faults=18, unpatrolled_areas=9, crews=20),
    Recipe("large", "short", seed=3, faults=63, unpatrolled_areas=6, crews=8),
    Recipe("region", "middle", seed=4, faults=1000, unpatrolled_areas=120, crews=150),
    Recipe("region", "start", seed=5, faults=1000, unpatrolled_areas=320, crews=150),
)


def generate_network(name: str) -> Network:
    if name == "region":
        return _region()
    return large_feeder() if name == "large" else read_network(name)


def _region() -> Network:
    """Return different large feeders on a square grid. No line joins them, but crews can drive between them."""
    feeders = [large_feeder(seed) for seed in range(REGION_FEEDERS)]
    documents = [feeder.model_dump(exclude_defaults=True) for feeder in feeders]
    step_km = max(width_km(feeder) for feeder in feeders)
    return Network.model_validate(tile(documents, step_km, REGION_COLUMNS) | {"name": "region"})


def width_km(network: Network) -> float:
    """Return the distance from a network's westmost bus to its eastmost."""
    across = [bus.x_km for bus in network.buses]
    return max(across) - min(across)


def generate_situation(network: Network, recipe: Recipe) -> Situation:
    """Return what is known at the recipe's moment, with every source tripped and every switch as built."""
    storm = random_storm(network, recipe.seed, recipe.faults, recipe.crews)
    unpatrolled = random.Random(f"patrols {recipe.seed}").sample(storm.patrols, recipe.unpatrolled_areas)
    lines = lines_by_area(network)
    unseen_lines = {line.id for patrol in unpatrolled for line in lines[patrol.area]}
    return Situation(
        speed_kmh=SPEED_KMH,
        travel_cost_per_hour=TRAVEL_COST_PER_HOUR,
        crews=storm.crews,
        faults=tuple(fault for fault in storm.faults if fault.line not in unseen_lines),
        patrols=tuple(Patrol(**dict(needed)) for needed in unpatrolled),
        open_switches=tuple(switch.id for switch in network.switches if not switch.normally_closed),
    )


def write_cases(folder: Path, recipes: list[Recipe]) -> Iterator[Case]:
    """Write each case's files, which the command line and a checker need, and yield the case."""
    networks: dict[str, Network] = {}
    for recipe in recipes:
        network_file = folder / f"{recipe.network}.network.json"
        if recipe.network not in networks:
            networks[recipe.network] = generate_network(recipe.network)
            network_file.write_text(networks[recipe.network].model_dump_json(exclude_none=True), "utf-8")
        situation = generate_situation(networks[recipe.network], recipe)
        situation_file = folder / f"{recipe.name}.situation.json"
        situation_file.write_text(situation.model_dump_json(exclude_none=True), "utf-8")
        yield Case(recipe.name, network_file, situation_file)


@contextmanager
def open_cases(
    folder: Path | None, only: str = "", with_region: bool = True, paper_cases: bool = False
) -> Iterator[list[Case]]:
    """Give the cases of a folder or, without one, generated cases whose files last until the block ends.

    A region is any network of many feeders, such as the territory.
    """
    with TemporaryDirectory() as scratch:
        if folder:
            cases = [case for case in read_cases(folder, only) if with_region or not case.is_region]
        elif not paper_cases:
            storms = [StormRecipe(kind) for kind in KINDS if with_region or kind != "territory"]
            cases = write_storms(Path(scratch), [storm for storm in storms if only in storm.name])
        else:
            recipes = [recipe for recipe in RECIPES if with_region or recipe.network != "region"]
            cases = list(write_cases(Path(scratch), [recipe for recipe in recipes if only in recipe.name]))
        if not cases:
            raise typer.BadParameter(f"no case has {only!r} in its name")
        yield cases
