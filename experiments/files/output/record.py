"""The record of what qrpsim wrote in a folder, by which it tells its own files from the user's."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from experiments.files.output.formats import read_json
from experiments.files.scenario.scenario_file import to_toml
from sim import Scenario

RECORD = ".qrpsim.json"
SWEEP = "sweep"


class Run(NamedTuple):
    """What wrote a file: a kind of job, such as "results" or "report", and its scenario's hash."""

    kind: str
    scenario: str = ""

    @classmethod
    def of(cls, kind: str, scenario: Scenario) -> "Run":
        text = to_toml(scenario).encode(errors="backslashreplace")
        return cls(kind, hashlib.sha256(text).hexdigest()[:16])

    def supersedes(self, earlier: "Run") -> bool:
        """A report may stand beside its own scenario's tables. A sweep may have taken days."""
        if SWEEP in (self.kind, earlier.kind):
            return False
        return self.kind == earlier.kind or self.scenario != earlier.scenario


class Entry(NamedTuple):
    sha256: str
    run: Run


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(folder: Path) -> dict[str, Entry]:
    """Entries by path within `folder`. A record is only a file, so none may point outside."""
    files = read_json(folder / RECORD).get("files")
    return {
        name: Entry(
            str(entry.get("sha256")), Run(str(entry.get("run")), str(entry.get("scenario")))
        )
        for name, entry in (files.items() if isinstance(files, dict) else ())
        if isinstance(entry, dict) and _is_inside(folder, name)
    }


def record_document(entries: dict[str, Entry]) -> dict[str, Any]:
    files = {
        name: {"sha256": entry.sha256, "run": entry.run.kind, "scenario": entry.run.scenario}
        for name, entry in sorted(entries.items())
    }
    return {"format": 1, "files": files}


def recorded_hashes(path: Path) -> set[str]:
    """What qrpsim has written at `path`: in a run into its folder, or into the one above."""
    path = path.parent.resolve() / path.name
    entries = (
        read_record(folder).get(path.relative_to(folder).as_posix()) for folder in path.parents[:2]
    )
    return {entry.sha256 for entry in entries if entry}


def _is_inside(folder: Path, name: str) -> bool:
    path = Path(name)
    if path.anchor or ".." in path.parts or "\0" in name:
        return False
    return (folder / path).parent.resolve().is_relative_to(folder.resolve())
