"""The one reader for every kind of table: it finds the rows under the header."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.files.sheets.rows import Row, Sheet, sheets
from experiments.files.sheets.source import FRAME, TableFile
from experiments.files.tables.headings import (
    Header,
    Layout,
    find_header,
    holds_names,
    near_heading,
    which_of,
)
from experiments.files.tables.numbers import is_measure
from experiments.files.tables.table import Table, as_text, folded
from experiments.files.tables.units import loose
from experiments.files.tables.unread import Unread, refuse_what_matters
from sim import InputError
from sim.arrays import Bools, Ints
from sim.errors import notice, quoted, require, require_known, suggestion

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame

_Found: TypeAlias = tuple[str | None, str, NDArray[np.object_]]  # a column's key, heading and cells

_NOTE = re.compile(r"[*#†]|(notes?|sources?|remarks?|nb)\b", re.IGNORECASE)


def read_table(source: TableSource, layout: Layout) -> Table:
    require(
        isinstance(source, str | PathLike | pd.DataFrame),
        f"a {type(source).__name__} is no table; give a file's path or a DataFrame",
    )
    found = sheets(source if isinstance(source, pd.DataFrame) else Path(source))
    layout = as_told(layout, source, found)
    header = find_header(found, layout)
    width = len(header.cells)
    numbers: list[int] = []
    cells: list[object] = []
    beyond = False
    for number, row in _body(header, layout):
        numbers.append(number)
        cells.extend(row[:width])
        beyond = beyond or (len(row) > width and any(map(as_text, row[width:])))
    grid = np.fromiter(cells, np.object_, len(cells)).reshape(-1, width)
    names = {folded(name) for column in layout.columns.values() for name in column.known}
    count = _rows_above_notes(grid, [header.row, *numbers], names)
    kept = _rows_kept(header, layout.file, grid[:count])
    grid, rows = grid[:count][kept], np.array(numbers[:count], np.int64)[kept]
    columns = list(zip(header.keys, header.cells, grid.T, strict=True))
    if layout.across and header.is_wide:
        columns, rows = _lengthened(columns, rows, layout.across)
    headings = {key: heading for key, heading, _ in columns if key}
    units = {
        key: layout.unit(key, heading)
        for key, heading in headings.items()
        if layout.key_of(heading) != key or key in (layout.chosen or ())
    }
    table = Table(
        cells={key: column for key, _, column in columns if key},
        rows=rows,
        numeric={
            key: layout.columns[key].units.get(units.get(key, ""), 1)
            for key in layout.of_kind("number")
            if key in headings
        },
        comma_separated=header.sheet.delimiter == ",",
        headings=headings,
        named=layout.chosen or (),
        units={
            key: unit for key, unit in units.items() if unit or key not in (layout.chosen or ())
        },
        others={
            heading: column
            for key, heading, column in columns
            if heading
            and not key
            and folded(heading) not in map(folded, [*layout.ignored, *layout.file.where])
        },
        file=layout.file,
        ignored={
            heading: column
            for key, heading, column in columns
            if not key and folded(heading) in map(folded, layout.ignored)
        },
    )
    if not layout.corner:  # whose reader first takes its totals away
        _refuse_doubts(table, layout)
        refuse_what_matters(table, layout)
        _name_the_ignored(header, layout, grid, beyond)
    _name_the_empty(table, layout)
    if hidden := sorted(header.sheet.hidden_rows.intersection(rows.tolist())):
        notice(f"{len(hidden)} hidden row(s), the first of them row {hidden[0]}, are read as well")
    return table


def as_told(layout: Layout, source: TableSource, found: list[Sheet]) -> Layout:
    """With what the user has said of the headings."""
    if isinstance(source, pd.DataFrame):
        return replace(layout, file=TableFile(Path(), key=FRAME))
    file = source if isinstance(source, TableFile) else TableFile(Path(source))
    named, ignored, present = dict(file.columns), list(file.ignored), set[str]()
    for sheet in found if named or ignored else ():
        with suppress(InputError):  # quotes make no sense at the wrong delimiter
            present.update(
                folded(as_text(cell)) for row in islice(sheet.rows(), 100) for cell in row
            )
    if file.shares:
        named = {
            key: heading
            for key, heading in named.items()
            if key in layout.columns and folded(heading) in present
        }
    for key in named:
        require_known(
            key, [*layout.columns, "ignore"], f"columns has the unknown key {quoted(key)}"
        )
    for heading in ignored:
        require(
            file.shares or folded(heading) in present, f"has no column {quoted(heading)} to ignore"
        )
    return replace(layout, chosen={**(layout.chosen or {}), **named}, ignored=ignored, file=file)


def _rows_kept(header: Header, file: TableFile, grid: NDArray[np.object_]) -> Bools:
    kept, headings = np.ones(len(grid), bool), [*map(folded, header.cells)]
    for heading, value in file.where.items():
        if folded(heading) not in headings:
            problem = f"has no column {quoted(heading)} to choose rows by"
            require(file.shares, f"{problem}; {suggestion(heading, header.cells)}")
            notice(f"{problem}, so none is left out for that")
            continue
        texts = [as_text(cell) for cell in grid[:, headings.index(folded(heading))]]
        kept &= np.array([folded(text) == folded(value) for text in texts], bool)
        if not kept.any():
            raise InputError(
                f"no row is left with {quoted(heading)} = {quoted(value)}; "
                f"{suggestion(value, dict.fromkeys(texts))}"
            )
    return kept


def _lengthened(columns: list[_Found], rows: Ints, key: str) -> tuple[list[_Found], Ints]:
    """A wide table, with a row for each cell under a time."""
    times = [(heading, cells) for its, heading, cells in columns if its == key]
    others = [
        (its, heading, cells.repeat(len(times))) for its, heading, cells in columns if its != key
    ]
    headings, values = zip(*times, strict=True)
    bands = "time", "time", np.tile(np.array(headings, object), len(rows))
    return [*others, bands, (key, key, np.transpose(values).ravel())], rows.repeat(len(times))


def _name_the_empty(table: Table, layout: Layout) -> None:
    for key in table.cells:
        if meaning := layout.columns[key].if_empty:
            cells = Unread.of(key, table.cells[key])
            if "" in cells.kinds and len(rows := table.rows[cells.codes == cells.kinds.index("")]):
                more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
                notice(
                    f"row {rows[0]}{more}: an empty cell under {quoted(table.headings[key])} is "
                    f"taken for {meaning}"
                )


def _refuse_doubts(table: Table, layout: Layout) -> None:
    """A heading that looks like an absent key's, and names at odds with those that are read."""
    needed = {key for choice in layout.required for key in choice}
    for key, column in layout.columns.items():
        for heading in table.others if key not in {*table.cells, *needed} else ():
            if reason := column.objection(heading):
                raise InputError(
                    f"the column {reason}, or if it plays no part, use "
                    f"{layout.file.to_read('ignore', heading)}"
                )
        for heading, cells in (
            table.others.items()
            if column.known and key in table and key not in (layout.chosen or ())
            else ()
        ):
            if holds_names([as_text(cell) for cell in cells[:100]], column.known):
                other = replace(table, cells={key: cells}).indices(key, column.known)
                require(
                    (other == table.indices(key, column.known)).all(),
                    f"the columns {quoted(table.headings[key])} and {quoted(heading)} name "
                    f"different {key}s; {which_of([table.headings[key], heading], key, layout)}",
                )


