"""Finding a table in a file and reading its rows, with the row and column in every complaint."""

import difflib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridmend.errors import InputError, InputWarning
from gridmend.grid.documents import Document, validated
from gridmend.importers.tables.cells import as_number, as_text, decimal_mark
from gridmend.importers.tables.sheets import Sheet, read_sheets

Reader = Callable[[Any], object]

TOTALS = ("total", "totals", "grand_total", "sum")


@dataclass(frozen=True)
class Layout:
    #: A workbook's sheet of this name is preferred.
    name: str
    #: `float` marks a number, which is read with the file's own decimal mark.
    columns: Mapping[str, Reader]
    #: The header must have one column of each group.
    required: Sequence[Sequence[str]]
    synonyms: Mapping[str, str] = field(default_factory=dict)
    #: No two rows may agree in this column.
    key: str | None = None

    def heading(self, cell: object) -> str:
        name = re.sub(r"[\W_]+", "_", as_text(cell).lower()).strip("_")
        squeezed = {column.replace("_", ""): column for column in self.columns}
        return self.synonyms.get(name) or squeezed.get(name.replace("_", ""), name)

    def lacks(self, row: Sequence[object]) -> list[Sequence[str]]:
        headings = set(map(self.heading, row))
        return [group for group in self.required if headings.isdisjoint(group)]


@dataclass(frozen=True)
class Entry:
    """One row, without its empty cells."""

    where: str
    values: dict[str, Any]

    def build(self, model: type[Document], **defaults: object) -> Document:
        with self.blamed():
            return validated(model, defaults | self.values)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except (InputError, ValueError) as error:
            has_column = re.match(r"[a-z_]+(\[\d+\])?: ", str(error))
            raise InputError(f"{self.where}{', column' if has_column else ':'} {error}") from None


def read_table(path: Path, layout: Layout, code_page: str | None = None) -> list[Entry]:
    try:
        sheet, top = _find_header(read_sheets(path, code_page), layout)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    place = f"{path}: sheet {sheet.name!r}, " if sheet.name else f"{path}: "
    headings = [layout.heading(cell) for cell in sheet.rows[top]]
    with Entry(f"{place}row {top + 1}", {}).blamed():
        _check_headings(headings, layout, path)
    rows = [(n, row) for n, row in enumerate(sheet.rows[top + 1 :], top + 2) if any(map(as_text, row))]
    rows = [(n, row) for n, row in rows if [layout.heading(cell) for cell in row] != headings]
    if len(rows) > 1 and next(filter(None, map(layout.heading, rows[-1][1])), "") in TOTALS:
        warnings.warn(f"{place}row {rows.pop()[0]} was taken for a total, and not read", InputWarning, stacklevel=2)
    mark, entries, first_row = _usual_mark(sheet, layout, headings, [row for _, row in rows]), [], dict[object, int]()
    for number, row in rows:
        entries.append(entry := Entry(f"{place}row {number}", {}))
        with entry.blamed():
            entry.values.update(_values(row, headings, layout, mark))
            key = entry.values.get(layout.key or "")
            if key is not None and first_row.setdefault(key, number) != number:
                raise ValueError(f"{layout.key}: {key!r} is also in row {first_row[key]}")
    return entries


def _find_header(sheets: list[Sheet], layout: Layout) -> tuple[Sheet, int]:
    found = []
    for sheet in sheets:
        top = next((index for index, row in enumerate(sheet.rows) if not layout.lacks(row)), None)
        found += [] if top is None else [(sheet, top)]
    found = [pair for pair in found if pair[0].name.strip().lower() == layout.name] or found
    if not found:
        rows = ((index, row) for sheet in sheets for index, row in enumerate(sheet.rows[:50]))
        index, row = min(rows, key=lambda pair: len(layout.lacks(pair[1])), default=(0, ()))
        missing = " and ".join(" or ".join(map(repr, group)) for group in layout.lacks(row))
        raise InputError(f"row {index + 1}: the header of a table of {layout.name} needs the column {missing}")
    if len(found) > 1 and found[0][0].name:
        names = " and ".join(repr(sheet.name) for sheet, _ in found)
        raise InputError(f"sheets {names} could each be the table: name one of them {layout.name!r}")
    if found[0][0].damage:
        raise InputError(found[0][0].damage)
    return found[0]


def _check_headings(headings: list[str], layout: Layout, path: Path) -> None:
    unknown = [name for name in headings if name and name not in layout.columns]
    for name in layout.columns:
        if headings.count(name) > 1:
            raise ValueError(f"{name}: appears twice in the header")
    for name in unknown:
        for meant in difflib.get_close_matches(name, layout.columns.keys() - headings, 1, 0.8):
            raise ValueError(f"unknown column {name!r}: did you mean {meant!r}?")
    if unknown:
        warnings.warn(f"{path}: columns not used: {', '.join(unknown)}", InputWarning, stacklevel=2)


def _usual_mark(sheet: Sheet, layout: Layout, headings: list[str], rows: list[Sequence[object]]) -> str | None:
    cells = [c for row in rows for name, c in zip(headings, row, strict=False) if layout.columns.get(name) is float]
    marks = {mark for mark in map(decimal_mark, cells) if mark}
    if not marks and sheet.delimiter in (",", "\t", "|") and not any("," in str(cell) for cell in cells):
        return "."
    return marks.pop() if len(marks) == 1 else None


def _values(row: Sequence[object], headings: list[str], layout: Layout, mark: str | None) -> dict[str, object]:
    values: dict[str, object] = {}
    for index, cell in enumerate(row):
        name = headings[index] if index < len(headings) else ""
        if not as_text(cell):
            continue
        if not name and any(headings[:index]):
            raise ValueError(f"cell {index + 1}, {cell!r:.40}, has no heading: is there a stray delimiter in the row?")
        try:
            if reader := layout.columns.get(name):
                values[name] = as_number(cell, mark) if reader is float else reader(cell)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return values
