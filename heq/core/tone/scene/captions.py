"""Captions: text that a camera printed over the picture, such as a time stamp."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.tone.scene.grid import SHORTEST_SIDE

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


def caption_boxes(levels: Array, scene: Mask) -> Iterator[tuple[slice, slice]]:
    """The box of each line of text that is printed over the top or the bottom of the scene."""
    _, first, _, height = cv2.boundingRect(scene.view(np.uint8))
    zone = int(_CAPTION_ZONE * height)
    middle = np.s_[first + zone : first + height - zone : 3, ::3]
    rest = np.sort(levels[middle][scene[middle]], axis=None)
    rest = rest[: rest.searchsorted(np.inf)]
    # On an empty ground, or on paper, writing is the scene itself.
    if len(rest) < SHORTEST_SIDE or rest[-1] > 255 or rest[-1] - rest[0] < _EMPTY_GROUND:
        return
    low, high = rest[len(rest) // 200], rest[-1 - len(rest) // 200]
    white = max(high + _STANDS_OUT, _CAPTION_WHITE)
    black = -np.inf if low > _PAPER * high else min(low - _STANDS_OUT, _CAPTION_BLACK)
    for top in first, first + height - zone:
        part = levels[top : top + zone]
        strokes = _any_band((part > white) | (part < black)) & scene[top : top + zone]
        is_stray = np.count_nonzero(strokes[:, 1:] & ~strokes[:, :-1], axis=1) < _TEXT_STROKES
        if np.count_nonzero(strokes[is_stray]) >= _STRAY * np.count_nonzero(strokes):
            continue
        strokes[is_stray] = False
        left, row, width, rows = cv2.boundingRect(strokes.view(np.uint8))
        text = strokes[row : row + rows, left : left + width]
        # What runs on to the edge or towards the middle is part of the picture.
        is_clear = row > 0 and row + rows < zone and width < strokes.shape[1] - 4
        if is_clear and 1 < rows <= _TEXT_HEIGHT * height and _is_text(text):
            pad = max(rows // 2, 2)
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


def _any_band(flags: Mask) -> Mask:
    return flags[..., 0] | flags[..., -1] | flags[..., flags.shape[2] // 2]
