"""`bright`: one curve for all bands, as if the camera had let in less light."""

from __future__ import annotations

from heq.core.methods.auto import model
from heq.core.methods.auto.edits import WHITE, Curves, Desaturate
from heq.core.methods.auto.miniature import Miniature, Ramp, Remedy

# The model's chance of the fault at which it is mended, unasked and when the user names it.
BRIGHT, NAMED = Ramp(0.52, 0.64), Ramp(0.01, 0.08)
# Without burnt highlights, a pale picture is hazy or is meant to be pale.
BURNT = Ramp(0.13, 0.18)
# Unasked, a bright picture gets the benefit of the doubt, and this share of its remedy.
UNASKED_LOWERING = 0.6
# The mean's level comes down no further than this.
LOWEST_GOAL = 70
# White comes down to just under what counts as burnt, so that a second run leaves it.
LOWERED_WHITE = 245
# A burnt band stays up while the others fall, which turns skin red. So the mean chroma is held to
# this share of what it was.
MOST_CHROMA = 0.9


def lower(small: Miniature, named: bool) -> Remedy | None:
    burnt = 1 - small.brightest.share_below(model.NEARLY_WHITE)
    chance, shape = model.judge(small, "bright")
    amount = NAMED(chance) if named else UNASKED_LOWERING * BRIGHT(chance) * BURNT(burnt)
    shape = shape._replace(goal=max(shape.goal, LOWEST_GOAL))
    if not amount or shape.goal >= shape.level:
        return None
    reason = f"its mean is {shape.level:.0f}, and {burnt:.0%} of it is burnt out"
    curves = Curves.of(shape.partly(amount).curve() * (LOWERED_WHITE / WHITE))
    kept = MOST_CHROMA * (_chroma(small) + 1) / (_chroma(small.after(curves)) + 1)
    edits = (curves, Desaturate.by(1 - kept)) if small.is_colour and kept < 1 else (curves,)
    return Remedy("lowered the exposure", reason, edits)


def _chroma(small: Miniature) -> float:
    return small.brightest.mean() - small.darkest.mean()
