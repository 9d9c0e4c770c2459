"""One plane of a picture: its pixels, and which of them hold data."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heq.core.caching import cached_property
from heq.errors import ImageError

Array = NDArray[Any]
Mask = NDArray[np.bool_]

# The usual nodata of floats is the type's last value, which tags and people write with few digits.
_NEARLY_LAST = 0.999
# Pieces start at multiples of this many rows, so that blocks of a power of two never straddle two.
CHUNK_ROWS = 256
_CHUNK_SAMPLES = 1 << 21


class ColourModel(Enum):
    """What the last axis of a frame means."""

    GRAY = "grey"
    RGB = "colour"
    BANDS = "multi-band"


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
    """False if the file names no units, and this only undoes what reading did to its values."""
    shown_reversed: bool = False
    """Whether the file asks for its lowest values to look white, as X-ray film does."""

    def physical(self, levels: Any) -> Any:
        return levels * self.scale + self.offset

    def levels(self, physical: Any) -> Any:
        return (physical - self.offset) / self.scale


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
    """Pixels as (rows, columns, bands): contiguous, writable and in native byte order."""

    pixels: Array
    model: ColourModel
    alpha: Array | None = None
    """Unassociated opacity as (rows, columns), of the pixels' type."""
    valid: Mask | None = None
    """The file's own valid mask as (rows, columns), such as a TIFF mask page."""
    nodata: float | None = None
    calibrations: tuple[Calibration, ...] = ()
    """One for each band, or none at all."""
    windows: tuple[Span, ...] = ()
    """The display window that the file stores, in levels. One for each band, or none at all."""
    place: Place | None = None
    """None in a plain file, whose frames are one axis of no stated kind."""
    more_nodata: tuple[float, ...] = ()
    """Further values that mean no data. A file's tag has room for only one."""

    @cached_property
    def kind(self) -> Kind:
        return Kind(self.model, self.pixels.shape[2], self.pixels.dtype)

    @cached_property
    def size(self) -> tuple[int, int]:
        """(rows, columns)."""
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def template(self) -> "Frame":
        """What a `LazyFrame` shows of itself without reading."""
        return self

    def rows(self, rows: slice) -> "Frame":
        """These rows, sharing this frame's memory."""
        if rows == slice(0, len(self.pixels)):
            return self
        alpha, valid = (None if each is None else each[rows] for each in (self.alpha, self.valid))
        return replace(self, pixels=self.pixels[rows], alpha=alpha, valid=valid)

    def whole(self) -> "Frame":
        return self

    def nodata_sample(self) -> np.generic | None:
        """The nodata value in the pixels' type, or None if no pixel could equal it."""
        return None if self.nodata is None else as_sample(self.nodata, self.pixels.dtype)

    def nodata_samples(self) -> list[np.generic]:
        """Every nodata value that a pixel could equal."""
        if self.nodata is None:
            return []
        samples = (as_sample(each, self.pixels.dtype) for each in (self.nodata, *self.more_nodata))
        return [each for each in samples if each is not None]

    def has_data(self, band: int = 0) -> Mask | None:
        """Where pixels may be counted and changed, or None if that is everywhere.

        A colour pixel holds data or not as a whole. Other bands each answer for themselves.
        """
        planes = [
            self.pixels[..., b] for b in (range(3) if self.model is ColourModel.RGB else [band])
        ]
        tests = [
            reduce(np.logical_or, (differs(plane, fill) for plane in planes))
            for fill in self.nodata_samples()
        ]
        if self.pixels.dtype.kind == "f":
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
        """The frame as a mask: where it holds data that is not zero."""
        samples = self.pixels != zero if zero else self.pixels
        mask, data = np.asarray(samples.any(axis=2)), self.has_data()
        return mask if data is None else mask & data


@dataclass(frozen=True, eq=False)
class LazyFrame:
    """Stands for a frame, and gives any of its rows on request, as often as they are asked for."""

    template: Frame
    """One pixel, with the type, bands, alpha, nodata and other properties of the real ones."""
    size: tuple[int, int]
    """(rows, columns)."""
    rows: Callable[[slice], Frame]
    """Takes a slice with a start and a stop, both within the frame. The result is only read."""

    @property
    def kind(self) -> Kind:
        return self.template.kind

    def whole(self) -> Frame:
        return self.rows(slice(0, self.size[0]))


AnyFrame = Frame | LazyFrame


def chunk_rows(frame: AnyFrame) -> Iterator[slice]:
    """The rows of each piece, from the top. A frame in memory is one piece."""
    height, width = frame.size
    step = height
    if isinstance(frame, LazyFrame):
        step = CHUNK_ROWS * max(1, _CHUNK_SAMPLES // (CHUNK_ROWS * width * frame.kind.bands))
    return (slice(top, min(top + step, height)) for top in range(0, height, step))


def map_frame(frame: AnyFrame, change: Callable[[Frame], Frame], halo: int = 0) -> AnyFrame:
    """A frame under a change that looks no further than `halo` rows. A lazy one stays lazy."""
    if isinstance(frame, Frame):
        return change(frame)

    def rows(wanted: slice) -> Frame:
        around, own = with_halo(wanted, halo, frame.size[0])
        return change(frame.rows(around)).rows(own)

    return LazyFrame(change(frame.template), frame.size, rows)


def with_halo(rows: slice, halo: int, height: int) -> tuple[slice, slice]:
    """The rows with their margin, and where they lie within that."""
    top = max(rows.start - halo, 0)
    return slice(top, min(rows.stop + halo, height)), slice(rows.start - top, rows.stop - top)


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
        last = _last(dtype)
        return (
            dtype.type(min(max(value, -last), last)) if abs(value) * _NEARLY_LAST < last else None
        )
    limits = np.iinfo(dtype)
    if not limits.min <= value <= limits.max or value != int(value):
        return None
    return dtype.type(int(value))


def differs(samples: Array, fill: np.generic) -> Mask:
    """Where samples are not the nodata value, in any rounding if that is the end of a float."""
    if fill.dtype.kind == "f" and fill.itemsize >= 4:
        edge = _NEARLY_LAST * _last(fill.dtype)
        if abs(value := fill.item()) >= edge:
            return np.asarray(samples < edge if value > 0 else samples > -edge)
    return np.asarray(samples != fill)


def _last(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).max)


def avoid_nodata(pixels: Array, fills: Sequence[np.generic], source: Array | None = None) -> None:
    """Move samples that landed on a nodata value just off it, in place.

    A sample that had that value in its `source` too is left as it is.
    """
    for fill in fills:
        if (landed := pixels == fill).any():
            pixels[landed if source is None else landed & (source != fill)] = _beside(fill, fills)


def _beside(fill: np.generic, fills: Sequence[np.generic]) -> float:
    dtype: np.dtype[Any] = fill.dtype
    value, taken = fill.item(), {each.item() for each in fills}
    if dtype.kind == "f":
        # Readers compare float nodata loosely, so the step is a visible one, not one ulp.
        step = max(float(np.finfo(dtype).eps), 2.0**-16)
        return value + (step if value < 1 else -step * value)
    ends = np.iinfo(dtype)
    nearby = (value + sign * step for step in range(1, len(taken) + 1) for sign in (1, -1))
    return next((x for x in nearby if ends.min <= x <= ends.max and x not in taken), value)
