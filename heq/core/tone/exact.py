"""Exact histogram specification (Coltuc, Bolon and Chassery 2006).

Pixels of one level are told apart by the means of growing neighbourhoods, and at last by their
position. Once all are in a strict order, any histogram can be dealt out to them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import cv2
import numpy as np

from heq.core.image.channels import Channel
from heq.core.image.frame import Array, ColourModel
from heq.core.image.scale import is_deep
from heq.core.image.stack import Chunk
from heq.core.tone.curve import Curve
from heq.core.tone.local import Filters, scene_of
from heq.core.tone.survey import Survey
from heq.core.tone.tones import ChannelHistogram

Dealer = Callable[[ChannelHistogram, int, Sequence[np.generic]], Array]
"""Gives this many samples of the wanted histogram, in ascending order. The third
argument is the nodata values."""

# The paper's neighbourhoods grow from a cross to a 5x5 square, by rings at these squared
# distances. Among pixels that tie so far, the next mean differs only by the sum of its ring.
_RINGS = (1, 2, 4, 5, 8)
_DISTANCES = np.add.outer(np.arange(-2, 3) ** 2, np.arange(-2, 3) ** 2)


def filters(survey: Survey, curves: Sequence[Curve | None], deal: Dealer) -> Filters:
    """Orders all frames together. Pixels that are not counted follow the plain `curves`."""
    stack = scene_of(survey)
    frames = [
        survey.view.channels(stack.chunk(number, slice(0, stack.frames[number].size[0])))
        for number in stack.numbers
    ]
    fills, results = (
        [] if stack.kind.model is ColourModel.RGB else stack.template.nodata_samples(),
        [],
    )
    for index, (curve, tones) in enumerate(zip(curves, survey.tones, strict=True)):
        channels = [each[index] for each in frames]
        if curve is None:
            results.append([each.plane for each in channels])
        else:
            results.append(_dealt(channels, curve, deal(tones, tones.histogram.total, fills)))
    by_number = dict(zip(stack.numbers, zip(*results, strict=True), strict=True))

    def planes(number: int, chunk: Chunk) -> list[Array]:
        return [each[chunk.top :][: chunk.frame.size[0]] for each in by_number[number]]

    return lambda number: partial(planes, number)


def _dealt(channels: Sequence[Channel], curve: Curve, ascending: Array) -> list[Array]:
    keys = [np.concatenate(parts) for parts in zip(*map(_keys, channels), strict=True)]
    samples = np.empty_like(keys[0])
    samples[np.lexsort(keys[::-1])] = ascending
    planes, start = [], 0
    for plane, _, counted in channels:
        new = curve(plane)
        size = plane.size if counted is None else int(counted.sum())
        new[np.ones(plane.shape, bool) if counted is None else counted] = samples[
            start : start + size
        ]
        planes.append(new)
        start += size
    return planes


def _keys(channel: Channel) -> Iterator[Array]:
    """Each counted pixel's level, then the sum of each ring. A hole counts as the pixel itself."""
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
