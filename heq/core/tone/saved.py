"""Curves that were saved or written by hand, ready to be applied to other images."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from heq.core.image.channels import ColourRange
from heq.core.image.frame import Array, Calibration, Span
from heq.core.image.scale import all_levels, is_dense, limits, to_samples
from heq.core.tone.counting import ChannelHistogram
from heq.core.tone.curve import Curve
from heq.errors import ImageError, UsageError

UNNAMED = ""
INTEGER_TYPES = [np.dtype(code) for code in ("u1", "u2", "i2", "u4", "i4", "i8", "u8", "i1")]
_SPACE_OF = {"y": "ycrcb", "v": "hsv", "l": "lab", "r": "rgb", "g": "rgb", "b": "rgb"}
_WHY_LACKING = "the CSV is for another image, or was cut short"


class SavedCurve(NamedTuple):
    """The rows of one channel in a CSV."""

    curve: Curve
    counts: Array | None = None
    """The pixels at each of the curve's levels when it was made."""
    colour_range: ColourRange | None = None
    corrections: Array | None = None
    """At each of the curve's levels, what `on_spread_levels` adds."""
    units: Calibration | None = None
    fill: tuple[float, ...] = ()

    def packed(self) -> SavedCurve:
        """A copy in the narrowest exact types, since a long stack has hundreds of curves."""
        return self._with_arrays(_narrowest)

    def unpacked(self) -> SavedCurve:
        return self._with_arrays(lambda values: values.astype(np.float64))

    def _with_arrays(self, convert: Callable[[Array], Array]) -> SavedCurve:
        levels, values = convert(self.curve.levels), convert(self.curve.values)
        counts = None if self.counts is None else convert(self.counts)
        return self._replace(curve=replace(self.curve, levels=levels, values=values), counts=counts)

    def for_type(self, dtype: np.dtype[Any], is_plain: bool) -> Curve:
        """The curve for samples of this type. It is an error if the curve is on another scale."""
        curve = self.curve
        fits = curve.dtype == dtype or curve.dtype.kind == dtype.kind == "f"
        if not fits and is_plain and curve.dtype.itemsize > 1 and dtype.itemsize > 1:
            # A plain table beyond 0..255 does not say which deep type it is for.
            black, white = (-np.inf, np.inf) if dtype.kind == "f" else limits(dtype)
            is_unit = curve.dtype.kind == "f" and curve.levels[0] >= 0 and curve.levels[-1] <= 1
            fits = not is_unit and black <= curve.levels[0] and curve.levels[-1] <= white
        if not fits:
            raise ImageError(
                f"the curve is for {_scale(curve.dtype)} but the image is {dtype.name}"
            )
        # A curve that goes a little past white just clips. At twice white it is for another scale.
        if dtype.kind != "f" and (top := curve.values.max()) > 2 * limits(dtype)[1]:
            raise ImageError(f"the curve reaches {top:g}, but the image has {_scale(dtype)}")
        if dtype.kind != "f" and _has_unit_outputs(curve, is_plain):
            cause = f"the curve's outputs are on 0..1, but the image has {_scale(dtype)}"
            raise ImageError(f"{cause}; multiply them by {limits(dtype)[1]}")
        if dtype.kind == "f" and dtype.itemsize <= 4 and not is_plain:
            # heq writes just the digits that identify a float32, so they must be read as one.
            curve = replace(curve, levels=curve.levels.astype(np.float32).astype(np.float64))
        return replace(curve, dtype=dtype)

    def check_float_scale(self, channel: ChannelHistogram, invert: bool) -> None:
        """Fail if float data lies so far beyond the curve that it must be on another scale.

        That is so if all its values do, or most of them for a curve on 0..1. A curve elsewhere may
        well be a window onto a small part of the data.
        """
        curve, values = self.curve, channel.histogram.occupied
        if channel.units is not None and self.units is None:
            values = channel.units.physical(values)
        listed = curve.values if invert else curve.levels
        if self.colour_range is not None:
            listed = np.array(self.colour_range.result if invert else self.colour_range.source)
        low, high = float(listed.min()), float(listed.max())
        if is_unit := low >= 0 and high <= 1:
            low, high = 0, 1
        is_far = (values < low - (high - low)) | (values > high + (high - low))
        if len(values) > 1 and (is_far.mean() > 0.5 if is_unit else is_far.all()):
            data = f"the image's values run from {values.min():g} to {values.max():g}"
            raise ImageError(
                f"the curve is on another scale: it is for {low:g}..{high:g}, but {data}"
            )

    def in_levels(self, units: Calibration, dtype: np.dtype[Any]) -> SavedCurve:
        """Convert a table of physical values to the levels of an image with this calibration."""
        order = slice(None, None, 1 if units.scale > 0 else -1)
        levels, values = (
            units.levels(each[order]) for each in (self.curve.levels, self.curve.values)
        )
        return SavedCurve(Curve(levels, values, dtype))

    def reach(self, invert: bool, data: Span) -> Span:
        """The levels that the curve can take colours to, if their samples lie within `data`."""
        curve = self.curve.inverse() if invert else self.curve
        within = curve.levels[(data.low < curve.levels) & (curve.levels < data.high)]
        near, width = np.interp([*data, *within], curve.levels, curve.values), data.high - data.low
        low, high = float(curve.values.min()), float(curve.values.max())
        return Span(max(near.min() - width, low), min(near.max() + width, high))

    def inverse(self, curve: Curve) -> Curve:
        dtype = curve.dtype
        if self.counts is None and is_dense(dtype):
            # Levels between the rows of a short table can merge too, so all levels are inverted.
            return Curve(all_levels(dtype), curve.table.astype(np.float64), dtype).inverse()
        return curve.inverse(self.counts)


