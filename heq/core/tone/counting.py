"""The first step of every fit: finding the range, and counting each channel's histogram."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from heq.core.caching import cached_property
from heq.core.image.channels import MOST_STEPS, ChannelView, ColourRange, is_mixed
from heq.core.image.frame import Array, Calibration, ColourModel, Span
from heq.core.image.scale import (
    from_unit,
    is_deep,
    is_dense,
    levels_covering,
    limits,
    round_half_up,
    to_unit,
)
from heq.core.image.stack import Chunk, Extent, Stack, extent_of
from heq.core.options import AUTO, FULL, WINDOW, Range
from heq.core.tone.curve import Curve, Plateau, linear, of_table
from heq.core.tone.histogram import Histogram, channel_histograms, colour_histogram, regroup
from heq.core.tone.range import WHOLE_SCENE, follows_scene, resolve, scene_span, steps_within
from heq.core.tone.scene.stains import stained_bands
from heq.core.tone.scene.survey import scenes_of
from heq.errors import ImageError

Formula = Callable[[Array], Curve]
"""Takes the counts of the levels 0..L-1, and returns a curve over those levels."""

# Clipping needs well-filled bins, so formulas that clip see 256 levels at every depth.
_COARSE_TOP = 255
# Colour of 32 bits or more is computed in float32, which tells about this many levels apart.
_FLOAT_STEPS = 2**20


@dataclass(frozen=True, eq=False)
class ChannelHistogram:
    """A channel's histogram with its range, which is all that a global method is fitted to.

    Formulas know only the levels 0..L-1. The methods here spread the range over such levels, run
    a formula, and return its curve on the channel's own scale, whatever the depth.
    """

    name: str
    histogram: Histogram
    span: Span
    """The levels of the channel that become black and white."""
    source_span: Span
    """The same range in the file's levels.

    For a 16-bit band with the range 300:4000, both spans are (300, 4000). Colour is spread before
    its channel is taken, so there `span` is (0, 65535) and only this one is (300, 4000).
    """
    clamps: bool = True
    """True if `rank_curve` sends all levels beyond the range to black or white.

    It is False under the automatic range, so that `equalize` keeps the rarest levels apart, and for
    colour, which its range has clamped already.
    """
    units: Calibration | None = None
    """Set if levels in options are physical values."""
    is_black_and_white: bool = False
    """True if the file has only the two ends of its scale here, as a mask or a fax has."""

    @property
    def has_tones(self) -> bool:
        """False for a single level, and for pure black and white. Methods leave those alone."""
        return not (self.histogram.is_flat or self.is_black_and_white)

    @property
    def top(self) -> int:
        """The highest level that a formula works with."""
        return 65535 if is_deep(self.histogram.dtype) else 255

    @cached_property
    def levels(self) -> Array:
        """The levels at which a method's curve needs a value. Beyond them, it is constant.

        For 16-bit data, those are the range and the data's span, with one more level at each end.
        """
        histogram, (low, high) = self.histogram, self.span
        if not (is_deep(histogram.dtype) and is_dense(histogram.dtype)):
            return histogram.levels
        first, last = histogram.ends
        return levels_covering(min(first - 1, low), max(last + 1, high), histogram.dtype)

    def linear(self) -> Curve:
        """The curve that only spreads the range over the scale."""
        return linear(self.histogram, self.span)

    def curve(self, formula: Formula) -> Curve:
        """Run a formula on the range, at full precision."""
        counts, index = self._rebinned(self.top)
        table = _run(formula, counts)
        return self._on_own_scale(table.values[index], table, self.top)

    def coarse_curve(self, formula: Formula) -> Curve:
        """Run a formula on 256 bins of the range, and interpolate between their centres."""
        if self.top == _COARSE_TOP:
            return self.curve(formula)
        table = _run(formula, self._rebinned(_COARSE_TOP)[0])
        positions = to_unit(self.levels, *self.span) * _COARSE_TOP
        values = np.interp(positions, np.arange(_COARSE_TOP + 1), table.values)
        return self._on_own_scale(values, table, _COARSE_TOP)

    def rank_curve(self, formula: Callable[[Array, int], Curve]) -> Curve:
        """Run a formula that depends on the order of levels alone, and so needs no range."""
        counts, index = self.ordered_counts()
        table = _run(lambda counts: formula(counts, self.top), counts)
        return self._on_own_scale(table.values[index], table, self.top)

    def ordered_counts(self) -> tuple[Array, Array | slice]:
        """The counts from dark to light, and the index among them of each of `levels`."""
        return self._rebinned(self.top) if self.clamps else (self._counts(), slice(None))

    def position(self, level: float) -> int:
        """Where a level of the input file falls among the levels that `curve` gives a formula."""
        dtype = self.histogram.dtype
        if self.units is not None:
            level = round(self.units.levels(level), 6)
        if dtype.kind != "f":
            black, white = limits(dtype)
            if not black <= level <= white:
                raise ImageError(f"level {level:g} lies outside this image's {black}..{white}")
            level = math.floor(level)
        return int(round_half_up(to_unit(np.array(level), *self.source_span) * self.top))

    def _rebinned(self, top: int) -> tuple[Array, Array | slice]:
        """The counts with the range spread over 0..top, and the bin of each of `levels`."""
        dtype, span = self.histogram.dtype, self.span
        if is_dense(dtype) and top == self.top and span == limits(dtype):
            return self._counts(), slice(None)
        index = round_half_up(to_unit(self.levels, *span) * top).astype(np.intp)
        return regroup(index, self._counts(), top + 1), index

    def _counts(self) -> Array:
        """The count at each of `levels`."""
        if len(self.levels) == len(self.histogram.levels):
            return self.histogram.counts
        return self.histogram.covering(self.levels.item(0), self.levels.item(-1)).counts

    def _on_own_scale(self, values: Array, table: Curve, top: int) -> Curve:
        dtype, (low, high) = self.histogram.dtype, self.span

        def level(position: float) -> float:
            return low + position * (high - low) / top

        return Curve(
            self.levels,
            values if dtype == np.uint8 else from_unit(values / top, dtype),
            dtype,
            tuple(map(level, table.cuts)),
            tuple(Plateau(level(a), level(b), height) for a, b, height in table.plateaus),
        )


def count_channels(
    stack: Stack, space: str, range_: Range | None, colour_range: ColourRange | None = None
) -> tuple[ChannelView, list[ChannelHistogram]]:
    """The view that gives a stack's channels in this space, and each channel's histogram.

    A band is counted as it is, and its range later becomes part of its curve. Colour is spread by
    its range first, or by `colour_range` if that is given, and its one channel is counted after
    that. Without a range, the channels keep the input's scale.
    """
    if not is_mixed(stack.kind, space):
        return ChannelView(), _count_bands(stack, range_ or FULL)
    if colour_range is None:
        colour_range = own_scale(stack) if range_ is None else find_colour_range(stack, range_)
    view = ChannelView(space, colour_range)
    (histogram,), (name,) = stack.count(channel_histograms, view), view.names(stack.kind)
    units = stack.units[0] if stack.units else None
    spans = colour_range.result, colour_range.source
    # Any two colours may be black and white once they are spread.
    is_black_and_white = histogram.is_black_and_white and (
        not colour_range.spreads or stack.count(colour_histogram)[0].is_black_and_white
    )
    channel = ChannelHistogram(
        name, histogram, *spans, clamps=False, units=units, is_black_and_white=is_black_and_white
    )
    # Colour that methods leave alone is not spread either.
    return view if channel.has_tones else ChannelView(space, own_scale(stack)), [channel]


def named_histograms(
    stack: Stack, space: str, range_: Range | None = None
) -> list[tuple[str, Histogram]]:
    """Each channel's name and histogram. Without a range, they are on the file's own scale."""
    return [(each.name, each.histogram) for each in count_channels(stack, space, range_)[1]]


def find_colour_range(stack: Stack, range_: Range, span: Span | None = None) -> ColourRange:
    """One range over R, G and B together. A `span` overrides the levels that `range_` names."""
    dtype = stack.kind.dtype
    if span is None and range_ in (AUTO, FULL) and not is_deep(dtype):
        return ColourRange.plain(dtype)
    span = span or _span(stack, range_, None)
    steps = steps_within(span, stack.count(colour_histogram)[0]) if is_deep(dtype) else 255
    return ColourRange(span, limits(dtype), steps)


def check_range(stacks: Iterable[Stack], space: str, range_: Range | None) -> None:
    """Fail if a range that does not follow the data misses all of it, and so leaves it blank."""
    if range_ is None or not (range_ == FULL or (range_.bounds and range_.is_fixed)):
        return
    missed = Extent()
    for stack in stacks:
        if range_ == FULL and stack.kind.dtype.kind != "f":
            return
        is_colour = is_mixed(stack.kind, space)
        counter = (colour_histogram,) if is_colour else (channel_histograms, ChannelView())
        for band, histogram in enumerate(stack.count(*counter)):
            # A picture of one colour is blank already.
            if len(levels := histogram.occupied) > (3 if is_colour else 1):
                span = _span(stack, range_, None if is_colour else band)
                if levels[-1] > span.low and levels[0] < span.high:
                    return
                ends = stack.units[band].physical(levels) if stack.units else levels
                missed += Extent(float(ends.min()), float(ends.max()))
    if missed:
        raise ImageError(
            f"the range {range_} would leave it blank, since its values run from {missed.low:g} to "
            f"{missed.high:g}; give a range within those, or leave out --range"
        )


def own_scale(stack: Stack, reach: Callable[[Span], Span] | None = None) -> ColourRange:
    """The colour range that spreads nothing.

    Floats and wide integers have no useful black and white, so theirs covers the data. `reach`
    takes the data's extent, and returns further levels that results need room for.
    """
    dtype = stack.kind.dtype
    if is_dense(dtype):
        return ColourRange.plain(dtype)
    data, is_float = extent_of(stack), dtype.kind == "f"
    ends = [data.low, data.high] if data else [0.0, 0.0]
    ends += [*(reach(Span(*ends)) if reach else ()), *((0, 1) if is_float else ())]
    span = Span(min(ends), max(*ends, min(ends) + 1))
    is_narrow = not is_float and span.high - span.low < _FLOAT_STEPS
    return ColourRange(span, span, int(span.high - span.low) if is_narrow else MOST_STEPS)


def preview_span(stack: Stack) -> Span:
    """The automatic range over the bands that a preview shows."""
    if not is_deep(stack.kind.dtype):
        return limits(stack.kind.dtype)
    return _span(stack, AUTO, None if stack.kind.bands >= 3 else 0)


def result_histograms(chunk: Chunk, planes: Sequence[Array]) -> Iterator[Histogram]:
    """The histograms of a chunk's enhanced channels, over its counted pixels without the halo."""
    for band, plane in enumerate(planes):
        _, counted = chunk.masks(band)
        yield Histogram.of(plane[chunk.own], None if counted is None else counted[chunk.own])


