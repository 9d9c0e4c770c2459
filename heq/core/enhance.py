"""Running any method on any frames."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from heq.core import auto
from heq.core.curve import Curve, linear, restoring_mean
from heq.core.frame import Array, Frame, Model, dodge
from heq.core.histogram import Histogram
from heq.core.median import median_frame
from heq.core.methods import (
    Apply,
    Auto,
    GlobalMethod,
    LocalMethod,
    Median,
    Method,
    RangedMethod,
    Stretch,
    ToneMethod,
)
from heq.core.saved import SavedCurves
from heq.core.scale import blend, is_deep, rescale
from heq.core.span import Span, whole_scale
from heq.core.survey import Survey, mask_of, prepare, view_for
from heq.core.tones import Tones
from heq.core.view import Channel, View, by_kind, open_view, to_gray


@dataclass(frozen=True, eq=False)
class Change:
    """What happened to one channel."""

    channel: str
    before: Histogram
    outcome: Curve | Histogram
    """The curve, or for a method without a single one, the histogram it left."""
    span: Span

    @property
    def curve(self) -> Curve | None:
        return self.outcome if isinstance(self.outcome, Curve) else None

    @cached_property
    def after(self) -> Histogram:
        return (
            self.outcome.outcome(self.before) if isinstance(self.outcome, Curve) else self.outcome
        )


@dataclass(frozen=True, eq=False)
class Enhanced:
    frames: list[Frame]
    changes: list[Change]
    decisions: list[auto.Decision] = field(default_factory=list)


def enhance(frames: list[Frame], method: Method, joint: Survey | None = None) -> Enhanced:
    """Enhance frames, reusing their memory. Those of one kind share their curves.

    With `joint`, curves come from that survey of a whole set instead of from these frames.
    """
    frames = prepare(frames, method)
    parts = {kind: _enhance_kind(group, method, joint) for kind, group in by_kind(frames).items()}
    if len(parts) == 1:
        return parts.popitem()[1]
    results = {kind: iter(part.frames) for kind, part in parts.items()}
    return Enhanced(
        [next(results[frame.kind]) for frame in frames],
        [change for part in parts.values() for change in part.changes],
        [decision for part in parts.values() for decision in part.decisions],
    )


def spread_input(frames: list[Frame], settings: RangedMethod) -> list[Frame]:
    """The frames as modifiers and metrics see them: with their range spread over the scale."""
    if settings.range in ("auto", "full") and not any(is_deep(f.pixels.dtype) for f in frames):
        return prepare(frames, Method(nodata=settings.nodata))
    stretch = Stretch(space="rgb", range=settings.range, mask=settings.mask, nodata=settings.nodata)
    return enhance(copies(frames), stretch).frames


def copies(frames: list[Frame]) -> list[Frame]:
    return [replace(frame, pixels=frame.pixels.copy()) for frame in frames]


def _enhance_kind(frames: list[Frame], method: Method, joint: Survey | None) -> Enhanced:
    if isinstance(method, Median):
        return _median(frames, method)
    if isinstance(method, Apply):
        return _apply(frames, method)
    assert isinstance(method, RangedMethod)
    view, survey = view_for(frames, method, joint)
    changes, decisions = [], []
    for channel in view.channels:
        tones = survey.tones(channel.name, str(method.range))
        if tones.histogram.is_flat:
            changes.append(_unchanged(channel, tones, method))
        elif isinstance(method, GlobalMethod):
            # A stretch is all range, so it is blended with the range that it replaces.
            base = survey.tones(channel.name, "auto") if isinstance(method, Stretch) else tones
            curve = _modified(method.curve(tones), base, method)
            changes.append(_put_curve(view, channel, curve, tones.span, method))
        elif isinstance(method, LocalMethod):
            planes = _filtered(channel, tones, method)
            changes.append(_put_planes(view, channel, planes, tones.span, method))
        else:
            assert isinstance(method, Auto)
            decisions.append(auto.decide(tones))
            changes.append(_auto(view, channel, tones, decisions[-1], method, joint is None))
    return Enhanced(view.results(), changes, decisions)


def _unchanged(channel: Channel, tones: Tones, method: Method) -> Change:
    before = channel.histogram
    ends = np.array(whole_scale(before.dtype), np.float64)
    levels = np.union1d(ends, before.occupied)
    identity = Curve(levels, levels, before.dtype)
    outcome = before if isinstance(method, LocalMethod) else identity
    return Change(channel.name, before, outcome, tones.span)


def _modified(curve: Curve, tones: Tones, method: ToneMethod) -> Curve:
    """The curve after --keep-mean and --strength."""
    if method.keep_mean or method.strength < 1:
        base = tones.linear()
        if method.keep_mean:
            mean = tones.histogram.average(base.at(tones.histogram.levels))
            curve = curve.then(restoring_mean(curve.outcome(tones.histogram), mean))
        curve = curve.blended(base, method.strength)
    return curve


def _filtered(channel: Channel, tones: Tones, method: LocalMethod) -> list[Array]:
    """A local method's planes, after --keep-mean and --strength."""
    dtype, histogram = tones.histogram.dtype, tones.histogram
    working = np.dtype(np.uint16 if is_deep(dtype) else np.uint8)
    span = None if tones.span == whole_scale(dtype) and dtype.kind != "f" else tones.span
    planes = [
        rescale(method.filter(rescale(plane, working, span), counted), dtype)
        for plane, counted in zip(channel.planes, channel.counted, strict=True)
    ]
    if method.keep_mean:
        mean = histogram.average(linear(histogram, tones.span).at(histogram.levels))
        planes = list(map(restoring_mean(channel.histogram_of(planes), mean), planes))
    if method.strength < 1:
        inputs = (rescale(plane, dtype, span) for plane in channel.planes)
        planes = list(map(partial(blend, share=method.strength), inputs, planes))
    return planes


