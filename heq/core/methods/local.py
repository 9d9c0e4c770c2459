"""Local equalization: floor(top * rank / size) among the counted pixels around each pixel."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from heq.core import image, tone
from heq.core import options as rules
from heq.core.methods.base import LocalMethod
from heq.core.options import option
from heq.errors import UsageError

if TYPE_CHECKING:
    from heq.core.image.frame import Array
    from heq.core.image.stack import Chunk, Stack
    from heq.core.tone.local import Filters, Working


class Local(LocalMethod):
    """Equalize within a sliding window, or within blocks.

    Each pixel becomes its rank among its neighbours. Nothing limits the contrast, so faint
    texture and noise both come out in full.
    """

    example = "--window 31"
    paper = (
        "Pizer and others 1987, Adaptive histogram equalization and its variations, "
        "doi:10.1016/S0734-189X(87)80186-X"
    )

    window: int = option(
        65, rules.integer(2, 1023), "The side of the window, up to 1023; odd unless in blocks."
    )
    blocks: bool = option(False, rules.SWITCH, "Equalize each block of a grid on its own.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window % 2 == 0 and not self.blocks:
            raise UsageError(f"a sliding window must be odd, from 3 to 1023, not {self.window}")

    @property
    def halo(self) -> int:
        return self.window - 1 if self.blocks else self.window // 2

    def filters(self, stack: Stack, working: Working) -> Filters:
        return lambda number: partial(self._ranks, stack.only([number]), working)

    def _ranks(self, frame: Stack, working: Working, chunk: Chunk) -> list[Array]:
        rank = partial(image.ranks.blocks, top=chunk.top) if self.blocks else image.ranks.sliding
        histograms = frame.survey(tone.survey.counts, working)
        return [
            rank(plane, counted, self.window, histogram.counts)
            for (plane, _, counted), histogram in zip(
                working.channels(chunk), histograms, strict=True
            )
        ]
