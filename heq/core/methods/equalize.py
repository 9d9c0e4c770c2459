"""Plain histogram equalization."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from heq.core import image, tone
from heq.core import options as rules
from heq.core.deferred import np
from heq.core.methods.base import ExactMethod
from heq.core.options import option

if TYPE_CHECKING:
    from heq.core.image.frame import Array
    from heq.core.image.stack import Stack
    from heq.core.tone.curve import Curve
    from heq.core.tone.tones import ChannelHistogram


def opencv(counts: Array, top: int) -> Curve:
    """Level k becomes (C(k) - h0) * top / (N - h0).

    Of the N pixels, C(k) lie at or below k, and h0 at the lowest occupied level. `top` is white.
    """
    above = np.maximum(counts.cumsum() - counts[counts.nonzero()[0][0]], 0)
    total = int(above[-1])
    if top == 255:
        # cv2.equalizeHist multiplies in float32 and rounds half to even.
        values = np.rint(above.astype(np.float32) * (np.float32(top) / np.float32(total)))
        return tone.curve.of_table(values.astype(np.float64))
    segments = tone.segments
    return tone.curve.of_table(segments.ratio(segments.widened(above, top * total) * top, total))


def textbook(counts: Array, top: int) -> Curve:
    """top * C(k) / N."""
    return tone.curve.of_table(tone.segments.equalized(counts, 0, top))


class Equalize(ExactMethod):
    """Equalize the whole histogram.

    Each level goes to its cumulative share of the scale. This is the strongest method, and it
    moves the mean towards mid-grey.
    """

    example = "--space ycrcb"
    paper = (
        "Gonzalez and Woods, Digital Image Processing, chapter 3. For exact: Coltuc, Bolon and "
        "Chassery 2006, Exact histogram specification, doi:10.1109/TIP.2005.864170"
    )

    formula: str = option(
        "opencv",
        rules.choice("opencv", "textbook"),
        "opencv sends the darkest level to black, as equalizeHist does; textbook is (L-1) C/N.",
    )

    def idle(self, stack: Stack) -> Iterator[str]:
        yield from super().idle(stack)
        if self.exact and self.formula != "opencv":
            yield "--formula changes nothing, since --exact uses no curve"

    def curve(self, tones: ChannelHistogram) -> Curve:
        return tones.rank_curve(opencv if self.formula == "opencv" else textbook)

    def deal(self, tones: ChannelHistogram, count: int, fills: Sequence[Any]) -> Array:
        scale, dtype = image.scale, tones.histogram.dtype
        levels = scale.to_samples(scale.from_unit(np.linspace(0, 1, tones.top + 1), dtype), dtype)
        levels = levels[~np.isin(levels, fills)]
        return levels[(2 * np.arange(count) + 1) * len(levels) // (2 * count)]
