"""Recording the jobs of a run as they are done."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from heq import __version__
from heq.batch import storage
from heq.batch.jobs import Job, Result
from heq.batch.update.contents import ABSENT
from heq.batch.update.names import as_utf8
from heq.batch.update.record import Output, Run
from heq.batch.update.survey import Survey
from heq.report.text import without_login

# Finished jobs are recorded at intervals of this share of the run so far, within these seconds.
# So a kill costs little work, and a long run still leaves few parts.
_SAVE_SHARE, _SAVE_SECONDS = 0.05, (0.1, 60.0)


class Recorder:
    """Adds to the record that a survey has read. Nothing is written before `begin`."""

    def __init__(self, survey: Survey, command: str, *, keep_dates: bool) -> None:
        self._survey, self._record, self._name = survey, survey.record, survey.name
        self._keep_dates, self.findings = keep_dates, survey.dependencies.findings
        self._jobs = {job.output: job for job in (*survey.plan.todo, *survey.plan.to_copy)}
        self._written = dict.fromkeys((p for j in self._jobs.values() for p in j.written), ABSENT)
        now, command = datetime.now(UTC).isoformat(timespec="seconds"), without_login(command)
        self._run = Run(self._record.new_name(), now, __version__, command, survey.settings)
        self._links: dict[str, str] = {}
        self._unsaved: list[Result] = []
        self._started = self._next_save = time.monotonic()

    def begin(self) -> None:
        """List the files that will be written, so that after a kill they are known as heq's own."""
        for job, _ in self._survey.refreshed if self._keep_dates else ():
            _follow_dates(job)
        lines = [*map(self._begun, self._jobs.values()), *(e for _, e in self._survey.refreshed)]
        if lines:
            self._record.runs[self._run.run] = self._run
            self._record.add(lines, self._run.run)

    def learn(self, stamps: Mapping[str, str]) -> None:
        """Take the stamps of the files that a task has read and written."""
        for path, stamp in stamps.items():
            if path in self._written:
                self._written[path] = stamp
            else:
                self._survey.contents.learn(path, stamp)

    def note_links(self, job: Job, links: Sequence[str]) -> None:
        self._links[job.output] = self._record.add_list(links)

    def record(self, result: Result) -> None:
        self._unsaved.append(result)
        if (now := time.monotonic()) >= self._next_save:
            self.save()
            least, most = _SAVE_SECONDS
            wait = min(max((now - self._started) * _SAVE_SHARE, least), most)
            self._next_save = time.monotonic() + wait

    def save(self) -> None:
        lines = []
        for result in self._unsaved:
            if (job := self._jobs.get(result.output or "")) is None:
                continue
            if result.status == "ok":
                lines.append(self._finished(job))
            elif earlier := self._survey.earlier.get(self._name(job.output)):
                # A job that fails writes nothing, so its earlier output is still as recorded.
                lines.append(earlier)
            else:
                self._survey.forgotten.add(self._name(job.output))
        if lines:
            self._record.add(lines)
        self._unsaved = []

    def finish(self) -> None:
        self.save()
        self._record.compact(self._survey.is_own, self._survey.forgotten)

    def _begun(self, job: Job) -> Output:
        files = [*self._earlier_files(job), *map(self._name, job.written)]
        reads = map(self._name, self._survey.dependencies.own_files(job))
        return self._line(job, "", dict.fromkeys(files, ""), dict.fromkeys(reads, ""))

    def _finished(self, job: Job) -> Output:
        contents, dependencies = self._survey.contents, self._survey.dependencies
        reach, links = self.findings.reach.get(job.input.path, 0), self._links.get(job.output, "")
        removed = set(map(self._name, job.outdated))
        files = {name: "" for name in self._earlier_files(job) if name not in removed}
        files |= {self._name(path): self._written[path] for path in job.written}
        reads = {self._name(path): contents.stamp(path) for path in dependencies.own_files(job)}
        digest = dependencies.digest(job, reach, self._record.lists.get(links, ()))
        return self._line(job, digest, files, reads)._replace(
            uncounted=self._record.add_list(dependencies.uncounted(job, reach)),
            reach=reach,
            calibration=dependencies.calibration(job),
            links=links,
        )

    def _earlier_files(self, job: Job) -> Iterable[str]:
        """Until it is removed, a CSV that is no longer asked for stays known as heq's own."""
        earlier = self._survey.earlier.get(self._name(job.output))
        return earlier.files if earlier else ()

    def _line(self, job: Job, digest: str, files: dict[str, str], reads: dict[str, str]) -> Output:
        output, source = self._name(job.output), self._name(job.input.path)
        relative = as_utf8(job.input.relative)
        return Output(output, source, relative, self._run.run, digest, files, reads)


def _follow_dates(job: Job) -> None:
    """Under --keep-dates, give a job's local files the dates that their origins have now."""
    for path in (path for path in job.written if not storage.is_url(path)):
        if (origin := storage.stat(job.origin_of(path))) and origin.modified is not None:
            with suppress(OSError):
                if abs(os.stat(path).st_mtime_ns - origin.modified) >= 1000:  # NTFS rounds.
                    os.utime(path, ns=(time.time_ns(), origin.modified))
