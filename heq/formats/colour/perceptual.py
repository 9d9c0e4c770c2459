"""Showing methods a linear, PQ or HLG picture as perceptual values, and coding the result back.

Perceptual values have the curve of sRGB, and the file's primaries and sample type. For HDR, their
white is reference white. What is brighter than that is kept aside, and put back on the result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from heq.core.image.colour import to_gray
from heq.core.image.frame import AnyFrame, Array, ColourModel, Frame, LazyFrame, map_frame
from heq.core.image.scale import UINT8, UINT16, all_levels, limits, look_up, to_samples
from heq.core.image.strips import row_strips
from heq.formats.catalogue import Encoding, Format
from heq.formats.colour import icc
from heq.formats.colour.carry import HDR_FORMATS
from heq.formats.colour.codes import BT709, BT2020, CURVES, HLG, INVERSES, LINEAR, PQ, SRGB
from heq.formats.colour.description import ColourDescription, describe, display_profile
from heq.formats.picture import AnyPicture
from heq.formats.samples import convert_level

# The light at the top of each curve, where reference white is 1. ITU-R BT.2408 puts that at 203
# nits. PQ reaches 10,000, and HLG's reference display 1,000, with a system gamma of 1.2.
_PEAKS = {LINEAR: 1, PQ: 10_000 / 203, HLG: 1_000 / 203}
_HLG_GAMMA = 1.2
_BT2020_LUMINANCE = np.array([[0.2627], [0.678], [0.0593]])
# Tone mapping leaves light alone up to this share of white, and rolls off above it.
_KNEE = 0.8

_Conversion = Callable[[ColourDescription, Array], Array]


def as_perceptual(picture: AnyPicture) -> AnyPicture:
    """The picture as methods should see it. One with an ordinary curve comes back as it is."""
    if not (picture.metadata.icc or picture.metadata.blocks):
        return picture
    warnings = list(picture.warnings)
    colours = describe(picture.metadata, picture.frames[0].kind.model, warnings)
    if colours is None or colours.is_for_display or not _holds_light(picture):
        return picture if warnings == picture.warnings else replace(picture, warnings=warnings)

    def moved(level: float) -> float:
        level = picture.moved(level) if picture.moved else level
        return _level(_to_perceptual, colours, picture.frames[0].kind.dtype, level)

    frames = [map_frame(frame, partial(_decoded, colours)) for frame in picture.frames]
    return replace(picture, frames=frames, coded_frames=picture.frames, moved=moved)


def as_coded(
    picture: AnyPicture, target: Format, encoding: Encoding, warnings: list[str]
) -> AnyPicture:
    """The picture in its file's own encoding, or in sRGB's if that one does not suit the output."""
    if not picture.coded_frames:
        return picture
    frames, metadata, model = picture.frames, picture.metadata, picture.frames[0].kind.model
    colours, sources = describe(metadata, model, []), picture.coded_frames
    if model is ColourModel.GRAY:
        sources = [map_frame(each, to_gray) for each in sources]
    if colours is None:
        # The profile does not fit the picked bands or the grey result, which stay perceptual.
        profile = b""
    elif _keeps_curve(picture, colours, target, encoding):
        code = partial(_paired, partial(_encoded, colours))
        return replace(picture, frames=list(map(code, frames, sources)))
    elif colours.is_hdr:
        warnings.append(f"{target.name} cannot hold HDR, so it was tone-mapped to sRGB")
        code = partial(_paired, partial(_tone_mapped, colours))
        frames, profile = list(map(code, frames, sources)), b""
    else:
        profile = display_profile(metadata, model)
    metadata = metadata.with_profile(profile)
    return replace(picture, frames=frames, metadata=metadata, keeps_units=False)


def _keeps_curve(
    picture: AnyPicture, colours: ColourDescription, target: Format, encoding: Encoding
) -> bool:
    if colours.is_hdr:
        return target is picture.format or target in HDR_FORMATS
    # Eight linear bits have too few levels for shadows, so only the source's own levels stay so.
    if picture.frames[0].kind.dtype == UINT8:
        is_enough = picture.keeps_units
    else:
        holds_more = target is picture.format or target.sample_types != ("uint8",)
        is_enough = holds_more and encoding.depth != 8
    return is_enough and "icc" in target.metadata


def _holds_light(picture: AnyPicture) -> bool:
    """False for measurements, which have signed levels or a calibration."""
    first = picture.frames[0].kind
    is_unsigned = first.dtype in (UINT8, UINT16) or first.dtype.kind == "f"
    templates = (frame.template for frame in picture.frames)
    is_plain = all(t.kind == first and not t.calibrations for t in templates)
    return is_unsigned and is_plain


def _decoded(colours: ColourDescription, frame: Frame) -> Frame:
    pixels, nodata = np.empty_like(frame.pixels), frame.nodata
    for rows in row_strips(pixels):
        pixels[rows] = _converted(_to_perceptual, colours, frame.pixels[rows])
    if nodata is not None:
        nodata = _level(_to_perceptual, colours, pixels.dtype, nodata)
    return replace(frame, pixels=pixels, nodata=nodata)


def _encoded(colours: ColourDescription, result: Frame, source: Frame) -> Frame:
    dtype, pixels = result.kind.dtype, np.empty_like(result.pixels)
    for rows in row_strips(pixels):
        pixels[rows] = _encoded_samples(colours, result.pixels[rows], source.pixels[rows])
    nodata = source.nodata
    if result.nodata not in (None, _decoded(colours, source.first_pixel()).nodata):
        nodata = _level(_from_perceptual, colours, dtype, result.nodata)  # The user gave another.
    return replace(result, pixels=pixels, nodata=nodata)


def _encoded_samples(colours: ColourDescription, new: Array, old: Array) -> Array:
    """Code perceptual samples back. Those merge some levels, so what did not change is copied."""
    before = _converted(_to_perceptual, colours, old)
    if colours.curve == HLG:
        coded = _from_light(colours, _result_light(colours, new, old), new.dtype)
        return np.where((new == before).all(axis=2, keepdims=True), old, coded)
    coded = _converted(_from_perceptual, colours, new)
    if colours.is_hdr and (over := before == limits(new.dtype).high).any():
        coded[over] = _from_light(colours, _result_light(colours, new[over], old[over]), new.dtype)
    np.copyto(coded, old, where=new == before)
    return coded


def _tone_mapped(colours: ColourDescription, result: Frame, source: Frame) -> Frame:
    """The result in sRGB. The three channels roll off together, so that hue stays."""
    pixels = np.empty_like(result.pixels)
    for rows in row_strips(pixels):
        light = _result_light(colours, result.pixels[rows], source.pixels[rows])
        if result.model is ColourModel.RGB:
            light = np.maximum(light @ icc.matrix(colours.primaries, BT709), 0)
        peak = np.maximum(light.max(axis=2, keepdims=True), _KNEE)
        rolled = 1 - (1 - _KNEE) * np.exp((_KNEE - peak) / (1 - _KNEE))
        pixels[rows] = _apply_inverse(SRGB, light * (rolled / peak), pixels.dtype)
    return replace(result, pixels=pixels)


def _paired(code: Callable[[Frame, Frame], Frame], result: AnyFrame, source: AnyFrame) -> AnyFrame:
    """Call `code` on a result and its source, lazily if the result is lazy."""
    if isinstance(result, Frame):
        return code(result, source.whole())
    template = code(result.template, source.template.first_pixel())
    return LazyFrame(template, result.size, lambda rows: code(result.rows(rows), source.rows(rows)))


def _converted(convert: _Conversion, colours: ColourDescription, samples: Array) -> Array:
    """Convert by a table where that is possible. In HLG, a sample depends on its whole pixel."""
    if samples.dtype.kind == "f" or colours.curve == HLG:
        return convert(colours, samples)
    return look_up(_table(convert, colours, samples.dtype), samples)


@lru_cache(16)
def _table(convert: _Conversion, colours: ColourDescription, dtype: np.dtype[Any]) -> Array:
    return convert(colours, all_levels(dtype).astype(dtype))


def _level(
    convert: _Conversion, colours: ColourDescription, dtype: np.dtype[Any], level: float
) -> float:
    with np.errstate(over="ignore"):
        return convert_level(partial(convert, colours), dtype, limits(dtype).high, level)


def _to_perceptual(colours: ColourDescription, samples: Array) -> Array:
    light = _to_light(colours, samples)
    return _apply_inverse(SRGB, np.minimum(light, 1) if colours.is_hdr else light, samples.dtype)


def _from_perceptual(colours: ColourDescription, samples: Array) -> Array:
    return _from_light(colours, _apply_curve(SRGB, samples), samples.dtype)


def _result_light(colours: ColourDescription, new: Array, old: Array) -> Array:
    """The light of perceptual samples, with the source's highlights put back in proportion."""
    return _apply_curve(SRGB, new) * np.maximum(_to_light(colours, old), 1)


