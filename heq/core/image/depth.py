"""Moving whole frames to another sample type."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from heq.core.image.frame import (
    AnyFrame,
    Array,
    ColourModel,
    Frame,
    as_sample,
    avoid_nodata,
    chunk_rows,
    map_frame,
)
from heq.core.image.scale import UINT16, is_dense, limits, rescale
from heq.core.image.stack import Extent, band_extents, stacks_by_kind

Frames = TypeVar("Frames", bound=AnyFrame)

# Sharpening and resampling take floats this far past black or white, at most.
_OVERSHOOT = 0.5
# Wide integers that fill less of their scale than this would be left with a few 8-bit levels.
_NARROW = 1 / 64


def visible_span(frames: Sequence[AnyFrame]) -> tuple[float, float]:
    """Black and white for frames of one type.

    They are usually the ends of the type. The data's own extent is used for floats beyond 0..1,
    and for 32-bit and 64-bit integers that fill only a sliver of their scale.
    """
    dtype = frames[0].kind.dtype
    black, white = limits(dtype)
    if is_dense(dtype) or (data := sum(_extents(frames), Extent())).low >= data.high:
        return black, white
    is_narrow = dtype.kind != "f" and data.high - data.low < _NARROW * (white - black)
    is_beyond = dtype.kind == "f" and (data.low < black or data.high > white)
    return (data.low, data.high) if is_narrow or is_beyond else (black, white)


def off_scale_span(frames: Sequence[AnyFrame]) -> tuple[float, float] | None:
    """The range of floats that lie too far beyond 0..1 to have merely overshot it.

    Flat bands are ignored, since methods leave those as they are while they spread the others.
    """
    floats = [frame for frame in frames if frame.kind.dtype.kind == "f"]
    varied = (each for each in _extents(floats) if each.low < each.high)
    is_off_scale = any(each.low < -_OVERSHOOT or each.high > 1 + _OVERSHOOT for each in varied)
    return visible_span(floats) if is_off_scale else None


def on_scale(frames: list[Frames]) -> list[Frames]:
    """Spread floats that lie far beyond 0..1 over 16 bits, since they would otherwise clip."""
    return change_depth(frames, UINT16)[0] if off_scale_span(frames) else frames


def change_depth(
    frames: list[Frames], dtype: np.dtype[Any], span: tuple[float, float] | None = None
) -> tuple[list[Frames], list[str]]:
    """Frames scaled to an integer type, and warnings about what that cost.

    `span` becomes black to white. By default it is the frames' `visible_span`.
    Nodata keeps its value if the new type can hold it, and otherwise becomes 0, as NaN does.
    """
    others = [frame for frame in frames if frame.kind.dtype != dtype]
    spans = {
        source: span or visible_span([frame for frame in others if frame.kind.dtype == source])
        for source in {frame.kind.dtype for frame in others}
    }
    warnings = sorted(
        stretch_warning(source, own)
        for source, own in spans.items()
        if span is None and own != limits(source)
    )
    # If NaN takes a level in one frame, that level must be free in all.
    absent = math.nan if any(map(_has_nan, others)) else None
    for frame in others:
        nodata = absent if frame.template.nodata is None else frame.template.nodata
        if nodata is not None and as_sample(nodata, dtype) is None:
            what = "NaN and infinity" if math.isnan(nodata) else f"nodata {nodata:g}"
            warnings.append(f"{dtype.name} cannot hold {what}; those pixels are now 0")
    convert = partial(_converted, dtype, spans, absent)
    converted = [each if each.kind.dtype == dtype else map_frame(each, convert) for each in frames]
    return cast(list[Frames], converted), list(dict.fromkeys(warnings))


def stretch_warning(dtype: np.dtype[Any], span: tuple[float, float]) -> str:
    why = "lie beyond 0..1" if dtype.kind == "f" else f"fill little of the {dtype.name} scale"
    return f"its values {why}, so {span[0]:g}..{span[1]:g} was stretched from black to white"


def _extents(frames: Sequence[AnyFrame]) -> Iterator[Extent]:
    return (extent for stack in stacks_by_kind(frames) for extent in stack.count(band_extents))


def _has_nan(frame: AnyFrame) -> bool:
    is_float = frame.kind.dtype.kind == "f"
    return is_float and not all(np.isfinite(frame.rows(r).pixels).all() for r in chunk_rows(frame))


def _converted(
    dtype: np.dtype[Any],
    spans: dict[np.dtype[Any], tuple[float, float]],
    absent: float | None,
    frame: Frame,
) -> Frame:
    source = frame.pixels.dtype
    frame = replace(frame, fill=(), nodata=absent if frame.nodata is None else frame.nodata)
    pixels = rescale(frame.pixels, dtype, spans[source])
    alpha = None if frame.alpha is None else rescale(frame.alpha, dtype, (0, limits(source).high))
    result = replace(frame, pixels=pixels, alpha=alpha)
    if frame.nodata is None:
        return result
    values = [frame.nodata, *frame.more_nodata]
    first, *more = held = [0 if as_sample(each, dtype) is None else each for each in values]
    avoid_nodata(pixels, [dtype.type(each) for each in held])
    # NaN is marked for each value in turn, and must end up as the first, so that one comes last.
    for value, new in reversed(list(zip(values, held, strict=True))):
        _mark(replace(frame, alpha=None, valid=None, nodata=value, more_nodata=()), pixels, new)
    return replace(result, nodata=first, more_nodata=tuple(more))


def _mark(source: Frame, pixels: Array, value: float) -> None:
    """Give the rescaled pixels this value where their source has no data."""
    for band in range(1 if source.model is ColourModel.RGB else pixels.shape[2]):
        if (data := source.has_data(band)) is not None:
            (pixels if source.model is ColourModel.RGB else pixels[..., band])[~data] = value
