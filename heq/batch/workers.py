"""Running a task over jobs on an executor, in chunks, with little pending at a time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import cv2

from heq.batch import machine
from heq.batch.jobs import Failure, Job
from heq.batch.plan import Plan

Value = TypeVar("Value")
Staged = Generator[None, None, Value]
"""Work that pauses between its stages, and returns its value at the end."""
Task = Callable[[Job], Staged[Value] | Value]

# Small files travel together, since a future costs as much as one of them.
_CHUNK_BYTES, _CHUNK_FILES = 2**19, 64
_CHUNKS_A_WORKER = 8
_POLL_SECONDS = 0.25
_MANY_FILES, _TINY_BYTES = 1000, 2**15
# Each process has a memory budget of its own, so large files stay with threads.
_MANY_PLOTS, _PLOTTED_BYTES = 8, 2**24


def run_chunk(task: Task[Value], jobs: Sequence[Job]) -> list[Value | Failure]:
    """Whatever goes wrong with one file is that file's failure alone.

    Staged work advances in step, one stage over all files and then the next. That keeps a stage's
    code in the processor's caches, which saves a third of the time on tiny images.
    """

    def work(job: Job) -> Staged[Value | Failure]:
        try:
            outcome = task(job)
            return (yield from outcome) if isinstance(outcome, Generator) else outcome
        except Exception as error:
            return Failure.of(error)

    running, outcomes = dict(enumerate(map(work, jobs))), {}
    while running:
        for index, stages in list(running.items()):
            try:
                next(stages)
            except StopIteration as end:
                outcomes[index] = end.value
                del running[index]
    return [outcomes[index] for index in range(len(jobs))]


class Workers:
    """Threads of this process. OpenCV and the codecs release the interpreter's lock."""

    def __init__(self, executor: Executor, count: int) -> None:
        self.executor, self.count = executor, count

    def map(
        self, task: Task[Value], jobs: Iterable[Job], total: int, *, ordered: bool = False
    ) -> Iterator[tuple[Job, Value | Failure]]:
        """Each of the `total` jobs with its outcome, as they finish or else in order."""
        longest = max(1, min(_CHUNK_FILES, total // (_CHUNKS_A_WORKER * self.count)))
        pending: dict[Future[Any], list[Job]] = {}

        def finished() -> Iterator[tuple[Job, Value | Failure]]:
            awaited = [next(iter(pending))] if ordered else pending
            while not (done := wait(awaited, _POLL_SECONDS, FIRST_COMPLETED).done):
                self.check()
            for future in [future for future in pending if future in done]:
                chunk = pending.pop(future)
                yield from zip(chunk, self.outcomes(future, len(chunk)), strict=True)

        for chunk in _chunks(jobs, longest):
            pending[self.submit(task, chunk)] = chunk
            if len(pending) >= (4 if ordered else 2) * self.count + 2:
                yield from finished()
        while pending:
            yield from finished()

    def ending_evenly(self, jobs: list[Job]) -> list[Job]:
        """The jobs with the last few from large to small, so that no worker ends alone."""
        split = max(len(jobs) - 4 * (self.count - 1), 0)
        return jobs[:split] + sorted(jobs[split:], key=lambda job: -job.size)

    def submit(self, task: Task[Any], chunk: list[Job]) -> Future[Any]:
        return self.executor.submit(run_chunk, task, chunk)

    def outcomes(self, future: Future[Any], count: int) -> list[Any]:
        return future.result()

    def check(self) -> None:
        """Called while waiting. Raises if the wait would never end."""


@contextmanager
def start(plan: Plan, jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    count = jobs or machine.default_workers()
    if scheduler is not None:
        from heq.batch.cluster import connect

        with connect(scheduler, count, plan) as workers:
            yield workers
        return
    machine.keep_freed_memory()
    # Cores go to files first. With fewer files than cores, each image gets several.
    cv2.setNumThreads(max(1, min(count, machine.usable_cpus()) // max(1, len(plan.todo))))
    in_processes = count > 1 and _is_mostly_python(plan.todo)
    threads = ThreadPoolExecutor(1 if in_processes else count, "heq")
    try:
        if in_processes:
            from heq.batch.processes import with_processes

            with with_processes(threads, count) as workers:
                yield workers
        else:
            yield Workers(threads, count)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _is_mostly_python(jobs: Sequence[Job]) -> bool:
    """Whether there are enough tiny files, or plots, to repay starting processes."""
    if len(jobs) >= _MANY_PLOTS and jobs[0].plot is not None:
        return max(job.size for job in jobs) < _PLOTTED_BYTES
    return len(jobs) >= _MANY_FILES and sum(job.size for job in jobs) < _TINY_BYTES * len(jobs)


def _chunks(jobs: Iterable[Job], longest: int) -> Iterator[list[Job]]:
    chunk: list[Job] = []
    size = 0
    for job in jobs:
        chunk.append(job)
        size += job.size
        if size >= _CHUNK_BYTES or len(chunk) == longest:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk
