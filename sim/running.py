"""What long work needs to know as it runs: whether to stop, and how much time it has had."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

# Ctrl-C reaches only the main thread, which then sets these for the work that it has handed out.
STOP_SIGNALS: ContextVar[tuple[Event, ...]] = ContextVar("stop_signals", default=())

_seconds_off_the_clock = 0.0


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
