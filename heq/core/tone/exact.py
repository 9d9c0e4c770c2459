"""Exact histogram specification (Coltuc, Bolon and Chassery 2006).

Pixels of one level are told apart by the means of growing neighbourhoods, and at last by their
position. Once all are in a strict order, they take the samples of the target histogram in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from heq.core.common_options import CommonOptions
from heq.core.image.channels import Channel, ChannelView
from heq.core.image.frame import Array, ColourModel
from heq.core.image.scale import is_deep
from heq.core.image.stack import Chunk, Stack
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve
from heq.core.tone.transform import LocalTransform

# The memory that sorting takes for each sample: five sums in float64, twice while those of several
# frames are joined, and the order.
BYTES_PER_SAMPLE = 96

# The paper's neighbourhoods grow from a cross to a 5x5 square, by rings at these squared
# distances. Among pixels that tie so far, the next mean differs only by the sum of its ring.
_RINGS = (1, 2, 4, 5, 8)
_DISTANCES = np.add.outer(np.arange(-2, 3) ** 2, np.arange(-2, 3) ** 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactTransform(LocalTransform):
    """Gives each frame a histogram exactly. Its halo takes in the whole frame."""

    targets: Sequence[Mapping[int, tuple[Array, Array]]]
    """For each channel and frame number, the levels of the result and the count of each."""
    plain_curves: Sequence[Curve | None]
    """The curves for pixels that are not counted, such as those outside a mask."""

    @classmethod
    def fit(
        cls,
        stack: Stack,
        view: ChannelView,
        channels: Sequence[ChannelHistogram],
        curves: Sequence[Curve | None],
        target_samples: Callable[[ChannelHistogram, Sequence[np.generic]], Array],
        options: CommonOptions,
    ) -> Self:
        """`target_samples` takes a channel and the nodata values, and returns the sorted result."""
        halo = max(stack.frames[number].size[0] for number in stack.numbers)
        frames = {n: view.channels(next(stack.chunks(n, halo))) for n in stack.numbers}
        targets = []
        for index, (channel, curve) in enumerate(zip(channels, curves, strict=True)):
            planes = {number: each[index] for number, each in frames.items()}
            is_colour = stack.kind.model is ColourModel.RGB
            nodata = [] if is_colour else stack.template.nodata_samples(index)
            targets.append(_share_out(target_samples(channel, nodata), planes) if curve else {})
        transform = cls(view=view, halo=halo, targets=targets, plain_curves=curves)
        return transform.with_modifiers(stack, channels, options)

    def filter(self, chunk: Chunk) -> list[Array]:
        channels = self.view.channels(chunk)
        return [
            _specify(channel, curve, np.repeat(*target[chunk.number])) if curve else channel.plane
            for channel, curve, target in zip(
                channels, self.plain_curves, self.targets, strict=True
            )
        ]


def _share_out(samples: Array, frames: Mapping[int, Channel]) -> dict[int, tuple[Array, Array]]:
    """The histogram that each frame gets, if the pixels of all take the sorted samples in turn."""
    shares = [samples]
    if len(frames) > 1:
        sizes = [p.size if where is None else int(where.sum()) for p, _, where in frames.values()]
        shares = np.split(_in_pixel_order(samples, list(frames.values())), np.cumsum(sizes)[:-1])
    return dict(zip(frames, (np.unique(each, return_counts=True) for each in shares), strict=True))


def _specify(channel: Channel, curve: Curve, samples: Array) -> Array:
    """The channel with the sorted samples in its counted pixels, and the curve's in the rest."""
    new = curve(channel.plane)
    counted = np.ones(new.shape, bool) if channel.counted is None else channel.counted
    new[counted] = _in_pixel_order(samples, [channel])
    return new


def _in_pixel_order(samples: Array, frames: Sequence[Channel]) -> Array:
    """Rearrange sorted samples so that each stands at the counted pixel that has its rank."""
    keys = [np.concatenate(parts) for parts in zip(*map(_sort_keys, frames), strict=True)]
    result = np.empty_like(keys[0])
    result[np.lexsort(keys[::-1])] = samples
    return result


def _sort_keys(channel: Channel) -> Iterator[Array]:
    """Each counted pixel's level, then the sum of each ring, where nodata counts as the centre."""
    plane, data, counted = channel

    def ring_sums(values: Array, ring: int) -> Array:
        kernel = np.equal(_DISTANCES, ring).astype(np.float64)
        return cv2.filter2D(values, -1, kernel, borderType=cv2.BORDER_REPLICATE)

    values = plane.astype(np.float64 if is_deep(plane.dtype) else np.int16)
    if data is not None:
        values[~data] = 0
    yield plane.ravel() if counted is None else plane[counted]
    for ring in _RINGS:
        sums = ring_sums(values, ring)
        if data is not None:
            sums += values * ring_sums((~data).astype(values.dtype), ring)
        yield sums.ravel() if counted is None else sums[counted]
