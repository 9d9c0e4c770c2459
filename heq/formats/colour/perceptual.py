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
from heq.formats.catalogue import Format
from heq.formats.colour import icc
from heq.formats.colour.carry import holds_hdr
from heq.formats.colour.codes import CURVES, HLG, LINEAR, PQ, PRIMARIES, SRGB
from heq.formats.colour.description import (
    ColourDescription,
    Transfer,
    describe,
    display_profile,
)
from heq.formats.picture import AnyPicture

# ITU-R BT.2408 puts reference white at 203 nits. PQ reaches 10,000, and HLG is taken on its
# reference display, which reaches 1,000 with a system gamma of 1.2.
_WHITE_NITS, _PQ_NITS, _HLG_NITS, _HLG_GAMMA = 203, 10_000, 1_000, 1.2
# Tone mapping leaves light alone up to this share of white, and rolls off above it.
_KNEE = 0.8
_BT709, _BT2020 = PRIMARIES[1], PRIMARIES[9]


def as_perceptual(picture: AnyPicture) -> AnyPicture:
    """The picture as methods should see it. One with an ordinary curve comes back as it is."""
    if not (picture.metadata.icc or picture.metadata.blocks):
        return picture
    warnings = list(picture.warnings)
    description = describe(picture.metadata, picture.frames[0].kind.model, warnings)
    if description is None or description.transfer == "display" or not _holds_light(picture):
        return picture if warnings == picture.warnings else replace(picture, warnings=warnings)
    transfer, dtype = description.transfer, picture.frames[0].kind.dtype

    def moved(level: float) -> float:
        level = picture.moved(level) if picture.moved else level
        return _perceptual_samples(np.array([level]), dtype, transfer).item()

    frames = [map_frame(frame, partial(_decoded, transfer)) for frame in picture.frames]
    return replace(picture, frames=frames, coded_frames=picture.frames, moved=moved)


def as_coded(picture: AnyPicture, target: Format, warnings: list[str]) -> AnyPicture:
    """The picture in its file's own encoding, or in sRGB's if the output cannot state that one."""
    if not picture.coded_frames:
        return picture
    metadata, model = picture.metadata, picture.frames[0].kind.model
    description, sources = describe(metadata, model, []), picture.coded_frames
    if model is ColourModel.GRAY:
        sources = [map_frame(each, to_gray) for each in sources]
    code: Callable[[Frame, Frame], Frame]
    if description is None:
        # The profile does not fit the picked bands or the grey result, which stay perceptual.
        return replace(picture, keeps_units=False)
    if target is picture.format or _can_state(target, description):
        code = partial(_encoded, description.transfer)
        return replace(picture, frames=list(map(partial(_paired, code), picture.frames, sources)))
    frames, profile = picture.frames, display_profile(metadata, model)
    if description.is_hdr:
        warnings.append(f"{target.name} cannot hold HDR, so it was tone-mapped to sRGB")
        code = partial(_tone_mapped, description)
        frames, profile = list(map(partial(_paired, code), frames, sources)), b""
    blocks = tuple(block for block in metadata.blocks if not block.is_profile)
    metadata = replace(metadata, icc=profile, blocks=blocks)
    return replace(picture, frames=frames, metadata=metadata, keeps_units=False)


def _can_state(target: Format, description: ColourDescription) -> bool:
    return holds_hdr(target) if description.is_hdr else "icc" in target.metadata


def _holds_light(picture: AnyPicture) -> bool:
    """False for measurements, which have signed levels or a calibration."""
    first = picture.frames[0].kind
    is_unsigned = first.dtype in (UINT8, UINT16) or first.dtype.kind == "f"
    templates = (frame.template for frame in picture.frames)
    is_plain = all(t.kind == first and not t.calibrations for t in templates)
    return is_unsigned and is_plain


def _light(levels: Array, dtype: np.dtype[Any], transfer: Transfer) -> Array:
    """The light that the file's levels stand for, with reference white at 1."""
    unit = levels / limits(dtype).high
    if transfer == "pq":
        return CURVES[PQ](np.clip(unit, 0, 1)) * (_PQ_NITS / _WHITE_NITS)
    if transfer == "hlg":
        return CURVES[HLG](np.clip(unit, 0, 1)) ** _HLG_GAMMA * (_HLG_NITS / _WHITE_NITS)
    return unit


def _coded_samples(light: Array, dtype: np.dtype[Any], transfer: Transfer) -> Array:
    """The inverse of `_light`."""
    if transfer != "linear":
        light = np.interp(light, _light_table(UINT16, transfer), all_levels(UINT16) / 65535)
    return to_samples(light * limits(dtype).high, dtype)


