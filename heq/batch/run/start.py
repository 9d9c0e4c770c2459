"""Choosing between threads, processes and Dask for a plan, and starting them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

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


def start_workers(
    plan: Plan,
    jobs: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    stack: ExitStack,
) -> Workers:
    """`jobs` and `scheduler` are the options of those names. `say` shows the user a message.

    Closing the `stack` stops whatever has been started, even before this has returned.
    """
    count = jobs or machine.default_workers()
    if scheduler is not None:
        from heq.batch.run.cluster import connect  # This imports Dask.

        return connect(scheduler, count, plan, say, stack)
    # Cores go to files first. With fewer files than cores, each image gets several.
    use_threads(max(1, min(count, machine.usable_cpus()) // max(1, len(plan.todo))))
    if plan.is_remote and jobs != 1:
        # Extra threads keep the cores busy while others wait for the network.
        transfers = storage.parallel_transfers([source.size for source in plan.everything])
        machine.keep_freed_memory(has_many_threads=transfers > 2)
        return start_threads(count + transfers, stack, batch_bytes=0)
    machine.keep_freed_memory()
    if count > 1 and (method := _start_method(plan.todo)):
        from heq.batch.run.processes import Processes

        # Some sandboxes lack the semaphores that a process pool needs.
        with suppress(OSError, NotImplementedError):
            return Processes(min(count, _MOST_PROCESSES[method]), method, stack)
        return start_threads(1, stack)
    return start_threads(count, stack)


def _start_method(jobs: Sequence[Job]) -> str | None:
    """How to start processes for these jobs, or None if threads would be faster."""
    mean_size = sum(job.size for job in jobs) / max(len(jobs), 1)
    if len(jobs) >= _FEWEST_FOR_FORK and mean_size < _SMALL_BYTES and machine.can_fork():
        return "fork"
    return "spawn" if len(jobs) >= _FEWEST_FOR_SPAWN and mean_size < _TINY_BYTES else None


def start_threads(count: int, stack: ExitStack, batch_bytes: int = BATCH_BYTES) -> Workers:
    """Threads suit most runs, since OpenCV and the codecs release the GIL."""
    pool = ThreadPoolExecutor(count, "heq")
    stack.callback(pool.shutdown, wait=False, cancel_futures=True)
    return Workers(pool, count, batch_bytes)
