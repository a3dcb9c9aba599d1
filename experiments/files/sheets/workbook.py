"""A workbook's sheets, as they look on the screen."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

from sim import InputError, limits
from sim.errors import require

UNSAVED_FORMULA = "a formula with no saved value"


@dataclass(frozen=True)
class Worksheet:
    name: str
    rows: list[list[object]]
    hidden: bool
    hidden_rows: frozenset[int]


def worksheets(data: bytes) -> list[Worksheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that do not matter here
            require(
                sum(entry.file_size for entry in archive.infolist()) <= limits.TABLE_BYTES,
                f"unpacks to more than {limits.TABLE_BYTES / 1e6:,.0f} MB; save it as CSV",
            )
            pairs = zip(_open(data, values=True), _open(data, values=False), strict=True)
            return [_read(archive, values, typed) for values, typed in pairs]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"is not a readable xlsx file ({error}); save it again") from None


def _open(data: bytes, *, values: bool) -> list[Any]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # the stated size can be wrong
    return list(sheets)


def _read(archive: zipfile.ZipFile, values: Any, typed: Any) -> Worksheet:
    # Only the streaming reader is quick enough, and it knows nothing of merged or hidden cells.
    xml = archive.read(values._worksheet_path)
    rows = [[_shown(cell) for cell in row] for row in values.iter_rows()]
    if re.search(rb"</(\w+:)?f>", xml):
        # A library that writes formulas saves zeros for them, and asks for them to be worked out.
        is_unworked = bool(re.search(rb'fullCalcOnLoad="(1|true)"', _book(archive)))
        for row, saved, sources in zip(rows, values.iter_rows(), typed.iter_rows(), strict=True):
            for at, (cell, source) in enumerate(zip(saved, sources, strict=True)):
                is_missing = cell.value is None and cell.data_type != "str"
                if source.data_type == "f" and (is_missing or (is_unworked and cell.value == 0)):
                    row[at] = UNSAVED_FORMULA
    for cells in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        _unmerge(rows, cells.decode())
    hidden = re.findall(rb'row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"', xml)
    return Worksheet(
        values.title, rows, values.sheet_state != "visible", frozenset(map(int, hidden))
    )


def _book(archive: zipfile.ZipFile) -> bytes:
    return b"".join(archive.read(name) for name in archive.namelist() if name.endswith("book.xml"))


def _shown(cell: Any) -> object:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and "%" in re.sub(r'".*?"|[\\_*].', "", cell.number_format):
        return f"{100 * value:.10g}%"
    return value


def _unmerge(rows: list[list[object]], cells: str) -> None:
    """Give a merged value to each row that it stands beside, and a number to each column too."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = (int(edge or 1) for edge in range_boundaries(cells))
    if top > len(rows) or left > len(rows[top - 1]):
        return
    value = rows[top - 1][left - 1]
    right = right if isinstance(value, int | float) else left
    # A row with nothing of its own is only the lower half of a tall one.
    for row in rows[top - 1 : bottom]:
        if any(cell is not None for cell in row):
            row += [None] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)
