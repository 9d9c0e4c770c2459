"""A run of an enhancing command: count each set, if there are any, and share out the files."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from heq.batch.jobs import Failure, Job, Result
from heq.batch.output.writing import Writer, Written
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import Workers
from heq.batch.sets import resuming
from heq.batch.sets.counting import FileSet, Findings
from heq.batch.sets.grouping import Grouping, Series
from heq.batch.sets.series import FileSeries
from heq.batch.source.opening import Opener
from heq.batch.storage import StorageError
from heq.batch.tasks.enhance import diagnose_file, enhance_file
from heq.batch.update.recorder import Recorder
from heq.core.image.scale import is_dense
from heq.errors import ImageError, UsageError, blaming
from heq.report.text import first_and_more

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
    recorder: Recorder | None
    workers: Workers
    on_counted: Callable[[], None]
    """Called for each file of a counting pass."""

    def __post_init__(self) -> None:
        plan, grouping = self.plan, self.grouping
        # A file on its own has no neighbours but its own frames.
        members = plan.everything if grouping.joint or plan.everything[1:] else []
        self._members = grouping.sets(members, self.opener.method.common)
        self._finished = _by_set(plan.finished, grouping) if plan.finished and self.writer else {}
        self._findings = self.recorder.findings if self.recorder else Findings()
        for each in plan.early_results if self._members else ():
            if each.status == "failed" and not each.output:
                self._findings.uncounted[each.input] = Failure(str(each.error))

    def results(self, on_stream: Callable[[bytes], None]) -> Iterator[Result]:
        """Yield each job's result as it finishes. `on_stream` takes an image for stdout."""
        uncounted, named, has_noted_csv = self._findings.uncounted, 0, False
        for job, outcome in self._outcomes():
            # What concerns the whole run is said once, with the next result.
            notices = []
            if len(uncounted) > named:
                notices.append(_uncounted_warning(list(islice(uncounted, named, None))))
                named = len(uncounted)
            if isinstance(outcome, Written):
                if self.recorder and outcome.links:
                    self.recorder.note_links(job, outcome.links)
                if outcome.stream is not None:
                    on_stream(outcome.stream)
                if not has_noted_csv and outcome.csv_size > max(_LARGE_CSV_BYTES, job.size):
                    has_noted_csv = True
                    notices.append(_large_csv_warning(outcome.csv_size))
            yield self._result(job, outcome, notices)

    def _outcomes(self) -> Iterator[tuple[Job, Written | Failure]]:
        """Run the task on every job, set by set. Without --group-by, all are one set."""
        due = _by_set(self.plan.todo, self.grouping)
        # Sets that only need checking come first, while an error still leaves nothing written.
        only_checked: dict[Hashable, list[Job]] = {
            key: [] for key in self._finished if key not in due
        }
        for number, (key, todo) in enumerate((only_checked | due).items()):
            try:
                outcomes = self._start(key, todo)
            except (ImageError, UsageError) as error:
                if not (self.grouping.pattern and todo) or isinstance(error, StorageError):
                    raise
                # One group that cannot be fitted does not stop the others.
                outcomes = [(job, Failure.of(error)) for job in todo]
            if self.recorder and number == 0:
                # This comes after a set is counted, since a usage error must leave nothing written.
                self.recorder.begin()
            yield from outcomes

    def _start(self, key: Hashable, todo: list[Job]) -> Iterable[tuple[Job, Written | Failure]]:
        """Count what a set needs beforehand. Its jobs run as the outcomes are taken."""
        opener, writer, workers = self.opener, self.writer, self.workers
        members, finished, files = self._members.get(key), self._finished.get(key), None
        if self.grouping.pattern and key is None:
            opener = replace(opener, refusal=self.grouping.why_stray)
        elif members and (todo or finished):
            files = FileSet.of(members, opener, workers, self.on_counted, self._findings)
        if files:
            opener = files.opener
            if self.grouping.joint:
                opener = replace(opener, target=files.fitted_jointly())
            elif todo:
                self._require_one_scale(files, todo[0])
        task = partial(enhance_file, opener, writer) if writer else partial(diagnose_file, opener)

        series = []
        if files and not self.grouping.joint:
            series = self.grouping.sequences(files.inputs, opener.method.common)

        def run(jobs: list[Job]) -> Iterator[tuple[Job, Written | Failure]]:
            if files and series:
                return self._map(task, _with_neighbours(files, series, jobs), len(jobs))
            return self._map(task, workers.ending_evenly(jobs) if writer else jobs, len(jobs))

        if files and finished:
            checks = resuming.checks(finished, todo, series, opener.method.common)
            resuming.refuse_if_changed(run(checks), self.on_counted)
        return run(todo)

    def _map(
        self, task: Callable[[Job], Written], jobs: Iterable[Job], total: int
    ) -> Iterator[tuple[Job, Written | Failure]]:
        """A file that its set was counted without fails, even if it could be read by now."""
        failures, left_out = self._findings.uncounted, []

        def counted() -> Iterator[Job]:
            for job in jobs:
                if job.input.path in failures:
                    left_out.append((job, failures[job.input.path]))
                else:
                    yield job

        yield from self.workers.map(task, counted(), total, ordered=self.writer is None)
        yield from left_out

    def _require_one_scale(self, files: FileSet, job: Job) -> None:
        """A lack of --range would fail every file, so it is said once, before any is written."""
        first = files.first
        if self.writer and not is_dense(first.template.kind.dtype):
            with blaming(first.file.path, UsageError), files.opener.open(first.file) as source:
                if not source.options.is_frame_by_frame(source.picture.frames):
                    self.writer.require_common_span(job, source, source.picture)

    def _result(self, job: Job, outcome: Written | Failure, notices: list[str]) -> Result:
        result = Result.of(job, "ok" if self.writer else "planned")
        if isinstance(outcome, Written):
            return result._replace(warnings=(*outcome.warnings, *notices), details=outcome.details)
        if self.writer:
            return Result.failed(job, outcome)._replace(warnings=tuple(notices))
        return result._replace(warnings=(outcome.cause, *notices))


def _with_neighbours(files: FileSet, series: list[Series], todo: list[Job]) -> Iterator[Job]:
    jobs = {job.input.relative: job for job in todo}
    return (job for each in series for job in FileSeries(files, each, jobs).jobs())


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


def _uncounted_warning(paths: list[str]) -> str:
    names = first_and_more(paths)
    return f"the set was fitted without {names}; once that is mended, the other results change too"
