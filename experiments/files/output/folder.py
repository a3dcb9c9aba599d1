"""Writing a run's files into a folder so that either all of them appear, whole, or none does.

The files are first written to a *stage*, which is a hidden folder inside the output folder. When
the run has finished they are *published*: moved into place together. Unless it is forced, a run
replaces only files that qrpsim wrote and nobody has edited since, which it knows from the folder's
`record`. It also removes *stale* files: unedited ones from an earlier run that this one supersedes.
"""

import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from experiments.files.output import record
from experiments.files.output.formats import Content, write
from experiments.files.output.unrecorded import looks_like_ours
from sim import InputError
from sim.errors import notice, require


@dataclass(frozen=True)
class Stage:
    """A run's files, which wait under `scratch` until all of them can go into `folder`.

    The run's `inputs` are never overwritten. With `force`, any other file may be.
    """

    folder: Path
    scratch: Path
    run: record.Run
    inputs: tuple[Path, ...]
    force: bool

    @property
    def path(self) -> Path:
        """The folder in which the new files wait."""
        return self.scratch / "new"

    def write(self, files: Iterable[tuple[str, Content]]) -> None:
        """Add files to the stage, each given as its name within the folder and its content."""
        for name, content in files:
            with _writing(self.folder):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write(self.path / name, content)

    def claim(self, names: Iterable[str]) -> None:
        """Raise InputError if one of `names` cannot be written, or would replace a user's file."""
        targets = [self.folder / name for name in names]
        for target in targets:
            require(
                not (target.is_dir() or any(parent.is_file() for parent in target.parents)),
                f"{target}: cannot be written, as something is in the way; choose another --out",
            )
            require(
                not self._is_input(target),
                f"{target}: is an input of this run and would be overwritten; choose another --out",
            )
        for target in targets:
            if target.exists() and not self.force:
                self._require_ours(target)

    def publish(self) -> None:
        """Move the staged files into the folder, remove stale ones, and update the record."""
        files = sorted(path for path in self.path.rglob("*") if path.is_file())
        new = {
            file.relative_to(self.path).as_posix(): record.Entry(record.digest(file), self.run)
            for file in files
        }
        self.claim(new)
        earlier = {
            name: entry
            for name, entry in record.read_record(self.folder).items()
            if name not in new and (self.folder / name).is_file()
        }
        stale = [name for name, entry in earlier.items() if self._is_stale(name, entry)]
        kept = {name: entry for name, entry in earlier.items() if name not in stale}
        self.write([(record.RECORD, record.record_document(kept | new))])
        with _uninterrupted():
            self._swap([*new, record.RECORD], stale)
        if "summary.json" in new:
            # An unrecorded table beside the new summary could be taken for part of this run.
            for name in ("policies.csv", "agents.csv"):
                leftover = self.folder / name
                if leftover.is_file() and name not in kept | new:
                    notice(f"{leftover} is not from this run, and has been left where it is")

    def _require_ours(self, target: Path) -> None:
        """Raise InputError unless qrpsim wrote the file at `target`, and it is unedited."""
        hashes = record.recorded_hashes(target)
        if hashes:
            is_ours = record.digest(target) in hashes
            why_not = "has been edited since qrpsim wrote it"
        else:
            is_ours = self._is_from_0_1(target)
            why_not = "is not qrpsim's own"
        require(
            is_ours,
            f"{target}: {why_not}; move it, choose another --out, or replace it with --force "
            "(force=True)",
        )

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(
            source.exists() and path.samefile(source) for source in self.inputs
        )

    def _is_from_0_1(self, path: Path) -> bool:
        """Return whether a file that is in no record seems to have been written by version 0.1.

        Such a file is recognised partly by the files beside it. If one of those is in a record, a
        later version wrote it, and it is no evidence.
        """
        neighbours = ("summary.json", "sweep.json", f"corridor-qrp{path.suffix}")
        is_recorded = any(record.recorded_hashes(path.with_name(name)) for name in neighbours)
        return not is_recorded and looks_like_ours(path)

    def _is_stale(self, name: str, entry: record.Entry) -> bool:
        """Return whether a recorded file is from a superseded run, unedited, and not an input."""
        path = self.folder / name
        superseded = self.run.supersedes(entry.run) and not self._is_input(path)
        return superseded and record.digest(path) == entry.sha256

    def _swap(self, new: list[str], stale: list[str]) -> None:
        """Set the old files aside and move the new ones in; after a failure, undo every move."""
        aside = self.scratch / "old"
        moves = []
        for name in (*stale, *new):
            old = self.folder / name
            if old.exists() or old.is_symlink():
                moves.append((old, aside / name))
        moves += [(self.path / name, self.folder / name) for name in new]
        # The folders that may be left empty: those that lose files, and those made for the moves.
        folders = {(self.folder / name).parent for name in stale}
        folders |= {target.parent for _, target in moves if not target.parent.exists()}
        done: list[tuple[Path, Path]] = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                with suppress(OSError):
                    target.replace(source)
            if any(path.is_file() for path in aside.rglob("*")):
                rescue = aside.rename(self.scratch.with_name(f"earlier{self.scratch.suffix}"))
                notice(f"some earlier files could not be put back, and are in {rescue}")
            raise
        finally:
            _remove_if_empty(folders - {self.folder})


@contextmanager
def output_folder(
    folder: str | PathLike[str],
    run: record.Run,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = (),
    force: bool = False,
) -> Iterator[Stage]:
    """Yield a stage, whose files move into `folder` if the block ends without an error.

    `names` are files that the run is known to write. If one of them may not be replaced, or the
    folder cannot be written, InputError is raised at once, before the run has done its work.
    """
    folder = Path(folder)
    # Not tempfile.mkdtemp: on Windows, files keep its owner-only permissions when they are moved.
    scratch = folder / f".unfinished-run.{secrets.token_hex(4)}"
    stage = Stage(folder, scratch, run, tuple(inputs), force)
    created: list[Path] = []
    try:
        with _writing(folder):
            stage.claim(names)
            created = [path for path in (folder, *folder.parents) if not path.exists()]
            stage.path.mkdir(parents=True)
        yield stage
        with _writing(folder):
            stage.publish()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        _remove_if_empty(created)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    """Turn an OSError in the block into an InputError that names `folder`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}); choose another --out"
        ) from None


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):  # a folder comes before its parent
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C and termination until the block ends, so old and new files are never mixed."""
    if threading.current_thread() is not threading.main_thread():  # only it can handle signals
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
