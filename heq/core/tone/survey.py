"""What a method knows about a scene before it changes it: the range, and each channel's counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from heq.core.image.channels import Channel, ChannelView, is_mixed, masks
from heq.core.image.colour_range import MOST_STEPS, ColourRange
from heq.core.image.frame import ColourModel, Span
from heq.core.image.scale import is_deep, is_dense, limits
from heq.core.image.stack import Chunk, Extent, Surveyable, extents
from heq.core.options import AUTO, FULL, WINDOW, Range
from heq.core.tone.histogram import Histogram, pooled
from heq.core.tone.range import resolve, steps_within
from heq.core.tone.tones import ChannelHistogram

# Colour of wide types is worked in float32, which tells about this many levels apart.
_FLOAT_STEPS = 2**20


class Survey(NamedTuple):
    stack: Surveyable
    """For a method that has further questions."""
    view: ChannelView
    tones: list[ChannelHistogram]
    """One for each channel."""

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(each.span for each in self.tones)


class HasChannels(Protocol):
    def channels(self, chunk: Chunk) -> list[Channel]: ...


def counts(chunk: Chunk, view: HasChannels) -> list[Histogram]:
    """A question: each channel's histogram."""
    return [Histogram.of(plane, counted) for plane, _, counted in view.channels(chunk)]


def colour_counts(chunk: Chunk) -> list[Histogram]:
    """A question: one histogram of R, G and B together."""
    pixels, (_, counted) = chunk.frame.pixels, masks(chunk, 0)
    samples = pixels.reshape(len(pixels), -1)
    return [Histogram.of(samples, None if counted is None else counted.repeat(3, axis=1))]


def windows(chunk: Chunk) -> list[Extent]:
    """A question: each band's stored display window. Several give the one that holds them all."""
    return [Extent(*each) for each in chunk.frame.windows] or [Extent()] * chunk.frame.kind.bands


def survey_of(stack: Surveyable, space: str, range_: Range | None) -> Survey:
    """The scene's channels under a range. Without one, they keep the input's scale."""
    if not is_mixed(stack.kind, space):
        return _of_bands(stack, range_ or FULL)
    return under(stack, space, own_scale(stack) if range_ is None else levels_for(stack, range_))


def histograms(stack: Surveyable, space: str) -> list[tuple[str, Histogram]]:
    """Each channel's name and histogram, on the file's own scale."""
    return [(each.name, each.histogram) for each in survey_of(stack, space, None).tones]


def shown_span(stack: Surveyable) -> Span:
    """The automatic range over the bands that a preview shows."""
    dtype = stack.kind.dtype
    if not is_deep(dtype):
        return limits(dtype)
    if stack.kind.model is ColourModel.RGB:
        return resolve(AUTO, stack.survey(colour_counts)[0])
    return resolve(
        AUTO, pooled(stack.survey(counts, ChannelView())[: 3 if stack.kind.bands >= 3 else 1])
    )


def levels_for(stack: Surveyable, range_: Range, span: Span | None = None) -> ColourRange:
    """The range stage of colour: one range over R, G and B, or the `span` that is given."""
    dtype = stack.kind.dtype
    if span is None and range_ in (AUTO, FULL) and not is_deep(dtype):
        return ColourRange.plain(dtype)
    (colours,) = stack.survey(colour_counts)
    span = span or _span(stack, range_, colours, range(3))
    return ColourRange(span, limits(dtype), steps_within(span, colours) if is_deep(dtype) else 255)


def own_scale(stack: Surveyable, reach: Callable[[Span], Span] | None = None) -> ColourRange:
    """The stage that leaves colour on its own scale, with room for the `reach` of its data."""
    dtype = stack.kind.dtype
    if is_dense(dtype):
        return ColourRange.plain(dtype)
    data, is_float = sum(stack.survey(extents), Extent()), dtype.kind == "f"
    ends = [data.low, data.high] if data else [0.0, 0.0]
    ends += [*(reach(Span(*ends)) if reach else ()), *((0, 1) if is_float else ())]
    span = Span(min(ends), max(*ends, min(ends) + 1))
    is_narrow = not is_float and span.high - span.low < _FLOAT_STEPS
    return ColourRange(span, span, int(span.high - span.low) if is_narrow else MOST_STEPS)


def under(stack: Surveyable, space: str, levels: ColourRange) -> Survey:
    """Colour's one channel, taken after the range stage."""
    view = ChannelView(space, levels)
    (histogram,), (name,) = stack.survey(counts, view), view.names(stack.kind)
    units = stack.units[0] if stack.units else None
    return Survey(
        stack, view, [ChannelHistogram(name, histogram, levels.result, levels.source, False, units)]
    )


def _of_bands(stack: Surveyable, range_: Range) -> Survey:
    kind, view, tones = stack.kind, ChannelView(), []
    found = stack.survey(counts, view)
    # A range of its own for each of R, G and B would change the colours of raw data unasked.
    shared = kind.model is ColourModel.RGB and range_ == AUTO and is_deep(kind.dtype)
    for band, (name, histogram) in enumerate(zip(view.names(kind), found, strict=True)):
        span = _span(stack, range_, pooled(found) if shared else histogram, [band])
        units = stack.units[band] if stack.units else None
        tones.append(ChannelHistogram(name, histogram, span, span, shared or range_ != AUTO, units))
    return Survey(stack, view, tones)


def _span(stack: Surveyable, range_: Range, histogram: Histogram, bands: Sequence[int]) -> Span:
    if range_ == WINDOW:
        window = sum((stack.survey(windows)[band] for band in bands), Extent())
        return Span(window.low, window.high)
    return resolve(range_, histogram, stack.units[bands[0]] if stack.units else None)
