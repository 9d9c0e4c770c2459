"""The `dark` fault, underexposure: one curve brightens all bands, as a longer exposure would.

A steep curve also amplifies the sensor's black level, its tint, noise and errors of colour, so
further edits deal with those.
"""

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

# The model's probability of underexposure, in a diagnosis and under --mend.
CHANCE, FORCED_CHANCE = Ramp(0.36, 0.46), Ramp(0.04, 0.14)
# The 99th percentile and the mean of luma. If both are low, the model is overruled: this is dark.
NO_HIGHLIGHTS, LOW_MEAN = Ramp(165, 155), Ramp(52, 46)
# Limits on the goal, the level to which the curve takes the mean luma. Without --mend, the upper
# limit is UNFORCED_GOAL.
LOWEST_GOAL, HIGHEST_GOAL, UNFORCED_GOAL = 95, 150, 132
# The 99th percentile of luma. If even the highlights are this dim, the goal is at least mid-grey.
GLOOMY, GLOOMY_GOAL = Ramp(130, 80), 122
# The mean luma. A picture this dark, or a gloomy one, has its black level subtracted.
DEEPLY_DARK = Ramp(32, 24)
# The mean luma of the brightest fifth. A lift would burn out one this bright; see shadows.py.
WELL_LIT = Ramp(192, 204)
# Luma under PURE_BLACK is black. What exceeds the share NATURAL_BLACK of all pixels is taken for a
# border or background, and left out of the mean.
PURE_BLACK, NATURAL_BLACK = 0.5, 0.25

# A night scene is dark except for its lights. LIGHTS scores their level, FAR_ABOVE that level over
# the median luma, and MOSTLY_DARK the 90th percentile of luma.
LIGHTS, FAR_ABOVE, MOSTLY_DARK = Ramp(225, 238), Ramp(38, 50), Ramp(85, 79)
# The 97th percentile of luma. If that is bright too, the lights are large, as windows by day are.
SMALL_LIGHTS = Ramp(232, 220)
# A night scene is left alone if its lights are above LIGHTS_ENOUGH, or else they are lifted to
# LIGHTS_GOAL. A spread range makes any lights white, so then the mean goes to SPREAD_NIGHT_GOAL.
LIGHTS_ENOUGH, LIGHTS_GOAL, SPREAD_NIGHT_GOAL = 190, 215, 60

# A higher gain would show little but quantization steps.
MAX_GAIN = 60
# Many sensors clip their noise at 0, so a sample of 0 stands for about this level on average.
CLIPPED_LIGHT = 0.35
# Other sensors keep black a few levels above 0, which a lift turns into fog. These are a typical
# black level, the highest that is believed, and the share subtracted: all would clip its noise.
USUAL_BLACK, MAX_BLACK, BLACK_REMOVED = 3, 8, 0.9
# The black level differs by band, which tints the shadows. A band is shifted by at most MAX_TINT
# levels, and the shift decays over TINT_FADE levels. VISIBLE_TINT scores the tint after the gain.
MAX_TINT, TINT_FADE, VISIBLE_TINT = 2.5, 4, Ramp(4, 8)
# The mean luma of the darkest 5%. If it is higher, their colour is the subject's and not a tint.
TRUE_BLACK = Ramp(8, 4)
# GARISH scores the gain at the mean luma, which exaggerates coarsely quantized colour. Chroma then
# loses COLOUR_LOST, and more for each level of black subtracted, since that deepens colours too.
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
    """How much of the full lift the picture gets, from 0 to 1."""
    brightness = thumb.brightness
    dim = NO_HIGHLIGHTS(brightness.quantile(0.99)) * LOW_MEAN(brightness.mean())
    safe = 1 - WELL_LIT(brightness.mean(0.8, 1))
    if forced:
        return max(dim, CHANCE(chance), safe * FORCED_CHANCE(chance))
    return max(dim, safe * CHANCE(chance))


