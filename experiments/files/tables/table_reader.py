"""`read_table`, which reads any kind of table from a file or a DataFrame into a `Table`.

It finds the header, gathers the rows under it, and leaves out notes below the table and rows that
the user filtered away. A *wide* table, with a column for each time, is reshaped to have a row for
each time. The cells stay as they were typed, for `Table` to convert.
"""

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
    HEADER_WITHIN,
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
    """Return the table in `source`, with a notice for what is left out or assumed."""
    require(
        isinstance(source, str | PathLike | pd.DataFrame),
        f"a {type(source).__name__} is no table; give a file's path or a DataFrame",
    )
    found = sheets(source if isinstance(source, pd.DataFrame) else Path(source))
    layout = with_instructions(layout, source, found)
    header = find_header(found, layout)
    grid, rows, has_cells_beyond = _grid(header, layout)
    columns = list(zip(header.keys, header.cells, grid.T, strict=True))
    if layout.across and header.is_wide:
        columns, rows = _wide_to_long(columns, rows, layout.across)
    table = _table_of(columns, rows, header, layout)
    # The reader of a matrix checks the unread columns itself, once it has set the totals aside.
    if not layout.corner:
        _refuse_doubts(table, layout)
        refuse_what_matters(table, layout)
        _notice_unread_columns(header, layout, grid, has_cells_beyond)
    _notice_empty_cells(table, layout)
    if hidden := sorted(header.sheet.hidden_rows.intersection(rows.tolist())):
        notice(f"{len(hidden)} hidden row(s), the first of them row {hidden[0]}, are read as well")
    return table


def _grid(header: Header, layout: Layout) -> tuple[NDArray[np.object_], Ints, bool]:
    """Return the cells of the rows to be read, and those rows' numbers in the file.

    The third value says whether any row has something to the right of the header's last cell.
    """
    width = len(header.cells)
    numbers: list[int] = []
    cells: list[object] = []
    has_cells_beyond = False
    for number, row in _body(header, layout):
        numbers.append(number)
        cells.extend(row[:width])
        if len(row) > width and any(map(as_text, row[width:])):
            has_cells_beyond = True
    grid = np.fromiter(cells, np.object_, len(cells)).reshape(-1, width)
    names = {folded(name) for column in layout.columns.values() for name in column.known}
    count = _rows_above_notes(grid, [header.row, *numbers], names)
    kept = _rows_kept(header, layout.file, grid[:count])
    return grid[:count][kept], np.array(numbers[:count], np.int64)[kept], has_cells_beyond


