"""`shading`: a page is divided by an estimate of its bare paper."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import (
    KNOTS,
    WHITE,
    CurveEdit,
    Edit,
    GainMap,
    Ramp,
    Remedy,
    left_alone,
    luma,
    reduce_bands,
)
from heq.core.methods.auto.thumbnail import NOISE_FLOOR, Thumbnail

# Strokes of ink are narrower than this share of the page.
STROKE = 0.025
# An enclosed patch that is this much darker than the paper around it is a picture, not a shadow.
PICTURE = 0.85
PAPER_GOAL, MAX_GAIN = 232, 8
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


def even_lighting(thumb: Thumbnail, forced: bool) -> Remedy | None:
    if not thumb.is_spatial:
        return _whiten(thumb) if forced else None
    # Most pictures are told from a page without the work of finding its paper.
    if not forced and (thumb.brightness.quantile(0.75) > BACKDROP or not _is_colourless(thumb)):
        return None
    paper = _without_ink(thumb.levels, thumb.window(STROKE))
    if not (amount := 1 if forced else _page_score(thumb, luma(paper))):
        return None
    paper = _without_pictures(paper, thumb.window(STROKE))
    light = thumb.distribution(luma(paper))
    low, high = light.quantile(0.05), light.quantile(0.95)
    goal = max(high, PAPER_GOAL)
    if not (amount := amount * (1 if forced else UNEVEN(1 - low / goal))):
        return left_alone("it is an evenly lit page")
    gains = 1 + amount * (goal / np.maximum(paper, goal / MAX_GAIN) - 1)
    return Remedy("evened the light", f"its paper lies in {low:.0f}..{high:.0f}", (GainMap(gains),))


def has_backdrop(thumb: Thumbnail) -> bool:
    """Whether it is white all around, as a product shot or a chart is on purpose."""
    rim = np.concatenate([*thumb.luma[[0, -1]], *thumb.luma.T[[0, -1]]])
    return thumb.is_spatial and bool(np.mean(rim > BACKDROP) > 0.9)


def has_plain_ground(thumb: Thumbnail) -> bool:
    """A page with few words, or an object on a table. Stretching it would only show grain."""
    low, high = thumb.brightness.quantile(0.3), thumb.brightness.quantile(0.95)
    is_marked = thumb.brightness.quantile(0.0005) < INK * low or low > BLANK
    return low > LIGHT_GROUND and high < BACKDROP and high - low < EVEN_GROUND * low and is_marked


def _whiten(thumb: Thumbnail) -> Remedy:
    """Frames that share a mapping can only be brought to the same paper on the whole."""
    papers = [max(band.quantile(0.75), PAPER_GOAL / MAX_GAIN) for band in thumb.bands]
    edit: Edit = CurveEdit.of(*(KNOTS * max(*papers, PAPER_GOAL) / paper for paper in papers))
    return Remedy("whitened the paper", "its frames share one curve", (edit,))


def _without_ink(levels: Array, width: int) -> Array:
    """The picture with every thin dark mark filled in. The edges of shadows stay in place."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (width, width))
    return cv2.medianBlur(cv2.morphologyEx(levels, cv2.MORPH_CLOSE, disc), 5)


def _page_score(thumb: Thumbnail, paper: Array) -> float:
    """How much the picture looks like a page of print."""
    paper = paper + 1
    shade = thumb.luma / paper
    window = (thumb.window(2 * STROKE),) * 2
    inked = (cv2.blur((shade < INK).astype(np.float32), window) > 0.03) & thumb.counted
    if not (amount := INKED(share := inked.sum() / thumb.counted.sum())):
        return 0
    if not (amount := amount * MOSTLY_BARE((shade[inked] > BARE).mean())):
        return 0
    amount *= STRONG_INK(float(np.quantile(shade[inked], 0.1)))
    roughness = float(np.median((abs(paper - cv2.blur(paper, window)) / paper)[inked]))
    return amount * SMOOTH(roughness) * max(WELL_INKED(share), VERY_SMOOTH(roughness))


def _is_colourless(thumb: Thumbnail) -> bool:
    if not thumb.is_colour:
        return True
    tints = (
        (thumb.levels[::2, ::2] + NOISE_FLOOR) / (thumb.luma[::2, ::2, None] + NOISE_FLOOR)
    ).reshape(-1, 3)
    tint = tints.mean(axis=0)
    strays = reduce_bands(np.maximum, abs(tints - tint)[None])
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
        paper = _inpaint(paper, 1 - pictures.astype(np.float32), width)
    return cv2.GaussianBlur(paper, (0, 0), 1)


def _inpaint(paper: Array, known: Array, width: int) -> Array:
    """Unknown places take the mean of the known ones around, the nearest counting most."""
    weights = np.dstack([known] * 3) if paper.ndim == 3 else known
    sums, total = paper * weights, weights.copy()
    for power in range(6):
        window, share = (width << power | 1,) * 2, 1e-2 / 8**power
        sums += share * cv2.blur(paper * weights, window)
        total += share * cv2.blur(weights, window)
    return np.where(total > 1e-12, sums / np.maximum(total, 1e-12), paper)
