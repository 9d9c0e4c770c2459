"""A coarse grid of a frame's pixels, on which shapes are found whatever the frame's size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.image.scale import limits
from heq.core.image.stack import Chunk

# The most grid points along a side, and the fewest that are enough to tell shapes by.
_LONGEST_SIDE, SHORTEST_SIDE = 384, 24


def grid_rows(chunk: Chunk) -> list[list[tuple[Array, Mask | None]]]:
    """A counter that lists the chunk's pixels at the points of the grid, and which hold data."""
    frame, step = chunk.frame, _step(chunk.size)
    # Padding may be fill too, but only as a margin does it take its blurred rim along.
    data = replace(frame, fill=()).has_data() if frame.fill else chunk.masks()[0]
    points = np.s_[(step // 2 - chunk.top) % step :: step, step // 2 :: step]
    pixels = frame.pixels[points][..., :3]
    is_part = frame.size != chunk.size  # A view would keep each part in memory.
    return [[(pixels.copy() if is_part else pixels, None if data is None else data[points].copy())]]


def grid_levels(rows: Sequence[tuple[Array, Mask | None]], fill: Sequence[float]) -> Array:
    """The grid as levels on 0..255, with NaN for nodata and fill."""
    parts = []
    for pixels, data in rows:
        parts.append(levels := levels_of(pixels))
        if data is not None:
            levels[~data] = np.nan
        for value in fill:
            levels[(pixels == value).all(axis=2)] = np.nan
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def has_flat_corner(rows: Sequence[tuple[Array, Mask | None]]) -> bool:
    """True if a corner has exactly one value, without which measured data has no margin."""
    lines = [pixels for pixels, _ in rows if pixels.size]
    ends = (lines[0][0], lines[-1][-1]) if lines else ()
    corners = (part.tolist() for end in ends for part in (end[:4], end[-4:]))
    return any(corner[1:] == corner[:-1] for corner in corners)


def is_plain(levels: Array) -> bool:
    """True if most of a grid is one ground, which varies no more from afar than by its noise."""
    if not levels.size:
        return False
    rows = levels[:: len(levels) // SHORTEST_SIDE + 1]
    light = (rows[..., 0] + rows[..., -1] + rows[..., rows.shape[2] // 2]) / 3
    if levels.shape[2] == 1 and np.isfinite(light).all():
        # A microscope's ground is seldom evenly lit.
        for axis in 0, 1:
            light = light - np.median(light, axis, keepdims=True)
    steps = abs(np.diff(light, axis=1))
    values, steps = (np.sort(each[np.isfinite(each)]) for each in (light, steps))
    if not len(steps):
        return False
    most = len(values) * 2 // 3
    width = (values[most:] - values[: len(values) - most]).min()
    return bool(width <= 2 * steps[len(steps) * 2 // 3] + 1)


def _step(size: tuple[int, int]) -> int:
    return -(-max(size) // _LONGEST_SIDE)


def enlarged(grid: Array, chunk: Chunk) -> Array:
    """For each pixel of the chunk, the sum of the four points of the grid around it."""
    step, (height, width) = _step(chunk.size), chunk.frame.size
    for axis, pixels in enumerate((np.arange(height) + chunk.top, np.arange(width))):
        places = (pixels - step // 2) / step
        before, after = (
            grid.take(each(places).astype(np.intp), axis, mode="clip")
            for each in (np.floor, np.ceil)
        )
        grid = np.add(before, after, out=before)
    return grid


def levels_of(pixels: Array) -> Array:
    """The first three bands as floats, with the type's black and white at 0 and 255."""
    black, white = limits(pixels.dtype)
    levels: Array = pixels[..., :3].astype(np.float32 if pixels.itemsize <= 2 else np.float64)
    if (black, white) != (0, 255):
        with np.errstate(over="ignore"):
            levels -= black
            levels *= 255 / (white - black)
    return levels


def distances_from(levels: Array, colour: Array) -> Array:
    """How far each pixel is from a colour, in the band where that is farthest."""
    with np.errstate(all="ignore"):
        bands = [abs(levels[..., band] - level) for band, level in enumerate(colour)]
    return np.maximum(np.maximum(bands[0], bands[-1]), bands[len(bands) // 2])
