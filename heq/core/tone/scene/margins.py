"""Margins: flat areas joined to the edge, with any text on them.

A margin, such as a letterbox, a camera's bar or the corners left by a rotation, has one colour, and
the scene is the convex shape within it. A backdrop or a night sky is flat too, but its subject does
not start all along such a shape's edge.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.tone.scene.grid import distances_from

# Levels are on 0..255. In a flat line, five points in six are within MAX_NOISE of its colour.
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

_SQUARE = np.ones((3, 3), np.uint8)


class Margin(NamedTuple):
    inside: Array
    """The grid, with 2 at points within the margin, 0 at its own, and 1 where that is unsure."""
    colour: Array
    tolerance: float


def next_margin(levels: Array, scene: Array, is_exact: bool, wraps: bool) -> Margin | None:
    """The outermost margin of what has been taken for the scene so far."""
    left, top, width, height = cv2.boundingRect(scene)
    box = np.s_[top : top + height, left : left + width]
    for colour, tolerance in _flat_colours(levels[box], is_exact):
        distances = distances_from(levels[box], colour)
        for inside, least in _shapes(distances, tolerance):
            is_upright = _is_box(inside)
            if wraps and not (is_upright and inside.any(axis=0).all()):
                continue
            if _is_margin(inside, distances, tolerance, colour.max() <= _BLACK):
                grid = np.zeros_like(scene)
                grid[box] = 2 * inside if is_upright else _with_unsure_edge(inside)
                return Margin(grid, colour, least)
    return None


def _flat_colours(levels: Array, is_exact: bool) -> Iterator[tuple[Array, float]]:
    """The colours of flat sides, and of opposite corners that are equal, with their tolerances."""
    top, bottom, left, right = levels[0], levels[-1], levels[:, 0], levels[:, -1]
    corners = np.r_[top[:3], bottom[-3:]], np.r_[top[-3:], bottom[:3]]
    found: list[Array] = []
    for line in top, bottom, left, right, *corners:
        colour = np.sort(line, axis=0)[len(line) // 2]
        noise, rounding = _most_of(distances_from(line, colour)), _ROUNDING * abs(colour).max()
        most = rounding if is_exact else _MAX_NOISE if len(line) > 6 else _SAME_LEVELS
        # A sky changes slowly along a line. Noise does not, and is as large between neighbours.
        if noise <= most and noise <= most / 2 + 2 * _most_of(abs(np.diff(line, axis=0))):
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
    depth, away = (cv2.distanceTransform(each, cv2.DIST_C, 3) for each in (inside, outside))
    beyond_ringing = min(_RINGING_POINTS, away.max())
    clear, first_clear = is_flat[away >= beyond_ringing], is_flat[away == beyond_ringing]
    within, without = distances[depth == _FRINGE], distances[away == min(_FRINGE, away.max())]
    return bool(
        clear.mean() >= (_FLAT_WITH_TEXT if is_box and share >= _LEAST_BESIDE_BAR else _FLAT)
        # Text leaves part of every line flat, which a drifting colour does not.
        and first_clear.mean() >= 1 - _FLAT_WITH_TEXT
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


def _most_of(values: Array) -> float:
    """The value that five in six stay under."""
    return float(np.sort(values, axis=None)[values.size * 5 // 6])
