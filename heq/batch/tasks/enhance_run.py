"""A run of an enhancing command: count the set, if there is one, and share out the files."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from heq.batch.jobs import EnhanceJob, Failure, Result, Status
from heq.batch.plan import Plan
from heq.batch.run.workers import Task, Workers
from heq.batch.sets import FileSet, JobWithNeighbours, open_set
from heq.batch.sources import adapted_to
from heq.batch.tasks.enhance import EnhanceSettings, Written, enhance_file
from heq.batch.update.run import Update
from heq.core.methods import Match, Method
from heq.core.tone.transform import Transform
from heq.errors import ImageError
from heq.report.text import plural

# The first CSV of a run that is larger than this, and than its image, gets a warning.
_LARGE_CSV_BYTES = 20 * 10**6


def run(
    plan: Plan[EnhanceJob],
    settings: EnhanceSettings,
    workers: Workers,
    *,
    joint: bool,
    on_counted: Callable[[], None],
    on_stream: Callable[[bytes], None],
    update: Update | None = None,
) -> Iterator[Result]:
    """Run `enhance_file` on every job, and yield each result as it finishes.

    `on_counted` is called for each file of a counting pass, and `on_stream` takes the image that is
    for standard output. A dry run lists the files in order, and none of them fails.
    """
    method, settings = settings.method, replace(settings, files=plan.files)
    todo = plan.todo if settings.dry_run else workers.ending_evenly(plan.todo)
    jobs: Iterable[JobWithNeighbours] = map(JobWithNeighbours, todo)
    # A file on its own has no neighbours but its own frames.
    is_set = plan.todo and (joint or (method.common.rolling and len(plan.everything) > 1))
    files, notices = None, _skipped_members(plan) if is_set and not update else []
    if is_set and (
        files := open_set(plan.everything, method.common, settings.reader, workers, on_counted)
    ):
        files.left_out.update((r.input, False) for r in plan.early_results if r.status == "failed")
        settings = replace(settings, method=replace(method, common=files.options))
        if joint:
            transform = _fit_joint(method, files)
            settings = replace(settings, joint=transform, joint_kind=files.template.kind)
        else:
            jobs = files.with_neighbours(plan.todo)
    if update:
        # This comes after the set is counted, since a usage error must leave nothing written.
        update.begin(files.left_out if files else ())
    task: Task[JobWithNeighbours, Written] = partial(enhance_file, settings)
    status: Status = "planned" if settings.dry_run else "ok"
    has_noted_csv = False
    for (job, _), outcome in workers.map(task, jobs, len(todo), ordered=settings.dry_run):
        # What concerns the whole run is said once, with the next result.
        notices += files.new_warnings(is_update=update is not None) if files else []
        if isinstance(outcome, Failure) and settings.dry_run:
            yield Result(job.input.path, job.output, "planned", None, (outcome.cause, *notices))
        elif isinstance(outcome, Failure):
            yield Result.failed(job, outcome)._replace(warnings=tuple(notices))
        else:
            if outcome.stream is not None:
                on_stream(outcome.stream)
            if not has_noted_csv and outcome.csv_size > max(_LARGE_CSV_BYTES, job.size):
                has_noted_csv, size = True, f"{outcome.csv_size / 10**6:,.0f} MB"
                notices.append(f"its CSV takes {size}, more than the image; --no-csv writes none")
            warnings = (*outcome.warnings, *notices)
            yield Result(job.input.path, job.output, status, None, warnings, outcome.details)
        notices = []


def _skipped_members(plan: Plan[EnhanceJob]) -> list[str]:
    """A warning if a set is only partly written, since the other part may be from another set."""
    if not (count := sum(r.status == "skipped" and not r.is_copy for r in plan.early_results)):
        return []
    return [
        f"{plural(count, 'file')} of its set came from an earlier run; if any input was added, "
        "repaired or changed since, the whole set needs --overwrite"
    ]


def _fit_joint(method: Method, files: FileSet) -> Transform:
    try:
        if isinstance(method, Match):
            with files.reader.open_path(files.first) as picture:
                method = adapted_to(picture, method, files.reader)
        return method.fit(files.as_stack())
    except ImageError as error:
        raise ImageError(f"the set of {files.first} and the other inputs: {error}") from None
