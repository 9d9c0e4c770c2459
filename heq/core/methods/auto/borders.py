"""Finds letterboxes, frames and scanner's margins, so that only the picture inside is judged.

A border is a run of flat lines along a side, which ends at a straight edge. A backdrop or a night
sky is flat too, but the subject meets its last line at only a few points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import Margin, reduce_bands
from heq.core.methods.auto.thumbnail import Thumbnail

# In the outermost line of a border, nine samples in ten are within this many levels of its colour.
MAX_NOISE = 12
# Samples have a border's colour if they are within this many levels and this share of its level,
# plus twice its noise.
SAME_LEVELS, SAME_SHARE = 2, 0.03
# A line is flat if no more than this share of it has another colour, as dust has.
SPECKS = 0.04
# JPEG ringing, resampling or a slight skew spread an edge over at most this many lines.
EDGE_LINES = 16
# Ringing stays under this share of an edge's contrast, and a mixed line under the second share.
RINGING, SETTLED = 0.25, 0.8
# The share of a border's inner edge along which the picture must start. More is asked of a
# single side, which may be the shadow under a shelf.
STRAIGHT, STRAIGHT_ALONE = 0.75, 0.9
# A dark picture merges with black in places, so less is asked of two black bars of equal width.
STRAIGHT_IN_LETTERBOX, BLACK = 0.5, 20
# A page or a chart has the colour of its margin in more than this share of its inside.
SAME_INSIDE = 0.4
# The least share of the area that the picture keeps, and the widest border without an opposite one.
MIN_INSIDE, MAX_LONE = 0.2, 0.3
# A frame may itself lie in a letterbox.
MAX_NESTED = 2


class _Run(NamedTuple):
    """The flat lines along one side."""

    lines: int
    colour: Array
    tolerance: float
    drift: float = 0
    """How far the last line typically is from the colour."""

    def distances(self, levels: Array) -> Array:
        return reduce_bands(np.maximum, abs(levels - self.colour))


def without_borders(thumb: Thumbnail) -> Thumbnail:
    """The thumbnail cropped to the picture inside its borders, or itself if it has none.

    Edits that are fitted to the result reach the full frame through its `in_frame`.
    """
    for _ in range(MAX_NESTED if thumb.is_spatial else 0):
        margins = _margins(thumb.levels, thumb.wraps)
        if not any(margins) or (inside := thumb.cropped(margins)) is None:
            break
        thumb = inside
    return thumb


def _from_each_side(levels: Array) -> list[Array]:
    """Views whose first line is the top, the bottom, the left and the right of the picture."""
    turned = levels.swapaxes(0, 1)
    return [levels, levels[::-1], turned, turned[::-1]]


def _margins(levels: Array, wraps: bool) -> list[Margin | None]:
    """The border at the top, the bottom, the left and the right. A panorama has no sides."""
    views = _from_each_side(levels)
    runs = [_flat_run(view) for view in views[:2]]
    runs += [None if wraps else _flat_run(view) for view in views[2:]]
    top, bottom, left, right = widths = [run.lines if run else 0 for run in runs]
    height, width = levels.shape[:2]
    rows, columns = slice(top, height - bottom), slice(left, width - right)
    inside = levels[rows, columns]
    is_narrow = min(inside.shape[:2]) < 2 * EDGE_LINES
    margins: list[Margin | None] = [None] * 4
    if not any(runs) or is_narrow or inside.size < MIN_INSIDE * levels.size:
        return margins
    edges = {
        side: (run, *_inner_edge(run, view))
        for side, (run, view) in enumerate(zip(runs, _from_each_side(inside), strict=True))
        if run
    }
    for side, (run, margin, _) in edges.items():
        # Sides of one colour are judged together. So a frame may touch a white sky on one side,
        # but the flat base of a product does not make a border of the backdrop below it.
        alike = [
            share
            for other, _, share in edges.values()
            if abs(other.colour - run.colour).max() <= run.tolerance
        ]
        is_lone_and_wide = not widths[side ^ 1] and run.lines > MAX_LONE * len(views[side])
        is_ground = np.mean(run.distances(inside[::2, ::2]) <= run.tolerance) > SAME_INSIDE
        is_letterbox = run.colour.max() <= BLACK and abs(run.lines - widths[side ^ 1]) <= 1
        least_share = STRAIGHT if len(alike) > 1 else STRAIGHT_ALONE
        if is_letterbox:
            least_share = STRAIGHT_IN_LETTERBOX
        if np.mean(alike) >= least_share and (is_letterbox or not (is_lone_and_wide or is_ground)):
            margins[side] = margin
    return margins


def _flat_run(view: Array) -> _Run | None:
    colour = np.median(view[0], axis=0)
    noise = float(np.quantile(_Run(0, colour, 0).distances(view[:1]), 0.9))
    if noise > MAX_NOISE:
        return None
    run = _Run(0, colour, SAME_LEVELS + SAME_SHARE * float(colour.max()) + 2 * noise)
    # A sky changes slowly along a line. Noise does not, and is as large between neighbours.
    grain = float(np.quantile(abs(np.diff(view[0], axis=0)), 0.9))
    if noise > MAX_NOISE / 2 + 2 * grain:
        return None
    distances = run.distances(view)
    lines = int(np.argmax(np.mean(distances > run.tolerance, axis=1) > SPECKS))
    return (
        run._replace(lines=lines, drift=float(np.median(distances[lines - 1]))) if lines else None
    )


def _inner_edge(run: _Run, view: Array) -> tuple[Margin, float]:
    """The border that ends with this run, and the share of its edge where the picture starts.

    `view` begins with the first line that is not flat.
    """
    distances = run.distances(view[: EDGE_LINES + 1])
    typical, high = np.quantile(distances, [0.5, 0.9], axis=1)
    start = int(np.argmax(high >= RINGING * typical[-1]))
    # In a line that mixes the two, most samples are nearer the border's colour than in the next.
    is_mixed = np.mean(distances[:-1] < SETTLED * distances[1:], axis=1) > STRAIGHT
    settled = start + int(np.append(is_mixed, False)[start:].argmin())
    # A gradient also leaves the run's colour all along a line, but it does so without a step.
    is_step = np.diff(typical, prepend=run.drift).max() > run.tolerance
    share = np.mean(distances[settled : settled + 3].min(axis=0) > run.tolerance)
    margin = Margin(run.lines + start, settled - start, run.colour, run.tolerance)
    return margin, float(share) if is_step else 0
