"""What a steep lift brings out of the lowest levels: a pedestal, its tint and garish colour."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, WHITE, Curves, Desaturate, Edit
from heq.core.methods.auto.miniature import Miniature, Ramp
from heq.core.methods.auto.noise import Denoise

# Steeper curves show little but quantization.
HIGHEST_GAIN = 60
# Sensors clip their noise at black, so a sample of 0 holds about this much light.
CLIPPED_LIGHT = 0.35
# Others keep black a few levels up, which would turn to fog. This share of that pedestal is taken
# off; taking all would clip the noise around it.
USUAL_PEDESTAL, HIGHEST_PEDESTAL, PEDESTAL_SHARE = 3, 8, 0.9
# The pedestal has a tint, which fades within a few levels. It is removed if it would come out this
# many levels strong.
STRONGEST_TINT, TINT_FADE, VISIBLE_TINT = 2.5, 4, Ramp(4, 8)
# Above the pedestal's own levels, a colour is the scene's.
TRUE_BLACK = Ramp(8, 4)
# A few levels hold colour coarsely, and a high gain makes it garish. It loses this share, and more
# for each level of the pedestal, whose removal deepens colours.
GARISH, COLOUR_LOST, COLOUR_LOST_A_LEVEL = Ramp(6, 12), 0.2, 0.08


def pedestal_of(small: Miniature) -> float:
    return PEDESTAL_SHARE * min(small.tones.mean(0, 0.004), HIGHEST_PEDESTAL)


def from_pedestal(curve: Array, pedestal: float, clipped: float) -> Array:
    """The curve started at the pedestal, and no steeper than the data can bear."""
    light = np.maximum(KNOTS - pedestal, 0) * WHITE / (WHITE - pedestal)
    light = np.maximum(light, max(clipped - pedestal / 2, 0) + light / 2)
    # What is left of a pedestal is raised too, so the higher it is, the lower the gain must be.
    steepest = HIGHEST_GAIN / (1 + min(pedestal, USUAL_PEDESTAL) / 2)
    return np.minimum(np.interp(light, KNOTS, curve), steepest * light)


def edits_for(small: Miniature, curve: Array, pedestal: float) -> tuple[Edit, ...]:
    """A rising curve, with edits against the tint, noise and garish colour that it brings out."""
    edits: list[Edit] = [Curves.of(curve), *Denoise.after(curve, small)]
    if not small.is_colour:
        return tuple(edits)
    mean = max(small.tones.mean(), 1)
    gain = float(np.interp(mean, KNOTS, curve)) / mean
    lost = GARISH(gain) * (COLOUR_LOST + COLOUR_LOST_A_LEVEL * min(pedestal, USUAL_PEDESTAL))
    calming = [Desaturate.by(lost)] if lost else []
    return *_untinting(small, gain, pedestal), *edits, *calming


def _untinting(small: Miniature, gain: float, pedestal: float) -> list[Edit]:
    smooth = cv2.blur(small.luma, (3, 3)) if small.has_places else small.luma
    darkest = small.counted & (smooth <= small.distribution(smooth).at(0.05))
    blacks, black = small.levels[darkest].mean(axis=0), float(small.luma[darkest].mean())
    # A tint is no stronger than the pedestal, or than the one level that the steepest curves show.
    limit = TRUE_BLACK(black) * min(STRONGEST_TINT, max(pedestal, GARISH(gain / 2)))
    tints = np.clip(blacks - black, -limit, limit)
    if not (amount := VISIBLE_TINT(gain * float(np.ptp(tints)))):
        return []
    nearness = np.exp(np.minimum(blacks[:, None] - KNOTS, 0) / TINT_FADE)
    return [Curves.of(*np.maximum.accumulate(KNOTS - amount * tints[:, None] * nearness, axis=1))]
