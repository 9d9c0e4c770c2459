"""Local equalization: floor(top * rank / size) among the counted pixels around each pixel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from heq.core import options as rules
from heq.core.image import ranks
from heq.core.image.channels import ChannelView
from heq.core.image.frame import Array, Mask, Span
from heq.core.image.seam import across_seam
from heq.core.image.stack import Chunk, Stack
from heq.core.methods.base import LOCAL, AnyTarget, Method
from heq.core.options import option
from heq.core.tone.counting import count_channels
from heq.core.tone.histogram import Histogram
from heq.core.tone.transform import LocalTransform, Transform
from heq.errors import UsageError


@dataclass(frozen=True, eq=False)
class Local(Method):
    """Equalize within a sliding window, or within blocks.

    Each pixel becomes its rank among its neighbours. Nothing limits the contrast, so faint
    texture and noise both come out in full.
    """

    family = LOCAL
    examples = ("--window 31 # finer detail",)

    window: int = option(
        65, rules.integer(2, 1023), "The window's side, such as 31; odd unless in blocks."
    )
    blocks: bool = option(False, rules.SWITCH, "Equalize each block of a grid on its own.")

    def __post_init__(self) -> None:
        if self.window % 2 == 0 and not self.blocks:
            raise UsageError(f"--window must be odd, from 3 to 1023, not {self.window}")

    @property
    def has_size_in_pixels(self) -> bool:
        return True

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        view, channels = count_channels(stack, self.common.space, self.common.range)
        halo = self.window - 1 if self.blocks else self.window // 2
        transform = RankFilter(view=view, halo=halo, window=self.window, blocks=self.blocks)
        return transform.with_modifiers(stack, channels, self.common)


@dataclass(frozen=True, eq=False, kw_only=True)
class RankFilter(LocalTransform):
    window: int
    blocks: bool
    histograms: Sequence[Histogram] = ()
    """The histogram of each spread channel over the whole frame, which `for_frame` counts."""

    def for_frame(self, stack: Stack, number: int) -> Self:
        histograms = stack.only([number]).count(_spread_histograms, self.view, self.spans)
        return replace(self, histograms=histograms)

    def filter(self, chunk: Chunk) -> list[Array]:
        channels = self.view.spread_channels(chunk, self.spans)
        return [
            self._ranked(chunk, plane, counted, histogram.on_whole_scale().counts)
            for (plane, _, counted), histogram in zip(channels, self.histograms, strict=True)
        ]

    def _ranked(self, chunk: Chunk, plane: Array, counted: Mask | None, counts: Array) -> Array:
        rank = partial(ranks.blocks, top=chunk.top) if self.blocks else ranks.sliding
        # Padding by a whole block keeps the grid in place, and completes the last block of a row.
        reach = self.window if self.blocks else self.window // 2
        return across_seam(
            lambda levels, mask: rank(levels, mask, self.window, counts),
            reach if chunk.frame.wraps else 0,
            plane,
            counted,
        )


def _spread_histograms(chunk: Chunk, view: ChannelView, spans: Sequence[Span]) -> list[Histogram]:
    return [
        Histogram.of(plane, counted) for plane, _, counted in view.spread_channels(chunk, spans)
    ]
