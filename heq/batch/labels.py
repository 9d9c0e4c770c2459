"""Noticing a label image, whose values are classes or instances and must not be enhanced."""

import numpy as np

from heq.core.image.frame import Array, ColourModel, working_rows
from heq.core.image.scale import is_deep, limits
from heq.formats.picture import AnyPicture

WARNING = "it looks like class or instance labels, which enhancing spoils; --exclude leaves it out"

# A label image is flat: at least this share of its labelled pixels equal their neighbour.
_LEAST_FLAT = 0.7
# Its regions have clean edges. In a dark photograph, more than this share of the steps between
# neighbours belong to single pixels of noise.
_MOST_SPECKLE = 0.25
# Classes are numbered up to this, in 8 bits and in more. Instances may go as far as their count.
_HIGHEST_CLASS, _HIGHEST_DEEP_CLASS = 100, 255
# More levels than this that only ever step by one are a gradient.
_MOST_NESTED = 16
_MOST_COLOURS = 64
# A first look takes this many rows, and the full one about this many pixels.
_GLANCE_ROWS, _MOST_PIXELS = 6, 1 << 20


def looks_like_labels(picture: AnyPicture) -> bool:
    """True for flat regions of small whole numbers, or of a palette's colours.

    The middle of the picture is judged. Its pixels must not have been enhanced in place yet.
    """
    frame = picture.frames[len(picture.frames) // 2]
    model, _, dtype = frame.kind
    if dtype.kind == "f" or picture.is_lossy or model is ColourModel.BANDS:
        return False
    chunks = list(working_rows(frame))
    pixels = frame.rows(chunks[len(chunks) // 2]).pixels
    glance = pixels[:: len(pixels) // _GLANCE_ROWS + 1]
    if np.count_nonzero(glance[:, 1:] == glance[:, :-1]) <= _LEAST_FLAT * glance[:, 1:].size:
        return False
    pixels = pixels[:: pixels.size // _MOST_PIXELS + 1]
    is_grey = model is ColourModel.GRAY or bool((pixels == pixels[..., :1]).all())
    if is_grey and _are_small_numbers(pixels[..., 0]):
        return True
    return picture.has_palette and picture.timing is None and _are_class_colours(pixels)


def _are_small_numbers(plane: Array) -> bool:
    """The type's highest value is not counted, since it marks unlabelled pixels, or is paper."""
    labelled = (plane != 0) & (plane != limits(plane.dtype).high)
    if not labelled.any() or not _has_flat_regions(plane, labelled):
        return False
    labels = np.unique(plane[labelled])
    highest = _HIGHEST_DEEP_CLASS if is_deep(plane.dtype) else _HIGHEST_CLASS
    if labels[-1] > max(highest, 4 * len(labels)) or labels[0] < -1:
        return False
    return len(labels) <= _MOST_NESTED or bool((abs(np.diff(plane.astype(np.int64))) > 1).any())


def _are_class_colours(pixels: Array) -> bool:
    """A few colours on a ground that is not light, as that of a chart or a scan is."""
    codes = pixels.astype(np.int64) @ (1 << 16 * np.arange(pixels.shape[2]))
    colours, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    samples, white = pixels.reshape(-1, pixels.shape[2])[firsts], limits(pixels.dtype).high
    is_black_and_white = pixels.shape[2] == 1 and np.isin(samples, (0, white)).all()
    if len(colours) > _MOST_COLOURS or is_black_and_white:
        return False
    return samples[counts.argmax()].min() < 0.8 * white and _has_flat_regions(codes, codes != 0)


def _has_flat_regions(plane: Array, labelled: Array) -> bool:
    """Only labelled pixels count, since the black around a microscope's cells is flat too."""
    steps, inside = plane[:, 1:] != plane[:, :-1], labelled[:, 1:]
    speckle = 2 * np.count_nonzero(steps[:, 1:] & (plane[:, 2:] == plane[:, :-2]))
    is_flat = np.count_nonzero(inside & ~steps) >= _LEAST_FLAT * np.count_nonzero(inside)
    return bool(is_flat and steps.any() and speckle <= _MOST_SPECKLE * np.count_nonzero(steps))
