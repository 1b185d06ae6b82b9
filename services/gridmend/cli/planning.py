"""gridmend plan"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from gridmend.cli.arguments import NetworkFile
from gridmend.errors import InputError


def plan(
    network_file: NetworkFile,
    situation_file: Annotated[Path, typer.Argument(metavar="SITUATION", help="A situation file.")],
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Planning time, after start-up.")] = 9.0,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the plan here.")] = None,
    method: Annotated[
        Literal["auto", "search", "milp", "rule"], typer.Option(help="auto combines the others.")
    ] = "auto",
    solver: Annotated[
        Literal["auto", "highs", "gurobi"], typer.Option(help="auto: Gurobi if fully licensed.")
    ] = "auto",
    power_flow: Annotated[
        Literal["time-step-free", "multi-step"], typer.Option(help="The MILP's formulation.")
    ] = "time-step-free",
    previous: Annotated[Path | None, typer.Option(metavar="FILE", help="A plan to start the search from.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the search.")] = 0,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="Search this many moves, with no solver: repeatable.")
    ] = None,
    threads: Annotated[int | None, typer.Option(min=1, max=256, help="For the search. Default: every core.")] = None,
    osrm: Annotated[str | None, typer.Option(metavar="URL", help="Take travel times from this OSRM server.")] = None,
) -> None:
    """Plan once, and print each crew's route and the switching steps."""
    from gridmend.cli.report import describe_plan
    from gridmend.field.situation import read_situation
    from gridmend.grid.documents import write_document
    from gridmend.grid.network import read_network
    from gridmend.planning.options import Options
    from gridmend.planning.plan import read_plan

    if not 0 < time_limit <= 86_400:
        raise InputError("--time-limit: must be above 0 and at most 86400 seconds")
    if osrm and not osrm.startswith(("http://", "https://")):
        raise InputError("--osrm: must start with http:// or https://")
    if output and (output.is_dir() or not output.parent.is_dir()):
        raise InputError(f"{output}: cannot be written: {'it is a folder' if output.is_dir() else 'no such folder'}")
    network, situation, last = (
        read_network(network_file),
        read_situation(situation_file),
        read_plan(previous) if previous else None,
    )
    options = Options(
        time_limit_s=time_limit,
        method=method,
        solver=solver,
        power_flow=power_flow,
        seed=seed,
        iterations=iterations,
        threads=threads,
    )
    try:
        situation.require_on(network)
        from gridmend.planning.planner import Planner
        from gridmend.runtime.osrm import with_road_times

        situation, notes = with_road_times(osrm, network, situation) if osrm else (situation, ())
        found = Planner(network).plan(situation, options, last)
    except InputError as error:
        raise InputError(f"{situation_file}: {error}") from None
    found = found.model_copy(update={"notes": (*notes, *found.notes)})
    if output:
        write_document(output, found)
    print(describe_plan(found))
    for note in found.notes:
        print(f"note: {note}", file=sys.stderr)