def _to_light(colours: ColourDescription, samples: Array) -> Array:
    """The light that the file's samples stand for, with reference white at 1."""
    light = _apply_curve(colours.curve, samples)
    return _system_gamma(colours, light, _HLG_GAMMA) * _PEAKS[colours.curve]


def _from_light(colours: ColourDescription, light: Array, dtype: np.dtype[Any]) -> Array:
    light = _system_gamma(colours, light / _PEAKS[colours.curve], 1 / _HLG_GAMMA)
    return _apply_inverse(colours.curve, light, dtype)


def _system_gamma(colours: ColourDescription, light: Array, gamma: float) -> Array:
    """For HLG, raise the luminance to this power and keep the colour, as ITU-R BT.2100 does."""
    if colours.curve != HLG:
        return light
    weights = icc.matrix(colours.primaries, BT2020) @ _BT2020_LUMINANCE
    luminance = light @ (weights / weights.sum()) if light.shape[-1] == 3 else light
    return light * np.maximum(luminance, 1e-20) ** (gamma - 1)


def _apply_curve(curve: int, samples: Array) -> Array:
    return CURVES[curve](samples.astype(np.float64) / limits(samples.dtype).high)


def _apply_inverse(curve: int, light: Array, dtype: np.dtype[Any]) -> Array:
    return to_samples(INVERSES[curve](light) * limits(dtype).high, dtype)
