"""The `qrpsim` command.

`commands` defines each command, with the flags that `options` and `reading` give it, and `printing`
writes its result. The exit status is 0 for success, 1 if a check failed or there is no equilibrium,
and 2 for bad input.
"""

import atexit
import gc
import logging
import signal
import sys
from collections.abc import Sequence

from experiments.cli.commands import app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and turn what can go wrong into one message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Without this, Python spends half a second at exit collecting Numba's and Matplotlib's objects.
    atexit.register(gc.freeze)
    notices = _Notices()
    logging.getLogger("qrpsim").addHandler(notices)
    # SIGTERM becomes an ordinary exit, so that unfinished files are removed as they are at Ctrl-C.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="qrpsim")
    except Exception as error:
        from analytics import NoEquilibriumError
        from sim import InputError

        if not isinstance(error, InputError | NoEquilibriumError | OSError):
            raise
        if isinstance(error, NoEquilibriumError):
            _say(f"no equilibrium: {error}")
            sys.exit(1)
        _say(f"error: {error}")
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, previous)
        logging.getLogger("qrpsim").removeHandler(notices)


class _Notices(logging.Handler):
    """Prints the library's logged notices to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


def _say(message: str) -> None:
    from sim.errors import printable

    print(f"qrpsim: {printable(message)}", file=sys.stderr)
