"""Small patches on an even grid, which stand for the whole picture in the costlier metrics."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame
from heq.core.image.scale import on_255

SIDE = 4
# Along each axis, a patch starts at most every _SPACING pixels, and there are at most _MOST.
_SPACING, _MOST = 8, 40
_MOST_BANDS = 3
# The flat areas are this share of the patches.
_FLAT_SHARE = 1 / 4
# The Hadamard transform of a patch. Its _COARSE rows give the differences between the quarters, and
# its _FINE rows those within them. White noise is the same in every row, and independent between
# rows, so picking flat patches by the coarse rows does not bias the noise in the fine ones.
_HADAMARD = reduce(np.kron, [np.array([[1, 1], [1, -1]], np.float32)] * 4) / SIDE
_COARSE, _FINE = [2, 8, 10], [n for n in range(SIDE**2) if n & 5]
# Red against green, and yellow against blue.
_OPPONENTS = np.array([[1, -1, 0], [0.5, 0.5, -1]], np.float32)


def evenly(length: int, most: int) -> Array:
    """Up to `most` indices below `length`, each in the middle of an equal part."""
    count = min(length, most)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def cut(
    chunks: Sequence[Frame], mask: Frame | None, rows: slice, size: tuple[int, int]
) -> list[Array]:
    """The patches in these rows of a frame, in arrays of (pixels, pictures, RGB, patches).

    Each chunk ends with those rows of one picture, and the first is the original's. A patch is
    taken only if all its pixels are counted. Bands other than RGB are taken as grey pictures.
    """
    down, across = map(_positions, size)
    down = down[(rows.start <= down) & (down < rows.stop)] - rows.stop
    original, *_ = mosaics = [each.take(down, across) for each in chunks]
    marked = None if mask is None else mask.take(down, across).marked()
    is_banded = original.model is ColourModel.BANDS
    found = []
    for band in evenly(original.kind.bands, _MOST_BANDS) if is_banded else [0]:
        planes = (on_255(m.pixels[..., [band]] if is_banded else m.pixels) for m in mosaics)
        shape = (*original.size, 3)
        samples = _split(np.array([np.broadcast_to(each, shape) for each in planes]))
        if tests := [each for each in (original.has_data(band), marked) if each is not None]:
            counted = np.logical_and.reduce(tests)[None, ..., None]
            samples = samples[..., _split(counted).all(axis=(0, 1, 2))]
        found += [samples] if samples.size else []
    return found


def _positions(length: int) -> Array:
    """The rows, or the columns, that the patches cover. None straddles a multiple of SIDE."""
    starts = SIDE * evenly(max(length // SIDE, 1), min(max(length // _SPACING, 1), _MOST))
    return np.minimum(starts[:, None] + np.arange(SIDE), length - 1).ravel()


def _split(mosaics: Array) -> Array:
    """From (pictures, rows, columns, bands) to (pixels, pictures, bands, patches)."""
    pictures, rows, columns, bands = mosaics.shape
    tiled = mosaics.reshape(pictures, rows // SIDE, SIDE, columns // SIDE, SIDE, bands)
    patches = rows * columns // SIDE**2
    return tiled.transpose(2, 4, 0, 5, 1, 3).reshape(SIDE**2, pictures, bands, patches)


class Patches(NamedTuple):
    """The same patches of an original, which comes first, and of its results. All is on 0..255."""

    points: Array
    """One pixel of each patch, as (pictures, RGB, patches)."""
    coarse: Array
    fine: Array
    """The standard deviation between a patch's quarters and within them, as (pictures, patches)."""
    flat: Array
    """The indices of the patches that are flattest in the original."""

    @classmethod
    def of(cls, samples: Array) -> Self:
        """`samples` are as `cut` gives them."""
        lines = samples.reshape(SIDE**2, -1).astype(np.float32, copy=False)
        powers = np.square(_HADAMARD @ lines).reshape(samples.shape)
        coarse, fine = (np.sqrt(powers[rows].mean(axis=(0, 2))) for rows in (_COARSE, _FINE))
        # What is pure black or white has lost its noise, so it comes last.
        is_clipped = (samples[:, 0].max(axis=(0, 1)) < 0.5) | (samples[:, 0].min(axis=(0, 1)) > 254)
        order = np.lexsort((coarse[0], is_clipped))
        flat = order[: max(1, round(_FLAT_SHARE * np.count_nonzero(~is_clipped)))]
        return cls(samples[SIDE + 1].astype(np.float32), coarse, fine, flat)

    @property
    def noise(self) -> Array:
        return np.asarray(self.fine[:, self.flat].mean(axis=1))

    @property
    def opponents(self) -> Array:
        return np.asarray(_OPPONENTS @ self.points)

    @property
    def colour(self) -> Array:
        """The colourfulness of Hasler and Süsstrunk (2003)."""
        opponents = self.opponents
        spread, cast = opponents.std(axis=2), opponents.mean(axis=2)
        return np.asarray(np.hypot(*spread.T) + 0.3 * np.hypot(*cast.T))

    @property
    def change(self) -> Array:
        return np.asarray(np.abs(self.points - self.points[0]).mean(axis=(1, 2)))
