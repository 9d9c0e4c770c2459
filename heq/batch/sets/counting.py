"""Counting over many files before any is enhanced: for --joint, --rolling and --to-first."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, repeat
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from heq.batch.inputs.label_names import suggests_labels
from heq.batch.jobs import EnhanceJob, Failure, Input
from heq.batch.run.workers import Workers
from heq.batch.sets.grouping import TimePoint
from heq.batch.source.opening import options_for
from heq.batch.source.reader import Reader
from heq.core.common_options import CommonOptions
from heq.core.image.calibration import band_calibrations, common_calibrations
from heq.core.image.frame import Frame, Kind
from heq.core.image.stack import ChunkCounter, PooledStack, Stack, add_up
from heq.core.methods.match import own_target
from heq.core.pipeline import stacks_of
from heq.core.tone.target import Target, as_target
from heq.errors import HeqError, ImageError, UsageError
from heq.formats.colour.convert import stated_profile

Value = TypeVar("Value")
_Counted = tuple[Kind, Target]
_Matching = tuple[int, Sequence[Target], Target | None]
"""The index of a time point, and the `neighbours` and `time_point` of its jobs."""


# What a counting pass returns for a label image or depth map, since it has no stacks.
_OF_LABELS: list[Any] = []


class JobWithNeighbours(NamedTuple):
    job: EnhanceJob
    neighbours: Sequence[Target] = ()
    """Under --rolling or --to-first, the histograms that this file is matched to."""
    time_point: Target | None = None
    """If several files are slices of this one's moment, the histograms of them all."""

    @property
    def size(self) -> int:
        return self.job.size


class LeftOut(NamedTuple):
    """The paths that a run's sets were counted without."""

    unreadable: dict[str, bool]
    """Those that could not be counted, and whether a warning has named each."""
    labels: set[str]
    """The label images and depth maps that were met."""


class _LabelsInSeriesError(Exception):
    """A file that was to be a neighbour in time has turned out to be no picture."""


