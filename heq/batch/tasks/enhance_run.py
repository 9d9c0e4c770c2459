"""A run of an enhancing command: count each set, if there are any, and share out the files."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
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


@dataclass
class EnhanceRun:
    """Runs the task on every job of a plan.

    Without a `writer` it is a dry run. That lists the files in order, with errors as warnings.
    """

    plan: Plan
    opener: Opener
    writer: Writer | None
    grouping: Grouping
    update: Update | None
    workers: Workers
    on_counted: Callable[[], None]
    """Called for each file of a counting pass."""

    def __post_init__(self) -> None:
        plan, is_along_time = self.plan, self.opener.method.common.is_along_time
        # A file on its own has no neighbours but its own frames.
        has_sets = self.grouping.joint or (is_along_time and len(plan.everything) > 1)
        self._members = self.grouping.sets(plan.everything) if has_sets else {}
        failed = (r.input for r in plan.early_results if r.status == "failed" and not r.output)
        self._left_out = LeftOut(dict.fromkeys(failed if has_sets else (), False), set())

    def results(self, on_stream: Callable[[bytes], None]) -> Iterator[Result]:
        """Yield each job's result as it finishes. `on_stream` takes an image for stdout."""
        # What concerns the whole run is said once, with the next result.
        notices = _skipped_members(self.plan) if self._members and not self.update else []
        has_noted_csv = False
        for job, outcome in self._outcomes():
            notices += _new_absentees(self._left_out.unreadable, is_update=bool(self.update))
            if isinstance(outcome, Written):
                if outcome.stream is not None:
                    on_stream(outcome.stream)
                if not has_noted_csv and outcome.csv_size > max(_LARGE_CSV_BYTES, job.size):
                    has_noted_csv = True
                    notices.append(_large_csv_warning(outcome.csv_size))
            yield self._result(job, outcome, notices)
            notices = []

    def _outcomes(self) -> Iterator[tuple[Job, Written | Failure]]:
        """Run the task on every job, set by set. Without --group-by, all are one set."""
        for number, (key, todo) in enumerate(_by_set(self.plan.todo, self.grouping).items()):
            try:
                outcomes = self._start(key, todo)
            except (ImageError, UsageError) as error:
                if self.grouping.pattern is None or isinstance(error, StorageError):
                    raise
                # One group that cannot be fitted does not stop the others.
                outcomes = [(job, Failure.of(error)) for job in todo]
            if self.update and number == 0:
                # This comes after a set is counted, since a usage error must leave nothing written.
                self.update.begin(self._left_out)
            yield from outcomes

    def _start(self, key: Hashable, todo: list[Job]) -> Iterable[tuple[Job, Written | Failure]]:
        """Count what a set needs beforehand. Its jobs run as the outcomes are taken."""
        opener, writer, workers = self.opener, self.writer, self.workers
        members = self._members.get(key)  # A plain run has no sets.
        jobs: Iterable[Job] = workers.ending_evenly(todo) if writer else todo
        if self.grouping.pattern and key is None:
            opener = replace(opener, refusal=self.grouping.why_stray)
        elif todo and members and (first := FirstPicture.among(members, opener)):
            files = FileSet(members, first, opener, workers, self.on_counted, self._left_out)
            files = files.on_one_calibration()
            if self.grouping.joint:
                opener = replace(files.opener, target=files.fitted_jointly())
            else:
                opener, jobs = files.opener, self._with_neighbours(files, todo)
        task = partial(enhance_file, opener, writer) if writer else partial(diagnose_file, opener)
        return workers.map(task, jobs, len(todo), ordered=writer is None)

    def _with_neighbours(self, files: FileSet, todo: list[Job]) -> Iterator[Job]:
        first = files.first
        if self.writer and not is_dense(first.template.kind.dtype):
            # A lack of --range would fail every file, so it is said once, before any is written.
            with blaming(first.file.path, UsageError), files.opener.open(first.file) as source:
                if not source.options.is_frame_by_frame(source.picture.frames):
                    self.writer.require_common_span(todo[0], source, source.picture)
        jobs = {job.input.relative: job for job in todo}
        sequences = self.grouping.sequences(files.inputs, files.opener.method.common)
        return (job for each in sequences for job in FileSeries(files, each, jobs).jobs())

    def _result(self, job: Job, outcome: Written | Failure, notices: list[str]) -> Result:
        status: Status = "ok" if self.writer else "planned"
        if isinstance(outcome, Written):
            warnings = (*outcome.warnings, *notices)
            return Result(job.input.path, job.output, status, None, warnings, outcome.details)
        if self.writer:
            return Result.failed(job, outcome)._replace(warnings=tuple(notices))
        return Result(job.input.path, job.output, status, None, (outcome.cause, *notices))


def _by_set(jobs: list[Job], grouping: Grouping) -> dict[Hashable, list[Job]]:
    """The jobs of each set. Without a pattern there is one list, even if it is empty."""
    if grouping.pattern is None:
        return {None: jobs}
    found: dict[Hashable, list[Job]] = {}
    for job in jobs:
        found.setdefault(grouping.key(job.input), []).append(job)
    return found or {None: []}


def _large_csv_warning(size: int) -> str:
    return f"its CSV takes {size / 10**6:,.0f} MB, more than the image; --no-csv writes none"


def _new_absentees(left_out: dict[str, bool], *, is_update: bool) -> list[str]:
    """A warning about the files that were left out of a set since the last call, if any were."""
    if not left_out:
        return []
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
