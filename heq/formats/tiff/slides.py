"""Recognising slide labels, and pyramids whose levels are not marked as reduced pages."""

import re
from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np
from tifffile import COMPRESSION, TiffPage

from heq.core.image.frame import Array, LazyFrame
from heq.formats.tiff.layout import PageStorage

_APERIO = "Aperio "
# How the scanners' software begins or marks the description of a page that is not the scene.
_SIDE_PICTURE = re.compile(
    r"\AAperio [^\n]*\n(?:label|macro)\b|\A(?:Label|Probability)[ _]Image\Z"
    r"|<ImageType>(?:Label|Overview|Thumbnail)</ImageType>"
)
_APERIO_CODING = re.compile(rb" ?\b(?:JPEG|J2K)/\w+ Q=\d+")
# Hamamatsu's tag for the magnification, which is negative on a macro image or a map.
_SOURCE_LENS = 65421

# Two levels are compared in this many bands of rows, each at most this high in the larger level.
_BANDS, _BAND_ROWS = 5, 256
# Means over squares of this side are compared, since writers differ in their filters and losses.
_SQUARE = 4
# A level may differ from the larger one by this share of the picture's standard deviation.
_MOST_DIFFERENCE = 0.2


def is_aperio(page: TiffPage) -> bool:
    return page.description.startswith(_APERIO)


def is_aperio_level(page: TiffPage, full: TiffPage) -> bool:
    """Aperio marks neither the levels nor the thumbnail, and keeps no other scene in a file."""
    return is_aperio(full) and page.imagewidth < full.imagewidth and not page.is_mask


def is_side_picture(page: TiffPage, first: TiffPage) -> bool:
    """True for a slide's label, or its photograph of the whole glass. `first` is the first page."""
    is_slide = first.software.startswith("Philips") or is_aperio(first)
    is_named = is_slide and page.description.lower().startswith(("label", "macro"))
    is_macro = page.is_ndpi and page.tags.valueof(_SOURCE_LENS, 0) < 0
    return is_named or is_macro or bool(_SIDE_PICTURE.search(page.description))


def with_coding(description: bytes, storage: PageStorage) -> bytes:
    """Make the compression that an Aperio description states agree with the output's."""
    if not description.startswith(_APERIO.encode()):
        return description
    is_jpeg = storage.compression == COMPRESSION.JPEG
    return _APERIO_CODING.sub(b" JPEG/RGB Q=%d" % (storage.quality or 0) * is_jpeg, description)


def show_one_scene(frames: Sequence[LazyFrame]) -> bool:
    """True if each frame is a reduction of the one before it.

    Sizes alone cannot tell, since a document may have a smaller page of the same shape.
    """
    return all(_is_reduction(small, large) for large, small in pairwise(frames))


def _is_reduction(small: LazyFrame, large: LazyFrame) -> bool:
    (height, width), ratio = small.size, large.size[0] / small.size[0]
    rows = min(max(int(_BAND_ROWS / ratio), 1), height)
    coarse = max(width // _SQUARE, 1), max(rows // _SQUARE, 1)
    found, averaged, sampled = [], [], []
    for top in {(height - rows) * (2 * n + 1) // (2 * _BANDS) for n in range(_BANDS)}:
        found.append(_means(small.rows(slice(top, top + rows)).pixels, coarse))
        band = large.rows(slice(round(top * ratio), round((top + rows) * ratio))).pixels
        averaged.append(_means(band, coarse))
        # Some writers take every nth pixel, which in a noisy picture is far from the mean.
        down = np.arange(rows) * len(band) // rows
        across = np.arange(width) * band.shape[1] // width
        sampled.append(_means(band[np.ix_(down, across)], coarse))
    return any(_are_alike(np.vstack(found), np.vstack(each)) for each in (averaged, sampled))


def _means(pixels: Array, size: tuple[int, int]) -> Array:
    planes = (pixels[..., band].astype(np.float32) for band in range(pixels.shape[2]))
    return np.dstack([cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in planes])


def _are_alike(one: Array, other: Array) -> bool:
    has_data = np.isfinite(one).all(axis=2) & np.isfinite(other).all(axis=2)
    one, other = one[has_data].astype(np.float64), other[has_data].astype(np.float64)
    if not len(one):
        return False
    return bool(np.mean((one - other) ** 2) < _MOST_DIFFERENCE**2 * one.var(axis=0).mean())
