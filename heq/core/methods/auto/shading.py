"""`shading`: a page is divided by an estimate of its bare paper."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, WHITE, Curves, Edit, Gain, across_bands, luma
from heq.core.methods.auto.miniature import NOISE, Miniature, Ramp, Remedy, left_alone

# Strokes of ink are narrower than this share of the page.
STROKE = 0.025
# An enclosed patch that is this much darker than the paper around it is a picture, not a shadow.
PICTURE = 0.85
PAPER_GOAL, HIGHEST_GAIN = 232, 8
# Against the paper beside it, ink is under the first share and bare paper over the second.
INK, BARE = 0.75, 0.94
# A page is mostly bare, has ink all over, and between the strokes its paper is smooth.
MOSTLY_BARE, INKED = Ramp(0.42, 0.46), Ramp(0.33, 0.38)
SMOOTH = Ramp(0.05, 0.04)
# White furniture just meets both, so a page must meet one of them well.
WELL_INKED, VERY_SMOOTH = Ramp(0.47, 0.52), Ramp(0.03, 0.02)
# The darkest tenth of its printed parts is well under the paper, as a texture is not.
STRONG_INK = Ramp(0.73, 0.7)
# Three quarters of it stray less than this from one tint. Sand and grass do too, but their tint is
# stronger, by the lowest band over the highest.
ONE_TINT, NEUTRAL = 0.06, 0.8
# How much of its light the paper needs to have lost somewhere.
UNEVEN = Ramp(0.06, 0.12)
# Marks on a plain ground: the ground's lowest level, and its spread as a share of that level.
LIGHT_GROUND, EVEN_GROUND = 170, 0.12
# A ground over the first level needs no marks, and one over the second is white or burnt out.
BLANK, BACKDROP = 210, 247


def even_out(small: Miniature, named: bool) -> Remedy | None:
    if not small.has_places:
        return _whiten(small) if named else None
    # Most pictures are told from a page without the work of finding its paper.
    if not named and (small.tones.at(0.75) > BACKDROP or not _is_colourless(small)):
        return None
    paper = _closed(small.levels, small.window(STROKE))
    if not (amount := 1 if named else _likeness(small, luma(paper))):
        return None
    paper = _without_pictures(paper, small.window(STROKE))
    light = small.distribution(luma(paper))
    low, high = light.at(0.05), light.at(0.95)
    goal = max(high, PAPER_GOAL)
    if not (amount := amount * (1 if named else UNEVEN(1 - low / goal))):
        return left_alone("it is an evenly lit page")
    gains = 1 + amount * (goal / np.maximum(paper, goal / HIGHEST_GAIN) - 1)
    return Remedy("evened the light", f"its paper lies in {low:.0f}..{high:.0f}", (Gain(gains),))


def has_backdrop(small: Miniature) -> bool:
    """Whether it is white all around, as a product shot or a chart is on purpose."""
    rim = np.concatenate([*small.luma[[0, -1]], *small.luma.T[[0, -1]]])
    return small.has_places and bool(np.mean(rim > BACKDROP) > 0.9)


def has_plain_ground(small: Miniature) -> bool:
    """A page with few words, or an object on a table. Stretching it would only show grain."""
    low, high = small.tones.at(0.3), small.tones.at(0.95)
    is_marked = small.tones.at(0.0005) < INK * low or low > BLANK
    return low > LIGHT_GROUND and high < BACKDROP and high - low < EVEN_GROUND * low and is_marked


def _whiten(small: Miniature) -> Remedy:
    """Frames that share a mapping can only be brought to the same paper on the whole."""
    papers = [max(band.at(0.75), PAPER_GOAL / HIGHEST_GAIN) for band in small.bands]
    edit: Edit = Curves.of(*(KNOTS * max(*papers, PAPER_GOAL) / paper for paper in papers))
    return Remedy("whitened the paper", "its frames share one curve", (edit,))


def _closed(levels: Array, width: int) -> Array:
    """The picture with every thin dark mark filled in. The edges of shadows stay in place."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (width, width))
    return cv2.medianBlur(cv2.morphologyEx(levels, cv2.MORPH_CLOSE, disc), 5)


def _likeness(small: Miniature, paper: Array) -> float:
    """How much the picture looks like a page of print."""
    paper = paper + 1
    shade = small.luma / paper
    window = (small.window(2 * STROKE),) * 2
    inked = (cv2.blur((shade < INK).astype(np.float32), window) > 0.03) & small.counted
    if not (amount := INKED(share := inked.sum() / small.counted.sum())):
        return 0
    if not (amount := amount * MOSTLY_BARE((shade[inked] > BARE).mean())):
        return 0
    amount *= STRONG_INK(float(np.quantile(shade[inked], 0.1)))
    roughness = float(np.median((abs(paper - cv2.blur(paper, window)) / paper)[inked]))
    return amount * SMOOTH(roughness) * max(WELL_INKED(share), VERY_SMOOTH(roughness))


def _is_colourless(small: Miniature) -> bool:
    if not small.is_colour:
        return True
    tints = ((small.levels[::2, ::2] + NOISE) / (small.luma[::2, ::2, None] + NOISE)).reshape(-1, 3)
    tint = tints.mean(axis=0)
    strays = across_bands(np.maximum, abs(tints - tint)[None])
    return bool(tint.min() > NEUTRAL * tint.max() and np.quantile(strays, 0.75) < ONE_TINT)


def _without_pictures(paper: Array, width: int) -> Array:
    """Shadows reach in from a page's edge. Hollows that do not are filled from their rims."""
    light = luma(paper)
    level = np.full_like(light, WHITE)
    level[[0, -1]], level[:, [0, -1]] = light[[0, -1]], light[:, [0, -1]]
    square = np.ones((3, 3), np.uint8)
    for _ in range(sum(light.shape)):
        level, before = np.maximum(cv2.erode(level, square), light), level
        if np.array_equal(level, before):
            break
    pictures = cv2.dilate((light < PICTURE * level).astype(np.uint8), square, iterations=2)
    if pictures.any():
        paper = _bridged(paper, 1 - pictures.astype(np.float32), width)
    return cv2.GaussianBlur(paper, (0, 0), 1)


def _bridged(paper: Array, known: Array, width: int) -> Array:
    """Unknown places take the mean of the known ones around, the nearest counting most."""
    weights = np.dstack([known] * 3) if paper.ndim == 3 else known
    sums, total = paper * weights, weights.copy()
    for power in range(6):
        window, share = (width << power | 1,) * 2, 1e-2 / 8**power
        sums += share * cv2.blur(paper * weights, window)
        total += share * cv2.blur(weights, window)
    return np.where(total > 1e-12, sums / np.maximum(total, 1e-12), paper)
