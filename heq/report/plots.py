"""The figures that --plot draws."""

from collections.abc import Iterator, Sequence

import numpy as np

from heq.core.image.frame import Array, Span
from heq.core.image.scale import is_deep
from heq.core.measure.describe import binned, shown_scale
from heq.core.tone.histogram import Histogram
from heq.core.tone.range import automatic
from heq.core.tone.record import ChannelRecord
from heq.core.tone.target import is_raw
from heq.errors import ImageError
from heq.report.canvas import INK, LARGE, Box, Canvas, Caption
from heq.report.chart import Chart, Pen, legend_height, ticks

__all__ = ["Caption", "draw_changes", "draw_histograms", "draw_tones"]

_PALETTE = "#1f77b4", "#d6569b", "#2ca02c", "#d62728", "#9467bd", "#8c564b"
_MOST_CHANNELS = len(_PALETTE)
_COLOURS = {"r": "#d1403a", "g": "#2e9147", "b": "#2f6fd0"}
_SINGLE_CHANNEL, _LANDMARK, _PALE_LANDMARK, _GUIDE = "#35506e", "#c96a00", "#e7bc8c", "#bfbfbf"
_DIAGONAL = "#808080"
# Larger levels would overflow in the arithmetic that lays out an axis.
_LARGEST_LEVEL = 1e300
# Room above the tallest bar, and above a cumulative share of 1.
_HEADROOM = 1.05

Channels = Sequence[tuple[str, Histogram]]


def draw_changes(
    caption: Caption, before: Array, after: Array, changes: Sequence[ChannelRecord]
) -> bytes:
    """A PNG of the picture before and after, both histograms, and the curve between them."""
    changes = changes[:_MOST_CHANNELS]
    befores = [(change.channel, change.before) for change in changes]
    afters = [(change.channel, change.after) for change in changes]
    span = _shared_span(befores, [change.span for change in changes])
    whole = _shared_span(afters, [_span_after(histogram) for _, histogram in afters])
    canvas = Canvas(caption, 1250, 720)
    left = _histogram_chart(canvas, Box(66, 450, 386, 672), befores, span, 256, changes)
    right = _histogram_chart(canvas, Box(512, 450, 832, 672), afters, whole, 256)
    bottom = min(left.legend(), right.legend()) - 8
    title = "Before, with its range stretched" if is_deep(changes[0].before.dtype) else "Before"
    canvas.picture(Box(16, canvas.top, 436, bottom), before, title)
    canvas.picture(Box(462, canvas.top, 882, bottom), after, "After")
    _draw_transfer(canvas, Box(964, 215, 1228, 479), changes, span, whole)
    return canvas.png()


def draw_histograms(
    caption: Caption, picture: Array, channels: Channels, bins: int | None
) -> bytes:
    """A PNG of a picture beside its histograms."""
    channels = channels[:_MOST_CHANNELS]
    ranges = [shown_scale(each) if bins else automatic(each) for _, each in channels]
    canvas = Canvas(caption, 1100, 440)
    title = "With its range stretched" if is_deep(channels[0][1].dtype) else ""
    canvas.picture(Box(12, canvas.top, 440, 428), picture, title)
    box = Box(516, canvas.top + legend_height(len(channels)), 1040, 392)
    chart = _histogram_chart(canvas, box, channels, _shared_span(channels, ranges), bins or 256)
    chart.legend()
    return canvas.png()


def draw_tones(
    canvas: Canvas, box: Box, counts: Array, before: Array | None, titles: tuple[str, str]
) -> None:
    """A histogram of 256 levels, and over it the curve that leads there from the one `before`."""
    levels, span = np.arange(256, dtype=np.uint8), Span(0, 255)
    # The margin keeps a curve in sight where it runs along black or white.
    chart = Chart(canvas, box, Span(-2, 257), Span(-4, 259))
    if counts.any():
        heights = counts * 255 / _tallest(counts) - 1
        chart.bars(np.arange(257) - 0.5, heights, _COLOURS["b"], 0.5)
        if before is not None and before.any():
            pair = (Histogram(levels, each, levels.dtype) for each in (before, counts))
            chart.line(span, span, Pen(_DIAGONAL, 1, 3))
            chart.line(*_paired_quantiles(*pair), Pen(INK, 1.7))
    # The vertical axis belongs to the curve.
    chart.finish(*titles, {0: ""} if before is None else {0: "0", 128: "128", 255: "255"})


def _span_after(histogram: Histogram) -> Span:
    """The output's axis: the type's whole scale, or the data's range if that is a small part."""
    is_narrow = histogram.dtype.kind != "f" and is_raw(histogram)
    return automatic(histogram) if is_narrow else Span(*shown_scale(histogram))


def _shared_span(channels: Channels, spans: Sequence[tuple[float, float]]) -> Span:
    """One axis for all channels: 0..255 for 8 bits, and the union of the spans for deep data."""
    if not is_deep(channels[0][1].dtype):
        return Span(*shown_scale(channels[0][1]))
    if any(np.abs(each.levels).max(initial=0) > _LARGEST_LEVEL for _, each in channels):
        raise ImageError(
            "its values are too large to plot; if one is a fill value, pass it as --nodata"
        )
    return Span(min(span[0] for span in spans), max(span[1] for span in spans))


