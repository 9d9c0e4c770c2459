"""The `dark` fault under backlight: only the shadows are brightened, keeping their texture."""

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

# A backlit picture has bright lights and little between them and its shadows. LIGHTS scores the
# mean luma of the brightest fifth, and FEW_MIDTONES the share of pixels within the MIDTONES levels.
LIGHTS, FEW_MIDTONES, MIDTONES = Ramp(170, 198), Ramp(0.38, 0.24), (75, 150)
# ONE_SIDED scores how many logits brighter one half of the picture is than the other. A thumbnail
# that is not spatial gets the assumed score.
ONE_SIDED, ASSUMED_ONE_SIDED = Ramp(1.05, 1.25), 0.7
# Under --mend, only the brightest fifth is tested, and it need not be as bright.
FORCED_LIGHTS = Ramp(120, 170)
# The shadows are the darkest third. With a mean luma under this, they hold nothing to bring out.
SILHOUETTE = 8
# The level to which the shadows' mean is lifted, in a diagnosis and under --mend, and the top gain.
SHADOW_GOAL, FORCED_GOAL, MAX_GAIN = 51, 64, 3.4
# Brightening the shadows by less than this share is not worth changing the picture.
MIN_BOOST = 0.15
# The gain falls to 1 at this level, so that the sky does not change.
UNTOUCHED = 190
# The bilateral filter that estimates illumination: its width as a share of the longer side, and its
# sigma in levels.
LIGHTING_WIDTH, LIGHTING_SIGMA = 0.04, 22


def open_shadows(thumb: Thumbnail, forced: bool) -> Remedy | None:
    brightness = thumb.brightness
    shadows, lights = brightness.mean(0, 1 / 3), brightness.mean(0.8, 1)
    midtones = brightness.share_below(MIDTONES[1]) - brightness.share_below(MIDTONES[0])
    one_sided = ONE_SIDED(light_balance(thumb)[1]) if thumb.is_spatial else ASSUMED_ONE_SIDED
    unforced = LIGHTS(lights) * FEW_MIDTONES(midtones) * one_sided
    backlit = FORCED_LIGHTS(lights) if forced else unforced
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
    """The share of the boost at each level. It falls slowly enough to keep levels in order."""
    return np.maximum(1 - np.divide(levels, UNTOUCHED), 0) ** 2


def _illumination(thumb: Thumbnail) -> Array:
    """Smooths max(R, G, B) but not across edges. Luma would take strong colours for shade."""
    highest = reduce_bands(np.maximum, thumb.levels)
    width = thumb.window(LIGHTING_WIDTH)
    return cv2.bilateralFilter(highest, width, LIGHTING_SIGMA, width / 2)
