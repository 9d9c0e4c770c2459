"""Choosing between threads, processes and Dask for a plan, and starting them."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from threading import Thread

from heq.batch import storage
from heq.batch.jobs import Job
from heq.batch.plan.planning import Plan
from heq.batch.run import machine
from heq.batch.run.workers import BATCH_BYTES, Workers
from heq.core.image.strips import use_threads

# Below this mean size, much of a file's time goes to Python code that holds the GIL.
_SMALL_BYTES = 2**17
# Processes pay from this many small files on. A forked one starts at once. A spawned one has to
# import everything again, which only tiny files win back.
_FEWEST_FOR_FORK, _FEWEST_FOR_SPAWN, _TINY_BYTES = 100, 1000, 2**16
# A spawned process takes some 60 MB, and the parent has to keep all processes busy.
_MOST_PROCESSES = {"fork": 16, "spawn": 4}
# A batch costs more to send to a process than to a thread, so it is larger.
_PROCESS_BATCH_BYTES = 2**21


def start_workers(
    plan: Plan, jobs: int | None, scheduler: str | None, say: Callable[[str], None]
) -> AbstractContextManager[Workers]:
    """`jobs` and `scheduler` are the options of those names. `say` shows the user a message."""
    count = jobs or machine.default_workers()
    if scheduler is not None:
        from heq.batch.run.cluster import connect  # This imports Dask.

        return connect(scheduler, count, plan, say)
    machine.keep_freed_memory()
    # Cores go to files first. With fewer files than cores, each image gets several.
    use_threads(max(1, min(count, machine.usable_cpus()) // max(1, len(plan.todo))))
    if plan.is_remote and jobs != 1:
        # Extra threads keep the cores busy while others wait for the network.
        transfers = storage.parallel_transfers([source.size for source in plan.everything])
        return _threads(count + transfers, batch_bytes=0)
    if count > 1 and (method := _start_method(plan.todo)):
        return _processes(min(count, _MOST_PROCESSES[method]), method)
    return _threads(count)


def _start_method(jobs: Sequence[Job]) -> str | None:
    """How to start processes for these jobs, or None if threads would be faster."""
    mean_size = sum(job.size for job in jobs) / max(len(jobs), 1)
    if len(jobs) >= _FEWEST_FOR_FORK and mean_size < _SMALL_BYTES and machine.can_fork():
        return "fork"
    return "spawn" if len(jobs) >= _FEWEST_FOR_SPAWN and mean_size < _TINY_BYTES else None


@contextmanager
def _threads(count: int, batch_bytes: int = BATCH_BYTES) -> Iterator[Workers]:
    """Threads suit most runs, since OpenCV and the codecs release the GIL."""
    pool = ThreadPoolExecutor(count, "heq")
    try:
        yield Workers(pool, count, batch_bytes)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _processes(count: int, method: str) -> Iterator[Workers]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    try:
        pool = ProcessPoolExecutor(count, multiprocessing.get_context(method), _init_process)
    except (OSError, NotImplementedError):
        # Some sandboxes lack the semaphores that a process pool needs.
        with _threads(1) as workers:
            yield workers
        return
    try:
        pool.submit(int)  # The first task forks, which must happen before any thread is started.
        yield Workers(pool, count, _PROCESS_BATCH_BYTES)
    finally:
        for child in multiprocessing.active_children():
            child.kill()
            child.join()
        # A signal can leave a future locked, and the pool's own thread would then never end.
        pool.shutdown(wait=sys.exception() is None, cancel_futures=True)


def _init_process() -> None:
    """A worker leaves signals to its parent, and exits if the parent is killed."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    use_threads(1)
    machine.keep_freed_memory()
    # tifffile leaves reference cycles, whose memory is still in the cache if it is freed soon.
    gc.freeze()
    gc.set_threshold(5000)
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    import multiprocessing

    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        storage.abandon_drafts()
        os._exit(1)
