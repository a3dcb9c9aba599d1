"""Saving a sweep as it runs, so that the same command can resume it.

sweep.json describes the sweep, and rows.jsonl gains one line of JSON as each row finishes.
"""

import json
from pathlib import Path
from typing import Any, BinaryIO

from experiments.files.output.folder import output_folder
from experiments.files.output.formats import read_json
from experiments.files.output.record import SWEEP, Run
from experiments.sweeps.plan import Plan
from experiments.sweeps.point import Row
from sim import InputError
from sim.errors import located, require

FORMAT = 1
TABLE, FIGURE = "sweep.csv", "sweep.png"
_PLAN, _ROWS = "sweep.json", "rows.jsonl"


class Journal:
    """The finished rows by index, kept in `folder` too if there is one."""

    def __init__(
        self, folder: Path | None, plan: Plan, inputs: tuple[Path, ...], force: bool
    ) -> None:
        self.rows: dict[int, Row] = {}
        self._file: BinaryIO | None = None
        if folder:
            description = {"format": FORMAT, **plan.describe()}
            with output_folder(folder, Run(SWEEP), inputs, force=force) as stage:
                with located(folder):
                    resumes = _holds_this_sweep(folder, description)
                stage.claim([TABLE, FIGURE])
                if not resumes:
                    stage.write([(_PLAN, description), (_ROWS, "")])
            self._open(folder / _ROWS, len(plan))

    def add(self, index: int, row: Row) -> None:
        self.rows[index] = row
        if self._file:
            try:
                self._file.write(json.dumps({"index": index, **row}).encode() + b"\n")
            except OSError as error:
                raise InputError(
                    f"{self._file.name}: cannot be written ({error.strerror}); free some space "
                    "and run again"
                ) from None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _open(self, path: Path, row_count: int) -> None:
        """Open the file of rows for appending, and take up the finished ones that it holds."""
        try:
            self._file = path.open("ab", buffering=0)
            saved = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); choose another --out"
            ) from None
        for row in map(read_json, saved.splitlines()):
            # A kill can cut the last line short. That row is simply run again.
            if row.get("index") in range(row_count) and not _is_to_run_again(row):
                # Only the first release did not write its version into each row.
                self.rows[row.pop("index")] = {"version": "0.1.0"} | row
        if saved and not saved.endswith(b"\n"):
            self._file.write(b"\n")


def _is_to_run_again(row: Row) -> bool:
    """Whether a saved row failed for a reason that may pass, such as the time limit."""
    if "retry" in row:
        return bool(row["retry"])
    error = str(row.get("error"))  # before 0.3, only the message told
    return error.startswith("unexpected ") or "time limit" in error


def _holds_this_sweep(folder: Path, description: dict[str, Any]) -> bool:
    """Whether `folder` holds this sweep already. Raise InputError if it holds another.

    The time limit may differ, so that rows which ran out of time can be given more.
    """
    saved = read_json(folder / _PLAN)
    if "ranges" not in saved:
        return False
    differences = [key for key, value in description.items() if saved.get(key) != value]
    differences = [key for key in differences if key != "time_limit"]
    require(
        not differences,
        f"holds a different sweep (it differs in {', '.join(differences)}); choose another --out, "
        "or repeat the original command to resume it",
    )
    return True
