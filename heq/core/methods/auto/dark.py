"""The `dark` fault, underexposure: one curve brightens all bands, as a longer exposure would.

A steep curve also amplifies the sensor's black level, its tint, noise and errors of colour, so
further edits deal with those.
"""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto import shadows
from heq.core.methods.auto.edits import (
    KNOTS,
    WHITE,
    CurveEdit,
    Desaturate,
    Edit,
    Judgement,
    Ramp,
    Remedy,
)
from heq.core.methods.auto.evidence import central_light, lit_skin
from heq.core.methods.auto.model import Chances, exposure_curve
from heq.core.methods.auto.noise import Denoise
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's chance of underexposure: to be mended unasked, to be suggested, and under --mend.
SURE, SUSPECTED, NAMED = Ramp(0.42, 0.52), 0.17, Ramp(0.02, 0.09)
# A lost exposure has a low mean luma, and leaves headroom above the 99th percentile.
SURE_MEAN, HEADROOM = Ramp(72, 64), Ramp(222, 210)
# Darkness is suggested only under this mean luma, or against the light.
SUSPECTED_MEAN = 88
# The 99.9th percentile of max(R, G, B). No style leaves even its highlights this dim.
NO_HIGHLIGHTS = Ramp(90, 75)
# A NEARLY_BLACK mean luma needs only a POSSIBLE chance, unless that percentile shows lamps.
NEARLY_BLACK, NO_LAMPS, POSSIBLE = Ramp(15, 12), Ramp(212, 200), 0.1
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
# A city or a stage at night has at least this 99th percentile of max(R, G, B), and this saturation.
CITY_LIGHTS, COLOURFUL = 225, 0.58
# Limits on the goal, the level to which the curve takes the mean luma.
LOWEST_GOAL, HIGHEST_GOAL = 95, 150
# The 99th percentile of luma. If even the highlights are this dim, the goal is at least mid-grey.
GLOOMY, GLOOMY_GOAL = Ramp(130, 80), 130
# The mean luma. A picture this dark, or a gloomy one, has its black level subtracted.
DEEPLY_DARK = Ramp(32, 24)
# The mean luma of the brightest fifth. A lift would burn out a WHITE_SKY, and is not worth the loss
# of a BRIGHT_SKY unless darkness is suspected. Then shadows.py has the remedy.
BRIGHT_SKY, WHITE_SKY = 198, 225
# Luma under PURE_BLACK is black. What exceeds the share NATURAL_BLACK of all pixels is taken for a
# border or background, and left out of the mean.
PURE_BLACK, NATURAL_BLACK = 0.5, 0.25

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


def judge(thumb: Thumbnail, chances: Chances) -> Judgement:
    chance, portrait = _chance(chances), _portrait(thumb)
    mean, lights = thumb.brightness.mean(), thumb.brightness.quantile(0.99)
    sure = max(
        _no_highlights(thumb),
        NEARLY_BLACK(mean) * NO_LAMPS(thumb.max_band.quantile(0.999)) * (chance > POSSIBLE),
        SURE(chance) * SURE_MEAN(mean) * HEADROOM(lights),
    )
    strength = sure * (1 - max(portrait, _lit_subject(thumb)))
    is_likely = chance > SUSPECTED and mean < SUSPECTED_MEAN
    is_dim = _dim(thumb) > 0.5 > portrait
    return Judgement(strength, is_likely or is_dim or shadows.is_backlit(thumb))


def lighten(thumb: Thumbnail, chances: Chances, strength: float | None) -> Remedy | None:
    """Lift the exposure, or only open the shadows if that would burn out what is well lit."""
    chance = _chance(chances)
    if _portrait(thumb) > 0.5 > chance:
        return shadows.open_shadows(thumb, PORTRAIT_STRENGTH * (strength or 1))
    keeps_sky = thumb.brightness.mean(0.8, 1) > (BRIGHT_SKY if chance < SUSPECTED else WHITE_SKY)
    if keeps_sky or _lit_subject(thumb) > 0.5 or _is_night_scene(thumb, chance):
        return shadows.open_shadows(thumb, strength or 1)
    return _lift_exposure(thumb, chances, strength or max(_dim(thumb), NAMED(chance)))


def _no_highlights(thumb: Thumbnail) -> float:
    return NO_HIGHLIGHTS(thumb.max_band.quantile(0.999))


def _dim(thumb: Thumbnail) -> float:
    return DIM_LIGHTS(thumb.max_band.quantile(0.99)) * LOW_MEAN(thumb.brightness.mean())


def _portrait(thumb: Thumbnail) -> float:
    return (1 - _no_highlights(thumb)) * _centred(thumb) * SKIN(lit_skin(thumb))


def _is_night_scene(thumb: Thumbnail, chance: float) -> bool:
    """True for bright and colourful lights in the dark, unless the model takes it for a fault."""
    saturation = 1 - thumb.min_band.mean() / max(thumb.max_band.mean(), 1)
    return thumb.max_band.quantile(0.99) > CITY_LIGHTS and saturation > COLOURFUL and chance < 0.5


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
    mean, level = thumb.brightness.mean(), _mean_without_border(thumb)
    exposure = exposure_curve(mean, chances, "dark", "very dark")
    gloom = GLOOMY(thumb.brightness.quantile(0.99))
    goal = min(max(exposure.goal, LOWEST_GOAL + gloom * (GLOOMY_GOAL - LOWEST_GOAL)), HIGHEST_GOAL)
    if not amount or goal <= level:
        return None
    black_level = amount * max(gloom, DEEPLY_DARK(mean)) * _black_level(thumb)
    curve = exposure._replace(level=level - black_level, goal=goal).at_strength(amount).curve()
    edits = _with_cleanup(thumb, _subtract_black(curve, black_level), black_level)
    return Remedy("lifted the exposure", f"its mean is {mean:.0f}", edits)


def _mean_without_border(thumb: Thumbnail) -> float:
    black = thumb.brightness.share_below(PURE_BLACK)
    return thumb.brightness.mean(max(black - NATURAL_BLACK, 0) / (1 - NATURAL_BLACK))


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
