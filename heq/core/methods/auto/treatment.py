"""Fitting `auto`: each layer is diagnosed, and its remedies become a transform."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heq.core.caching import cached_property
from heq.core.common_options import CommonOptions
from heq.core.image.channels import ChannelView
from heq.core.image.frame import ColourModel
from heq.core.image.scale import from_unit, is_deep, limits, to_unit
from heq.core.image.stack import PooledStack, Stack
from heq.core.methods.auto.borders import without_borders
from heq.core.methods.auto.diagnosis import ImageHints, diagnose, prescribe
from heq.core.methods.auto.edits import (
    KNOTS,
    LUMA_WEIGHTS,
    WHITE,
    CurveEdit,
    Desaturate,
    Edit,
    Remedy,
    keeping_saturation,
    left_alone,
    merge_curves,
)
from heq.core.methods.auto.layers import EditTransform, grid_samples, is_colour_layer
from heq.core.methods.auto.thumbnail import Thumbnail
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve, bisect, compactly
from heq.core.tone.transform import CurveTransform, Transform

# --keep-mean searches the powers from 1/256 to 256.
_LOG2_POWER_LIMIT, _BISECTIONS = 8, 18


def fit_remedies(
    stack: Stack,
    view: ChannelView,
    channels: Sequence[ChannelHistogram],
    faults: Sequence[str],
    options: CommonOptions,
) -> Transform:
    """The transform that mends these faults or, if none is named, those that it finds."""
    spans, kind = tuple(each.span for each in channels), stack.kind
    if "shading" in faults and len(stack.numbers) > 1:
        return _PageByPage(
            view=view,
            spans=spans,
            details=_details([Remedy("evened the light", "each page was mended on its own")]),
            channels=channels,
            faults=faults,
            options=options,
        )
    # A remedy may vary from place to place only within one picture, and not unasked in scientific
    # bands, where equal values should stay equal.
    may_vary = not isinstance(stack, PooledStack) and (
        faults or kind.model is not ColourModel.BANDS
    )
    is_photograph = not is_deep(kind.dtype) and options.bands is None
    named = [fault for fault in faults if fault != "cast" or kind.model is not ColourModel.GRAY]
    layers = []
    for channel, samples in zip(channels, stack.count(grid_samples, view, spans), strict=True):
        thumbnail = Thumbnail.of(samples if may_vary else samples.pooled(), stack.template.wraps)
        if not channel.has_tones or thumbnail is None:
            layers.append(_DiagnosedLayer(channel, None, [left_alone(_why_not_judged(channel))]))
            continue
        thumbnail = without_borders(thumbnail)
        hints = ImageHints(_is_spread(channel), is_photograph)
        diagnosis = prescribe(thumbnail, named) if faults else diagnose(thumbnail, hints)
        layers.append(_DiagnosedLayer(channel, thumbnail, *diagnosis))
    suspected = (fault for layer in layers for fault in layer.suspected)
    details = _details([layer.summary(faults) for layer in layers], suspected)
    return replace(_transform(view, layers, options), details=details)


def _why_not_judged(channel: ChannelHistogram) -> str:
    if channel.has_tones:
        return "it has too little to judge by"
    return "it has only black and white" if channel.is_black_and_white else "it has only one level"


@dataclass(frozen=True, eq=False, kw_only=True)
class _PageByPage(Transform):
    """The pages of a file share a range, but each has shadows of its own to be fitted to."""

    channels: Sequence[ChannelHistogram]
    faults: Sequence[str]
    options: CommonOptions

    def for_frame(self, stack: Stack, number: int) -> Transform:
        page = stack.only([number])
        return fit_remedies(page, self.view, self.channels, self.faults, self.options)


@dataclass(frozen=True)
class _DiagnosedLayer:
    channel: ChannelHistogram
    thumbnail: Thumbnail | None
    """None if the layer has too little in it to judge by."""
    remedies: list[Remedy]
    suspected: tuple[str, ...] = ()

    @cached_property
    def edits(self) -> list[Edit]:
        return merge_curves([edit for remedy in self.remedies for edit in remedy.edits])

    @property
    def is_one_curve(self) -> bool:
        """True if one curve describes what the edits do to grey pixels."""
        if self.edits and self.thumbnail and self.thumbnail.borders:
            return False
        tonal = [edit for edit in self.edits if not isinstance(edit, Desaturate)]
        return all(isinstance(edit, CurveEdit) and len(edit.values) == 1 for edit in tonal)

    def curve(self) -> Curve | None:
        """The range and the curves among the edits as one curve, or None if nothing changes."""
        if not self.channel.has_tones or not (self.edits or _is_spread(self.channel)):
            return None
        linear = self.channel.linear()
        levels = WHITE * to_unit(linear.levels, *self.channel.span)
        for edit in self.edits:
            if isinstance(edit, CurveEdit):
                levels = np.interp(levels, KNOTS, edit.values[0])
        return replace(linear, values=from_unit(levels / WHITE, linear.dtype))

    def modified_edits(self, options: CommonOptions) -> list[Edit] | None:
        """The edits under --keep-saturation and --keep-mean. None leaves the layer as it is."""
        edits, thumbnail = self.edits, self.thumbnail
        if thumbnail is None or not edits:
            return None if self.curve() is None else []
        if options.keep_saturation and thumbnail.is_colour:
            edits = keeping_saturation([edit for each in self.remedies for edit in each.edits])
        if options.keep_mean:
            restoring = _restoring_mean(thumbnail.edited(*edits), thumbnail.brightness.mean())
            edits = merge_curves([*edits, restoring])
        return thumbnail.in_frame(edits)

    def summary(self, faults: Sequence[str]) -> Remedy:
        """What was done and why, or else why nothing was."""
        done = [remedy for remedy in self.remedies if remedy.edits]
        if _is_spread(self.channel) and self.channel.has_tones:
            what = "its data lies in" if is_deep(self.channel.histogram.dtype) else "the range is"
            span = "{:g}..{:g}".format(*self.channel.source_span)
            done.insert(0, Remedy("spread the range", f"{what} {span}"))
        if done or self.thumbnail is None:
            return _combined(done or self.remedies)
        doubt = "no sure" if self.suspected else "no"
        usual = f"it shows {doubt} fault, and has a mean of {self.thumbnail.brightness.mean():.0f}"
        reason = f"it needs nothing for {' or '.join(faults)}" if faults else usual
        return self.remedies[0] if self.remedies else left_alone(reason)


def _transform(
    view: ChannelView, layers: list[_DiagnosedLayer], options: CommonOptions
) -> Transform:
    """Plain curves where those are enough, and otherwise the edits themselves."""
    channels, curves = [layer.channel for layer in layers], None
    if all(layer.is_one_curve for layer in layers):
        plain = CurveTransform.of(
            view, channels, compactly(each.curve() for each in layers), options
        )
        if not (is_colour_layer(view) and layers[0].edits):
            return plain
        # In colour the curve acts on R, G and B and not on Y, but the CSV still shows it.
        curves = plain.curves
    edits = [layer.modified_edits(options) for layer in layers]
    return EditTransform(
        view=view,
        spans=[each.span for each in channels],
        curves=curves,
        keep_saturation=options.keep_saturation,
        halo=max(sum(edit.halo for edit in each or ()) for each in edits),
        edits=edits,
        strength=options.strength,
    )


def _is_spread(channel: ChannelHistogram) -> bool:
    return channel.source_span != limits(channel.histogram.dtype)


def _restoring_mean(thumbnail: Thumbnail, mean: float) -> CurveEdit:
    """The power curve that brings the picture's luma back to this mean."""
    bands = np.array([band.sorted[::8] for band in thumbnail.bands]) / WHITE
    weights = LUMA_WEIGHTS if thumbnail.is_colour else None

    def shortfall(log_power: float) -> float:
        return mean - WHITE * np.average((bands**2**log_power).mean(axis=1), weights=weights)

    log_power, _ = bisect(shortfall, -_LOG2_POWER_LIMIT, _LOG2_POWER_LIMIT, _BISECTIONS)
    return CurveEdit.of(WHITE * (KNOTS / WHITE) ** 2**log_power)


def _combined(remedies: list[Remedy]) -> Remedy:
    """Several remedies in words. One applied twice is named once, with its first reason."""
    reasons: dict[str, str] = {}
    for action, reason, _ in remedies:
        reasons.setdefault(action, reason)
    return Remedy(", ".join(reasons), ", and ".join(reasons.values()))


def _details(
    summaries: list[Remedy], suspected: Iterable[str] = ()
) -> dict[str, str | tuple[str, ...]]:
    """The fields for --json. What several layers have in common is given once."""
    return {
        "decision": "; ".join(dict.fromkeys(each.action for each in summaries)),
        "reason": "; ".join(dict.fromkeys(each.reason for each in summaries)),
        "suggest": tuple(dict.fromkeys(suspected)),
    }
