"""Files as a time series: counting them on the workers, just ahead of the jobs that need them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import islice
from typing import NamedTuple

from heq.batch.jobs import Failure, Input, Job
from heq.batch.sets.counting import FileSet
from heq.batch.source.opening import Source
from heq.core.tone.along_time import Neighbours, TimePoint, TimeSeries, window_around
from heq.formats.colour.convert import are_same_space, stated_profile


class _Counted(NamedTuple):
    point: TimePoint
    profile: bytes = b""
    """The colour space of its files, or nothing for sRGB."""


class FileSeries:
    """One sequence of a set, as the files of each time point. Few histograms are held at a time."""

    def __init__(
        self, files: FileSet, series: Sequence[Sequence[Input]], jobs: Mapping[str, Job]
    ) -> None:
        """`jobs` are those that are to be done, by their input's relative path."""
        self._files, self._series, self._jobs = files, series, jobs
        self._options = options = files.opener.method.common
        self._due = [n for n, own in enumerate(series) if any(f.relative in jobs for f in own)]
        needed = sorted({n for due in self._due for n in window_around(due, len(series), options)})
        self._ahead = self._count(needed)
        self._upcoming = needed[::-1]
        self._cache: dict[tuple[int, bytes | None], TimePoint] = {}
        self._profiles: dict[int, bytes] = {}
        self._distinct: dict[bytes, bytes] = {}  # So that each profile is held only once.
        self._labels: set[int] = set()

    def jobs(self) -> Iterator[Job]:
        """The series' jobs, each with its neighbours."""
        series = TimeSeries(len(self._series), self._point_at, self._options)
        for index in self._due:
            # The workers count ahead in this order.
            window = window_around(index, len(self._series), self._options)
            own = {n: self._point_at(n) for n in window}[index]
            others = [self._in_space_of(index, *each) for each in series.partners(index).items()]
            files = self._series[index]
            neighbours = Neighbours(others, own if len(files) > 1 else None) if others else None
            for job in filter(None, (self._jobs.get(file.relative) for file in files)):
                self._files.findings.reach[job.input.path] = series.reach(index)
                yield job._replace(neighbours=neighbours)

    def _point_at(self, index: int) -> TimePoint | None:
        if index in self._labels:
            return None
        if (point := self._cache.get((index, None))) is not None:
            return point
        if self._upcoming[-1:] == [index]:
            self._upcoming.pop()
            counted = next(self._ahead)
        else:
            counted = next(self._count([index]))
        if counted is None:
            self._labels.add(index)
            return None
        self._profiles[index] = self._distinct.setdefault(counted.profile, counted.profile)
        return self._keep((index, None), counted.point)

    def _in_space_of(self, own: int, index: int, point: TimePoint) -> TimePoint:
        """A partner, counted again if it has another colour space than the time point `own`."""
        profile = self._profiles[own]
        if are_same_space(self._profiles[index], profile):
            return point
        if (index, profile) not in self._cache:
            counted = next(self._count([index], profile))
            is_counted = counted is not None and counted.point.kind == point.kind
            self._keep((index, profile), counted.point if counted and is_counted else point)
        return self._cache[index, profile]

    def _keep(self, key: tuple[int, bytes | None], point: TimePoint) -> TimePoint:
        self._cache[key] = point
        if len(self._cache) > 2 * (self._options.rolling or 0) + 4:
            del self._cache[next(iter(self._cache))]
        return point

    def _count(self, indices: list[int], profile: bytes | None = None) -> Iterator[_Counted | None]:
        """Count these time points. One that has only labels or depth maps gives None."""
        files = [file for index in indices for file in self._series[index]]
        outcomes = self._files.map(_count_file, files, profile)
        for index in indices:
            found = list(filter(None, islice(outcomes, len(self._series[index]))))
            slices = [each for each in found if not isinstance(each, Failure) and each.point.kind]
            if slices:
                point = reduce(TimePoint.with_slice, (each.point for each in slices))
                yield _Counted(point, slices[0].profile)
            else:
                yield _Counted(TimePoint()) if found else None


def _count_file(source: Source) -> _Counted:
    if source.options.is_frame_by_frame(source.picture.frames):
        # It is a time series in itself, and has its neighbours within.
        return _Counted(TimePoint())
    return _Counted(TimePoint.of(source.stacks[0], source.options), stated_profile(source.picture))
