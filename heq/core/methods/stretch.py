"""The linear stretch, which does nothing but spread the range."""

from collections.abc import Iterator
from dataclasses import replace

from heq.core.common_options import COMMON
from heq.core.image.channels import ColourRange, is_mixed
from heq.core.image.frame import Span
from heq.core.image.stack import Stack
from heq.core.methods.base import USUAL_OPTIONS, GlobalMethod
from heq.core.options import AUTO, FULL, Range
from heq.core.tone.counting import ChannelHistogram, count_channels, find_colour_range
from heq.core.tone.curve import Curve
from heq.core.tone.transform import CurveTransform, Transform

_DEFAULT_RANGE = "0.5%:99.5%"


class Stretch(GlobalMethod):
    """Stretch a range linearly over the whole scale."""

    takes = tuple(
        each._replace(default=_DEFAULT_RANGE) if each is COMMON["range"] else each
        for each in USUAL_OPTIONS
    )
    example = "--range 2%:98%"

    def curve(self, channel: ChannelHistogram) -> Curve:
        return channel.linear()

    def fit(self, stack: Stack) -> Transform:
        options, colour_range = self.common, None
        assert options.range is not None
        # Only the default range leaves out the outliers of deep data, as the automatic one does.
        range_ = replace(options.range, skips_outliers=str(options.range) == _DEFAULT_RANGE)
        # --strength and --keep-mean refer to the image as other methods would take it.
        input_range = FULL if range_ == FULL else AUTO
        if is_mixed(stack.kind, options.space):
            colour_range = _blended_range(stack, input_range, range_, options.strength)
            keep_saturation = options.keep_saturation or self._implies_keep_saturation
            options = replace(options, strength=1, keep_saturation=keep_saturation)
        view, channels = count_channels(stack, options.space, range_, colour_range)
        curves = self.curves(channels)
        if range_.is_fixed:
            # A blank slice must go through a window just as the slices beside it do.
            view = view._replace(colour_range=colour_range)
            curves = [self.curve(each) for each in channels]
        is_modified = options.keep_mean or options.strength < 1
        inputs = count_channels(stack, options.space, input_range)[1] if is_modified else None
        return CurveTransform.of(view, channels, curves, options, inputs)

    def warnings(self, stack: Stack) -> Iterator[str]:
        if self._implies_keep_saturation:
            return replace(self.common, keep_saturation=False).warnings(stack)
        return super().warnings(stack)

    @property
    def _implies_keep_saturation(self) -> bool:
        """Spreading colour raises its chroma, which must come back down when the mean does."""
        options = self.common
        return options.keep_mean and options.range != FULL and options.space in ("ycrcb", "lab")


def _blended_range(stack: Stack, start: Range, end: Range, share: float) -> ColourRange:
    """The range whose stretch is a blend of two others.

    Colour is stretched by its range and not by a curve, so --strength has to act on the range.
    """
    if share == 1:
        return find_colour_range(stack, end)
    span, last = (find_colour_range(stack, each).source for each in (start, end))
    if share and span != last:
        first_gain, last_gain = (1 - share) / (span.high - span.low), share / (last.high - last.low)
        low = (first_gain * span.low + last_gain * last.low) / (first_gain + last_gain)
        span = Span(low, low + 1 / (first_gain + last_gain))
    return find_colour_range(stack, end, span)
