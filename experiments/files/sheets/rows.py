"""Rows of cells, from a CSV or TSV file, a workbook or a DataFrame."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from experiments.files.sheets.text import XLS, XLSX, decode, read_bytes
from experiments.files.sheets.workbook import worksheets
from sim import InputError, limits
from sim.errors import require

Row: TypeAlias = Sequence[object]

_DELIMITERS = (",", ";", "\t")


@dataclass(frozen=True)
class Sheet:
    """One way to read a file as rows: one of its worksheets, or its text split at one delimiter.

    Each call of `rows` starts again from the first row. `has_quotes` says whether a text file has
    any quotation mark, and `hidden_rows` are a worksheet's hidden rows, numbered from 1.
    """

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""
    has_quotes: bool = False
    hidden: bool = False
    hidden_rows: frozenset[int] = frozenset()


def sheets(source: Path | pd.DataFrame) -> list[Sheet]:
    """Return every way to read `source`, so that the caller can pick the one with its headings."""
    if isinstance(source, pd.DataFrame):
        return [Sheet(partial(_frame_rows, source))]
    data = read_bytes(source, limits.TABLE_BYTES)
    require(
        not data.startswith(XLS),
        "is an old-style or encrypted workbook; save it as a plain xlsx or as CSV",
    )
    if data.startswith(XLSX):
        return [
            Sheet(
                rows=sheet.rows.__iter__,
                name=sheet.name,
                hidden=sheet.hidden,
                hidden_rows=sheet.hidden_rows,
            )
            for sheet in worksheets(data)
        ]
    text = decode(data)
    require(
        text.count("\n") <= limits.TABLE_LINES,
        f"has more than the limit of {limits.TABLE_LINES:,} lines; merge rows into heavier ones",
    )
    lines = text.split("\n")
    has_quotes = '"' in text
    return [
        Sheet(partial(_text_rows, lines, delimiter), delimiter=delimiter, has_quotes=has_quotes)
        for delimiter in _DELIMITERS
    ]


def _text_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the cells of each row. Raises InputError at a quotation mark that is never closed."""
    ran_out = False

    def ended_lines() -> Iterator[str]:
        nonlocal ran_out
        for line in lines:
            yield line + "\n"
        ran_out = True

    reader = csv.reader(ended_lines(), delimiter=delimiter, skipinitialspace=True)
    start = 1  # the line on which the next row begins
    try:
        for row in reader:
            # A row that needed more lines than there are has an open quote, which swallowed them.
            if ran_out:
                raise csv.Error
            yield row
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {start} opens a quote that never closes; close it") from None


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    """Yield the column names and then each row, with None for a missing value."""
    yield list(frame.columns)
    yield from frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
