"""Sampling and editing the layers of a chunk. Depth, range and nodata are dealt with here.

A layer is what one diagnosis covers. In the ycrcb space it is R, G and B together, and otherwise
each channel is a layer of its own, which is treated as a grey picture.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import cv2
import numpy as np

from heq.core.image.channels import Channel, ChannelView, NewChannel, put_colours, spread_samples
from heq.core.image.frame import Array, Mask, Span, avoid_nodata, with_halo
from heq.core.image.scale import UINT16, rescale
from heq.core.image.seam import across_seam
from heq.core.image.stack import Chunk
from heq.core.image.strips import in_parallel, row_strips
from heq.core.methods.auto.edits import Edit
from heq.core.methods.auto.thumbnail import GridSamples
from heq.core.tone.transform import Transform

# A strip is this many times as tall as its halo, so that few rows are computed twice.
_HALOS_PER_STRIP = 8
# Nodata further than this many pixels from any data has next to no weight in a filter.
_MIRRORED = 10
_DIRECTIONS = sorted(product((-1, 0, 1), repeat=2), key=np.count_nonzero)[1:]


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
            if self.halo:
                # Strips read each other's rows, so none may be put back before all are done.
                new_layers = [
                    each and self._whole(each, layer.plane).__getitem__
                    for each, (layer, _) in zip(new_layers, layers, strict=True)
                ]
            return chunk.with_frame(self.view.put(chunk, new_layers, self.keep_saturation))
        old, (data, _) = chunk.frame.pixels, chunk.masks()
        if not self.halo:
            frame = put_colours(chunk, data, lambda rows, out: np.copyto(out, new(rows)))
            return chunk.with_frame(frame)

        def keeping_nodata(rows: slice) -> Array:
            avoid_nodata(strip := new(rows), chunk.frame.nodata_samples(), old[rows])
            if data is None:
                return strip
            return cv2.copyTo(strip, data[rows].view(np.uint8), old[rows].copy())

        chunk.cache.pop(self.view, None)  # The old luma makes room for the new pixels.
        return chunk.with_frame(replace(chunk.frame, pixels=self._whole(keeping_nodata, old)))

    def _whole(self, new: NewChannel, like: Array) -> Array:
        result = np.empty_like(like)
        strips = row_strips(result, _HALOS_PER_STRIP * self.halo * result.shape[1])
        in_parallel(lambda rows: np.copyto(result[rows], new(rows)), strips)
        return result

    def _edited(
        self, chunk: Chunk, layer: Channel, span: Span, edits: Sequence[Edit]
    ) -> NewChannel:
        halo = sum(edit.halo for edit in edits)

        def edit_strip(rows: slice) -> Array:
            around, own = with_halo(rows, halo, len(layer.plane))
            old = new = spread_samples(layer.plane[around], span)
            if halo and layer.data is not None:
                reach = 2 * _MIRRORED if chunk.frame.wraps else 0
                new = across_seam(_fill_nodata, reach, old, layer.data[around])
            for edit in edits:
                new = edit(new, chunk.top + around.start, chunk.size[0])
            if self.strength < 1:
                new = cv2.addWeighted(new, self.strength, old, 1 - self.strength, 0)
            return rescale(new[own], layer.plane.dtype)

        return edit_strip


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
    """Mirrors the picture into the nodata beside it, as filters do at the edge of a frame."""
    if data.all():
        return pixels
    pad = 2 * _MIRRORED
    known = np.pad(data, pad)
    filled = np.zeros(known.shape + pixels.shape[2:], pixels.dtype)
    inside = cv2.copyTo(pixels, data.view(np.uint8), filled[pad:-pad, pad:-pad])
    near = cv2.dilate(data.view(np.uint8), np.ones((pad + 1, pad + 1), np.uint8))
    holes = np.flatnonzero(np.pad(near > data, pad))
    is_data, listed = known.ravel(), filled.reshape(known.size, -1)
    for distance, (down, right) in product(range(1, _MIRRORED + 1), _DIRECTIONS):
        step = distance * (down * known.shape[1] + right)
        is_found = is_data[holes + step]
        found, holes = holes[is_found], holes[~is_found]
        # Where the mirror image is nodata too, the pixel at the edge is repeated.
        listed[found] = listed.take(found + step * (1 + is_data[found + 2 * step]), axis=0)
    return inside
