"""The one `map` through which a task runs over its jobs, on threads, processes or Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import partial
from typing import Any, Protocol, TypeVar

from heq.batch.jobs import Failure
from heq.batch.storage import StorageError, stamps
from heq.errors import WorkersError
from heq.formats.guard import mute_libraries

Value = TypeVar("Value")
Work = TypeVar("Work", bound="HasSize")

# Small files are sent in batches, since a future costs about as much as enhancing one of them.
BATCH_BYTES, _MAX_BATCH_FILES = 2**19, 64
# A short run gets smaller batches, so that every worker has some.
_MIN_BATCHES_PER_WORKER = 8
_POLL_SECONDS = 0.25


class HasSize(Protocol):
    """What `Workers` needs to know about a job. A job must also pickle."""

    @property
    def size(self) -> int:
        """The size of the job's input file, in bytes."""


def run_batch(task: Callable[[Work], Value], batch: list[Work]) -> list[Value | Failure]:
    """Run a task on each job. An error fails only its job, unless a whole bucket is unusable."""
    mute_libraries()
    outcomes: list[Value | Failure] = []
    for job in batch:
        try:
            outcomes.append(task(job))
        except StorageError:
            raise
        except Exception as error:
            outcomes.append(Failure.of(error))
    return outcomes


def _with_stamps(task: Callable[[Work], Value], job: Work) -> tuple[Value, dict[str, str]]:
    with stamps.collecting() as found:
        return task(job), found


class Workers:
    """An executor that runs `count` batches at a time. A batch is full at `batch_bytes`."""

    def __init__(self, executor: Executor, count: int, batch_bytes: int = BATCH_BYTES) -> None:
        self.executor, self.count, self._batch_bytes = executor, count, batch_bytes
        self.on_stamps: Callable[[dict[str, str]], None] | None = None
        """If set, it gets the stamps of the files that each job has read and written."""

    def map(
        self,
        task: Callable[[Work], Value],
        jobs: Iterable[Work],
        total: int,
        *,
        ordered: bool = False,
    ) -> Iterator[tuple[Work, Value | Failure]]:
        """Yield each of the `total` jobs with its outcome, as they finish or else in order.

        Unlike `Executor.map`, this submits only a few batches ahead, so its memory does not grow
        with the number of jobs.
        """
        pending: dict[Future[Any], list[Work]] = {}

        def next_finished() -> Iterator[tuple[Work, Value | Failure]]:
            done = self._wait([next(iter(pending))] if ordered else pending)
            for future in [future for future in pending if future in done]:
                for job, outcome in zip(pending.pop(future), self._outcomes(future), strict=True):
                    if self.on_stamps and not isinstance(outcome, Failure):
                        outcome, found = outcome
                        self.on_stamps(found)
                    yield job, outcome

        sent: Callable[[Work], Any] = partial(_with_stamps, task) if self.on_stamps else task
        try:
            for batch in self._batches(jobs, total):
                pending[self._submit(sent, batch)] = batch
                if len(pending) >= self._max_pending(ordered):
                    yield from next_finished()
            while pending:
                yield from next_finished()
        except BrokenExecutor:
            raise WorkersError("a worker process was killed, or crashed") from None

    def ending_evenly(self, jobs: list[Work]) -> list[Work]:
        """Sort the last few jobs from large to small, so that the workers finish together."""
        split = max(len(jobs) - 4 * (self.count - 1), 0)
        return jobs[:split] + sorted(jobs[split:], key=lambda job: -job.size)

    def _wait(self, futures: Iterable[Future[Any]]) -> set[Future[Any]]:
        """Wait until some of these are done."""
        while not (done := wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done):
            self._check_alive()
        return done

    def _batches(self, jobs: Iterable[Work], total: int) -> Iterator[list[Work]]:
        longest = max(1, min(_MAX_BATCH_FILES, total // (_MIN_BATCHES_PER_WORKER * self.count)))
        batch: list[Work] = []
        size = 0
        for job in jobs:
            batch.append(job)
            size += job.size
            if size >= self._batch_bytes or len(batch) == longest:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    # Processes and a Dask cluster override the methods below.

    def _max_pending(self, ordered: bool) -> int:
        return (4 if ordered else 2) * self.count + 2

    def _submit(self, task: Callable[[Work], Any], batch: list[Work]) -> Future[Any]:
        return self.executor.submit(run_batch, task, batch)

    def _outcomes(self, future: Future[Any]) -> list[Any]:
        return future.result()

    def _check_alive(self) -> None:
        """Raise an error if the pending batches can never finish."""
