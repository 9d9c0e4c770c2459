"""Physical units: converting frames with different calibrations to a common one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heq.core.image.frame import Calibration, Calibrations, ColourModel, Frame, Span, avoid_nodata
from heq.core.image.scale import limits, to_samples
from heq.core.image.stack import Chunk, Extent, Stack, band_extents

_IDENTITY = Calibration(1.0, 0.0)


@dataclass(frozen=True)
class BandCalibrations:
    """The calibrations that one band has in various frames, and the extent of its values."""

    calibrations: frozenset[Calibration]
    extent: Extent
    """In physical units."""

    def __add__(self, other: BandCalibrations) -> BandCalibrations:
        return BandCalibrations(self.calibrations | other.calibrations, self.extent + other.extent)


def band_calibrations(chunk: Chunk) -> list[BandCalibrations]:
    """A counter that gives each band's calibration and physical extent."""
    found = []
    for each, extent in zip(_calibrations(chunk.frame), band_extents(chunk), strict=True):
        if extent:
            extent = Extent(*sorted(map(each.physical, (extent.low, extent.high))))
        found.append(BandCalibrations(frozenset({each._replace(stated=True)}), extent))
    if chunk.frame.model is ColourModel.RGB and len(set(chunk.frame.calibrations)) < 2:
        return [found[0] + found[1] + found[2]] * 3  # A scale for each would change the colours.
    return found


def common_calibrations(bands: list[BandCalibrations], dtype: np.dtype[Any]) -> Calibrations:
    """For each band, a calibration under which the type can hold all its physical values.

    The result is empty if the frames agree already. It is also empty if only some frames are shown
    reversed, since such a mixture is pooled by how it looks and not by its values.
    """
    opposed = any(len({each.shown_reversed for each in band.calibrations}) > 1 for band in bands)
    if opposed or all(len(band.calibrations) == 1 for band in bands):
        return ()
    return tuple(_covering(band, dtype) for band in bands)


def recalibrated(frame: Frame, wanted: Calibrations) -> Frame:
    """The same physical values, as levels under other calibrations."""
    pixels, windows = frame.pixels.copy(), list(frame.windows)
    bare = replace(frame, alpha=None, valid=None)
    for band, (own, new) in enumerate(zip(_calibrations(frame), wanted, strict=True)):
        if (own.scale, own.offset) == (new.scale, new.offset):
            continue
        physical = own.physical(pixels[..., band].astype(np.float64))
        samples, data = to_samples(new.levels(physical), pixels.dtype), bare.has_data(band)
        avoid_nodata(samples, frame.nodata_samples())
        np.copyto(pixels[..., band], samples, where=True if data is None else data)
        if windows:
            windows[band] = Span(*sorted(new.levels(own.physical(end)) for end in windows[band]))
    return replace(frame, pixels=pixels, calibrations=wanted, windows=tuple(windows))


def converted_back(result: Frame, stack: Stack, number: int) -> Frame:
    """The result of a stack's frame in that frame's own calibration, if the stack asks for that."""
    if not stack.own_calibrations:
        return result
    bands = result.kind.bands
    own = stack.own_calibrations[number][:bands]
    return replace(recalibrated(result, own or (_IDENTITY,) * bands), calibrations=own)


def _calibrations(frame: Frame) -> Calibrations:
    return frame.calibrations or (_IDENTITY,) * frame.kind.bands


def _covering(band: BandCalibrations, dtype: np.dtype[Any]) -> Calibration:
    slopes = {each.scale for each in band.calibrations}
    sign = 1.0 if max(slopes) > 0 else -1.0
    first = next(iter(band.calibrations))
    if dtype.kind == "f" or not band.extent:
        return first._replace(scale=sign, offset=0.0)
    # Black is left free, since it is the usual nodata.
    (black, white), low, high = limits(dtype), band.extent.low, band.extent.high
    step = (high - low) / (white - black - 1) or 1.0
    if len(slopes) == 1:
        step = max(step, abs(max(slopes)))
    offset = (low if sign > 0 else high) - sign * step * (black + 1)
    return first._replace(scale=sign * step, offset=offset)
