"""The `haze` fault: mist, flare and fading mix a picture with a pale light.

A curve removes the veil, the part of that light that lies evenly over everything. Haze that
thickens with distance is estimated from the dark channel: the local minimum of R, G and B, which is
near black wherever the air is clear (He, Sun and Tang 2009, doi:10.1109/CVPR.2009.5206515).
"""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.image.seam import crop_columns
from heq.core.methods.auto.edits import (
    KNOTS,
    CurveEdit,
    Edit,
    GuidedGain,
    Judgement,
    Ramp,
    Remedy,
    highlight_limit,
    reduce_bands,
    soft_stretch,
)
from heq.core.methods.auto.evidence import one_sidedness, saturation
from heq.core.methods.auto.model import Chances
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's chance of haze: to be mended where the signs below agree, and to be suggested.
LIKELY, SUSPECTED = Ramp(0.16, 0.24), 0.08
# Haze washes colours out, so a saturation higher than this is that of a sky, sand or paint.
WASHED_OUT = Ramp(0.38, 0.3)
# The veil's level, the mean of the darkest 1% of min(R, G, B), unasked and under --mend.
VEIL, NAMED_VEIL = Ramp(50, 58), Ramp(8, 24)
# Faded prints have a thin veil too, so that counts only if the median of min(R, G, B) is PALE.
THIN_VEIL, PALE = Ramp(33, 39), Ramp(112, 122)
# A grey picture's levels lie about this far above min(R, G, B) of the same picture in colour.
GREY_EXCESS = 14
# Distant haze raises the median of the dark channel, which DISTANT scores, and removes detail. SOFT
# scores the mean difference between luma and its blur, in levels.
DISTANT, SOFT = Ramp(92, 104), Ramp(6, 5)
NAMED_DISTANT, NAMED_SOFT = Ramp(20, 70), Ramp(13, 5)
# A plain wall has those signs too. So without a veil, the 99th percentile of luma must be under
# NO_WHITE, and one half of the picture must be brighter than the other by UNDER_A_SKY logits.
NO_WHITE, UNDER_A_SKY = Ramp(226, 220), Ramp(0.8, 1)
# The curve takes the veil and the highlights to these levels.
BLACK_GOAL, WHITE_GOAL = 8, 238
# A steeper curve would show little but quantization steps, and a flatter one no highlights.
MAX_SLOPE, MIN_SLOPE = 6, 0.1
# The share of the dark channel that is taken for haze once the veil is gone, and the highest gain
# that removing it may apply.
DEPTH_SHARE, MAX_DEPTH_GAIN = 0.4, 1.7
# Without --mend, distant haze gets only this share of the correction.
UNASKED_DEPTH = 0.8
# The width of the dark channel's window, as a share of the picture's longer side.
PATCH = 0.04


def judge(thumb: Thumbnail, chances: Chances) -> Judgement:
    veiled, chance = _veil_score(thumb), chances["haze"]
    strength = LIKELY(chance) * WASHED_OUT(saturation(thumb)) * max(veiled, _landscape_score(thumb))
    return Judgement(strength, chance > SUSPECTED or veiled > 0)


def remove_haze(thumb: Thumbnail, chances: Chances, strength: float | None) -> Remedy | None:
    veil = _veil(thumb)
    amount = NAMED_VEIL(veil) if strength is None else min(strength, _veil_score(thumb))
    edits: list[Edit] = []
    if amount:
        edits.append(CurveEdit.of(KNOTS + amount * (_veil_curve(thumb, veil) - KNOTS)))
    if thumb.is_spatial:
        edits += _depth_gain(thumb.edited(*edits), strength)
    reason = f"its darkest tones average {veil:.0f}" if amount else "the far part of it is pale"
    return Remedy("cleared a veil", reason, tuple(edits)) if edits else None


def _veil_score(thumb: Thumbnail) -> float:
    veil, excess = _veil(thumb), 0 if thumb.is_colour else GREY_EXCESS
    thin = THIN_VEIL(veil - excess) * PALE(thumb.min_band.quantile(0.5) - excess)
    return max(VEIL(veil), thin)


def _veil(thumb: Thumbnail) -> float:
    return thumb.min_band.mean(0.001, 0.01)


def _landscape_score(thumb: Thumbnail) -> float:
    if not thumb.is_spatial:
        return 0
    return NO_WHITE(thumb.brightness.quantile(0.99)) * UNDER_A_SKY(one_sidedness(thumb))


def _veil_curve(thumb: Thumbnail, veil: float) -> Array:
    high = thumb.max_band.mean(0.99, 0.999)
    curve = soft_stretch(veil, high, min(BLACK_GOAL, veil), max(high, WHITE_GOAL), MAX_SLOPE)
    return np.minimum(curve, highlight_limit(KNOTS, MIN_SLOPE))


def _dark_channel(thumb: Thumbnail) -> Array:
    """Uses an opening, since the usual erosion spreads a dark object into the sky around it."""
    patch = np.ones((thumb.window(PATCH),) * 2, np.uint8)
    return cv2.morphologyEx(reduce_bands(np.minimum, thumb.levels), cv2.MORPH_OPEN, patch)


def _depth_gain(thumb: Thumbnail, strength: float | None) -> list[Edit]:
    """The gain against haze that thickens with distance: 1 over the share of light that passes."""
    likely = 1 if strength is None else UNASKED_DEPTH * strength
    distant, soft = (NAMED_DISTANT, NAMED_SOFT) if strength is None else (DISTANT, SOFT)
    detail = thumb.distribution(abs(thumb.luma - cv2.blur(thumb.luma, (7, 7)))).mean()
    wide = thumb.padded()
    dark = _dark_channel(wide)
    channel = thumb.distribution(crop_columns(dark, wide.padding))
    if not (amount := likely * soft(detail) * distant(channel.quantile(0.5))):
        return []
    airlight = channel.quantile(0.99)
    transmission = np.maximum(1 - amount * DEPTH_SHARE * dark / airlight, 1 / MAX_DEPTH_GAIN)
    anchor = max(thumb.brightness.quantile(0.99), airlight)
    return [
        GuidedGain.fit(1 / transmission, wide.luma, wide.window(2 * PATCH), wide.padding, anchor)
    ]
