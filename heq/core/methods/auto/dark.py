"""`dark`: one curve for all bands, as if the camera had let in more light."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto import model
from heq.core.methods.auto.edits import (
    KNOTS,
    WHITE,
    CurveEdit,
    Desaturate,
    Edit,
    Ramp,
    Remedy,
    left_alone,
    soft_stretch,
)
from heq.core.methods.auto.noise import Denoise
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's chance of the fault at which it is mended, unasked and when the user names it.
CHANCE, FORCED_CHANCE = Ramp(0.36, 0.46), Ramp(0.04, 0.14)
# Whatever the model says, a low mean without highlights is dark.
NO_HIGHLIGHTS, LOW_MEAN = Ramp(165, 155), Ramp(52, 46)
# A lift brings the mean's level to within these. Unasked, it stops sooner.
LOWEST_GOAL, HIGHEST_GOAL, UNFORCED_GOAL = 95, 150, 132
# A picture in which even the highlights are this dim is brought at least to the middle.
GLOOMY, GLOOMY_GOAL = Ramp(130, 80), 122
# There, and under a mean this low, the gain is high enough for a pedestal to show.
DEEPLY_DARK = Ramp(32, 24)
# A lift would burn a brightest fifth that is this bright. Such a picture has its shadows opened.
WELL_LIT = Ramp(192, 204)
# More pure black than this share is a border or a background, which no curve can lift.
PURE_BLACK, NATURAL_BLACK = 0.5, 0.25

# A night scene is mostly dark but for lights that are nearly white, or far above its median.
LIGHTS, FAR_ABOVE, MOSTLY_DARK = Ramp(225, 238), Ramp(38, 50), Ramp(85, 79)
# Large lights are windows.
SMALL_LIGHTS = Ramp(232, 220)
# It is lifted until its lights are bright. Where a range made them so, they prove less.
LIGHTS_ENOUGH, LIGHTS_GOAL, SPREAD_NIGHT_GOAL = 190, 215, 60

# Steeper curves show little but quantization.
MAX_GAIN = 60
# Sensors clip their noise at black, so a sample of 0 holds about this much light.
CLIPPED_LIGHT = 0.35
# Others keep black a few levels up, which would turn to fog. This share of that pedestal is taken
# off; taking all would clip the noise around it.
USUAL_BLACK, MAX_BLACK, BLACK_REMOVED = 3, 8, 0.9
# The pedestal has a tint, which fades within a few levels. It is removed if it would come out this
# many levels strong.
MAX_TINT, TINT_FADE, VISIBLE_TINT = 2.5, 4, Ramp(4, 8)
# Above the pedestal's own levels, a colour is the scene's.
TRUE_BLACK = Ramp(8, 4)
# A few levels hold colour coarsely, and a high gain makes it garish. It loses this share, and more
# for each level of the pedestal, whose removal deepens colours.
GARISH, COLOUR_LOST, COLOUR_LOST_PER_LEVEL = Ramp(6, 12), 0.2, 0.08


def lift_exposure(thumb: Thumbnail, forced: bool, is_spread: bool) -> Remedy | None:
    chance, exposure = model.predict(thumb, "dark")
    amount, level = _lift_strength(thumb, chance, forced), _mean_without_border(thumb)
    gloom, night = GLOOMY(thumb.brightness.quantile(0.99)), 0 if forced else _night_score(thumb)
    goal = max(exposure.goal, LOWEST_GOAL + gloom * (GLOOMY_GOAL - LOWEST_GOAL))
    goal = min(goal, HIGHEST_GOAL if forced else UNFORCED_GOAL)
    if is_spread:
        goal, night = goal + night * (SPREAD_NIGHT_GOAL - goal), 0
    if not amount or goal <= level:
        return None
    if night == 1 and _light_level(thumb) > LIGHTS_ENOUGH:
        return left_alone("it is a night scene, with lights in the dark")
    black_level = amount * max(gloom, DEEPLY_DARK(thumb.brightness.mean())) * _black_level(thumb)
    curve = exposure._replace(level=level - black_level, goal=goal).at_strength(amount).curve()
    curve = _subtract_black(curve, black_level, 0 if is_spread else CLIPPED_LIGHT)
    curve += night * (_night_curve(thumb) - curve)
    reason = f"its mean is {thumb.brightness.mean():.0f}"
    return Remedy("lifted the exposure", reason, _with_cleanup(thumb, curve, black_level))


def _lift_strength(thumb: Thumbnail, chance: float, forced: bool) -> float:
    brightness = thumb.brightness
    dim = NO_HIGHLIGHTS(brightness.quantile(0.99)) * LOW_MEAN(brightness.mean())
    safe = 1 - WELL_LIT(brightness.mean(0.8, 1))
    return max(
        dim, max(CHANCE(chance), safe * FORCED_CHANCE(chance)) if forced else safe * CHANCE(chance)
    )


def _mean_without_border(thumb: Thumbnail) -> float:
    black = thumb.brightness.share_below(PURE_BLACK)
    return thumb.brightness.mean(max(black - NATURAL_BLACK, 0) / (1 - NATURAL_BLACK))


def _light_level(thumb: Thumbnail) -> float:
    return thumb.max_band.quantile(0.998)


def _night_score(thumb: Thumbnail) -> float:
    lights, brightness = _light_level(thumb), thumb.brightness
    lit = max(LIGHTS(lights), FAR_ABOVE(lights / (brightness.quantile(0.5) + 1)))
    return lit * MOSTLY_DARK(brightness.quantile(0.9)) * SMALL_LIGHTS(brightness.quantile(0.97))


def _night_curve(thumb: Thumbnail) -> Array:
    lights = _light_level(thumb)
    return soft_stretch(0, lights, 0, max(lights, LIGHTS_GOAL), MAX_GAIN)


def _black_level(thumb: Thumbnail) -> float:
    return BLACK_REMOVED * min(thumb.brightness.mean(0, 0.004), MAX_BLACK)


def _subtract_black(curve: Array, black_level: float, clipped: float) -> Array:
    """The curve started at the pedestal, and no steeper than the data can bear."""
    light = np.maximum(KNOTS - black_level, 0) * WHITE / (WHITE - black_level)
    light = np.maximum(light, max(clipped - black_level / 2, 0) + light / 2)
    # What is left of a pedestal is raised too, so the higher it is, the lower the gain must be.
    max_slope = MAX_GAIN / (1 + min(black_level, USUAL_BLACK) / 2)
    return np.minimum(np.interp(light, KNOTS, curve), max_slope * light)


def _with_cleanup(thumb: Thumbnail, curve: Array, black_level: float) -> tuple[Edit, ...]:
    """A rising curve, with edits against the tint, noise and garish colour that it brings out."""
    edits: list[Edit] = [CurveEdit.of(curve), *Denoise.for_curve(curve, thumb)]
    if not thumb.is_colour:
        return tuple(edits)
    mean = max(thumb.brightness.mean(), 1)
    gain = float(np.interp(mean, KNOTS, curve)) / mean
    lost = GARISH(gain) * (COLOUR_LOST + COLOUR_LOST_PER_LEVEL * min(black_level, USUAL_BLACK))
    desaturation = [Desaturate.by(lost)] if lost else []
    return *_remove_black_tint(thumb, gain, black_level), *edits, *desaturation


def _remove_black_tint(thumb: Thumbnail, gain: float, black_level: float) -> list[Edit]:
    smooth = cv2.blur(thumb.luma, (3, 3)) if thumb.is_spatial else thumb.luma
    darkest = thumb.counted & (smooth <= thumb.distribution(smooth).quantile(0.05))
    blacks, black = thumb.levels[darkest].mean(axis=0), float(thumb.luma[darkest].mean())
    # A tint is no stronger than the pedestal, or than the one level that the steepest curves show.
    limit = TRUE_BLACK(black) * min(MAX_TINT, max(black_level, GARISH(gain / 2)))
    tints = np.clip(blacks - black, -limit, limit)
    if not (amount := VISIBLE_TINT(gain * float(np.ptp(tints)))):
        return []
    nearness = np.exp(np.minimum(blacks[:, None] - KNOTS, 0) / TINT_FADE)
    return [
        CurveEdit.of(*np.maximum.accumulate(KNOTS - amount * tints[:, None] * nearness, axis=1))
    ]
