"""Physical units: bringing frames with different calibrations onto one scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heq.core.image.frame import Calibration, Frame, Span, avoid_nodata
from heq.core.image.scale import limits, to_samples
from heq.core.image.stack import Chunk, Extent, extents

Calibrations = tuple[Calibration, ...]
"""A calibration for each band."""

_NONE = Calibration(1.0, 0.0)


@dataclass(frozen=True)
class Scales:
    """The calibrations that a band comes in, and the extent of its physical values."""

    calibrations: frozenset[Calibration]
    extent: Extent

    def __add__(self, other: Scales) -> Scales:
        return Scales(self.calibrations | other.calibrations, self.extent + other.extent)


def scales(chunk: Chunk) -> list[Scales]:
    """A question, with an answer for each band."""
    found = []
    for each, extent in zip(_calibrations(chunk.frame), extents(chunk), strict=True):
        if extent:
            extent = Extent(*sorted(map(each.physical, (extent.low, extent.high))))
        found.append(Scales(frozenset({each._replace(stated=True)}), extent))
    return found


def common_scale(bands: list[Scales], dtype: np.dtype[Any]) -> Calibrations:
    """A calibration for each band that holds all its values, or nothing if they have one already.

    Nothing, too, if only some are shown reversed: those are shared as they look.
    """
    opposed = any(len({each.shown_reversed for each in band.calibrations}) > 1 for band in bands)
    if opposed or all(len(band.calibrations) == 1 for band in bands):
        return ()
    return tuple(_holding(band, dtype) for band in bands)


def recalibrated(frame: Frame, wanted: Calibrations) -> Frame:
    """The frame with its physical values held under other calibrations."""
    pixels, windows = frame.pixels.copy(), list(frame.windows)
    bare = replace(frame, alpha=None, valid=None)
    for band, (own, new) in enumerate(zip(_calibrations(frame), wanted, strict=True)):
        physical = own.physical(pixels[..., band].astype(np.float64))
        samples, data = to_samples(new.levels(physical), pixels.dtype), bare.has_data(band)
        avoid_nodata(samples, frame.nodata_samples())
        np.copyto(pixels[..., band], samples, where=True if data is None else data)
        if windows:
            windows[band] = Span(*sorted(new.levels(own.physical(end)) for end in windows[band]))
    return replace(frame, pixels=pixels, calibrations=wanted, windows=tuple(windows))


def _calibrations(frame: Frame) -> Calibrations:
    return frame.calibrations or (_NONE,) * frame.kind.bands


def _holding(band: Scales, dtype: np.dtype[Any]) -> Calibration:
    slopes = {each.scale for each in band.calibrations}
    sign = 1.0 if max(slopes) > 0 else -1.0
    like = next(iter(band.calibrations))
    if dtype.kind == "f" or not band.extent:
        return like._replace(scale=sign, offset=0.0)
    # Black is left free, since it is the usual nodata.
    (black, white), low, high = limits(dtype), band.extent.low, band.extent.high
    step = (high - low) / (white - black - 1) or 1.0
    if len(slopes) == 1:
        step = max(step, abs(max(slopes)))
    offset = (low if sign > 0 else high) - sign * step * (black + 1)
    return like._replace(scale=sign * step, offset=offset)
