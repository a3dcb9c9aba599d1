"""Running many calls of one function: here, in a pool of processes, or on a Dask cluster.

Sweeps use it. `open_pool` chooses among the three, and `Pool.run` is the same for all.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import TypeVar

from tqdm import tqdm

from sim import InputError
from sim.errors import notice, quoted, require
from sim.running import core_count

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_CONNECT_SECONDS = 10
_MOST_JOBS_A_CORE = 4
# The pool already fills the machine, so a worker starts no threads of its own.
_ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "1"}


@dataclass(frozen=True)
class Pool:
    """Somewhere to run calls. With no `executor`, they run in this process.

    `backlog` is the most calls that may be submitted and unfinished at once. `check` raises
    InputError if the connection to a cluster has been lost.
    """

    executor: Executor | None = None
    backlog: int = 1
    check: Callable[[], None] = lambda: None

    def run(self, work: Callable[[Task], Answer], tasks: Iterable[Task]) -> Iterator[Answer]:
        """Yield `work(task)` for each task, in the order in which they finish.

        `work` must catch its own errors, since any that escapes is reported as a failed worker.
        """
        if self.executor is None:
            yield from map(work, tasks)
            return
        waiting = iter(tasks)
        running: set[Future[Answer]] = set()
        while True:
            self.check()
            try:
                free_slots = self.backlog - len(running)
                running |= {
                    self.executor.submit(work, task) for task in islice(waiting, free_slots)
                }
                if not running:
                    return
                done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
            except Exception as error:
                self.check()
                reason = str(error).strip().partition("\n")[0]
                raise InputError(
                    f"a worker failed ({type(error).__name__}: {reason}); check that each has "
                    "qrpsim and enough memory, then run the same command again"
                ) from None


@contextmanager
def open_pool(jobs: int | None, scheduler: str | None, tasks: int) -> Iterator[Pool]:
    """Yield a pool for a number of `tasks`: the cluster at `scheduler`, or else local processes.

    There are `jobs` processes, by default one a core. If one is enough, the calls run in this one.
    """
    # Unlike the standard pool, loky's is safe from scripts with no __main__ guard.
    import loky

    require(
        jobs is None or (isinstance(jobs, Real) and 1 <= jobs < 1e9),
        f"jobs = {jobs}; give 1 or more",
    )
    if scheduler is not None:
        with _cluster(scheduler) as pool:
            yield pool
        return
    count = int(min(jobs or core_count(), tasks, _MOST_JOBS_A_CORE * core_count()))
    if count <= 1:
        yield Pool()
    else:
        executor = loky.ProcessPoolExecutor(
            count,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env=_ONE_CORE,
        )
        try:
            yield Pool(executor, backlog=4 * count)
        finally:
            executor.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Set up a worker so that it leaves Ctrl-C to its parent, and ends if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leak
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the extra dask: run pip install '.[dask]' in qrpsim's folder, or "
            "pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {quoted(address)} ({error}); start one with "
            "`dask scheduler`, and give the address that it prints"
        ) from None

    def check() -> None:
        connection = client.scheduler_comm
        require(
            client.status == "running" and connection is not None and not connection.closed(),
            f"the Dask scheduler at {quoted(address)} was lost; start it again, then run the same "
            "command",
        )

    # Dask logs a traceback for each call that a lost scheduler drops.
    with silenced("distributed", "distributed.client", "tornado.application", "asyncio"), client:
        threads = sum(client.nthreads().values())
        if not threads:
            notice(f"waiting for a worker: run `dask worker {address}`")
        yield Pool(client.get_executor(pure=False), backlog=max(4 * threads, 256), check=check)


@contextmanager
def silenced(*names: str) -> Iterator[None]:
    """Silence the loggers that have these names, and restore them afterwards."""
    loggers = [logging.getLogger(name) for name in names]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
