"""The method that takes its curves from a CSV, and does not compute them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from heq.core import options as rules
from heq.core.common_options import COMMON, MODIFIERS, SELECTION
from heq.core.image.channels import ChannelView, ColourRange, is_mixed, put_colours
from heq.core.image.frame import Array, Calibrations, Kind
from heq.core.image.scale import to_samples
from heq.core.image.stack import Chunk, Stack
from heq.core.methods.base import GLOBAL, Method
from heq.core.options import option
from heq.core.tone.counting import ChannelHistogram, count_channels, own_scale
from heq.core.tone.curve import Curve
from heq.core.tone.saved import UNNAMED, SavedCurve, SavedCurves, on_spread_levels
from heq.core.tone.transform import CurveTransform, Transform
from heq.errors import ImageError, MissingOptionError

_SPACE = COMMON["space"]._replace(
    default=None, help="By default the space that the curve's channels name, or ycrcb."
)
# What a CSV's column `missing` can name.
_MISSING = {
    "nodata": "that run had --nodata, so give it again",
    "keep_outside": "that run had --mask or --inset, and --keep-outside, so give them again",
    "wrap": "that run had --wrap, so give it again",
    "edits": "auto did more than a curve can hold, so use auto itself",
}


@dataclass(frozen=True, eq=False)
class Apply(Method):
    """Apply a saved or hand-edited curve.

    The curve is a histogram CSV's `mapped` column, or a table of two columns. A run's own CSV
    repeats that run, or warns of what it lacks. Curves are interpolated between rows, and the
    input's scale is kept.
    """

    takes = (_SPACE, COMMON["strength"], *SELECTION, *MODIFIERS)
    family = GLOBAL
    example = "--curve look.jpg.hist.csv"

    curve: SavedCurves | None = option(
        None,
        rules.file_or_array("CSV"),
        "The curve. When inverting, each input's own CSV by default.",
    )
    invert: bool = option(False, rules.SWITCH, "Undo the curve, as far as levels did not merge.")

    def __post_init__(self) -> None:
        if self.curve is None and not self.invert:
            raise MissingOptionError(
                "apply needs a curve: give --curve CSV; only --invert on files can do without"
            )

    def with_curves(self, curves: SavedCurves) -> Self:
        """The method with these curves, and with the options of their run where none are given."""
        saved: dict[str, Any] = {**curves.options, "per_frame": None not in curves.frames}
        # Inverting starts from the run's result, whose bands are already picked and filtered.
        names = ["keep_saturation", "per_frame", *(() if self.invert else ("median", "bands"))]
        adopted = {n: saved[n] for n in names if n in saved and not getattr(self.common, n)}
        common = replace(self.common, space=curves.space(self.common.space), **adopted)
        return replace(self, common=common, curve=curves)

    def fit(self, stack: Stack) -> Transform:
        saved, space = self._saved(stack), self.common.space
        if not stack.template.calibrations and self.saved_calibrations(stack):
            raise ImageError("the curve is in physical units, but the image has no calibration")
        colour_range = self._colour_range(stack, saved[0]) if is_mixed(stack.kind, space) else None
        view, channels = count_channels(stack, space, None, colour_range)
        # A saved curve applies to flat colour too, so that is spread like any other.
        view = view._replace(colour_range=colour_range)
        curves = [self._curve(*pair, view) for pair in zip(saved, channels, strict=True)]
        if stack.kind.dtype.kind == "f":
            for curve, channel in zip(saved, count_channels(stack, space, None)[1], strict=True):
                curve.check_float_scale(channel, self.invert)
        transform = CurveTransform.of(view, channels, curves, self.common)
        if not self.invert or colour_range is None or saved[0].colour_range is None:
            return transform
        return InverseTransform(
            view=view,
            spans=transform.spans,
            keep_saturation=transform.keep_saturation,
            inverse_curve=transform,
            colour_range=saved[0].colour_range,
        )

    def warnings(self, stack: Stack) -> Iterator[str]:
        yield from self.differences_from_run()
        if len(stack.frames) < len(saved := self._curves.frames):
            yield f"the curves are for {len(saved)} frames, and it has only {len(stack.frames)}"
        else:
            yield from self.common.warnings(stack, uses_counts=self.common.keep_mean)

    def differences_from_run(self) -> Iterator[str]:
        """Warn of each part of the saved run that its CSV does not hold and no option supplies."""
        for name in self._curves.options.get("missing", ()):
            if not getattr(self.common, name, None):
                why = _MISSING.get(name, "this version of heq cannot repeat all of it")
                yield f"the curve does not {'undo' if self.invert else 'repeat'} its run: {why}"

    def saved_calibrations(self, stack: Stack) -> Calibrations:
        """For curves in physical units, the calibrations that the stack must be converted to."""
        units = tuple(each.units for each in self._saved(stack) if each.units is not None)
        if self.invert or not units:
            return ()
        # Frames that were saved with different calibrations were not converted in that run.
        if {c.units for frame in self._curves.frames.values() for c in frame.values()} != {*units}:
            return ()
        return units if len(units) == stack.kind.bands else units[:1] * stack.kind.bands

    @property
    def _curves(self) -> SavedCurves:
        assert self.curve is not None
        return self.curve

    def _saved(self, stack: Stack) -> list[SavedCurve]:
        """The saved curve of each channel.

        A file with 8-bit and then 16-bit grey pages has the channels gray and gray-2 in its CSV, so
        the names that earlier kinds of page have used are counted.
        """
        per_frame, kind = self.common.per_frame, stack.kind
        kinds = [kind] if per_frame else [*dict.fromkeys(frame.kind for frame in stack.frames)]
        earlier = [name for each in kinds[: kinds.index(kind)] for name in self._names(each)]
        frame = stack.numbers[0] + 1
        return [
            self._curves.find(frame, n, kind.dtype, earlier.count(n)) for n in self._names(kind)
        ]

    def _names(self, kind: Kind) -> list[str]:
        space = self.common.space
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
        dtype, is_plain = channel.histogram.dtype, UNNAMED in self._curves.frames.get(None, ())
        if is_plain and channel.units is not None:
            saved = saved.in_levels(channel.units, dtype)
        curve = saved.for_type(dtype, is_plain)
        if view.colour_range and saved.colour_range and view.space != "lab":
            curve = on_spread_levels(curve, saved.colour_range, saved.corrections)
            # The saved counts are for the file's levels, so an inverse weighs these ones equally.
            saved = saved._replace(counts=np.zeros(len(curve.levels)))
        return (saved.inverse(curve) if self.invert else curve).sampled(channel.histogram)


@dataclass(frozen=True, eq=False, kw_only=True)
class InverseTransform(Transform):
    """Undoes a run on colour: first its curve, and then the spreading of its range."""

    inverse_curve: CurveTransform
    colour_range: ColourRange
    """The range of the run."""

    def __call__(self, chunk: Chunk) -> Chunk:
        data, _ = chunk.masks()
        spread = self.inverse_curve(chunk)
        pixels = spread.frame.pixels

        def unspread(rows: slice, out: Array) -> None:
            out[...] = to_samples(self.colour_range.unspread(pixels[rows]), pixels.dtype)

        return chunk.with_frame(put_colours(spread, data, unspread))
