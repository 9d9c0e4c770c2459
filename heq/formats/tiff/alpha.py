"""Multiplying colours by their alpha again, for a page that stores them so."""

from dataclasses import replace

import numpy as np

from heq.core.image.frame import Frame
from heq.core.image.scale import limits, to_samples
from heq.core.image.strips import row_strips
from heq.formats.samples import unassociate


def associated(chunk: Frame, stored: Frame | None = None) -> Frame:
    """The chunk with its colours multiplied by its alpha.

    `stored` is the same rows as the source holds them. A sample that has not changed since reading
    is taken from there, since dividing by alpha rounds floats and clips colours that exceed it.
    """
    if chunk.alpha is None:
        return chunk
    pixels, opaque = np.empty_like(chunk.pixels), limits(chunk.alpha.dtype)[1]
    for rows in row_strips(pixels):
        opacity = chunk.alpha[rows, :, np.newaxis].astype(np.float64) / opaque
        with np.errstate(invalid="ignore"):  # An infinite sample may be fully transparent.
            pixels[rows] = to_samples(chunk.pixels[rows] * opacity, pixels.dtype)
    if stored is not None and stored.alpha is not None:
        unassociate(as_read := stored.pixels.copy(), stored.alpha)
        is_same = (as_read == chunk.pixels) & (stored.alpha == chunk.alpha)[..., np.newaxis]
        np.copyto(pixels, stored.pixels, where=is_same)
    return replace(chunk, pixels=pixels)
