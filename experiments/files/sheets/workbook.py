"""Reading the sheets of an xlsx workbook, with each cell as the user sees it on the screen.

So a formula gives its saved value, a percentage keeps its % sign, and a merged cell is repeated.
Only openpyxl's streaming reader is quick enough, and it knows nothing of merged cells or hidden
rows. Those are found by searching the sheet's XML.
"""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

from sim import InputError, limits
from sim.errors import require

UNSAVED_FORMULA = "a formula with no saved value"  # stands in for the value of such a cell

_FORMULA = re.compile(rb"</(\w+:)?f>")
_RECALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_ROW_NUMBER = re.compile(rb'row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"')
# Quoted text or an escaped character in a number format. A % there does not scale the number.
_FORMAT_LITERAL = re.compile(r'".*?"|[\\_*].')


@dataclass(frozen=True)
class Worksheet:
    """One sheet of a workbook. `hidden_rows` are numbered from 1."""

    name: str
    rows: list[list[object]]
    hidden: bool
    hidden_rows: frozenset[int]


def worksheets(data: bytes) -> list[Worksheet]:
    """Return every sheet of an xlsx file. Raises InputError if it is damaged or too large."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that do not matter here
            require(
                sum(entry.file_size for entry in archive.infolist()) <= limits.TABLE_BYTES,
                f"unpacks to more than {limits.TABLE_BYTES / 1e6:,.0f} MB; save it as CSV",
            )
            pairs = zip(_open(data, values=True), _open(data, values=False), strict=True)
            return [_read(archive, values, formulas) for values, formulas in pairs]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"is not a readable xlsx file ({error}); save it again") from None


def _open(data: bytes, *, values: bool) -> list[Any]:
    """Return openpyxl's sheets, in which a formula gives its saved value or else its own text."""
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # the stated size can be wrong
    return list(sheets)


def _read(archive: zipfile.ZipFile, values: Any, formulas: Any) -> Worksheet:
    """Return one sheet, given openpyxl's two views of it: with `values`, and with `formulas`."""
    xml = archive.read(values._worksheet_path)
    rows = [[_as_shown(cell) for cell in row] for row in values.iter_rows()]
    if _FORMULA.search(xml):
        _mark_unsaved_formulas(rows, values, formulas, _asks_to_recalculate(archive))
    for cell_range in _MERGED_RANGE.findall(xml):
        _unmerge(rows, cell_range.decode())
    return Worksheet(
        name=values.title,
        rows=rows,
        hidden=values.sheet_state != "visible",
        hidden_rows=frozenset(int(number) for number in _HIDDEN_ROW_NUMBER.findall(xml)),
    )


def _asks_to_recalculate(archive: zipfile.ZipFile) -> bool:
    """Return whether the workbook asks for its formulas to be calculated when it is opened.

    A library that writes formulas without calculating them does so, and saves 0 for each.
    """
    parts = [archive.read(name) for name in archive.namelist() if name.endswith("book.xml")]
    return bool(_RECALCULATE_ON_LOAD.search(b"".join(parts)))


def _mark_unsaved_formulas(
    rows: list[list[object]], values: Any, formulas: Any, distrust_zeros: bool
) -> None:
    """Put UNSAVED_FORMULA in `rows` wherever a formula's value was not saved with it."""
    views = zip(rows, values.iter_rows(), formulas.iter_rows(), strict=True)
    for row, value_cells, formula_cells in views:
        for column, (saved, typed) in enumerate(zip(value_cells, formula_cells, strict=True)):
            is_formula = typed.data_type == "f"
            # A formula whose result is empty text also has no value, but has the type "str".
            is_missing = saved.value is None and saved.data_type != "str"
            if is_formula and (is_missing or (distrust_zeros and saved.value == 0)):
                row[column] = UNSAVED_FORMULA


def _as_shown(cell: Any) -> object:
    """Return a cell's value, with a boolean as "TRUE" or "FALSE" and a percentage as "12.5%"."""
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and "%" in _FORMAT_LITERAL.sub("", cell.number_format):
        return f"{100 * value:.10g}%"
    return value


def _unmerge(rows: list[list[object]], cell_range: str) -> None:
    """Copy the value of a merged range, such as "A2:B4", into each of its rows.

    A number goes into every column of the range, but anything else only into the first.
    """
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = (int(edge or 1) for edge in range_boundaries(cell_range))
    if top > len(rows) or left > len(rows[top - 1]):
        return
    value = rows[top - 1][left - 1]
    if not isinstance(value, int | float):
        right = left
    for row in rows[top - 1 : bottom]:
        # An empty row is only the lower part of a tall one, and must not become a second record.
        if any(cell is not None for cell in row):
            row += [None] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)
