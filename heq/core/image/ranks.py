"""Local equalization: each pixel becomes its rank among the counted pixels around it.

floor(top * (pixels at or below the centre) / (pixels in the window)), on uint8 or uint16. A pixel
with nothing counted in its window, as far outside a mask, has the whole frame for a window.
For that case, and to bin deep data, the functions take the frame's `counts` at each level.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import product

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.image.scale import all_levels
from heq.core.image.strips import in_parallel, row_strips

# For each pixel, comparing shifted copies costs the window's area, and summed-area tables cost the
# number of levels. Windows up to this size are compared, which is exact for deep data too.
COMPARE_UP_TO = 35
_BINS = 256
_TILE = 384
_BYTE_COUNT = 255

RankCounts = tuple[Array, Array]
"""For each pixel of a tile: how many in its window are at or below it, and how many in all."""
RankCounter = Callable[[Array, Mask, int], RankCounts]
"""Takes a tile and its mask, both with a halo of half a window, and the window."""


def sliding(plane: Array, counted: Mask | None, window: int, counts: Array) -> Array:
    """Ranks in an odd square window that is cut at the borders."""
    counter: RankCounter = count_by_comparing
    if window > COMPARE_UP_TO:
        counter = partial(count_by_levels, *_equal_bins(counts))
    height, width = plane.shape
    # A window that reaches past every border sees no more than one that just reaches them.
    reach = min(window // 2, max(height, width))
    down, across = (_even_step(length, max(_TILE, 2 * reach)) for length in plane.shape)
    result, overall = np.empty_like(plane), _overall_ranks(plane, counts)

    def fill(corner: tuple[int, int]) -> None:
        top, left = corner
        bottom, right = min(top + down, height), min(left + across, width)
        around = np.s_[max(top - reach, 0) : bottom + reach, max(left - reach, 0) : right + reach]
        halo = (
            (max(reach - top, 0), max(bottom + reach - height, 0)),
            (max(reach - left, 0), max(right + reach - width, 0)),
        )
        inside = np.ones(plane[around].shape, bool) if counted is None else counted[around]
        found = counter(np.pad(plane[around], halo), np.pad(inside, halo), 2 * reach + 1)
        result[top:bottom, left:right] = _ranks(plane[top:bottom, left:right], *found, overall)

    in_parallel(fill, list(product(range(0, height, down), range(0, width, across))))
    return result


def blocks(plane: Array, counted: Mask | None, size: int, counts: Array, top: int = 0) -> Array:
    """Ranks within each block of a grid that starts at the top left of the frame.

    The plane starts at row `top`. Its rows above the first line of the grid are halo, and stay.
    """
    height, width = plane.shape
    across = -(-width // size)
    levels = np.iinfo(plane.dtype).max + 1
    block_rows = max(1, row_strips(plane)[0].stop // size)
    result, overall = plane.copy(), _overall_ranks(plane, counts)

    def fill(start: int) -> None:
        rows = slice(start, start + block_rows * size)
        strip = plane[rows]
        block = np.arange(len(strip))[:, None] // size * across + np.arange(width) // size
        # One sort ranks every block at once, since the block leads the key.
        keys = block * levels + strip
        ordered = np.sort(keys if counted is None else keys[counted[rows]], axis=None)
        edges = np.searchsorted(ordered, np.arange(block[-1, -1] + 2) * levels)
        at_or_below = np.searchsorted(ordered, keys, side="right") - edges[block]
        result[rows] = _ranks(strip, at_or_below, np.diff(edges)[block], overall)

    in_parallel(fill, range(-top % size, height, block_rows * size))
    return result


def count_by_comparing(tile: Array, counted: Mask, window: int) -> RankCounts:
    """Compare the tile with a shifted copy of itself for each position in the window."""
    height, width = tile.shape[0] - window + 1, tile.shape[1] - window + 1
    reach, stride = window // 2, tile.shape[1]
    # In the flattened tile, a shift is one contiguous slice. Uncounted pixels are set to 0.
    flat = (tile * counted).ravel()
    length = (height - 1) * stride + width
    centre = tile.ravel()[reach * stride + reach :][:length]
    shifts = [dy * stride + dx for dy, dx in product(range(window), repeat=2)]
    higher = np.empty(length, bool)

    def count_above(first: int) -> Array:
        """Adding bytes is fastest, so shifts are counted as many at a time as a byte holds."""
        above = np.zeros(height * stride, np.uint8)
        for shift in shifts[first : first + _BYTE_COUNT]:
            np.greater(flat[shift:][:length], centre, out=higher)
            above[:length] += higher.view(np.uint8)
        return above.reshape(height, stride)[:, :width]

    depth = cv2.CV_8U if len(shifts) <= _BYTE_COUNT else cv2.CV_16U
    sums = cv2.boxFilter(counted.view(np.uint8), depth, (window, window), normalize=False)
    total = sums[reach:-reach, reach:-reach]
    return reduce(np.subtract, map(count_above, range(0, len(shifts), _BYTE_COUNT)), total), total


def count_by_levels(
    bin_of: Array, share: Array, tile: Array, counted: Mask, window: int
) -> RankCounts:
    """Make a summed-area table for each bin, and read it only at the pixels that need it."""
    reach, stride = window // 2, tile.shape[1] + 1
    centres = tile[reach:-reach, reach:-reach]
    bins = bin_of.take(tile)
    centre_bins = bins[reach:-reach, reach:-reach].ravel()
    order = np.argsort(centre_bins, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(centre_bins, minlength=_BINS + 1))].tolist()
    rows, columns = np.divmod(order, centres.shape[1])
    # The table entries at the four corners of each pixel's window.
    corners = (rows * stride + columns)[:, None] + [
        0,
        window,
        window * stride,
        window * (stride + 1),
    ]
    shares = share.take(centres.ravel()[order])
    exact = bool((shares == 1).all())
    own, below = np.zeros((2, len(order), 4), np.int32)

    table, flags = np.empty((tile.shape[0] + 1, stride), np.int32), np.empty(tile.shape, np.uint8)
    bins[~counted] = _BINS - 1
    for level in range(_BINS - 1):
        first, split, last = starts[level], starts[level + 1], starts[level + (1 if exact else 2)]
        if first == last:
            continue
        # A level often keeps to part of the tile, and only those rows are summed.
        top, bottom = rows[first:last].min(), rows[first:last].max() + window
        np.less_equal(bins[top:bottom], level, out=flags[top:bottom].view(bool))
        cv2.integral(flags[top:bottom], table[top : bottom + 1])
        table.take(corners[first:split], out=own[first:split], mode="clip")
        if not exact:
            table.take(corners[split:last], out=below[split:last], mode="clip")

    # Uncounted pixels were put in the last bin, for which the whole window is the answer.
    total, last_bin = _window_sums(counted, window), slice(starts[_BINS - 1], None)
    through, before = (each[:, 0] - each[:, 1] - each[:, 2] + each[:, 3] for each in (own, below))
    through[last_bin] = total.ravel()[order[last_bin]]
    at_or_below = np.empty(len(order), np.int32 if exact else np.float64)
    at_or_below[order] = through if exact else before + shares * (through - before)
    return at_or_below.reshape(centres.shape), total


def _equal_bins(counts: Array) -> tuple[Array, Array]:
    """Each level's bin, and the share of that bin's pixels at or below the level."""
    if len(counts) == _BINS:
        return np.arange(_BINS, dtype=np.uint8), np.ones(_BINS)
    running = np.cumsum(counts)
    if np.count_nonzero(counts) <= _BINS:
        bins = np.maximum(np.cumsum(counts > 0) - 1, 0)
    else:
        bins = np.maximum(running - 1, 0) * _BINS // running[-1]
    sizes = np.bincount(bins, counts)
    within = running - (np.cumsum(sizes) - sizes)[bins]
    return bins.astype(np.uint8), within / np.maximum(sizes[bins], 1)


def _even_step(length: int, most: int) -> int:
    """The side of equal tiles, so that no sliver pays for a whole halo."""
    return math.ceil(length / math.ceil(length / most))


def _window_sums(flags: Mask, window: int) -> Array:
    table = cv2.integral(flags.view(np.uint8))
    rows = table[window:] - table[:-window]
    return rows[:, window:] - rows[:, :-window]


def _overall_ranks(plane: Array, counts: Array) -> Array:
    """Each level's rank in the whole frame, or the level itself if nothing is counted."""
    if not counts.any():
        return all_levels(plane.dtype)
    running = np.cumsum(counts)
    return running * (len(running) - 1) // running[-1]


def _ranks(plane: Array, at_or_below: Array, total: Array, overall: Array) -> Array:
    # A quotient of such small integers never rounds up to a whole number: in float32 for bytes
    # with counts of up to 16 bits, and in float64 for all others.
    small = plane.dtype == np.uint8 and total.itemsize <= 2
    ranks: Array = at_or_below.astype(np.float32 if small else np.float64)
    ranks *= np.iinfo(plane.dtype).max
    complete = total.all()
    ranks /= total if complete else np.maximum(total, 1)
    return (ranks if complete else np.where(total > 0, ranks, overall[plane])).astype(plane.dtype)