def _srgb_samples(light: Array, dtype: np.dtype[Any]) -> Array:
    """Light under the curve of sRGB, which for floats goes on beyond 0..1."""
    curved = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return to_samples(
        np.where(light <= 0.0031308, 12.92 * light, curved) * limits(dtype).high, dtype
    )


def _srgb_light(levels: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(invalid="ignore"):
        return CURVES[SRGB](levels / limits(dtype).high)


def _perceptual_samples(levels: Array, dtype: np.dtype[Any], transfer: Transfer) -> Array:
    light = _light(levels, dtype, transfer)
    return _srgb_samples(light if transfer == "linear" else np.minimum(light, 1), dtype)


@lru_cache(8)
def _light_table(dtype: np.dtype[Any], transfer: Transfer) -> Array:
    return _light(all_levels(dtype), dtype, transfer)


@lru_cache(8)
def _tables(dtype: np.dtype[Any], transfer: Transfer) -> tuple[Array, Array]:
    """For an integer type, the tables to perceptual values and back."""
    levels = all_levels(dtype)
    back = _coded_samples(_srgb_light(levels, dtype), dtype, transfer)
    return _perceptual_samples(levels, dtype, transfer), back


def _decoded(transfer: Transfer, frame: Frame) -> Frame:
    dtype = frame.kind.dtype
    if frame.nodata_sample() is not None:
        with np.errstate(over="ignore"):
            nodata = _perceptual_samples(np.array([frame.nodata]), dtype, transfer).item()
        frame = replace(frame, nodata=nodata)
    if dtype.kind != "f":
        return replace(frame, pixels=look_up(_tables(dtype, transfer)[0], frame.pixels))
    pixels = np.empty_like(frame.pixels)
    for rows in row_strips(pixels):
        pixels[rows] = _perceptual_samples(frame.pixels[rows].astype(np.float64), dtype, transfer)
    return replace(frame, pixels=pixels)


def _result_light(new: Array, old: Array, transfer: Transfer) -> Array:
    """The light of perceptual samples, with the source's highlights put back in proportion."""
    light = _srgb_light(new.astype(np.float64), new.dtype)
    if transfer == "linear":
        return light
    return light * np.maximum(_light(old.astype(np.float64), old.dtype, transfer), 1)


def _encoded(transfer: Transfer, result: Frame, source: Frame) -> Frame:
    dtype, pixels = result.kind.dtype, np.empty_like(result.pixels)
    for rows in row_strips(pixels):
        new, old = result.pixels[rows], source.pixels[rows]
        if dtype.kind == "f":
            coded = _coded_samples(_result_light(new, old, transfer), dtype, transfer)
        else:
            coded = look_up(_tables(dtype, transfer)[1], new)
        before = _decoded(transfer, source.rows(rows)).pixels
        if transfer != "linear" and (over := before == limits(dtype).high).any():
            coded[over] = _coded_samples(
                _result_light(new[over], old[over], transfer), dtype, transfer
            )
        # Perceptual values merge some levels, so a sample that did not change is copied.
        np.copyto(coded, old, where=new == before)
        pixels[rows] = coded
    nodata = source.nodata
    if result.nodata != _decoded(transfer, source.first_pixel()).nodata:  # The user gave another.
        light = _srgb_light(np.array([result.nodata]), dtype)
        nodata = _coded_samples(light, dtype, transfer).item()
    return replace(result, pixels=pixels, nodata=nodata)


def _tone_mapped(description: ColourDescription, result: Frame, source: Frame) -> Frame:
    """The result in sRGB. The three channels roll off together, so that hue stays."""
    dtype, pixels = result.kind.dtype, np.empty_like(result.pixels)
    own, srgb = (
        icc.measure(icc.build(p, LINEAR)) for p in (description.primaries or _BT2020, _BT709)
    )
    assert own is not None
    assert srgb is not None
    for rows in row_strips(pixels):
        light = _result_light(result.pixels[rows], source.pixels[rows], description.transfer)
        if result.model is ColourModel.RGB:
            light = np.maximum(light @ own.corners @ np.linalg.inv(srgb.corners), 0)
        peak = np.maximum(light.max(axis=2, keepdims=True), _KNEE)
        rolled = 1 - (1 - _KNEE) * np.exp((_KNEE - peak) / (1 - _KNEE))
        pixels[rows] = _srgb_samples(light * (rolled / peak), dtype)
    return replace(result, pixels=pixels)


def _paired(code: Callable[[Frame, Frame], Frame], result: AnyFrame, source: AnyFrame) -> AnyFrame:
    """Call `code` on a result and its source, lazily if the result is lazy."""
    if isinstance(result, Frame):
        return code(result, source.whole())
    template = code(result.template, source.template.first_pixel())
    return LazyFrame(template, result.size, lambda rows: code(result.rows(rows), source.rows(rows)))
