"""`read_table`, which reads any kind of table from a file or a DataFrame into a `Table`.

It finds the header, gathers the rows under it, and leaves out notes below the table and rows that
the user filtered away. The cells stay as they were typed, for `Table` to convert.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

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

_NOTE = re.compile(r"[*#†]|(notes?|sources?|remarks?|nb)\b", re.IGNORECASE)
_SHARED_TEXTS = 50_000  # the most distinct cells that are remembered, for equal ones to share


class Found(NamedTuple):
    """One column of a file. Its `key` is None if its heading was not recognised."""

    key: str | None
    heading: str
    cells: NDArray[np.object_]


@dataclass(frozen=True)
class Gathered:
    """The columns under a header, in the file's order, and each row's number in the file.

    `layout` has the user's instructions in it. `has_cells_beyond` says whether any row has
    something to the right of the header's last cell.
    """

    header: Header
    layout: Layout
    columns: list[Found]
    rows: Ints
    has_cells_beyond: bool

    @property
    def unread(self) -> list[str]:
        """Words for each column that is not read, unless the user or qrpsim accounts for it."""
        told = [*map(folded, [*self.layout.ignored, *self.layout.file.where])]
        words = []
        for number, (key, heading, cells) in enumerate(self.columns, 1):
            if key or loose(heading) in self.layout.own or folded(heading) in told:
                continue
            if heading:
                words.append(quoted(heading))
            elif Unread.of(heading, cells).filled:
                words.append(f"number {number} (with no heading)")
        return [*words, "beyond the last heading"] if self.has_cells_beyond else words


def read_table(source: TableSource, layout: Layout) -> Table:
    """Return the table in `source`, with a notice for what is left out or assumed."""
    gathered = gather(source, layout)
    table, layout = table_of(gathered), gathered.layout
    # The reader of a matrix checks the unread columns itself, once it has set the totals aside.
    if not layout.corner:
        _refuse_doubts(table, layout)
        refuse_what_matters(table, layout)
        _notice_unread_columns(gathered)
    _notice_empty_cells(table, layout)
    return table


def gather(source: TableSource, layout: Layout) -> Gathered:
    """Find the header in `source`, and return the columns of the rows that are to be read."""
    require(
        isinstance(source, str | PathLike | pd.DataFrame),
        f"a {type(source).__name__} is no table; give a file's path or a DataFrame",
    )
    found = sheets(source if isinstance(source, pd.DataFrame) else Path(source))
    layout = with_instructions(layout, source, found)
    header = find_header(found, layout)
    grid, rows, has_cells_beyond = _grid(header, layout)
    if header.sheet.hidden_rows and (hidden := sorted(header.sheet.hidden_rows & {*rows.tolist()})):
        notice(f"{len(hidden)} hidden row(s), the first of them row {hidden[0]}, are read as well")
    columns = list(map(Found, header.keys, header.cells, grid.T))
    return Gathered(header, layout, columns, rows, has_cells_beyond)


def _grid(header: Header, layout: Layout) -> tuple[NDArray[np.object_], Ints, bool]:
    """Return the cells of the rows to be read, and those rows' numbers in the file.

    The third value says whether any row has something to the right of the header's last cell.
    """
    width = len(header.cells)
    numbers: list[int] = []
    cells: list[object] = []
    has_cells_beyond = False
    # A large export repeats a few thousand texts, and a copy for each cell would fill the memory.
    texts: dict[object, object] = {}
    for number, row in _body(header, layout):
        numbers.append(number)
        if len(row) > width:
            has_cells_beyond |= any(map(as_text, row[width:]))
            row = row[:width]
        if len(texts) > _SHARED_TEXTS:
            texts.clear()
        cells.extend(map(texts.setdefault, row, row) if header.sheet.delimiter else row)
    grid = np.fromiter(cells, np.object_, len(cells)).reshape(-1, width)
    del cells
    names = {folded(name) for column in layout.columns.values() for name in column.known}
    count = _rows_above_notes(grid, [header.row, *numbers], names)
    grid, rows = grid[:count], np.array(numbers[:count], np.int64)
    if layout.file.where:
        kept = _rows_kept(header, layout.file, grid)
        grid, rows = grid[kept], rows[kept]
    return grid, rows, has_cells_beyond


def table_of(gathered: Gathered) -> Table:
    """Return a `Table` of the columns, sorted into recognised, unrecognised and ignored."""
    columns, layout = gathered.columns, gathered.layout
    headings = {key: heading for key, heading, _ in columns if key}
    units = {
        key: layout.unit(key, heading)
        for key, heading in headings.items()
        if layout.key_of(heading) != key or key in (layout.chosen or ())
    }
    return Table(
        cells={key: column for key, _, column in columns if key},
        rows=gathered.rows,
        numeric={
            key: layout.columns[key].units.get(units.get(key, ""), 1)
            for key in layout.of_kind("number")
            if key in headings
        },
        comma_separated=gathered.header.sheet.delimiter == ",",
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
            notice(f"{problem}, so that choice applies only to the other tables")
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


def _notice_unread_columns(gathered: Gathered) -> None:
    """List the columns that are not read, and say if one looks like a key misspelt."""
    if not (unread := gathered.unread):
        return
    header, layout = gathered.header, gathered.layout
    taken = {*header.keys, *(key for choice in layout.required for key in choice)}
    absent = [key for key in layout.columns if key not in taken and "_n" not in key]
    headings = [heading for heading in header.unknown if quoted(heading) in unread]
    guesses = [key for heading in headings for key in absent if near_heading(key, [heading])]
    subject = "the column {} is" if len(unread) == 1 else "the columns {} are"
    guess = f"; did you mean {guesses[0]!r}?" if guesses else ""
    notice(f"{subject.format(', '.join(unread))} ignored{guess}")
