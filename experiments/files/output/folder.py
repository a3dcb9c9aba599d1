"""Writing results so that nothing is lost: every file appears whole, or none does."""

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
    """Where a run's files wait, in `scratch`, until all of them can go into `folder`."""

    folder: Path
    scratch: Path
    run: record.Run
    inputs: tuple[Path, ...]
    force: bool

    @property
    def path(self) -> Path:
        return self.scratch / "new"

    def write(self, files: Iterable[tuple[str, Content]]) -> None:
        for name, content in files:
            with _writing(self.folder):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write(self.path / name, content)

    def claim(self, names: Iterable[str]) -> None:
        """Refuse to go on if writing one of `names` would cost the user a file."""
        targets = [self.folder / name for name in names]
        for target in targets:
            require(
                not (target.is_dir() or any(up.is_file() for up in target.parents)),
                f"{target}: cannot be written, as something is in the way; choose another --out",
            )
            require(
                not self._is_input(target),
                f"{target}: is an input of this run and would be overwritten; choose another --out",
            )
        for target in targets:
            if target.exists() and not self.force:
                known = record.recorded_hashes(target)
                why = "has been edited since qrpsim wrote it" if known else "is not qrpsim's own"
                require(
                    record.digest(target) in known if known else self._is_from_0_1(target),
                    f"{target}: {why}; move it, choose another --out, or replace it with --force "
                    "(force=True)",
                )

    def publish(self) -> None:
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
        for name in ("policies.csv", "agents.csv"):
            left = self.folder / name
            if "summary.json" in new and left.is_file() and name not in kept | new:
                notice(f"{left} is not from this run, and has been left where it is")

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(
            source.exists() and path.samefile(source) for source in self.inputs
        )

    def _is_from_0_1(self, path: Path) -> bool:
        """Its looks count only in company that is itself older than the record."""
        company = ("summary.json", "sweep.json", f"corridor-qrp{path.suffix}")
        is_recorded = any(record.recorded_hashes(path.with_name(other)) for other in company)
        return not is_recorded and looks_like_ours(path)

    def _is_stale(self, name: str, entry: record.Entry) -> bool:
        path = self.folder / name
        superseded = self.run.supersedes(entry.run) and not self._is_input(path)
        return superseded and record.digest(path) == entry.sha256

    def _swap(self, new: list[str], stale: list[str]) -> None:
        """Set the old files aside and move the new ones in; after a failure, undo every move."""
        aside = self.scratch / "old"
        moves = [(self.folder / name, aside / name) for name in (*stale, *new)]
        moves = [(old, to) for old, to in moves if old.exists() or old.is_symlink()]
        moves += [(self.path / name, self.folder / name) for name in new]
        folders = {(self.folder / name).parent for name in stale}
        folders |= {to.parent for _, to in moves if not to.parent.exists()}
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
    """A stage whose files move into `folder` once the block ends without an error.

    It refuses at once a folder that cannot be written, or where `names` are not ours to replace.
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
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}); choose another --out"
        ) from None


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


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
