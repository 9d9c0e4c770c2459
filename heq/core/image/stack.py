"""Frames that share a mapping, and the pieces in which they are surveyed."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Protocol, TypeVar

from heq.core.caching import cached_property
from heq.core.image.frame import AnyFrame, Calibration, Frame, Kind, Mask, chunk_rows
from heq.errors import ImageError

Answer = TypeVar("Answer")
Question = Callable[..., list[Answer]]
"""Takes a piece and any further arguments, and gives values that add up with `+`."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Whole rows of a frame, with their position."""

    frame: Frame
    top: int
    size: tuple[int, int]
    """(rows, columns) of the whole frame."""
    mask: Mask | None = None
    """Where pixels are counted, if they hold data."""
    spare: bool = False
    """Whether the result may overwrite its pixels."""
    kept: dict[Hashable, Any] = field(default_factory=dict)
    """What has been worked out from the pixels, so that the next step need not repeat it."""

    @property
    def is_whole(self) -> bool:
        return self.frame.size == self.size


class Surveyable(Protocol):
    """What a mapping is fitted to: a scene, or a whole set of files."""

    @property
    def kind(self) -> Kind: ...

    @property
    def units(self) -> tuple[Calibration, ...]:
        """Each band's calibration, if levels in options and CSVs are physical values."""

    def survey(self, question: Question[Answer], *arguments: Hashable) -> list[Answer]:
        """The sum of every piece's answers."""


def added(answers: Iterable[list[Answer]]) -> list[Answer]:
    return reduce(lambda total, more: list(map(operator.add, total, more)), answers)


@dataclass(frozen=True, eq=False)
class Stack:
    """Those frames of a picture, all of one kind, that have the given `numbers`."""

    frames: Sequence[AnyFrame]
    numbers: Sequence[int]
    masks: Sequence[AnyFrame] = ()
    """None at all, one for all frames, or one for each."""
    physical: bool = False
    spare: bool = False
    _held: dict[tuple[int, int, int], Chunk] = field(default_factory=dict)
    _answers: dict[Hashable, list[Any]] = field(default_factory=dict, init=False)

    @cached_property
    def template(self) -> Frame:
        return self.frames[self.numbers[0]].template

    @cached_property
    def kind(self) -> Kind:
        return self.template.kind

    @property
    def units(self) -> tuple[Calibration, ...]:
        return self.template.calibrations if self.physical else ()

    def only(self, numbers: Sequence[int]) -> Stack:
        return self if numbers == self.numbers else replace(self, numbers=numbers)

    def survey(self, question: Question[Answer], *arguments: Hashable) -> list[Answer]:
        """The sum of every piece's answers. Asking again costs nothing."""
        if (key := (question, arguments)) not in self._answers:
            self._answers[key] = added(question(chunk, *arguments) for chunk in self.chunks())
        return self._answers[key]

    def forget(self) -> None:
        self._answers.clear()

    def chunks(self) -> Iterator[Chunk]:
        for number in self.numbers:
            for rows in chunk_rows(self.frames[number]):
                yield self.chunk(number, rows)

    def chunk(self, number: int, rows: slice) -> Chunk:
        """Frames in memory keep their piece, with its channels. Lazy ones keep only the latest."""
        if (chunk := self._held.get(key := (number, rows.start, rows.stop))) is None:
            frame = self.frames[number]
            if not isinstance(frame, Frame):
                self._held.clear()
            mask = self.mask(number, rows)
            chunk = Chunk(frame.rows(rows), rows.start, frame.size, mask, self.spare)
            self._held[key] = chunk
        return chunk

    def mask(self, number: int, rows: slice) -> Mask | None:
        if not self.masks:
            return None
        mask, frame = self.masks[number % len(self.masks)], self.frames[number]
        if mask.size != frame.size:
            sizes = (f"{columns}x{height}" for height, columns in (mask.size, frame.size))
            raise ImageError("the mask is {} but the image is {}".format(*sizes))
        return mask.rows(rows).marked()

    def lines(self, axis: str) -> list[list[int]]:
        """The frames in runs along "time" or "depth". A plain file's pages are one run."""
        other = "depth" if axis == "time" else "time"
        runs: dict[Hashable, list[tuple[int, int]]] = {}
        for number in self.numbers:
            place = self.frames[number].template.place
            step = getattr(place, axis, None)
            # Without time, what flickers are the pages. Without depth, time points stay apart.
            apart = None if step is None and axis == "time" else getattr(place, other, None)
            run = runs.setdefault((place and place.series, apart), [])
            run.append((number if step is None else step, number))
        return [[number for _, number in sorted(run)] for run in runs.values()]


def stacks_by_kind(frames: Sequence[AnyFrame], **settings: Any) -> list[Stack]:
    """A scene for each kind of frame."""
    numbers: dict[Kind, list[int]] = {}
    for number, frame in enumerate(frames):
        numbers.setdefault(frame.kind, []).append(number)
    return [Stack(frames, each, **settings) for each in numbers.values()]


@dataclass(frozen=True)
class Extent:
    """The least and the greatest of some values. Extents add up."""

    low: float = float("inf")
    high: float = -float("inf")

    def __add__(self, other: Extent) -> Extent:
        return Extent(min(self.low, other.low), max(self.high, other.high))

    def __bool__(self) -> bool:
        return self.low <= self.high


def extents(chunk: Chunk) -> list[Extent]:
    """A question: for each band, the extent of the samples that hold data."""
    frame, found = chunk.frame, []
    for band in range(frame.kind.bands):
        plane, data = frame.pixels[..., band], frame.has_data(band)
        samples = plane if data is None else plane[data]
        found.append(
            Extent(float(samples.min()), float(samples.max())) if samples.size else Extent()
        )
    return found
