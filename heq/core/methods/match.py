"""Histogram matching."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from heq.core import image, tone
from heq.core import options as rules
from heq.core.deferred import np
from heq.core.methods.base import ExactMethod
from heq.core.methods.equalize import Equalize
from heq.core.options import AUTO, FULL, Parsed, Range, Shape, option
from heq.errors import ImageError

if TYPE_CHECKING:
    from heq.core.image.frame import Array
    from heq.core.image.stack import Stack, Surveyable
    from heq.core.methods.base import Source
    from heq.core.tone.curve import Curve
    from heq.core.tone.histogram import Histogram
    from heq.core.tone.survey import Survey
    from heq.core.tone.target import Target
    from heq.core.tone.tones import ChannelHistogram

# No level of a photograph holds this share of it, but a blown sky or a phantom may.
_PLATEAU_SHARE = 0.05


def nearest(counts: Array, weights: Array) -> Array:
    """For each level, the occupied target level of nearest cumulative share; ties go lower."""
    occupied, widened = np.flatnonzero(weights), tone.segments.widened
    total, weight = int(counts.sum()), int(weights.sum())
    # Both shares are put over the common denominator total * weight.
    shares = np.cumsum(widened(counts, 2 * total * weight)) * weight
    goals = np.cumsum(widened(weights[occupied], 2 * total * weight)) * total
    return occupied[np.searchsorted(goals[:-1] + goals[1:], 2 * shares, side="left")]


class Match(ExactMethod):
    """Match the histogram to a reference, a shape or neighbours.

    Each level goes to the target's level whose cumulative share is nearest to its own.
    """

    example = "--reference look.jpg"
    python_example = "reference=image // 2"
    paper = Equalize.paper

    reference: Parsed[Source | None, Target | None] = option(
        None, rules.source("IMAGE|FOLDER|CSV"), "What to match; a folder's images are pooled."
    )
    target: Parsed[str | None, Shape | None] = option(
        None,
        rules.SHAPE,
        "A shape on 0..255: uniform, gaussian[:MEAN,SD], rayleigh[:SCALE], exponential[:SCALE], "
        "or points such as 0:0,16:7,48:1,255:0.",
    )
    rolling: int | None = option(
        None,
        rules.integer(1, odd=True),
        "Match each frame of a stack, or else each file, to the N around it, against flicker.",
    )

    def missing(self) -> str | None:
        if sum(each is not None for each in (self.reference, self.target, self.rolling)) == 1:
            return None
        return (
            "match needs a reference or a target: "
            "give exactly one of --reference, --target and --rolling"
        )

    def why_not_joint(self) -> str | None:
        if self.rolling:
            return "--rolling gives each image its own curve, and --joint one to all"
        return super().why_not_joint()

    @property
    def neighbourhood(self) -> int:
        return self.rolling or 0

    def among(self, neighbours: Sequence[Target]) -> Self:
        return replace(self, reference=tone.target.of_neighbours(neighbours))

    def idle(self, stack: Stack) -> Iterator[str]:
        yield from super().idle(stack)
        is_stack = len(stack.frames) > 1
        alone = max(map(len, stack.lines("time"))) == 1 if is_stack else self.reference is None
        if self.rolling and (alone or self.rolling == 1):
            yield "--rolling changes nothing, since it has no neighbours to be matched to"
        elif self.rolling and is_stack and (at := stack.template.place) and at.time is None:
            yield "it has no time axis, so --rolling runs along its slices"

    @property
    def input_range(self) -> Range | None:
        return None if self.rolling else self.range

    @property
    def follows_any_scale(self) -> bool:
        return bool(self.rolling) and self.range == AUTO

    def survey(self, stack: Surveyable) -> Survey:
        if self.follows_any_scale:
            return self._on_own_scale(stack)
        is_colour = image.channels.is_mixed(stack.kind, self.space)
        if self.rolling or not self.range.follows_data or not is_colour:
            return super().survey(stack)
        levels = tone.survey.levels_for(stack, self.range)
        goal = self._target().colour_span(self.range)
        if levels.spreads and goal != (0, 1):
            # Chroma grows with the range stage, which must take it as far as the reference's.
            width = (levels.source.high - levels.source.low) / (goal.high - goal.low)
            ends = np.array([0, width]) + levels.source.low - goal.low * width
            span = image.frame.Span(
                *(ends if stack.kind.dtype.kind == "f" else ends.round()).tolist()
            )
            levels = tone.survey.levels_for(stack, self.range, span)
        return tone.survey.under(stack, self.space, levels)

    def curve(self, tones: ChannelHistogram) -> Curve:
        source, (counts, index) = tones.histogram, tones.ranks()
        if self.rolling and self.reference is None:
            return tone.curve.identity(source.levels, source.dtype)
        wanted = self._wanted(tones)
        if _is_coarser(wanted, source):
            unit = tone.target.continuous(np.cumsum(counts) / counts.sum(), wanted.counts)
            values = image.scale.from_unit(unit, source.dtype)
        else:
            values = wanted.levels[nearest(counts, wanted.counts)].astype(np.float64)
        if self.rolling:
            values = _with_plateaus_centred(values, counts, wanted)
        return tone.curve.Curve(source.levels, values[index], source.dtype)

    def deal(self, tones: ChannelHistogram, count: int, fills: Sequence[Any]) -> Array:
        scale, dtype, wanted = image.scale, tones.histogram.dtype, self._wanted(tones)
        shares = (np.arange(count) + 0.5) / count
        if _is_coarser(wanted, tones.histogram):
            levels = scale.from_unit(tone.target.continuous(shares, wanted.counts), dtype)
        else:
            levels = wanted.levels[np.searchsorted(np.cumsum(wanted.counts) / wanted.total, shares)]
        return scale.to_samples(levels, dtype)

    def _target(self) -> Target:
        return self.reference or tone.target.shaped(self.target)

    def _wanted(self, tones: ChannelHistogram) -> Histogram:
        """The target's histogram, on the channel's scale unless it has too few levels for that."""
        if self.rolling and self.reference is None:
            return tones.histogram
        targets, dtype, wanted = (
            tone.target,
            tones.histogram.dtype,
            self._target().for_channel(tones.name),
        )
        if self.rolling or _is_coarser(wanted, tones.histogram):
            return wanted
        if tones.units and (units := self._target().units.get(tones.name)):
            levels = tones.units.levels(units.physical(wanted.levels))
            return wanted.from_counts(image.scale.to_samples(levels, dtype), wanted.counts)
        if self.range == FULL and wanted.dtype.kind != "f":
            return wanted.rescaled(dtype)
        if tones.source_span != tones.span and targets.is_raw(wanted):
            # Colour has been spread, chroma and all, so a raw target must be too.
            wanted = wanted.rescaled(wanted.dtype, tone.range.automatic(wanted))
        return targets.at_depth(wanted, dtype)

    def _on_own_scale(self, stack: Surveyable) -> Survey:
        """Spreading each frame by its own range would undo a sunset."""
        dtype, is_colour = stack.kind.dtype, image.channels.is_mixed(stack.kind, self.space)
        if dtype.kind == "f" and (is_colour or self.keep_mean):
            data = sum(stack.survey(image.stack.extents), image.stack.Extent())
            if data.low < data.high and (data.low < 0 or data.high > 1):
                needs = "--rolling needs --range LO:HI for float colour beyond 0..1"
                within = "--keep-mean with --rolling needs floats that lie within 0..1"
                raise ImageError(needs if is_colour else within)
        elif is_colour and not image.scale.is_dense(dtype):
            # A channel has 65,536 levels, and on such a scale the data would lie within a few.
            raise ImageError(f"--rolling needs --range LO:HI for {dtype.name} colour")
        return tone.survey.survey_of(stack, self.space, FULL if is_colour else AUTO)


def _with_plateaus_centred(values: Array, counts: Array, wanted: Histogram) -> Array:
    """A level that fills much of a frame goes to the middle of its share of the target.

    At the end of its share lie the few brighter pixels of a neighbour, which would make it flicker.
    """
    shares = counts / counts.sum()
    middles = np.cumsum(shares) - shares / 2
    ends = np.cumsum(wanted.counts) / wanted.total
    wide = np.flatnonzero(shares > _PLATEAU_SHARE)
    values[wide] = wanted.levels[np.searchsorted(ends, middles[wide])]
    return np.minimum.accumulate(values[::-1])[::-1]


def _is_coarser(wanted: Histogram, source: Histogram) -> bool:
    """An 8-bit target counts as a continuous density for deep data, which would otherwise band."""
    return image.scale.is_deep(source.dtype) and not image.scale.is_deep(wanted.dtype)
