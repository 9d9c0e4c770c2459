"""A run of an enhancing command: count each set, if there are any, and share out the files."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile

from heq.batch.jobs import EnhanceJob, Failure, Result, Status
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import Task, Workers
from heq.batch.sets.counting import FileSet, JobWithNeighbours, LeftOut, open_set
from heq.batch.sets.grouping import Grouping
from heq.batch.source.opening import in_colour_space
from heq.batch.storage import StorageError
from heq.batch.tasks.enhance import EnhanceSettings, Written, enhance_file
from heq.batch.update.run import Update
from heq.core.methods import Method
from heq.core.tone.transform import Transform
from heq.errors import ImageError, UsageError
from heq.report.text import plural

# The first CSV of a run that is larger than this, and than its image, gets a warning.
_LARGE_CSV_BYTES = 20 * 10**6


def run(
    plan: Plan[EnhanceJob],
    settings: EnhanceSettings,
    workers: Workers,
    *,
    grouping: Grouping,
    on_counted: Callable[[], None],
    on_stream: Callable[[bytes], None],
    update: Update | None = None,
) -> Iterator[Result]:
    """Run `enhance_file` on every job, set by set, and yield each result as it finishes.

    `on_counted` is called for each file of a counting pass, and `on_stream` takes the image that is
    for standard output. A dry run lists the files in order, and none of them fails.
    """
    settings, options = replace(settings, files=plan.files), settings.method.common
    # A file on its own has no neighbours but its own frames.
    has_sets = grouping.joint or (options.is_along_time and len(plan.everything) > 1)
    members = grouping.sets(plan.everything) if has_sets else {}
    notices = _skipped_members(plan) if has_sets and not update else []
    unreadable = {
        r.input: False for r in plan.early_results if r.status == "failed" and not r.output
    }
    left_out = LeftOut(unreadable, set())
    status: Status = "planned" if settings.dry_run else "ok"
    has_begun = has_noted_csv = False
    for key, todo in _by_set(plan.todo, grouping).items():
        outcomes: Iterable[tuple[JobWithNeighbours, Written | Failure]]
        try:
            inputs = members.get(key, []) if todo else []
            files = open_set(inputs, options, settings.reader, workers, on_counted, left_out)
            own_settings, jobs = _prepared(todo, files, settings, grouping, workers)
            if grouping.pattern and key is None:
                own_settings = replace(own_settings, refusal=grouping.why_stray)
            task: Task[JobWithNeighbours, Written] = partial(enhance_file, own_settings)
            outcomes = workers.map(task, jobs, len(todo), ordered=settings.dry_run)
        except (ImageError, UsageError) as error:
            if grouping.pattern is None or isinstance(error, StorageError):
                raise
            # One group that cannot be fitted does not stop the others.
            outcomes = [(JobWithNeighbours(job), Failure.of(error)) for job in todo]
        if update and not has_begun:
            # This comes after a set is counted, since a usage error must leave nothing written.
            update.begin(left_out)
            has_begun = True
        for (job, *_), outcome in outcomes:
            # What concerns the whole run is said once, with the next result.
            notices += _new_absentees(unreadable, is_update=bool(update)) if has_sets else []
            if isinstance(outcome, Failure) and settings.dry_run:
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


def _by_set(jobs: list[EnhanceJob], grouping: Grouping) -> dict[Hashable, list[EnhanceJob]]:
    """The jobs of each set. Without a pattern there is one list, even if it is empty."""
    if grouping.pattern is None:
        return {None: jobs}
    found: dict[Hashable, list[EnhanceJob]] = {}
    for job in jobs:
        found.setdefault(grouping.key(job.input), []).append(job)
    return found or {None: []}


def _prepared(
    todo: list[EnhanceJob],
    files: FileSet | None,
    settings: EnhanceSettings,
    grouping: Grouping,
    workers: Workers,
) -> tuple[EnhanceSettings, Iterable[JobWithNeighbours]]:
    """The settings and the jobs of one set, with what has to be counted for them beforehand."""
    jobs = map(JobWithNeighbours, todo if settings.dry_run else workers.ending_evenly(todo))
    if files is None:
        return settings, jobs
    method = settings.method
    settings = replace(
        settings, method=replace(method, common=files.options), set_profile=files.profile
    )
    if not grouping.joint:
        return settings, files.with_neighbours(
            todo, grouping.sequences(files.inputs, files.options)
        )
    return replace(settings, joint=_fit_joint(method, files), joint_kind=files.template.kind), jobs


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
        return in_colour_space(method, files.profile, files.reader).fit(files.as_stack())
    except ImageError as error:
        raise ImageError(f"the set of {files.first} and the other inputs: {error}") from None
