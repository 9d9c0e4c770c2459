"""What the pixels say of a file: whether they are flat classes, or smooth as distances are.

A *step* is a pair of neighbouring pixels that differ. In labels, steps are few and line up along
the edges of regions. In a picture of light, noise and texture scatter them.
"""

from collections.abc import Iterator

import numpy as np

from heq.core.image.frame import Array, Frame, Mask, working_rows
from heq.core.image.scale import is_deep, limits
from heq.core.image.strips import row_strips
from heq.formats.picture import AnyPicture

# Nearly every picture is ruled out by a glance at this many rows. The rest are judged by the strip
# of about this many pixels that has the most steps.
_GLANCE_ROWS, _STRIP_PIXELS = 6, 1 << 20
# In labels, at least this share of the samples equal the next in their row.
_LEAST_FLAT = 0.45
# With sharp edges, at most this share of the steps lead straight on to a third value. A glance
# needs some steps to tell.
_MOST_RAMPS, _FEWEST_STEPS = 0.3, 24
# If soft edges make steps of this share of a glance, some value besides the background's must
# still hold the second share of the rest.
_BUSY, _LEAST_COMMON = 0.1, 0.07
# Print is darker than this share of white, in strokes of less than this many pixels.
_PAPER, _WIDEST_STROKE = 0.8, 12

# The most lone pixels, and corners at which four values meet, that labels have for each step.
_MOST_SPECKS, _MOST_CORNERS = 0.03, 0.015
# In a dark or posterized picture, at least this share of the steps are contours, which go to the
# next level. Labels with as many contours must be cleaner than noise allows.
_FEW_LEVELS, _FEW_CONTOURS, _MANY_CONTOURS, _MOST_CONTOUR_SPECKS = 4, 0.8, 0.55, 0.005
# With hardly anything but contours, more than a few levels are a gradient. A name makes them
# classes that lie within each other, up to this number.
_ONLY_CONTOURS, _MOST_NESTED = 0.9, 16
_FAINT_FROM, _FAINT_SPAN = 32, 8

# Soft classes differ by this many levels at least, and scatter by this share of the widest gap.
_LEAST_CONTRAST, _SCATTER = 48, 0.1
# A class has this share of its pixels, and this many of those sampled, at one exact value.
_LEAST_PEAK, _FEWEST_IN_PEAK, _MOST_SAMPLES = 0.2, 8, 1 << 16
_MOST_CLASSES, _VALUES_PER_CLASS = 32, 4
# Of the pixels that are not the background, this share must belong to a class.
_LEAST_IN_CLASSES = 0.2

# JPEG turns a mask of 0 and 1 into values up to this.
_BLURRED_ONE = 2

_HASH_BASE = np.uint64(0x100000001B3)

# In an 8-bit depth map, this share of the pixels lie within a level of the mean of their
# neighbours, and the values span this many levels at least.
_LEAST_SMOOTH, _LEAST_DEPTH_SPAN = 0.9, 32


def are_labels(picture: AnyPicture) -> bool:
    """True if the pixels leave no doubt: flat regions with sharp, clean edges."""
    if picture.is_lossy or (pixels := _busiest(picture, is_sharp=True)) is None:
        return False
    if not _count_steps(pixels):
        return picture.has_palette  # A frame of one level may as well be a blank slice.
    is_ruled_out = _is_print(pixels) or _is_faint(pixels)
    return not is_ruled_out and _has_sharp_classes(pixels, is_named=False)


def could_be_labels(picture: AnyPicture) -> bool:
    """True also for labels that are empty, speckled, soft-edged or saved as JPEG."""
    if (pixels := _busiest(picture, is_sharp=False)) is None:
        return False
    if not _count_steps(pixels):
        return True
    is_print = _is_print(pixels)
    if picture.is_lossy:
        is_zero_and_one = int(pixels.max()) <= _BLURRED_ONE
        return is_zero_and_one or (not is_print and _has_soft_classes(pixels, is_lossy=True))
    if not _is_faint(pixels) and _has_sharp_classes(pixels, is_named=not is_print):
        return True
    return not is_print and _has_soft_classes(pixels)


def could_be_depth(picture: AnyPicture) -> bool:
    """True for deep grey, and for 8 bits or colour with a band that has no texture."""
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
    if picture.timing or not _passes_a_glance(busiest := _middle(picture), is_sharp):
        return None
    most = -1
    for strip in _strips(picture):
        if not _passes_a_glance(strip, is_sharp):
            return None
        if (steps := _count_steps(strip)) > most:
            busiest, most = strip, steps
    return _comparable(busiest)


def _strips(picture: AnyPicture) -> Iterator[Array]:
    for frame in picture.frames:
        for pixels in (frame.rows(rows).pixels for rows in working_rows(frame)):
            yield from (pixels[rows] for rows in row_strips(pixels, _STRIP_PIXELS))


