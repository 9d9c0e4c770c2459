"""Bringing a picture into another's colour space, as `match` does with its reference."""

from dataclasses import replace
from functools import partial

import numpy as np

from heq.core.image.frame import ColourModel, Frame, map_frame
from heq.core.image.scale import UINT8, UINT16
from heq.formats.colour import icc
from heq.formats.colour.description import describe, display_profile
from heq.formats.metadata import Metadata
from heq.formats.picture import AnyPicture


def stated_profile(picture: AnyPicture) -> bytes:
    """The profile of the values that methods see, or nothing if those are as good as sRGB."""
    metadata, model = picture.metadata, picture.frames[0].kind.model
    if describe(metadata, model, []) is None:
        return b""
    profile = display_profile(metadata, model)
    return b"" if icc.are_alike(profile, display_profile(Metadata(), model)) else profile


def are_same_space(first: bytes, second: bytes) -> bool:
    """True if values mean the same colours under these two results of `stated_profile`."""
    return first == second or (bool(first and second) and icc.are_alike(first, second))


def have_same_tones(picture: AnyPicture, profile: bytes) -> bool:
    """True if a level is the same grey in the picture as under this result of `stated_profile`.

    That holds for sRGB and Display P3, whose primaries alone differ.
    """
    if (own := stated_profile(picture)) == profile:
        return True
    srgb = display_profile(Metadata(), picture.frames[0].kind.model)
    return icc.are_alike(own or srgb, profile or srgb, greys_only=True)


def into_profile(picture: AnyPicture, wanted: bytes) -> AnyPicture:
    """The picture with its colours as that profile codes them. Nothing stands for sRGB."""
    own, (model, _, dtype) = stated_profile(picture), picture.frames[0].kind
    # Floats without a profile, and signed or wide integers, are measurements and not colours.
    is_colour = dtype in (UINT8, UINT16) or (dtype.kind == "f" and bool(picture.metadata.icc))
    if own == wanted or model is ColourModel.BANDS or not is_colour:
        return picture
    own, wanted = (each or display_profile(Metadata(), model) for each in (own, wanted))
    if icc.are_alike(own, wanted):
        return picture
    convert, kind = partial(_converted, own, wanted), picture.frames[0].kind
    frames = [map_frame(each, convert) if each.kind == kind else each for each in picture.frames]
    return replace(picture, frames=frames)


def _converted(own: bytes, wanted: bytes, frame: Frame) -> Frame:
    pixels = frame.pixels.astype(np.float32) if frame.kind.dtype.kind == "f" else frame.pixels
    converted = icc.transform(pixels, own, wanted)
    # Converting moves the nodata value, so those pixels are marked as invalid instead.
    valid = np.ones(frame.size, bool) if (data := frame.has_data()) is None else data
    model = ColourModel.GRAY if converted.shape[2] == 1 else ColourModel.RGB
    return Frame(converted.astype(frame.kind.dtype), model, valid=valid)
