"""GIF. Pillow composites and compresses frames. heq writes the file, so that none are merged."""

import math
import struct
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from heq.core.image.frame import Array, Frame
from heq.formats import pillow
from heq.formats.catalogue import GIF, Encoding, Format
from heq.formats.errors import check_shape, ends_early, unsupported
from heq.formats.metadata import LOST_TRAILER, Metadata, Text, dropped_warning
from heq.formats.picture import Buffer, Opened, Picture, Timing
from heq.formats.samples import gray_if_neutral, to_frame

_COLOURS = 256
# Disposal methods, which say what becomes of a frame before the next is drawn.
_KEEP, _CLEAR = 1, 2
# An output's width, height, flags, background index, aspect and global palette of two blacks.
_NEW_SCREEN = struct.Struct("<HHBBB6x")
_SCREEN_FLAGS = 0xF0
# Pillow also allocates the parts of frames outside the screen, so those need a limit of their own.
_LARGEST_OVERHANG = 1 << 24

_TRAILER = b";"

_EXTENSION, _IMAGE = 0x21, 0x2C
_CONTROL, _COMMENT, _APPLICATION = 0xF9, 0xFE, 0xFF
_SCREEN = struct.Struct("<6xHHB2x")
_DESCRIPTOR = struct.Struct("<x4HB")
_LOOP, _ICC, _XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is not split into sub-blocks. This trailer leads a reader that assumes so to the terminator.
_XMP_RAMP = bytes([1, *range(255, -1, -1)])
_LONGEST_SUB_BLOCK = 255


@dataclass
class _GifStructure:
    """What a scan of a GIF's blocks finds: sizes, timing, and the metadata that Pillow skips."""

    columns: int
    rows: int
    milliseconds: list[float] = field(default_factory=list)
    plays: int = 1
    metadata: Metadata = field(default_factory=Metadata)
    is_complete: bool = True
    canvas: tuple[int, int] = (0, 0)
    """The size of the canvas that covers the screen and every frame, as (rows, columns)."""
    unknown: list[bytes] = field(default_factory=list)
    """The names of the extensions that are not carried over."""
    has_trailing_data: bool = False


def open(file: BinaryIO) -> Opened:
    data = file.read()
    structure = _scan(data)
    screen, area = (structure.rows, structure.columns), math.prod(structure.canvas)
    count = math.prod(screen) * max(len(structure.milliseconds), 1)
    return Opened(count, max(count, area) * 4, partial(_decode, data, structure, count))


def _decode(data: bytes, structure: _GifStructure, count: int) -> Picture:
    screen, area = (structure.rows, structure.columns), math.prod(structure.canvas)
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
    return Picture(
        gray_if_neutral(frames), GIF, metadata, warnings, timing=timing, has_palette=True
    )


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frames, timing = picture.frames, picture.playback()
    is_animated = len(frames) > 1
    parts = [b"GIF89a", _NEW_SCREEN.pack(*frames[0].size[::-1], _SCREEN_FLAGS, 0, 0)]
    parts += _write_extensions(picture.metadata, timing.plays if is_animated else 1)
    previous = None
    for frame, milliseconds in zip(frames, timing.milliseconds, strict=True):
        colours = _pack_colours(frame.pixels)
        hidden = _transparent(frame, warnings)
        if hidden is None and previous is not None:
            hidden = _unchanged(colours, previous)
        image, options = _quantise(colours, hidden, warnings)
        if is_animated:
            options["duration"] = min(round(milliseconds / 10), 0xFFFF) * 10
            options["disposal"] = _KEEP if frame.alpha is None else _CLEAR
        parts += GifImagePlugin.getdata(image, include_color_table=True, **options)
        previous = colours
    return b"".join([*parts, _TRAILER])


def _pack_colours(pixels: Array) -> Array:
    """Each pixel as one integer, whose bytes are red, green, blue and 0."""
    packed = np.zeros((*pixels.shape[:2], 4), np.uint8)
    packed[..., :3] = pixels
    return packed.view(np.uint32)[..., 0]


def _unpack_colours(colours: Array) -> Array:
    return colours[..., np.newaxis].view(np.uint8)[..., :3]


def _transparent(frame: Frame, warnings: list[str]) -> Array | None:
    if frame.alpha is None:
        return None
    if ((frame.alpha > 0) & (frame.alpha < 255)).any():
        warnings.append("GIF has no partial transparency; alpha was rounded to none or full")
    return frame.alpha < 128


