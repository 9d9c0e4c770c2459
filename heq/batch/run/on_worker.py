"""What a Dask worker imports and runs, once it is known to have the right version of heq."""

import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from heq.batch import storage
from heq.batch.run.workers import run_batch
from heq.core.image.strips import use_threads


def run_on_worker(required_paths: list[str], work: bytes | None) -> list[Any] | str | None:
    """Return a pickled batch's outcomes, or a message that says why this worker is unusable.

    Without `work`, this only checks that the worker can reach the `required_paths`.
    """
    try:
        for path in required_paths:
            # A URL need not exist yet. Asking about it shows whether its bucket can be reached.
            if storage.stat(path) is None and not storage.is_url(path):
                return f"cannot see {path}; workers need the same files at the same paths"
        if work is None:
            return None
        # Dask already gives a worker one thread for each of its cores.
        use_threads(1)
        folder, is_remote, task, batch = pickle.loads(work)
        with storage.working_in(folder):
            context = copy_context()
            context.run(storage.may_be_repeated.set, True)
            return context.run(_run_in_threads if is_remote else run_batch, task, batch)
    except storage.StorageError as error:
        return f"cannot use {error}"


def _run_in_threads(task: Callable[[Any], Any], batch: list[Any]) -> list[Any]:
    """Run a batch's jobs side by side, so that their waits for the network overlap."""
    pool = ThreadPoolExecutor(1 + storage.parallel_transfers([job.size for job in batch]), "heq")
    try:
        # The context holds the folder that `working_in` has set.
        futures = [pool.submit(copy_context().run, run_batch, task, [job]) for job in batch]
        return [future.result()[0] for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
