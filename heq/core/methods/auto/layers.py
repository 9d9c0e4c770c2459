"""Sampling and editing the layers of a chunk. Depth, range and nodata are dealt with here.

A layer is what one diagnosis covers. In the ycrcb space it is R, G and B together, and otherwise
each channel is a layer of its own, which is treated as a grey picture.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from heq.core.image.channels import Channel, ChannelView, NewChannel, put_colours, spread_samples
from heq.core.image.frame import Array, Mask, Span, with_halo
from heq.core.image.scale import UINT16, rescale
from heq.core.image.seam import across_seam
from heq.core.image.stack import Chunk
from heq.core.image.strips import in_parallel, row_strips
from heq.core.methods.auto.edits import Edit
from heq.core.methods.auto.thumbnail import GridSamples
from heq.core.tone.transform import Transform

# A strip is this many times as tall as its halo, so that few rows are computed twice.
_HALOS_PER_STRIP = 8
_FILL_WINDOW = 5, 5


@dataclass(frozen=True, eq=False, kw_only=True)
class EditTransform(Transform):
    """Spreads each layer's range, and applies its edits."""

    edits: Sequence[Sequence[Edit] | None]
    """The edits of each layer, or None for one that stays as it is."""
    strength: float

    def __call__(self, chunk: Chunk) -> Chunk:
        layers = _layers(chunk, self.view, self.spans)
        new_layers = [
            None if edits is None else self._edited(chunk, layer, span, edits)
            for (layer, span), edits in zip(layers, self.edits, strict=True)
        ]
        if not is_colour_layer(self.view) or (new := new_layers[0]) is None:
            return chunk.with_frame(self.view.put(chunk, new_layers, self.keep_saturation))
        data, _ = chunk.masks()
        return chunk.with_frame(put_colours(chunk, data, lambda r, out: np.copyto(out, new(r))))

    def _edited(
        self, chunk: Chunk, layer: Channel, span: Span, edits: Sequence[Edit]
    ) -> NewChannel:
        halo = sum(edit.halo for edit in edits)

        def edit_strip(rows: slice) -> Array:
            around, own = with_halo(rows, halo, len(layer.plane))
            old = new = spread_samples(layer.plane[around], span)
            if halo and layer.data is not None:
                reach = _FILL_WINDOW[1] // 2 if chunk.frame.wraps else 0
                new = across_seam(_fill_nodata, reach, old, layer.data[around])
            for edit in edits:
                new = edit(new, chunk.top + around.start, chunk.size[0])
            if self.strength < 1:
                new = cv2.addWeighted(new, self.strength, old, 1 - self.strength, 0)
            return rescale(new[own], layer.plane.dtype)

        if not halo:
            return edit_strip
        # Strips read each other's rows, so none may be put back before all are done.
        result = np.empty_like(layer.plane)
        strips = row_strips(result, _HALOS_PER_STRIP * halo * result.shape[1])
        in_parallel(lambda rows: np.copyto(result[rows], edit_strip(rows)), strips)
        return result.__getitem__


def is_colour_layer(view: ChannelView) -> bool:
    """True if the one layer is R, G and B together."""
    return view.colour_range is not None and view.space == "ycrcb"


def grid_samples(chunk: Chunk, view: ChannelView, spans: Sequence[Span]) -> list[GridSamples]:
    """A counter that gives the samples of each layer, from which its thumbnail is made."""
    position = chunk.top, chunk.size[0]
    return [
        GridSamples.of(pixels, counted, *position, partial(rescale, dtype=UINT16, span=span))
        for (pixels, _, counted), span in _layers(chunk, view, spans)
    ]


def _layers(chunk: Chunk, view: ChannelView, spans: Sequence[Span]) -> list[tuple[Channel, Span]]:
    """Each layer's pixels, with the range that is still to be spread."""
    if view.colour_range is not None and is_colour_layer(view):
        return [(Channel(chunk.frame.pixels, *chunk.masks()), view.colour_range.source)]
    return list(zip(view.channels(chunk), spans, strict=True))


def _fill_nodata(pixels: Array, data: Mask) -> Array:
    """Give pixels without data the mean of their neighbours, so that no filter spreads nodata."""
    weights = np.dstack([data] * 3) if pixels.ndim == 3 else data
    sums, counts = (
        cv2.boxFilter(each, cv2.CV_32S, _FILL_WINDOW, normalize=False)
        for each in (pixels * weights, weights.astype(np.uint8))
    )
    return np.where(weights, pixels, (sums // np.maximum(counts, 1)).astype(pixels.dtype))
