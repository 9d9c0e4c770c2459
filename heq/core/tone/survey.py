"""What a method knows about a scene before it changes it: the range, and each channel's counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from heq.core.image.frame import Model, Span
from heq.core.image.levels import MOST_STEPS, Levels
from heq.core.image.scale import is_deep, is_dense, limits
from heq.core.image.scene import Extent, Piece, Surveyable, extents
from heq.core.image.view import Channel, View, is_mixed, masks
from heq.core.options import AUTO, FULL, WINDOW, Range
from heq.core.tone.histogram import Histogram, pooled
from heq.core.tone.range import resolve, steps_within
from heq.core.tone.tones import Tones

# Colour of wide types is worked in float32, which tells about this many levels apart.
_FLOAT_STEPS = 2**20


class Survey(NamedTuple):
    scene: Surveyable
    """For a method that has further questions."""
    view: View
    tones: list[Tones]
    """One for each channel."""

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(each.span for each in self.tones)


class HasChannels(Protocol):
    def channels(self, piece: Piece) -> list[Channel]: ...


def counts(piece: Piece, view: HasChannels) -> list[Histogram]:
    """A question: each channel's histogram."""
    return [Histogram.of(plane, counted) for plane, _, counted in view.channels(piece)]


def colour_counts(piece: Piece) -> list[Histogram]:
    """A question: one histogram of R, G and B together."""
    pixels, (_, counted) = piece.frame.pixels, masks(piece, 0)
    samples = pixels.reshape(len(pixels), -1)
    return [Histogram.of(samples, None if counted is None else counted.repeat(3, axis=1))]


def windows(piece: Piece) -> list[Extent]:
    """A question: each band's stored display window. Several give the one that holds them all."""
    return [Extent(*each) for each in piece.frame.windows] or [Extent()] * piece.frame.kind.bands


def survey_of(scene: Surveyable, space: str, range_: Range | None) -> Survey:
    """The scene's channels under a range. Without one, they keep the input's scale."""
    if not is_mixed(scene.kind, space):
        return _of_bands(scene, range_ or FULL)
    return under(scene, space, own_scale(scene) if range_ is None else levels_for(scene, range_))


def histograms(scene: Surveyable, space: str) -> list[tuple[str, Histogram]]:
    """Each channel's name and histogram, on the file's own scale."""
    return [(each.name, each.histogram) for each in survey_of(scene, space, None).tones]


def shown_span(scene: Surveyable) -> Span:
    """The automatic range over the bands that a preview shows."""
    dtype = scene.kind.dtype
    if not is_deep(dtype):
        return limits(dtype)
    if scene.kind.model is Model.RGB:
        return resolve(AUTO, scene.survey(colour_counts)[0])
    return resolve(AUTO, pooled(scene.survey(counts, View())[: 3 if scene.kind.bands >= 3 else 1]))


def levels_for(scene: Surveyable, range_: Range, span: Span | None = None) -> Levels:
    """The range stage of colour: one range over R, G and B, or the `span` that is given."""
    dtype = scene.kind.dtype
    if span is None and range_ in (AUTO, FULL) and not is_deep(dtype):
        return Levels.plain(dtype)
    (colours,) = scene.survey(colour_counts)
    span = span or _span(scene, range_, colours, range(3))
    return Levels(span, limits(dtype), steps_within(span, colours) if is_deep(dtype) else 255)


def own_scale(scene: Surveyable, reach: Callable[[Span], Span] | None = None) -> Levels:
    """The stage that leaves colour on its own scale, with room for the `reach` of its data."""
    dtype = scene.kind.dtype
    if is_dense(dtype):
        return Levels.plain(dtype)
    data, is_float = sum(scene.survey(extents), Extent()), dtype.kind == "f"
    ends = [data.low, data.high] if data else [0.0, 0.0]
    ends += [*(reach(Span(*ends)) if reach else ()), *((0, 1) if is_float else ())]
    span = Span(min(ends), max(*ends, min(ends) + 1))
    is_narrow = not is_float and span.high - span.low < _FLOAT_STEPS
    return Levels(span, span, int(span.high - span.low) if is_narrow else MOST_STEPS)


def under(scene: Surveyable, space: str, levels: Levels) -> Survey:
    """Colour's one channel, taken after the range stage."""
    view = View(space, levels)
    (histogram,), (name,) = scene.survey(counts, view), view.names(scene.kind)
    units = scene.units[0] if scene.units else None
    return Survey(scene, view, [Tones(name, histogram, levels.result, levels.source, False, units)])


def _of_bands(scene: Surveyable, range_: Range) -> Survey:
    kind, view, tones = scene.kind, View(), []
    found = scene.survey(counts, view)
    # A range of its own for each of R, G and B would change the colours of raw data unasked.
    shared = kind.model is Model.RGB and range_ == AUTO and is_deep(kind.dtype)
    for band, (name, histogram) in enumerate(zip(view.names(kind), found, strict=True)):
        span = _span(scene, range_, pooled(found) if shared else histogram, [band])
        units = scene.units[band] if scene.units else None
        tones.append(Tones(name, histogram, span, span, shared or range_ != AUTO, units))
    return Survey(scene, view, tones)


def _span(scene: Surveyable, range_: Range, histogram: Histogram, bands: Sequence[int]) -> Span:
    if range_ == WINDOW:
        window = sum((scene.survey(windows)[band] for band in bands), Extent())
        return Span(window.low, window.high)
    return resolve(range_, histogram, scene.units[bands[0]] if scene.units else None)
