"""The command line. Each command imports what it needs when it runs, which keeps `--help` quick."""

import io
import sys

import typer

from gridmend.cli import operating, planning, simulating
from gridmend.errors import GridmendError

app = typer.Typer(
    help="Storm restoration for power distribution: what each crew should patrol, isolate, repair and switch next.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    simulating.demo,
    planning.plan,
    simulating.simulate,
    operating.topics,
    operating.register,
    operating.serve,
    operating.schemas,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("gridmend"))
        raise typer.Exit


@app.callback()
def _options(
    _: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the terminal's encoding
    try:
        app(prog_name="gridmend")
    except GridmendError as error:
        sys.exit(f"error: {error}")
