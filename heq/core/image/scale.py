"""The tonal scale of each sample type, and moving samples between scales."""

import math
from functools import cache, lru_cache
from typing import Any

import cv2
import numpy as np

from heq.core.image.frame import Array, Span
from heq.core.image.strips import row_strips

# A product such as 0.7 * 5 falls just short of 3.5 in floating point, and must still round up.
_ROUNDING_SLACK = 1e-9

UINT8, UINT16 = np.dtype(np.uint8), np.dtype(np.uint16)


@cache
def limits(dtype: np.dtype[Any]) -> Span:
    """Black and white: the whole range of an integer type, or 0 and 1 for floats."""
    if dtype.kind == "f":
        return Span(0.0, 1.0)
    info = np.iinfo(dtype)
    return Span(info.min, info.max)


def is_deep(dtype: np.dtype[Any]) -> bool:
    """True for more than 8 bits a sample."""
    return dtype.itemsize > 1


def is_dense(dtype: np.dtype[Any]) -> bool:
    """True for integers of up to 16 bits, which are counted and mapped by table."""
    return dtype.kind != "f" and dtype.itemsize <= 2


@cache
def all_levels(dtype: np.dtype[Any]) -> Array:
    black, white = limits(dtype)
    levels = np.arange(black, white + 1, dtype=np.int64)
    levels.flags.writeable = False
    return levels


def levels_covering(low: float, high: float, dtype: np.dtype[Any]) -> Array:
    """The consecutive levels of a dense type that reach from `low` to `high`, as far as it goes.

    8-bit types always get all their levels, since leaving some out would save nothing.
    """
    if not is_deep(dtype):
        return all_levels(dtype)
    black, white = limits(dtype)
    first, last = min(max(low, black), white) - black, min(max(high, black), white) - black
    return all_levels(dtype)[math.floor(first) : math.ceil(last) + 1]


def level_index(samples: Array) -> Array:
    """The position of each sample of a dense type in `all_levels`."""
    if samples.dtype.kind == "u":
        return samples
    unsigned = np.dtype(f"u{samples.dtype.itemsize}")
    return samples.view(unsigned) ^ unsigned.type(1 << (8 * unsigned.itemsize - 1))


def look_up(table: Array, samples: Array) -> Array:
    """Each sample's entry in a table that has one for every level of the samples' dense type."""
    index = level_index(samples)
    is_native = is_dense(table.dtype) or table.dtype == np.float32
    if is_native and index.ndim > 1 and index.size:
        return cv2.LUT(index.reshape(len(index), -1), table).reshape(index.shape)
    return table.take(index)


def round_half_up(values: Array) -> Array:
    return np.floor(values + (0.5 + _ROUNDING_SLACK))


def to_samples(levels: Array, dtype: np.dtype[Any]) -> Array:
    """Unrounded levels as samples. Integers are rounded and saturate."""
    if dtype.kind == "f":
        return levels.astype(dtype)
    black, white = limits(dtype)
    rounded = np.maximum(round_half_up(levels), black)
    if dtype.itemsize < 8:
        return np.minimum(rounded, white).astype(dtype)
    # The top of a 64-bit type rounds up in float64, and would wrap.
    below = np.minimum(rounded, np.nextafter(float(white), 0)).astype(dtype)
    return np.where(rounded >= float(white), dtype.type(white), below)


def to_unit(values: Array, low: float, high: float) -> Array:
    """Spread low..high over 0..1, clamping what lies outside. NaN becomes 0."""
    # Halved first, since the span of a float64 image can itself overflow.
    unit = (np.asarray(values, np.float64) / 2 - low / 2) / (high / 2 - low / 2)
    return np.minimum(np.fmax(unit, 0), 1)


def from_unit(unit: Array, dtype: np.dtype[Any]) -> Array:
    """0..1 as unrounded levels of this type."""
    black, white = limits(dtype)
    return unit * float(white - black) + float(black)


def rescale(values: Array, dtype: np.dtype[Any], span: tuple[float, float] | None = None) -> Array:
    """Samples on the scale of another type. `span` overrides the source's black and white."""
    if values.dtype == dtype and span is None:
        return values
    low, high = span or limits(values.dtype)
    has_table = is_dense(values.dtype) and values.size >= len(all_levels(values.dtype))
    table = _rescaling(values.dtype, dtype, low, high) if has_table else None
    result = np.empty(values.shape, dtype)
    for rows in row_strips(values):
        if table is None:
            result[rows] = to_samples(from_unit(to_unit(values[rows], low, high), dtype), dtype)
        else:
            result[rows] = look_up(table, values[rows])
    return result


@lru_cache(16)
def _rescaling(source: np.dtype[Any], dtype: np.dtype[Any], low: float, high: float) -> Array:
    return to_samples(from_unit(to_unit(all_levels(source), low, high), dtype), dtype)


def blend(start: Array, end: Array, share: float) -> Array:
    """Interpolate from `start` to `end`. Samples that are NaN or infinite stay as in `start`."""
    result = start.copy()
    for rows in row_strips(start):
        origin = start[rows].astype(np.float64)
        with np.errstate(invalid="ignore"):
            levels = origin + share * (end[rows] - origin)
        np.copyto(result[rows], to_samples(levels, start.dtype), where=np.isfinite(levels))
    return result


def on_255(samples: Array) -> Array:
    """The samples on the scale 0..255, unrounded."""
    if samples.dtype == UINT8:
        return samples
    if samples.dtype == np.uint16:
        return samples / 257
    return to_unit(samples, *limits(samples.dtype)) * 255
