"""What surrounds the scene: flat areas joined to the edge with any text on them, and captions.

They are found on a coarse grid of the frame's pixels. A margin, such as a letterbox, a camera's bar
or the corners left by a rotation, has one colour, and the scene is the convex shape within it. A
backdrop or a night sky is flat too, but its subject does not start all along such a shape's edge.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.image.scale import limits
from heq.core.image.stack import Chunk
from heq.core.image.strips import row_strips

# The most grid points along a side, and the fewest that are enough to tell shapes by.
_LONGEST_SIDE, _SHORTEST_SIDE = 384, 24
# Levels are on 0..255. In a flat line, nine points in ten are within MAX_NOISE of its colour.
_MAX_NOISE = 12
# Points have a margin's colour if they are within this many levels and this share of its level,
# plus twice its noise.
_SAME_LEVELS, _SAME_SHARE = 2, 0.03
# Resampling floats changes a flat value by no more than this share.
_ROUNDING = 1e-6
# JPEG's ringing stays under this share of an edge's contrast, and within this many points of it.
_RINGING, _RINGING_POINTS = 0.25, 8
# Resampling mixes the scene with its margin over this many points.
_FRINGE = 2
# A patch under this share of the frame is a letter or dust. With those, a margin is still flat in
# this share of its points. Only a bar may hold text.
_LETTER, _FLAT, _FLAT_WITH_TEXT = 0.02, 0.96, 0.6
# A logo takes under this share of a bar's length, and the bar under the second of the height.
_LOGO, _BAR = 0.25, 0.2
# The share of a margin's inner edge along which the scene must start. More is asked of a single
# side, which may be the shadow under a shelf, and less of black bars, with which shadows merge.
_STRAIGHT, _STRAIGHT_ALONE, _STRAIGHT_IN_BLACK, _BLACK = 0.75, 0.9, 0.5, 20
# A page or a chart has the colour of its margin in more than this share of its inside.
_SAME_INSIDE = 0.4
# The least share of the frame that the scene keeps: as an upright box, within a margin that has no
# opposite one, and in any other shape. That must also reach this far across the frame.
_LEAST_BOX, _LEAST_ALONE, _LEAST_SHAPE, _ACROSS = 0.2, 0.5, 0.4, 0.9
# Beside a bar with text, it keeps this share.
_LEAST_BESIDE_BAR = 0.7
# A frame, or a rotated picture, may itself lie in a letterbox.
_MOST_MARGINS = 3
# A caption lies within this share of the height from the top or the bottom. Its strokes are this
# near to white or black, and this many levels beyond nearly all of the scene.
_CAPTION_ZONE, _CAPTION_WHITE, _CAPTION_BLACK, _STANDS_OUT = 1 / 4, 150, 80, 15
# A ground is empty if it spans fewer levels than this. On paper, the dimmest part has this share of
# the light of the brightest.
_EMPTY_GROUND, _PAPER = 20, 0.65
# Text is this many times as wide as it is tall, and each of its rows crosses this many strokes.
# Other rows hold less than the last share of all that stands out.
_TEXT_WIDTH, _TEXT_STROKES, _STRAY = 3, 5, 0.2
# It takes at most this share of the scene's height, and covers at least this share of its box.
# The last share of its points have another right below them.
_TEXT_HEIGHT, _TEXT_SHARE, _UPRIGHT = 1 / 6, 0.03, 0.15

_SQUARE = np.ones((3, 3), np.uint8)


class _Margin(NamedTuple):
    inside: Array
    """The grid, with 1 at points within the margin, 0 at its own, and between where unsure."""
    colour: Array
    tolerance: float


@dataclass(frozen=True, eq=False)
class Surround:
    """What surrounds one frame's scene."""

    scene: Mask
    """The points of the grid that are surely scene."""
    margins: Sequence[_Margin]

    def uncounted(self, chunk: Chunk) -> Chunk:
        """The chunk with a mask that leaves out all but the scene."""
        mask = _enlarged(self.scene.view(np.uint8), chunk) == 4
        return replace(chunk, mask=mask if chunk.mask is None else mask & chunk.mask, cache={})

    def spared(self, chunk: Chunk) -> Chunk:
        """The chunk with its margins as pixels without data, which no transform changes.

        The grid places an edge only between two of its points. There, a pixel's colour decides.
        """
        frame = chunk.frame
        valid = np.ones(frame.size, bool) if frame.valid is None else frame.valid.copy()
        for inside, colour, tolerance in self.margins:
            places = _enlarged(inside, chunk)
            for rows in row_strips(places):
                valid[rows] &= places[rows] > 0
                unsure = (places[rows] > 0) & (places[rows] < 8)
                levels = _levels(frame.pixels[rows][unsure])
                valid[rows][unsure] &= ~(_distances(levels, colour) <= tolerance)
        return replace(chunk, frame=replace(frame, valid=valid), cache={})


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
        parts.append(levels := _levels(pixels))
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