def _unchanged(colours: Array, previous: Array) -> Array | None:
    """Mask the pixels that equal the previous frame's, if the palette has room for transparency."""
    same: Array = colours == previous
    return None if len(np.unique(colours[~same])) == _COLOURS else same


def _quantise(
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


def _scan(data: bytes) -> _GifStructure:
    if len(data) < _SCREEN.size:
        raise ends_early()
    columns, rows, flags = _SCREEN.unpack_from(data)
    found, delay = _GifStructure(columns, rows, canvas=(rows, columns)), 0
    position = _SCREEN.size + _table_bytes(flags)
    try:
        while position < len(data) and data[position] != _TRAILER[0]:
            if data[position] == _IMAGE:
                left, top, width, height, flags = _DESCRIPTOR.unpack_from(data, position)
                found.canvas = (
                    max(found.canvas[0], top + height),
                    max(found.canvas[1], left + width),
                )
                # As in browsers, only the first frame may enlarge the screen.
                if not found.milliseconds:
                    found.rows, found.columns = found.canvas
                found.milliseconds.append(10 * delay)
                delay = 0
                position += _DESCRIPTOR.size + _table_bytes(flags) + 1
                _, position = _sub_blocks(data, position)
            elif data[position] == _EXTENSION:
                label, start = data[position + 1], position + 2
                payload, position = _sub_blocks(data, start)
                if label == _CONTROL:
                    delay = int.from_bytes(payload[1:3], "little")
                else:
                    _read_extension(found, label, payload, data[start + 1 : position - 1])
            else:
                position += 1
    except (IndexError, struct.error):
        found.is_complete = False
    found.has_trailing_data = bool(data[position + 1 :].strip(b"\0"))
    return found


def _write_extensions(metadata: Metadata, plays: int) -> list[bytes]:
    parts = []
    if plays != 1:
        repeats = min(max(plays - 1, 0), 0xFFFF)
        parts.append(_application(_LOOP, _as_sub_blocks(struct.pack("<BH", 1, repeats))))
    if metadata.icc:
        parts.append(_application(_ICC, _as_sub_blocks(metadata.icc)))
    if metadata.xmp:
        parts.append(_application(_XMP, metadata.xmp.replace(b"\0", b"") + _XMP_RAMP))
    for text in metadata.text:
        parts.append(bytes([_EXTENSION, _COMMENT]) + _as_sub_blocks(text.as_comment()) + b"\0")
    return parts


def _read_extension(found: _GifStructure, label: int, payload: bytes, stored: bytes) -> None:
    name, body = payload[: len(_LOOP)], payload[len(_LOOP) :]
    metadata = found.metadata
    if label == _COMMENT:
        found.metadata = replace(metadata, text=(*metadata.text, Text.from_comment(payload)))
    elif name == _LOOP:
        # The count is of repeats after the first play.
        repeats = int.from_bytes(body[1:3], "little")
        found.plays = repeats + 1 if repeats else 0
    elif name == _ICC:
        found.metadata = replace(metadata, icc=body)
    elif name == _XMP and stored.endswith(_XMP_RAMP):
        found.metadata = replace(metadata, xmp=stored[len(_XMP) : -len(_XMP_RAMP)])
    else:
        found.unknown.append(name if label == _APPLICATION else b"label %d" % label)


def _table_bytes(flags: int) -> int:
    return 3 * 2 ** ((flags & 0x07) + 1) if flags & 0x80 else 0


def _sub_blocks(data: bytes, position: int) -> tuple[bytes, int]:
    """The joined contents of a run of sub-blocks, and where it ends."""
    parts = []
    while size := data[position]:
        parts.append(data[position + 1 : position + 1 + size])
        position += 1 + size
    return b"".join(parts), position + 1


def _as_sub_blocks(payload: bytes) -> bytes:
    starts = range(0, len(payload), _LONGEST_SUB_BLOCK)
    parts = (payload[start : start + _LONGEST_SUB_BLOCK] for start in starts)
    return b"".join(bytes([len(part)]) + part for part in parts)


def _application(name: bytes, body: bytes) -> bytes:
    return bytes([_EXTENSION, _APPLICATION, len(name)]) + name + body + b"\0"