def _passes_a_glance(pixels: Array, is_sharp: bool) -> bool:
    step = len(pixels) // _GLANCE_ROWS + 1
    rows = _comparable(pixels[step // 2 :: step])
    steps = rows[:, 1:] != rows[:, :-1]
    count = np.count_nonzero(steps)
    if count > (1 - _LEAST_FLAT) * steps.size:
        return False
    if count < (_FEWEST_STEPS if is_sharp else _BUSY * steps.size):
        return True
    ramps = steps[:, 1:] & steps[:, :-1] & (rows[:, 2:] != rows[:, :-2])
    if np.count_nonzero(ramps) <= _MOST_RAMPS * count:
        return not (is_sharp and _is_print(rows))
    if is_sharp:
        return False
    marks = np.sort(np.unique(rows, return_counts=True)[1])[:-1]
    return bool(marks[-1] >= _LEAST_COMMON * marks.sum()) and not _is_print(rows)


def _comparable(pixels: Array) -> Array:
    """NaN marks a pixel without a label, and must equal itself."""
    return (
        np.nan_to_num(pixels, nan=-1, posinf=-1, neginf=-1) if pixels.dtype.kind == "f" else pixels
    )


def _differ(first: Array, second: Array) -> Mask:
    found = first[..., 0] != second[..., 0]
    for band in range(1, first.shape[-1]):
        found |= first[..., band] != second[..., band]
    return found


def _count_steps(pixels: Array) -> int:
    pixels = _comparable(pixels)
    across, down = pixels[:, 1:] != pixels[:, :-1], pixels[1:] != pixels[:-1]
    return int(np.count_nonzero(across) + np.count_nonzero(down))


def _is_print(pixels: Array) -> bool:
    """True for thin marks on a light ground, as on a scanned page or a chart."""
    ink = pixels < _PAPER * limits(pixels.dtype).high
    count, strokes = np.count_nonzero(ink), np.count_nonzero(ink[:, 1:] != ink[:, :-1]) / 2
    return bool(count < ink.size / 2 and count < _WIDEST_STROKE * strokes)


def _is_faint(pixels: Array) -> bool:
    """True for a few levels far from black. Classes count from black, or if inverted from white."""
    low, high = float(pixels.min()), float(pixels.max())
    return low >= _FAINT_FROM and high - low <= _FAINT_SPAN and high != limits(pixels.dtype).high


def _has_sharp_classes(pixels: Array, *, is_named: bool) -> bool:
    """True if the regions have edges too clean for a picture. A name excuses some clutter."""
    across, down = _differ(pixels[:, 1:], pixels[:, :-1]), _differ(pixels[1:], pixels[:-1])
    specks, corners = _clutter(pixels, across, down)
    if corners > _MOST_CORNERS * (2 if is_named else 1):
        return False
    starts = np.concatenate([pixels[:, :-1][across], pixels[:-1][down]])
    ends = np.concatenate([pixels[:, 1:][across], pixels[1:][down]])
    levels, contours = _levels_and_contours(starts, ends)
    if levels == 2 or contours < (_FEW_CONTOURS if levels <= _FEW_LEVELS else _MANY_CONTOURS):
        return is_named or specks <= _MOST_SPECKS
    is_gradient = contours > _ONLY_CONTOURS and levels > (_MOST_NESTED if is_named else _FEW_LEVELS)
    return specks <= _MOST_CONTOUR_SPECKS and not is_gradient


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


def _codes(samples: Array) -> Array:
    """A hash of each pixel, since np.unique along an axis is many times slower."""
    bits = np.ascontiguousarray(samples).view(f"u{samples.itemsize}")
    return bits @ _HASH_BASE ** np.arange(samples.shape[1], dtype=np.uint64)


def _has_soft_classes(pixels: Array, *, is_lossy: bool = False) -> bool:
    """True if the background, and much of what lies on it, have exact values with some scatter."""
    contrast = float(pixels.max()) - float(pixels.min())
    if contrast < _LEAST_CONTRAST and pixels.dtype.kind != "f":
        return False
    rows = pixels[:: pixels[..., 0].size // _MOST_SAMPLES + 1]
    if _differ(rows[:, 1:], rows[:, :-1]).mean() > 1 - _LEAST_FLAT:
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
        sizes.append(left[near].sum())
        left[near] = 0
    # A posterized picture has exact values too, but hardly any between them.
    if len(sizes) < 2 or (len(counts) < _VALUES_PER_CLASS * len(sizes) and not is_lossy):
        return False
    return sum(sizes[1:]) >= _LEAST_IN_CLASSES * (counts.sum() - sizes[0])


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
