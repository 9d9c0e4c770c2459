"""GIF. Pillow composites and compresses frames. heq writes the file, so that none are merged."""

import io
import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image

from heq.core.image.frame import Array, Frame
from heq.formats import pillow
from heq.formats.catalogue import GIF, Encoding, Format
from heq.formats.errors import ends_early, unsupported
from heq.formats.metadata import Metadata, Text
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

_EXTENSION, _IMAGE, _TRAILER = 0x21, 0x2C, 0x3B
_CONTROL, _COMMENT, _APPLICATION = 0xF9, 0xFE, 0xFF
_SCREEN = struct.Struct("<6xHHB2x")
_DESCRIPTOR = struct.Struct("<x4HB")
_LOOP, _ICC, _XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is not split into sub-blocks. This trailer leads a reader that assumes so to the terminator.
_XMP_RAMP = bytes([1, *range(255, -1, -1)])
_LONGEST_SUB_BLOCK = 255


class _Block(NamedTuple):
    """An image or an extension."""

    label: int
    payload: bytes
    """An image's descriptor, or an extension's sub-blocks as they are stored."""


def open(file: BinaryIO) -> Opened:
    data = file.read()
    try:
        blocks = list(_walk(data))
    except IndexError:
        raise ends_early() from None
    places = [_DESCRIPTOR.unpack(payload) for label, payload in blocks if label == _IMAGE]
    if not places:
        raise ends_early()
    # As in browsers, only the first frame may enlarge the screen.
    corners = [_SCREEN.unpack_from(data)[:2], *((x + w, y + h) for x, y, w, h, _ in places)]
    columns, rows = map(max, *corners[:2])
    count, area = rows * columns * len(places), math.prod(map(max, *corners))
    if area > max(count, _LARGEST_OVERHANG):
        raise unsupported("a GIF whose frames reach far beyond its screen")
    return Opened(count, max(count, area) * 4, partial(_decode, data, blocks, rows, columns, area))


def _decode(data: bytes, blocks: list[_Block], rows: int, columns: int, area: int) -> Picture:
    metadata, timing = _read_extensions(blocks)
    # Only the trailer shows that no frame is missing. A plain still has none to miss.
    if blocks[-1].label != _TRAILER and timing != Timing((0,), 1):
        raise ends_early()
    frames = []
    with pillow.pixel_limit_lifted(area), GifImagePlugin.GifImageFile(io.BytesIO(data)) as image:
        for number in range(len(timing.milliseconds)):
            image.seek(number)
            # Pillow enlarges its canvas for a frame that overhangs the screen.
            frames.append(to_frame(np.asarray(image.convert("RGBA"))[:rows, :columns]))
    # Transparency often means only "unchanged", and is gone once the frames are composed.
    if all(frame.alpha is None or frame.alpha.all() for frame in frames):
        frames = [replace(frame, alpha=None) for frame in frames]
    warnings: list[str] = []
    return Picture(
        gray_if_neutral(frames),
        GIF,
        metadata.cleaned(warnings),
        warnings,
        timing=timing if len(frames) > 1 else None,
        has_palette=True,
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
        # A GIF may show more colours than one frame holds, but then nobody could do better.
        image, options = _quantise(colours, hidden, [] if picture.format is GIF else warnings)
        if is_animated:
            options["duration"] = min(round(milliseconds / 10), 0xFFFF) * 10
            options["disposal"] = _KEEP if frame.alpha is None else _CLEAR
        parts += GifImagePlugin.getdata(image, include_color_table=True, **options)
        previous = colours
    return b"".join([*parts, bytes([_TRAILER])])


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


def _walk(data: bytes) -> Iterator[_Block]:
    """Yield the blocks, with the trailer if there is one. A cut block raises an `IndexError`."""
    position = _SCREEN.size + _table_bytes(data[_SCREEN.size - 3])
    while position < len(data):
        start, position = position, position + 1
        if data[start] == _TRAILER:
            yield _Block(_TRAILER, b"")
            return
        if data[start] == _IMAGE:
            end = start + _DESCRIPTOR.size
            _, position = _sub_blocks(data, end + _table_bytes(data[end - 1]) + 1)
            yield _Block(_IMAGE, data[start:end])
        elif data[start] == _EXTENSION:
            _, position = _sub_blocks(data, start + 2)
            yield _Block(data[start + 1], data[start + 2 : position])


def _read_extensions(blocks: list[_Block]) -> tuple[Metadata, Timing]:
    """Pillow skips most of these."""
    icc, xmp, comments, milliseconds, delay, plays = b"", b"", [], [], 0, 1
    for label, stored in blocks:
        payload = b"" if label in (_IMAGE, _TRAILER) else _sub_blocks(stored, 0)[0]
        name, body = payload[: len(_LOOP)], payload[len(_LOOP) :]
        if label == _IMAGE:
            milliseconds.append(10 * delay)
            delay = 0
        elif label == _CONTROL:
            delay = int.from_bytes(payload[1:3], "little")
        elif label == _COMMENT:
            comments.append(Text.from_comment(payload))
        elif name == _LOOP:
            # The count is of repeats after the first play.
            repeats = int.from_bytes(body[1:3], "little")
            plays = repeats + 1 if repeats else 0
        elif name == _ICC:
            icc = body
        elif name == _XMP:
            xmp = stored[1 + len(_XMP) : -1].removesuffix(_XMP_RAMP)
    return Metadata(icc=icc, xmp=xmp, text=tuple(comments)), Timing(tuple(milliseconds), plays)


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
