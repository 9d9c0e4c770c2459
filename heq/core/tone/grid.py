"""A grid of curves, one for each tile, and blending between them. The geometry is OpenCV's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image.channels import ChannelView
from heq.core.image.frame import Array, Mask, Span
from heq.core.image.scale import UINT8, to_samples
from heq.core.image.seam import pad_columns
from heq.core.image.stack import Chunk
from heq.core.image.strips import STRIP_PIXELS, Part, in_parallel, row_strips
from heq.core.tone.histogram import Histogram

BINS = 256
# 16-bit levels from the centre of one bin to the next.
_BIN_WIDTH = 257
_STRIP_PIXELS = 1 << 16
# Below this many pixels a tile, one count for a whole row of tiles beats a call for each.
_SMALL_TILE = 4096
# cv2.remap takes sides below 32,767. Its float32 positions get 11 bits after the point, 13 before.
_REMAP_SIDE, _REMAP_FRACTION, _REMAP_ROWS = 32767, 2048, 8192


class Axis(NamedTuple):
    """One axis of a grid: `tiles` of `side` pixels. Past its `length`, the image is mirrored."""

    length: int
    tiles: int
    side: int
    wraps: bool = False
    """True if the axis is a ring. Its tiles are then evenly spaced, and may overlap by a pixel."""

    def tile(self, index: int) -> Array:
        """The pixels that a tile counts."""
        if self.wraps:
            return index * self.length // self.tiles + np.arange(self.side)
        positions = np.arange(index * self.side, (index + 1) * self.side)
        period = max(2 * self.length - 2, 1)
        return np.minimum(positions % period, -positions % period)

    def neighbours(self, positions: Array) -> tuple[Array, Array]:
        """The last tile whose centre is before each position, or -1, and the next one's weight."""
        spacing = self.length / self.tiles if self.wraps else self.side
        place = positions.astype(np.float32) * (np.float32(1) / np.float32(spacing)) - 0.5
        first = np.floor(place)
        return first.astype(np.intp), place - first


