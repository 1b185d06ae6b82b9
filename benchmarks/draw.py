"""Draw heavy storms, and write them into a folder of cases that the other benchmarks can read."""

import json
import random
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.cases import Case, write_document
from benchmarks.fused_feeders import TERRITORY_FEEDERS, fused_feeder, territory, with_fuses
from benchmarks.heavy_storms import KINDS, draw_storm
from benchmarks.variants import NETWORK_VARIANTS, SITUATION_VARIANTS, VARIANTS
from gridmend import Network, Situation, read_network
from gridmend.grid.zones import Grid

FEEDER_KINDS = ("nested", "blackout", "deep")


@dataclass(frozen=True)
class StormRecipe:
    """What to draw. A variant has the same damage and crews as the plain storm of its kind and seed."""

    kind: str
    seed: int = 0
    variant: str | None = None

    @property
    def network_name(self) -> str:
        """The name of the network's file. A variant that changes the network needs a file of its own."""
        plain = "territory" if self.kind == "territory" else "fused"
        return f"{plain}_{self.variant}" if self.variant in NETWORK_VARIANTS else plain

    @property
    def name(self) -> str:
        """The case's name, such as `fused-deep-0`, `fused-deep-0-shifts` or `fused_ties-deep-0`."""
        storm = "nested" if self.kind == "territory" else self.kind
        plain = f"{self.network_name}-{storm}-{self.seed}"
        return f"{plain}-{self.variant}" if self.variant in SITUATION_VARIANTS else plain


def network_for(recipe: StormRecipe, given: Network | None) -> Network:
    """Return the recipe's network. For a territory, a given network of one feeder is laid out sixteen times."""
    if recipe.kind != "territory":
        network = given or fused_feeder()
    elif given is None:
        network = territory([fused_feeder(seed) for seed in range(TERRITORY_FEEDERS)])
    elif len(Grid(given).normal.forming) == 1:
        network = territory([given] * TERRITORY_FEEDERS)
    else:
        network = given
    if recipe.variant in NETWORK_VARIANTS:
        return NETWORK_VARIANTS[recipe.variant](network, random.Random(recipe.variant))
    return network


def situation_for(recipe: StormRecipe, grid: Grid) -> Situation:
    """Return the recipe's storm on its network."""
    draw = random.Random(f"{recipe.kind} {recipe.seed}")
    situation = draw_storm(grid, KINDS[recipe.kind], draw)
    if recipe.variant in SITUATION_VARIANTS:
        return SITUATION_VARIANTS[recipe.variant](grid, situation, draw)
    return situation


def write_storms(folder: Path, recipes: Iterable[StormRecipe], given: Network | None = None) -> list[Case]:
    """Write each storm's files, on the given network or else on a generated one, and return the cases."""
    grids: dict[str, Grid] = {}
    cases = []
    for recipe in recipes:
        network_file = folder / f"{recipe.network_name}.network.json"
        if recipe.network_name not in grids:
            network = network_for(recipe, given)
            grids[recipe.network_name] = Grid(network)
            write_document(network_file, network)
        situation_file = folder / f"{recipe.name}.situation.json"
        write_document(situation_file, situation_for(recipe, grids[recipe.network_name]))
        cases.append(Case(recipe.name, network_file, situation_file))
    return cases


def list_in_folder(folder: Path, cases: Iterable[Case]) -> None:
    """Add the cases to the folder's best.json, with no best-known cost."""
    listing = folder / "best.json"
    listed = json.loads(listing.read_text()) if listing.exists() else {}
    listed |= {case.name: {"best_known": None} for case in cases}
    listing.write_text(json.dumps(listed, indent=1) + "\n")


def require_among(given: Iterable[str], known: Iterable[str]) -> None:
    """Stop with a usage error if a given name is not a known one."""
    if unknown := set(given).difference(known):
        raise typer.BadParameter(f"{min(unknown)!r} is not one of {', '.join(known)}")


def main(
    folder: Annotated[Path, typer.Argument(help="Where to write. Files of the same names are replaced.")],
    network: Annotated[Path | None, typer.Option(help="A network file. Default: generated fused feeders.")] = None,
    add_fuses: Annotated[bool, typer.Option(help="Put a fuse at each lateral of that network.")] = False,
    kind: Annotated[
        list[str] | None, typer.Option(help=f"Any of {', '.join(KINDS)}. Default: the first three.")
    ] = None,
    variant: Annotated[list[str] | None, typer.Option(help=f"Any of {', '.join(VARIANTS)}. Default: none.")] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Storms of each kind and variant.")] = 1,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Draw storms into a folder. Give --kind and --variant once for each that you want."""
    require_among(kind or (), KINDS)
    require_among(variant or (), VARIANTS)
    given = read_network(network) if network else None
    if given and add_fuses:
        given = with_fuses(given)
    variants: list[str | None] = list(variant) if variant else [None]
    recipes = [
        StormRecipe(each_kind, seed, each_variant)
        for each_variant in variants
        for each_kind in kind or FEEDER_KINDS
        for seed in range(first_seed, first_seed + seeds)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    cases = write_storms(folder, recipes, given)
    list_in_folder(folder, cases)
    for case in cases:
        print(case.name)


if __name__ == "__main__":
    typer.run(main)
