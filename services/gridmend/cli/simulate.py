"""gridmend demo, and gridmend simulate"""

import sys
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridmend.cli.arguments import (
    AsJson,
    NetworkFile,
    Policy,
    ReportFile,
    RulesFile,
    VoltageMargin,
    WindSpeed,
    read_rules,
    require_time_limit,
    require_writable,
    with_settings,
)
from gridmend.errors import InputError

if TYPE_CHECKING:
    from gridmend.messages.payload import Payload
    from gridmend.simulation.field import Field, Summary


def demo(
    as_json: AsJson = False,
    speed: Annotated[int, typer.Option(min=1, max=3000, help="How much faster than real time.")] = 300,
    logs: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the servers' and services' logs here.")
    ] = None,
    large: Annotated[bool, typer.Option("--large", help="A generated feeder of 2,500 buses, with 20 crews.")] = False,
    policy: Policy = None,
    broker: Annotated[
        Literal["auto", "kafka", "embedded"], typer.Option(help="auto: Apache Kafka where it can be had.")
    ] = "auto",
) -> None:
    """Restore the paper's storm on local servers and real services, with a console to watch it on."""
    from gridmend.cli.commentary import DemoCommentary
    from gridmend.demo.run import run_demo
    from gridmend.demo.servers import choose_broker
    from gridmend.grid.network import bundled_network
    from gridmend.simulation.large_feeder import large_feeder
    from gridmend.simulation.storms import large_storm, papers_storm

    try:
        if logs:
            logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{logs}: cannot be created: {error.strerror}") from None
    network = large_feeder() if large else bundled_network()
    commentary = DemoCommentary(quiet=as_json)
    storm = large_storm(network) if large else papers_storm(network)
    rules = read_rules(None, mode="automatic", policy=policy)
    commentary.console.print("The first run fetches Apache Kafka, if it can, and compiles the planner.")
    try:
        chosen = choose_broker(broker)
        if chosen.shortfall:
            print(f"note: {chosen.shortfall}. Using {chosen.name} instead.", file=sys.stderr)
        commentary.console.print(f"Starting {chosen.name}, Redis and five services on loopback.")
        with commentary.live:
            summary = run_demo(network, storm, rules, speed, logs and logs.resolve(), commentary, broker)
    except KeyboardInterrupt:
        print("Stopped. No process is left running.", file=sys.stderr)
        raise typer.Exit(130) from None
    if not commentary.stays_up:
        conclude(summary, as_json)
    elif not summary.succeeded:
        raise typer.Exit(1)


def simulate(
    network_file: NetworkFile,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same storm and result.")] = 0,
    faults: Annotated[
        int | None, typer.Option(min=0, max=5000, help="Default: by wind speed, or 12 for every 13 patrol areas.")
    ] = None,
    crews: Annotated[int | None, typer.Option(min=1, max=1000, help="Default: 6 for every 13 patrol areas.")] = None,
    surprises: Annotated[
        bool, typer.Option("--surprises", help="Add hazards, tags, shifts, failures and overrides.")
    ] = False,
    rules_file: RulesFile = None,
    wind_speed: WindSpeed = None,
    voltage_margin: VoltageMargin = None,
    policy: Policy = None,
    method: Annotated[
        Literal["auto", "milp"] | None, typer.Option(help="milp: plan with the MILP alone, whatever any rules say.")
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Plan for this long, as the services do. The result then varies."),
    ] = None,
    report: ReportFile = None,
    as_json: AsJson = False,
) -> None:
    """Run a random storm through the services' decisions, with no servers."""
    from gridmend.cli.commentary import Commentary, summary_figures
    from gridmend.formats.json_files import write_bytes
    from gridmend.grid.network import read_network
    from gridmend.simulation import in_process
    from gridmend.simulation.storms import random_storm
    from gridmend.simulation.surprises import with_mishaps, with_surprises
    from gridmend.views.report import as_html
    from gridmend.views.storm_report import Recording

    if time_limit is not None:
        require_time_limit(time_limit)
    require_writable(report, inputs=(network_file, rules_file))
    network = read_network(network_file)
    rules = read_rules(rules_file, policy=policy, method=method)
    network = with_settings(network, wind_speed_ms=wind_speed, voltage_margin_pu=voltage_margin)
    if "mode" not in rules.model_fields_set:
        rules = rules.model_copy(update={"mode": "automatic"})
    storm = random_storm(network, seed, faults, crews)
    if surprises:
        storm = with_mishaps(with_surprises(network, storm, in_process.START))
    commentary = Commentary(quiet=as_json)
    recording = Recording()

    def watch(field: "Field", news: "Payload") -> None:
        commentary.watch(field, news)
        if report:
            recording.add(field.start + timedelta(minutes=field.now_min), news)

    summary = in_process.simulate(network, storm, rules, in_process.options_for(rules, time_limit), watch)
    if report:
        title = f"Storm {seed} on {network.name}"
        write_bytes(report, as_html(recording.report(network), title, summary_figures(summary), summary.unsafe))
    conclude(summary, as_json)


def conclude(summary: "Summary", as_json: bool) -> None:
    """Print a storm's summary, and exit with 1 if the restoration did not succeed."""
    from gridmend.cli.commentary import describe_summary

    print(summary.model_dump_json() if as_json else describe_summary(summary))
    if not summary.succeeded:
        raise typer.Exit(1)
