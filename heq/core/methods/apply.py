"""The method that takes its curves from a CSV, and does not compute them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from heq.core import options as rules
from heq.core.common_options import COMMON, MODIFIERS, SELECTION, CommonOptions
from heq.core.image.channels import ChannelView, ColourRange, is_mixed
from heq.core.image.frame import AnyFrame, Calibrations, Fill, Kind, avoid_nodata
from heq.core.image.scale import blend
from heq.core.image.stack import Chunk, Stack, stacks_by_kind
from heq.core.methods.base import GLOBAL, AnyTarget, Method
from heq.core.options import option
from heq.core.tone.counting import ChannelHistogram, count_channels, own_scale
from heq.core.tone.curve import Curve, compactly
from heq.core.tone.saved import UNNAMED, SavedCurve, SavedCurves, on_spread_levels
from heq.core.tone.transform import CurveTransform, Rescaled, Transform
from heq.errors import ImageError, MissingOptionError, UsageError

_SPACE = COMMON["space"]._replace(
    default=None, help="The colour space.  [default: the CSV's, or ycrcb]"
)
# What a CSV's column `missing` can name.
_MISSING = {
    "nodata": "that run had --nodata, so give it again",
    "calibrated": "that run had --calibrated, so give it again",
    "keep_outside": "that run had --mask or --inset, and --keep-outside, so give them again",
    "wrap": "that run had --wrap, so give it again",
    "edits": "auto did more than a curve can describe, so run auto itself",
    "conversion": "that run converted each file to a shared calibration and back, so run it again",
}


@dataclass(frozen=True, eq=False)
class Apply(Method):
    """Apply a saved or hand-edited curve.

    The curve is the CSV of an earlier run, or a table of input and output levels, which is
    interpolated between its rows.
    """

    takes = (_SPACE, COMMON["strength"], *SELECTION, *MODIFIERS)
    family = GLOBAL
    examples = ("--curve a.jpg.hist.csv # repeat a run", "--invert # undo the run that made in/")

    curve: bool | None = option(
        None,
        rules.file_or_array("CSV"),
        "The curve.  [default: with --invert, each input's own CSV]",
    )
    invert: bool = option(False, rules.SWITCH, "Undo the curve, except where it merged levels.")

    def __post_init__(self) -> None:
        if self.curve is None and not self.invert:
            raise MissingOptionError(
                "apply needs a curve: give --curve CSV, or --invert to undo an earlier run"
            )

    @property
    def reads_own_csv(self) -> bool:
        return self.curve is None

    def options_with(self, target: AnyTarget) -> CommonOptions:
        """The options of the saved run, where none are given. Any that it lacks are an error."""
        assert isinstance(target, SavedCurves)
        # Inverting starts from the run's result, whose bands are already picked and filtered.
        done = ["median", "wrap", "bands"] if self.invert else []
        # Under --keep-outside, this run converts its result back too.
        done += ["conversion"] if self.common.keep_outside and not self.invert else []
        for name in target.options.get("missing", ()):
            if name not in done and not getattr(self.common, name, None):
                why = _MISSING.get(name, "this version of heq cannot repeat all of it")
                verb = "undo" if self.invert else "repeat"
                raise UsageError(f"the CSV alone cannot {verb} the run that made it: {why}")
        saved: dict[str, Any] = {**target.options, "per_frame": None not in target.frames}
        names = {"keep_saturation", "per_frame", "nodata", "median", "bands"}.difference(done)
        adopted = {n: saved[n] for n in names if n in saved and not getattr(self.common, n)}
        return replace(self.common, space=target.space(self.common.space), **adopted)

    def calibrations_for(self, frames: Sequence[AnyFrame], target: AnyTarget) -> list[Calibrations]:
        stacks = (each for each in stacks_by_kind(frames) if each.template.calibrations)
        return [self._saved_run(target).calibrations(each) for each in stacks]

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        return self._saved_run(target).transform(stack)

    def fill(self, stack: Stack, target: AnyTarget) -> Fill:
        return self._saved_run(target).fill(stack)

    def check(self, stacks: Iterable[Stack], target: AnyTarget) -> None:
        verdicts = chain.from_iterable(map(self._saved_run(target).flattens, stacks))
        if next(verdicts, False) and all(verdicts):
            raise ImageError("the curve would leave it blank; heq hist shows the image's levels")

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        options = self.options_with(target)
        return options.warnings(stack, uses_counts=options.keep_mean)

    def _saved_run(self, target: AnyTarget) -> _SavedRun:
        assert isinstance(target, SavedCurves)
        return _SavedRun(target, self.options_with(target), self.invert)


@dataclass(frozen=True, eq=False)
class _SavedRun:
    """Makes transforms of saved curves."""

    curves: SavedCurves
    options: CommonOptions
    invert: bool

    def transform(self, stack: Stack) -> Transform:
        options, saved = self.options, self._saved(stack)
        (view, channels, curves), stated = self._fit(stack, saved), saved[0].colour_range
        if view.colour_range is None or stated is None:
            return CurveTransform.of(view, channels, curves, options)
        # The run spread colour by its range, which no curve holds, so pixels are blended instead.
        whole: Transform = CurveTransform.of(view, channels, curves, replace(options, strength=1))
        if self.invert:
            whole = Rescaled.of(whole, stated.result, [stated.source], view)
        if options.strength == 1:
            return whole
        view = ChannelView(options.space, own_scale(stack))
        return _Blend(view=view, whole=whole, strength=options.strength)

    def fill(self, stack: Stack) -> Fill:
        fill = tuple(each.fill for each in self._saved(stack))
        return fill if any(fill) else ()

    def flattens(self, stack: Stack) -> list[bool]:
        """For each channel that has tones, whether its curve leaves a single level."""
        _, channels, curves = self._fit(stack, self._saved(stack))
        pairs = zip(channels, curves, strict=True)
        results = (curve.at(each.histogram.occupied) for each, curve in pairs if each.has_tones)
        return [bool((levels == levels[0]).all()) for levels in results]

    def calibrations(self, stack: Stack) -> Calibrations:
        """For curves in physical units, the calibrations that the stack must be converted to."""
        units = tuple(each.units for each in self._saved(stack) if each.units is not None)
        if self.invert or not units:
            return ()
        # Frames that were saved with different calibrations were not converted in that run.
        if {c.units for frame in self.curves.frames.values() for c in frame.values()} != {*units}:
            return ()
        return units if len(units) == stack.kind.bands else units[:1] * stack.kind.bands

    def _fit(
        self, stack: Stack, saved: list[SavedCurve]
    ) -> tuple[ChannelView, list[ChannelHistogram], list[Curve]]:
        space = self.options.space
        if saved[0].units and not stack.template.calibrations and self.calibrations(stack):
            raise ImageError("the curve is in physical units, but the image has no calibration")
        colour_range = self._colour_range(stack, saved[0]) if is_mixed(stack.kind, space) else None
        view, channels = count_channels(stack, space, None, colour_range)
        # A saved curve applies to flat colour too, so that is spread like any other.
        view = view._replace(colour_range=colour_range)
        curves = compactly(self._curve(*pair, view) for pair in zip(saved, channels, strict=True))
        if stack.kind.dtype.kind == "f":
            for curve, channel in zip(saved, count_channels(stack, space, None)[1], strict=True):
                curve.check_float_scale(channel, self.invert)
        return view, channels, curves

    def _saved(self, stack: Stack) -> list[SavedCurve]:
        """The saved curve of each channel.

        A file with 8-bit and then 16-bit grey pages has the channels gray and gray-2 in its CSV, so
        the names that earlier kinds of page have used are counted.
        """
        if len(stack.frames) < len(self.curves.frames):
            raise ImageError(
                f"the curves are for {len(self.curves.frames)} frames, and it has only "
                f"{len(stack.frames)}; keep only the rows for its frames, numbered from 1"
            )
        per_frame, kind = self.options.per_frame, stack.kind
        kinds = [kind] if per_frame else [*dict.fromkeys(frame.kind for frame in stack.frames)]
        earlier = [name for each in kinds[: kinds.index(kind)] for name in self._names(each)]
        frame = stack.numbers[0] + 1
        return [self.curves.find(frame, n, kind.dtype, earlier.count(n)) for n in self._names(kind)]

    def _names(self, kind: Kind) -> list[str]:
        space = self.options.space
        colour_range = ColourRange.plain(kind.dtype) if is_mixed(kind, space) else None
        return ChannelView(space, colour_range).names(kind)

    def _colour_range(self, stack: Stack, saved: SavedCurve) -> ColourRange:
        if saved.colour_range is None:
            return own_scale(stack, partial(saved.reach, self.invert))
        if self.invert:
            result = saved.colour_range.result
            return ColourRange.plain(stack.kind.dtype)._replace(source=result, result=result)
        return saved.colour_range

    def _curve(self, saved: SavedCurve, channel: ChannelHistogram, view: ChannelView) -> Curve:
        dtype, is_plain = channel.histogram.dtype, UNNAMED in self.curves.frames.get(None, ())
        if is_plain and channel.units is not None:
            saved = saved.in_levels(channel.units, dtype)
        curve = saved.for_type(dtype, is_plain)
        if view.colour_range and saved.colour_range and view.space != "lab":
            curve = on_spread_levels(curve, saved.colour_range, saved.corrections)
            # The saved counts are for the file's levels, so an inverse weighs these ones equally.
            saved = saved._replace(counts=np.zeros(len(curve.levels)))
        return (saved.inverse(curve) if self.invert else curve).sampled(channel.histogram)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Blend(Transform):
    """The input at strength 0, and the result of another transform at 1."""

    whole: Transform
    strength: float

    def __call__(self, chunk: Chunk) -> Chunk:
        old, new = self.view.unenhanced(chunk.frame), self.whole(replace(chunk, in_place=False))
        pixels = blend(old.pixels, new.frame.pixels, self.strength)
        avoid_nodata(pixels, old.nodata_samples(), old.pixels)
        return chunk.with_frame(replace(old, pixels=pixels))
