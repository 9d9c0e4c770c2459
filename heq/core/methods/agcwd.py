"""Adaptive gamma correction with a weighting distribution."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from heq.core import options as rules
from heq.core.image.frame import Array
from heq.core.methods.base import GlobalMethod
from heq.core.options import option
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve, of_table


def agcwd(counts: Array, alpha: float) -> Curve:
    """top * (k / top) ^ (1 - c(k)), where c is the cumulative share of (h(k) - min h) ^ alpha."""
    top, excess = len(counts) - 1, counts - counts.min()
    if not excess.any():
        return of_table(np.arange(top + 1.0))
    running = np.cumsum((excess / excess.max()) ** alpha)
    values = top * (np.arange(top + 1) / top) ** (1 - running / running[-1])
    values[0] = 0
    return of_table(values)


@dataclass(frozen=True, eq=False)
class Agcwd(GlobalMethod):
    """Brighten with a gamma that follows the histogram.

    Adaptive gamma correction with weighting distribution (Huang, Cheng and Chiu 2013). Within the
    range it only brightens, so it suits dim pictures, and flattens highlights.
    """

    examples = ("--keep-saturation # keep the colours strong",)

    alpha: float = option(
        0.5,
        rules.number(0),
        "The weighting exponent, usually from 0.25 to 1.",
    )

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.coarse_curve(partial(agcwd, alpha=self.alpha))
