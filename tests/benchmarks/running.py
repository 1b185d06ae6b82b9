"""Running a benchmark's command, and reading its tables."""

import typer
from typer.testing import CliRunner


def output_of(benchmark, *arguments):
    """Return what a benchmark prints."""
    app = typer.Typer()
    app.command()(benchmark.main)
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def run(benchmark, *arguments):
    """Return the rows of the last table that a benchmark prints, each by its column headings."""
    table = [block for block in output_of(benchmark, *arguments).split("\n\n") if block.startswith("|")][-1]
    header, _rule, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def percent(cell):
    """Return the number in a cell such as `+1.5%`."""
    return float(cell.removesuffix("%"))
