"""The blocks of a GIF: sizes and timing without decoding, and the metadata that Pillow skips."""

import struct
from dataclasses import dataclass, field, replace

from heq.formats.damage import ends_early
from heq.formats.metadata import Metadata, Text

TRAILER = b";"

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


def _scan(data: bytes) -> _GifStructure:
    if len(data) < _SCREEN.size:
        raise ends_early()
    columns, rows, flags = _SCREEN.unpack_from(data)
    found, delay = _GifStructure(columns, rows, canvas=(rows, columns)), 0
    position = _SCREEN.size + _table_bytes(flags)
    try:
        while position < len(data) and data[position] != TRAILER[0]:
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


def write_extensions(metadata: Metadata, plays: int) -> list[bytes]:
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
