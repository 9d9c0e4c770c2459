"""The `dark` fault, underexposure: one curve brightens all bands, as a longer exposure would.

What is already lit limits the curve. A steep curve also amplifies the sensor's black level, noise
and errors of colour, so further edits deal with those.
"""

from __future__ import annotations

import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto import shadows
from heq.core.methods.auto.edits import (
    KNOTS,
    UNBURNT,
    WHITE,
    CurveEdit,
    Edit,
    Judgement,
    Ramp,
    Remedy,
    highlight_limit,
)
from heq.core.methods.auto.evidence import central_light, lit_skin, relief, saturation
from heq.core.methods.auto.model import Chances, exposure_curve
from heq.core.methods.auto.noise import Denoise
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's chance of underexposure: to be mended unasked, to be suggested, and under --mend.
SURE, SUSPECTED, NAMED = Ramp(0.28, 0.35), 0.14, Ramp(0.015, 0.05)
# A lost exposure has a low mean luma, and leaves headroom above the 99th percentile.
SURE_MEAN, HEADROOM = Ramp(69, 61), Ramp(222, 210)
# Strong colours are low in luma even when they are well exposed. This scores the saturation.
MUTED = Ramp(0.58, 0.42)
# Colours are pure if the highlights of min(R, G, B) are under this share of those of max(R, G, B).
PURE = 0.16
# With less relief, the dark is a night sky or a backdrop, and hides nothing.
SCENERY = Ramp(0.25, 0.45)
# Darkness is suggested only under this mean luma, or against the light.
SUSPECTED_MEAN = 88
# The 99.9th percentile of max(R, G, B). No style leaves even its highlights this dim.
NO_HIGHLIGHTS = Ramp(90, 75)
# A NEARLY_BLACK mean luma needs only a POSSIBLE chance, unless that percentile shows lamps.
NEARLY_BLACK, NO_LAMPS, POSSIBLE = Ramp(20, 16), Ramp(230, 218), 0.1
# The 99th percentile of max(R, G, B), and the mean luma. If both are low, darkness is suggested,
# and --mend lifts it, whatever the model says.
DIM_LIGHTS, LOW_MEAN = Ramp(195, 180), Ramp(52, 46)
# A subject is well lit within a dark frame if the brightest tenth is CENTRAL, and the 99th
# percentile of luma is WELL_EXPOSED. Dark skin is well exposed at far lower levels, so light that
# falls on SKIN counts at any level at which the picture has highlights.
CENTRAL, WELL_EXPOSED, SKIN = Ramp(0.75, 0.85), Ramp(130, 150), Ramp(0.5, 0.65)
# The 97th percentile of luma.
NOT_BURNT = Ramp(250, 240)
# A low-key portrait that the user calls dark gets only this share of the remedy for shadows.
PORTRAIT_STRENGTH = 0.3
# Limits on the goal, the level to which the curve takes the mean luma.
LOWEST_GOAL, HIGHEST_GOAL = 95, 150
# The 99th percentile of luma. If even the highlights are this dim, the goal is at least mid-grey.
GLOOMY, GLOOMY_GOAL = Ramp(130, 80), 120
# The mean luma. A picture this dark, or a gloomy one, has its black level subtracted.
DEEPLY_DARK = Ramp(32, 24)
# The mean luma of the brightest fifth. A curve has no room under such a sky, but shadows.py has.
WHITE_SKY = 220

# The gain at the mean luma is at most REACH over the key level, so a bright subject allows little.
# It may be twice that if the model's chance is PLAUSIBLE.
REACH, PLAUSIBLE = 400, Ramp(0, 0.1)
# The least slope of the curve's shoulder, if the key level is white. A dimmer one needs less.
SHOULDER_SLOPE = 0.45
# The key level weighs pixels by this power. A higher one lets a lamp keep a room dark.
GAMMA = 1.6
# A higher gain would show little but quantization steps.
MAX_GAIN = 60
# Many sensors clip their noise at 0, so a sample of 0 stands for about this level on average.
CLIPPED_LIGHT = 0.35
# Other sensors keep black a few levels above 0, which a lift turns into fog. These are a typical
# black level, the highest that is believed, and the share subtracted: all would clip its noise.
USUAL_BLACK, MAX_BLACK, BLACK_REMOVED = 3, 8, 0.9
# GARISH scores the gain at the mean luma, which exaggerates coarsely quantized colour. Chroma then
# loses COLOUR_LOST, and more for each level of black subtracted, since that deepens colours too.
GARISH, COLOUR_LOST, COLOUR_LOST_PER_LEVEL = Ramp(6, 12), 0.2, 0.08


def judge(thumb: Thumbnail, chances: Chances) -> Judgement:
    chance, portrait = _chance(chances), _portrait(thumb)
    mean, lights = thumb.brightness.mean(), thumb.brightness.quantile(0.99)
    sure = max(
        _no_highlights(thumb),
        NEARLY_BLACK(mean) * NO_LAMPS(thumb.max_band.quantile(0.999)) * (chance > POSSIBLE),
        SURE(chance * MUTED(saturation(thumb))) * SURE_MEAN(mean) * HEADROOM(lights),
    )
    scenery = SCENERY(relief(thumb)) if thumb.is_spatial else 1
    if _is_stained(thumb):
        return Judgement(0, False)
    strength = sure * scenery * (1 - max(portrait, _lit_subject(thumb)))
    is_likely = chance > SUSPECTED and mean < SUSPECTED_MEAN
    is_dim = _dim(thumb) > 0.5 > portrait
    return Judgement(strength, is_likely or is_dim or shadows.is_backlit(thumb))


