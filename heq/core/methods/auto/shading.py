"""The `shading` fault: an unevenly lit page is divided by an estimate of its bare paper."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.image.seam import crop_columns
from heq.core.methods.auto.edits import KNOTS, CurveEdit, GainMap, Ramp, Remedy, luma, reduce_bands
from heq.core.methods.auto.paper import (
    INK,
    STROKE,
    bare_paper,
    find_sheet,
    without_ink,
    without_specks,
)
from heq.core.methods.auto.thumbnail import NOISE_FLOOR, Thumbnail

# Paper is brightened until its highest band has at least this level, by no more than this factor.
PAPER_GOAL, MAX_GAIN = 236, 8
# A pixel is bare paper if its luma is within this share of that of the paper around it.
BARE = 0.06
# The printed area is all that lies near ink. INKED scores its share of the sheet, and MOSTLY_BARE
# the share of it that is bare paper.
MOSTLY_BARE, INKED = Ramp(0.42, 0.46), Ramp(0.33, 0.38)
# The roughness of the paper in the printed area: its median relative difference from its own blur.
SMOOTH = Ramp(0.05, 0.04)
# White furniture just passes INKED and SMOOTH, so a page must also pass a stricter form of one.
WELL_INKED, VERY_SMOOTH = Ramp(0.47, 0.52), Ramp(0.03, 0.02)
# Speckled paper may be grainy too, if its roughness is under this, as that of few textures is.
FLAT = 0.015
# The 10th percentile of luma over paper in the printed area. Print is darker than a mere texture.
STRONG_INK = Ramp(0.73, 0.7)
# A tint is R, G and B over luma. On a page, three quarters of the pixels are within ONE_TINT of the
# mean tint. So are sand and grass, but their lowest band is under NEUTRAL times their highest.
ONE_TINT, NEUTRAL = 0.06, 0.7
# The share by which the dimmest paper, at the 2nd percentile, falls short of the best lit.
UNEVEN = Ramp(0.06, 0.12)
# The highest band of the best lit paper. Above this range, dark paper is a tint and not poor light.
DIM = Ramp(180, 160)
# The ground is the luma from the 30th to the 95th percentile. A plain ground starts above
# LIGHT_GROUND, and is narrower than EVEN_GROUND times its lowest level.
LIGHT_GROUND, EVEN_GROUND = 170, 0.12
# A ground above BLANK counts as plain even without dark marks. Luma above BACKDROP counts as white.
BLANK, BACKDROP = 210, 247


def page_score(thumb: Thumbnail) -> float:
    """How surely the picture is a page of print, shaded or not, from 0 to 1."""
    # These cheap tests come before the costly estimate of the paper. Pure white is a chart's, and
    # the middle of the picture is clear of any desk.
    if not thumb.is_spatial or thumb.brightness.quantile(0.75) > BACKDROP:
        return 0
    rows, columns = (slice(side // 4, -side // 4, 2) for side in thumb.counted.shape)
    if thumb.is_colour and not _has_one_pale_tint(thumb.levels[rows, columns]):
        return 0
    # Light marks in only some places are highlights, and stay to speak against a page.
    cleaned, is_speckled = without_specks(thumb)
    filled = without_ink(thumb, cleaned if is_speckled else thumb.levels)
    sheet, paper = find_sheet(thumb, filled), luma(filled) + 1
    shade, counted = thumb.luma / paper, sheet & thumb.counted
    if thumb.is_colour and not _has_one_pale_tint(thumb.levels[counted][None, ::3]):
        return 0

    def local_mean(plane: Array) -> Array:
        window, weights = (thumb.window(2 * STROKE),) * 2, sheet.astype(np.float32)
        return cv2.blur(plane * weights, window) / np.maximum(cv2.blur(weights, window), 1e-6)

    inked = (local_mean(shade < INK) > 0.03) & counted
    if not (score := INKED(share := inked.sum() / counted.sum())):
        return 0
    roughness = float(np.median((abs(paper - local_mean(paper)) / paper)[inked]))
    is_bare = abs(shade - 1) < BARE
    if is_speckled and roughness < FLAT:
        is_bare |= abs(cv2.medianBlur(shade, 3) - 1) < BARE
    score *= MOSTLY_BARE(is_bare[inked].mean())
    score *= STRONG_INK(float(np.quantile(shade[inked], 0.1)))
    return float(score * SMOOTH(roughness) * max(WELL_INKED(share), VERY_SMOOTH(roughness)))


def even_lighting(thumb: Thumbnail) -> Remedy | None:
    """Gives all the paper the tint of its best lit part. None if the page is well lit already."""
    if not thumb.is_spatial:
        return _brighten(thumb)
    wide = thumb.padded()
    paper, sheet = (crop_columns(each, wide.padding) for each in bare_paper(wide))
    counted = sheet & thumb.counted
    lumas = luma(paper)[counted]
    low, lit, high = np.quantile(lumas, [0.02, 0.85, 0.95])
    colour = np.maximum(np.median(paper[counted][lumas >= lit], axis=0), 1)
    if not (amount := max(UNEVEN(1 - low / max(high, 1)), DIM(colour.max()))):
        return None
    goal = colour * max(PAPER_GOAL / colour.max(), 1)
    gains = 1 + amount * (goal / np.maximum(paper, goal / MAX_GAIN) - 1)
    edit = GainMap(gains.astype(np.float32), thumb.wraps)
    return Remedy(
        "evened the light", f"its paper's brightness runs from {low:.0f} to {high:.0f}", (edit,)
    )


def has_backdrop(thumb: Thumbnail) -> bool:
    """True if the picture's border is white, as that of a product shot or a chart is on purpose."""
    rim = np.concatenate([*thumb.luma[[0, -1]], *thumb.luma.T[[0, -1]]])
    return thumb.is_spatial and bool(np.mean(rim > BACKDROP) > 0.9)


def has_plain_ground(thumb: Thumbnail) -> bool:
    """True for a page with few words or an object on a table, where a stretch only shows grain."""
    low, high = thumb.brightness.quantile(0.3), thumb.brightness.quantile(0.95)
    # On a very even ground, a faint mark stands out too.
    mark = max(INK * low, low - 4 * (high - low))
    is_marked = thumb.brightness.quantile(0.0005) < mark or low > BLANK
    return low > LIGHT_GROUND and high < BACKDROP and high - low < EVEN_GROUND * low and is_marked


def _brighten(thumb: Thumbnail) -> Remedy | None:
    """Without positions there can be no map of gains, so a curve brightens the typical paper."""
    paper = max(thumb.max_band.quantile(0.75), PAPER_GOAL / MAX_GAIN)
    if paper >= PAPER_GOAL:
        return None
    edit = CurveEdit.of(KNOTS * PAPER_GOAL / paper)
    return Remedy("brightened the paper", "its frames share one curve", (edit,))


def _has_one_pale_tint(levels: Array) -> bool:
    """True if most of these colours are shades of one nearly neutral tint, as on paper."""
    tints = ((levels + NOISE_FLOOR) / (luma(levels)[..., None] + NOISE_FLOOR)).reshape(-1, 3)
    tint = tints.mean(axis=0)
    strays = reduce_bands(np.maximum, abs(tints - tint)[None])
    return bool(tint.min() > NEUTRAL * tint.max() and np.quantile(strays, 0.75) < ONE_TINT)
