"""The pixels that `auto` sees and changes. This is where depth, range and nodata are dealt with.

A layer is what one diagnosis covers: R, G and B together in the ycrcb space, and otherwise each
channel as a grey picture.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import cv2
import numpy as np

from heq.core.image.channels import Channel, ChannelView, NewTones, masks, painted
from heq.core.image.frame import Array, Mask, Span, with_halo
from heq.core.image.scale import UINT8, UINT16, is_deep, limits, rescale
from heq.core.image.stack import Chunk
from heq.core.image.strips import in_parallel, row_strips
from heq.core.methods.auto.edits import Edit
from heq.core.methods.auto.thumbnail import GridSamples
from heq.core.tone.mapping import Painted
from heq.core.tone.survey import Survey

# A strip with margins is this many of them tall, so that little is worked out twice.
_MARGINS_A_STRIP = 8
_FILL_WINDOW = 5, 5


class Layers(NamedTuple):
    view: ChannelView
    spans: tuple[Span, ...]
    in_colour: bool

    @classmethod
    def of(cls, survey: Survey) -> Self:
        view = survey.view
        if view.levels is not None and view.space == "ycrcb":
            return cls(view, (view.levels.source,), True)
        return cls(view, survey.spans, False)

    def within(self, chunk: Chunk) -> list[tuple[Channel, Span]]:
        if self.in_colour:
            return [(Channel(chunk.frame.pixels, *masks(chunk, 0)), self.spans[0])]
        return list(zip(self.view.channels(chunk), self.spans, strict=True))


def samples(chunk: Chunk, layers: Layers) -> list[GridSamples]:
    """A question, with an answer for each layer."""
    return [
        GridSamples.of(
            pixels, counted, chunk.top, chunk.size[0], partial(rescale, dtype=UINT16, span=span)
        )
        for (pixels, _, counted), span in layers.within(chunk)
    ]


def paint(
    layers: Layers,
    edits: Sequence[Sequence[Edit] | None],
    strength: float,
    keep_saturation: bool,
    chunk: Chunk,
) -> Painted:
    """The piece after each layer's range and edits. None leaves a layer as it is."""
    tones = [
        None if own is None else _new_tones(chunk, layer, span, own, strength)
        for (layer, span), own in zip(layers.within(chunk), edits, strict=True)
    ]
    if not layers.in_colour or (new := tones[0]) is None:
        return Painted(layers.view.put(chunk, tones, keep_saturation))
    data, _ = masks(chunk, 0)
    return Painted(painted(chunk, data, lambda rows, out: np.copyto(out, new(rows))))


def _new_tones(
    chunk: Chunk, layer: Channel, span: Span, edits: Sequence[Edit], strength: float
) -> NewTones:
    dtype, halo = layer.plane.dtype, sum(edit.halo for edit in edits)
    working = UINT16 if is_deep(dtype) else UINT8

    def mended(rows: slice) -> Array:
        around, own = with_halo(rows, halo, len(layer.plane))
        old = new = rescale(layer.plane[around], working, None if span == limits(dtype) else span)
        if halo and layer.data is not None:
            new = _without_holes(old, layer.data[around])
        for edit in edits:
            new = edit(new, chunk.top + around.start, chunk.size[0])
        if strength < 1:
            new = cv2.addWeighted(new, strength, old, 1 - strength, 0)
        return rescale(new[own], dtype)

    if not halo:
        return mended
    # Strips read each other's rows, so none may be written before all are done.
    result = np.empty_like(layer.plane)
    strips = row_strips(result, _MARGINS_A_STRIP * halo * result.shape[1])
    in_parallel(lambda rows: np.copyto(result[rows], mended(rows)), strips)
    return result.__getitem__


def _without_holes(pixels: Array, data: Mask) -> Array:
    """Pixels without data take after those around them, so that what they held does not spread."""
    weights = np.dstack([data] * 3) if pixels.ndim == 3 else data
    sums, counts = (
        cv2.boxFilter(each, cv2.CV_32S, _FILL_WINDOW, normalize=False)
        for each in (pixels * weights, weights.astype(np.uint8))
    )
    return np.where(weights, pixels, (sums // np.maximum(counts, 1)).astype(pixels.dtype))
