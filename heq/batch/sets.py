"""Counting over many files before any is enhanced: all for --joint, and a window for --rolling."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, repeat
from typing import Any, NamedTuple, TypeVar

from heq.batch.jobs import EnhanceJob, Failure, Input
from heq.batch.reader import Reader
from heq.batch.run.workers import Workers
from heq.batch.sources import options_for
from heq.core.common_options import CommonOptions
from heq.core.image.calibration import band_calibrations, common_calibrations
from heq.core.image.frame import Frame, Kind
from heq.core.image.stack import ChunkCounter, PooledStack, Stack, add_up
from heq.core.methods.match import rolling_target
from heq.core.pipeline import stacks_of
from heq.core.tone.target import Target
from heq.errors import HeqError, ImageError, UsageError

Value = TypeVar("Value")


class JobWithNeighbours(NamedTuple):
    job: EnhanceJob
    neighbours: Sequence[Target] = ()
    """Under --rolling, the histograms of the files that this one is matched to."""

    @property
    def size(self) -> int:
        return self.job.size


@dataclass(frozen=True, eq=False)
class FileSet:
    """The inputs of a run, to be counted together.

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
    left_out: dict[str, bool] = field(default_factory=dict)
    """The paths that could not be counted, and whether a warning has named each."""

    def new_warnings(self, *, is_update: bool) -> list[str]:
        """A warning about the files that were left out since the last call, if there are any."""
        paths = [path for path, is_named in self.left_out.items() if not is_named]
        if not paths:
            return []
        self.left_out.update(dict.fromkeys(paths, True))
        more = f" and {len(paths) - 1:,} more" if paths[1:] else ""
        advice = (
            "--update does what depends on it again"
            if is_update
            else "the whole set needs --overwrite, "
            "since --skip-existing would leave two curves in it"
        )
        return [f"the set was counted without {paths[0]}{more}; after a repair, {advice}"]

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

    def with_neighbours(self, jobs: Sequence[EnhanceJob]) -> Iterator[JobWithNeighbours]:
        """The jobs, each with the histograms of the files around it. Only one window is held."""
        wanted = {job.input.relative: job for job in jobs}
        for files in _sequences(self.inputs):
            reach = min((self.options.rolling or 1) // 2, len(files) - 1)
            due = [index for index, each in enumerate(files) if each.relative in wanted]
            needed = {near for index in due for near in range(index - reach, index + reach + 1)}
            targets = chain(self._rolling_targets(files, needed), repeat(None, reach))
            around: deque[tuple[Kind, Target] | None] = deque([None] * reach, maxlen=2 * reach + 1)
            for index, latest in enumerate(targets, start=-reach):
                around.append(latest)
                if index >= 0 and (job := wanted.get(files[index].relative)):
                    own = around[reach]
                    alike = [t for kind, t in filter(None, around) if own and kind == own[0]]
                    yield JobWithNeighbours(job, alike if len(alike) > 1 else ())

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

    def _rolling_targets(
        self, files: list[Input], needed: set[int]
    ) -> Iterator[tuple[Kind, Target] | None]:
        """The histograms of each file. One that no job needs is not read, and gives None."""
        read = [each for index, each in enumerate(files) if index in needed]
        outcomes = self._map(partial(_rolling_target, self.options), read)
        for index in range(len(files)):
            found = next(outcomes)[1] if index in needed else None
            yield None if found is None or isinstance(found, Failure) else found[0]

    def _map(
        self, take: Callable[[Stack], Value], files: Sequence[Input]
    ) -> Iterator[tuple[Input, list[Value] | Failure]]:
        task = partial(_from_each_stack, take, self.options, self.reader)
        for source, outcome in self.workers.map(task, files, len(files), ordered=True):
            if isinstance(outcome, Failure):
                self.left_out.setdefault(source.path, False)
            yield source, outcome


def open_set(
    inputs: Sequence[Input],
    options: CommonOptions,
    reader: Reader,
    workers: Workers,
    on_counted: Callable[[], None],
) -> FileSet | None:
    """The inputs as a set of the first readable one's kind, or None if none can be read."""
    for source in inputs:
        try:
            template, physical = _from_each_stack(_description, options, reader, source)[0]
        except (HeqError, OSError):
            continue
        files = FileSet(
            inputs, options, reader, workers, on_counted, source.path, template, physical
        )
        return files.with_common_calibration() if template.calibrations else files
    return None


def dependencies(
    inputs: Sequence[Input], options: CommonOptions, *, joint: bool
) -> Iterator[tuple[Sequence[Input], Sequence[Input]]]:
    """Yield each group of files that are counted together, and the files that depend on it."""
    if joint:
        yield sorted(inputs, key=lambda each: each.relative), inputs
    elif options.rolling:
        reach = options.rolling // 2
        for files in _sequences(inputs):
            for index, each in enumerate(files):
                yield files[max(index - reach, 0) : index + reach + 1], [each]


def _sequences(inputs: Sequence[Input]) -> Iterator[list[Input]]:
    """The files of each folder in natural order, which --rolling takes as a time series."""
    ordered = sorted(inputs, key=lambda each: (_folder(each), natural_key(each.relative)))
    return (list(files) for _, files in groupby(ordered, _folder))


def natural_key(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts 2 before 10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _from_each_stack(
    take: Callable[[Stack], Value], options: CommonOptions, reader: Reader, source: Input
) -> list[Value]:
    """Open a file, and call `take` on each of its stacks. Workers run this in a counting pass."""
    with (
        reader.open(source, whole=options.exact) as opened,
        options_for(opened, source, options, reader) as (picture, own),
    ):
        return list(map(take, stacks_of(picture.frames, own)))


def _description(stack: Stack) -> tuple[Frame, bool]:
    return stack.template.first_pixel(), stack.physical


def _count(
    kind: Kind, counter: ChunkCounter[Any], arguments: tuple[Hashable, ...], stack: Stack
) -> tuple[Kind, list[Any]]:
    return stack.kind, stack.count(counter, *arguments) if stack.kind == kind else []


def _rolling_target(options: CommonOptions, stack: Stack) -> tuple[Kind, Target] | None:
    """None for a file of several frames, which has its neighbours within itself."""
    return None if len(stack.frames) > 1 else (stack.kind, rolling_target(stack, options))


def _folder(source: Input) -> str:
    return os.path.dirname(os.path.normpath(source.path))
