"""The time limit on one solution or search, which the solvers check at each forward pass."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from threading import Event

# Ctrl-C reaches only the main thread, which then sets these for the work that it has handed out.
STOP_SIGNALS: ContextVar[tuple[Event, ...]] = ContextVar("stop_signals", default=())


class OutOfTimeError(Exception):
    """The time limit has run out."""


class Timer:
    """A limit of so many `seconds`, which count from the first `tick`.

    The solvers first tick once their code is compiled, so compiling does not count. Each tick also
    calls `report`, which can move a progress bar.
    """

    def __init__(self, seconds: float, report: Callable[[], object] = lambda: None) -> None:
        self._seconds = seconds
        self._report = report
        self._deadline: float | None = None
        self.ran_out = False

    def tick(self) -> None:
        """Report progress, and raise OutOfTimeError if the limit has passed."""
        if any(signal.is_set() for signal in STOP_SIGNALS.get()):
            raise KeyboardInterrupt
        now = time.monotonic()
        if self._deadline is None:
            self._deadline = now + self._seconds
        self._report()
        if now > self._deadline:
            self.ran_out = True
            raise OutOfTimeError(f"the time limit of {self._seconds:g} s ran out")


def until_stopped(search: Callable[[], object]) -> str | None:
    """Run a search that keeps its own best result, until it ends, times out or meets Ctrl-C.

    Returns the reason why it stopped early, or None if it finished.
    """
    try:
        search()
    except OutOfTimeError as error:
        return str(error)
    except KeyboardInterrupt:
        return "it was interrupted"
    return None
