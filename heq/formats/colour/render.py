"""Rendering to sRGB a picture whose profile says that its channels are not red, green and blue."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from heq.core.image.frame import ColourModel, Frame, avoid_nodata, map_frame
from heq.core.image.scale import limits, to_samples
from heq.formats.colour import icc
from heq.formats.colour.description import stated_codes
from heq.formats.picture import DEFAULT_QUALITY, Picture

_RENDERED = "its profile says that its channels are not RGB, so it was converted to sRGB"
# Little CMS would resample the profile to a coarse grid, which is too rough for opponent channels.
_NO_OPTIMISING = 0x100


def render_if_not_rgb(picture: Picture[Any]) -> Picture[Any]:
    """Convert XYB, Lab, YCbCr or XYZ values behind an RGB profile. Lazy frames stay lazy."""
    profile = picture.metadata.icc
    if not profile or picture.frames[0].kind.model is not ColourModel.RGB:
        return picture
    measured = icc.measure(profile)
    if measured is None or not measured.needs_rendering() or stated_codes(picture.metadata):
        return picture
    return replace(
        picture,
        frames=[map_frame(frame, partial(_render, profile)) for frame in picture.frames],
        metadata=replace(picture.metadata, icc=b""),
        # The quality of the source was that of other channels, and says nothing about these.
        compression=replace(picture.compression, quality=DEFAULT_QUALITY),
        warnings=[*picture.warnings, _RENDERED],
    )


def _render(profile: bytes, frame: Frame) -> Frame:
    if frame.model is not ColourModel.RGB:
        return frame
    dtype, srgb = frame.pixels.dtype, icc.built_in("srgb")
    to_srgb = partial(icc.transform, source=profile, target=srgb, flags=_NO_OPTIMISING)
    if dtype in (np.uint8, np.uint16):
        pixels = to_srgb(frame.pixels)
    else:
        black, white = limits(dtype)
        shares = np.nan_to_num((frame.pixels.astype(np.float32) - black) / (white - black))
        pixels = to_samples(to_srgb(shares).clip(0, 1) * (white - black) + black, dtype)
    avoid_nodata(pixels, frame.nodata_samples())
    if (has_data := frame.has_data()) is not None:
        pixels[~has_data] = frame.pixels[~has_data]
    return replace(frame, pixels=pixels)
