"""A CSV file or workbook as numbered rows of cells, in each way that it could be read."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from gridmend.errors import InputError
from gridmend.grid.documents import read_bytes
from gridmend.grid.encodings import decode

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    rows: Sequence[Sequence[object]]
    name: str = ""
    delimiter: str = ""
    #: Why the rows stop short of the end of the file.
    damage: str | None = None


def read_sheets(path: Path, code_page: str | None) -> list[Sheet]:
    """Every sheet of a workbook, or a text file split at each possible delimiter. The header decides among them."""
    data = read_bytes(path)
    if data.startswith(WORKBOOK_MARKS):
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            return [Sheet(book.get_sheet_by_name(n).to_python(skip_empty_area=False), n) for n in book.sheet_names]
        except CalamineError as error:
            raise InputError(f"is not a workbook that can be read: {error}") from None
    text = decode(data, path, code_page).rstrip("\x1a\x00")
    if not text.strip():
        raise InputError("is empty")
    return [_split(text, delimiter) for delimiter in DELIMITERS]


def _split(text: str, delimiter: str) -> Sheet:
    rows: list[list[str]] = []
    padded_quote = re.compile(rf'(?<=")[ \xa0]+(?=[{delimiter}\r\n]|$)')
    stream = io.StringIO(padded_quote.sub("", text), newline="")
    try:
        rows.extend(csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        return Sheet(rows, delimiter=delimiter, damage=f"row {len(rows) + 1}: check its quotation marks: {error}")
    return Sheet(rows, delimiter=delimiter)
