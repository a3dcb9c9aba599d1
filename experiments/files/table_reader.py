"""The one reader for tables of ramps, schedules and tolls: it finds the header and the rows."""

import difflib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.files.sheets import Row, Sheet, sheets
from experiments.files.table import Table, as_text, folded
from sim.errors import InputError, quoted, require

_HEADER_WITHIN = 100  # rows


@dataclass(frozen=True)
class Layout:
    """The columns that a kind of table has. Each of `required` is a choice of headings."""

    required: Sequence[tuple[str, ...]]
    optional: Sequence[str]
    numeric: Sequence[str]
    may_be_empty: Sequence[str] = ()

    @property
    def keys(self) -> list[str]:
        return [*(key for choice in self.required for key in choice), *self.optional]


@dataclass(frozen=True)
class _Header:
    sheet: Sheet
    row: int
    cells: list[str]
    keys: list[str | None]
    missing: list[tuple[str, ...]]

    @property
    def unknown(self) -> list[str]:
        return [cell for cell, key in zip(self.cells, self.keys, strict=True) if cell and not key]


def read_table(source: Path | pd.DataFrame, layout: Layout) -> Table:
    header = _find_header(sheets(source), layout)
    columns = {key: position for position, key in enumerate(header.keys) if key}
    for key in columns:
        require(
            header.keys.count(key) == 1,
            f"row {header.row} has more than one column {key!r}; remove or rename all but one",
        )
    absent = [key for key in layout.optional if key not in columns and "_n" not in key]
    for cell in header.unknown:
        if near := difflib.get_close_matches(_loose(cell), absent, n=1, cutoff=0.6):
            name = source if isinstance(source, Path) else "the table"
            logging.getLogger("qrpsim").warning(
                "%s: the column %s is ignored; did you mean %r?", name, quoted(cell), near[0]
            )

    pick = itemgetter(*columns.values())
    numbers, cells = [], []
    for number, row in _body(header, layout):
        numbers.append(number)
        cells.extend(pick(row))
    by_column = np.fromiter(cells, object, len(cells)).reshape(-1, len(columns)).T
    return Table(
        cells=dict(zip(columns, by_column, strict=True)),
        rows=np.array(numbers),
        numeric=[key for key in layout.numeric if key in columns],
        comma_separated=header.sheet.delimiter == ",",
    )


def _body(header: _Header, layout: Layout) -> Iterator[tuple[int, Row]]:
    width = len(header.cells)
    # A comma inside a number pushes the row along, and an empty last cell would hide that.
    last = header.keys[-1]
    strict = header.sheet.delimiter == "," and (last is None or last in layout.may_be_empty)
    for number, row in islice(enumerate(header.sheet.rows(), 1), header.row, None):
        if not any(map(as_text, row)):
            continue
        if len(row) < width:
            row = [*row, *[None] * (width - len(row))]
        elif len(row) > width and header.sheet.delimiter:
            require(
                not strict and not any(map(as_text, row[width:])),
                f"row {number} has {len(row)} cells and the header {width}; give each column a "
                f"heading, and put quotes around any cell that holds {header.sheet.delimiter!r}",
            )
        yield number, row


def _find_header(candidates: list[Sheet], layout: Layout) -> _Header:
    found = [header for sheet in candidates if (header := _best_row(sheet, layout))]
    needed = ", ".join(choice[0] for choice in layout.required)
    require(found, f"has no header row; it needs the columns {needed}")
    complete = [header for header in found if not header.missing]
    if len(complete) > 1 and complete[0].sheet.name:
        names = " and ".join(quoted(header.sheet.name) for header in complete)
        raise InputError(f"the sheets {names} each hold such a table; keep one in this file")
    best = min(found, key=lambda header: len(header.missing))
    if best.missing:
        key = best.missing[0][0]
        near = difflib.get_close_matches(key, [cell.lower() for cell in best.unknown], n=1)
        remedy = f"is {quoted(near[0])} meant to be it?" if near else f"it needs {needed}"
        wanted = " or ".join(map(repr, best.missing[0]))
        raise InputError(f"the header in row {best.row} has no column {wanted}; {remedy}")
    return best


def _best_row(sheet: Sheet, layout: Layout) -> _Header | None:
    """The first row with every required column, or failing that the one with most of them."""
    exact = {folded(key): key for key in layout.keys}
    loose = {_loose(key): key for key in layout.keys if _loose(key) == key}
    headers = []
    with suppress(InputError):  # quotes make no sense at the wrong delimiter
        for number, row in enumerate(islice(sheet.rows(), _HEADER_WITHIN), 1):
            cells = [as_text(cell) for cell in row]
            keys = [exact.get(folded(cell)) or loose.get(_loose(cell)) for cell in cells]
            missing = [choice for choice in layout.required if not set(choice) & set(keys)]
            if any(keys):
                headers.append(_Header(sheet, number, cells, keys, missing))
            if not missing:
                break
    return min(headers, key=lambda header: len(header.missing), default=None)


def _loose(heading: str) -> str:
    """So that "Capacity (veh/h)" is capacity_veh_h."""
    return re.sub(r"[\W_]+", "_", folded(heading)).strip("_")
