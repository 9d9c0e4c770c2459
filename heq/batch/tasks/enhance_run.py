"""A run of an enhancing command: count each set, if there are any, and share out the files."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile

from heq.batch.jobs import Failure, Job, Result, Status
from heq.batch.output.writing import Writer, Written
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import Workers
from heq.batch.sets.counting import FileSet, FirstPicture, LeftOut
from heq.batch.sets.grouping import Grouping
from heq.batch.sets.series import FileSeries
from heq.batch.source.opening import Opener
from heq.batch.storage import StorageError
from heq.batch.tasks.enhance import diagnose_file, enhance_file
from heq.batch.update.run import Update
from heq.core.image.scale import is_dense
from heq.errors import ImageError, UsageError, blaming
from heq.report.text import plural

# The first CSV of a run that is larger than this, and than its image, gets a warning.
_LARGE_CSV_BYTES = 20 * 10**6


def run(
    plan: Plan,
    opener: Opener,
    writer: Writer | None,
    workers: Workers,
    *,
    grouping: Grouping,
    on_counted: Callable[[], None],
    on_stream: Callable[[bytes], None],
    update: Update | None = None,
) -> Iterator[Result]:
    """Run `enhance_file` on every job, set by set, and yield each result as it finishes.

    `on_counted` is called for each file of a counting pass, and `on_stream` takes the image that is
    for standard output. Without a `writer` this is a dry run, which lists the files in order, and
    in which none fails.
    """
    options, dry_run = opener.method.common, writer is None
    # A file on its own has no neighbours but its own frames.
    has_sets = grouping.joint or (options.is_along_time and len(plan.everything) > 1)
    members = grouping.sets(plan.everything) if has_sets else {}
    notices = _skipped_members(plan) if has_sets and not update else []
    unreadable = {
        r.input: False for r in plan.early_results if r.status == "failed" and not r.output
    }
    left_out = LeftOut(unreadable, set())
    status: Status = "planned" if dry_run else "ok"
    has_begun = has_noted_csv = False
    for key, todo in _by_set(plan.todo, grouping).items():
        outcomes: Iterable[tuple[Job, Written | Failure]]
        try:
            own = opener
            jobs: Iterable[Job] = todo if dry_run else workers.ending_evenly(todo)
            if grouping.pattern and key is None:
                own = replace(opener, refusal=grouping.why_stray)
            elif todo and (first := FirstPicture.among(members.get(key, []), opener)):
                files = FileSet(members[key], first, opener, workers, on_counted, left_out)
                own, jobs = _counted(files.on_one_calibration(), jobs, grouping, writer)
            task = partial(enhance_file, own, writer) if writer else partial(diagnose_file, own)
            outcomes = workers.map(task, jobs, len(todo), ordered=dry_run)
        except (ImageError, UsageError) as error:
            if grouping.pattern is None or isinstance(error, StorageError):
                raise
            # One group that cannot be fitted does not stop the others.
            outcomes = [(job, Failure.of(error)) for job in todo]
        if update and not has_begun:
            # This comes after a set is counted, since a usage error must leave nothing written.
            update.begin(left_out)
            has_begun = True
        for job, outcome in outcomes:
            # What concerns the whole run is said once, with the next result.
            notices += _new_absentees(unreadable, is_update=bool(update)) if has_sets else []
            if isinstance(outcome, Failure) and dry_run:
                yield Result(job.input.path, job.output, "planned", None, (outcome.cause, *notices))
            elif isinstance(outcome, Failure):
                yield Result.failed(job, outcome)._replace(warnings=tuple(notices))
            else:
                if outcome.stream is not None:
                    on_stream(outcome.stream)
                if not has_noted_csv and outcome.csv_size > max(_LARGE_CSV_BYTES, job.size):
                    has_noted_csv = True
                    notices.append(_large_csv_warning(outcome.csv_size))
                warnings = (*outcome.warnings, *notices)
                yield Result(job.input.path, job.output, status, None, warnings, outcome.details)
            notices = []


def _by_set(jobs: list[Job], grouping: Grouping) -> dict[Hashable, list[Job]]:
    """The jobs of each set. Without a pattern there is one list, even if it is empty."""
    if grouping.pattern is None:
        return {None: jobs}
    found: dict[Hashable, list[Job]] = {}
    for job in jobs:
        found.setdefault(grouping.key(job.input), []).append(job)
    return found or {None: []}


def _counted(
    files: FileSet, todo: Iterable[Job], grouping: Grouping, writer: Writer | None
) -> tuple[Opener, Iterable[Job]]:
    """The opener and the jobs of a set, which have the targets that counting it gives."""
    opener, first = files.opener, files.first
    if grouping.joint:
        return replace(opener, target=files.fitted_jointly()), todo
    jobs = {job.input.relative: job for job in todo}
    if writer and not is_dense(first.template.kind.dtype):
        # What would fail every file is better said once, before any is written.
        with blaming(first.file.path, UsageError), opener.open(first.file) as source:
            if not source.options.is_frame_by_frame(source.picture.frames):
                writer.span_of_sequence(next(iter(jobs.values())), source, source.picture)
    sequences = grouping.sequences(files.inputs, opener.method.common)
    return opener, (job for each in sequences for job in FileSeries(files, each, jobs).jobs())


def _large_csv_warning(size: int) -> str:
    return f"its CSV takes {size / 10**6:,.0f} MB, more than the image; --no-csv writes none"


def _new_absentees(left_out: dict[str, bool], *, is_update: bool) -> list[str]:
    """A warning about the files that were left out of a set since the last call, if any were."""
    # This is asked for every result, and only the latest entries can be new.
    paths = list(takewhile(lambda path: not left_out[path], reversed(left_out)))[::-1]
    if not paths:
        return []
    left_out.update(dict.fromkeys(paths, True))
    more = f" and {len(paths) - 1:,} more" if paths[1:] else ""
    advice = (
        "--update does what depends on it again"
        if is_update
        else "the whole set needs --overwrite, since --skip-existing would leave two curves in it"
    )
    return [f"the set was counted without {paths[0]}{more}; after a repair, {advice}"]


def _skipped_members(plan: Plan) -> list[str]:
    """A warning if a set is only partly written, since the other part may be from another set."""
    if not (count := sum(r.status == "skipped" and not r.is_copy for r in plan.early_results)):
        return []
    return [
        f"{plural(count, 'file')} of its set came from an earlier run; if any input was added, "
        "repaired or changed since, the whole set needs --overwrite"
    ]
