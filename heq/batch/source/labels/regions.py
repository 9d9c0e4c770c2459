"""Telling the regions of a label image from the flat parts of a picture.

A *step* is a pair of neighbouring pixels that differ. In labels, steps are few and line up along
the edges of regions. In a picture, noise and texture scatter them.
"""

import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.image.scale import limits

MOST_UNEQUAL = 0.55
"""In labels, at most this share of the neighbours in a row differ."""
# Print is darker than this share of white, in strokes of less than this many pixels, of which some
# row crosses this many.
_PAPER, _WIDEST_STROKE, _FEWEST_STROKES = 0.8, 12, 8

# The most lone pixels, and corners at which four values meet, that labels have for each step.
_MOST_SPECKS, _MOST_CORNERS = 0.03, 0.015
# In a dark or posterized picture most steps are contours, which go to the next level: at least the
# first share with few levels, and the second with more. Labels with as many contours must have
# fewer specks than noise leaves.
_FEW_LEVELS, _CONTOURS_OF_FEW, _CONTOURS_OF_MANY, _MOST_CONTOUR_SPECKS = 4, 0.8, 0.55, 0.005
# With hardly anything but contours, more than a few levels are a gradient. A name makes them
# classes that lie within each other, up to this number.
_ONLY_CONTOURS, _MOST_NESTED = 0.9, 16
# A picture without contrast lies above the first level, and spans no more than the second.
_FAINT_FROM, _FAINT_SPAN = 32, 8

# Soft classes differ by this many levels at least, and scatter by this share of the widest gap.
_LEAST_CONTRAST, _SCATTER = 48, 0.1
# A class has this share of its pixels, and this many of those sampled, at one exact value.
_LEAST_PEAK, _FEWEST_IN_PEAK, _MOST_SAMPLES = 0.2, 8, 1 << 16
# Of the pixels that are not the background, this share must belong to a class.
_LEAST_IN_CLASSES = 0.2
_MOST_CLASSES, _VALUES_PER_CLASS = 32, 4
# Noise or texture makes a local minimum of more than this share of the pixels in a row.
_MOST_DIPS = 0.015
_HASH_BASE = np.uint64(0x100000001B3)


def count_steps(pixels: Array) -> int:
    across, down = pixels[:, 1:] != pixels[:, :-1], pixels[1:] != pixels[:-1]
    return int(np.count_nonzero(across) + np.count_nonzero(down))


def is_print(pixels: Array) -> bool:
    """True for many thin marks on a light ground, as on a scanned page."""
    if pixels.dtype.kind == "f":
        return False
    ink = pixels < _PAPER * limits(pixels.dtype).high
    if (count := np.count_nonzero(ink)) >= ink.size / 2:
        return False
    strokes = np.count_nonzero(ink[:, 1:] > ink[:, :-1], axis=1)
    return bool(strokes.max() >= _FEWEST_STROKES and count < _WIDEST_STROKE * strokes.sum())


def has_sharp_classes(pixels: Array, *, is_named: bool) -> bool:
    """True if the regions have edges too clean for a picture. A name excuses some clutter."""
    across, down = _differ(pixels[:, 1:], pixels[:, :-1]), _differ(pixels[1:], pixels[:-1])
    specks, corners = _clutter(pixels, across, down)
    if corners > _MOST_CORNERS * (2 if is_named else 1) or _is_faint(pixels):
        return False
    starts = np.concatenate([pixels[:, :-1][across], pixels[:-1][down]])
    ends = np.concatenate([pixels[:, 1:][across], pixels[1:][down]])
    levels, contours = _levels_and_contours(starts, ends)
    if levels == 2 or contours < (_CONTOURS_OF_FEW if levels <= _FEW_LEVELS else _CONTOURS_OF_MANY):
        return is_named or specks <= _MOST_SPECKS
    is_gradient = contours > _ONLY_CONTOURS and levels > (_MOST_NESTED if is_named else _FEW_LEVELS)
    return specks <= _MOST_CONTOUR_SPECKS and not is_gradient


