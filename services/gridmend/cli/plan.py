"""gridmend plan"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridmend.cli.arguments import (
    CsvFile,
    Encoding,
    GeoJsonFile,
    NetworkFile,
    ReportFile,
    VoltageMargin,
    require_time_limit,
    require_writable,
    with_settings,
)
from gridmend.cli.export import write_exports
from gridmend.errors import InputError

if TYPE_CHECKING:
    from gridmend.domain.situation import Situation
    from gridmend.grid.network import Network
    from gridmend.planning.plan import Plan


def plan(
    network_file: NetworkFile,
    situation_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SITUATION]", help="A situation file. Without one, give --crews and --faults."),
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Planning time, after start-up.")] = 9.0,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the plan here.")] = None,
    method: Annotated[
        Literal["auto", "search", "milp", "rule"], typer.Option(help="auto combines the others.")
    ] = "auto",
    policy: Annotated[
        Literal["default", "paper"], typer.Option(help="paper: only the paper's moves, with no tactics.")
    ] = "default",
    solver: Annotated[
        Literal["auto", "highs", "gurobi"], typer.Option(help="auto: Gurobi if fully licensed.")
    ] = "auto",
    power_flow: Annotated[
        Literal["time-step-free", "multi-step"], typer.Option(help="The MILP's formulation.")
    ] = "time-step-free",
    previous: Annotated[Path | None, typer.Option(metavar="FILE", help="A plan to start from.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the search.")] = 0,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="Search this many moves, with no solver: repeatable.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, max=256, help="For the search and the solver. Default: every core.")
    ] = None,
    osrm: Annotated[str | None, typer.Option(metavar="URL", help="Take travel times from this OSRM server.")] = None,
    crews: Annotated[Path | None, typer.Option(metavar="FILE", help="A crew roster, as CSV or Excel.")] = None,
    faults: Annotated[Path | None, typer.Option(metavar="FILE", help="A fault list, as CSV or Excel.")] = None,
    encoding: Encoding = None,
    save_situation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the situation, for verify and export.")
    ] = None,
    csv: CsvFile = None,
    geojson: GeoJsonFile = None,
    report: ReportFile = None,
    voltage_margin: VoltageMargin = None,
) -> None:
    """Plan once, and print each crew's route and the switching steps."""
    from gridmend.cli.report import describe_plan
    from gridmend.formats.json_files import write_document
    from gridmend.grid.network import read_network
    from gridmend.planning.options import Options
    from gridmend.planning.plan import read_plan

    require_time_limit(time_limit)
    if osrm and not osrm.startswith(("http://", "https://")):
        raise InputError("--osrm: must start with http:// or https://")
    require_writable(output, save_situation, csv, geojson, report, inputs=(network_file, situation_file, crews, faults))
    network = with_settings(read_network(network_file), voltage_margin_pu=voltage_margin)
    situation = _read_situation(network, situation_file, crews, faults, encoding)
    last = read_plan(previous) if previous else None
    options = Options(
        time_limit_s=time_limit,
        method=method,
        policy=policy,
        solver=solver,
        power_flow=power_flow,
        seed=seed,
        iterations=iterations,
        threads=threads,
    )
    try:
        situation.require_on(network)
        from gridmend.adapters.osrm import with_road_times
        from gridmend.planning.planner import Planner, situation_planned_for

        situation, notes = with_road_times(osrm, network, situation) if osrm else (situation, ())
        situation = situation_planned_for(situation, options)
        found = Planner(network).plan(situation, options, last)
    except InputError as error:
        raise InputError(f"{situation_file or faults}: {error}") from None
    found = found.model_copy(update={"notes": (*notes, *found.notes)})
    if output:
        write_document(output, found)
    if save_situation:
        write_document(save_situation, situation)
    write_exports(network, situation, found, csv, geojson)
    if report:
        _write_report(report, network, situation, found)
    print(describe_plan(found))
    for note in found.notes:
        print(f"note: {note}", file=sys.stderr)


def _write_report(path: Path, network: "Network", situation: "Situation", found: "Plan") -> None:
    from gridmend.cli.report import left_undone
    from gridmend.formats.json_files import write_bytes
    from gridmend.views.plan_report import plan_report
    from gridmend.views.report import as_html

    dollars = {"Cost": found.cost, "Lower bound": found.lower_bound}
    if found.milp:
        dollars |= {"MILP's cost": found.milp.cost, "MILP's bound": found.milp.lower_bound}
    figures = {name: f"${amount:,.0f}" for name, amount in dollars.items() if amount is not None}
    counted = {"Crews": situation.crews, "Faults": situation.faults, "Areas to patrol": situation.patrols}
    figures |= {name: str(len(items)) for name, items in counted.items()}
    notes = [*left_undone(found), *found.notes]
    write_bytes(path, as_html(plan_report(network, situation, found), f"Plan for {network.name}", figures, notes))


def _read_situation(
    network: "Network", path: Path | None, crews: Path | None, faults: Path | None, encoding: str | None
) -> "Situation":
    """Read the situation. Tables replace the crews and faults of a situation file, or make a situation without one."""
    from gridmend.domain.situation import Situation, read_situation
    from gridmend.formats.models import validated

    if path and not (crews or faults):
        return read_situation(path)
    from gridmend.importers.tables.field_work import read_crews, read_faults, situation_after_trip

    if path is None:
        if not (crews and faults):
            raise InputError("give a SITUATION file, or both --crews and --faults")
        return situation_after_trip(
            network, read_crews(network, crews, encoding), read_faults(network, faults, encoding)
        )
    fields = dict(read_situation(path))
    if crews:
        fields["crews"] = read_crews(network, crews, encoding)
    if faults:
        fields["faults"] = read_faults(network, faults, encoding)
    return validated(Situation, fields)
