"""Bi-histogram equalization with a plateau limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from heq.core import tone
from heq.core.deferred import np
from heq.core.methods.base import GlobalMethod

if TYPE_CHECKING:
    from heq.core.image.frame import Array
    from heq.core.tone.curve import Curve
    from heq.core.tone.tones import ChannelHistogram


def bhepl(counts: Array) -> Curve:
    """Cut at the mean, clip each side at its mean count, and equalize it."""
    segments, cut = tone.segments, tone.segments.mean_level(counts)
    values, plateaus = np.arange(len(counts), dtype=np.float64), []
    for first, last in segments.between([cut], len(counts)):
        side = counts[first : last + 1]
        total, width = int(side.sum()), len(side)
        # Counts are multiplied by the width, so that the plateau is a whole number.
        clipped = np.minimum(segments.widened(side, total * width) * width, total)
        values[first : last + 1] = segments.equalized(clipped, first, last, centred=True)
        plateaus.append(tone.curve.Plateau(first, last, total / width))
    return tone.curve.of_table(values, [cut], plateaus)


class Bhepl(GlobalMethod):
    """Equalize each side of the mean, with plateaus.

    Bi-histogram equalization with a plateau limit (Ooi, Kong and Ibrahim 2009). Clipping each
    side at its mean count keeps large flat areas from taking over the scale.
    """

    paper = (
        "Ooi, Kong and Ibrahim 2009, Bi-histogram equalization with a plateau limit for digital "
        "image enhancement, IEEE Transactions on Consumer Electronics 55(4), 2072-2080"
    )

    def curve(self, tones: ChannelHistogram) -> Curve:
        return tones.coarse_curve(bhepl)
