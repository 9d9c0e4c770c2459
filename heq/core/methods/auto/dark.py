"""`dark`: one curve for all bands, as if the camera had let in more light."""

from __future__ import annotations

from heq.core.image.frame import Array
from heq.core.methods.auto import model, steep
from heq.core.methods.auto.edits import stretch
from heq.core.methods.auto.miniature import Miniature, Ramp, Remedy, left_alone

# The model's chance of the fault at which it is mended, unasked and when the user names it.
DARK, NAMED = Ramp(0.36, 0.46), Ramp(0.04, 0.14)
# Whatever the model says, a low mean without highlights is dark.
NO_HIGHLIGHTS, LOW_MEAN = Ramp(165, 155), Ramp(52, 46)
# A lift brings the mean's level to within these. Unasked, it stops sooner.
LOWEST_GOAL, HIGHEST_GOAL, UNASKED_GOAL = 95, 150, 132
# A picture in which even the highlights are this dim is brought at least to the middle.
GLOOMY, MIDDLE = Ramp(130, 80), 122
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


def lift(small: Miniature, named: bool, is_spread: bool) -> Remedy | None:
    chance, shape = model.judge(small, "dark")
    amount, level = _darkness(small, chance, named), _lit_mean(small)
    gloom, night = GLOOMY(small.tones.at(0.99)), 0 if named else _night(small)
    goal = max(shape.goal, LOWEST_GOAL + gloom * (MIDDLE - LOWEST_GOAL))
    goal = min(goal, HIGHEST_GOAL if named else UNASKED_GOAL)
    if is_spread:
        goal, night = goal + night * (SPREAD_NIGHT_GOAL - goal), 0
    if not amount or goal <= level:
        return None
    if night == 1 and _lights(small) > LIGHTS_ENOUGH:
        return left_alone("it is a night scene, with lights in the dark")
    pedestal = amount * max(gloom, DEEPLY_DARK(small.tones.mean())) * steep.pedestal_of(small)
    curve = shape._replace(level=level - pedestal, goal=goal).partly(amount).curve()
    curve = steep.from_pedestal(curve, pedestal, 0 if is_spread else steep.CLIPPED_LIGHT)
    curve += night * (_up_to_the_lights(small) - curve)
    reason = f"its mean is {small.tones.mean():.0f}"
    return Remedy("lifted the exposure", reason, steep.edits_for(small, curve, pedestal))


def _darkness(small: Miniature, chance: float, named: bool) -> float:
    tones = small.tones
    dim = NO_HIGHLIGHTS(tones.at(0.99)) * LOW_MEAN(tones.mean())
    safe = 1 - WELL_LIT(tones.mean(0.8, 1))
    return max(dim, max(DARK(chance), safe * NAMED(chance)) if named else safe * DARK(chance))


def _lit_mean(small: Miniature) -> float:
    black = small.tones.share_below(PURE_BLACK)
    return small.tones.mean(max(black - NATURAL_BLACK, 0) / (1 - NATURAL_BLACK))


def _lights(small: Miniature) -> float:
    return small.brightest.at(0.998)


def _night(small: Miniature) -> float:
    lights, tones = _lights(small), small.tones
    lit = max(LIGHTS(lights), FAR_ABOVE(lights / (tones.at(0.5) + 1)))
    return lit * MOSTLY_DARK(tones.at(0.9)) * SMALL_LIGHTS(tones.at(0.97))


def _up_to_the_lights(small: Miniature) -> Array:
    lights = _lights(small)
    return stretch(0, lights, 0, max(lights, LIGHTS_GOAL), steep.HIGHEST_GAIN)
