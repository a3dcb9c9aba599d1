"""Compiles a function with Numba, along with the `@kernel` functions that it calls.

Compiling takes some seconds, so the machine code is kept in a cache on disk. Numba does the
caching, and this module adds what it lacks:

- The cache is renewed when any function that is called changes, even one in another file.
- Of several processes that start together, one compiles while the others wait.
- A damaged cache, a full disk or a folder that cannot be written does not stop the run.
- The user is told why there is a pause.
"""

import gc
import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import register_jitable

from sim.errors import notice, require
from sim.kernel import INLINED, UNREGISTERED
from sim.running import off_the_clock, stop_if_asked

_PATIENCE = 60  # seconds to wait for another process that is compiling
_ONE_THREAD_COMPILES = threading.Lock()
# No kernel allocates, so none need count references to arrays. None is called from C either, and
# Numba's wrapper for that would only add to the time of compiling.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., int], arguments: tuple[Any, ...]) -> Callable[..., int]:
    """Return `function` as machine code, for arguments of the same types as `arguments`.

    The machine code lets go of Python's lock, so several threads can run it at once.
    """
    with _ONE_THREAD_COMPILES:
        dispatcher, cache_folder = _dispatcher(function)
        if not dispatcher.overloads:
            signature = tuple(map(numba.typeof, arguments))
            listener = _CompilingNotice(is_cached=bool(cache_folder))
            listening = event.install_listener("numba:compile", listener)
            with listening, off_the_clock(), _no_garbage_collection():
                _load_or_compile(dispatcher, signature, cache_folder)
    return cast(Callable[..., int], dispatcher)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would go over Numba's many small objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _load_or_compile(dispatcher: Any, signature: tuple[Any, ...], folder: Path | None) -> None:
    """Get the machine code. If that fails, delete its files in the cache and try once more."""
    name = dispatcher.py_func.__qualname__
    try:
        with _compiling_lock(folder, name):
            _compile(dispatcher, signature)
    except Exception:  # unpickling a damaged cache can raise anything
        if not folder:
            raise
        with suppress(OSError):
            for file in folder.glob(f"*{name}*.nb?"):
                file.unlink()
        _compile(dispatcher, signature)


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    try:
        dispatcher.compile(signature)
    except OSError:  # the disk is full, but the code may be in memory all the same
        if not dispatcher.signatures:
            raise


@contextmanager
def _compiling_lock(folder: Path | None, name: str) -> Iterator[None]:
    """Hold a lock while the cache is empty, so that only one process need compile.

    The others, such as the workers of a sweep, wait and then find the code in the cache. The lock
    only saves work, so a process that cannot get it goes on without it.
    """
    with ExitStack() as stack:
        if folder and not any(folder.glob(f"*{name}*.nbc")):
            with suppress(OSError, NotImplementedError):  # out of time, or no locks on this disk
                stack.enter_context(FileLock(folder / f"{name}.lock", timeout=_PATIENCE))
        yield


@cache
def _dispatcher(function: Callable[..., int]) -> tuple[Any, Path | None]:
    """Return Numba's wrapper of a function, not yet compiled, and its cache's folder or None."""
    require(
        not vars(numba.config)["DISABLE_JIT"],
        "NUMBA_DISABLE_JIT is set, and the solver runs only as compiled code; unset it",
    )
    while UNREGISTERED:
        kernel = UNREGISTERED.pop()
        register_jitable(forceinline=kernel in INLINED, **_OPTIONS)(kernel)
    # Numba looks for changes only in the function's own file, and it unpickles the cache's index
    # before it does even that. So it is given a copy whose name includes a hash of all the source,
    # and another version's files go unread.
    source = hashlib.sha256(b"".join(sorted(_ingredients(function)))).hexdigest()
    entry = FunctionType(function.__code__, function.__globals__)
    entry.__qualname__ = f"{function.__name__}_{source[:12]}"
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(entry)
        return dispatcher, Path(str(dispatcher.stats.cache_path))
    except RuntimeError:  # there is nowhere to write
        return numba.njit(nogil=True, **_OPTIONS)(entry), None


def _ingredients(function: Callable[..., Any]) -> set[bytes]:
    """Return what a function's machine code depends on, as bytes to be hashed.

    That is every source file in the folders of the function and of all that it calls, each
    global number that those functions read, and Numba's options.
    """
    reached = [function]
    folders = set()
    constants = {repr(_OPTIONS).encode()}
    for caller in reached:  # the list grows as calls are found
        folders.add(Path(inspect.getfile(caller)).parent)
        for name in caller.__code__.co_names:
            value = caller.__globals__.get(name)
            if inspect.isfunction(value) and value not in reached:
                reached.append(value)
            elif isinstance(value, int | float):
                constants.add(f"{name}={value}".encode())
    return constants | {file.read_bytes() for folder in folders for file in folder.glob("*.py")}


class _CompilingNotice(event.Listener):
    """Tells the user when Numba starts to compile, which it does not if the code is cached."""

    def __init__(self, is_cached: bool) -> None:
        how_often = (
            "once" if is_cached else "in each run, until NUMBA_CACHE_DIR names a writable folder"
        )
        self._message = f"compiling the solver, which takes some seconds and happens {how_often}"

    def on_start(self, _: object) -> None:
        stop_if_asked()  # This is called for each kernel, so Ctrl-C need not wait for them all.
        _say_once(self._message)

    def on_end(self, _: object) -> None:
        pass


_say_once = cache(notice)
