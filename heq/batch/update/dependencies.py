"""The files that each result is made from, as the code that runs the jobs chooses them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cache

from heq.batch.jobs import Input, Job
from heq.batch.plan.planning import Plan
from heq.batch.run.start import start_threads
from heq.batch.sets.counting import FileSet, Findings
from heq.batch.sets.grouping import Grouping, Series
from heq.batch.source.opening import Opener
from heq.batch.storage.stamps import content_of
from heq.batch.update.contents import Contents, digest_of
from heq.batch.update.names import as_utf8
from heq.core.tone.along_time import window_around
from heq.errors import ImageError


class Dependencies:
    """A job's own files, those that are counted with it, and those that its OME-XML links to.

    How far a window reaches and what the XML names are known only once the job has run. The record
    keeps both, and they hold for as long as the files that led to them are unchanged.
    """

    def __init__(
        self,
        plan: Plan,
        grouping: Grouping,
        opener: Opener,
        contents: Contents,
        recorded: Callable[[str], str],
        threads: int,
    ) -> None:
        """`recorded` gives the stamp that the record has for a path, if any."""
        self._opener, self._options, self._threads = opener, opener.method.common, threads
        self._contents, self._recorded, self._linked = contents, recorded, plan.files
        self.findings = Findings()
        self._sets = list(grouping.sets(plan.everything, self._options).values())
        self._series: list[Series] = []
        self._places: dict[str, tuple[int, int, int]] = {}
        """The set, the series and the time point of each input, by its relative path."""
        for number, members in enumerate(self._sets):
            for series in grouping.sequences(members, self._options):
                for index, files in enumerate(series):
                    place = number, len(self._series), index
                    self._places |= {each.relative: place for each in files}
                self._series.append(series)
        self._digest_of_span, self._uncounted_in = (
            cache(self._hash_span),
            cache(self._list_uncounted),
        )
        self._version_of_set = cache(self._version)
        self._calibration_of_set = cache(self._calibrate)
        members = [each for own in self._sets for each in own]
        contents.look_at(path for each in members for path in opener.files_of(each))

    def own_files(self, job: Job) -> list[str]:
        if job.is_copy:
            return [job.input.path]
        side_files = [each.origin for each in job.copies] + [each.path for each in job.companions]
        return self._opener.files_of(job.input) + side_files

    def uncounted(self, job: Job, reach: int) -> list[str]:
        """The inputs that this run should have counted for a job, but could not."""
        spans = self._spans(job, reach) if self.findings.uncounted else ()
        return sorted({name for span in spans for name in self._uncounted_in(*span)})

    def digest(self, job: Job, reach: int, links: Sequence[str]) -> str:
        """A hash of all but the settings and the job's own files."""
        members = (self._digest_of_span(*span) for span in self._spans(job, reach))
        linked = (f"{name} {self._linked.output_of(name)}" for name in links)
        place = self._places.get(job.input.relative)
        is_alone = place is None or len(self._series[place[1]]) == 1
        return digest_of([f"{job.is_copy} {is_alone}", _identity(job.input), *members, *linked])

    def calibration(self, job: Job, recorded: str = "") -> str:
        """Along time, a stamp of the calibration that the job's set is brought to.

        Any member may change that, but few do. So it is worked out again once any has changed.
        """
        if not self._options.is_along_time or not (place := self._places.get(job.input.relative)):
            return ""
        if recorded.startswith(f"{(version := self._version_of_set(place[0]))} "):
            return recorded
        return f"{version} {self._calibration_of_set(place[0])}"

    def _spans(self, job: Job, reach: int) -> list[tuple[int, range]]:
        if (place := self._places.get(job.input.relative)) is None:
            return []
        _, number, index = place
        length = len(self._series[number])
        if self._options.rolling:
            return [(number, window_around(index, length, self._options, reach))]
        from_the_start = range(min(max(reach, 1), length))
        return [(number, range(index, index + 1)), (number, from_the_start)]

    def _hash_span(self, number: int, span: range) -> str:
        if len(span) != 1:
            return digest_of(self._digest_of_span(number, range(n, n + 1)) for n in span)
        parts: list[str] = []
        for each in self._series[number][span[0]]:
            parts.append(_identity(each))
            for path in self._opener.files_of(each):
                parts.append(content_of(self._contents.stamp(path, self._recorded(path))))
        return digest_of(parts)

    def _list_uncounted(self, number: int, span: range) -> list[str]:
        members = (each for index in span for each in self._series[number][index])
        return [as_utf8(each.relative) for each in members if each.path in self.findings.uncounted]

    def _version(self, number: int) -> str:
        paths = (path for each in self._sets[number] for path in self._opener.files_of(each))
        return digest_of(self._contents.versions.get(path, path) for path in paths)

    def _calibrate(self, number: int) -> str:
        members = self._sets[number]
        wanted = self.findings.calibrations.get(members[0].path)
        if wanted is None and members[1:]:
            with ExitStack() as stack, suppress(ImageError):
                workers = start_threads(self._threads, stack)
                files = FileSet.of(members, self._opener, workers, lambda: None, self.findings)
                wanted = files.opener.convert_to if files else ()
        return digest_of([repr(wanted or ())])


def _identity(source: Input) -> str:
    """The same bytes give another result once they may be labels or a depth map."""
    return f"{source.relative} {source.may_be}"
