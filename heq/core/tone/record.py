"""Records of what a transform did to each channel, from which CSVs and plots are made."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from heq.core.image.channels import ChannelView, ColourRange
from heq.core.image.frame import Calibration, ColourModel, Span
from heq.core.image.scale import UINT8, all_levels, is_dense, limits, to_samples
from heq.core.image.stack import Chunk, Stack, extent_of
from heq.core.tone.counting import result_histograms
from heq.core.tone.curve import Curve, Plateau
from heq.core.tone.histogram import Histogram, channel_histograms
from heq.core.tone.transform import Transform


@dataclass(frozen=True, eq=False)
class ChannelRecord:
    """One channel's histograms before and after, and its curve, on the file's own scale."""

    channel: str
    before: Histogram
    span: Span
    curve: Curve | None
    """None for a method without a single curve."""
    counted_after: Histogram | None = None
    """The histogram afterwards, if it is not simply `before` taken through `curve`."""
    units: Calibration | None = None
    """Set if levels are to be shown as physical values."""
    colour_range: ColourRange | None = None
    spread_curve: Curve | None = None
    """The curve as it was applied, which for colour is over the levels of the spread channel."""
    fill: tuple[float, ...] = ()

    @property
    def after(self) -> Histogram:
        """The histogram afterwards. It is not kept, since it spans the whole scale."""
        if self.counted_after is not None:
            return self.counted_after
        assert self.curve is not None
        return self.curve.histogram_after(self.before)

    def in_units(self) -> ChannelRecord:
        """The record with its input levels as physical values, if it has units."""
        units, curve = self.units, self.curve
        if units is None:
            return self
        if curve is not None:
            order = slice(None, None, 1 if units.scale > 0 else -1)
            cuts = tuple(map(units.physical, curve.cuts))
            plateaus = (
                Plateau(units.physical(a), units.physical(b), h) for a, b, h in curve.plateaus
            )
            levels, values = units.physical(curve.levels[order]), curve.values[order]
            curve = Curve(levels, values, np.dtype(np.float64), cuts, tuple(plateaus))
        span = Span(*sorted(map(units.physical, self.span)))
        return ChannelRecord(self.channel, self.before.in_units(units), span, curve, self.after)


class StackRecord:
    """The records of a stack's channels. Make it before the transform overwrites any pixels."""

    def __init__(self, stack: Stack, transform: Transform) -> None:
        self.numbers, self.transform = stack.numbers, transform
        names = transform.view.names(stack.kind)
        self.channels = [_record(stack, transform, *each) for each in enumerate(names)]

    def count(self, chunk: Chunk, result: Chunk) -> None:
        """Add a chunk's result to the histograms afterwards, unless curves already give those."""
        if self.transform.curves is not None:
            return
        view = self.transform.view.of_result()
        planes = result.new_channels or [each.plane for each in view.channels(result)]
        for index, after in enumerate(result_histograms(chunk, planes)):
            record = self.channels[index]
            after = after if record.counted_after is None else record.counted_after + after
            self.channels[index] = replace(record, counted_after=after)


def _record(stack: Stack, transform: Transform, index: int, name: str) -> ChannelRecord:
    view, nodata = transform.view, stack.template.nodata_samples(index)
    before = stack.count(channel_histograms, view)[index]
    span = transform.spans[index] if transform.spans else limits(before.dtype)
    curve = (
        None if transform.curves is None else transform.curves[index] or _unchanged(before, stack)
    )
    # A colour pixel is nodata only if all three samples are, so its curve need not avoid that.
    if curve is not None and nodata and stack.kind.model is not ColourModel.RGB:
        curve = curve.avoiding_nodata(nodata)
    units = stack.units[index] if stack.units else None
    fill = transform.fill[index] if transform.fill else ()
    record = ChannelRecord(name, before, span, curve, None, units, view.colour_range, curve, fill)
    # Lightness is not linear in R, G and B, so its levels have no place on the file's scale.
    if view.colour_range is None or not view.colour_range.spreads or view.space == "lab":
        return record
    return _on_file_scale(record, stack, view.space, view.colour_range)


def _unchanged(histogram: Histogram, stack: Stack) -> Curve:
    ends = [*limits(histogram.dtype)]
    if stack.masks and histogram.dtype.kind == "f" and (data := extent_of(stack)):
        ends += [data.low, data.high]  # Floats outside the mask may lie beyond all counted ones.
    levels = np.union1d(np.array(ends, np.float64), histogram.occupied)
    return Curve(levels, levels, histogram.dtype)


def _on_file_scale(
    record: ChannelRecord, stack: Stack, space: str, colour_range: ColourRange
) -> ChannelRecord:
    """Restate the record of a channel of spread colour in the levels of the file."""
    before, dtype, unspread = record.before, record.before.dtype, colour_range.unspread
    if dtype == UINT8:
        (source,) = stack.count(channel_histograms, ChannelView(space, ColourRange.plain(dtype)))
    else:
        source = Histogram.from_counts(to_samples(unspread(before.levels), dtype), before.counts)
    curve, after, span = record.curve, None, colour_range.source
    if curve is not None:
        after = curve.histogram_after(before)
        points = all_levels(dtype) if is_dense(dtype) else np.union1d(source.levels, span)
        if not is_dense(dtype) and len(curve.levels) > colour_range.steps:
            # A curve with a point at every step may bend between the levels that were counted.
            points = np.union1d(points, to_samples(unspread(curve.levels), dtype))
        elif stack.masks and not is_dense(dtype):
            # Pixels outside the mask can have any step of the channel.
            points = np.union1d(points, to_samples(unspread(colour_range.grid(dtype)), dtype))
        values = curve.at(colour_range.spread(points, dtype)).astype(np.float64)
        cuts = tuple(unspread(curve.cuts).tolist())
        plateaus = (
            Plateau(float(unspread(a)), float(unspread(b)), h) for a, b, h in curve.plateaus
        )
        curve = Curve(points, values, dtype, cuts, tuple(plateaus))
    return replace(record, before=source, span=span, curve=curve, counted_after=after)
