"""`haze`: air, flare and fading mix a picture with a pale light, I = J t + A (1 - t).

A curve takes off the part that lies over everything. What deepens with distance is read from the
dark channel, the lowest band nearby, which is near black wherever the air is clear (He, Sun and
Tang 2009, doi:10.1109/CVPR.2009.5206515).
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

# The veil is the level of the darkest samples. Faded prints have a thin one too, so that counts
# only in a picture that is pale all over, by the median of the lowest band.
VEIL, FORCED_VEIL = Ramp(50, 58), Ramp(8, 24)
THIN_VEIL, PALE = Ramp(33, 39), Ramp(112, 122)
# Grey lies about this far above the lowest band of the same picture in colour.
GREY_EXCESS = 14
# Haze with depth leaves the dark channel mostly high, and little detail.
DISTANT, SOFT = Ramp(92, 104), Ramp(6, 5)
FORCED_DISTANT, FORCED_SOFT = Ramp(20, 70), Ramp(13, 5)
# Without a veil, it is looked for only where nothing is white, and one half is this many stops
# above the other. A plain wall or table has the other signs too.
NO_WHITE, UNDER_A_SKY = Ramp(226, 220), Ramp(0.8, 1)
BLACK_GOAL, WHITE_GOAL = 8, 238
# Steeper curves show little but quantization.
MAX_SLOPE = 6
# The share of the remaining dark channel that is taken for haze. The rest is the scene's own.
DEPTH_SHARE, MAX_DEPTH_GAIN = 0.4, 1.7
UNFORCED_DEPTH = 0.8
# The dark channel is taken over this share of the picture.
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
    """Opened rather than eroded, so that a dark object does not spread into the sky around it."""
    patch = np.ones((thumb.window(PATCH),) * 2, np.uint8)
    return cv2.morphologyEx(reduce_bands(np.minimum, thumb.levels), cv2.MORPH_OPEN, patch)


def _depth_gain(thumb: Thumbnail, likely: float, forced: bool) -> list[Edit]:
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
