"""--copy-rest: copying the files that are not enhanced."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from functools import partial

from heq.batch import storage
from heq.batch.jobs import Failure, Job, Result
from heq.batch.run.workers import Workers
from heq.batch.storage.base import unreadable

_BLOCK_BYTES = 2**20


def run(jobs: list[Job], workers: Workers, *, dry_run: bool, keep_dates: bool) -> Iterator[Result]:
    """Run `copy_file` on every job, and yield each result as it finishes."""
    if dry_run:
        yield from (Result.of(job, "planned") for job in jobs)
        return
    task = partial(copy_file, keep_dates=keep_dates)
    for job, outcome in workers.map(task, workers.ending_evenly(jobs), len(jobs)):
        if isinstance(outcome, Failure):
            yield Result.failed(job, outcome)
        else:
            yield Result.of(job, "ok")._replace(warnings=tuple(outcome))


def copy_file(job: Job, *, keep_dates: bool) -> list[str]:
    """Copy one file, and return warnings.

    The input is closed before the copy gets its name, so one that has changed leaves no copy.
    """
    with (
        job.drafts() as drafts,
        storage.open_file(job.input.path) as source,
    ):
        try:
            shutil.copyfileobj(source, drafts.add(job.output).file, _BLOCK_BYTES)
        except OSError as error:
            # A draft reports its own errors as ImageErrors, so this one is from reading.
            raise unreadable(error) from None
        return drafts.keep_dates(lambda path: job.input.path) if keep_dates else []