def _body(header: Header, layout: Layout) -> Iterator[tuple[int, Row]]:
    width, delimiter = len(header.cells), header.sheet.delimiter
    # A comma inside a number pushes the row along, and an empty last cell would hide that.
    last = header.keys[-1]
    strict = delimiter == "," and (last is None or layout.columns[last].may_be_empty)
    measured = layout.of_kind("number", "clock")
    measures = [at for at, key in enumerate(header.keys) if key in measured]
    for number, row in islice(enumerate(header.sheet.rows(), 1), header.row - 1, None):
        if header.sheet.has_quotes and "\n" in (text := delimiter.join(map(str, row))):
            _refuse_swallowed_rows(number, text, delimiter, measures)
        if number == header.row or not any(map(as_text, row)):
            continue
        if len(row) < width:
            if layout.corner and delimiter and len(row) > 1 and any(header.keys[len(row) :]):
                notice(
                    f"row {number} has fewer cells than the header, and the last are taken for 0"
                )
            row = [*row, *[None] * (width - len(row))]
        elif len(row) > width and delimiter and not _NOTE.match(as_text(row[0])):
            require(
                not strict and not any(map(as_text, row[width:])),
                f"row {number} has {len(row)} cells and the header {width}; give each column a "
                f"heading, and put quotes around any cell that holds {delimiter!r}",
            )
        yield number, row


def _refuse_swallowed_rows(number: int, text: str, delimiter: str, measures: list[int]) -> None:
    """A cell may have several lines, but not lines that are rows themselves."""
    lines = [line.split(delimiter) for line in text.split("\n")]
    rows = [
        any(is_measure(line[at].strip(' "')) for at in measures if at < len(line)) for line in lines
    ]
    if rows[0] + sum(rows[1:]) > 1 or (rows[-1] and not rows[0] and len(lines[0]) > max(measures)):
        raise InputError(
            f"row {number} opens a quote that takes in the {len(lines) - 1} line(s) after it, "
            "which look like rows; remove the stray quote"
        )


def _rows_above_notes(grid: NDArray[np.object_], numbers: Sequence[int], names: set[str]) -> int:
    """How many rows are left without the words that people put below a table."""
    count = words_from = len(grid)
    while words_from and _could_be_note(grid[words_from - 1], names):
        words_from -= 1
    for index in range(max(words_from, 1), len(grid)):
        texts = [text for cell in grid[index] if (text := as_text(cell))]
        apart = numbers[index + 1] > numbers[index] + 1
        if not texts or apart or _NOTE.match(texts[0]) or (len(texts) == 1 and " " in texts[0]):
            count = index
            notice(
                f"row {numbers[index + 1]} ({quoted(' '.join(texts))}) is taken for a note, and "
                "the table ends above it"
            )
            break
    return count


def _could_be_note(row: Sequence[object], names: set[str]) -> bool:
    texts = [text for cell in row if (text := as_text(cell))]
    measures = sum(map(is_measure, texts))
    if any(folded(text) in names for text in texts):
        return False
    # A comma can leave a year in a cell of its own, as in "Source: survey, 2024".
    return not measures or (measures == 1 and bool(_NOTE.match(texts[0])))


def _name_the_ignored(
    header: Header, layout: Layout, grid: NDArray[np.object_], beyond: bool
) -> None:
    needed = {key for choice in layout.required for key in choice}
    told = [*map(folded, [*layout.ignored, *layout.file.where])]
    absent = [
        key for key in layout.columns if key not in {*header.keys, *needed} and "_n" not in key
    ]
    ignored, guesses = [], []
    for at, (cell, key) in enumerate(zip(header.cells, header.keys, strict=True)):
        if cell and not key and loose(cell) not in layout.own and folded(cell) not in told:
            ignored.append(quoted(cell))
            guesses += [key for key in absent if near_heading(key, [cell])]
        elif not (cell or key) and any(map(as_text, grid[:, at])):
            ignored.append(f"number {at + 1} (with no heading)")
    if beyond:
        ignored.append("beyond the last heading")
    if ignored:
        subject = "the column {} is" if len(ignored) == 1 else "the columns {} are"
        guess = f"; did you mean {guesses[0]!r}?" if guesses else ""
        notice(f"{subject.format(', '.join(ignored))} ignored{guess}")
