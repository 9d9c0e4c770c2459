"""Plain histogram equalization."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from heq.core import options as rules
from heq.core.common_options import common
from heq.core.image.frame import Array
from heq.core.image.scale import from_unit, to_samples
from heq.core.image.stack import Stack
from heq.core.methods.base import USUAL_OPTIONS, AnyTarget, GlobalMethod
from heq.core.options import option
from heq.core.tone import segments
from heq.core.tone.counting import ChannelHistogram, count_channels
from heq.core.tone.curve import Curve, of_table
from heq.core.tone.exact import ExactTransform
from heq.core.tone.transform import CurveTransform, Transform


def opencv(counts: Array, top: int) -> Curve:
    """Level k becomes (C(k) - h0) * top / (N - h0).

    Of the N pixels, C(k) lie at or below k, and h0 at the lowest occupied level. `top` is white.
    """
    above = np.maximum(counts.cumsum() - counts[counts.nonzero()[0][0]], 0)
    total = int(above[-1])
    if top == 255:
        # cv2.equalizeHist multiplies in float32 and rounds half to even.
        values = np.rint(above.astype(np.float32) * (np.float32(top) / np.float32(total)))
        return of_table(values.astype(np.float64))
    return of_table(segments.ratio(segments.widened(above, top * total) * top, total))


def textbook(counts: Array, top: int) -> Curve:
    """Level k becomes top * C(k) / N."""
    return of_table(segments.equalized(counts, 0, top))


def uniform_samples(channel: ChannelHistogram, nodata: Sequence[np.generic]) -> Array:
    """A sorted sample for each counted pixel, spread evenly over the levels other than nodata."""
    dtype, count = channel.histogram.dtype, channel.histogram.total
    levels = to_samples(from_unit(np.linspace(0, 1, channel.top + 1), dtype), dtype)
    levels = levels[~np.isin(levels, np.array(nodata))]
    return levels[(2 * np.arange(count) + 1) * len(levels) // (2 * count)]


@dataclass(frozen=True, eq=False)
class Equalize(GlobalMethod):
    """Equalize the whole histogram.

    Each level goes to its cumulative share of the scale. This is the strongest method, and it
    moves the mean towards mid-grey.
    """

    takes = (*USUAL_OPTIONS, *common("exact"))
    examples = ("--space ycrcb --strength 0.5 # half the effect", "--joint # one curve for all")

    formula: str = option(
        "opencv",
        rules.choice("opencv", "textbook"),
        "opencv makes the darkest level black, as equalizeHist does; textbook is (L-1) CDF.",
    )

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.rank_curve(opencv if self.formula == "opencv" else textbook)

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        view, channels = count_channels(stack, self.common.space, self.common.range)
        curves = self.curves(channels)
        if self.common.exact:
            return ExactTransform.fit(stack, view, channels, curves, uniform_samples, self.common)
        return CurveTransform.of(view, channels, curves, self.common)

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        yield from super().warnings(stack, target)
        if self.common.exact and self.formula != "opencv":
            yield "--formula changes nothing, since --exact uses no curve"
