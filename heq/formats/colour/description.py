"""A file's primaries and transfer curve, read from its cICP chunk, nclx box or ICC profile."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array, ColourModel
from heq.formats.colour import codes, icc
from heq.formats.colour.codes import CURVES, HLG, LEVELS, LINEAR, PQ, PRIMARIES, SRGB
from heq.formats.metadata import CICP, NCLX, Metadata, profile_space

_SPACES = {ColourModel.GRAY: b"GRAY", ColourModel.RGB: b"RGB "}
_OTHER_SPACES = (b"GRAY", b"RGB ", b"CMYK", b"Lab ", b"XYZ ", b"YCbr")
_UNUSABLE = "the ICC profile is damaged or unusable, so the picture was enhanced as if it were sRGB"
# How the content of a profile's cicp tag begins. The codes of the primaries and the curve follow.
_CICP_TAG = b"cicp" + bytes(4)
_TABLE_LEVELS = np.linspace(0, 1, 1024)


class ColourDescription(NamedTuple):
    primaries: codes.Primaries
    curve: int
    """Its H.273 code. For a profile, that of sRGB stands for any ordinary display curve."""

    @property
    def is_hdr(self) -> bool:
        return self.curve in (PQ, HLG)

    @property
    def is_for_display(self) -> bool:
        return self.curve not in (LINEAR, PQ, HLG)

    def profile(self, model: ColourModel) -> bytes:
        """An ICC profile that says the same, which is possible unless this is HDR."""
        curve = 1.0 if self.curve == LINEAR else CURVES[self.curve](_TABLE_LEVELS)
        return icc.build(None if model is ColourModel.GRAY else self.primaries, curve)


def describe(
    metadata: Metadata, model: ColourModel, warnings: list[str]
) -> ColourDescription | None:
    """Return what the file says of its colours, or None if it says nothing that can be used."""
    if model not in _SPACES:
        return None
    if stated := stated_codes(metadata):
        return ColourDescription(PRIMARIES[stated[0]], stated[1])
    space = profile_space(metadata.icc)
    if not metadata.icc or (space != _SPACES[model] and space in _OTHER_SPACES):
        return None
    description = _from_profile(metadata.icc)
    if description is None:
        warnings.append(_UNUSABLE)
    return description


def display_profile(metadata: Metadata, model: ColourModel) -> bytes:
    """Return an ICC profile of the values that methods work on.

    An ordinary display curve stays. A linear, PQ or HLG one is replaced by that of sRGB.
    """
    description = describe(metadata, model, [])
    if description is None:
        is_gray = model is ColourModel.GRAY
        return icc.build(None, CURVES[SRGB](_TABLE_LEVELS)) if is_gray else icc.built_in("srgb")
    if not description.is_for_display:
        return description._replace(curve=SRGB).profile(model)
    return description.profile(model) if stated_codes(metadata) else metadata.icc


def stated_codes(metadata: Metadata) -> tuple[int, int] | None:
    """Return the H.273 codes of the primaries and the curve, if they are known and in force.

    cICP overrides a profile. nclx does not, unless it says HDR, for which a profile is a fallback.
    """
    for block in metadata.blocks:
        if block.code == CICP and block.payload[2:] == codes.RGB_FULL_RANGE:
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


@lru_cache(maxsize=16)
def _from_profile(profile: bytes) -> ColourDescription | None:
    # The tables of an HDR profile often tone-map, so only its cicp tag tells the real curve.
    stated = profile.partition(_CICP_TAG)[2][:2]
    if len(stated) == 2 and stated[0] in PRIMARIES and stated[1] in (PQ, HLG):
        return ColourDescription(PRIMARIES[stated[0]], stated[1])
    measured = icc.measure(profile)
    if measured is None:
        return None
    light = measured.greys[:, 1]
    if light[-1] <= light[0] and not measured.needs_rendering():
        return None
    curve = _classify_curve(light)
    usual = codes.BT2020 if curve in (PQ, HLG) else codes.BT709
    return ColourDescription(measured.primaries() or usual, curve)


def _classify_curve(light: Array) -> int:
    """Return the code of the curve that gives this light at `LEVELS`."""

    def follows(curve: Array, top: float) -> bool:
        # Profiles differ in which level they call white, and may clip or roll off above it.
        part = (top / 2 <= LEVELS) & (top >= LEVELS)
        ratios = light[part] / curve[part]
        return bool(ratios.min() > 0 and ratios.max() < 1.04 * ratios.min())

    if np.abs(light - light[-1] * LEVELS).max() < 0.01 * light[-1]:
        return LINEAR
    if follows(CURVES[PQ](LEVELS), 0.55):
        return PQ
    # An HLG profile may include the display's system gamma of 1.2.
    if any(follows(CURVES[HLG](LEVELS) ** gamma, 0.75) for gamma in (1, 1.2)):
        return HLG
    return SRGB