def axes(
    lengths: tuple[int, ...], counts: tuple[int, ...], wraps: bool = False
) -> tuple[Axis, ...]:
    """The axes of a grid with these tile counts. One finer than the image shrinks to fit.

    With `wraps`, the last axis is a ring.
    """
    pairs = [(length, min(count, length)) for length, count in zip(lengths, counts, strict=True)]
    # OpenCV lengthens the tiles on both axes, even on one that the grid divides.
    pads_both = len(pairs) == 2 and any(length % count for length, count in pairs)
    *others, last = (
        Axis(length, count, length // count + bool(pads_both or length % count))
        for length, count in pairs
    )
    if wraps:
        last = last._replace(side=-(-last.length // last.tiles), wraps=True)
    return *others, last


def tile_counts(
    chunk: Chunk, view: ChannelView, spans: Sequence[Span], down: Axis, across: Axis
) -> list[Array]:
    """A counter that gives each channel's tile histograms, as (rows, columns, BINS)."""
    bands: dict[int, slice | Array] = {}  # The chunk's rows in each row of tiles that has any.
    for index in range(down.tiles):
        rows = down.tile(index) - chunk.top
        if len(rows := rows[(rows >= 0) & (rows < chunk.frame.size[0])]):
            bands[index] = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows

    def of_channel(plane: Array, counted: Mask | None) -> Array:
        counts = np.zeros((down.tiles, across.tiles, BINS), np.int64)

        def count_row(index: int) -> None:
            rows = bands[index]
            mask = None if counted is None else counted[rows]
            counts[index] = _row_counts(plane[rows], mask, across)

        _for_each(count_row, list(bands), plane)
        return counts

    return [of_channel(plane, counted) for plane, _, counted in view.spread_channels(chunk, spans)]


def _row_counts(band: Array, counted: Mask | None, across: Axis) -> Array:
    def padded(plane: Array) -> Array:
        extra = across.tiles * across.side - across.length
        if extra and across.wraps:
            return plane.take(np.concatenate([across.tile(n) for n in range(across.tiles)]), axis=1)
        return cv2.copyMakeBorder(plane, 0, 0, 0, extra, cv2.BORDER_REFLECT_101) if extra else plane

    bins = padded(band if band.dtype == UINT8 else cv2.convertScaleAbs(band, alpha=1 / _BIN_WIDTH))
    counted = None if counted is None else padded(counted.view(np.uint8)).view(bool)
    if len(band) * across.side < _SMALL_TILE:
        keys = bins + np.arange(bins.shape[1]) // across.side * BINS
        keys = keys.ravel() if counted is None else keys[counted]
        return np.bincount(keys, minlength=across.tiles * BINS).reshape(-1, BINS)
    tiles = (np.s_[:, left : left + across.side] for left in range(0, bins.shape[1], across.side))
    return np.stack(
        [Histogram.of(bins[t], None if counted is None else counted[t]).counts for t in tiles]
    )


def blended(plane: Array, top: int, tables: Array, down: Axis, across: Axis) -> Array:
    """Map each pixel through the curves of the four tiles around it, and interpolate.

    `plane` is uint8 or uint16, and starts at row `top`. `tables` are (rows, columns, BINS), and
    give 0..255 at either depth.
    """
    first, weights = down.neighbours(np.arange(top, top + len(plane)))
    is_fast = plane.dtype != UINT8 and across.length < _REMAP_SIDE and _remap_is_exact()
    before, share = across.neighbours(np.arange(across.length))
    # On a ring, each end of a row of curves gets a copy of the curve at the other end.
    extra = int(across.wraps)
    columns = across.tiles + 2 * extra
    blend = (_Remapping if is_fast else _Gathering)(before + extra, share, columns)
    result = np.empty_like(plane)
    most = max(1, min(_STRIP_PIXELS // plane.shape[1], _REMAP_ROWS // columns))

    def fill(ends: tuple[int, int]) -> None:
        start, stop = ends
        pair = tables[np.clip([first[start], first[start] + 1], 0, down.tiles - 1)]
        pair = pad_columns(pair, extra) if extra else pair
        for row in range(start, stop, most):
            rows = slice(row, min(row + most, stop))
            result[rows] = blend(plane[rows], pair, weights[rows, None])

    edges = {*(np.flatnonzero(np.diff(first)) + 1).tolist(), len(plane)}
    edges |= {rows.start for rows in row_strips(plane, 16 * _STRIP_PIXELS)}
    _for_each(fill, list(pairwise(sorted(edges))), plane)
    return result


def _for_each(work: Callable[[Part], None], parts: Sequence[Part], plane: Array) -> None:
    """Do the parts of a plane, on threads unless starting those would take longer than the work."""
    if plane.size > STRIP_PIXELS:
        in_parallel(work, parts)
        return
    for part in parts:
        work(part)


class _Gathering:
    """Interpolates by looking up all four curves. On uint8 it rounds as OpenCV's CLAHE does."""

    def __init__(self, first: Array, weight: Array, tiles: int) -> None:
        self._left, self._right, self._cells = 1 - weight, weight, (first + 1) * BINS
        self._columns = np.clip(np.arange(-1, tiles + 1), 0, tiles - 1)

    def __call__(self, strip: Array, pair: Array, down: Array) -> Array:
        above, below = pair[:, self._columns]
        corners = np.stack([above[:-1], above[1:], below[:-1], below[1:]], axis=2)
        if strip.dtype == UINT8:
            values = corners.reshape(-1, 4).take(self._cells + strip, axis=0)
        else:
            bins, beyond = np.divmod(strip, _BIN_WIDTH)
            slopes = np.diff(corners, axis=1, append=corners[:, -1:]) / _BIN_WIDTH
            values = corners.reshape(-1, 4).take(self._cells + bins, axis=0)
            values += slopes.reshape(-1, 4).take(self._cells + bins, axis=0) * beyond[..., None]
        a, b, c, d = cv2.split(values)
        left, right = self._left, self._right
        blend = (a * left + b * right) * (1 - down) + (c * left + d * right) * down
        return (
            np.rint(blend) if strip.dtype == UINT8 else to_samples(blend * _BIN_WIDTH, strip.dtype)
        )


class _Remapping:
    """The fast path for uint16: a row's curves form a small image that cv2.remap interpolates."""

    def __init__(self, first: Array, weight: Array, tiles: int) -> None:
        place = np.rint(np.clip(first + weight, 0, tiles - 1) * _REMAP_FRACTION)
        rows = np.arange(max(1, min(_STRIP_PIXELS // len(first), _REMAP_ROWS // tiles)))
        self._places = (rows[:, None] * tiles + place / _REMAP_FRACTION).astype(np.float32)

    def __call__(self, strip: Array, pair: Array, down: Array) -> Array:
        above, below = pair.reshape(2, -1) * np.float32(_BIN_WIDTH)
        curves = (below - above) * down
        curves += above + 0.5
        bins, places = strip * np.float32(1 / _BIN_WIDTH), self._places[: len(strip)]
        edge = cv2.BORDER_REPLICATE
        return cv2.remap(curves.reshape(-1, BINS), bins, places, cv2.INTER_LINEAR, borderMode=edge)


@cache
def _remap_is_exact() -> bool:
    """Before version 5, OpenCV rounds positions to a 32nd, which would band."""
    ramp, place = np.array([[0, 1]] * 2, np.float32), np.full((1, 1), 0.01, np.float32)
    return bool(abs(cv2.remap(ramp, place, place, cv2.INTER_LINEAR).item() - 0.01) < 1e-6)
