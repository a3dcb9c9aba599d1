"""Running several solutions at once, in a thread for each core.

Threads suit the logit method, which spends most of its time in compiled code that lets go of
Python's lock. Unlike processes, they start at once and share the scenario and the compiled code.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from importlib import import_module
from threading import Event
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from analytics.numerics.timer import STOP_SIGNALS

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def on_all_cores(
    work: Callable[[Task], Answer],
    tasks: Iterable[Task],
    report: Callable[[], object] = lambda: None,
) -> list[Answer]:
    """Return `work(task)` for each task, in their order. `report` is called after each.

    The answers do not depend on the number of cores. If a task raises an error, or the user presses
    Ctrl-C, those that are still running stop at the next tick of their Timer.
    """
    import loky  # Its count allows for a container's limit, and is 1 inside a sweep's worker.

    stop = Event()

    def work_until_stopped(task: Task) -> Answer:
        STOP_SIGNALS.set((*STOP_SIGNALS.get(), stop))
        return work(task)

    # The cores are already busy, and the library's own threads would change the round-off too.
    with _linear_algebra().limit(limits=1), ThreadPoolExecutor(loky.cpu_count()) as threads:
        try:
            futures = [
                threads.submit(copy_context().run, work_until_stopped, task) for task in tasks
            ]
            answers = []
            for future in futures:
                answers.append(future.result())
                report()
            return answers
        finally:
            stop.set()
            threads.shutdown(cancel_futures=True)


@cache
def _linear_algebra() -> Any:
    """Return the controller of the threads that NumPy and SciPy use for products of matrices."""
    import_module("scipy.linalg")  # The controller finds only the libraries that are loaded.
    return ThreadpoolController()
