"""Restating a colour description in the form that another format can hold."""

import struct
from dataclasses import replace

from heq.core.image.frame import ColourModel
from heq.formats.catalogue import AVIF, PNG, Format
from heq.formats.colour.codes import CURVES, PRIMARIES, RGB_FULL_RANGE, SRGB
from heq.formats.colour.description import build_profile, describe, stated_codes
from heq.formats.metadata import CICP, NCLX, Metadata, NativeBlock

_UNSPECIFIED = 2


def holds_hdr(target: Format) -> bool:
    """True if the format can say PQ or HLG in a way that viewers follow."""
    return target in (PNG, AVIF)


def carry_description(
    metadata: Metadata, model: ColourModel, target: Format
) -> tuple[Metadata, tuple[NativeBlock, ...]]:
    """Turn cICP or nclx into the target's own block, a profile, or both.

    Return the metadata, which keeps a block only if it cannot cross, and the target's blocks.
    """
    codes, description = stated_codes(metadata), describe(metadata, model, [])
    if description is None or "icc" not in target.metadata:
        return metadata, ()
    if codes is None:
        # The profile is in force, so nothing is lost with an nclx box beside it.
        return replace(metadata, blocks=tuple(b for b in metadata.blocks if b.code != NCLX)), ()
    if description.is_hdr and not holds_hdr(target):
        return metadata, ()

    is_srgb = description.primaries in (None, PRIMARIES[1]) and CURVES[codes[1]] is CURVES[SRGB]
    # A profile beside the codes stays only if it agrees with them, since it may now be in force.
    fallback = describe(Metadata(icc=metadata.icc), model, [])
    if fallback and fallback[:2] == description[:2]:
        profile = metadata.icc
    elif is_srgb or description.is_hdr or target is AVIF:
        profile = b""
    else:
        # PNG gets one too, since many programs do not read cICP yet.
        profile = build_profile(description, model)
    others = tuple(block for block in metadata.blocks if not block.is_profile)
    return replace(metadata, icc=profile, blocks=others), () if is_srgb else _blocks(*codes, target)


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
