"""The `haze` fault: mist, flare and fading mix a picture J with a pale light A, I = J t + A (1 -
t).

A curve removes the veil, the part of that light that lies evenly over everything. Haze that
thickens with distance is estimated from the dark channel: the local minimum of R, G and B, which is
near black wherever the air is clear (He, Sun and Tang 2009, doi:10.1109/CVPR.2009.5206515).
"""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import (
    KNOTS,
    CurveEdit,
    Edit,
    GuidedGain,
    Ramp,
    Remedy,
    reduce_bands,
    soft_stretch,
)
from heq.core.methods.auto.model import light_balance
from heq.core.methods.auto.thumbnail import Thumbnail

# The veil's level, the mean of the darkest 1% of min(R, G, B), in a diagnosis and under --mend.
VEIL, FORCED_VEIL = Ramp(50, 58), Ramp(8, 24)
# Faded prints have a thin veil too, so that counts only if the median of min(R, G, B) is PALE.
THIN_VEIL, PALE = Ramp(33, 39), Ramp(112, 122)
# A grey picture's levels lie about this far above min(R, G, B) of the same picture in colour.
GREY_EXCESS = 14
# Distant haze raises the median of the dark channel, which DISTANT scores, and removes detail. SOFT
# scores the mean difference between luma and its blur, in levels.
DISTANT, SOFT = Ramp(92, 104), Ramp(6, 5)
FORCED_DISTANT, FORCED_SOFT = Ramp(20, 70), Ramp(13, 5)
# A plain wall has those signs too. So without a veil, the 99th percentile of luma must be under
# NO_WHITE, and one half of the picture must be brighter than the other by UNDER_A_SKY logits.
NO_WHITE, UNDER_A_SKY = Ramp(226, 220), Ramp(0.8, 1)
# The curve takes the veil and the highlights to these levels.
BLACK_GOAL, WHITE_GOAL = 8, 238
# A steeper curve would show little but quantization steps.
MAX_SLOPE = 6
# The share of the dark channel that is taken for haze once the veil is gone, and the highest gain
# that removing it may apply.
DEPTH_SHARE, MAX_DEPTH_GAIN = 0.4, 1.7
# Without --mend, distant haze gets only this share of the correction.
UNFORCED_DEPTH = 0.8
# The width of the dark channel's window, as a share of the picture's longer side.
PATCH = 0.04


def remove_haze(thumb: Thumbnail, forced: bool) -> Remedy | None:
    veil = thumb.min_band.mean(0.001, 0.01)
    excess = 0 if thumb.is_colour else GREY_EXCESS
    thin = THIN_VEIL(veil - excess) * PALE(thumb.min_band.quantile(0.5) - excess)
    amount = FORCED_VEIL(veil) if forced else max(VEIL(veil), thin)
    edits: list[Edit] = []
    if amount:
        edits.append(CurveEdit.of(KNOTS + amount * (_veil_curve(thumb, veil) - KNOTS)))
    likely = 1 if forced else UNFORCED_DEPTH * max(amount, _landscape_score(thumb))
    if likely and thumb.is_spatial:
        edits += _depth_gain(thumb.edited(*edits), likely, forced)
    reason = f"its darkest tones average {veil:.0f}" if amount else "its distance is pale"
    return Remedy("cleared a veil", reason, tuple(edits)) if edits else None


def _landscape_score(thumb: Thumbnail) -> float:
    return NO_WHITE(thumb.brightness.quantile(0.99)) * UNDER_A_SKY(light_balance(thumb)[1])


def _veil_curve(thumb: Thumbnail, veil: float) -> Array:
    high = thumb.max_band.mean(0.99, 0.999)
    return soft_stretch(veil, high, min(BLACK_GOAL, veil), max(high, WHITE_GOAL), MAX_SLOPE)


def _dark_channel(thumb: Thumbnail) -> Array:
    """Uses an opening, since the usual erosion spreads a dark object into the sky around it."""
    patch = np.ones((thumb.window(PATCH),) * 2, np.uint8)
    return cv2.morphologyEx(reduce_bands(np.minimum, thumb.levels), cv2.MORPH_OPEN, patch)


def _depth_gain(thumb: Thumbnail, likely: float, forced: bool) -> list[Edit]:
    """The gain 1 / t against haze that thickens with distance, at a strength of up to `likely`."""
    distant, soft = (FORCED_DISTANT, FORCED_SOFT) if forced else (DISTANT, SOFT)
    detail = thumb.distribution(abs(thumb.luma - cv2.blur(thumb.luma, (7, 7)))).mean()
    dark = _dark_channel(thumb)
    channel = thumb.distribution(dark)
    if not (amount := likely * soft(detail) * distant(channel.quantile(0.5))):
        return []
    airlight = channel.quantile(0.99)
    transmission = np.maximum(1 - amount * DEPTH_SHARE * dark / airlight, 1 / MAX_DEPTH_GAIN)
    anchor = max(thumb.brightness.quantile(0.99), airlight)
    return [GuidedGain.fit(1 / transmission, thumb.luma, thumb.window(2 * PATCH), anchor)]
