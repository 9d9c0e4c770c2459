"""WebP. OpenCV codes ordinary stills, and Pillow the rest.

The container is written here, because libwebp merges frames that are alike.
"""

import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import cv2

from heq.core.image.frame import Frame
from heq.formats import opencv
from heq.formats.catalogue import WEBP, Encoding, Format
from heq.formats.errors import check_shape, damaged, ends_early
from heq.formats.metadata import (
    LOST_CREDENTIALS,
    LOST_TRAILER,
    Metadata,
    NativeBlock,
    dropped_warning,
)
from heq.formats.picture import Buffer, Compression, Opened, Picture, Timing
from heq.formats.samples import to_frame

_Chunks = list[tuple[bytes, bytes]]

_CHUNK = struct.Struct("<4sI")
_RIFF_HEADER_BYTES, _FRAME_HEADER_BYTES = 12, 16
_HAS_ICC, _HAS_ALPHA, _HAS_EXIF, _HAS_XMP, _IS_ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
_REPLACES_CANVAS = b"\x02"
_PIXEL_CHUNKS = frozenset({b"ALPH", b"VP8 ", b"VP8L"})
_LAYOUT_CHUNKS = frozenset({b"VP8X", b"ANIM", b"ANMF"})
_FIELDS = {b"ICCP": "icc", b"EXIF": "exif", b"XMP ": "xmp"}
_SIDE_MASK = (1 << 14) - 1
_LONGEST_DURATION, _MOST_PLAYS = (1 << 24) - 1, 0xFFFF
# In lossless mode the quality setting means effort. More than this costs much time for little gain.
_LOSSLESS_EFFORT = 50


def open(file: BinaryIO) -> Opened:
    data = file.read()
    end = _CHUNK.size + _CHUNK.unpack_from(data)[1]
    chunks = list(_walk(data[_RIFF_HEADER_BYTES:end]))
    if not chunks:
        raise ends_early()
    patches = [payload for kind, payload in chunks if kind == b"ANMF"]
    rows, columns = _size(*chunks[0])
    count = rows * columns * max(len(patches), 1)
    return Opened(count, count * 4, partial(_decode, data, end, chunks, patches))


def _decode(data: bytes, end: int, chunks: _Chunks, patches: list[bytes]) -> Picture:
    rows, columns = _size(*chunks[0])
    if end > len(data):
        raise ends_early()

    inner = [chunk for patch in patches for chunk in _walk(patch[_FRAME_HEADER_BYTES:])]
    warnings = dropped_warning("chunks", (kind for kind, _ in inner if kind not in _PIXEL_CHUNKS))
    if data[end:].strip(b"\0"):
        warnings.append(LOST_TRAILER)
    if patches:
        frames, timing = _read_animation(data, len(patches), (rows, columns))
    else:
        frames, timing = [_read_still(chunks, (rows, columns))], None
    metadata = _read_metadata(chunks, warnings)
    compression = Compression(lossless=all(kind != b"VP8 " for kind, _ in chunks + inner))
    return Picture(frames, WEBP, metadata, warnings, compression, timing)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    lossless = picture.compression.lossless and encoding.quality is None
    quality = None if lossless else encoding.quality or picture.compression.quality
    metadata, first = picture.metadata, picture.frames[0]
    coded = [_encode(frame, quality) for frame in picture.frames]
    size = _pack_size(first.size)

    is_animated = len(coded) > 1 or picture.timing is not None
    if is_animated:
        timing = picture.playback()
        body = [_pack(b"ANIM", struct.pack("<IH", 0, min(timing.plays, _MOST_PLAYS)))]
        for image, milliseconds in zip(coded, timing.milliseconds, strict=True):
            duration = _uint24(min(round(milliseconds), _LONGEST_DURATION))
            body.append(_pack(b"ANMF", bytes(6) + size + duration + _REPLACES_CANVAS + image))
    else:
        body = coded
    flags = (
        _HAS_ICC * bool(metadata.icc)
        | _HAS_ALPHA * (first.alpha is not None)
        | _HAS_EXIF * bool(metadata.exif)
        | _HAS_XMP * bool(metadata.xmp)
        | _IS_ANIMATED * is_animated
    )
    head = [_pack(b"VP8X", struct.pack("<I", flags) + size)] if flags or metadata.blocks else []
    head.append(_pack(b"ICCP", metadata.icc))
    tail = [_pack(b"EXIF", metadata.exif), _pack(b"XMP ", metadata.xmp)]
    tail += [_pack(block.code, block.payload) for block in metadata.blocks]
    return _pack(b"RIFF", b"".join([b"WEBP", *head, *body, *tail]))


