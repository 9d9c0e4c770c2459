"""Keeping a result within the input's range, so that it fits the pixels that --keep-outside keeps.

Methods spread deep data over its type's whole scale, such as kelvin over 0..1.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heq.core.common_options import CommonOptions
from heq.core.image.channels import ColourRange
from heq.core.image.frame import Array, Span
from heq.core.image.scale import is_deep, limits, to_unit
from heq.core.image.stack import Stack
from heq.core.options import AUTO
from heq.core.tone.counting import count_channels
from heq.core.tone.curve import Curve
from heq.core.tone.transform import CurveTransform, Rescaled, Transform


def within_input_range(transform: Transform, stack: Stack, options: CommonOptions) -> Transform:
    """The transform with its black and white moved to the ends of the counted pixels' range."""
    dtype, view = stack.kind.dtype, transform.view
    if not is_deep(dtype):
        return transform
    spans, scale = _ranges(stack, options), limits(dtype)
    if all(span == scale for span in spans):
        return transform
    if view.colour_range is not None and (span := spans[0]):
        view = view._replace(colour_range=view.colour_range._replace(result=span))
    if not isinstance(transform, CurveTransform):
        return Rescaled.of(transform, scale, spans, view)
    curves = [
        _moved(curve, span, transform.view.colour_range) if curve and span else None
        for curve, span in zip(transform.curves, spans, strict=True)
    ]
    return replace(transform, view=view, curves=curves)


def _ranges(stack: Stack, options: CommonOptions) -> Sequence[Span | None]:
    """Each channel's automatic range, widened to any --range. None for one without tones."""
    typed, found = (count_channels(stack, options.space, each)[1] for each in (options.range, AUTO))
    ends = ((*one.source_span, *other.source_span) for one, other in zip(typed, found, strict=True))
    return [
        Span(min(both), max(both)) if channel.has_tones else None
        for channel, both in zip(typed, ends, strict=True)
    ]


def _moved(curve: Curve, span: Span, colour_range: ColourRange | None) -> Curve:
    def onto_span(values: Array) -> Array:
        unit = to_unit(values, *limits(curve.dtype))
        return span.low * (1 - unit) + span.high * unit

    if colour_range is None:
        return replace(curve, values=onto_span(curve.values))
    # The channel of colour is taken after spreading, so its levels move too.
    steps, moved = np.arange(colour_range.steps + 1), colour_range._replace(result=span)
    levels, first = np.unique(moved.of_steps(steps, curve.dtype), return_index=True)
    values = curve.at(colour_range.of_steps(first, curve.dtype))
    return Curve(levels.astype(np.float64), onto_span(values), curve.dtype)
