"""Where a sweep's rows run: here, in a pool of processes, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from tqdm import tqdm

from experiments.sweeps.point import Job, Row, run_job
from sim.errors import InputError, quoted, require

_CONNECT_SECONDS = 10


class Pool(NamedTuple):
    """`backlog` is how many jobs to have in flight."""

    executor: Executor
    backlog: int


@contextmanager
def open_pool(jobs: int | None, scheduler: str | None, rows: int) -> Iterator[Pool | None]:
    """A pool to run on, or None to run in this process."""
    # Unlike the standard pool, loky's is safe from scripts with no __main__ guard.
    import loky

    require(jobs is None or jobs >= 1, f"jobs = {jobs}; give 1 or more")
    if scheduler is not None:
        with _cluster(scheduler) as pool:
            yield pool
    elif (count := min(jobs or loky.cpu_count(), rows, 4 * loky.cpu_count())) == 1:
        yield None
    else:
        executor = loky.ProcessPoolExecutor(
            count,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        try:
            yield Pool(executor, 4 * count)
        finally:
            executor.shutdown(kill_workers=True)


def run_jobs(jobs: Iterable[Job], pool: Pool | None) -> Iterator[tuple[int, Row]]:
    """Each job's index and row, as it finishes."""
    if pool is None:
        yield from map(run_job, jobs)
        return
    waiting = iter(jobs)
    running: set[Future[tuple[int, Row]]] = set()
    while True:
        try:
            room = pool.backlog - len(running)
            running |= {pool.executor.submit(run_job, job) for job in islice(waiting, room)}
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
        except Exception as error:  # run_job raises nothing, so this is the pool's own trouble
            reason = str(error).strip().partition("\n")[0]
            raise InputError(
                f"a worker failed ({type(error).__name__}: {reason}); check that each has qrpsim "
                "and enough memory, then run the same command to resume"
            ) from error


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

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
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            logging.getLogger("qrpsim").warning(
                "waiting for a worker: run `dask worker %s`", address
            )
        yield Pool(client.get_executor(pure=False), max(4 * threads, 256))
