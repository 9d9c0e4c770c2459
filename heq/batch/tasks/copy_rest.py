"""--copy-rest: copying the files that are not enhanced."""

from __future__ import annotations

import shutil
from collections.abc import Iterator

from heq.batch import storage
from heq.batch.jobs import CopyJob, Failure, Result
from heq.batch.run.workers import Workers
from heq.batch.storage.base import unreadable

_BLOCK_BYTES = 2**20


def run(jobs: list[CopyJob], workers: Workers, *, dry_run: bool) -> Iterator[Result]:
    """Run `copy_file` on every job, and yield each result as it finishes."""
    if dry_run:
        yield from (Result.of(job, "planned") for job in jobs)
        return
    for job, outcome in workers.map(copy_file, workers.ending_evenly(jobs), len(jobs)):
        yield Result.failed(job, outcome) if isinstance(outcome, Failure) else Result.of(job, "ok")


def copy_file(job: CopyJob) -> None:
    """The input is closed before the copy gets its name, so one that has changed leaves no copy."""
    with (
        storage.together({*job.files} - {*job.replaces}) as drafts,
        storage.open_file(job.input.path) as source,
    ):
        try:
            shutil.copyfileobj(source, drafts.add(job.output).file, _BLOCK_BYTES)
        except OSError as error:
            # A draft reports its own errors as ImageErrors, so this one is from reading.
            raise unreadable(error) from None
