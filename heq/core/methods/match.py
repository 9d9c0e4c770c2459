"""Histogram matching."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heq.core import options as rules
from heq.core.common_options import CommonOptions, common
from heq.core.image.channels import ChannelView, ColourRange, is_mixed
from heq.core.image.colour import SPACES
from heq.core.image.frame import Array, Span
from heq.core.image.scale import from_unit, is_deep, to_samples
from heq.core.image.stack import Stack
from heq.core.methods.base import GLOBAL, USUAL_OPTIONS, AnyTarget, Method
from heq.core.options import AUTO, FULL, option
from heq.core.tone import target as targets
from heq.core.tone.along_time import Neighbours, TimePoint
from heq.core.tone.counting import ChannelHistogram, count_channels, find_colour_range
from heq.core.tone.curve import Curve, compactly, identity
from heq.core.tone.exact import ExactTransform
from heq.core.tone.histogram import Histogram
from heq.core.tone.range import automatic, resolve
from heq.core.tone.scene.fill import without_lone_levels
from heq.core.tone.segments import widened
from heq.core.tone.target import Target, TargetShape
from heq.core.tone.transform import CurveTransform, Transform
from heq.errors import ImageError, MissingOptionError

# No level of an ordinary photograph holds this share of it, but a blown sky or a test target may.
_PLATEAU_SHARE = 0.05


def nearest(counts: Array, weights: Array) -> Array:
    """For each level, the occupied target level of nearest cumulative share; ties go lower."""
    occupied = np.flatnonzero(weights)
    total, weight = int(counts.sum()), int(weights.sum())
    # Both shares are put over the common denominator total * weight.
    shares = np.cumsum(widened(counts, 2 * total * weight)) * weight
    goals = np.cumsum(widened(weights[occupied], 2 * total * weight)) * total
    return occupied[np.searchsorted(goals[:-1] + goals[1:], 2 * shares, side="left")]


@dataclass(frozen=True, eq=False)
class Match(Method):
    """Match the histogram to a reference, a shape or other frames.

    Each level goes to the target's level whose cumulative share is nearest to its own.
    """

    takes = (*common("rolling", "to_first"), *USUAL_OPTIONS, *common("exact"))
    family = GLOBAL
    examples = (
        "--reference look.jpg # take its tones",
        "--rolling 9 --space rgb # remove flicker",
        "--to-first # undo bleaching",
    )
    can_pool = True

    reference: bool | None = option(
        None,
        rules.file_or_array("IMAGE|FOLDER|CSV"),
        "The histogram to match.",
    )
    target: TargetShape | None = option(
        None,
        rules.Rule("SHAPE", TargetShape.parse),
        "On 0..255: uniform, gaussian[:MEAN,SD], rayleigh[:SCALE], exponential[:SCALE], or points "
        "such as 0:0,48:1,255:0.",
    )

    def __post_init__(self) -> None:
        given = self.reference, self.target, self.common.rolling, self.common.to_first or None
        if sum(each is not None for each in given) != 1:
            raise MissingOptionError(
                "match needs exactly one of --reference, --target, --rolling and --to-first"
            )

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        options, matcher = self.common, self._matcher(target)
        time_point = target.own if isinstance(target, Neighbours) else None
        if time_point and time_point.kind != stack.kind:
            raise ImageError(f"it is {stack.kind}, but its other slices are {time_point.kind}")
        if options.is_along_time:
            _, view, channels = time_point or TimePoint.of(stack, options)
        else:
            view, channels = matcher.count(stack)
        curves = compactly(matcher.curve(each) if each.has_tones else None for each in channels)
        if not options.is_along_time and matcher.leaves_unit_scale(view, channels):
            if options.keep_mean:
                raise ImageError(
                    "leave out --keep-mean, since the float reference is not on the scale 0..1"
                )
            options = replace(options, range=None)  # --strength must not blend with 0..1.
        if not options.exact:
            return CurveTransform.of(view, channels, curves, options)
        if time_point:
            raise ImageError("--exact cannot match several slices together; add --per-frame")
        return ExactTransform.fit(stack, view, channels, curves, matcher.samples, options)

    def check(self, stacks: Iterable[Stack], target: AnyTarget) -> None:
        super().check(stacks, target)
        if isinstance(target, Target) and all(each.is_flat for each in target.channels.values()):
            raise ImageError("the reference is blank, so the result would be blank too")

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        yield from super().warnings(stack, target)
        rolling, is_stack = self.common.rolling, len(stack.frames) > 1
        alone = max(map(len, stack.series("time"))) == 1 if is_stack else target is None
        if rolling and (alone or rolling == 1):
            yield "--rolling changes nothing, since there are no neighbouring frames or files"
        elif rolling and is_stack and (place := stack.template.place) and place.time is None:
            yield "it has no time axis, so --rolling runs along its slices"
        elif self.common.to_first and target is None:
            if self.common.is_frame_by_frame(stack.frames):
                return
            hint = "; --per-frame matches its slices to the first" if is_stack else ""
            yield f"--to-first changes nothing, since it is the only time point{hint}"

    def spreads(self, stack: Stack, target: AnyTarget) -> bool:
        return not (self.common.is_along_time or self._matcher(target).gives_own_levels(stack))

    @property
    def keeps_units(self) -> bool:
        return self.common.is_along_time and self.common.range == AUTO

    def _matcher(self, target: AnyTarget) -> _Matcher:
        if isinstance(target, Neighbours):
            return _Matcher(self.common, target.averaged())
        if isinstance(target, Target):
            return _Matcher(self.common, target)
        return _Matcher(self.common, targets.shaped(self.target) if self.target else Target({}))


@dataclass(frozen=True, eq=False)
class _Matcher:
    """Matches channels to the histograms of one target."""

    options: CommonOptions
    target: Target

    def count(self, stack: Stack) -> tuple[ChannelView, Sequence[ChannelHistogram]]:
        options = self.options
        return count_channels(stack, options.space, options.range, self._colour_range(stack))

    def curve(self, channel: ChannelHistogram) -> Curve:
        source, (counts, index) = channel.histogram, channel.ordered_counts()
        if self._stays(channel):
            return identity(source)
        wanted = self._wanted(channel)
        if _is_coarser(wanted, source):
            unit = targets.continuous(np.cumsum(counts) / counts.sum(), wanted.counts)
            values = from_unit(unit, source.dtype)
        else:
            values = wanted.levels[nearest(counts, wanted.counts)].astype(np.float64)
        if self.options.rolling:
            values = _with_plateaus_centred(values, counts, wanted)
        return Curve(channel.levels, values[index], source.dtype)

    def samples(self, channel: ChannelHistogram, nodata: Sequence[np.generic]) -> Array:
        """For --exact, a sorted sample for each counted pixel, with the target's histogram."""
        source, wanted = channel.histogram, self._wanted(channel)
        shares = (np.arange(source.total) + 0.5) / source.total
        if _is_coarser(wanted, source):
            levels = from_unit(targets.continuous(shares, wanted.counts), source.dtype)
        else:
            levels = wanted.levels[np.searchsorted(np.cumsum(wanted.counts) / wanted.total, shares)]
        return to_samples(levels, source.dtype)

    def gives_own_levels(self, stack: Stack) -> bool:
        """True if the result has the levels of a reference of its own type."""
        dtype, theirs = stack.kind.dtype, self.target.colours("gray")
        if dtype.kind == theirs.dtype.kind == "f":
            return True
        # Raw colour is spread over the scale, in the image and in the reference.
        is_spread = is_mixed(stack.kind, self.options.space) and targets.is_raw(theirs)
        return dtype == theirs.dtype and not is_spread

    def _stays(self, channel: ChannelHistogram) -> bool:
        """True along time if no neighbour has anything in this channel."""
        return self.options.is_along_time and channel.name not in self.target.channels

    def _histogram_for(self, channel: ChannelHistogram) -> Histogram:
        return self.target.for_type(channel.histogram.dtype).for_channel(channel.name)

    def leaves_unit_scale(self, view: ChannelView, channels: Sequence[ChannelHistogram]) -> bool:
        """True if floats take a reference's values, and those are not on the scale 0..1."""
        if channels[0].histogram.dtype.kind != "f" or not any(c.has_tones for c in channels):
            return False
        if view.colour_range is not None:
            return view.colour_range.result != (0, 1)
        spans = (
            automatic(each) for each in map(self._histogram_for, channels) if each.dtype.kind == "f"
        )
        return any(low < 0 or high > 1 for low, high in spans)

    def _wanted(self, channel: ChannelHistogram) -> Histogram:
        """The target's histogram, on the channel's scale unless it has too few levels for that."""
        if self._stays(channel):
            return channel.histogram
        dtype, wanted = channel.histogram.dtype, self._histogram_for(channel)
        if self.options.is_along_time or _is_coarser(wanted, channel.histogram):
            return wanted
        if channel.units and (units := self.target.units.get(channel.name)):
            levels = channel.units.levels(units.physical(wanted.levels))
            return Histogram.from_counts(to_samples(levels, dtype), wanted.counts)
        if self.options.range == FULL and wanted.dtype.kind != "f":
            return wanted.rescaled(dtype)
        if dtype.kind == wanted.dtype.kind == "f":
            return wanted
        if channel.source_span != channel.span and targets.is_raw(wanted):
            # The image's colours have been spread, so a target of raw sensor data must be too.
            wanted = wanted.rescaled(wanted.dtype, automatic(wanted))
        return targets.at_depth(wanted, dtype)

    def _colour_range(self, stack: Stack) -> ColourRange | None:
        """The range that spreads colour only as far as the target's, or None for the usual one.

        Spreading raises the chroma, and an image that is matched to itself must keep its colours.
        """
        range_, space, dtype = self.options.range, self.options.space, stack.kind.dtype
        if range_ is None or not is_mixed(stack.kind, space):
            return None
        usual, goal = find_colour_range(stack, range_), Span(0, 1)
        if (scale := self._float_scale(stack)) is not None:
            usual = usual._replace(result=scale)
        if range_.follows_data and scale is not None:
            ends = resolve(range_, self.target.colours(SPACES[space].channel))
            goal = Span(*((end - scale.low) / (scale.high - scale.low) for end in ends))
        elif range_.follows_data and usual.spreads:
            goal = self.target.colour_span(range_)
        if goal == (0, 1):
            return usual
        # Widen the range, so that the image's own ends land where the target's are, at `goal`.
        width = (usual.source.high - usual.source.low) / (goal.high - goal.low)
        levels = np.array([0, width]) + usual.source.low - goal.low * width
        span = Span(*(levels if dtype.kind == "f" else levels.round()).tolist())
        return find_colour_range(stack, range_, span)._replace(result=usual.result)

    def _float_scale(self, stack: Stack) -> Span | None:
        """Black and white for float colour whose float reference does not fill the scale 0..1."""
        if stack.kind.dtype.kind != "f":
            return None
        colours = self.target.colours(SPACES[self.options.space].channel)
        if colours.dtype.kind != "f" or not targets.is_raw(colours):
            return None
        low, high = scale = without_lone_levels(colours).extremes
        return None if self.options.range == FULL and low >= 0 and high <= 1 else scale


def _with_plateaus_centred(values: Array, counts: Array, wanted: Histogram) -> Array:
    """Send each level that fills much of a frame to the middle of its share of the target.

    At the end of its share lie the few brighter pixels of a neighbour, which would make it flicker.
    """
    shares = counts / counts.sum()
    middles = np.cumsum(shares) - shares / 2
    ends = np.cumsum(wanted.counts) / wanted.total
    wide = np.flatnonzero(shares > _PLATEAU_SHARE)
    values[wide] = wanted.levels[np.searchsorted(ends, middles[wide])]
    return np.minimum.accumulate(values[::-1])[::-1]


def _is_coarser(wanted: Histogram, source: Histogram) -> bool:
    """True for an 8-bit target of deep data, which is then read as a density to avoid banding."""
    return is_deep(source.dtype) and not is_deep(wanted.dtype)
