"""The linear stretch, which is the range stage alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from heq.core import image, tone
from heq.core import options as rules
from heq.core.methods.base import RANGE_HELP, GlobalMethod
from heq.core.options import AUTO, FULL, Parsed, Range, option

if TYPE_CHECKING:
    from heq.core.image.frame import Span
    from heq.core.image.stack import Stack, Surveyable
    from heq.core.methods.base import RangeLike
    from heq.core.tone.curve import Curve
    from heq.core.tone.mapping import Mapping
    from heq.core.tone.survey import Survey
    from heq.core.tone.tones import ChannelHistogram

_DEFAULT = "0.5%:99.5%"


class Stretch(GlobalMethod):
    """Stretch a range linearly over the whole scale."""

    example = "--range 2%:98%"
    paper = "Gonzalez and Woods, Digital Image Processing, chapter 3"

    range: Parsed[RangeLike, Range] = option(_DEFAULT, rules.RANGE, RANGE_HELP)

    @property
    def input_range(self) -> Range:
        """A stretch is all range, so its input is the image as other methods would take it."""
        return FULL if self.range == FULL else AUTO

    @property
    def _implies_saturation(self) -> bool:
        """The range stage gives colour its gain. When the mean goes back, the chroma must too."""
        return self.keep_mean and self.range != FULL and self.space in ("ycrcb", "lab")

    def settled(self) -> Self:
        return replace(self, keep_saturation=True) if self._implies_saturation else self

    def idle(self, stack: Stack) -> Iterator[str]:
        as_given = replace(self, keep_saturation=False) if self._implies_saturation else self
        return GlobalMethod.idle(as_given, stack)

    def survey(self, stack: Surveyable) -> Survey:
        range_ = replace(self.range, skips_outliers=str(self.range) == _DEFAULT)
        if self.strength == 1 or not image.channels.is_mixed(stack.kind, self.space):
            return tone.survey.survey_of(stack, self.space, range_)
        # Colour has its chroma in the range stage, so that is where it must be blended.
        start, end = (tone.survey.levels_for(stack, r).source for r in (self.input_range, range_))
        levels = tone.survey.levels_for(stack, range_, _between(start, end, self.strength))
        return tone.survey.under(stack, self.space, levels)

    def is_done_with(self, survey: Survey) -> bool:
        return not self.range.is_fixed and super().is_done_with(survey)

    def curves(self, survey: Survey) -> list[Curve | None]:
        """A blank slice must go through a window as those beside it do."""
        if self.range.is_fixed:
            return [tones.linear() for tones in survey.tones]
        return super().curves(survey)

    def curve(self, tones: ChannelHistogram) -> Curve:
        return tones.linear()

    def inputs(self, survey: Survey) -> list[tuple[Curve, ChannelHistogram]]:
        return super().inputs(tone.survey.survey_of(survey.stack, self.space, self.input_range))

    def fit(self, survey: Survey) -> Mapping:
        blended = self if survey.view.levels is None else replace(self, strength=1)
        return blended.mapping(survey, self.curves(survey))


def _between(start: Span, end: Span, share: float) -> Span:
    """The span whose linear stretch is this blend of two others."""
    if share == 0 or start == end:
        return start
    first, second = (1 - share) / (start.high - start.low), share / (end.high - end.low)
    low = (first * start.low + second * end.low) / (first + second)
    return image.frame.Span(low, low + 1 / (first + second))
