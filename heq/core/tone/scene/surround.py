"""What surrounds a frame's scene, which is margins and captions, as masks for its chunks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.image.stack import Chunk
from heq.core.image.strips import row_strips
from heq.core.tone.scene.captions import caption_boxes
from heq.core.tone.scene.grid import SHORTEST_SIDE, distances_from, enlarged, levels_of
from heq.core.tone.scene.margins import Margin, next_margin

# A frame, or a rotated picture, may itself lie in a letterbox.
_MOST_MARGINS = 3


@dataclass(frozen=True, eq=False)
class Surround:
    """What surrounds one frame's scene."""

    scene: Mask
    """The points of the grid that are surely scene."""
    margins: Sequence[Margin]

    def uncounted(self, chunk: Chunk) -> Chunk:
        """The chunk with a mask that leaves out all but the scene."""
        mask = enlarged(self.scene.view(np.uint8), chunk) == 4
        return replace(chunk, mask=mask if chunk.mask is None else mask & chunk.mask, cache={})

    def spared(self, chunk: Chunk) -> Chunk:
        """The chunk with its margins as pixels without data, which no transform changes.

        The grid places an edge only between two of its points. There, a pixel's colour decides.
        """
        frame = chunk.frame
        valid = np.ones(frame.size, bool) if frame.valid is None else frame.valid.copy()
        for inside, colour, tolerance in self.margins:
            places = enlarged(inside, chunk)
            for rows in row_strips(places):
                valid[rows] &= places[rows] > 0
                unsure = (places[rows] > 0) & (places[rows] < 8)
                levels = levels_of(frame.pixels[rows][unsure])
                valid[rows][unsure] &= ~(distances_from(levels, colour) <= tolerance)
        return replace(chunk, frame=replace(frame, valid=valid), cache={})


def find_surround(levels: Array, *, is_exact: bool, wraps: bool) -> Surround | None:
    """The surround of the frame with this grid, or None if it is all scene.

    With `is_exact`, a margin has a single value, since a sensor's ground is as flat as a frame.
    """
    if min(levels.shape[:2]) < SHORTEST_SIDE:
        return None
    scene: Array = np.ones(levels.shape[:2], np.uint8)
    margins: list[Margin] = []
    while len(margins) < _MOST_MARGINS and (margin := next_margin(levels, scene, is_exact, wraps)):
        margins.append(margin)
        scene &= margin.inside == 2
    if margins:
        scene = cv2.erode(scene, np.ones((3, 3), np.uint8))  # The outermost line may be a mix.
    is_scene = scene.view(bool)
    captions = list(caption_boxes(levels, is_scene))
    for box in captions:
        is_scene[box] = False
    return Surround(is_scene, margins) if margins or captions else None
