"""Writing one value as one file, as text, JSON, CSV or a picture; and reading JSON back."""

from __future__ import annotations

import csv
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell as a formula if it begins like this.
_FORMULA = re.compile(r"\s*[=+\-@]")
# Text that could escape from an unquoted cell. A bare carriage return starts a new row, and some
# spreadsheets split cells at a semicolon or a tab, so that a formula could begin after one.
_BREAKS_OUT = re.compile(r"\r|[;\t]\s*[=+\-@]")


@runtime_checkable
class Drawing(Protocol):
    """Anything that can save itself to a file, such as a picture."""

    def save(self, path: Path) -> None: ...


Content: TypeAlias = "str | bytes | dict[str, Any] | Drawing | pd.DataFrame"


def write(path: Path, content: Content) -> None:
    """Write `content` in the format that its type calls for: a dict as JSON, a DataFrame as CSV."""
    if isinstance(content, dict):
        content = to_json(content)
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, Drawing):
        content.save(path)
    else:
        _write_csv(path, content)


def to_json(value: object) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def read_json(source: Path | bytes) -> dict[str, Any]:
    """Return the JSON object in a file or in bytes, or an empty dict if none can be read."""
    try:
        value = json.loads(source if isinstance(source, bytes) else source.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table with every digit of its numbers, and with its text safe in a spreadsheet.

    A text cell that looks like a formula gets a leading apostrophe. If any text could escape from
    its cell, all the text is quoted.
    """

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    texts = {
        name: table[name].astype(object).map(guarded)
        for name in table.columns
        if table[name].dtype.kind == "O"
    }
    cells = {*table.columns, *(cell for column in texts.values() for cell in column.unique())}
    needs_quotes = any(isinstance(cell, str) and _BREAKS_OUT.search(cell) for cell in cells)
    table.assign(**texts).to_csv(
        path,
        index=False,
        lineterminator="\n",
        errors="backslashreplace",
        quoting=csv.QUOTE_NONNUMERIC if needs_quotes else csv.QUOTE_MINIMAL,
    )
