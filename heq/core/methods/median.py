"""The median filter as a method of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from heq.core import image, tone
from heq.core import options as rules
from heq.core.methods.base import LocalMethod, Method
from heq.core.options import option

if TYPE_CHECKING:
    from heq.core.image.stack import Chunk
    from heq.core.tone.mapping import Mapping, Painted
    from heq.core.tone.survey import Survey


class Median(Method):
    """Remove salt-and-pepper noise with a median filter.

    Each colour channel is filtered, and the input's scale is kept.
    """

    family = LocalMethod.family
    example = "--window 5"
    paper = "Gonzalez and Woods, Digital Image Processing, chapter 3"

    window: int = option(
        3, rules.integer(1, 255, odd=True), "The odd side of the window; up to 15 above 8 bits."
    )

    @property
    def follows_counts(self) -> bool:
        return False

    @property
    def follows_any_scale(self) -> bool:
        return True

    def fit(self, survey: Survey) -> Mapping:
        def paint(chunk: Chunk) -> Painted:
            old = survey.view.result(chunk.frame)
            new = image.median.median_frame(old, self.window)
            if self.strength < 1:
                new = replace(new, pixels=image.scale.blend(old.pixels, new.pixels, self.strength))
            return tone.mapping.Painted(new)

        return tone.mapping.Mapping(survey.view, paint=paint, halo=self.window // 2)
