"""Stacks, which are the frames that share a transform, and the chunks in which they are read."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, TypeVar, cast

from heq.core.image.frame import (
    AnyFrame,
    Array,
    Calibrations,
    ColourModel,
    Fill,
    Frame,
    Kind,
    Mask,
    chunk_rows,
    map_frame,
    with_halo,
    working_rows,
)
from heq.errors import ImageError

Counts = TypeVar("Counts")
Found = TypeVar("Found")
ChunkCounter = Callable[..., list[Counts]]
"""Takes a chunk and any further arguments. Returns values that add up, such as histograms."""
Survey = Callable[..., list[Counts]]
"""The same, but it takes a stack."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some whole rows of a frame, with the halo of rows around them that a filter needs."""

    frame: Frame
    """The rows, including the halo."""
    number: int
    """The index of the frame that they are from."""
    top: int
    """The row of that frame at which they start."""
    size: tuple[int, int]
    """The (rows, columns) of that frame."""
    own: slice
    """The rows of this chunk that are not halo."""
    mask: Mask | None = None
    """The user's mask, if there is one."""
    in_place: bool = False
    """True if a transform may overwrite the pixels."""
    new_channels: Sequence[Array] | None = None
    """In a result, the enhanced channels before they were put back, if the transform kept them."""
    cache: dict[Hashable, Any] = field(default_factory=dict)
    """Channels and masks that were computed for counting, and serve again for applying."""

    def masks(self, band: int = 0) -> tuple[Mask | None, Mask | None]:
        """Where a band holds data, and where it is counted. None stands for everywhere."""
        key = "masks", 0 if self.frame.model is ColourModel.RGB else band
        if key not in self.cache:
            data, mask = self.frame.has_data(band), self.mask
            counted = data
            if mask is not None:
                counted = mask if data is None else mask & data
            self.cache[key] = data, counted
        return self.cache[key]

    def with_frame(self, frame: Frame, new_channels: Sequence[Array] | None = None) -> Chunk:
        """The chunk at the same position with other pixels, as a transform returns it."""
        position = self.number, self.top, self.size, self.own
        return Chunk(frame, *position, self.mask, self.in_place, new_channels)


