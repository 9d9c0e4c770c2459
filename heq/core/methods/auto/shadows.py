"""The `dark` fault under backlight: only the shadows are brightened, keeping their texture."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import (
    KNOTS,
    CurveEdit,
    Desaturate,
    Edit,
    GuidedGain,
    Remedy,
    reduce_bands,
)
from heq.core.methods.auto.evidence import one_sidedness
from heq.core.methods.auto.thumbnail import Thumbnail

# A backlit picture has bright lights and little between them and its shadows. The mean luma of
# its brightest fifth is over LIGHTS, and a share of under FEW_MIDTONES lies in the MIDTONES levels.
LIGHTS, FEW_MIDTONES, MIDTONES = 185, 0.3, (75, 150)
# One half of a backlit picture is this many logits brighter than the other.
ONE_SIDED = 1.15
# The shadows are the darkest third. With a mean luma under this, they hold nothing to bring out.
SILHOUETTE = 2
# The level to which the shadows' mean is lifted, and the highest gain.
SHADOW_GOAL, MAX_GAIN = 64, 3.4
# Brightening the shadows by less than this share is not worth changing the picture.
MIN_BOOST = 0.15
# The gain falls to 1 at this level, so that the sky does not change.
UNTOUCHED = 190
# The bilateral filter that estimates illumination: its width as a share of the longer side, and its
# sigma in levels.
LIGHTING_WIDTH, LIGHTING_SIGMA = 0.04, 22
# Black ends at this level of max(R, G, B), or lower if the lift takes that past LIFTED_BLACK.
BLACK, LIFTED_BLACK = 8, 50


def is_backlit(thumb: Thumbnail) -> bool:
    brightness = thumb.brightness
    midtones = brightness.share_below(MIDTONES[1]) - brightness.share_below(MIDTONES[0])
    has_contrast = brightness.mean(0.8, 1) > LIGHTS and midtones < FEW_MIDTONES
    return has_contrast and thumb.is_spatial and one_sidedness(thumb) > ONE_SIDED


def open_shadows(thumb: Thumbnail, amount: float) -> Remedy | None:
    shadows, lights = thumb.brightness.mean(0, 1 / 3), thumb.brightness.mean(0.8, 1)
    wanted = amount * (SHADOW_GOAL / max(shadows, 1) - 1)
    if wanted < MIN_BOOST or shadows < SILHOUETTE:
        return None
    boost = min(wanted / float(_fade(shadows)), amount * (MAX_GAIN - 1))
    curve = KNOTS * (1 + boost * _fade(KNOTS))
    edit: Edit = CurveEdit.of(curve)
    if thumb.is_spatial:
        wide = thumb.padded()
        gains = 1 + boost * _fade(_illumination(wide))
        edit = GuidedGain.fit(gains.astype(np.float32), wide.luma, wide.window(0.015), wide.padding)
    reason = f"its shadows average {shadows:.0f} against lights of {lights:.0f}"
    return Remedy("opened the shadows", reason, (edit, *neutral_black(thumb, curve)))


def neutral_black(thumb: Thumbnail, curve: Array, kept: float = 1) -> list[Edit]:
    """The edit after this curve that makes black grey, and keeps this share of other chroma.

    The colour of black is only the sensor's tint and JPEG's rounding, which the curve amplified.
    """
    black = min(BLACK, np.interp(LIFTED_BLACK, curve, KNOTS))
    shares = np.interp(np.arange(256), np.interp([black, 2 * black], KNOTS, curve), [0, kept])
    return [Desaturate(shares)] if thumb.is_colour else []


def _fade(levels: Array | float) -> Array:
    """The share of the boost at each level. It falls slowly enough to keep levels in order."""
    return np.maximum(1 - np.divide(levels, UNTOUCHED), 0) ** 2


def _illumination(thumb: Thumbnail) -> Array:
    """Smooths max(R, G, B) but not across edges. Luma would take strong colours for shade."""
    highest = reduce_bands(np.maximum, thumb.levels)
    width = thumb.window(LIGHTING_WIDTH)
    return cv2.bilateralFilter(highest, width, LIGHTING_SIGMA, width / 2)
