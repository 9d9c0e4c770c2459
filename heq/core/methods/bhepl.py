"""Bi-histogram equalization with a plateau limit."""

import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.base import GlobalMethod
from heq.core.tone import segments
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve, Plateau, of_table


def bhepl(counts: Array) -> Curve:
    """Cut at the mean, clip each side at its mean count, and equalize it."""
    cut = segments.mean_level(counts)
    values, plateaus = np.arange(len(counts), dtype=np.float64), []
    for first, last in segments.between([cut], len(counts)):
        side = counts[first : last + 1]
        total, width = int(side.sum()), len(side)
        # Counts are multiplied by the width, so that the plateau is a whole number.
        clipped = np.minimum(segments.widened(side, total * width) * width, total)
        values[first : last + 1] = segments.equalized(clipped, first, last, centred=True)
        plateaus.append(Plateau(first, last, total / width))
    return of_table(values, [cut], plateaus)


class Bhepl(GlobalMethod):
    """Equalize each side of the mean, with plateaus.

    Bi-histogram equalization with a plateau limit (Ooi, Kong and Ibrahim 2009). Clipping each
    side at its mean count keeps large flat areas from taking over the scale.
    """

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.coarse_curve(bhepl)
