"""Frames, in memory or read on demand: their pixels, and which of those hold data."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heq.core.caching import cached_property
from heq.errors import ImageError

Array = NDArray[Any]
Mask = NDArray[np.bool_]

# The usual nodata of floats is the type's extreme value, which tags and people round to few digits.
_NEARLY_EXTREME = 0.999
# Chunks start at multiples of this many rows, so that blocks of a power of two never straddle two.
CHUNK_ROWS = 256
_CHUNK_SAMPLES = 1 << 21
# A method holds several copies of its chunk, so one of many bands is halved to fit this many bytes.
_WORKING_BYTES, _FEWEST_ROWS = 1 << 25, 16


class ColourModel(Enum):
    """What the last axis of a frame means."""

    GRAY = "grey"
    RGB = "colour"
    BANDS = "multi-band"

    __hash__ = object.__hash__  # Enum's own is written in Python, and every `Kind` needs it.


class Kind(NamedTuple):
    """Frames of one kind can share a histogram and a curve."""

    model: ColourModel
    bands: int
    dtype: np.dtype[Any]

    def __str__(self) -> str:
        model = f"{self.bands}-band" if self.model is ColourModel.BANDS else self.model.value
        return f"{self.dtype.name} {model}"


class Calibration(NamedTuple):
    """A level stands for the physical value `level * scale + offset`."""

    scale: float
    offset: float
    stated: bool = True
    """False if the file states no calibration, and this one only undoes a shift made in reading."""
    shown_reversed: bool = False
    """True if the file asks for its lowest values to look white, as on X-ray film."""

    def physical(self, levels: Any) -> Any:
        return levels * self.scale + self.offset

    def levels(self, physical: Any) -> Any:
        return (physical - self.offset) / self.scale


Calibrations = tuple[Calibration, ...]
"""A calibration for each band, or none at all."""
Fill = tuple[tuple[float, ...], ...]
"""The values that heq found to mean no data, for each band or for none at all."""


class Span(NamedTuple):
    """The levels from `low` to `high`."""

    low: float
    high: float


class Place(NamedTuple):
    """Where a frame lies in a hyperstack. None stands for an axis that its series lacks."""

    series: int = 0
    time: int | None = None
    depth: int | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """One plane of a picture, in memory."""

    pixels: Array
    """The samples as (rows, columns, bands): contiguous, writable and in native byte order."""
    model: ColourModel
    alpha: Array | None = None
    """Unassociated opacity as (rows, columns), of the pixels' type."""
    valid: Mask | None = None
    """The file's own valid mask as (rows, columns), such as a TIFF mask page."""
    nodata: float | None = None
    calibrations: Calibrations = ()
    windows: tuple[Span, ...] = ()
    """The display window that the file stores, in levels. One for each band, or none at all."""
    place: Place | None = None
    """None in a plain file, which does not say whether its frames are times or slices."""
    more_nodata: tuple[float, ...] = ()
    """Further values that mean no data. A file's tag has room for only one."""
    wraps: bool = False
    """True in a panorama, where filters take the first and the last column for neighbours."""
    fill: Fill = ()
    """It acts as nodata does, but no file names it."""

    @cached_property
    def kind(self) -> Kind:
        return Kind(self.model, self.pixels.shape[2], self.pixels.dtype)

    @property
    def size(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.pixels.shape[:2]

    @property
    def template(self) -> "Frame":
        """A frame to read the properties from, as `LazyFrame.template` is."""
        return self

    def rows(self, rows: slice) -> "Frame":
        """These rows, sharing this frame's memory."""
        return self if rows == slice(0, len(self.pixels)) else self.crop((rows, slice(None)))

    def crop(self, window: tuple[slice, slice]) -> "Frame":
        """These rows and columns, sharing this frame's memory."""
        alpha, valid = (None if each is None else each[window] for each in (self.alpha, self.valid))
        return replace(self, pixels=self.pixels[window], alpha=alpha, valid=valid)

    def take(self, rows: Array, columns: Array) -> "Frame":
        """A copy of the pixels where these rows and columns cross."""
        planes = {name: getattr(self, name) for name in ("pixels", "alpha", "valid")}
        taken = {n: p.take(rows, 0).take(columns, 1) for n, p in planes.items() if p is not None}
        return replace(self, **taken)

    def first_pixel(self) -> "Frame":
        """A copy of one pixel, which describes the frame without keeping its memory alive."""
        return deepcopy(self.crop((slice(1), slice(1))))

    def whole(self) -> "Frame":
        return self

    def nodata_sample(self) -> np.generic | None:
        """The nodata value in the pixels' type, or None if no pixel could equal it."""
        return None if self.nodata is None else as_sample(self.nodata, self.pixels.dtype)

    def nodata_samples(self, band: int = 0) -> list[np.generic]:
        """Every nodata or fill value that a sample of this band could equal."""
        found = self.fill[band % len(self.fill)] if self.fill else ()
        named = () if self.nodata is None else (self.nodata, *self.more_nodata)
        samples = (as_sample(each, self.pixels.dtype) for each in (*named, *found))
        return [each for each in samples if each is not None]

    def has_data(self, band: int = 0) -> Mask | None:
        """Where pixels may be counted and changed, or None if that is everywhere.

        The three samples of a colour pixel are judged together, and other bands one by one.
        """
        is_float = self.pixels.dtype.kind == "f"
        has_masks = self.alpha is not None or self.valid is not None
        if not (is_float or has_masks or self.fill) and self.nodata is None:
            return None
        planes = [
            self.pixels[..., b] for b in (range(3) if self.model is ColourModel.RGB else [band])
        ]
        tests = [
            reduce(np.logical_or, (differs(plane, fill) for plane in planes))
            for fill in self.nodata_samples(band)
        ]
        if is_float:
            tests += map(np.isfinite, planes)
        if self.alpha is not None:
            tests.append(self.alpha != 0)
        if self.valid is not None:
            tests.append(self.valid)
        if not tests:
            return None
        mask = reduce(np.logical_and, tests)
        return None if mask.all() else mask

    def marked(self, zero: float = 0) -> Mask:
        """Read the frame as a mask, which is true where it holds data other than `zero`."""
        samples = self.pixels != zero if zero else self.pixels
        mask, data = np.asarray(samples.any(axis=2)), self.has_data()
        return mask if data is None else mask & data


@dataclass(frozen=True, eq=False)
class LazyFrame:
    """A frame whose rows are read or computed on request, as often as they are asked for.

    It has no `pixels`, so that a type checker finds any code that would load it whole by accident.
    """

    template: Frame
    """One pixel, with the type, bands, alpha, nodata and other properties of the real ones."""
    size: tuple[int, int]
    """(rows, columns)."""
    rows: Callable[[slice], Frame]
    """Takes a slice with a start and a stop within the frame. The rows must not be written to."""

    @property
    def kind(self) -> Kind:
        return self.template.kind

    def whole(self) -> Frame:
        return self.rows(slice(0, self.size[0]))


AnyFrame = Frame | LazyFrame


def is_one_time_point(frames: Sequence[AnyFrame]) -> bool:
    """True for a single frame, and for slices that their file puts at one moment.

    The pages of a plain file have no stated axis, and count as a time series.
    """
    places = [frame.template.place for frame in frames]
    return len(frames) == 1 or (all(places) and len({p.time for p in places if p}) == 1)


def chunk_rows(frame: AnyFrame) -> Iterator[slice]:
    """The rows of each chunk, from the top. A frame in memory is one chunk."""
    return _slices(frame.size[0], _chunk_height(frame))


def working_rows(frame: AnyFrame) -> Iterator[slice]:
    """The rows that a method takes at a time: those of `chunk_rows`, or fewer for many bands."""
    step, (_, bands, dtype) = _chunk_height(frame), frame.kind
    if isinstance(frame, LazyFrame) and bands > 3:
        row_bytes = frame.size[1] * bands * dtype.itemsize
        while step * row_bytes > _WORKING_BYTES and step // 2 >= _FEWEST_ROWS:
            step //= 2
    return _slices(frame.size[0], step)


def _chunk_height(frame: AnyFrame) -> int:
    height, width = frame.size
    if isinstance(frame, Frame):
        return height
    return CHUNK_ROWS * max(1, _CHUNK_SAMPLES // (CHUNK_ROWS * width * frame.kind.bands))


def _slices(height: int, step: int) -> Iterator[slice]:
    return (slice(top, min(top + step, height)) for top in range(0, height, step))


def map_frame(frame: AnyFrame, change: Callable[[Frame], Frame], halo: int = 0) -> AnyFrame:
    """Apply a function to a frame, lazily if the frame is lazy. It may look `halo` rows around."""
    if isinstance(frame, Frame):
        return change(frame)

    def rows(wanted: slice) -> Frame:
        around, own = with_halo(wanted, halo, frame.size[0])
        return change(frame.rows(around)).rows(own)

    return LazyFrame(change(frame.template), frame.size, rows)


def decimated(frame: AnyFrame, step: int) -> Frame:
    """Every `step`th pixel of every `step`th row. Unlike averaging, this keeps the noise."""
    down, across = (np.arange(0, length, step) for length in frame.size)
    parts = (
        frame.rows(rows).take(down[(rows.start <= down) & (down < rows.stop)] - rows.start, across)
        for rows in chunk_rows(frame)
    )
    return fill_rows(parts, len(down))


def with_halo(rows: slice, halo: int, height: int) -> tuple[slice, slice]:
    """The rows extended by a halo, and the position of the original rows among those."""
    top = max(rows.start - halo, 0)
    return slice(top, min(rows.stop + halo, height)), slice(rows.start - top, rows.stop - top)


def join_rows(parts: Sequence[Frame]) -> Frame:
    """One frame of consecutive rows that are given in parts."""
    return fill_rows(iter(parts), sum(part.size[0] for part in parts))


def fill_rows(parts: Iterator[Frame], height: int) -> Frame:
    """Join parts of `height` rows in all, and let go of each before the next is made."""
    whole, top = None, 0
    for part in parts:
        if part.size[0] == height:
            return part
        names = [name for name in ("pixels", "alpha", "valid") if getattr(part, name) is not None]
        if whole is None:
            whole = replace(part, **{n: _with_height(getattr(part, n), height) for n in names})
        for name in names:
            getattr(whole, name)[top : top + part.size[0]] = getattr(part, name)
        top += part.size[0]
        del part
    assert whole is not None
    return whole


def _with_height(plane: Array, height: int) -> Any:
    return np.empty((height, *plane.shape[1:]), plane.dtype)


def with_nodata(frames: Sequence[AnyFrame], nodata: Sequence[float] | None) -> list[AnyFrame]:
    """The frames with these nodata values, the last of which replaces the file's own tag."""
    if not nodata:
        return list(frames)

    def tag(frame: Frame) -> Frame:
        return replace(frame, nodata=nodata[-1], more_nodata=tuple(nodata[:-1]))

    return [map_frame(frame, tag) for frame in frames]


def wrapped(frames: Sequence[AnyFrame]) -> list[AnyFrame]:
    """The frames as those of a panorama."""
    return [map_frame(frame, partial(replace, wraps=True)) for frame in frames]


def pick_bands(frame: Frame, bands: tuple[int, ...], alpha_at: int | None = None) -> Frame:
    """A frame of these bands alone, counted from 1. Three are RGB, and one is grey.

    Alpha counts as a band, as it does in GDAL: the last one, or the one at index `alpha_at`.
    """
    indices: list[int | None] = list(range(frame.kind.bands))
    if frame.alpha is not None:
        indices.insert(len(indices) if alpha_at is None else alpha_at, None)
    if max(bands) > len(indices):
        has = "only band 1" if len(indices) == 1 else f"bands 1 to {len(indices)}"
        raise ImageError(f"it has no band {max(bands)}; it has {has}")
    chosen = [indices[band - 1] for band in bands]
    planes = [np.asarray(frame.alpha) if n is None else frame.pixels[..., n] for n in chosen]
    # Alpha has neither a calibration nor a window, and a frame has them for all bands or none.
    described = [] if None in chosen else [n for n in chosen if n is not None]
    return replace(
        frame,
        pixels=np.dstack(planes),
        model={1: ColourModel.GRAY, 3: ColourModel.RGB}.get(len(bands), ColourModel.BANDS),
        alpha=None,
        calibrations=frame.calibrations and tuple(frame.calibrations[n] for n in described),
        windows=frame.windows and tuple(frame.windows[n] for n in described),
    )


def as_sample(value: float, dtype: np.dtype[Any]) -> np.generic | None:
    """`value` as a sample of this type, or None if the type cannot hold it.

    Floats are rounded to the type, because a tag's decimal text is seldom exact in float32.
    """
    if dtype.kind == "f":
        if not math.isfinite(value):
            return dtype.type(value)
        extreme = _extreme(dtype)
        return (
            dtype.type(min(max(value, -extreme), extreme))
            if abs(value) * _NEARLY_EXTREME < extreme
            else None
        )
    limits = np.iinfo(dtype)
    if not limits.min <= value <= limits.max or value != int(value):
        return None
    return dtype.type(int(value))


def differs(samples: Array, fill: np.generic) -> Mask:
    """Where samples differ from a nodata value. A float's extreme matches in any rounding."""
    if fill.dtype.kind == "f" and fill.itemsize >= 4:
        edge = _NEARLY_EXTREME * _extreme(fill.dtype)
        if abs(value := fill.item()) >= edge:
            return np.asarray(samples < edge if value > 0 else samples > -edge)
    return np.asarray(samples != fill)


def _extreme(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).max)


def avoid_nodata(pixels: Array, fills: Sequence[np.generic], source: Array | None = None) -> None:
    """Move samples that landed on a nodata value just off it, in place.

    A sample that had that value in its `source` too is left as it is.
    """
    for fill in fills:
        if (landed := pixels == fill).any():
            pixels[landed if source is None else landed & (source != fill)] = _beside(fill, fills)


def _beside(fill: np.generic, fills: Sequence[np.generic]) -> float:
    """The nearest value to a nodata value that is not nodata too."""
    dtype: np.dtype[Any] = fill.dtype
    value, taken = fill.item(), {each.item() for each in fills}
    if dtype.kind == "f":
        # Readers compare float nodata loosely, so the step is a visible one, not one ulp.
        step = max(float(np.finfo(dtype).eps), 2.0**-16)
        return value + (step if value < 1 else -step * value)
    ends = np.iinfo(dtype)
    nearby = (value + sign * step for step in range(1, len(taken) + 1) for sign in (1, -1))
    return next((x for x in nearby if ends.min <= x <= ends.max and x not in taken), value)