def _windows(chunk: Chunk) -> list[Extent]:
    """A counter that gives each band's stored display window. Their sum covers them all."""
    return [Extent(*each) for each in chunk.frame.windows] or [Extent()] * chunk.frame.kind.bands


def _count_bands(stack: Stack, range_: Range) -> list[ChannelHistogram]:
    kind, view, channels = stack.kind, ChannelView(), []
    # An automatic range for each of R, G and B would change the colours of raw data unasked.
    is_automatic = range_ in (AUTO, WHOLE_SCENE) and follows_scene(range_, kind.dtype)
    shared = kind.model is ColourModel.RGB and is_automatic
    for band, name in enumerate(view.names(kind)):
        span = _span(stack, range_, None if shared else band)
        histogram = stack.count(channel_histograms, view)[band]
        clamps, units = shared or range_ != AUTO, stack.units[band] if stack.units else None
        is_bilevel = histogram.is_black_and_white
        channels.append(ChannelHistogram(name, histogram, span, span, clamps, units, is_bilevel))
    return channels


def _span(stack: Stack, range_: Range, band: int | None) -> Span:
    """The range of one band, or with None that of R, G and B together."""
    if follows_scene(range_, stack.kind.dtype):
        scenes = scenes_of(stack)
        if band is not None:
            return scene_span(range_, [scenes[band]])
        return scene_span(range_, stained_bands(stack) or scenes[:3])  # Empty bands have no say.
    if range_ == WINDOW:
        windows = stack.count(_windows)
        window = sum(windows[:3], Extent()) if band is None else windows[band]
        return Span(window.low, window.high)
    counter = (colour_histogram,) if band is None else (channel_histograms, ChannelView())
    units = stack.units[band or 0] if stack.units else None
    return resolve(range_, stack.count(*counter)[band or 0], units)


def _run(formula: Formula, counts: Array) -> Curve:
    """Run a formula, unless the range has squeezed the channel into one bin, which then stays."""
    if np.count_nonzero(counts) < 2:
        return of_table(np.arange(len(counts), dtype=np.float64))
    return formula(counts)