def has_soft_classes(pixels: Array, *, is_lossy: bool = False) -> bool:
    """True if the background, and much of what lies on it, have exact values with some scatter."""
    contrast = float(pixels.max()) - float(pixels.min())
    if contrast < _LEAST_CONTRAST and pixels.dtype.kind != "f":
        return False
    rows = pixels[:: pixels[..., 0].size // _MOST_SAMPLES + 1]
    if _differ(rows[:, 1:], rows[:, :-1]).mean() > MOST_UNEQUAL:
        return False
    samples = rows.reshape(-1, rows.shape[2])
    _, firsts, counts = np.unique(_codes(samples), return_index=True, return_counts=True)
    values = samples[firsts].T.astype(np.float32)
    left, sizes = counts.copy(), list[int]()
    while left.any() and len(sizes) < _MOST_CLASSES:
        peak = left.argmax()
        near = abs(values - values[:, peak, None]).max(axis=0) <= _SCATTER * contrast
        if counts[peak] < max(_LEAST_PEAK * counts[near].sum(), _FEWEST_IN_PEAK):
            break
        sizes.append(int(left[near].sum()))
        left[near] = 0
    # A posterized picture has exact values too, but hardly any between them.
    if len(sizes) < 2 or (len(counts) < _VALUES_PER_CLASS * len(sizes) and not is_lossy):
        return False
    return sum(sizes[1:]) >= _LEAST_IN_CLASSES * (len(samples) - sizes[0])


def is_blurred_mask(pixels: Array) -> bool:
    """True for bright marks on pure black that are too small to be flat, but have no noise."""
    line = pixels[..., 0].ravel()
    marked = np.count_nonzero(line)
    if marked > MOST_UNEQUAL * line.size or line.max() < limits(line.dtype).high / 2:
        return False
    runs = line[1:][line[1:] != line[:-1]]
    middle = runs[1:-1]
    dips = (middle > 0) & (middle < runs[2:]) & (middle < runs[:-2])
    return bool(np.count_nonzero(dips) <= _MOST_DIPS * marked)


def _is_faint(pixels: Array) -> bool:
    """True for a few levels far from black. Classes count from black, or if inverted from white."""
    low, high = float(pixels.min()), float(pixels.max())
    return low >= _FAINT_FROM and high - low <= _FAINT_SPAN and high != limits(pixels.dtype).high


def _clutter(pixels: Array, across: Mask, down: Mask) -> tuple[float, float]:
    """For each step, the pixels that equal none around them, and the corners of four values."""
    falling = _differ(pixels[1:, 1:], pixels[:-1, :-1])
    rising = _differ(pixels[1:, :-1], pixels[:-1, 1:])
    corners = across[1:] & across[:-1] & down[:, 1:] & down[:, :-1] & falling & rising
    specks = across[1:-1, 1:] & across[1:-1, :-1] & down[1:, 1:-1] & down[:-1, 1:-1]
    specks &= falling[1:, 1:] & falling[:-1, :-1] & rising[1:, :-1] & rising[:-1, 1:]
    steps = np.count_nonzero(across) + np.count_nonzero(down)
    return np.count_nonzero(specks) / steps, np.count_nonzero(corners) / steps


def _levels_and_contours(starts: Array, ends: Array) -> tuple[int, float]:
    """The number of values at the two ends of some steps, and the share that go to the next level.

    Colours have no order, so there the next level is one that is at most 2 away in every band.
    """
    samples = np.concatenate([starts, ends])
    is_grey = (samples == samples[:, :1]).all()
    values, ranks = np.unique(samples[:, 0] if is_grey else _codes(samples), return_inverse=True)
    if is_grey:
        is_next = abs(ranks[: len(starts)] - ranks[len(starts) :]) == 1
    else:
        is_next = abs(starts.astype(np.float64) - ends).max(axis=1) <= 2
    return len(values), float(is_next.mean())


def _differ(first: Array, second: Array) -> Mask:
    found = first[..., 0] != second[..., 0]
    for band in range(1, first.shape[-1]):
        found |= first[..., band] != second[..., band]
    return found


def _codes(samples: Array) -> Array:
    """A hash of each pixel, since np.unique along an axis is many times slower."""
    bits = np.ascontiguousarray(samples).view(f"u{samples.itemsize}")
    return bits @ _HASH_BASE ** np.arange(samples.shape[1], dtype=np.uint64)
