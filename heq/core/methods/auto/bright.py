"""The `bright` fault, overexposure: one curve darkens all bands, as a shorter exposure would."""

from __future__ import annotations

from heq.core.methods.auto import model
from heq.core.methods.auto.edits import WHITE, CurveEdit, Desaturate, Ramp, Remedy
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's probability of overexposure, in a diagnosis and under --mend.
CHANCE, FORCED_CHANCE = Ramp(0.52, 0.64), Ramp(0.01, 0.08)
# The share of pixels with a nearly white band. With fewer, a picture is hazy or meant to be pale.
BURNT_SHARE = Ramp(0.13, 0.18)
# A bright picture may be intended, so without --mend it gets only this share of the correction.
UNFORCED_STRENGTH = 0.6
# The curve takes the mean luma no lower than this level.
LOWEST_GOAL = 70
# White becomes this level, just under what counts as burnt, so that a rerun finds no fault.
LOWERED_WHITE = 245
# A clipped band stays high while the others fall, which turns skin red. So the mean chroma is
# limited to this share of the input's.
MAX_CHROMA = 0.9


def lower_exposure(thumb: Thumbnail, forced: bool) -> Remedy | None:
    burnt = 1 - thumb.max_band.share_below(model.NEARLY_WHITE)
    chance, exposure = model.predict(thumb, "bright")
    unforced = UNFORCED_STRENGTH * CHANCE(chance) * BURNT_SHARE(burnt)
    amount = FORCED_CHANCE(chance) if forced else unforced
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
