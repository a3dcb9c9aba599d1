"""Writing results so that nothing is lost: every file appears whole, or none does."""

from __future__ import annotations

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from sim.errors import InputError, require

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def output_folder(
    folder: str | PathLike[str], inputs: Iterable[Path] = (), names: Iterable[str] = ()
) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` once the block ends without an error.

    It refuses at once a folder that cannot be written, or in which one of `names` is an input.
    """
    folder, inputs = Path(folder), list(inputs)
    created: list[Path] = []
    stage = None
    try:
        try:
            _check_targets(folder, map(Path, names), inputs)
            created = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            stage = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
            yield stage
            files = sorted(path.relative_to(stage) for path in stage.rglob("*") if path.is_file())
            _check_targets(folder, files, inputs)
            with _uninterrupted():
                for parent in {file.parent for file in files}:
                    (folder / parent).mkdir(parents=True, exist_ok=True)
                for file in files:
                    (stage / file).replace(folder / file)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror or error}); choose another --out"
            ) from None
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)
        for path in created:
            with suppress(OSError):  # it stays if it holds anything
                path.rmdir()


def _check_targets(folder: Path, files: Iterable[Path], inputs: list[Path]) -> None:
    for file in files:
        target = folder / file
        blocked = target.is_dir() or any((folder / up).is_file() for up in file.parents)
        require(
            not blocked,
            f"{target}: cannot be written, as something is in the way; choose another --out",
        )
        require(
            not (
                target.exists() and any(path.exists() and target.samefile(path) for path in inputs)
            ),
            f"{target}: is an input of this run and would be overwritten; choose another --out",
        )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back, so that old files and new are not left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    for caught in held:
        signal.raise_signal(caught)


def to_json(value: object) -> str:
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Every digit is kept, and text that a spreadsheet would run as a formula gets a quote."""

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    texts = {
        name: table[name].astype(object).map(guarded)
        for name in table.columns
        if table[name].dtype.kind == "O"
    }
    table.assign(**texts).to_csv(path, index=False, lineterminator="\n", errors="backslashreplace")
