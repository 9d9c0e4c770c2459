"""The `shading` fault: an unevenly lit page is divided by an estimate of its bare paper."""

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

# Strokes of ink are narrower than this share of the page's longer side.
STROKE = 0.025
# An enclosed patch under this share of the paper's brightness is an illustration, not a shadow.
PICTURE = 0.85
# Paper is brightened to at least this level, by no more than this factor.
PAPER_GOAL, MAX_GAIN = 232, 8
# A pixel's luma over that of the paper around it is under INK for ink, and over BARE for paper.
INK, BARE = 0.75, 0.94
# The printed area is all that lies near ink. INKED scores its share of the picture, and MOSTLY_BARE
# the share of it that is bare paper.
MOSTLY_BARE, INKED = Ramp(0.42, 0.46), Ramp(0.33, 0.38)
# The roughness of the paper in the printed area: its median relative difference from its own blur.
SMOOTH = Ramp(0.05, 0.04)
# White furniture just passes INKED and SMOOTH, so a page must also pass a stricter form of one.
WELL_INKED, VERY_SMOOTH = Ramp(0.47, 0.52), Ramp(0.03, 0.02)
# The 10th percentile of luma over paper in the printed area. Print is darker than a mere texture.
STRONG_INK = Ramp(0.73, 0.7)
# A tint is R, G and B over luma. On a page, three quarters of the pixels are within ONE_TINT of the
# mean tint. So are sand and grass, but their lowest band is under NEUTRAL times their highest.
ONE_TINT, NEUTRAL = 0.06, 0.8
# The share by which the dimmest paper, at the 5th percentile, falls short of the goal.
UNEVEN = Ramp(0.06, 0.12)
# The ground is the luma from the 30th to the 95th percentile. A plain ground starts above
# LIGHT_GROUND, and is narrower than EVEN_GROUND times its lowest level.
LIGHT_GROUND, EVEN_GROUND = 170, 0.12
# A ground above BLANK counts as plain even without dark marks. Luma above BACKDROP counts as white.
BLANK, BACKDROP = 210, 247


def even_lighting(thumb: Thumbnail, forced: bool) -> Remedy | None:
    if not thumb.is_spatial:
        return _whiten(thumb) if forced else None
    # These cheap tests rule out most photographs before the costly estimate of the paper.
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
    """True if the picture's border is white, as that of a product shot or a chart is on purpose."""
    rim = np.concatenate([*thumb.luma[[0, -1]], *thumb.luma.T[[0, -1]]])
    return thumb.is_spatial and bool(np.mean(rim > BACKDROP) > 0.9)


def has_plain_ground(thumb: Thumbnail) -> bool:
    """True for a page with few words or an object on a table, where a stretch only shows grain."""
    low, high = thumb.brightness.quantile(0.3), thumb.brightness.quantile(0.95)
    is_marked = thumb.brightness.quantile(0.0005) < INK * low or low > BLANK
    return low > LIGHT_GROUND and high < BACKDROP and high - low < EVEN_GROUND * low and is_marked


def _whiten(thumb: Thumbnail) -> Remedy:
    """Without positions there can be no map of gains, so a curve whitens the typical paper."""
    papers = [max(band.quantile(0.75), PAPER_GOAL / MAX_GAIN) for band in thumb.bands]
    edit: Edit = CurveEdit.of(*(KNOTS * max(*papers, PAPER_GOAL) / paper for paper in papers))
    return Remedy("whitened the paper", "its frames share one curve", (edit,))


def _without_ink(levels: Array, width: int) -> Array:
    """The picture with every thin dark mark filled in. The edges of shadows stay in place."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (width, width))
    return cv2.medianBlur(cv2.morphologyEx(levels, cv2.MORPH_CLOSE, disc), 5)


def _page_score(thumb: Thumbnail, paper: Array) -> float:
    """How much the picture looks like a page of print, from 0 to 1."""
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
    """True if most of the picture has one nearly neutral tint, as paper has."""
    if not thumb.is_colour:
        return True
    levels, lumas = thumb.levels[::2, ::2], thumb.luma[::2, ::2, None]
    tints = ((levels + NOISE_FLOOR) / (lumas + NOISE_FLOOR)).reshape(-1, 3)
    tint = tints.mean(axis=0)
    strays = reduce_bands(np.maximum, abs(tints - tint)[None])
    return bool(tint.min() > NEUTRAL * tint.max() and np.quantile(strays, 0.75) < ONE_TINT)


def _without_pictures(paper: Array, width: int) -> Array:
    """The estimate of the paper with illustrations painted out, so that they are not bleached.

    A shadow reaches in from the page's edge, and an illustration is enclosed by lighter paper. The
    loop finds enclosed patches by filling holes, a morphological reconstruction from the border.
    """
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
    """Fills the pixels where `known` is 0 with a mean of known ones, weighted by nearness."""
    weights = np.dstack([known] * 3) if paper.ndim == 3 else known
    sums, total = paper * weights, weights.copy()
    for power in range(6):
        window, share = (width << power | 1,) * 2, 1e-2 / 8**power
        sums += share * cv2.blur(paper * weights, window)
        total += share * cv2.blur(weights, window)
    return np.where(total > 1e-12, sums / np.maximum(total, 1e-12), paper)
