"""The time limit on one solution or search, which the solvers check at each forward pass."""

from collections.abc import Callable

from sim.running import stop_if_asked, working_time


class OutOfTimeError(Exception):
    """The time limit has run out."""


class Timer:
    """A limit of so many `seconds`, which count from the first `tick`.

    Compiling does not count. Each tick also calls `report`, which can move a progress bar.
    """

    def __init__(self, seconds: float, report: Callable[[], object] = lambda: None) -> None:
        self._seconds = seconds
        self._report = report
        self._deadline: float | None = None
        self.ran_out = False

    def tick(self) -> None:
        """Report progress, and raise OutOfTimeError if the limit has passed."""
        stop_if_asked()
        now = working_time()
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
