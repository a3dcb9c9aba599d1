"""Rows of cells, from a CSV or TSV file, a workbook or a DataFrame."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from experiments.files.text import decode, read_bytes
from sim import limits
from sim.errors import InputError, require

Row: TypeAlias = Sequence[object]
UNSAVED_FORMULA = "a formula with no saved value"


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a worksheet, or the text cut at one delimiter."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""


def sheets(source: Path | pd.DataFrame) -> list[Sheet]:
    if isinstance(source, pd.DataFrame):
        return [Sheet(partial(_frame_rows, source))]
    data = read_bytes(source, limits.TABLE_BYTES)
    require(
        not data.startswith(b"\xd0\xcf\x11\xe0"),
        "is an old-style or encrypted workbook; save it as a plain xlsx or as CSV",
    )
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(data)
    text = decode(data)
    require(
        text.count("\n") <= limits.TABLE_LINES,
        f"has more than the limit of {limits.TABLE_LINES:,} lines; merge rows into heavier ones",
    )
    lines = text.split("\n")
    return [Sheet(partial(_text_rows, lines, mark), delimiter=mark) for mark in ",;\t"]


def _text_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    ran_out = False

    def ended_lines() -> Iterator[str]:
        nonlocal ran_out
        for line in lines:
            yield line + "\n"
        ran_out = True

    reader = csv.reader(ended_lines(), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # The reader would let an open quote swallow the rest of the file.
            if ran_out:
                raise csv.Error
            yield row
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {start} opens a quote that never closes; close it") from None


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    yield list(frame.columns)
    yield from frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)


def _worksheets(data: bytes) -> list[Sheet]:
    import openpyxl

    def read(*, values: bool) -> dict[str, list[Row]]:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        found: dict[str, list[Row]] = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stated size can be wrong
            found[sheet.title] = list(sheet.iter_rows(values_only=True))
        return found

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that do not matter here
            unpacked = sum(entry.file_size for entry in archive.infolist())
            require(
                unpacked <= limits.TABLE_BYTES,
                f"unpacks to more than {limits.TABLE_BYTES / 1e6:,.0f} MB; save it as CSV",
            )
            values = read(values=True)
            has_formulas = any(
                b"</f>" in archive.read(name) for name in archive.namelist() if "sheets/" in name
            )
            typed = read(values=False) if has_formulas else values
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"is not a readable xlsx file ({error}); save it again") from None
    return [Sheet(partial(_cell_rows, values[name], typed[name]), name) for name in values]


def _cell_rows(values: list[Row], typed: list[Row]) -> Iterator[Row]:
    for row, as_typed in zip(values, typed, strict=True):
        yield [_cell(value, source) for value, source in zip_longest(row, as_typed)]


def _cell(value: object, as_typed: object) -> object:
    if value is None and as_typed is not None and '""' not in str(as_typed):
        return UNSAVED_FORMULA
    return str(value).upper() if isinstance(value, bool) else value