def _read_still(chunks: _Chunks, size: tuple[int, int]) -> Frame:
    """Decode the pixel chunks alone, so that damaged metadata cannot make OpenCV fail."""
    coded = {kind: payload for kind, payload in chunks if kind in _PIXEL_CHUNKS}
    kind = b"VP8L" if b"VP8L" in coded else b"VP8 "
    if kind not in coded:
        raise damaged("it holds no pixel data")
    check_shape(_size(kind, coded[kind]), size)
    has_alpha = bool(coded[kind][4] & _HAS_ALPHA) if kind == b"VP8L" else b"ALPH" in coded
    head = _pack(b"VP8X", struct.pack("<I", _HAS_ALPHA * has_alpha) + _pack_size(size))
    file = _pack(b"RIFF", b"".join([b"WEBP", head, *(_pack(*each) for each in coded.items())]))
    return to_frame(opencv.decode(file, (*size, 3 + has_alpha)))


def _read_animation(data: bytes, length: int, size: tuple[int, int]) -> tuple[list[Frame], Timing]:
    from PIL.WebPImagePlugin import WebPImageFile

    from heq.formats import pillow

    frames, durations = [], []
    with (
        pillow.pixel_limit_lifted(size[0] * size[1]),
        pillow.open_image(data, WebPImageFile) as image,
    ):
        for number in range(length):
            image.seek(number)
            frames.append(pillow.current_frame(image, alpha=image.mode == "RGBA"))
            check_shape(frames[-1].size, size)
            durations.append(image.info.get("duration", 0))
        return frames, Timing(tuple(durations), image.info.get("loop", 0))


def _read_metadata(chunks: _Chunks, warnings: list[str]) -> Metadata:
    fields: dict[str, Any] = {}
    blocks, repeated = [], []
    for kind, payload in chunks:
        if _FIELDS.get(kind) in fields:
            repeated.append(kind)
        elif kind in _FIELDS:
            fields[_FIELDS[kind]] = payload
        elif kind == b"C2PA":
            warnings.append(LOST_CREDENTIALS)
        elif payload and kind not in _PIXEL_CHUNKS | _LAYOUT_CHUNKS:
            blocks.append(NativeBlock(kind, payload, "text and vendor chunks"))
    warnings += dropped_warning("repeated chunks", repeated)
    return Metadata(**fields, blocks=tuple(blocks)).cleaned(warnings)


def _encode(frame: Frame, quality: int | None) -> bytes:
    """Return the RIFF chunks of one frame, which are lossless if `quality` is None."""
    if quality is not None and frame.alpha is None:
        coded = bytes(opencv.encode(frame.pixels, "webp", cv2.IMWRITE_WEBP_QUALITY, quality))
    else:
        coded = _encode_exactly(frame, quality)
    chunks = _walk(coded[_RIFF_HEADER_BYTES:])
    return b"".join(_pack(kind, payload) for kind, payload in chunks if kind != b"VP8X")


def _encode_exactly(frame: Frame, quality: int | None) -> bytes:
    """Unlike OpenCV, Pillow can keep the colour of transparent pixels, and set the effort."""
    from heq.formats import pillow

    out = io.BytesIO()
    image = pillow.to_image(frame).convert("RGB" if frame.alpha is None else "RGBA")
    image.save(
        out, "WEBP", lossless=quality is None, quality=quality or _LOSSLESS_EFFORT, exact=True
    )
    return out.getvalue()


def _size(kind: bytes, payload: bytes) -> tuple[int, int]:
    if len(payload) < (5 if kind == b"VP8L" else 10):
        raise ends_early()
    if kind == b"VP8X":
        columns, rows = (int.from_bytes(payload[at : at + 3], "little") + 1 for at in (4, 7))
    elif kind == b"VP8L":
        bits = int.from_bytes(payload[1:5], "little")
        columns, rows = (bits & _SIDE_MASK) + 1, (bits >> 14 & _SIDE_MASK) + 1
    else:
        columns, rows = (side & _SIDE_MASK for side in struct.unpack_from("<HH", payload, 6))
    return rows, columns


def _walk(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while position + _CHUNK.size <= len(data):
        kind, size = _CHUNK.unpack_from(data, position)
        position += _CHUNK.size
        yield kind, data[position : position + size]
        position += size + size % 2


def _pack(kind: bytes, payload: bytes) -> bytes:
    """Return a RIFF chunk, or no bytes if the payload is empty."""
    return _CHUNK.pack(kind, len(payload)) + payload + bytes(len(payload) % 2) if payload else b""


def _pack_size(size: tuple[int, int]) -> bytes:
    return _uint24(size[1] - 1) + _uint24(size[0] - 1)


def _uint24(value: int) -> bytes:
    return value.to_bytes(3, "little")
