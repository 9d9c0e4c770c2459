"""A pool of processes that never outlives the run, and whose loss of a worker always ends it."""

import gc
import multiprocessing
import os
import signal
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from threading import Thread

import loky

from heq.batch import storage
from heq.batch.run import machine
from heq.batch.run.workers import Workers
from heq.core.image.strips import use_threads

# A batch costs more to send to a process than to a thread, so it is larger.
_BATCH_BYTES = 2**21


class Processes(Workers):
    """loky's pool, which fails its futures when a worker dies, but for one case.

    If a worker dies while it sends a result, the pool waits for the rest for ever. So the workers
    are watched here too, and the pool's thread is never joined.
    """

    def __init__(self, count: int, method: str, stack: ExitStack) -> None:
        loky.set_loky_pickler("pickle")  # Its default also takes lambdas, and is slower.
        context = multiprocessing.get_context(method)
        pool = loky.ProcessPoolExecutor(count, context=context, initializer=_init_worker)
        super().__init__(pool, count, _BATCH_BYTES)
        stack.callback(_kill_workers)
        pool.submit(int)  # The first task forks, which must happen before any thread is started.
        self._children = set(multiprocessing.active_children())

    def _check_alive(self) -> None:
        self._children.update(multiprocessing.active_children())  # loky replaces one that leaks.
        if any(child.exitcode for child in self._children):
            raise BrokenExecutor


def _kill_workers() -> None:
    for child in multiprocessing.active_children():
        child.kill()
        child.join()


def _init_worker() -> None:
    """A worker leaves Ctrl-C to its parent, and exits if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    use_threads(1)
    machine.keep_freed_memory()
    # tifffile leaves reference cycles, whose memory is still in the cache if it is freed soon.
    gc.freeze()
    gc.set_threshold(5000)
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        storage.abandon_drafts()
        os._exit(1)
