"""A sweep's memory: sweep.json says what it is, and rows.jsonl gains a line as each row ends."""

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
                    resumes = _holds(folder, description)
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

    def _open(self, path: Path, size: int) -> None:
        try:
            self._file = path.open("ab", buffering=0)
            saved = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); choose another --out"
            ) from None
        for row in map(read_json, saved.splitlines()):
            # A kill can cut the last line short. That row is simply run again.
            if row.get("index") in range(size) and not _is_to_run_again(row):
                self.rows[row.pop("index")] = {"version": "0.1.0"} | row
        if saved and not saved.endswith(b"\n"):
            self._file.write(b"\n")


def _is_to_run_again(row: Row) -> bool:
    """Memory, a worker or the clock may do better next time."""
    if "retry" in row:
        return bool(row["retry"])
    error = str(row.get("error"))  # before 0.3, only the message told
    return error.startswith("unexpected ") or "time limit" in error


def _holds(folder: Path, description: dict[str, Any]) -> bool:
    """Whether `folder` holds this sweep already. It must not hold another."""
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
