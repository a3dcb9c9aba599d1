"""Values as the files that qrpsim writes: text, JSON, CSV and pictures."""

from __future__ import annotations

import csv
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]")
# A bare carriage return ends a row, and where the list separator is ; that ends a cell.
_BREAKS_OUT = re.compile(r"\r|[;\t]\s*[=+\-@]")


@runtime_checkable
class Drawing(Protocol):
    def save(self, path: Path) -> None: ...


Content: TypeAlias = "str | bytes | dict[str, Any] | Drawing | pd.DataFrame"


def write(path: Path, content: Content) -> None:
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
    """A JSON object; or an empty one if there is none, or it is damaged."""
    try:
        value = json.loads(source if isinstance(source, bytes) else source.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    """Every digit is kept. Text stays in its cell, and no spreadsheet runs it as a formula."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    texts = {
        name: table[name].astype(object).map(guarded)
        for name in table.columns
        if table[name].dtype.kind == "O"
    }
    cells = {*table.columns, *(cell for column in texts.values() for cell in column.unique())}
    risky = any(isinstance(cell, str) and _BREAKS_OUT.search(cell) for cell in cells)
    table.assign(**texts).to_csv(
        path,
        index=False,
        lineterminator="\n",
        errors="backslashreplace",
        quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL,
    )
