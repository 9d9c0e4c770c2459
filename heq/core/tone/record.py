"""The record of what a mapping did, on the file's own scale. CSVs and plots show it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from heq.core.caching import cached_property
from heq.core.image.channels import ChannelView
from heq.core.image.colour_range import ColourRange
from heq.core.image.frame import Calibration, ColourModel, Span
from heq.core.image.scale import UINT8, all_levels, is_dense, limits, to_samples
from heq.core.image.stack import Stack
from heq.core.tone.curve import Curve, Plateau, identity
from heq.core.tone.histogram import Histogram
from heq.core.tone.mapping import Mapping
from heq.core.tone.survey import counts


@dataclass(frozen=True, eq=False)
class ChannelRecord:
    """What happened to one channel."""

    channel: str
    before: Histogram
    span: Span
    curve: Curve | None
    """None for a method without a single curve."""
    counted_after: Histogram | None = None
    """Without it, the histogram after the change follows from the curve."""
    units: Calibration | None = None
    """Set if levels are to be shown as physical values."""
    levels: ColourRange | None = None
    """The range stage that colour went through."""
    channel_curve: Curve | None = None
    """The curve as it was applied, after that stage."""

    @cached_property
    def after(self) -> Histogram:
        if self.counted_after is not None:
            return self.counted_after
        assert self.curve is not None
        return self.curve.outcome(self.before)

    def in_units(self) -> ChannelRecord:
        """With the levels before the change as physical values, if that is how they are given."""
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


def channel_records(stack: Stack, mapping: Mapping) -> list[ChannelRecord]:
    """Without curves, the counts afterwards are still to be filled in."""
    view, template, changes = mapping.view, stack.template, []
    for index, name in enumerate(view.names(stack.kind)):
        before = stack.survey(counts, view)[index]
        span = mapping.spans[index] if mapping.spans else limits(before.dtype)
        curve = None if mapping.curves is None else mapping.curves[index] or _unchanged(before)
        # One sample of a colour is not yet nodata.
        if (
            curve is not None
            and template.nodata_samples()
            and template.model is not ColourModel.RGB
        ):
            curve = curve.avoiding(template.nodata_samples())
        units = stack.units[index] if stack.units else None
        change = ChannelRecord(name, before, span, curve, None, units, view.levels, curve)
        changes.append(_from_the_file(change, stack, view))
    return changes


def _unchanged(histogram: Histogram) -> Curve:
    ends = np.array(limits(histogram.dtype), np.float64)
    return identity(np.union1d(ends, histogram.occupied), histogram.dtype)


def _from_the_file(change: ChannelRecord, stack: Stack, view: ChannelView) -> ChannelRecord:
    """A change to spread colour, as seen from the file's levels."""
    levels, before, dtype = view.levels, change.before, change.before.dtype
    # Lightness is not linear in R, G and B, so its levels have no place on their scale.
    if levels is None or not levels.spreads or view.space == "lab":
        return change
    if dtype == UINT8:
        (source,) = stack.survey(counts, ChannelView(view.space, ColourRange.plain(dtype)))
    else:
        source = Histogram.from_counts(to_samples(levels.back(before.levels), dtype), before.counts)
    curve, after = change.curve, None
    if curve is not None:
        after, back = curve.outcome(before), levels.back
        points = all_levels(dtype) if is_dense(dtype) else np.union1d(source.levels, levels.source)
        values = curve.at(levels.spread(points, dtype)).astype(np.float64)
        plateaus = (Plateau(float(back(a)), float(back(b)), h) for a, b, h in curve.plateaus)
        curve = Curve(points, values, dtype, tuple(back(curve.cuts).tolist()), tuple(plateaus))
    return replace(change, before=source, span=levels.source, curve=curve, counted_after=after)
