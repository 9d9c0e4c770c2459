"""`dark`, in part of a picture: backlit shadows get a gain of their own, and keep their texture."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, Curves, Edit, GuidedGain, across_bands
from heq.core.methods.auto.miniature import Miniature, Ramp, Remedy
from heq.core.methods.auto.model import layout

# Backlight is a bright fifth of the picture, with few midtones between it and the darkest third.
LIGHTS, FEW_MIDTONES, MIDTONES = Ramp(170, 198), Ramp(0.38, 0.24), (75, 150)
# The light comes from one side, which is this many stops above the other. Where pixels have no
# places, that is taken to be likely.
SIDELONG, LIKELY = Ramp(1.05, 1.25), 0.7
# When the user names the fault, dark shadows under any light are enough.
NAMED_LIGHTS = Ramp(120, 170)
# Shadows this near to black are a silhouette, with nothing in them to open.
SILHOUETTE = 8
SHADOW_GOAL, NAMED_GOAL, HIGHEST_GAIN = 51, 64, 3.4
# A smaller gain is not worth a change.
SLIGHTEST = 0.15
# The gain has faded away at this level.
UNTOUCHED = 190
# The light that falls on a place is a mean over this share of the picture, and this many levels.
REACH, LIKE_LEVELS = 0.04, 22


def open_up(small: Miniature, named: bool) -> Remedy | None:
    tones = small.tones
    shadows, lights = tones.mean(0, 1 / 3), tones.mean(0.8, 1)
    midtones = tones.share_below(MIDTONES[1]) - tones.share_below(MIDTONES[0])
    sidelong = SIDELONG(layout(small)[1]) if small.has_places else LIKELY
    backlit = NAMED_LIGHTS(lights) if named else LIGHTS(lights) * FEW_MIDTONES(midtones) * sidelong
    wanted = backlit * (NAMED_GOAL if named else SHADOW_GOAL) / max(shadows, 1) - 1
    if wanted < SLIGHTEST or shadows < SILHOUETTE:
        return None
    boost = min(wanted / float(_fade(shadows)), HIGHEST_GAIN - 1)
    edit: Edit = Curves.of(KNOTS * (1 + boost * _fade(KNOTS)))
    if small.has_places:
        gains = 1 + boost * _fade(_lighting(small))
        edit = GuidedGain.following(gains.astype(np.float32), small.luma, small.window(0.015))
    reason = f"its shadows average {shadows:.0f} against lights of {lights:.0f}"
    return Remedy("opened the shadows", reason, (edit,))


def _fade(levels: Array | float) -> Array:
    """From 1 at black to 0, so slowly that lighter places stay lighter under the highest gain."""
    return np.maximum(1 - np.divide(levels, UNTOUCHED), 0) ** 2


def _lighting(small: Miniature) -> Array:
    """The highest band, so that strong colours are not taken for shade, smoothed within edges."""
    highest = across_bands(np.maximum, small.levels)
    width = small.window(REACH)
    return cv2.bilateralFilter(highest, width, LIKE_LEVELS, width / 2)
