"""Putting new tones into a view, and the record of what that changed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from heq.core.curve import Curve
from heq.core.frame import Array, Frame, Model, dodge
from heq.core.histogram import Histogram
from heq.core.span import Span
from heq.core.view import Channel, View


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
        outcome = self.outcome
        return outcome.outcome(self.before) if isinstance(outcome, Curve) else outcome


def put_curve(view: View, channel: Channel, curve: Curve, span: Span, saturated: bool) -> Change:
    if (fill := _channel_fill(view.frames[0])) is not None:
        curve = curve.avoiding(fill)
    for index, plane in enumerate(channel.planes):
        view.write(channel, index, partial(_mapped, curve, plane), saturated)
    return Change(channel.name, channel.histogram, curve, span)


def put_planes(
    view: View, channel: Channel, planes: list[Array], span: Span, saturated: bool
) -> Change:
    for index, plane in enumerate(planes):
        if (fill := _channel_fill(view.frames[index])) is not None:
            dodge(plane, fill)
        view.write(channel, index, plane.__getitem__, saturated)
    return Change(channel.name, channel.histogram, channel.histogram_of(planes), span)


def _mapped(curve: Curve, plane: Array, rows: slice) -> Array:
    return curve(plane[rows])


def _channel_fill(frame: Frame) -> np.generic | None:
    """The level that a channel must not take. One level of a colour is not yet nodata."""
    return None if frame.model is Model.RGB else frame.fill()
