"""Fitting `auto`: each layer is diagnosed, and its remedies become a transform."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heq.core.caching import cached_property
from heq.core.common_options import CommonOptions
from heq.core.image.channels import ChannelView
from heq.core.image.frame import ColourModel
from heq.core.image.scale import from_unit, limits, to_unit
from heq.core.image.stack import Chunk, PooledStack, Stack
from heq.core.methods.auto.diagnosis import SURE_PAGE, ImageHints, diagnose, prescribe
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
from heq.core.methods.auto.shading import page_score
from heq.core.methods.auto.thumbnail import Thumbnail
from heq.core.options import AUTO, FULL
from heq.core.tone.counting import ChannelHistogram, count_channels
from heq.core.tone.curve import Curve, bisect, compactly
from heq.core.tone.range import WHOLE_SCENE
from heq.core.tone.scene.stains import stained_bands
from heq.core.tone.scene.surround import Surround
from heq.core.tone.scene.survey import count_scene, is_finished, surround_of
from heq.core.tone.transform import CurveTransform, Transform

# --keep-mean searches the powers from 1/256 to 256.
_LOG2_POWER_LIMIT, _BISECTIONS = 8, 18
# `hist` calls a picture dark up to nearly this mean, so the reason for leaving it must say more.
_RATHER_DARK = 68
# A subject that reaches this share of the scale needs no range.
_BRIGHT = 2 / 3


def fit_auto(stack: Stack, faults: Sequence[str], options: CommonOptions) -> Transform:
    """The transform that mends these faults or, if none is named, those that it finds.

    The model knows photographs and pages. Anything else only gets its range spread.
    """
    range_, unknown = options.range, None
    needs_range = not is_finished(stack)
    if needs_range:
        unknown = "it looks like sensor data, not a photograph"
    elif not faults and (stains := stained_bands(stack)):
        unknown = "it looks like fluorescence, or a lit subject on a dark background"
        # In grey it may be a photograph of the moon, which is finished if it is bright.
        top = stains[0].reach.high / limits(stack.kind.dtype).high
        needs_range = stack.kind.bands > 1 or top <= _BRIGHT
    if range_ == AUTO:
        range_ = WHOLE_SCENE if needs_range else FULL
    view, channels = count_channels(stack, options.space, range_)
    if options.strength == 0:
        unknown, faults = "the strength is 0", ()
    if unknown and not faults:
        reasons = (unknown if each.has_tones else _why_not_judged(each) for each in channels)
        pairs = zip(channels, reasons, strict=True)
        layers = [_DiagnosedLayer(channel, None, [left_alone(why)]) for channel, why in pairs]
        details = _details([layer.summary(faults) for layer in layers])
        return replace(_transform(view, layers, options), details=details)
    return _fit_remedies(stack, view, channels, faults, options)


def is_photograph(stack: Stack) -> bool:
    """False for a sensor's data, a stain and a page."""
    if not is_finished(stack) or stained_bands(stack):
        return False
    view, channels = count_channels(stack, "ycrcb", FULL)
    samples, *_ = stack.gather(count_scene, grid_samples, view, tuple(c.span for c in channels))
    thumbnail = Thumbnail.of(samples, stack.template.wraps)
    return thumbnail is not None and page_score(thumbnail) < SURE_PAGE


def _fit_remedies(
    stack: Stack,
    view: ChannelView,
    channels: Sequence[ChannelHistogram],
    faults: Sequence[str],
    options: CommonOptions,
) -> Transform:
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
    named = [fault for fault in faults if fault != "cast" or kind.model is not ColourModel.GRAY]
    *all_samples, margins = stack.gather(count_scene, grid_samples, view, spans)
    layers = []
    for channel, samples in zip(channels, all_samples, strict=True):
        # A remedy may vary from place to place only within one picture.
        samples = samples.pooled() if isinstance(stack, PooledStack) else samples
        thumbnail = Thumbnail.of(samples, stack.template.wraps)
        if not channel.has_tones or thumbnail is None:
            layers.append(_DiagnosedLayer(channel, None, [left_alone(_why_not_judged(channel))]))
            continue
        hints = ImageHints(_is_spread(channel), options.bands is None)
        diagnosis = prescribe(thumbnail, named) if faults else diagnose(thumbnail, hints)
        layers.append(_DiagnosedLayer(channel, thumbnail, *diagnosis))
    transform = _transform(view, layers, options)
    if margins and any(layer.edits for layer in layers):
        transform = _WithinMargins.around(transform)
    suspected = (fault for layer in layers for fault in layer.suspected)
    return replace(transform, details=_details([e.summary(faults) for e in layers], suspected))


def _why_not_judged(channel: ChannelHistogram) -> str:
    if channel.has_tones:
        return "it has too few pixels to judge"
    return "it has only black and white" if channel.is_black_and_white else "it has only one level"


@dataclass(frozen=True, eq=False, kw_only=True)
class _PageByPage(Transform):
    """The pages of a file share a range, but each has shadows of its own to be fitted to."""

    channels: Sequence[ChannelHistogram]
    faults: Sequence[str]
    options: CommonOptions

    def for_frame(self, stack: Stack, number: int) -> Transform:
        page = stack.only([number])
        own = _fit_remedies(page, self.view, self.channels, self.faults, self.options)
        return own.for_frame(page, number)


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithinMargins(Transform):
    """Another transform, from which each frame's own margins are spared."""

    inner: Transform
    surround: Surround | None = None
    """`for_frame` sets this."""

    @classmethod
    def around(cls, inner: Transform) -> Transform:
        return cls(view=inner.view, spans=inner.spans, halo=inner.halo, inner=inner)

    def for_frame(self, stack: Stack, number: int) -> Transform:
        return replace(self, surround=surround_of(stack.only([number])))

    def __call__(self, chunk: Chunk) -> Chunk:
        result = self.inner(self.surround.spared(chunk) if self.surround else chunk)
        return chunk.with_frame(replace(result.frame, valid=chunk.frame.valid))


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
        return edits

    def summary(self, faults: Sequence[str]) -> Remedy:
        """What was done and why, or else why nothing was."""
        done = [remedy for remedy in self.remedies if remedy.edits]
        if _is_spread(self.channel) and self.channel.has_tones:
            span = "{:g}..{:g}".format(*self.channel.source_span)
            done.insert(0, Remedy("spread the range", f"its scene lies in {span}"))
        if done or self.thumbnail is None:
            return _combined(done or self.remedies)
        doubt, mean = "no clear" if self.suspected else "no", self.thumbnail.brightness.mean()
        what = "it" if self.thumbnail.counted.all() else "its scene"
        usual = f"{what} shows {doubt} fault, and has a mean of {mean:.0f}"
        if mean < _RATHER_DARK:
            usual = f"{what} has a low mean of {mean:.0f}, but may be meant to be dark"
        reason = f"it needs no correction for {' or '.join(faults)}" if faults else usual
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
