"""The stretch, which spreads the range in a straight line or through a fixed function."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from heq.core.common_options import COMMON
from heq.core.image.channels import MOST_STEPS, ColourRange, is_mixed
from heq.core.image.frame import Span
from heq.core.image.scale import is_deep
from heq.core.image.stack import Stack
from heq.core.methods.base import USUAL_OPTIONS, AnyTarget, GlobalMethod
from heq.core.options import AUTO, FULL, RANGE, Range, option
from heq.core.tone.counting import ChannelHistogram, count_channels, find_colour_range
from heq.core.tone.curve import Curve, compactly, mean_under, restoring_mean
from heq.core.tone.function import FUNCTION, LINEAR, Function
from heq.core.tone.transform import CurveTransform, Transform

_RANGE = COMMON["range"]._replace(
    default=RANGE.parse("0.5%:99.5%")._replace(is_of_scene=True),
    help=f"{COMMON['range'].help} Only the default skips fill values and borders.",
)


@dataclass(frozen=True, eq=False)
class Stretch(GlobalMethod):
    """Stretch a range from black to white, as auto-levels does."""

    takes = tuple(_RANGE if each is COMMON["range"] else each for each in USUAL_OPTIONS)
    examples = ("--range 2%:98% --depth 8 # sensor data, for viewing", "--space rgb # faded prints")

    function: Function = option(
        "linear",
        FUNCTION,
        "linear, or to brighten faint detail gamma:2.2, log:1000 or asinh:0.1, with any number. "
        "On colour, add --keep-saturation.",
    )

    def curve(self, channel: ChannelHistogram) -> Curve:
        if self.function == LINEAR:
            return channel.linear()
        return self.function.band_curve(channel.histogram, channel.span)

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        options, range_, colour_range = self.common, self.common.range, None
        assert range_ is not None
        # --strength and --keep-mean refer to the image as other methods would take it.
        input_range = FULL if range_ == FULL else AUTO
        if is_mixed(stack.kind, options.space):
            if self.function != LINEAR:
                return self._fit_colour_function(stack, input_range, range_)
            colour_range = _blended_range(stack, input_range, range_, options.strength)
            keep_saturation = options.keep_saturation or self._implies_keep_saturation
            options = replace(options, strength=1, keep_saturation=keep_saturation)
        view, channels = count_channels(stack, options.space, range_, colour_range)
        curves = self.curves(channels)
        if self._maps_flat_channels:
            # A blank slice must go through a window just as the slices beside it do.
            view = view._replace(colour_range=colour_range)
            curves = compactly(map(self.curve, channels))
        is_modified = options.keep_mean or options.strength < 1
        inputs = count_channels(stack, options.space, input_range)[1] if is_modified else None
        return CurveTransform.of(view, channels, curves, options, inputs)

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        if self._implies_keep_saturation:
            return replace(self.common, keep_saturation=False).warnings(stack)
        return super().warnings(stack, target)

    def _fit_colour_function(self, stack: Stack, input_range: Range, range_: Range) -> Transform:
        """Spread colour by its range, and take its channel through the function."""
        options, dtype = self.common, stack.kind.dtype
        span = source = input_span = find_colour_range(stack, range_).source
        if options.strength < 1:
            # A blend needs the levels that either of its two sides keeps apart.
            input_span = find_colour_range(stack, input_range).source
            source = Span(min(span.low, input_span.low), max(span.high, input_span.high))
        colour_range = _fine_range(stack, range_, source)
        view, channels = count_channels(stack, options.space, range_, colour_range)
        if not (channels[0].has_tones or self._maps_flat_channels):
            return CurveTransform.of(view, channels, [None], options)
        view = view._replace(colour_range=colour_range)
        curve = self.function.colour_curve(colour_range, options.space, dtype, span)
        if options.keep_mean and channels[0].histogram.total:
            (original,) = count_channels(stack, options.space, input_range)[1]
            mean = mean_under(original.linear(), original.histogram)
            curve = curve.then(restoring_mean(curve.histogram_after(channels[0].histogram), mean))
        if options.strength < 1:
            base = LINEAR.colour_curve(colour_range, options.space, dtype, input_span)
            curve = curve.blended(base, options.strength)
        return CurveTransform(
            view=view,
            spans=[colour_range.result],
            curves=[curve],
            keep_saturation=options.keep_saturation or self._implies_keep_saturation,
        )

    @property
    def _maps_flat_channels(self) -> bool:
        """True if the curve does not depend on the pixels, and so suits a blank slice too."""
        range_ = self.common.range
        assert range_ is not None
        return range_.is_fixed or (range_ == FULL and self.function != LINEAR)

    @property
    def _implies_keep_saturation(self) -> bool:
        """Spreading colour raises its chroma, which must come back down when the mean does."""
        options = self.common
        return options.keep_mean and options.range != FULL and options.space in ("ycrcb", "lab")


def _fine_range(stack: Stack, range_: Range, span: Span) -> ColourRange:
    """The colour range over `span`, with a step at each of the file's levels if it can have one."""
    colour_range, dtype = find_colour_range(stack, range_, span), stack.kind.dtype
    if not is_deep(dtype):
        return colour_range
    if dtype.kind == "f":
        return colour_range._replace(steps=MOST_STEPS)
    width = math.ceil(min(span.high - span.low, MOST_STEPS))
    return colour_range._replace(steps=width * math.ceil(255 / width))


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
