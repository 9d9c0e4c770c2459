"""`dark`, in part of a picture: backlit shadows get a gain of their own, and keep their texture."""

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
)
from heq.core.methods.auto.model import light_balance
from heq.core.methods.auto.thumbnail import Thumbnail

# Backlight is a bright fifth of the picture, with few midtones between it and the darkest third.
LIGHTS, FEW_MIDTONES, MIDTONES = Ramp(170, 198), Ramp(0.38, 0.24), (75, 150)
# The light comes from one side, which is this many stops above the other. Where pixels have no
# places, that is taken to be likely.
ONE_SIDED, ASSUMED_ONE_SIDED = Ramp(1.05, 1.25), 0.7
# When the user names the fault, dark shadows under any light are enough.
FORCED_LIGHTS = Ramp(120, 170)
# Shadows this near to black are a silhouette, with nothing in them to open.
SILHOUETTE = 8
SHADOW_GOAL, FORCED_GOAL, MAX_GAIN = 51, 64, 3.4
# A smaller gain is not worth a change.
MIN_BOOST = 0.15
# The gain has faded away at this level.
UNTOUCHED = 190
# The light that falls on a place is a mean over this share of the picture, and this many levels.
LIGHTING_WIDTH, LIGHTING_SIGMA = 0.04, 22


def open_shadows(thumb: Thumbnail, forced: bool) -> Remedy | None:
    brightness = thumb.brightness
    shadows, lights = brightness.mean(0, 1 / 3), brightness.mean(0.8, 1)
    midtones = brightness.share_below(MIDTONES[1]) - brightness.share_below(MIDTONES[0])
    one_sided = ONE_SIDED(light_balance(thumb)[1]) if thumb.is_spatial else ASSUMED_ONE_SIDED
    backlit = (
        FORCED_LIGHTS(lights) if forced else LIGHTS(lights) * FEW_MIDTONES(midtones) * one_sided
    )
    wanted = backlit * (FORCED_GOAL if forced else SHADOW_GOAL) / max(shadows, 1) - 1
    if wanted < MIN_BOOST or shadows < SILHOUETTE:
        return None
    boost = min(wanted / float(_fade(shadows)), MAX_GAIN - 1)
    edit: Edit = CurveEdit.of(KNOTS * (1 + boost * _fade(KNOTS)))
    if thumb.is_spatial:
        gains = 1 + boost * _fade(_illumination(thumb))
        edit = GuidedGain.fit(gains.astype(np.float32), thumb.luma, thumb.window(0.015))
    reason = f"its shadows average {shadows:.0f} against lights of {lights:.0f}"
    return Remedy("opened the shadows", reason, (edit,))


def _fade(levels: Array | float) -> Array:
    """From 1 at black to 0, so slowly that lighter places stay lighter under the highest gain."""
    return np.maximum(1 - np.divide(levels, UNTOUCHED), 0) ** 2


def _illumination(thumb: Thumbnail) -> Array:
    """The highest band, so that strong colours are not taken for shade, smoothed within edges."""
    highest = reduce_bands(np.maximum, thumb.levels)
    width = thumb.window(LIGHTING_WIDTH)
    return cv2.bilateralFilter(highest, width, LIGHTING_SIGMA, width / 2)
