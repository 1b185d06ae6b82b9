"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gridmend.field.district import Rules

NetworkFile = Annotated[
    Path, typer.Argument(metavar="NETWORK", help="A network file, or ieee123 for the bundled feeder.")
]
RulesFile = Annotated[Path | None, typer.Option("--rules", metavar="FILE", help="A JSON file of the district's rules.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only the summary, as one line of JSON.")]


def read_rules(path: Path | None) -> "Rules":
    from gridmend.field.district import Rules
    from gridmend.grid.documents import read_document

    return read_document(path, Rules) if path else Rules()
