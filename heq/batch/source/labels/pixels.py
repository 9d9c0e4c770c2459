"""Judging a picture by its pixels, in a way that costs an ordinary one next to nothing.

Nearly every picture is ruled out by a glance at a few rows. Of the rest, the strip with the most
steps goes to the tests in `regions.py`.
"""

from collections.abc import Iterator

import numpy as np

from heq.batch.source.labels import regions
from heq.core.image.frame import Array, Frame, working_rows
from heq.core.image.scale import is_deep
from heq.core.image.strips import row_strips
from heq.formats.picture import AnyPicture

_GLANCE_ROWS, _STRIP_PIXELS = 6, 1 << 20
# With sharp edges, at most this share of the steps begin three in a row. A glance needs some steps
# to tell.
_MOST_RAMPS, _FEWEST_STEPS = 0.15, 24
# Soft edges may make ramps of much of a glance. Once steps are the first share of it, some value
# besides the background's must hold the second share of the rest.
_BUSY, _LEAST_COMMON = 0.1, 0.07
# JPEG turns a mask of 0 and 1 into values up to this.
_BLURRED_ONE = 2
# In an 8-bit depth map, this share of the pixels lie within a level of the mean of their
# neighbours, and the values span this many levels at least.
_LEAST_SMOOTH, _LEAST_DEPTH_SPAN = 0.9, 32


def are_labels(picture: AnyPicture) -> bool:
    """True if the pixels leave no doubt: flat regions with sharp, clean edges."""
    if picture.is_lossy or (pixels := _busiest(picture, is_sharp=True)) is None:
        return False
    if not regions.count_steps(pixels):
        return picture.has_palette  # A frame of one level may as well be a blank slice.
    return not regions.is_print(pixels) and regions.has_sharp_classes(pixels, is_named=False)


def could_be_labels(picture: AnyPicture) -> bool:
    """True also for labels that are empty, speckled, soft-edged or saved as JPEG."""
    if (pixels := _busiest(picture, is_sharp=False)) is None:
        return False
    if not regions.count_steps(pixels):
        return True
    is_print = regions.is_print(pixels)
    if picture.is_lossy:
        is_zero_and_one = int(pixels.max()) <= _BLURRED_ONE
        return is_zero_and_one or (not is_print and regions.has_soft_classes(pixels, is_lossy=True))
    if regions.has_sharp_classes(pixels, is_named=not is_print):
        return True
    return not is_print and (regions.has_soft_classes(pixels) or regions.is_blurred_mask(pixels))


def could_be_depth(picture: AnyPicture) -> bool:
    """True for deep grey, and for 8 bits or lossless colour with a band that has no texture."""
    pixels = _middle(picture)
    if is_deep(pixels.dtype) and (pixels.shape[2] == 1 or (pixels == pixels[..., :1]).all()):
        return True
    if picture.is_lossy and pixels.shape[2] > 1:
        return False
    rows = pixels[:: pixels.size // _STRIP_PIXELS + 1]
    return any(map(_is_smooth, np.moveaxis(rows, 2, 0)))


def _middle(picture: AnyPicture) -> Array:
    """The middle frame. Of one that is read on demand, only some rows from its middle."""
    frame = picture.frames[len(picture.frames) // 2]
    if isinstance(frame, Frame):
        return frame.pixels
    top = frame.size[0] // 2
    return frame.rows(slice(top, min(top + _GLANCE_ROWS, frame.size[0]))).pixels


def _busiest(picture: AnyPicture, *, is_sharp: bool) -> Array | None:
    """The strip with the most steps, or None as soon as any part is seen not to be labels."""
    if picture.timing or not _passes_a_glance(_middle(picture), is_sharp):
        return None
    busiest, most = None, -1
    for strip in map(_comparable, _strips(picture)):
        if not _passes_a_glance(strip, is_sharp):
            return None
        if (steps := regions.count_steps(strip)) > most:
            busiest, most = strip, steps
    return busiest


def _strips(picture: AnyPicture) -> Iterator[Array]:
    for frame in picture.frames:
        for pixels in (frame.rows(rows).pixels for rows in working_rows(frame)):
            yield from (pixels[rows] for rows in row_strips(pixels, _STRIP_PIXELS))


def _passes_a_glance(pixels: Array, is_sharp: bool) -> bool:
    spacing = len(pixels) // _GLANCE_ROWS + 1
    rows = _comparable(pixels[spacing // 2 :: spacing])
    steps = rows[:, 1:] != rows[:, :-1]
    count = np.count_nonzero(steps)
    if count > regions.MOST_UNEQUAL * steps.size:
        return False
    if count < (_FEWEST_STEPS if is_sharp else _BUSY * steps.size):
        return True
    if np.count_nonzero(steps[:, 2:] & steps[:, 1:-1] & steps[:, :-2]) <= _MOST_RAMPS * count:
        return not (is_sharp and regions.is_print(rows))
    if is_sharp or regions.is_print(rows):
        return False
    marks = np.sort(np.unique(rows, return_counts=True)[1])[:-1]
    return bool(marks[-1] >= _LEAST_COMMON * marks.sum())


def _comparable(pixels: Array) -> Array:
    """NaN marks a pixel without a label, and must equal itself."""
    if pixels.dtype.kind != "f":
        return pixels
    return np.nan_to_num(pixels, nan=-1, posinf=-1, neginf=-1)


def _is_smooth(plane: Array) -> bool:
    """The two ends of the plane's range are left out: they are holes, or clipped and so smooth."""
    plane = plane.astype(np.float64)
    is_inside = (plane.min() < plane) & (plane < plane.max())
    inside = is_inside[:, 2:] & is_inside[:, 1:-1] & is_inside[:, :-2]
    middle = plane[:, 1:-1][inside]
    if not middle.size or np.ptp(np.percentile(middle, (5, 95))) < _LEAST_DEPTH_SPAN:
        return False
    bends = abs((plane[:, 2:] + plane[:, :-2])[inside] - 2 * middle)
    return bool(np.mean(bends <= 2) >= _LEAST_SMOOTH)