def _put_curve(
    view: View, channel: Channel, curve: Curve, span: Span, method: ToneMethod
) -> Change:
    before = channel.histogram
    if (fill := _channel_fill(view.frames[0])) is not None:
        curve = curve.avoiding(fill)
    for index, plane in enumerate(channel.planes):
        view.write(channel, index, partial(_mapped, curve, plane), method.keep_saturation)
    return Change(channel.name, before, curve, span)


def _mapped(curve: Curve, plane: Array, rows: slice) -> Array:
    return curve(plane[rows])


def _put_planes(
    view: View, channel: Channel, planes: list[Array], span: Span, method: ToneMethod
) -> Change:
    before = channel.histogram
    for index, plane in enumerate(planes):
        if (fill := _channel_fill(view.frames[index])) is not None:
            dodge(plane, fill)
        view.write(channel, index, plane.__getitem__, method.keep_saturation)
    return Change(channel.name, before, channel.histogram_of(planes), span)


def _channel_fill(frame: Frame) -> np.generic | None:
    """The level that a channel must not take. One level of a colour is not yet nodata."""
    return None if frame.model is Model.RGB else frame.fill()


def _median(frames: list[Frame], method: Median) -> Enhanced:
    space, mask = str(method.space), mask_of(method)
    if space == "gray":
        frames = [to_gray(frame) for frame in frames]
    results = [median_frame(frame, method.window) for frame in frames]
    if method.strength < 1:
        results = [
            replace(new, pixels=blend(old.pixels, new.pixels, method.strength))
            for old, new in zip(frames, results, strict=True)
        ]
    before, after = (open_view(each, space, mask).channels for each in (frames, results))
    scale = whole_scale(frames[0].pixels.dtype)
    changes = [
        Change(old.name, old.histogram, new.histogram, scale)
        for old, new in zip(before, after, strict=True)
    ]
    return Enhanced(results, changes)


def _apply(frames: list[Frame], method: Apply) -> Enhanced:
    saved, dtype = method.curve, frames[0].pixels.dtype
    assert isinstance(saved, SavedCurves), "the curve has not been loaded"
    view = open_view(frames, saved.space(method.space), mask_of(method))
    changes = []
    for channel in view.channels:
        before, scale = channel.histogram, whole_scale(dtype)
        curve = saved.for_channel(channel.name, dtype, method.invert).sampled(before)
        if method.keep_mean and before.total:
            curve = curve.then(restoring_mean(curve.outcome(before), before.average(before.levels)))
        if method.strength < 1:
            curve = curve.blended(Curve(curve.levels, curve.levels, dtype), method.strength)
        changes.append(_put_curve(view, channel, curve, scale, method))
    return Enhanced(view.results(), changes)


def _auto(
    view: View, channel: Channel, tones: Tones, decision: auto.Decision, method: Auto, alone: bool
) -> Change:
    curve = _modified(decision.curve, tones, method)
    return _put_curve(view, channel, curve, tones.span, method)