def _table_of(columns: list[_Found], rows: Ints, header: Header, layout: Layout) -> Table:
    """Return a `Table` of the columns, sorted into recognised, unrecognised and ignored."""
    headings = {key: heading for key, heading, _ in columns if key}
    units = {
        key: layout.unit(key, heading)
        for key, heading in headings.items()
        if layout.key_of(heading) != key or key in (layout.chosen or ())
    }
    return Table(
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


def with_instructions(layout: Layout, source: TableSource, found: list[Sheet]) -> Layout:
    """Return `layout` with the user's instructions: the headings named for keys, and to ignore."""
    if isinstance(source, pd.DataFrame):
        return replace(layout, file=TableFile(Path(), key=FRAME))
    file = source if isinstance(source, TableFile) else TableFile(Path(source))
    named = dict(file.columns)
    ignored = list(file.ignored)
    present = _texts_near_the_top(found) if named or ignored else set()
    if file.shares:  # The instructions serve several tables, so take only those that fit this one.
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


def _texts_near_the_top(found: list[Sheet]) -> set[str]:
    """Return the folded text of every cell in the rows where a header could be."""
    texts: set[str] = set()
    for sheet in found:
        with suppress(InputError):  # quotes make no sense at the wrong delimiter
            for row in islice(sheet.rows(), HEADER_WITHIN):
                texts.update(folded(as_text(cell)) for cell in row)
    return texts


def _rows_kept(header: Header, file: TableFile, grid: NDArray[np.object_]) -> Bools:
    """Return which rows pass the user's filters, such as `--where period=AM,PM`."""
    kept = np.ones(len(grid), bool)
    headings = [folded(cell) for cell in header.cells]
    for heading, value in file.where.items():
        if folded(heading) not in headings:
            problem = f"has no column {quoted(heading)} to choose rows by"
            require(file.shares, f"{problem}; {suggestion(heading, header.cells)}")
            notice(f"{problem}, so none is left out for that")
            continue
        column = Unread.of(heading, grid[:, headings.index(folded(heading))])
        kinds = [folded(kind) for kind in column.kinds]
        # A value that has a comma of its own, such as "Smith, J", is matched whole.
        wanted = [value] if folded(value) in kinds else [part.strip() for part in value.split(",")]
        kept &= np.isin(kinds, [folded(part) for part in wanted])[column.codes]
        require(
            kept.any(),
            f"no row is left with {quoted(heading)} = {quoted(value)}; "
            f"{suggestion(value, column.kinds)}",
        )
        for part in wanted:
            if folded(part) not in kinds:
                notice(
                    f"no row has {quoted(heading)} = {quoted(part)}; "
                    f"{suggestion(part, column.kinds)}"
                )
    return kept


def _wide_to_long(columns: list[_Found], rows: Ints, key: str) -> tuple[list[_Found], Ints]:
    """Return a wide table's columns and row numbers, with a row for each cell under a time.

    Those cells become the column `key`, and their headings the column `time`.
    """
    times = [heading for column_key, heading, _ in columns if column_key == key]
    values = [cells for column_key, _, cells in columns if column_key == key]
    reshaped = [
        (column_key, heading, cells.repeat(len(times)))
        for column_key, heading, cells in columns
        if column_key != key
    ]
    reshaped.append(("time", "time", np.tile(np.array(times, object), len(rows))))
    reshaped.append((key, key, np.transpose(values).ravel()))
    return reshaped, rows.repeat(len(times))


def _notice_empty_cells(table: Table, layout: Layout) -> None:
    """Say what empty cells are taken for, in each column that has an `if_empty`."""
    for key in table.cells:
        meaning = layout.columns[key].if_empty
        if not meaning:
            continue
        column = Unread.of(key, table.cells[key])
        if "" in column.kinds:
            rows = table.rows[column.codes == column.kinds.index("")]
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            notice(
                f"row {rows[0]}{more}: an empty cell under {quoted(table.headings[key])} is "
                f"taken for {meaning}"
            )


def _refuse_doubts(table: Table, layout: Layout) -> None:
    """Refuse an unread column that looks like an absent key, or contradicts a column of names."""
    needed = {key for choice in layout.required for key in choice}
    for key, column in layout.columns.items():
        if key not in table and key not in needed:
            for heading in table.others:
                if reason := column.objection(heading):
                    raise InputError(
                        f"the column {reason}, or if it plays no part, use "
                        f"{layout.file.to_read('ignore', heading)}"
                    )
        if column.known and key in table and key not in (layout.chosen or ()):
            _refuse_other_names(table, layout, key)


def _refuse_other_names(table: Table, layout: Layout, key: str) -> None:
    """Raise InputError if an unread column names other ramps, or groups, than the column `key`."""
    names = layout.columns[key].known
    for heading, cells in table.others.items():
        if holds_names([as_text(cell) for cell in cells[:100]], names):
            other = replace(table, cells={key: cells}).indices(key, names)
            require(
                (other == table.indices(key, names)).all(),
                f"the columns {quoted(table.headings[key])} and {quoted(heading)} name "
                f"different {key}s; {which_of([table.headings[key], heading], key, layout)}",
            )


def _body(header: Header, layout: Layout) -> Iterator[tuple[int, Row]]:
    """Yield the number and cells of each non-empty row under the header, padded to its width."""
    width = len(header.cells)
    delimiter = header.sheet.delimiter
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
    """Raise InputError if a stray quote has made several rows into one cell.

    A quoted cell may have several lines, but they should not look like rows. A line looks like a
    row if it has a number or a time in one of the columns whose indices are `measures`.
    """
    lines = [line.split(delimiter) for line in text.split("\n")]
    is_row = [
        any(is_measure(line[index].strip(' "')) for index in measures if index < len(line))
        for line in lines
    ]
    if sum(is_row) > 1 or (is_row[-1] and not is_row[0] and len(lines[0]) > max(measures)):
        raise InputError(
            f"row {number} opens a quote that takes in the {len(lines) - 1} line(s) after it, "
            "which look like rows; remove the stray quote"
        )


def _rows_above_notes(grid: NDArray[np.object_], numbers: Sequence[int], names: set[str]) -> int:
    """Return how many rows of `grid` come before any notes that are written below the table.

    Notes are looked for among the last rows that hold only words. They begin at the first that
    follows a blank row, starts as "Source:" does, or is a single phrase. `numbers` has the header's
    row number and then those of the grid's rows.
    """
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
    """Return whether a row holds only words, none of which is one of the known `names`."""
    texts = [text for cell in row if (text := as_text(cell))]
    measures = sum(map(is_measure, texts))
    if any(folded(text) in names for text in texts):
        return False
    # A comma can leave a year in a cell of its own, as in "Source: survey, 2024".
    return not measures or (measures == 1 and bool(_NOTE.match(texts[0])))


def _notice_unread_columns(
    header: Header, layout: Layout, grid: NDArray[np.object_], has_cells_beyond: bool
) -> None:
    """List the columns that are not read, except those that the user or qrpsim accounts for."""
    needed = {key for choice in layout.required for key in choice}
    told = [*map(folded, [*layout.ignored, *layout.file.where])]
    absent = [
        key for key in layout.columns if key not in {*header.keys, *needed} and "_n" not in key
    ]
    ignored = []
    guesses = []
    for at, (cell, key) in enumerate(zip(header.cells, header.keys, strict=True)):
        if cell and not key and loose(cell) not in layout.own and folded(cell) not in told:
            ignored.append(quoted(cell))
            guesses += [key for key in absent if near_heading(key, [cell])]
        elif not (cell or key) and any(map(as_text, grid[:, at])):
            ignored.append(f"number {at + 1} (with no heading)")
    if has_cells_beyond:
        ignored.append("beyond the last heading")
    if ignored:
        subject = "the column {} is" if len(ignored) == 1 else "the columns {} are"
        guess = f"; did you mean {guesses[0]!r}?" if guesses else ""
        notice(f"{subject.format(', '.join(ignored))} ignored{guess}")
