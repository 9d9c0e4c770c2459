"""Equalizing segments of the scale apart, which keeps the brightness: BBHE, DSIHE and RSIHE."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from heq.core import options as rules
from heq.core.image.frame import Array
from heq.core.methods.base import GlobalMethod
from heq.core.options import option
from heq.core.tone import segments
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve


def bbhe(counts: Array) -> Curve:
    """Cut at the mean, and equalize each side."""
    return segments.equalized_between(counts, [segments.mean_level(counts)])


def dsihe(counts: Array, cut: int | None = None) -> Curve:
    """Cut at the median, or at `cut`, and equalize each side."""
    cut = segments.median_level(counts) if cut is None else cut
    return segments.equalized_between(counts, [cut])


def rsihe(counts: Array, recursion: int, split: Callable[[Array], int]) -> Curve:
    """Cut each segment at its own `split` level, `recursion` times over, and equalize them all."""
    cuts: set[int] = set()
    for _ in range(recursion):
        for first, last in segments.between(sorted(cuts), len(counts)):
            if (segment := counts[first : last + 1]).any():
                cuts.add(first + split(segment))
    return segments.equalized_between(counts, sorted(cuts))


def _median_or_level(value: Any) -> str | float:
    if str(value).strip().lower() == "median":
        return "median"
    if (level := rules.finite(value)) is None:
        raise ValueError("median or a level")
    return level


class Bbhe(GlobalMethod):
    """Equalize each side of the mean.

    Brightness-preserving bi-histogram equalization (Kim 1997).
    """

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.curve(bbhe)


@dataclass(frozen=True, eq=False)
class Dsihe(GlobalMethod):
    """Equalize each side of the median.

    Dualistic sub-image histogram equalization (Wang, Chen and Zhang 1999).
    """

    examples = ("--split 100 # cut at level 100",)

    split: str | float = option(
        "median",
        rules.Rule("median|LEVEL", _median_or_level),
        "Where to split. A level is on the input's scale.",
    )

    def curve(self, channel: ChannelHistogram) -> Curve:
        cut = None if self.split == "median" else channel.position(float(self.split))
        return channel.curve(partial(dsihe, cut=cut))


@dataclass(frozen=True, eq=False)
class Rsihe(GlobalMethod):
    """Split recursively, and equalize each part.

    Recursive sub-image histogram equalization (Sim, Tso and Tan 2007). Splitting at the mean
    gives RMSHE (Chen and Ramli 2003).
    """

    examples = ("--recursion 3 # gentler", "--split mean # RMSHE")

    recursion: int = option(2, rules.integer(0, 8), "Rounds of splitting, 0 to 8; more is gentler.")
    split: str = option("median", rules.choice("median", "mean"), "Where to split each part.")

    def curve(self, channel: ChannelHistogram) -> Curve:
        split = segments.median_level if self.split == "median" else segments.mean_level
        return channel.curve(partial(rsihe, recursion=self.recursion, split=split))
