"""What long work needs to know as it runs: its cores, whether to stop, and the time."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

from sim.errors import quoted, require

# Ctrl-C reaches only the main thread, which then sets these for the work that it has handed out.
STOP_SIGNALS: ContextVar[tuple[Event, ...]] = ContextVar("stop_signals", default=())

_seconds_off_the_clock = 0.0


def core_count() -> int:
    """Return the cores that this process may use. Inside a sweep's worker, that is 1."""
    import loky  # Its count allows for a container's limit.

    most = os.environ.get("LOKY_MAX_CPU_COUNT", "1").strip()
    require(
        most.isdecimal() and int(most) >= 1,
        f"LOKY_MAX_CPU_COUNT is {quoted(most)}; set it to a number of cores, such as 2, or unset "
        "it",
    )
    return int(loky.cpu_count())


def stop_if_asked() -> None:
    """Raise KeyboardInterrupt if this thread's work is no longer wanted."""
    if any(signal.is_set() for signal in STOP_SIGNALS.get()):
        raise KeyboardInterrupt


def working_time() -> float:
    """Return the seconds on the clock that time limits go by."""
    return time.monotonic() - _seconds_off_the_clock


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Leave the time of a block, such as compiling, out of `working_time` once it has ended."""
    global _seconds_off_the_clock
    start = time.monotonic()
    try:
        yield
    finally:
        _seconds_off_the_clock += time.monotonic() - start