def on_spread_levels(
    curve: Curve, colour_range: ColourRange, corrections: Array | None = None
) -> Curve:
    """Restate a curve over the file's levels as one over those of the channel of spread colour.

    A narrow or fractional range gives that channel levels between the file's. `corrections` hold
    the difference that this makes, at those of the curve's levels that the channel can have.
    """
    grid = colour_range.grid(curve.dtype).astype(np.float64)
    values = np.interp(
        to_samples(colour_range.unspread(grid), curve.dtype), curve.levels, curve.values
    )
    if corrections is not None:
        values += np.interp(grid, curve.levels, corrections)
    return Curve(grid, values, curve.dtype)


@dataclass(frozen=True, eq=False)
class SavedCurves:
    """Curves by frame and channel name.

    Frames count from 1, and None stands for all of them. A plain table's one curve is UNNAMED,
    and fits any channel.
    """

    frames: Mapping[int | None, Mapping[str, SavedCurve]]
    options: Mapping[str, Any] = field(default_factory=dict)
    """The options of the run that are not part of its curves, such as --median."""

    def space(self, asked: str | None) -> str:
        """The space that the channel names imply, checked against the one asked for."""
        names = {name.partition("-")[0] for channels in self.frames.values() for name in channels}
        named = {_SPACE_OF[name] for name in names if name in _SPACE_OF}
        if len(named) > 1:
            raise UsageError(f"the curve mixes the colour spaces {' and '.join(sorted(named))}")
        if named and asked is not None and asked not in named:
            raise UsageError(f"the curve was made with --space {named.pop()}, not {asked}")
        return named.pop() if named else asked or self.options.get("space", "ycrcb")

    def channels(self, frame: int) -> Mapping[str, SavedCurve]:
        if (found := self.frames.get(None) or self.frames.get(frame)) is None:
            cause = f"there are curves for {len(self.frames)} frames, but none for frame {frame}"
            raise ImageError(f"{cause}; {_WHY_LACKING}")
        return found

    def find(self, frame: int, name: str, dtype: np.dtype[Any], earlier: int = 0) -> SavedCurve:
        """The channel of that name and type.

        A file with pages of several kinds has one for each kind. The first `earlier` are skipped.
        """
        channels = self.channels(frame)
        named = [each for key, each in channels.items() if key.partition("-")[0] == name]
        if not named and len(channels) > 1:
            cause = f"the curve has the channels {', '.join(channels)}, but not {name}"
            raise ImageError(f"{cause}; {_WHY_LACKING}")
        return max(
            [*named[earlier:], *named] or channels.values(),
            key=lambda each: (each.curve.dtype == dtype, each.curve.dtype.kind == dtype.kind),
        ).unpacked()


def scale_of(levels: Array) -> np.dtype[Any]:
    """The first type, from uint8 on, that holds these ascending levels."""
    fitting = (d for d in INTEGER_TYPES if limits(d)[0] <= levels[0] and levels[-1] <= limits(d)[1])
    return next(fitting, np.dtype(np.float64))


def _has_unit_outputs(curve: Curve, is_plain: bool) -> bool:
    """True if a curve gives fractions of 1. A step from 0 to 1 gives none, and makes a mask."""
    has_ramp = is_plain and np.diff(curve.values)[np.diff(curve.levels) > 1].any()
    return bool(abs(curve.values).max() < 2 and (has_ramp or (curve.values % 1).any()))


def _narrowest(values: Array) -> Array:
    with np.errstate(all="ignore"):
        forms = (values.astype(code) for code in ("u1", "u2", "i2", "f4"))
        return next((each for each in forms if np.array_equal(each, values)), values)


def _scale(dtype: np.dtype[Any]) -> str:
    return "float data" if dtype.kind == "f" else "levels {}..{}".format(*limits(dtype))