def _mean_without_border(thumb: Thumbnail) -> float:
    black = thumb.brightness.share_below(PURE_BLACK)
    return thumb.brightness.mean(max(black - NATURAL_BLACK, 0) / (1 - NATURAL_BLACK))


def _light_level(thumb: Thumbnail) -> float:
    """The level of the brightest lights, ignoring the few pixels that may be hot."""
    return thumb.max_band.quantile(0.998)


def _night_score(thumb: Thumbnail) -> float:
    """How much the picture looks like a night scene with small lights, from 0 to 1."""
    lights, brightness = _light_level(thumb), thumb.brightness
    lit = max(LIGHTS(lights), FAR_ABOVE(lights / (brightness.quantile(0.5) + 1)))
    return lit * MOSTLY_DARK(brightness.quantile(0.9)) * SMALL_LIGHTS(brightness.quantile(0.97))


def _night_curve(thumb: Thumbnail) -> Array:
    """A linear gain that stops once the lights are bright, so that night still looks like night."""
    lights = _light_level(thumb)
    return soft_stretch(0, lights, 0, max(lights, LIGHTS_GOAL), MAX_GAIN)


def _black_level(thumb: Thumbnail) -> float:
    """The level to subtract as the sensor's black, estimated from the darkest 0.4% of pixels."""
    return BLACK_REMOVED * min(thumb.brightness.mean(0, 0.004), MAX_BLACK)


def _subtract_black(curve: Array, black_level: float, clipped: float) -> Array:
    """The curve moved to start at the black level, and limited to the highest useful gain.

    `clipped` is the level that a sample of 0 stands for.
    """
    light = np.maximum(KNOTS - black_level, 0) * WHITE / (WHITE - black_level)
    light = np.maximum(light, max(clipped - black_level / 2, 0) + light / 2)
    # The part of the black level that remains is amplified too, so a higher one allows less gain.
    max_slope = MAX_GAIN / (1 + min(black_level, USUAL_BLACK) / 2)
    return np.minimum(np.interp(light, KNOTS, curve), max_slope * light)


def _with_cleanup(thumb: Thumbnail, curve: Array, black_level: float) -> tuple[Edit, ...]:
    """The lifting curve, with edits against the tint, noise and garish colour that it causes."""
    edits: list[Edit] = [CurveEdit.of(curve), *Denoise.for_curve(curve, thumb)]
    if not thumb.is_colour:
        return tuple(edits)
    mean = max(thumb.brightness.mean(), 1)
    gain = float(np.interp(mean, KNOTS, curve)) / mean
    lost = GARISH(gain) * (COLOUR_LOST + COLOUR_LOST_PER_LEVEL * min(black_level, USUAL_BLACK))
    desaturation = [Desaturate.by(lost)] if lost else []
    return *_remove_black_tint(thumb, gain, black_level), *edits, *desaturation


def _remove_black_tint(thumb: Thumbnail, gain: float, black_level: float) -> list[Edit]:
    """Curves that make the darkest pixels neutral, if the gain would make their tint visible."""
    smooth = cv2.blur(thumb.luma, (3, 3)) if thumb.is_spatial else thumb.luma
    darkest = thumb.counted & (smooth <= thumb.distribution(smooth).quantile(0.05))
    blacks, black = thumb.levels[darkest].mean(axis=0), float(thumb.luma[darkest].mean())
    # A sensor's tint is no larger than its black level. A very high gain shows even one level.
    limit = TRUE_BLACK(black) * min(MAX_TINT, max(black_level, GARISH(gain / 2)))
    tints = np.clip(blacks - black, -limit, limit)
    if not (amount := VISIBLE_TINT(gain * float(np.ptp(tints)))):
        return []
    nearness = np.exp(np.minimum(blacks[:, None] - KNOTS, 0) / TINT_FADE)
    shifted = KNOTS - amount * tints[:, None] * nearness
    return [CurveEdit.of(*np.maximum.accumulate(shifted, axis=1))]