def lighten(thumb: Thumbnail, chances: Chances, strength: float | None) -> Remedy | None:
    """Lift the exposure, or only open the shadows beside a sky or a well-lit subject."""
    chance = _chance(chances)
    if _portrait(thumb) > 0.5 > chance:
        return shadows.open_shadows(thumb, PORTRAIT_STRENGTH * (strength or 1))
    is_lit = _lit_subject(thumb) > 0.5 and chance < SUSPECTED
    if is_lit or thumb.brightness.mean(0.8, 1) > WHITE_SKY:
        return shadows.open_shadows(thumb, strength or 1)
    return _lift_exposure(thumb, chances, strength or max(_dim(thumb), NAMED(chance)))


def _is_stained(thumb: Thumbnail) -> bool:
    """True if nothing that is lit is anywhere near grey, as with several fluorescent stains."""
    ground = thumb.min_band.quantile(0.1)
    return thumb.min_band.mean(0.95, 1) - ground < PURE * (thumb.max_band.mean(0.95, 1) - ground)


def _no_highlights(thumb: Thumbnail) -> float:
    return NO_HIGHLIGHTS(thumb.max_band.quantile(0.999))


def _dim(thumb: Thumbnail) -> float:
    return DIM_LIGHTS(thumb.max_band.quantile(0.99)) * LOW_MEAN(thumb.brightness.mean())


def _portrait(thumb: Thumbnail) -> float:
    return (1 - _no_highlights(thumb)) * _centred(thumb) * SKIN(lit_skin(thumb))


def _lit_subject(thumb: Thumbnail) -> float:
    """How surely the frame holds a well-exposed subject. A lamp, being burnt out, is none."""
    lights, most = thumb.brightness.quantile(0.99), thumb.brightness.quantile(0.97)
    return _centred(thumb) * WELL_EXPOSED(lights) * NOT_BURNT(most)


def _chance(chances: Chances) -> float:
    return chances["dark"] + chances["very dark"]


def _centred(thumb: Thumbnail) -> float:
    """How surely the light lies on a subject, and not on a sky or a window at the edge."""
    return CENTRAL(central_light(thumb)) if thumb.is_spatial else 0


def _lift_exposure(thumb: Thumbnail, chances: Chances, amount: float) -> Remedy | None:
    mean = thumb.brightness.mean()
    exposure = exposure_curve(mean, chances, "dark", "very dark")
    gloom = GLOOMY(thumb.brightness.quantile(0.99))
    goal = min(max(exposure.goal, LOWEST_GOAL + gloom * (GLOOMY_GOAL - LOWEST_GOAL)), HIGHEST_GOAL)
    if not amount or goal <= mean:
        return None
    key, reach = _key_level(thumb), REACH * (1 + PLAUSIBLE(_chance(chances)))
    amount = min(amount, mean * (reach / key - 1) / (goal - mean))
    black_level = amount * max(gloom, DEEPLY_DARK(mean)) * _black_level(thumb)
    curve = exposure._replace(level=mean - black_level, goal=goal).at_strength(amount).curve()
    limit = highlight_limit(KNOTS, SHOULDER_SLOPE * key / WHITE)
    edits = _with_cleanup(
        thumb, np.minimum(_subtract_black(curve, black_level), limit), black_level
    )
    return Remedy("lifted the exposure", f"its mean is {mean:.0f}", edits)


def _key_level(thumb: Thumbnail) -> float:
    """The level of what is lit: the mean of max(R, G, B), weighted by its excess over the ground.

    On a plain dark ground, even a small subject has most of the weight. What is burnt has none.
    """
    levels = np.maximum(thumb.max_band.sorted, 1)
    light = np.maximum(levels - thumb.max_band.quantile(0.1), 0) ** GAMMA
    return float(np.average(levels, weights=light * (levels < UNBURNT) + 1e-3))


def _black_level(thumb: Thumbnail) -> float:
    """The level to subtract as the sensor's black, estimated from the darkest 0.4% of pixels."""
    return BLACK_REMOVED * min(thumb.brightness.mean(0, 0.004), MAX_BLACK)


def _subtract_black(curve: Array, black_level: float) -> Array:
    """The curve moved to start at the black level, and limited to the highest useful gain."""
    light = np.maximum(KNOTS - black_level, 0) * WHITE / (WHITE - black_level)
    light = np.maximum(light, max(CLIPPED_LIGHT - black_level / 2, 0) + light / 2)
    # The part of the black level that remains is amplified too, so a higher one allows less gain.
    max_slope = MAX_GAIN / (1 + min(black_level, USUAL_BLACK) / 2)
    return np.minimum(np.interp(light, KNOTS, curve), max_slope * light)


def _with_cleanup(thumb: Thumbnail, curve: Array, black_level: float) -> tuple[Edit, ...]:
    """The lifting curve, with edits against the noise, tint and garish colour that it causes."""
    mean = max(thumb.brightness.mean(), 1)
    gain = float(np.interp(mean, KNOTS, curve)) / mean
    lost = GARISH(gain) * (COLOUR_LOST + COLOUR_LOST_PER_LEVEL * min(black_level, USUAL_BLACK))
    colour = shadows.neutral_black(thumb, curve, 1 - lost)
    return CurveEdit.of(curve), *Denoise.for_curve(curve, thumb), *colour