def _colour(name: str, index: int, count: int) -> str:
    return _COLOURS.get(name, _SINGLE_CHANNEL if count == 1 else _PALETTE[index])


def _histogram_chart(
    canvas: Canvas,
    box: Box,
    channels: Channels,
    span: Span,
    bins: int,
    changes: Sequence[ChannelRecord] = (),
) -> Chart:
    """Counts on the left axis, cumulative shares on the right, and a line at each mean."""
    drawn = [
        (name, histogram, _colour(name, index, len(channels)), *binned(histogram, bins, span))
        for index, (name, histogram) in enumerate(channels)
        if histogram.total
    ]
    tallest = max((_tallest(counts) for *_, counts in drawn), default=1)
    chart = Chart(canvas, box, span, Span(0, _HEADROOM * tallest))
    for name, histogram, colour, levels, counts in drawn:
        edges = np.r_[levels, float(span.high) + (histogram.dtype.kind != "f")]
        chart.bars(edges, counts, colour, 0.55 / len(channels) ** 0.5)
        chart.line(edges, np.r_[0, np.cumsum(counts)] / histogram.total * tallest, Pen(colour))
        mean = histogram.average(histogram.levels)
        chart.line([mean, mean], chart.y, Pen(colour, 1.3, 4), f"mean of {name}: {mean:.5g}")
    for curve in (change.curve for change in changes if change.curve is not None):
        for first, last, height in curve.plateaus:
            chart.line([first, last], [height, height], Pen(_LANDMARK), "plateau")
    chart.finish("Level", "Pixels", ticks(chart.y, min(6, int(tallest) + 1), _abbreviate))
    chart.right_axis({0: "0", tallest / 2: "0.5", tallest: "1"}, "Cumulative share (line)")
    return chart


def _tallest(counts: Array) -> float:
    """The height at which bars are cut off, so that one spike does not flatten all the rest."""
    ranked = np.sort(counts[counts > 0])
    return float(min(ranked[-1], 3 * ranked[int(0.97 * (len(ranked) - 1))]))


def _abbreviate(count: float) -> str:
    thousands = (len(str(int(count))) - 1) // 3
    return f"{count / 1000**thousands:g}{' kMGT'[thousands]}".strip()


def _draw_transfer(
    canvas: Canvas, box: Box, changes: Sequence[ChannelRecord], before: Span, after: Span
) -> None:
    """Draws output level against input level, with the method's cuts and plateaus marked."""
    margin = (after.high - after.low) * (_HEADROOM - 1)
    chart = Chart(canvas, box, before, Span(after.low - margin, after.high + margin))
    chart.line(before, after, Pen(_GUIDE, 1.3), "plain stretch" if before != after else "no change")
    for index, change in enumerate(changes):
        if change.before.total:
            x, y = _transfer_points(change, before)
            for held in _runs(_on_plateau(change, x)):
                chart.line(x[held], y[held], Pen(_PALE_LANDMARK, 7), "held by a plateau")
            for cut in change.curve.cuts if change.curve else ():
                chart.line([cut, cut], after, Pen(_LANDMARK, 1.3, 2), "cut")
            chart.line(x, y, Pen(_colour(change.channel, index, len(changes))), change.channel)
    chart.finish("Level before", "Level after")
    chart.legend(below=True)
    title = "Transfer curve" if changes[0].curve else "No single curve: the typical change"
    canvas.write(box.centre[0], box.top - 10, title, "ms", LARGE)


def _transfer_points(change: ChannelRecord, span: Span) -> tuple[Array, Array]:
    """Input levels and their output levels. Without a single curve, equal quantiles are paired."""
    if change.curve is None:
        return _paired_quantiles(change.before, change.after)
    levels = np.linspace(*span, 1024 if is_deep(change.before.dtype) else 256)
    return levels, change.curve.at(levels)


def _on_plateau(change: ChannelRecord, levels: Array) -> Array:
    """True for the levels whose count exceeded the upper plateau, and so was clipped to it."""
    ceiling = np.full(len(levels), np.nan)
    for first, last, height in change.curve.plateaus if change.curve else ():
        ceiling = np.where((first <= levels) & (levels <= last), np.fmax(ceiling, height), ceiling)
    firsts, counts = binned(change.before, 256, change.span)
    return counts[np.maximum(np.searchsorted(firsts, levels, "right") - 1, 0)] > ceiling


def _runs(flags: Array) -> Iterator[slice]:
    """A slice for each run of consecutive true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return map(slice, edges[::2], edges[1::2])


def _paired_quantiles(before: Histogram, after: Histogram) -> tuple[Array, Array]:
    """Occupied levels, each with the level after that has the rank of its middle pixel.

    For a rising curve this is exact, however tall a spike and however rare a level.
    """
    counts = before.counts[before.counts > 0]
    ranks = (counts.cumsum() - counts / 2) * (after.total / before.total)
    thinned = slice(None, None, 1 + len(counts) // 1024)
    return before.occupied[thinned], after.levels[
        after.counts.cumsum().searchsorted(ranks[thinned])
    ]
