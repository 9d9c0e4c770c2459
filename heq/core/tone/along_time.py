"""What --rolling and --to-first match a time point to, be it frames of a stack or files."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

from heq.core.common_options import CommonOptions
from heq.core.image.channels import ChannelView, is_mixed
from heq.core.image.frame import Kind, Span
from heq.core.image.scale import is_dense
from heq.core.image.stack import Stack, extent_of
from heq.core.options import AUTO, FULL
from heq.core.tone.counting import ChannelHistogram, count_channels
from heq.core.tone.target import Target, average
from heq.errors import ImageError

# The histograms of this many frames or time points are kept. Any others are counted again.
_FRAMES_KEPT = 64


class TimePoint(NamedTuple):
    """The histograms of one frame, or of all the slices of one moment."""

    kind: Kind | None = None
    """None for one that takes its place in a series, but could not be counted."""
    view: ChannelView = ChannelView()
    channels: Sequence[ChannelHistogram] = ()

    @classmethod
    def of(cls, stack: Stack, options: CommonOptions) -> TimePoint:
        """Count on the input's scale. Spreading each frame would also remove slow, real changes."""
        if options.range != AUTO:
            return cls(stack.kind, *count_channels(stack, options.space, options.range))
        is_colour = is_mixed(stack.kind, options.space)
        _check_scale(stack, options, is_colour)
        # Matching needs only the order of a band's levels, so the automatic range clamps none.
        return cls(stack.kind, *count_channels(stack, options.space, FULL if is_colour else AUTO))

    @property
    def is_blank(self) -> bool:
        return all(each.histogram.is_flat for each in self.channels)

    def with_slice(self, other: TimePoint) -> TimePoint:
        """The time point with one more slice, unless that is of another kind."""
        if other.kind != self.kind:
            return self
        return self._replace(channels=list(map(_pooled, self.channels, other.channels)))


class Neighbours(NamedTuple):
    """The target along time."""

    others: Sequence[TimePoint]
    """Under --rolling, the whole window around the image. Under --to-first, the first."""
    own: TimePoint | None = None
    """If the image is one slice of a time point, all the slices, which share its curve."""

    def averaged(self) -> Target:
        """A channel that is blank, as in a dropped frame, has no say."""
        channels = {}
        for same in zip(*(point.channels for point in self.others), strict=True):
            if counted := [each.histogram for each in same if not each.histogram.is_flat]:
                channels[same[0].name] = average(counted) if counted[1:] else counted[0]
        return Target(channels)


class TimeSeries:
    """Finds each time point's partners. Only those of its own kind count.

    `point_at` counts a time point, and should cache the latest few. It returns None for one that
    takes no place in the series, as a label image among pictures does.
    """

    def __init__(
        self, length: int, point_at: Callable[[int], TimePoint | None], options: CommonOptions
    ) -> None:
        self._length, self._point_at, self._window = length, point_at, options.rolling
        self._from_the_start = self._present(range(length))
        self._firsts: dict[Kind | None, dict[int, TimePoint]] = {}

    def partners(self, index: int) -> dict[int, TimePoint]:
        """The time points that this one is matched to, by index. It may be among them."""
        if self._length == 1 or (own := self._point_at(index)) is None or own.kind is None:
            return {}
        if self._window is None:
            if own.is_blank:
                return {index: own}
            while own.kind not in self._firsts and (found := next(self._from_the_start, None)):
                at, first = found
                if not first.is_blank:
                    self._firsts.setdefault(first.kind, {at: first})
            return self._firsts.get(own.kind, {index: own})
        before, after = self._sides(index)
        window = (*reversed(before), (index, own), *after)
        alike = {at: point for at, point in window if point.kind == own.kind}
        return alike if len(alike) > 1 else {}

    def reach(self, index: int) -> int:
        """How far `partners` looks: from the start for the first, or else to either side.

        No time point beyond that has a say. A side that has room for more reaches past its end.
        """
        if self._window is None:
            return max(self.partners(index), default=-1) + 1
        if self._point_at(index) is None:
            return 0
        return max(
            abs((side[-1][0] if len(side) == self._window // 2 else end) - index)
            for side, end in zip(self._sides(index), (-1, self._length), strict=True)
        )

    def _sides(self, index: int) -> list[list[tuple[int, TimePoint]]]:
        sides = range(index - 1, -1, -1), range(index + 1, self._length)
        return [list(islice(self._present(side), (self._window or 0) // 2)) for side in sides]

    def _present(self, indices: Iterable[int]) -> Iterator[tuple[int, TimePoint]]:
        return ((at, point) for at in indices if (point := self._point_at(at)) is not None)


def window_around(index: int, length: int, options: CommonOptions, reach: int = 0) -> range:
    """The indices of a time point and of those around it under --rolling, as far as `reach`."""
    reach = max(reach, (options.rolling or 0) // 2)
    return range(max(index - reach, 0), min(index + reach + 1, length))


def frames_with_neighbours(
    stack: Stack, options: CommonOptions
) -> Iterator[tuple[Stack, Neighbours | None]]:
    """A stack for each frame, with its target.

    Under --to-first, a hyperstack's slices form one time point, unless --per-frame is given.
    """
    slices: dict[int, tuple[int, ...]] = {number: (number,) for number in stack.numbers}
    if options.to_first and not options.per_frame and stack.template.place is not None:
        slices = {number: each for each in map(tuple, stack.series("depth")) for number in each}

    @lru_cache(max(_FRAMES_KEPT, (options.rolling or 0) + 1))
    def counted(numbers: tuple[int, ...]) -> tuple[Stack, TimePoint]:
        together = stack.only(list(numbers))
        return together, TimePoint.of(together, options)

    def point_at(numbers: list[int], index: int) -> TimePoint:
        return counted(slices[numbers[index]])[1]

    places: dict[int, tuple[TimeSeries, int]] = {}
    for numbers in stack.series("time"):
        series = TimeSeries(len(numbers), partial(point_at, numbers), options)
        places |= {number: (series, index) for index, number in enumerate(numbers)}

    # A writer takes lazy frames in the file's order. Frames in memory go along time, so that each
    # finds its neighbours' histograms still cached.
    for number in places if stack.is_in_memory and options.rolling else stack.numbers:
        series, index = places[number]
        partners, (together, point) = series.partners(index), counted(slices[number])
        own = point if len(slices[number]) > 1 else None
        yield together.only([number]), Neighbours([*partners.values()], own) if partners else None


def _pooled(one: ChannelHistogram, other: ChannelHistogram) -> ChannelHistogram:
    span = Span(min(one.span.low, other.span.low), max(one.span.high, other.span.high))
    is_bilevel = one.is_black_and_white and other.is_black_and_white
    histogram = one.histogram + other.histogram
    return replace(one, histogram=histogram, span=span, is_black_and_white=is_bilevel)


def _check_scale(stack: Stack, options: CommonOptions, is_colour: bool) -> None:
    """Fail if the data needs a black and a white that its type does not give."""
    dtype, flag = stack.kind.dtype, "--rolling" if options.rolling else "--to-first"
    if dtype.kind == "f" and (is_colour or options.keep_mean):
        data = extent_of(stack)
        if data.low < data.high and (data.low < 0 or data.high > 1):
            needs = f"{flag} needs --range LO:HI for float colour beyond 0..1"
            within = f"--keep-mean with {flag} needs floats that lie within 0..1"
            raise ImageError(needs if is_colour else within)
    elif is_colour and not is_dense(dtype):
        # A mixed channel has 65,536 levels, and on so wide a scale the data would fill only a few.
        raise ImageError(f"{flag} needs --range LO:HI for {dtype.name} colour")