@dataclass(frozen=True, eq=False)
class Stack:
    """Frames of one kind that share a transform. A photograph is a stack of one frame."""

    frames: Sequence[AnyFrame]
    """All the frames of the picture."""
    numbers: Sequence[int]
    """The indices of those that belong to this stack."""
    masks: Sequence[AnyFrame] = ()
    """No mask, one for all frames, or one for each."""
    physical: bool = False
    """True if levels in options and CSVs are physical values."""
    in_place: bool = False
    """True if a transform may overwrite the pixels."""
    outside: Sequence[AnyFrame] = ()
    """Under --keep-outside, the unchanged frames whose pixels stay outside the mask."""
    own_calibrations: Sequence[Calibrations] = ()
    """If the frames were converted, and their results must go back, what each frame had."""
    _chunks: dict[Hashable, Chunk] = field(default_factory=dict)
    _sums: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def template(self) -> Frame:
        return self.frames[self.numbers[0]].template

    @property
    def kind(self) -> Kind:
        return self.frames[self.numbers[0]].kind

    @property
    def is_in_memory(self) -> bool:
        return all(isinstance(self.frames[number], Frame) for number in self.numbers)

    @property
    def units(self) -> Calibrations:
        """Each band's calibration, if levels in options and CSVs are physical values."""
        return self.template.calibrations if self.physical else ()

    def count(self, counter: ChunkCounter[Counts], *arguments: Hashable) -> list[Counts]:
        """Make a counting pass: call `counter` on every chunk, and add up what it returns.

        The sum is cached, so asking again reads no pixels.
        """
        if (key := (counter, arguments)) not in self._sums:
            self.count_together(key)
        return cast(list[Counts], self._sums[key])

    def gather(self, survey: Survey[Counts], *arguments: Hashable) -> list[Counts]:
        """As `count`, for what must see whole frames: `survey` is given each file's stack."""
        return survey(self, *arguments)

    def cached(self, function: Callable[..., Found], *arguments: Hashable) -> Found:
        """The function's result for this stack and these arguments, which is worked out once."""
        if (key := (function, arguments)) not in self._sums:
            self._sums[key] = function(self, *arguments)
        return cast(Found, self._sums[key])

    def remember(self, result: object, function: Callable[..., Any], *arguments: Hashable) -> None:
        """Give `count` or `cached` a result that is known already."""
        self._sums[function, arguments] = result

    def with_fill(self, fill: Fill) -> Stack:
        """The stack in which these values hold no data."""
        return self.cached(type(self)._with_fill, fill) if fill else self

    def _with_fill(self, fill: Fill) -> Stack:
        frames = list(self.frames)
        for number in self.numbers:
            frames[number] = map_frame(frames[number], partial(replace, fill=fill))
        return replace(self, frames=frames, _chunks={}, _sums={})

    def count_together(self, *keys: tuple[ChunkCounter[Any], tuple[Hashable, ...]]) -> None:
        """Make one pass for several counters and their arguments. `count` then has the sums."""
        totals: dict[Any, list[Any]] = {key: [] for key in keys if key not in self._sums}
        for number in self.numbers if totals else ():
            for chunk in self.chunks(number):
                for (counter, arguments), total in totals.items():
                    _add_to(total, counter(chunk, *arguments))
                del chunk  # It must not stay in memory while the next is read.
        self._sums.update(totals)

    def chunks(self, number: int, halo: int = 0) -> Iterator[Chunk]:
        """The chunks of one frame, from the top. A frame in memory is a single chunk."""
        if isinstance(frame := self.frames[number], Frame):
            return iter([self.chunk(number, slice(0, len(frame.pixels)))])
        # A halo is worked on twice, so with one, smaller chunks would take longer.
        split = chunk_rows if halo else working_rows
        return (self.chunk(number, rows, halo) for rows in split(frame))

    def chunk(self, number: int, rows: slice, halo: int = 0) -> Chunk:
        """Read a chunk. Frames in memory keep theirs, and lazy frames only the latest one."""
        frame = self.frames[number]
        around, own = with_halo(rows, halo, frame.size[0])
        key = number, rows.start, around.start, around.stop
        if key not in self._chunks:
            if not isinstance(frame, Frame):
                self._chunks.clear()
            mask, position = self._mask(number, around), (number, around.start, frame.size, own)
            self._chunks[key] = Chunk(frame.rows(around), *position, mask, self.in_place)
        return self._chunks[key]

    def only(self, numbers: Sequence[int]) -> Stack:
        """A stack of these frames alone. It counts anew, but shares the chunks already read."""
        return self if numbers == self.numbers else replace(self, numbers=numbers, _sums={})

    def series(self, axis: str) -> list[list[int]]:
        """The frame numbers, grouped into the series that run along "time" or "depth".

        The pages of a plain file are one series on either axis. A hyperstack without a time axis
        is treated as a time series of its pages. In one without depth, time points stay apart.
        """
        other = "depth" if axis == "time" else "time"
        groups: dict[Hashable, list[tuple[int, int]]] = {}
        for number in self.numbers:
            place = self.frames[number].template.place
            step = getattr(place, axis, None)
            # A series is the frames that have the same position on the other axis.
            position = None if step is None and axis == "time" else getattr(place, other, None)
            group = groups.setdefault((place and place.series, position), [])
            group.append((number if step is None else step, number))
        return [[number for _, number in sorted(group)] for group in groups.values()]

    def _mask(self, number: int, rows: slice) -> Mask | None:
        if not self.masks:
            return None
        mask, frame = self.masks[number % len(self.masks)], self.frames[number]
        if mask.size != frame.size:
            sizes = (f"{columns}x{height}" for height, columns in (mask.size, frame.size))
            raise ImageError("the mask is {} but the image is {}".format(*sizes))
        return mask.rows(rows).marked()


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledStack(Stack):
    """Many images that share a transform, as under --joint. They are opened one at a time.

    Its only frame is a template of the first image, so it can be counted but not enhanced.
    """

    survey_each: Callable[[Survey[Any], tuple[Hashable, ...]], Iterable[list[Any]]]
    """Takes a survey and its arguments, and yields the counts of each image."""

    def count(self, counter: ChunkCounter[Counts], *arguments: Hashable) -> list[Counts]:
        if (counter, arguments) not in self._sums:
            self.remember(self.gather(Stack.count, counter, *arguments), counter, *arguments)
        return super().count(counter, *arguments)

    def gather(self, survey: Survey[Counts], *arguments: Hashable) -> list[Counts]:
        return add_up(self.survey_each(survey, arguments))

    def _with_fill(self, fill: Fill) -> Stack:
        def survey_each(survey: Survey[Any], arguments: tuple[Hashable, ...]) -> Iterable[Any]:
            return self.survey_each(_survey_with_fill, (fill, survey, *arguments))

        frames = [replace(self.template, fill=fill)]
        return replace(self, frames=frames, survey_each=survey_each, _sums={})


def _survey_with_fill(
    stack: Stack, fill: Fill, survey: Survey[Counts], *arguments: Hashable
) -> list[Counts]:
    return survey(stack.with_fill(fill), *arguments)


def stacks_by_kind(frames: Sequence[AnyFrame]) -> list[Stack]:
    """A stack for each kind of frame. Most pictures have only one kind."""
    numbers: dict[Kind, list[int]] = {}
    for number, frame in enumerate(frames):
        numbers.setdefault(frame.kind, []).append(number)
    return [Stack(frames, each) for each in numbers.values()]


def add_up(counts: Iterable[list[Counts]]) -> list[Counts]:
    """Add lists item by item, such as the histograms of each channel."""
    return reduce(lambda total, more: list(map(operator.add, total, more)), counts)


def _add_to(total: list[Counts], more: list[Counts]) -> None:
    """Add to a list that may still be empty, without holding a second sum for every band."""
    if not total:
        total.extend(more)
        return
    for index, each in enumerate(more):
        total[index] = operator.add(total[index], each)


@dataclass(frozen=True)
class Extent:
    """The least and the greatest of some values. The sum of two extents covers both."""

    low: float = float("inf")
    high: float = -float("inf")

    def __add__(self, other: Extent) -> Extent:
        return Extent(min(self.low, other.low), max(self.high, other.high))

    def __bool__(self) -> bool:
        return self.low <= self.high


def band_extents(chunk: Chunk) -> list[Extent]:
    """A counter that gives, for each band, the extent of the samples that hold data."""
    frame, found = chunk.frame, []
    for band in range(frame.kind.bands):
        plane, data = frame.pixels[..., band], frame.has_data(band)
        samples = plane if data is None else plane[data]
        found.append(
            Extent(float(samples.min()), float(samples.max())) if samples.size else Extent()
        )
    return found


def extent_of(stack: Stack) -> Extent:
    """The extent of the samples that hold data, over all bands."""
    return sum(stack.count(band_extents), Extent())
