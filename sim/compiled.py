"""Compiling a forward pass with Numba: once, whoever asks first, and to a cache on disk."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import register_jitable

from sim.errors import notice, require
from sim.kernel import UNREGISTERED

_PATIENCE = 60  # seconds to wait for another process that is compiling


def compiled(function: Callable[..., int], arguments: tuple[Any, ...]) -> Callable[[Any], int]:
    """`function` as machine code, which takes a tuple of arguments like these."""
    dispatcher, folder = _dispatcher(function)
    if not dispatcher.overloads:
        name, signature = dispatcher.py_func.__qualname__, (numba.typeof(arguments),)
        with event.install_listener("numba:compile", _Herald(bool(folder))):
            try:
                with _turn(folder, name):
                    _compile(dispatcher, signature)
            except Exception:  # unpickling a damaged cache can raise anything
                if not folder:
                    raise
                with suppress(OSError):
                    for file in folder.glob(f"*{name}*.nb?"):
                        file.unlink()
                _compile(dispatcher, signature)
    return cast(Callable[..., int], dispatcher)


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    try:
        dispatcher.compile(signature)
    except OSError:  # the disk is full, but the code may be in memory all the same
        if not dispatcher.signatures:
            raise


@contextmanager
def _turn(folder: Path | None, name: str) -> Iterator[None]:
    """The other workers of a sweep wait, and then find it in the cache. A lock only saves work."""
    with ExitStack() as stack:
        if folder and not any(folder.glob(f"*{name}*.nbc")):
            with suppress(OSError, NotImplementedError):  # out of time, or no locks on this disk
                stack.enter_context(FileLock(folder / f"{name}.lock", timeout=_PATIENCE))
        yield


@cache
def _dispatcher(function: Callable[..., int]) -> tuple[Any, Path | None]:
    def entry(arguments: tuple[Any, ...]) -> int:
        return function(*arguments)

    require(
        not vars(numba.config)["DISABLE_JIT"],
        "NUMBA_DISABLE_JIT is set, and the solver runs only as compiled code; unset it",
    )
    while UNREGISTERED:  # no kernel allocates, so none need count references to arrays
        register_jitable(error_model="numpy", _nrt=False)(UNREGISTERED.pop())
    # Numba watches only this file, and unpickles an old index before it checks even that. Under a
    # name that changes with the source, it never meets what another version left behind.
    source = hashlib.sha256(b"".join(sorted(_ingredients(function)))).hexdigest()
    entry.__qualname__ = f"{function.__name__}_{source[:12]}"
    try:
        dispatcher = numba.njit(cache=True, nogil=True)(entry)
        return dispatcher, Path(str(dispatcher.stats.cache_path))
    except RuntimeError:  # there is nowhere to write
        return numba.njit(nogil=True)(entry), None


def _ingredients(function: Callable[..., Any]) -> set[bytes]:
    """The source beside `function` and beside all that it calls, and their constants."""
    reached, folders, constants = [function], set(), set()
    for caller in reached:
        folders.add(Path(inspect.getfile(caller)).parent)
        for name in caller.__code__.co_names:
            value = caller.__globals__.get(name)
            if inspect.isfunction(value) and value not in reached:
                reached.append(value)
            elif isinstance(value, int | float):
                constants.add(f"{name}={value}".encode())
    return constants | {file.read_bytes() for folder in folders for file in folder.glob("*.py")}


class _Herald(event.Listener):
    def __init__(self, cached: bool) -> None:
        how_often = (
            "once" if cached else "in each run, until NUMBA_CACHE_DIR names a writable folder"
        )
        self._news = f"compiling the solver, which takes some seconds and happens {how_often}"

    def on_start(self, _: object) -> None:
        _say_once(self._news)

    def on_end(self, _: object) -> None:
        pass


_say_once = cache(notice)
