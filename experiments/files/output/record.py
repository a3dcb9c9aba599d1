"""The record of what qrpsim wrote in a folder, by which it tells its own files from the user's.

The record is a hidden JSON file in that folder. For each file it has a hash of the contents, which
shows whether the file has been edited since, and the run that wrote it.
"""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from experiments.files.output.formats import read_json
from experiments.files.scenario.scenario_file import to_toml
from sim import Scenario

RECORD = ".qrpsim.json"
SWEEP = "sweep"  # the kind of a sweep's run
PREVIEW = "preview"  # and that of `fit --dry-run`


class Run(NamedTuple):
    """What wrote a file: a kind of job, such as "results" or "report", and its scenario's hash."""

    kind: str
    scenario: str = ""

    @classmethod
    def of(cls, kind: str, scenario: Scenario) -> "Run":
        text = to_toml(scenario).encode(errors="backslashreplace")
        return cls(kind, hashlib.sha256(text).hexdigest()[:16])

    def supersedes(self, earlier: "Run") -> bool:
        """Return whether this run should remove the files that `earlier` left in its folder.

        It should, unless they are another kind of output for the same scenario, such as tables
        beside a report. A sweep, which may have taken days, is never removed and removes nothing.
        Nor does a preview remove anything, since it has no results to put in their place.
        """
        if SWEEP in (self.kind, earlier.kind) or self.kind == PREVIEW:
            return False
        return self.kind == earlier.kind or self.scenario != earlier.scenario


class Entry(NamedTuple):
    """What the record says of one file."""

    sha256: str
    run: Run


def digest(path: Path) -> str:
    """Return the SHA-256 hash of a file's contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(folder: Path) -> dict[str, Entry]:
    """Return the entries of a folder's record, by path within it; none if it has no record.

    Anyone can edit a record, so an entry that is malformed or points outside the folder is skipped.
    """
    files = read_json(folder / RECORD).get("files")
    if not isinstance(files, dict):
        return {}
    entries = {}
    for name, fields in files.items():
        if isinstance(fields, dict) and _is_inside(folder, name):
            run = Run(kind=str(fields.get("run")), scenario=str(fields.get("scenario")))
            entries[name] = Entry(str(fields.get("sha256")), run)
    return entries


def record_document(entries: dict[str, Entry]) -> dict[str, Any]:
    """Return the JSON document of a record with these entries."""
    files = {
        name: {"sha256": entry.sha256, "run": entry.run.kind, "scenario": entry.run.scenario}
        for name, entry in sorted(entries.items())
    }
    return {"format": 1, "files": files}


def recorded_hashes(path: Path) -> set[str]:
    """Return the hashes on record for `path`, in its own folder and in the one above that."""
    path = path.parent.resolve() / path.name
    hashes = set()
    for folder in path.parents[:2]:
        entry = read_record(folder).get(path.relative_to(folder).as_posix())
        if entry:
            hashes.add(entry.sha256)
    return hashes


def _is_inside(folder: Path, name: str) -> bool:
    """Return whether `name` stays within `folder`, even through links to other folders."""
    path = Path(name)
    if path.anchor or ".." in path.parts or "\0" in name:
        return False
    return (folder / path).parent.resolve().is_relative_to(folder.resolve())
