"""The `bright` fault, overexposure: one curve darkens all bands, as a shorter exposure would."""

from __future__ import annotations

import numpy as np

from heq.core.methods.auto.edits import WHITE, CurveEdit, Desaturate, Judgement, Ramp, Remedy
from heq.core.methods.auto.evidence import NEARLY_WHITE
from heq.core.methods.auto.model import Chances, exposure_curve
from heq.core.methods.auto.thumbnail import Thumbnail

# The model's chance of overexposure: to be mended unasked, to be suggested, and under --mend.
SURE, SUSPECTED, NAMED = Ramp(0.7, 0.78), 0.16, Ramp(0.002, 0.02)
# The mean luma. Under --mend, so pale a picture is darkened whatever the model says.
PALE_MEAN = Ramp(170, 190)
# The share of pixels with a nearly white band. With fewer, a picture is hazy or meant to be pale.
BURNT_SHARE = Ramp(0.13, 0.18)
# A bright picture may be intended, so without --mend it gets only this share of the correction.
UNASKED_STRENGTH = 0.9
# The simulated faults are milder than real ones, so the model's goal for the mean luma is lowered
# to this share. The curve takes the mean no lower than LOWEST_GOAL.
GOAL_SHARE, LOWEST_GOAL = 0.87, 70
# White becomes this level, just under what counts as burnt, so that a rerun finds no fault.
LOWERED_WHITE = 245
# A clipped band stays high while the others fall, which turns skin red. So the mean chroma is
# limited to this share of the input's.
MAX_CHROMA = 0.9


def judge(thumb: Thumbnail, chances: Chances) -> Judgement:
    sure = SURE(chances["bright"]) * BURNT_SHARE(_burnt_share(thumb))
    return Judgement(UNASKED_STRENGTH * sure, chances["bright"] > SUSPECTED)


def lower_exposure(thumb: Thumbnail, chances: Chances, strength: float | None) -> Remedy | None:
    mean = thumb.brightness.mean()
    amount = strength or max(NAMED(chances["bright"]), PALE_MEAN(mean))
    exposure = exposure_curve(mean, chances, "bright")
    exposure = exposure._replace(goal=max(GOAL_SHARE * exposure.goal, LOWEST_GOAL))
    if not amount or exposure.goal >= exposure.level:
        return None
    reason = f"its mean is {exposure.level:.0f}"
    if (burnt := _burnt_share(thumb)) >= 0.01:
        reason += f", and {burnt:.0%} of it is burnt out"
    curves = CurveEdit.of(exposure.at_strength(amount).curve() * (LOWERED_WHITE / WHITE))
    kept = MAX_CHROMA * (_chroma(thumb) + 1) / (_chroma(thumb.edited(curves)) + 1)
    edits = (curves, Desaturate(np.full(256, kept))) if thumb.is_colour and kept < 1 else (curves,)
    return Remedy("lowered the exposure", reason, edits)


def _burnt_share(thumb: Thumbnail) -> float:
    return 1 - thumb.max_band.share_below(NEARLY_WHITE)


def _chroma(thumb: Thumbnail) -> float:
    return thumb.max_band.mean() - thumb.min_band.mean()
