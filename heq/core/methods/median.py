"""The median filter as a method of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from heq.core import options as rules
from heq.core.common_options import SELECTION, common
from heq.core.image.median import median_frame
from heq.core.image.scale import blend
from heq.core.image.stack import Chunk, Stack
from heq.core.methods.base import LOCAL, AnyTarget, Method
from heq.core.options import option
from heq.core.tone.counting import count_channels
from heq.core.tone.transform import Transform


@dataclass(frozen=True, eq=False)
class Median(Method):
    """Remove salt-and-pepper noise with a median filter.

    Each colour channel is filtered, and the input's scale is kept.
    """

    takes = (*common("space", "strength"), *SELECTION)
    family = LOCAL
    examples = ("--window 5 # for larger specks",)

    window: int = option(
        3, rules.integer(1, 255, odd=True), "The window's side: odd, such as 3, 5 or 7."
    )

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        view, _ = count_channels(stack, self.common.space, None)
        return MedianFilter(
            view=view, halo=self.window // 2, window=self.window, strength=self.common.strength
        )

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        return self.common.warnings(stack, uses_counts=False, uses_neighbours=True)

    @property
    def median_window(self) -> int:
        return self.window

    @property
    def keeps_units(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class MedianFilter(Transform):
    window: int
    strength: float

    def __call__(self, chunk: Chunk) -> Chunk:
        old = self.view.unenhanced(chunk.frame)
        new = median_frame(old, self.window)
        if self.strength < 1:
            new = replace(new, pixels=blend(old.pixels, new.pixels, self.strength))
        return chunk.with_frame(new)
