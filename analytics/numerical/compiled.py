"""Compiling the march with Numba: once, whoever asks first, and to a cache on disk."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import register_jitable

from sim.errors import notice

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Marks a function of the march. None allocates, so none need count references to arrays."""
    return register_jitable(error_model="numpy", _nrt=False)(function)


def compiled(function: Callable[..., int], arguments: tuple[Any, ...]) -> Callable[[Any], int]:
    """`function` as machine code, which takes a tuple of arguments like these."""
    dispatcher, folder = _dispatcher(function)
    if not getattr(dispatcher, "signatures", True):
        with ExitStack() as stack:
            if folder:  # the other workers of a sweep wait, and then find it in the cache
                with suppress(OSError):
                    stack.enter_context(FileLock(folder / "march.lock"))
            stack.enter_context(event.install_listener("numba:compile", _Herald(bool(folder))))
            with suppress(OSError):  # the disk is full, and the code is in memory all the same
                dispatcher.compile((numba.typeof(arguments),))
    return cast(Callable[..., int], dispatcher)


@cache
def _dispatcher(function: Callable[..., int]) -> tuple[Any, Path | None]:
    # Numba's cache watches one file and what a function closes over, so that includes the rest.
    files = sorted(Path(__file__).parent.glob("*.py"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
    version = int.from_bytes(source[:4]) + 1

    def entry(arguments: tuple[Any, ...]) -> int:
        return function(*arguments) if version else 0

    try:
        dispatcher = numba.njit(cache=True, nogil=True)(entry)
        return dispatcher, Path(str(dispatcher.stats.cache_path))
    except (RuntimeError, AttributeError):  # there is nowhere to write, or Numba is switched off
        return numba.njit(nogil=True)(entry), None


class _Herald(event.Listener):
    def __init__(self, cached: bool) -> None:
        how_often = (
            "once" if cached else "in each run, until NUMBA_CACHE_DIR names a writable folder"
        )
        self._news = [f"compiling the solver, which takes some seconds and happens {how_often}"]

    def on_start(self, _: object) -> None:
        if self._news:
            notice(self._news.pop())

    def on_end(self, _: object) -> None:
        pass
