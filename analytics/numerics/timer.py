"""The time limit of one solution or search."""

import time
from collections.abc import Callable


class OutOfTimeError(Exception):
    pass


class Timer:
    """It starts at the first forward pass, so that compiling does not count."""

    def __init__(self, seconds: float, report: Callable[[], object] = lambda: None) -> None:
        self._seconds, self._report, self._deadline = seconds, report, float("inf")
        self.ran_out = False

    def tick(self) -> None:
        now = time.monotonic()
        self._deadline = min(self._deadline, now + self._seconds)
        self._report()
        if now > self._deadline:
            self.ran_out = True
            raise OutOfTimeError(f"the time limit of {self._seconds:g} s ran out")


def until_stopped(search: Callable[[], object]) -> str | None:
    """Run a search that keeps its best so far. Returns what cut it short, if anything did."""
    try:
        search()
    except OutOfTimeError as error:
        return str(error)
    except KeyboardInterrupt:
        return "it was interrupted"
    return None
