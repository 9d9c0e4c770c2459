"""`bright`: one curve for all bands, as if the camera had let in less light."""

from __future__ import annotations

from heq.core.methods.auto import model
from heq.core.methods.auto.edits import WHITE, CurveEdit, Desaturate, Ramp, Remedy
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's chance of the fault at which it is mended, unasked and when the user names it.
CHANCE, FORCED_CHANCE = Ramp(0.52, 0.64), Ramp(0.01, 0.08)
# Without burnt highlights, a pale picture is hazy or is meant to be pale.
BURNT_SHARE = Ramp(0.13, 0.18)
# Unasked, a bright picture gets the benefit of the doubt, and this share of its remedy.
UNFORCED_STRENGTH = 0.6
# The mean's level comes down no further than this.
LOWEST_GOAL = 70
# White comes down to just under what counts as burnt, so that a second run leaves it.
LOWERED_WHITE = 245
# A burnt band stays up while the others fall, which turns skin red. So the mean chroma is held to
# this share of what it was.
MAX_CHROMA = 0.9


def lower_exposure(thumb: Thumbnail, forced: bool) -> Remedy | None:
    burnt = 1 - thumb.max_band.share_below(model.NEARLY_WHITE)
    chance, exposure = model.predict(thumb, "bright")
    amount = (
        FORCED_CHANCE(chance) if forced else UNFORCED_STRENGTH * CHANCE(chance) * BURNT_SHARE(burnt)
    )
    exposure = exposure._replace(goal=max(exposure.goal, LOWEST_GOAL))
    if not amount or exposure.goal >= exposure.level:
        return None
    reason = f"its mean is {exposure.level:.0f}, and {burnt:.0%} of it is burnt out"
    curves = CurveEdit.of(exposure.at_strength(amount).curve() * (LOWERED_WHITE / WHITE))
    kept = MAX_CHROMA * (_chroma(thumb) + 1) / (_chroma(thumb.edited(curves)) + 1)
    edits = (curves, Desaturate.by(1 - kept)) if thumb.is_colour and kept < 1 else (curves,)
    return Remedy("lowered the exposure", reason, edits)


def _chroma(thumb: Thumbnail) -> float:
    return thumb.max_band.mean() - thumb.min_band.mean()