@dataclass(frozen=True, eq=False)
class FileSet:
    """Some inputs of a run, to be counted together.

    A file that cannot be read stays out of the counts, and fails when it is to be enhanced.
    """

    inputs: Sequence[Input]
    options: CommonOptions
    reader: Reader
    workers: Workers
    on_counted: Callable[[], None]
    """Called for each file that has been counted."""
    first: str
    """The path of the first file that can be read, whose kind all must have under --joint."""
    template: Frame
    physical: bool
    profile: bytes
    """The colour space of the first file, or nothing for sRGB."""
    left_out: LeftOut

    def as_stack(self) -> Stack:
        """The files as one stack. Each counting pass over it reads them all."""
        count_each = partial(self._count_each, same_kind=True)
        return PooledStack([self.template], [0], physical=self.physical, count_each=count_each)

    def with_common_calibration(self) -> FileSet:
        """The set with its files converted to one calibration, if theirs differ."""
        found = add_up(self._count_each(band_calibrations, (), same_kind=False))
        if not (wanted := common_calibrations(found, self.template.kind.dtype)):
            return self
        options = replace(self.options, convert_to=(wanted,))
        template = replace(self.template, calibrations=wanted)
        return replace(self, options=options, template=template, physical=True)

    def with_neighbours(
        self, jobs: Sequence[EnhanceJob], sequences: Iterable[list[TimePoint]]
    ) -> Iterator[JobWithNeighbours]:
        """The jobs, each with the histograms that it is matched to. Few are held at a time."""
        wanted = {job.input.relative: job for job in jobs}
        for series in sequences:
            # Labels must take no place in a window. Finding them all takes a pass of its own, which
            # only a series that is seen to have some pays for.
            try:
                yield from self._along(series, wanted)
            except _LabelsInSeriesError:
                pictures, labels = self._split_off_labels(series)
                own = filter(None, (wanted.pop(each.relative, None) for each in labels))
                yield from map(JobWithNeighbours, own)
                yield from self._along(pictures, wanted)

    def _along(
        self, series: list[TimePoint], wanted: dict[str, EnhanceJob]
    ) -> Iterator[JobWithNeighbours]:
        """The jobs of one series, which are taken out of `wanted` as they are yielded."""
        along = self._with_first if self.options.to_first else self._with_window
        due = [n for n, files in enumerate(series) if any(f.relative in wanted for f in files)]
        for index, neighbours, pooled in along(series, due) if due else ():
            own = filter(None, (wanted.pop(each.relative, None) for each in series[index]))
            yield from (JobWithNeighbours(job, neighbours, pooled) for job in own)

    def _split_off_labels(self, series: list[TimePoint]) -> tuple[list[TimePoint], list[Input]]:
        """The series with only its pictures, which are not judged again, and the other files."""
        outcomes = self._map(attrgetter("kind"), list(chain.from_iterable(series)))
        labels = {source.path: source for source, kinds in outcomes if kinds == _OF_LABELS}
        self.left_out.labels.update(labels)
        pictures = (
            [each._replace(may_be=None) for each in files if each.path not in labels]
            for files in series
        )
        return list(filter(None, pictures)), list(labels.values())

    def _with_window(self, series: list[TimePoint], due: list[int]) -> Iterator[_Matching]:
        reach, wanted = min((self.options.rolling or 1) // 2, len(series) - 1), set(due)
        needed = {near for index in due for near in range(index - reach, index + reach + 1)}
        targets = chain(self._count_time_points(series, needed), repeat(None, reach))
        around: deque[_Counted | None] = deque([None] * reach, maxlen=2 * reach + 1)
        for index, latest in enumerate(targets, start=-reach):
            around.append(latest)
            if index in wanted:
                own = around[reach]
                alike = [t for kind, t in filter(None, around) if own and kind == own[0]]
                yield index, alike if len(alike) > 1 else (), None

    def _with_first(self, series: list[TimePoint], due: list[int]) -> Iterator[_Matching]:
        """Each time point is matched to the first of its kind that can be read."""
        firsts: dict[Kind, Target] = {}
        from_the_start = (next(self._count_time_points([files], {0})) for files in series)
        wanted = set(due)
        for index, own in enumerate(self._count_time_points(series, wanted)):
            if index not in wanted:
                continue
            if own is None or len(series) == 1:
                yield index, (), None
                continue
            kind, target = own
            while kind not in firsts:
                if earlier := next(from_the_start, own):
                    firsts.setdefault(*earlier)
            yield index, [firsts[kind]], target if len(series[index]) > 1 else None

    def _count_each(
        self, counter: ChunkCounter[Any], arguments: tuple[Hashable, ...], *, same_kind: bool
    ) -> Iterator[list[Any]]:
        """The counts of each file of the set's kind. With `same_kind`, any other is an error."""
        wanted, any_counted, failure = self.template.kind, False, ""
        for source, outcome in self._map(partial(_count, wanted, counter, arguments), self.inputs):
            self.on_counted()
            if isinstance(outcome, Failure):
                failure = failure or f"{source.path}: {outcome.cause}"
                continue
            for kind, counts in outcome:
                if kind == wanted:
                    any_counted = True
                    yield counts
                elif same_kind:
                    kinds = f"{self.first} is {wanted} and {source.path} is {kind}"
                    raise UsageError(f"--joint needs images of one depth and kind, but {kinds}")
        if not any_counted:
            raise ImageError(f"no file could be counted; {failure}")

    def _count_time_points(
        self, series: list[TimePoint], needed: set[int]
    ) -> Iterator[_Counted | None]:
        """The histograms of each time point. One that no job needs is not read, and gives None."""
        read = [each for index, files in enumerate(series) if index in needed for each in files]
        outcomes = (found for _, found in self._map(partial(_counted, self.options), read))
        for index, files in enumerate(series):
            found = list(islice(outcomes, len(files) if index in needed else 0))
            if _OF_LABELS in found:
                raise _LabelsInSeriesError
            slices = [each[0] for each in found if not isinstance(each, Failure) and each[0]]
            yield _pooled(slices) if slices else None

    def _map(
        self, take: Callable[[Stack], Value], files: Sequence[Input]
    ) -> Iterator[tuple[Input, list[Value] | Failure]]:
        task = partial(_from_each_stack, take, self.options, self.reader)
        for source, outcome in self.workers.map(task, files, len(files), ordered=True):
            if isinstance(outcome, Failure):
                self.left_out.unreadable.setdefault(source.path, False)
            yield source, outcome


def open_set(
    inputs: Sequence[Input],
    options: CommonOptions,
    reader: Reader,
    workers: Workers,
    on_counted: Callable[[], None],
    left_out: LeftOut,
) -> FileSet | None:
    """The inputs as a set of the first picture's kind, or None if no picture can be read."""
    # Files are tried here one by one, so a folder of annotations must not come first.
    for source in sorted(inputs, key=lambda each: suggests_labels(each.relative)):
        try:
            described = _describe(options, reader, source)
        except (HeqError, OSError):
            continue
        if described is None:
            continue
        files = FileSet(
            inputs, options, reader, workers, on_counted, source.path, *described, left_out
        )
        return files.with_common_calibration() if files.template.calibrations else files
    return None


def _from_each_stack(
    take: Callable[[Stack], Value], options: CommonOptions, reader: Reader, source: Input
) -> list[Value]:
    """Open a file, and call `take` on each of its stacks. Workers run this in a counting pass."""
    with reader.open(source, whole=options.exact) as opened:
        if opened.kept_because:
            return _OF_LABELS
        with options_for(opened, source, options, reader) as (picture, own):
            return list(map(take, stacks_of(picture.frames, own)))


def _pooled(slices: list[_Counted]) -> _Counted:
    kind, _ = slices[0]
    alike = (target for other, target in slices if other == kind)
    return kind, as_target(named for target in alike for named in target.channels.items())


def _describe(
    options: CommonOptions, reader: Reader, source: Input
) -> tuple[Frame, bool, bytes] | None:
    """A set's `template`, `physical` and `profile`, if this is its first file and a picture."""
    with reader.open(source, whole=options.exact) as opened:
        if opened.kept_because:
            return None
        with options_for(opened, source, options, reader) as (picture, own):
            stack = stacks_of(picture.frames, own)[0]
            return stack.template.first_pixel(), stack.physical, stated_profile(picture)


def _count(
    kind: Kind, counter: ChunkCounter[Any], arguments: tuple[Hashable, ...], stack: Stack
) -> tuple[Kind, list[Any]]:
    return stack.kind, stack.count(counter, *arguments) if stack.kind == kind else []


def _counted(options: CommonOptions, stack: Stack) -> _Counted | None:
    """None for a file that is a time series in itself, and so has its neighbours within."""
    if options.is_frame_by_frame(stack.frames):
        return None
    return stack.kind, own_target(stack, options)
