"""Restating a colour description in the form that an output can hold."""

import struct
from dataclasses import replace

import numpy as np

from heq.core.image.frame import ColourModel
from heq.formats.catalogue import AVIF, BMP, GIF, PNG, WEBP, Format
from heq.formats.colour import icc
from heq.formats.colour.codes import BT709, CURVES, LEVELS, RGB_FULL_RANGE, SRGB
from heq.formats.colour.description import describe, display_profile, stated_codes
from heq.formats.metadata import CICP, NCLX, Metadata, NativeBlock, profile_fits

# These can say PQ or HLG in a way that viewers follow.
HDR_FORMATS = (PNG, AVIF)
_UNSPECIFIED = 2
# PNG's gAMA and cHRM count in units of one over this.
_PNG_UNIT = 100_000
_SRGB_GAMMAS = range(45_000, 46_000)


def stored_model(model: ColourModel, target: Format) -> ColourModel:
    """The model that a profile must be for. Some formats store even grey pictures as colour."""
    return ColourModel.RGB if target in (WEBP, GIF, BMP) else model


def fit_profile(profile: bytes, model: ColourModel, target: Format, warnings: list[str]) -> bytes:
    """Return a profile that the output can have. A grey picture keeps the tone curve of any."""
    stored = stored_model(model, target)
    if profile_fits(profile, stored):
        return profile
    if model is not ColourModel.GRAY or (measured := icc.measure(profile)) is None:
        warnings.append("the ICC profile was dropped, since it is for another colour space")
        return b""
    if icc.are_alike(profile, display_profile(Metadata(), model)):
        return b""
    return icc.build(None if stored is ColourModel.GRAY else BT709, measured.greys[:, 1])


def carry_description(
    metadata: Metadata, model: ColourModel, target: Format
) -> tuple[Metadata, tuple[NativeBlock, ...]]:
    """Turn the source's colour blocks into the target's own block, a profile, or both.

    Return the metadata, which keeps a block only if it cannot cross, and the target's blocks.
    """
    model = stored_model(model, target)
    codes, description = stated_codes(metadata), describe(metadata, model, [])
    if description is None:
        return replace(metadata, icc=metadata.icc or _png_profile(metadata, model)), ()
    if "icc" not in target.metadata:
        return metadata, ()
    if codes is None:
        # The profile is in force, so nothing is lost with an nclx box beside it.
        return replace(metadata, blocks=tuple(b for b in metadata.blocks if b.code != NCLX)), ()
    if description.is_hdr and target not in HDR_FORMATS:
        return metadata, ()

    is_gray = model is ColourModel.GRAY
    is_srgb = (is_gray or description.primaries == BT709) and CURVES[codes[1]] is CURVES[SRGB]
    # A profile beside the codes stays only if it agrees with them, since it may now be in force.
    fallback = describe(Metadata(icc=metadata.icc), model, [])
    if description.is_hdr:
        profile = metadata.icc if fallback and fallback.curve == description.curve else b""
    elif fallback and icc.are_alike(metadata.icc, description.profile(model)):
        profile = metadata.icc
    else:
        # PNG gets one too, since many programs do not read cICP yet.
        profile = b"" if is_srgb or target is AVIF else description.profile(model)
    return metadata.with_profile(profile), () if is_srgb else _blocks(*codes, target)


def _png_profile(metadata: Metadata, model: ColourModel) -> bytes:
    """A profile that says what PNG's gAMA and cHRM do, or nothing if that is sRGB or nonsense."""
    chunks = {block.code: block.payload for block in metadata.blocks}
    gamma, primaries = int.from_bytes(chunks.get(b"gAMA", b"")[:4]), BT709
    if len(chunks.get(b"cHRM", b"")) == 32:
        white, red, green, blue = np.frombuffer(chunks[b"cHRM"], ">u4").reshape(4, 2) / _PNG_UNIT
        primaries = red, green, blue, white
    has_srgb_primaries = model is ColourModel.GRAY or np.allclose(primaries, BT709, atol=0.005)
    if b"sRGB" in chunks or (has_srgb_primaries and (not gamma or gamma in _SRGB_GAMMAS)):
        return b""
    curve = _PNG_UNIT / gamma if gamma else CURVES[SRGB](LEVELS)
    try:
        profile = icc.build(None if model is ColourModel.GRAY else primaries, curve)
    except RuntimeError:  # Little CMS refuses primaries that lie on one line.
        return b""
    return profile if icc.measure(profile) else b""


def _blocks(primaries: int, curve: int, target: Format) -> tuple[NativeBlock, ...]:
    codes = (
        1 if primaries == _UNSPECIFIED else primaries,
        SRGB if curve == _UNSPECIFIED else curve,
    )
    if target is PNG:
        return (NativeBlock(CICP, bytes(codes) + RGB_FULL_RANGE, is_profile=True),)
    if target is AVIF:
        return (NativeBlock(NCLX, struct.pack(">HH", *codes), is_profile=True),)
    return ()
