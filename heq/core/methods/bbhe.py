"""Equalizing segments of the scale apart, which keeps the brightness: BBHE, DSIHE and RSIHE."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from heq.core import options as rules
from heq.core import tone
from heq.core.methods.base import GlobalMethod
from heq.core.options import option

if TYPE_CHECKING:
    from heq.core.image.frame import Array
    from heq.core.tone.curve import Curve
    from heq.core.tone.tones import ChannelHistogram


def bbhe(counts: Array) -> Curve:
    """Cut at the mean, and equalize each side."""
    return tone.segments.equalized_between(counts, [tone.segments.mean_level(counts)])


def dsihe(counts: Array, cut: int | None = None) -> Curve:
    """Cut at the median, or at `cut`, and equalize each side."""
    cut = tone.segments.median_level(counts) if cut is None else cut
    return tone.segments.equalized_between(counts, [cut])


def rsihe(counts: Array, recursion: int, split: Callable[[Array], int]) -> Curve:
    """Cut each segment at its own `split` level, `recursion` times over, and equalize them all."""
    cuts: set[int] = set()
    for _ in range(recursion):
        for first, last in tone.segments.between(sorted(cuts), len(counts)):
            if (segment := counts[first : last + 1]).any():
                cuts.add(first + split(segment))
    return tone.segments.equalized_between(counts, sorted(cuts))


class Bbhe(GlobalMethod):
    """Equalize each side of the mean.

    Brightness-preserving bi-histogram equalization (Kim 1997).
    """

    paper = (
        "Kim 1997, Contrast enhancement using brightness preserving bi-histogram equalization, "
        "doi:10.1109/30.580378"
    )

    def curve(self, tones: ChannelHistogram) -> Curve:
        return tones.curve(bbhe)


class Dsihe(GlobalMethod):
    """Equalize each side of the median.

    Dualistic sub-image histogram equalization (Wang, Chen and Zhang 1999).
    """

    example = "--split 100"
    paper = (
        "Wang, Chen and Zhang 1999, Image enhancement based on equal area dualistic sub-image "
        "histogram equalization method, doi:10.1109/30.754419"
    )

    split: str | float = option(
        "median", rules.MEDIAN_OR_LEVEL, "Where to cut. A level is on the input's scale."
    )

    def curve(self, tones: ChannelHistogram) -> Curve:
        cut = None if self.split == "median" else tones.position(float(self.split))
        return tones.curve(partial(dsihe, cut=cut))


class Rsihe(GlobalMethod):
    """Split recursively, and equalize each part.

    Recursive sub-image histogram equalization (Sim, Tso and Tan 2007). Splitting at the mean
    gives RMSHE (Chen and Ramli 2003).
    """

    example = "--recursion 3"
    paper = (
        "Sim, Tso and Tan 2007, Recursive sub-image histogram equalization applied to gray scale "
        "images, doi:10.1016/j.patrec.2007.02.003"
    )

    recursion: int = option(2, rules.integer(0, 8), "Rounds of cutting, 0 to 8; more is gentler.")
    split: str = option("median", rules.choice("median", "mean"), "Where to cut each part.")

    def curve(self, tones: ChannelHistogram) -> Curve:
        segments = tone.segments
        split = segments.median_level if self.split == "median" else segments.mean_level
        return tones.curve(partial(rsihe, recursion=self.recursion, split=split))
