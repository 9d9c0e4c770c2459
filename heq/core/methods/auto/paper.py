"""Estimates the bare paper of a photographed page: without ink, specks, illustrations or desk."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.methods.auto.edits import WHITE, luma, reduce_bands
from heq.core.methods.auto.thumbnail import NOISE_FLOOR, Thumbnail

# Strokes of ink are narrower than this share of the picture's longer side.
STROKE = 0.025
# A pixel is ink if its luma is under this share of that of the paper around it.
INK = 0.75
# A sure speck is SPECK levels lighter than the spread of its surroundings explains. A place is
# speckled if those take the share SPECKLED of it. There, paper is at most GRAIN times its usual.
SPECK, SPECKLED, GRAIN = 10, 0.004, 1.02
# An enclosed patch under this share of the paper's brightness is an illustration, not a shadow.
PICTURE = 0.85
# At the edge of a sheet, some band changes by this factor within three pixels. Shadows are softer.
SHARP = 1.2
# A region is paper if ink is at least this dense in it, relative to the region with the most ink.
PRINTED = 0.3
# The least shares of the picture that a sheet and a piece of desk take.
MIN_SHEET, MIN_DESK = 0.12, 0.002
# A sheet fills at least this share of its convex hull, which a wall or a cupboard seldom does.
CONVEX = 0.9

_SQUARE = np.ones((3, 3), np.uint8)


def without_specks(thumb: Thumbnail) -> tuple[Array, bool]:
    """The levels without light specks, which would pass for the paper, and if they lie all over.

    A sure speck is an outlier, as the paper between dense print is not. Around those, all that is
    lighter than the paper goes too, such as JPEG's ringing.
    """
    levels = cv2.convertScaleAbs(thumb.levels)
    # The median of the lighter of each two samples is near the 70th percentile: paper, not ink.
    usual = cv2.medianBlur(cv2.dilate(levels, np.eye(2, dtype=np.uint8)), 9)
    upper, middle = luma(usual), cv2.medianBlur(luma(levels), 7)
    is_outlier = thumb.luma - upper > SPECK + 3.0 * cv2.subtract(upper, middle)
    density = cv2.blur(is_outlier.astype(np.float32), (thumb.window(4 * STROKE),) * 2)
    # Closing keeps the gaps between bold letters from counting as specks.
    square = np.ones((thumb.window(2 * STROKE),) * 2, np.uint8)
    is_speck = thumb.levels > GRAIN * cv2.morphologyEx(usual, cv2.MORPH_CLOSE, square)
    is_speck[density < SPECKLED / 2] = False
    return np.where(is_speck, usual, thumb.levels), bool(np.mean(density > SPECKLED) > 0.75)


def without_ink(thumb: Thumbnail, levels: Array) -> Array:
    """The levels with every thin dark mark filled in. The edges of shadows stay in place."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (thumb.window(STROKE),) * 2)
    return cv2.medianBlur(cv2.morphologyEx(levels, cv2.MORPH_CLOSE, disc), 5)


def find_sheet(thumb: Thumbnail, paper: Array) -> Mask:
    """Where the page is, given the picture without ink. With no desk in sight, that is everywhere.

    Sharp edges cut the picture into regions. The print goes on under a shadow, however hard, but
    not on the desk. So the desk is what has no print and reaches the picture's edge.
    """
    everywhere = np.ones_like(thumb.counted)
    floored = paper + NOISE_FLOOR
    steps = reduce_bands(np.maximum, cv2.dilate(floored, _SQUARE) / cv2.erode(floored, _SQUARE))
    count, regions = cv2.connectedComponents((steps < SHARP).astype(np.uint8), connectivity=4)
    regions = regions.astype(np.intp)
    areas = np.bincount(regions.ravel(), minlength=count)
    ink = (thumb.luma < INK * luma(paper) - NOISE_FLOOR).astype(np.float32)
    # What is found even in the barest place is dark specks, and lies on the desk too.
    ink -= cv2.blur(ink, (thumb.window(6 * STROKE),) * 2).min()
    inks = np.bincount(regions.ravel(), ink.ravel(), count)
    inks[0] = 0  # Region 0 is the edges themselves.
    main = inks.argmax()
    if inks[main] < 1 or areas[main] < MIN_SHEET * regions.size:
        return everywhere
    is_printed = inks / np.maximum(areas, 1) >= PRINTED * inks[main] / areas[main]
    is_paper = (is_printed & (areas >= MIN_SHEET / 4 * regions.size))[regions]
    count, numbered = cv2.connectedComponents((~is_paper).astype(np.uint8))
    rest = np.asarray(numbered, np.int32)
    is_desk = np.zeros(count, bool)
    is_desk[rest[[0, -1]]] = is_desk[rest[:, [0, -1]]] = True
    is_desk &= np.bincount(rest[regions > 0], minlength=count) >= MIN_DESK * regions.size
    is_desk[0] = False
    sheet = cv2.dilate(is_desk[rest].astype(np.uint8), _SQUARE) == 0
    if not (sheet & thumb.counted).any():
        return everywhere
    hull = cv2.convexHull(cv2.findNonZero(sheet.astype(np.uint8)))
    return sheet if sheet.sum() >= CONVEX * cv2.contourArea(hull) else everywhere


def bare_paper(thumb: Thumbnail) -> tuple[Array, Mask]:
    """The colour that blank paper would have at each pixel, and where the page is.

    The estimate carries on smoothly over the desk. So the desk keeps its contrast with the page,
    and the gains have no step that would show as a rim once they are enlarged.
    """
    paper, width = without_ink(thumb, without_specks(thumb)[0]), thumb.window(STROKE)
    sheet = find_sheet(thumb, paper)
    paper = _inpaint(paper, sheet, width)
    paper = _inpaint(paper, ~_illustrations(luma(paper)), width)
    return cv2.GaussianBlur(paper, (0, 0), 1), sheet


def _illustrations(light: Array) -> Mask:
    """The dark patches that must not be bleached.

    A shadow reaches in from the page's edge, and an illustration is enclosed by lighter paper. The
    loop finds enclosed patches by filling holes, a morphological reconstruction from the border.
    """
    level = np.full_like(light, WHITE)
    level[[0, -1]], level[:, [0, -1]] = light[[0, -1]], light[:, [0, -1]]
    for _ in range(sum(light.shape)):
        level, before = np.maximum(cv2.erode(level, _SQUARE), light), level
        if np.array_equal(level, before):
            break
    return cv2.dilate((light < PICTURE * level).astype(np.uint8), _SQUARE, iterations=2) > 0


def _inpaint(paper: Array, known: Mask, width: int) -> Array:
    """Fills the pixels that are not known with a mean of known ones, weighted by nearness."""
    if known.all():
        return paper
    weights = (np.dstack([known] * 3) if paper.ndim == 3 else known).astype(np.float32)
    sums, total = paper * weights, weights.copy()
    for power in range(7):
        window, share = (width << power | 1,) * 2, 1e-2 / 8**power
        sums += share * cv2.blur(paper * weights, window)
        total += share * cv2.blur(weights, window)
    return np.where(total > 1e-12, sums / np.maximum(total, 1e-12), paper)
