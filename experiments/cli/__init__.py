"""The `qrpsim` command."""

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
    atexit.register(gc.freeze)  # or Python spends half a second sweeping up Numba and Matplotlib
    notices = _Notices()
    logging.getLogger("qrpsim").addHandler(notices)
    # Being told to stop then tidies up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="qrpsim")
    except Exception as error:
        from analytics import NoEquilibriumError
        from sim import InputError

        if not isinstance(error, InputError | NoEquilibriumError | OSError):
            raise
        unsolved = isinstance(error, NoEquilibriumError)
        _say(f"{'no equilibrium' if unsolved else 'error'}: {error}")
        sys.exit(1 if unsolved else 2)
    finally:
        signal.signal(signal.SIGTERM, previous)
        logging.getLogger("qrpsim").removeHandler(notices)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


def _say(message: str) -> None:
    from sim.errors import printable

    print(f"qrpsim: {printable(message)}", file=sys.stderr)
