"""Filtering across the seam of a panorama, where its last column meets its first."""

from collections.abc import Callable

import numpy as np

from heq.core.image.frame import Array, Mask


def pad_columns(plane: Array, count: int) -> Array:
    """The plane with this many columns from the opposite side added at its left and right."""
    return np.pad(plane, [(0, 0), (count, count), *[(0, 0)] * (plane.ndim - 2)], mode="wrap")


def crop_columns(plane: Array, count: int) -> Array:
    """The plane without the columns that `pad_columns` added."""
    return np.ascontiguousarray(plane[:, count : plane.shape[1] - count])


def across_seam(work: Callable[..., Array], reach: int, *planes: Array | Mask | None) -> Array:
    """Call a filter on planes so that it sees `reach` columns across the seam.

    With a reach of 0 this is the plain call, as a frame that does not wrap needs.
    """
    if not reach:
        return work(*planes)
    padded = (None if each is None else pad_columns(each, reach) for each in planes)
    return crop_columns(work(*padded), reach)
