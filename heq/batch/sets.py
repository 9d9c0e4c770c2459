"""Adding up surveys over files: all for --joint, and each one's neighbours for --rolling."""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, groupby, repeat
from typing import Any, NamedTuple

from heq.batch.jobs import EnhanceJob, Failure, Input
from heq.batch.reader import Reader
from heq.batch.run.workers import Workers
from heq.batch.sources import opened
from heq.core.enhance import look_of
from heq.core.image.calibration import Calibrations, common_scale, scales
from heq.core.image.frame import Kind
from heq.core.image.stack import Answer, Question, Stack, added
from heq.core.methods.base import Method
from heq.core.prepare import prepare
from heq.core.tone.target import Target
from heq.errors import HeqError, UsageError


class Targeted(NamedTuple):
    job: EnhanceJob
    neighbours: Sequence[Target] = ()
    """The looks that this image, and no other, is matched to."""

    @property
    def size(self) -> int:
        return self.job.size


class Look(NamedTuple):
    kind: Kind
    target: Target


@dataclass(frozen=True, eq=False)
class FileSet:
    """Many files as one thing to survey. Each question is a pass over all of them.

    A file that cannot be read stays out, and fails when its own turn comes.
    """

    inputs: Sequence[Input]
    method: Method
    reader: Reader
    workers: Workers
    tick: Callable[[], None]
    """Called for each file that has been read."""
    first: str
    kind: Kind
    units: Calibrations
    scale: Calibrations = ()
    """What all are brought onto, if they differ in their calibration."""
    _answers: dict[Hashable, list[Any]] = field(default_factory=dict, init=False)

    def survey(self, question: Question[Answer], *arguments: Hashable) -> list[Answer]:
        if (key := (question, arguments)) not in self._answers:
            self._answers[key] = added(self._each(question, arguments, strict=True))
        return self._answers[key]

    def on_one_scale(self) -> FileSet:
        found = added(self._each(scales, (), strict=False))
        scale = common_scale(found, self.kind.dtype)
        return replace(self, scale=scale, units=scale or self.units)

    def _each(
        self, question: Question[Answer], arguments: tuple[Hashable, ...], *, strict: bool
    ) -> Iterator[list[Answer]]:
        ask = partial(_answer, self.kind, question, arguments)
        task = partial(_of_scenes, ask, self.method, self.reader, self.scale)
        for source, outcome in self.workers.map(task, self.inputs, len(self.inputs), ordered=True):
            self.tick()
            for kind, answer in () if isinstance(outcome, Failure) else outcome:
                if kind == self.kind:
                    yield answer
                elif strict:
                    kinds = f"{self.first} is {self.kind} and {source.path} is {kind}"
                    raise UsageError(f"--joint needs images of one depth and kind, but {kinds}")

    def with_neighbours(self, jobs: Sequence[EnhanceJob]) -> Iterator[Targeted]:
        """The jobs, each with the looks of the files around it. Only one window is held."""
        window, wanted = self.method.neighbourhood, {job.input.relative: job for job in jobs}
        reach = window // 2
        ordered = sorted(self.inputs, key=lambda each: (_folder(each), natural_key(each.relative)))
        for _, group in groupby(ordered, _folder):
            files = list(group)
            due = [index for index, each in enumerate(files) if each.relative in wanted]
            needed = {near for index in due for near in range(index - reach, index + reach + 1)}
            looks = chain(self._looks(files, needed), repeat(None, reach))
            around: deque[Look | None] = deque([None] * reach, maxlen=window)
            for index, latest in enumerate(looks, start=-reach):
                around.append(latest)
                if index >= 0 and files[index].relative in wanted:
                    own = around[reach]
                    alike = [
                        each.target for each in around if own and each and each.kind == own.kind
                    ]
                    yield Targeted(wanted[files[index].relative], alike if len(alike) > 1 else ())

    def _looks(self, files: list[Input], needed: set[int]) -> Iterator[Look | None]:
        """A file that is no neighbour of any job to do keeps its place, unread."""
        read = [each for index, each in enumerate(files) if index in needed]
        task = partial(
            _of_scenes, partial(_look, self.method), self.method, self.reader, self.scale
        )
        outcomes = self.workers.map(task, read, len(read), ordered=True)
        for index in range(len(files)):
            looks = next(outcomes)[1] if index in needed else None
            yield None if looks is None or isinstance(looks, Failure) else looks[0]


def file_set(
    inputs: Sequence[Input],
    method: Method,
    reader: Reader,
    workers: Workers,
    tick: Callable[[], None],
) -> FileSet | None:
    """The inputs as a set of the first readable one's kind, or None if none can be read."""
    for source in inputs:
        try:
            with opened(source, method, reader) as (picture, own):
                stack = prepare(picture.frames, own)[0]
        except (HeqError, OSError):
            continue
        found = FileSet(inputs, method, reader, workers, tick, source.path, stack.kind, stack.units)
        return found.on_one_scale() if stack.template.calibrations else found
    return None


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts 2 before 10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _of_scenes(
    work: Callable[[Stack], Answer],
    method: Method,
    reader: Reader,
    scale: Calibrations,
    source: Input,
) -> list[Answer]:
    """The task of a first pass."""
    with opened(source, method, reader) as (picture, own):
        return list(map(work, prepare(picture.frames, own, scale)))


def _answer(
    kind: Kind, question: Question[Answer], arguments: tuple[Hashable, ...], stack: Stack
) -> tuple[Kind, list[Answer]]:
    return stack.kind, stack.survey(question, *arguments) if stack.kind == kind else []


def _look(method: Method, stack: Stack) -> Look | None:
    """A stack has its neighbours within itself."""
    return None if len(stack.frames) > 1 else Look(stack.kind, look_of(method, stack))


def _folder(source: Input) -> str:
    return os.path.dirname(os.path.normpath(source.path))
