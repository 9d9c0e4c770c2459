"""Recognising slide labels, and pyramids whose levels are not marked as reduced pages."""

import re

import cv2
import numpy as np
from tifffile import COMPRESSION, TiffPage

from heq.core.image.frame import Array, Frame, LazyFrame
from heq.formats.metadata.ifd import TagValue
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
# This share of the squares may hold data in only one of the two.
_MOST_OTHER_NODATA = 0.05


def is_aperio(page: TiffPage) -> bool:
    return page.description.startswith(_APERIO)


def is_side_picture(page: TiffPage, first: TiffPage) -> bool:
    """True for a slide's label, or its photograph of the whole glass. `first` is the first page."""
    is_slide = first.software.startswith("Philips") or is_aperio(first)
    is_named = is_slide and page.description.lower().startswith(("label", "macro"))
    is_macro = page.is_ndpi and page.tags.valueof(_SOURCE_LENS, 0) < 0
    return is_named or is_macro or bool(_SIDE_PICTURE.search(page.description))


def with_coding(tag: TagValue, storage: PageStorage) -> TagValue:
    """If a tag is Aperio's description, make the compression that it states the output's."""
    if tag.value[: len(_APERIO)] != _APERIO.encode():
        return tag
    coding = b" JPEG/RGB Q=%d" % (storage.quality or 0) * (storage.compression == COMPRESSION.JPEG)
    return tag._replace(value=_APERIO_CODING.sub(coding, tag.value))


def is_reduction(small: LazyFrame, large: LazyFrame) -> bool:
    """Compare pixels, since a document may have a smaller page of the same shape."""
    (height, width), ratio = small.size, large.size[0] / small.size[0]
    rows = min(max(int(_BAND_ROWS / ratio), 1), height)
    coarse, bands = (max(width // _SQUARE, 1), max(rows // _SQUARE, 1)), []
    for top in {(height - rows) * (2 * n + 1) // (2 * _BANDS) for n in range(_BANDS)}:
        own = _planes(small.rows(slice(top, top + rows)))
        full = _planes(large.rows(slice(round(top * ratio), round((top + rows) * ratio))))
        # Some writers take every nth pixel, which in a noisy picture is far from the mean.
        sampled = _resized(full, (width, rows), cv2.INTER_NEAREST)
        bands.append([_resized(each, coarse, cv2.INTER_AREA) for each in (own, full, sampled)])
    found, *expected = np.ma.masked_invalid(np.concatenate(bands, axis=2, dtype=np.float64))
    limit = _MOST_DIFFERENCE**2 * found.var(axis=(1, 2)).mean()
    alike = (each for each in expected if np.mean(found.mask != each.mask) < _MOST_OTHER_NODATA)
    return any(((found - each) ** 2).mean() < limit for each in alike)


def _planes(chunk: Frame) -> Array:
    """Return (bands, rows, columns) as floats, with NaN where there is no data."""
    planes, data = np.moveaxis(chunk.pixels, 2, 0).astype(np.float32, order="C"), chunk.has_data()
    return planes if data is None else np.where(data, planes, np.nan)


def _resized(planes: Array, size: tuple[int, int], method: int) -> Array:
    return np.array([cv2.resize(plane, size, interpolation=method) for plane in planes])
