"""Equalization between two plateaus from the Lorenz curve."""

import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.base import GlobalMethod
from heq.core.tone import segments
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve, Plateau, of_table


def atce(counts: Array) -> Curve:
    """Clamp occupied counts between (N/n)(1-G)/2 and (N/n)(1+G), then equalize.

    G is the Gini coefficient of the n occupied counts.
    """
    ranked = np.sort(counts[counts > 0])
    n, total, top = len(ranked), int(ranked.sum()), len(counts) - 1
    moment = int(np.sum(segments.widened(ranked, n * total) * np.arange(1, n + 1)))
    # G = 2 moment / (n N) - (n+1) / n. In this unit both plateaus are whole numbers.
    unit = 2 * n * n
    floor, ceiling = (2 * n + 1) * total - 2 * moment, 2 * (2 * moment - total)
    scaled = segments.widened(counts, unit * total) * unit
    clamped = np.where(counts > 0, np.minimum(np.maximum(scaled, floor), ceiling), 0)
    plateaus = [Plateau(0, top, height / unit) for height in (floor, ceiling)]
    return of_table(segments.equalized(clamped, 0, top, centred=True), (), plateaus)


class Atce(GlobalMethod):
    """Equalize between two plateaus from the Lorenz curve.

    This follows the idea of the contrast stage of Lo, Sim and Tso's adaptive trilateral
    contrast enhancement. The thresholds are heq's own, since the paper's equations were not
    available, and its sharpness and intensity stages are absent.
    """

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.coarse_curve(atce)