def find_surround(levels: Array, *, is_exact: bool, wraps: bool) -> Surround | None:
    """The surround of the frame with this grid, or None if it is all scene.

    With `is_exact`, a margin has a single value, since a sensor's ground is as flat as a frame.
    """
    if min(levels.shape[:2]) < _SHORTEST_SIDE:
        return None
    scene: Array = np.ones(levels.shape[:2], np.uint8)
    margins: list[_Margin] = []
    while len(margins) < _MOST_MARGINS and (margin := _next_margin(levels, scene, is_exact, wraps)):
        margins.append(margin)
        scene &= margin.inside == 2
    if margins:
        scene = cv2.erode(scene, _SQUARE)
    is_scene = scene.view(bool)
    captions = list(_captions(levels, is_scene))
    for box in captions:
        is_scene[box] = False
    return Surround(is_scene, margins) if margins or captions else None


def _next_margin(levels: Array, scene: Array, is_exact: bool, wraps: bool) -> _Margin | None:
    """The outermost margin of what has been taken for the scene so far."""
    left, top, width, height = cv2.boundingRect(scene)
    box = np.s_[top : top + height, left : left + width]
    for colour, tolerance in _flat_colours(levels[box], is_exact):
        distances = _distances(levels[box], colour)
        for inside, least in _shapes(distances, tolerance):
            is_upright = _is_box(inside)
            if wraps and not (is_upright and inside.any(axis=0).all()):
                continue
            if _is_margin(inside, distances, tolerance, colour.max() <= _BLACK):
                grid = np.zeros_like(scene)
                grid[box] = 2 * inside if is_upright else _with_unsure_edge(inside)
                return _Margin(grid, colour, least)
    return None


def _flat_colours(levels: Array, is_exact: bool) -> Iterator[tuple[Array, float]]:
    """The colours of flat sides, and of opposite corners that are equal, with their tolerances."""
    top, bottom, left, right = levels[0], levels[-1], levels[:, 0], levels[:, -1]
    corners = np.r_[top[:3], bottom[-3:]], np.r_[top[-3:], bottom[:3]]
    found: list[Array] = []
    for line in top, bottom, left, right, *corners:
        colour = np.sort(line, axis=0)[len(line) // 2]
        noise, rounding = _ninth_decile(_distances(line, colour)), _ROUNDING * abs(colour).max()
        most = rounding if is_exact else _MAX_NOISE if len(line) > 6 else _SAME_LEVELS
        # A sky changes slowly along a line. Noise does not, and is as large between neighbours.
        if noise <= most and noise <= most / 2 + 2 * _ninth_decile(abs(np.diff(line, axis=0))):
            loose = _SAME_LEVELS + _SAME_SHARE * colour.max() + 2 * noise
            tolerance = rounding if is_exact else loose
            if not any(abs(colour - each).max() <= tolerance for each in found):
                found.append(colour)
                yield colour, float(tolerance)


def _shapes(distances: Array, tolerance: float) -> Iterator[tuple[Array, float]]:
    """The box and the hull around what lacks the colour, with the distance that was asked of it."""
    others = distances[::2, ::2][distances[::2, ::2] > tolerance]
    if others.size < _LEAST_BOX * (1 - _SAME_INSIDE) * distances.size / 4:
        return
    ringing = _RINGING * float(np.median(others))
    for least in (ringing, tolerance) if ringing > tolerance >= _SAME_LEVELS else (tolerance,):
        solid = cv2.morphologyEx((distances > least).view(np.uint8), cv2.MORPH_OPEN, _SQUARE)
        outlines, _ = cv2.findContours(solid, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        if large := [each for each in outlines if cv2.contourArea(each) > _LETTER * solid.size]:
            points = np.concatenate(large)
            box = cv2.rectangle(np.zeros_like(solid), cv2.boundingRect(points), (1,), cv2.FILLED)
            yield box, least
            yield cv2.fillConvexPoly(np.zeros_like(solid), cv2.convexHull(points), (1,)), least
            # A logo may stick out of the scene, into its bar.
            mostly = np.broadcast_to(solid.mean(axis=1, keepdims=True) > _LOGO, solid.shape)
            rows = cv2.boundingRect(mostly.astype(np.uint8))
            if rows[3] > (1 - _BAR) * len(solid):
                yield cv2.rectangle(np.zeros_like(solid), rows, (1,), cv2.FILLED), least


def _is_margin(inside: Array, distances: Array, tolerance: float, is_black: bool) -> bool:
    """True if a shape has a flat margin around it, and the scene starts all along its edge."""
    (height, width), share = inside.shape, cv2.countNonZero(inside) / inside.size
    left, top, columns, rows = cv2.boundingRect(inside)
    if is_box := _is_box(inside):
        sides = np.array([[top, height - top - rows], [left, width - left - columns]])
        is_even = bool(np.ptp(sides, axis=1).max() <= 1)
        is_alone = not sides.all(axis=1).any()
        is_large = share >= (_LEAST_ALONE if is_alone else _LEAST_BOX)
        if is_alone and share < _LEAST_BESIDE_BAR:
            # This may be a sky or a shadow. Padding is exact, and comes after the picture.
            is_large, tolerance = is_large and not (top or left), min(tolerance, 1)
        straight = _STRAIGHT if np.count_nonzero(sides) > 1 else _STRAIGHT_ALONE
    else:
        is_even = not (inside[0, 0] or inside[-1, -1]) or not (inside[0, -1] or inside[-1, 0])
        is_across = max(rows / height, columns / width) > _ACROSS
        is_large, straight = is_even and is_across and share >= _LEAST_SHAPE, _STRAIGHT_ALONE
    if share == 1 or not is_large:
        return False
    is_letterbox, is_flat = is_black and is_even, distances <= tolerance
    if not is_letterbox and is_flat[inside > 0].mean() > _SAME_INSIDE:
        return False
    outside = 1 - inside
    depth, height_ = (cv2.distanceTransform(each, cv2.DIST_C, 3) for each in (inside, outside))
    clear = is_flat[height_ >= min(_RINGING_POINTS, height_.max())]
    within, without = distances[depth == _FRINGE], distances[height_ == min(_FRINGE, height_.max())]
    return bool(
        clear.mean() >= (_FLAT_WITH_TEXT if is_box and share >= _LEAST_BESIDE_BAR else _FLAT)
        and np.mean(within > tolerance) >= (_STRAIGHT_IN_BLACK if is_letterbox else straight)
        # A gradient also leaves the colour all along a line, but it does so without a step.
        and np.median(within) > 3 * np.median(without) + tolerance
    )


def _is_box(inside: Array) -> bool:
    _, _, width, height = cv2.boundingRect(inside)
    return cv2.countNonZero(inside) == width * height


def _with_unsure_edge(inside: Array) -> Array:
    """A hull only comes near the scene's edge, so the points around its own are left open."""
    sure = cv2.erode(inside, _SQUARE, iterations=_FRINGE, borderValue=(0,))
    return cv2.add(sure, cv2.dilate(inside, _SQUARE, iterations=_FRINGE))


def _captions(levels: Array, scene: Mask) -> Iterator[tuple[slice, slice]]:
    """The box of each line of text that is printed over the top or the bottom of the scene."""
    _, first, _, height = cv2.boundingRect(scene.view(np.uint8))
    zone = int(_CAPTION_ZONE * height)
    middle = np.s_[first + zone : first + height - zone : 3, ::3]
    rest = np.sort(levels[middle][scene[middle]], axis=None)
    rest = rest[: rest.searchsorted(np.inf)]
    # On an empty ground, or on paper, writing is the scene itself.
    if len(rest) < _SHORTEST_SIDE or rest[-1] > 255 or rest[-1] - rest[0] < _EMPTY_GROUND:
        return
    low, high = rest[len(rest) // 200], rest[-1 - len(rest) // 200]
    white = max(high + _STANDS_OUT, _CAPTION_WHITE)
    black = -np.inf if low > _PAPER * high else min(low - _STANDS_OUT, _CAPTION_BLACK)
    for top, inner in (first, -1), (first + height - zone, 0):
        part = levels[top : top + zone]
        strokes = _any_band((part > white) | (part < black)) & scene[top : top + zone]
        is_stray = np.count_nonzero(strokes[:, 1:] & ~strokes[:, :-1], axis=1) < _TEXT_STROKES
        if np.count_nonzero(strokes[is_stray]) >= _STRAY * np.count_nonzero(strokes):
            continue
        strokes[is_stray] = False
        left, row, width, rows = cv2.boundingRect(strokes.view(np.uint8))
        text = strokes[row : row + rows, left : left + width]
        if 1 < rows <= _TEXT_HEIGHT * height and not strokes[inner].any() and _is_text(text):
            pad = max(rows // 2, _FRINGE)
            down = slice(max(top + row - pad, 0), top + row + rows + pad)
            yield down, slice(max(left - pad, 0), left + width + pad)


def _is_text(strokes: Mask) -> bool:
    """True for a wide run of upright strokes, which a row of lamps is not."""
    (rows, width), count = strokes.shape, np.count_nonzero(strokes)
    return bool(
        width >= _TEXT_WIDTH * rows
        and count >= _TEXT_SHARE * strokes.size
        and np.count_nonzero(strokes[1:] & strokes[:-1]) >= _UPRIGHT * count
    )


def is_plain(levels: Array) -> bool:
    """True if most of a grid is one ground, which varies no more from afar than by its noise."""
    rows = levels[:: len(levels) // _SHORTEST_SIDE + 1]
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


def _enlarged(grid: Array, chunk: Chunk) -> Array:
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


def _levels(pixels: Array) -> Array:
    """The first three bands as floats, with the type's black and white at 0 and 255."""
    black, white = limits(pixels.dtype)
    levels: Array = pixels[..., :3].astype(np.float32 if pixels.itemsize <= 2 else np.float64)
    if (black, white) != (0, 255):
        with np.errstate(over="ignore"):
            levels -= black
            levels *= 255 / (white - black)
    return levels


def _distances(levels: Array, colour: Array) -> Array:
    """How far each pixel is from a colour, in the band where that is farthest."""
    with np.errstate(all="ignore"):
        bands = [abs(levels[..., band] - level) for band, level in enumerate(colour)]
    return np.maximum(np.maximum(bands[0], bands[-1]), bands[len(bands) // 2])


def _any_band(flags: Mask) -> Mask:
    return flags[..., 0] | flags[..., -1] | flags[..., flags.shape[2] // 2]


def _ninth_decile(values: Array) -> float:
    return float(np.sort(values, axis=None)[values.size * 9 // 10])
