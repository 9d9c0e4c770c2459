"""`haze`: air, flare and fading mix a picture with a pale light, I = J t + A (1 - t).

A curve takes off the part that lies over everything. What deepens with distance is read from the
dark channel, the lowest band nearby, which is near black wherever the air is clear (He, Sun and
Tang 2009, doi:10.1109/CVPR.2009.5206515).
"""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, Curves, Edit, GuidedGain, across_bands, stretch
from heq.core.methods.auto.miniature import Miniature, Ramp, Remedy
from heq.core.methods.auto.model import layout

# The veil is the level of the darkest samples. Faded prints have a thin one too, so that counts
# only in a picture that is pale all over, by the median of the lowest band.
VEIL, NAMED_VEIL = Ramp(50, 58), Ramp(8, 24)
THIN_VEIL, PALE = Ramp(33, 39), Ramp(112, 122)
# Grey lies about this far above the lowest band of the same picture in colour.
GREY_EXCESS = 14
# Haze with depth leaves the dark channel mostly high, and little detail.
DISTANT, SOFT = Ramp(92, 104), Ramp(6, 5)
NAMED_DISTANT, NAMED_SOFT = Ramp(20, 70), Ramp(13, 5)
# Without a veil, it is looked for only where nothing is white, and one half is this many stops
# above the other. A plain wall or table has the other signs too.
NO_WHITE, UNDER_A_SKY = Ramp(226, 220), Ramp(0.8, 1)
BLACK_GOAL, WHITE_GOAL = 8, 238
# Steeper curves show little but quantization.
STEEPEST = 6
# The share of the remaining dark channel that is taken for haze. The rest is the scene's own.
DEPTH_SHARE, HIGHEST_DEPTH_GAIN = 0.4, 1.7
UNASKED_DEPTH = 0.8
# The dark channel is taken over this share of the picture.
PATCH = 0.04


def clear(small: Miniature, named: bool) -> Remedy | None:
    veil = small.darkest.mean(0.001, 0.01)
    excess = 0 if small.is_colour else GREY_EXCESS
    thin = THIN_VEIL(veil - excess) * PALE(small.darkest.at(0.5) - excess)
    amount = NAMED_VEIL(veil) if named else max(VEIL(veil), thin)
    edits: list[Edit] = []
    if amount:
        edits.append(Curves.of(KNOTS + amount * (_unveiled(small, veil) - KNOTS)))
    likely = 1 if named else UNASKED_DEPTH * max(amount, _landscape(small))
    if likely and small.has_places:
        edits += _transmission(small.after(*edits), likely, named)
    reason = f"its darkest tones average {veil:.0f}" if amount else "its distance is pale"
    return Remedy("cleared a veil", reason, tuple(edits)) if edits else None


def _landscape(small: Miniature) -> float:
    return NO_WHITE(small.tones.at(0.99)) * UNDER_A_SKY(layout(small)[1])


def _unveiled(small: Miniature, veil: float) -> Array:
    high = small.brightest.mean(0.99, 0.999)
    return stretch(veil, high, min(BLACK_GOAL, veil), max(high, WHITE_GOAL), STEEPEST)


def _dark_channel(small: Miniature) -> Array:
    """Opened rather than eroded, so that a dark object does not spread into the sky around it."""
    patch = np.ones((small.window(PATCH),) * 2, np.uint8)
    return cv2.morphologyEx(across_bands(np.minimum, small.levels), cv2.MORPH_OPEN, patch)


def _transmission(small: Miniature, likely: float, named: bool) -> list[Edit]:
    distant, soft = (NAMED_DISTANT, NAMED_SOFT) if named else (DISTANT, SOFT)
    detail = small.distribution(abs(small.luma - cv2.blur(small.luma, (7, 7)))).mean()
    dark = _dark_channel(small)
    channel = small.distribution(dark)
    if not (amount := likely * soft(detail) * distant(channel.at(0.5))):
        return []
    air = channel.at(0.99)
    passed = np.maximum(1 - amount * DEPTH_SHARE * dark / air, 1 / HIGHEST_DEPTH_GAIN)
    anchor = max(small.tones.at(0.99), air)
    return [GuidedGain.following(1 / passed, small.luma, small.window(2 * PATCH), anchor)]
