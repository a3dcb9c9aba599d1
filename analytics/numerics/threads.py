"""Running several solutions at once, in a thread for each core.

Threads suit the logit method, which spends most of its time in compiled code that lets go of
Python's lock. Unlike processes, they start at once and share the scenario and the compiled code.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from importlib import import_module
from threading import Event
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sim.running import STOP_SIGNALS, core_count

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# A task may share out work in its turn. A second thread lets it use a core that has fallen idle.
_THREADS_OF_A_TASK = 2


def on_all_cores(
    work: Callable[[Task], Answer],
    tasks: Iterable[Task],
    report: Callable[[], object] = lambda: None,
) -> list[Answer]:
    """Return `work(task)` for each task, in their order. `report` is called after each.

    The answers do not depend on the number of cores. If a task raises an error, or the user presses
    Ctrl-C, those that are still running stop when they next call `stop_if_asked`.
    """
    stop = Event()
    is_within_a_task = bool(STOP_SIGNALS.get())
    count = min(core_count(), _THREADS_OF_A_TASK) if is_within_a_task else core_count()

    def work_until_stopped(task: Task) -> Answer:
        STOP_SIGNALS.set((*STOP_SIGNALS.get(), stop))
        return work(task)

    with matrices_on_one_core(), ThreadPoolExecutor(count) as threads:
        try:
            futures = [
                threads.submit(copy_context().run, work_until_stopped, task) for task in tasks
            ]
            for future in as_completed(futures):
                future.result()  # This raises any error at once.
                report()
            return [future.result() for future in futures]
        finally:
            stop.set()
            threads.shutdown(cancel_futures=True)


@contextmanager
def matrices_on_one_core() -> Iterator[None]:
    """Keep NumPy and SciPy from starting threads of their own for products of matrices.

    Those would compete for the cores, and would make the round-off depend on their number.
    """
    with _linear_algebra().limit(limits=1):
        yield


@cache
def _linear_algebra() -> Any:
    """Return the controller of the threads in NumPy's and SciPy's linear algebra."""
    import_module("scipy.linalg")  # The controller finds only the libraries that are loaded.
    return ThreadpoolController()
