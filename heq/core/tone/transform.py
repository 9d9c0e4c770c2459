"""Transforms, which are what `Method.fit` returns. They hold no pixels, and they pickle.

A transform that only one method uses is in that method's file.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from heq.core.common_options import CommonOptions
from heq.core.image.channels import ChannelView
from heq.core.image.frame import Array, Fill, Kind, Span
from heq.core.image.scale import blend, rescale
from heq.core.image.stack import Chunk, Stack, add_up
from heq.core.tone.counting import ChannelHistogram, result_histograms
from heq.core.tone.curve import Curve, compactly, identity, mean_under, restoring_mean
from heq.core.tone.histogram import Histogram
from heq.errors import ImageError


@dataclass(frozen=True, eq=False, kw_only=True)
class Transform:
    """Enhances chunks. `pipeline.apply` calls it as `transform.for_frame(stack, number)(chunk)`.

    Its fields also describe it in CSVs and plots. The public `heq.Transform` wraps one for arrays.
    """

    view: ChannelView
    """The channels that it changes. For colour, the view holds the range."""
    spans: Sequence[Span] = ()
    """The range of each channel."""
    curves: Sequence[Curve | None] | None = None
    """The curve of each channel, with None for one that stays as it is.

    The whole field is None if equal levels can get different results, as in local methods.
    """
    keep_saturation: bool = False
    fill: Fill = ()
    """The values that were taken for fill. They were not counted, and they stay as they are."""
    halo: int = 0
    """The rows that it needs above and below those that it changes."""
    details: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    """What the method decided, as fields of --json. Each is a text or a tuple of names."""

    def __call__(self, chunk: Chunk) -> Chunk:
        raise NotImplementedError

    def for_frame(self, stack: Stack, number: int) -> Transform:
        """The transform to call on the chunks of one frame, which for most is this one.

        Some have a part that belongs to each frame, such as the tile curves of `clahe`. For a whole
        stack those could outweigh the pixels, so they are fitted here, one frame at a time.
        """
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveTransform(Transform):
    """One curve for each channel."""

    curves: Sequence[Curve | None]

    @classmethod
    def of(
        cls,
        view: ChannelView,
        channels: Sequence[ChannelHistogram],
        curves: Sequence[Curve | None],
        options: CommonOptions,
        inputs: Sequence[ChannelHistogram] | None = None,
    ) -> Self:
        """The transform of these curves, after --keep-mean and --strength have adjusted them.

        Those two refer to `inputs`, which by default are the channels themselves.
        """
        if options.keep_mean or options.strength < 1:
            curves = compactly(
                curve and _modified(curve, channel, source, options)
                for curve, channel, source in zip(curves, channels, inputs or channels, strict=True)
            )
        spans = [each.span for each in channels]
        return cls(view=view, spans=spans, curves=curves, keep_saturation=options.keep_saturation)

    def __call__(self, chunk: Chunk) -> Chunk:
        # `put` asks for each new channel strip by strip, and writes the pixels.
        new_channels = [
            None if curve is None else partial(_map_rows, curve, channel.plane)
            for curve, channel in zip(self.curves, self.view.channels(chunk), strict=True)
        ]
        return chunk.with_frame(self.view.put(chunk, new_channels, self.keep_saturation))


class Fitted(NamedTuple):
    """A transform that was fitted to many images, as the target for each of them."""

    kind: Kind
    transform: Transform

    def transform_for(self, stack: Stack) -> Transform:
        if stack.kind != self.kind:
            raise ImageError(f"the image is {stack.kind}, but the curve is fitted to {self.kind}")
        return self.transform


@dataclass(frozen=True, eq=False, kw_only=True)
class Rescaled(Transform):
    """Another transform, whose result then has its black and white moved to other levels."""

    first: Transform
    old: Span
    new: Sequence[Span | None]
    """One span for all bands, or one for each. A band with None stays as `first` leaves it."""

    @classmethod
    def of(cls, first: Transform, old: Span, new: Sequence[Span | None], view: ChannelView) -> Self:
        fields = ("spans", "keep_saturation", "halo", "details")
        same = {name: getattr(first, name) for name in fields}
        return cls(view=view, first=first, old=old, new=new, **same)

    def for_frame(self, stack: Stack, number: int) -> Transform:
        first = self.first.for_frame(stack, number)
        return replace(self, first=first, halo=first.halo)

    def __call__(self, chunk: Chunk) -> Chunk:
        result = self.first(chunk)
        _, bands, dtype = result.frame.kind
        levels = np.array(self.old, np.float64)
        lines = compactly(new and Curve(levels, np.array(new, float), dtype) for new in self.new)
        return CurveTransform(view=ChannelView(), curves=lines * (bands // len(lines)))(result)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalTransform(Transform):
    """Gives each pixel a value of its own. A subclass supplies `filter`."""

    has_tones: Sequence[bool] = ()
    """Which channels have tones to enhance. The others stay as they are."""
    mean_curves: Sequence[Curve | None] = ()
    """Under --keep-mean, the curve that follows the filter in each channel."""
    strength: float = 1
    input_curves: Sequence[Curve] = ()
    """The curve that gives each channel as --strength 0 leaves it."""

    def filter(self, chunk: Chunk) -> list[Array]:
        """The new channels of a chunk, over the whole scale of whatever type they have."""
        raise NotImplementedError

    def with_modifiers(
        self, stack: Stack, channels: Sequence[ChannelHistogram], options: CommonOptions
    ) -> Self:
        """Complete the transform with the channels' ranges and the user's modifiers."""
        transform = replace(
            self,
            spans=tuple(each.span for each in channels),
            has_tones=[each.has_tones for each in channels],
            keep_saturation=options.keep_saturation,
            strength=options.strength,
        )
        if not options.keep_mean and options.strength == 1:
            return transform
        input_curves, mean_curves = compactly(_input_curve(e, options) for e in channels), []
        if options.keep_mean:
            results = add_up(transform._filtered_histograms(stack))
            mean_curves = compactly(
                restoring_mean(result, mean_under(curve, each.histogram)) if result.total else None
                for result, curve, each in zip(results, input_curves, channels, strict=True)
            )
        return replace(transform, input_curves=input_curves, mean_curves=mean_curves)

    def __call__(self, chunk: Chunk) -> Chunk:
        planes = [channel.plane for channel in self.view.channels(chunk)]
        for index, new in enumerate(self.filter(chunk) if any(self.has_tones) else ()):
            if not self.has_tones[index]:
                continue
            new = rescale(new, chunk.frame.kind.dtype)
            if self.mean_curves and (mean_curve := self.mean_curves[index]):
                new = mean_curve(new)
            if self.strength < 1:
                new = blend(self.input_curves[index](planes[index]), new, self.strength)
            planes[index] = new
        new_channels = [
            plane.__getitem__ if has_tones else None
            for plane, has_tones in zip(planes, self.has_tones, strict=True)
        ]
        return chunk.with_frame(self.view.put(chunk, new_channels, self.keep_saturation), planes)

    def for_frame(self, stack: Stack, number: int) -> LocalTransform:
        return self

    def _filtered_histograms(self, stack: Stack) -> Iterator[list[Histogram]]:
        for number in stack.numbers:
            transform = self.for_frame(stack, number)
            for chunk in stack.chunks(number, self.halo):
                planes = [rescale(plane, stack.kind.dtype) for plane in transform.filter(chunk)]
                yield list(result_histograms(chunk, planes))


def _map_rows(curve: Curve, plane: Array, rows: slice) -> Array:
    return curve(plane[rows])


def _input_curve(channel: ChannelHistogram, options: CommonOptions) -> Curve:
    """The curve that gives the input of the modifiers, which is the image under its range."""
    return identity(channel.histogram) if options.keeps_scale else channel.linear()


def _modified(
    curve: Curve, channel: ChannelHistogram, source: ChannelHistogram, options: CommonOptions
) -> Curve:
    base = _input_curve(source, options)
    if options.keep_mean and channel.histogram.total:
        mean = mean_under(base, source.histogram)
        curve = curve.then(restoring_mean(curve.histogram_after(channel.histogram), mean))
    return curve.blended(base, options.strength) if options.strength < 1 else curve
