"""A file's primaries and transfer curve, read from its cICP chunk, nclx box or ICC profile."""

import struct
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from heq.core.image.frame import Array, ColourModel
from heq.formats.colour import icc
from heq.formats.colour.codes import (
    CURVES,
    HLG,
    LEVELS,
    LINEAR,
    PQ,
    PRIMARIES,
    RGB_FULL_RANGE,
    SRGB,
    Primaries,
)
from heq.formats.metadata import CICP, NCLX, Metadata, profile_space

Transfer = Literal["display", "linear", "pq", "hlg"]

_TRANSFERS: dict[int, Transfer] = {LINEAR: "linear", PQ: "pq", HLG: "hlg"}
_SPACES = {ColourModel.GRAY: b"GRAY", ColourModel.RGB: b"RGB "}
_OTHER_SPACES = (b"GRAY", b"RGB ", b"CMYK", b"Lab ", b"XYZ ", b"YCbr")
_UNUSABLE = "the ICC profile is damaged or unusable, so the picture was enhanced as if it were sRGB"
# A profile stores its primaries to about four decimals.
_SAME_XY = 0.002


class ColourDescription(NamedTuple):
    primaries: Primaries | None
    """The xy of red, green, blue and white. None for grey, and for a table that has none.

    Those of a profile are adapted to a white of D65.
    """
    transfer: Transfer
    curve: int = SRGB
    """The H.273 code of a display curve that is stated by code. A profile holds its own."""

    @property
    def is_hdr(self) -> bool:
        return self.transfer in ("pq", "hlg")


def describe(
    metadata: Metadata, model: ColourModel, warnings: list[str]
) -> ColourDescription | None:
    """Return what the file says of its colours, or None if it says nothing that can be used."""
    if model not in _SPACES:
        return None
    if codes := stated_codes(metadata):
        return _from_codes(*codes, model)
    space = profile_space(metadata.icc)
    if not metadata.icc or (space != _SPACES[model] and space in _OTHER_SPACES):
        return None
    description = _from_profile(metadata.icc, model)
    if description is None:
        warnings.append(_UNUSABLE)
    return description


def display_profile(metadata: Metadata, model: ColourModel) -> bytes:
    """Return an ICC profile of the values that methods work on.

    An ordinary display curve stays. A linear, PQ or HLG one is replaced by that of sRGB.
    """
    description = describe(metadata, model, [])
    if description is None:
        return icc.build(None, SRGB) if model is ColourModel.GRAY else icc.srgb()
    if description.transfer == "display" and not stated_codes(metadata):
        return metadata.icc
    return build_profile(description._replace(transfer="display"), model)


def build_profile(description: ColourDescription, model: ColourModel) -> bytes:
    """Return an ICC profile that says the same as a description that is not HDR."""
    curve = LINEAR if description.transfer == "linear" else description.curve
    primaries = description.primaries or PRIMARIES[1]
    return icc.build(None if model is ColourModel.GRAY else primaries, curve)


def stated_codes(metadata: Metadata) -> tuple[int, int] | None:
    """Return the H.273 codes of the primaries and the curve, if they are known and in force.

    cICP overrides a profile. nclx does not, unless it says HDR, for which a profile is a fallback.
    """
    for block in metadata.blocks:
        if block.code == CICP and block.payload[2:] == RGB_FULL_RANGE:
            primaries, curve = block.payload[:2]
        elif block.code == NCLX:
            primaries, curve = struct.unpack(">HH", block.payload)
            if metadata.icc and curve not in (PQ, HLG):
                continue
        else:
            continue
        if primaries in PRIMARIES and curve in CURVES:
            return primaries, curve
    return None


def _from_codes(primaries: int, curve: int, model: ColourModel) -> ColourDescription:
    xy = None if model is ColourModel.GRAY else PRIMARIES[primaries]
    if curve in _TRANSFERS:
        return ColourDescription(xy, _TRANSFERS[curve])
    return ColourDescription(xy, "display", curve)


@lru_cache(maxsize=16)
def _from_profile(profile: bytes, model: ColourModel) -> ColourDescription | None:
    # The tables of an HDR profile often tone-map, so only its cicp tag tells the real curve.
    codes = icc.tag(profile, b"cicp")[8:10]
    if len(codes) == 2 and codes[0] in PRIMARIES and codes[1] in (PQ, HLG):
        return _from_codes(codes[0], codes[1], model)
    measured = icc.measure(profile)
    if measured is None:
        return None
    light = measured.greys[:, 1]
    if light[-1] <= light[0] and not measured.needs_rendering():
        return None
    return ColourDescription(_snap_to_standard(measured.primaries()), _classify_curve(light))


def _snap_to_standard(primaries: Primaries | None) -> Primaries | None:
    """Return the standard primaries that these approximate, so that equal spaces compare equal."""
    if primaries is None:
        return None
    standards = np.array([*PRIMARIES.values()])
    errors = np.abs(standards - primaries).max(axis=(1, 2))
    return [*PRIMARIES.values()][errors.argmin()] if errors.min() < _SAME_XY else primaries


def _classify_curve(light: Array) -> Transfer:
    """Name the curve that gives this light at `LEVELS`."""

    def follows(curve: Array, top: float) -> bool:
        # Profiles differ in which level they call white, and may clip or roll off above it.
        part = (top / 2 <= LEVELS) & (top >= LEVELS)
        ratios = light[part] / curve[part]
        return bool(ratios.min() > 0 and ratios.max() < 1.04 * ratios.min())

    if np.abs(light - light[-1] * LEVELS).max() < 0.01 * light[-1]:
        return "linear"
    if follows(CURVES[PQ](LEVELS), 0.55):
        return "pq"
    # An HLG profile may include the display's system gamma of 1.2.
    if any(follows(CURVES[HLG](LEVELS) ** gamma, 0.75) for gamma in (1, 1.2)):
        return "hlg"
    return "display"
