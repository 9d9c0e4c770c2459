"""GIF. Pillow composites and compresses frames. heq writes the file, so that none are merged."""

import math
import struct
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import GifImagePlugin, Image

from heq.core.image.frame import Array, Frame
from heq.formats import pillow
from heq.formats.catalogue import GIF, Encoding, Format
from heq.formats.damage import check_shape, ends_early, unsupported
from heq.formats.gif import blocks
from heq.formats.metadata import LOST_TRAILER, dropped_warning
from heq.formats.picture import Admit, Buffer, Picture, Timing
from heq.formats.samples import gray_if_neutral, to_frame

_COLOURS = 256
_KEEP, _CLEAR = 1, 2
# Width, height, flags, background index and aspect. Ours has a global table of two blacks.
_SCREEN = struct.Struct("<HHBBB6x")
_SCREEN_FLAGS = 0xF0
# Pillow also allocates the parts of frames outside the screen, so those need a limit of their own.
_LARGEST_OVERHANG = 1 << 24


def read(data: bytes, admit: Admit) -> Picture:
    structure = blocks._scan(data)
    screen, area = (structure.rows, structure.columns), math.prod(structure.canvas)
    count = math.prod(screen) * max(len(structure.milliseconds), 1)
    admit(count, max(count, area) * 4)
    if area > max(count, _LARGEST_OVERHANG):
        raise unsupported("a GIF whose frames reach far beyond its screen")
    if not structure.is_complete or not structure.milliseconds:
        raise ends_early()

    frames = []
    with (
        pillow.pixel_limit_lifted(area),
        pillow.open_image(data, GifImagePlugin.GifImageFile) as image,
    ):
        for number in range(len(structure.milliseconds)):
            image.seek(number)
            # Pillow enlarges its canvas for a frame that overhangs the screen.
            frames.append(to_frame(np.asarray(image.convert("RGBA"))[: screen[0], : screen[1]]))
            check_shape(frames[-1].size, screen)
    # Transparency often means only "unchanged", and is gone once the frames are composed.
    if all(frame.alpha is None or frame.alpha.all() for frame in frames):
        frames = [replace(frame, alpha=None) for frame in frames]
    warnings = (
        dropped_warning("extensions", structure.unknown)
        + [LOST_TRAILER] * structure.has_trailing_data
    )
    if structure.canvas != screen:
        warnings.append("the parts of frames that overhang the screen were dropped")
    metadata = structure.metadata.cleaned(warnings)
    timing = Timing(tuple(structure.milliseconds), structure.plays) if len(frames) > 1 else None
    return Picture(gray_if_neutral(frames), GIF, metadata, warnings, timing=timing)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frames, timing = picture.frames, picture.playback()
    is_animated = len(frames) > 1
    parts = [b"GIF89a", _SCREEN.pack(*frames[0].size[::-1], _SCREEN_FLAGS, 0, 0)]
    parts += blocks.write_extensions(picture.metadata, timing.plays if is_animated else 1)
    previous = None
    for frame, milliseconds in zip(frames, timing.milliseconds, strict=True):
        colours = _pack_colours(frame.pixels)
        hidden = _hidden(frame, warnings)
        if hidden is None and previous is not None:
            hidden = _unchanged(colours, previous)
        image, options = _index(colours, hidden, warnings)
        if is_animated:
            options["duration"] = min(round(milliseconds / 10), 0xFFFF) * 10
            options["disposal"] = _KEEP if frame.alpha is None else _CLEAR
        parts += GifImagePlugin.getdata(image, include_color_table=True, **options)
        previous = colours
    return b"".join([*parts, blocks.TRAILER])


def _pack_colours(pixels: Array) -> Array:
    """Each pixel as one integer, whose bytes are red, green, blue and 0."""
    packed = np.zeros((*pixels.shape[:2], 4), np.uint8)
    packed[..., :3] = pixels
    return packed.view(np.uint32)[..., 0]


def _unpack_colours(colours: Array) -> Array:
    return colours[..., np.newaxis].view(np.uint8)[..., :3]


def _hidden(frame: Frame, warnings: list[str]) -> Array | None:
    if frame.alpha is None:
        return None
    if ((frame.alpha > 0) & (frame.alpha < 255)).any():
        warnings.append("GIF has no partial transparency; alpha was rounded to none or full")
    return frame.alpha < 128


def _unchanged(colours: Array, previous: Array) -> Array | None:
    """Mask the pixels that equal the previous frame's, if the palette has room for transparency."""
    same: Array = colours == previous
    return None if len(np.unique(colours[~same])) == _COLOURS else same


def _index(
    colours: Array, hidden: Array | None, warnings: list[str]
) -> tuple[Image.Image, dict[str, Any]]:
    """A palette image, exact if the colours fit, and the options that mark its transparency."""
    shown = np.ones(colours.shape, bool) if hidden is None else ~hidden
    palette, inverse = np.unique(colours[shown], return_inverse=True)
    room = _COLOURS - (not shown.all())
    table = _unpack_colours(palette).tobytes()
    if len(palette) > room:
        warnings.append("GIF holds 256 colours a frame; the others were replaced by the nearest")
        reduced = Image.fromarray(_unpack_colours(colours[shown])[np.newaxis]).quantize(room)
        inverse, table = np.asarray(reduced)[0], bytes(reduced.getpalette() or [])[: 3 * room]

    options = {}
    indices = np.zeros(colours.shape, np.uint8)
    indices[shown] = inverse
    if hidden is not None and len(table) < 3 * _COLOURS:
        indices[hidden] = options["transparency"] = len(table) // 3
        table += _unpack_colours(colours[hidden][:1]).tobytes().ljust(3, b"\0")
    image = Image.fromarray(indices)
    image.putpalette(table)
    return image, options
