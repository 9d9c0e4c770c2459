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

from heq.core.image.frame import Array, Mask, Span
from heq.core.image.lazy import with_margin
from heq.core.image.scale import BYTE, WORD, is_deep, limits, rescale
from heq.core.image.scene import Piece
from heq.core.image.strips import in_parallel, row_strips
from heq.core.image.view import Channel, NewTones, View, masks, painted
from heq.core.methods.auto.edits import Edit
from heq.core.methods.auto.samples import Rows
from heq.core.tone.mapping import Painted
from heq.core.tone.survey import Survey

# A strip with margins is this many of them tall, so that little is worked out twice.
_MARGINS_A_STRIP = 8
_FILL_WINDOW = 5, 5


class Layers(NamedTuple):
    view: View
    spans: tuple[Span, ...]
    in_colour: bool

    @classmethod
    def of(cls, survey: Survey) -> Self:
        view = survey.view
        if view.levels is not None and view.space == "ycrcb":
            return cls(view, (view.levels.source,), True)
        return cls(view, survey.spans, False)

    def within(self, piece: Piece) -> list[tuple[Channel, Span]]:
        if self.in_colour:
            return [(Channel(piece.frame.pixels, *masks(piece, 0)), self.spans[0])]
        return list(zip(self.view.channels(piece), self.spans, strict=True))


def samples(piece: Piece, layers: Layers) -> list[Rows]:
    """A question, with an answer for each layer."""
    return [
        Rows.of(pixels, counted, piece.top, piece.size[0], partial(rescale, dtype=WORD, span=span))
        for (pixels, _, counted), span in layers.within(piece)
    ]


def paint(
    layers: Layers,
    edits: Sequence[Sequence[Edit] | None],
    strength: float,
    keep_saturation: bool,
    piece: Piece,
) -> Painted:
    """The piece after each layer's range and edits. None leaves a layer as it is."""
    tones = [
        None if own is None else _new_tones(piece, layer, span, own, strength)
        for (layer, span), own in zip(layers.within(piece), edits, strict=True)
    ]
    if not layers.in_colour or (new := tones[0]) is None:
        return Painted(layers.view.put(piece, tones, keep_saturation))
    data, _ = masks(piece, 0)
    return Painted(painted(piece, data, lambda rows, out: np.copyto(out, new(rows))))


def _new_tones(
    piece: Piece, layer: Channel, span: Span, edits: Sequence[Edit], strength: float
) -> NewTones:
    dtype, margin = layer.plane.dtype, sum(edit.margin for edit in edits)
    working = WORD if is_deep(dtype) else BYTE

    def mended(rows: slice) -> Array:
        around, own = with_margin(rows, margin, len(layer.plane))
        old = new = rescale(layer.plane[around], working, None if span == limits(dtype) else span)
        if margin and layer.data is not None:
            new = _without_holes(old, layer.data[around])
        for edit in edits:
            new = edit(new, piece.top + around.start, piece.size[0])
        if strength < 1:
            new = cv2.addWeighted(new, strength, old, 1 - strength, 0)
        return rescale(new[own], dtype)

    if not margin:
        return mended
    # Strips read each other's rows, so none may be written before all are done.
    result = np.empty_like(layer.plane)
    strips = row_strips(result, _MARGINS_A_STRIP * margin * result.shape[1])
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
