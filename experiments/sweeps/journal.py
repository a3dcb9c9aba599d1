"""A sweep's memory: sweep.json says what it is, and rows.jsonl gains a line as each row ends."""

import json
from pathlib import Path
from typing import Any, BinaryIO

from experiments.files.output import output_folder, to_json, write_text
from experiments.sweeps.plan import Plan
from experiments.sweeps.point import Row
from sim.errors import InputError, located, require

FORMAT = 1
_PLAN, _ROWS = "sweep.json", "rows.jsonl"


class Journal:
    """The finished rows by index, kept in `folder` too if there is one."""

    def __init__(self, folder: Path | None, plan: Plan) -> None:
        self.rows: dict[int, Row] = {}
        self._file: BinaryIO | None = None
        if folder:
            description = {"format": FORMAT, **plan.describe()}
            with output_folder(folder) as stage, located(folder):
                if not _holds(folder, description):
                    write_text(stage / _PLAN, to_json(description))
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
        for line in saved.splitlines():
            # A kill can cut the last line short. That row is simply run again.
            if isinstance(row := _parsed(line), dict) and row.get("index") in range(size):
                self.rows[row.pop("index")] = row
        if saved and not saved.endswith(b"\n"):
            self._file.write(b"\n")


def _holds(folder: Path, description: dict[str, Any]) -> bool:
    """Whether `folder` holds this sweep already. It must not hold another."""
    if not (folder / _PLAN).exists():
        for name in (_ROWS, "sweep.csv", "sweep.png"):
            require(
                not (folder / name).exists(),
                f"holds a {name} from something else; choose another --out",
            )
        return False
    saved = _parsed((folder / _PLAN).read_bytes())
    require(isinstance(saved, dict), f"its {_PLAN} is damaged; choose another --out")
    differences = [key for key, value in description.items() if saved.get(key) != value]
    require(
        not differences,
        f"holds a different sweep (it differs in {', '.join(differences)}); choose another --out, "
        "or repeat the original command to resume it",
    )
    return True


def _parsed(data: bytes) -> Any:
    try:
        return json.loads(data)
    except ValueError:
        return None
