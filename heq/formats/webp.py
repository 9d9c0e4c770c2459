"""WebP. OpenCV decodes it and writes lossy pictures, and Pillow writes the others.

The container is heq's, since libwebp merges frames that are alike and drops vendor chunks.
"""

import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

import cv2

from heq.core.image.frame import Array, Frame
from heq.formats import opencv
from heq.formats.catalogue import WEBP, Encoding, Format
from heq.formats.errors import damaged, ends_early
from heq.formats.metadata import LOST_CREDENTIALS, Metadata, NativeBlock
from heq.formats.picture import Buffer, Compression, Opened, Picture, Timing
from heq.formats.samples import to_frame

_Chunks = list[tuple[bytes, bytes]]

_CHUNK = struct.Struct("<4sI")
_RIFF_HEADER_BYTES, _FRAME_HEADER_BYTES, _SHORTEST_FOR_OPENCV = 12, 16, 32
_HAS_ICC, _HAS_ALPHA, _HAS_EXIF, _HAS_XMP, _IS_ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
_REPLACES_CANVAS = b"\x02"
_KNOWN_CHUNKS = b"VP8X,VP8 ,VP8L,ALPH,ANIM,ANMF,ICCP,EXIF,XMP ,C2PA".split(b",")
_SIDE_MASK = (1 << 14) - 1
_LONGEST_DURATION, _MOST_PLAYS = (1 << 24) - 1, 0xFFFF
# In lossless mode the quality setting means effort. More than this costs much time for little gain.
_LOSSLESS_EFFORT = 50


def open(file: BinaryIO) -> Opened:
    data = file.read()
    end = _CHUNK.size + _CHUNK.unpack_from(data)[1]
    if end > len(data):
        raise ends_early()
    chunks = list(_walk(data[_RIFF_HEADER_BYTES:end]))
    patches = [payload for kind, payload in chunks if kind == b"ANMF"]
    count = _area(*chunks[0]) * max(len(patches), 1)
    return Opened(count, count * 4, partial(_decode, data, chunks, patches))


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    lossless = picture.compression.lossless and encoding.quality is None
    quality = None if lossless else encoding.quality or picture.compression.quality
    metadata, first = picture.metadata, picture.frames[0]
    body = [_encode(frame, quality) for frame in picture.frames]
    size = _uint24(first.size[1] - 1) + _uint24(first.size[0] - 1)

    if is_animated := len(body) > 1 or picture.timing is not None:
        timing, images = picture.playback(), body
        body = [_pack(b"ANIM", struct.pack("<IH", 0, min(timing.plays, _MOST_PLAYS)))]
        for image, milliseconds in zip(images, timing.milliseconds, strict=True):
            duration = _uint24(min(round(milliseconds), _LONGEST_DURATION))
            body.append(_pack(b"ANMF", bytes(6) + size + duration + _REPLACES_CANVAS + image))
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


def _decode(data: bytes, chunks: _Chunks, patches: list[bytes]) -> Picture:
    found, timing = dict(reversed(chunks)), None
    if patches and bytes(4) in found:
        raise damaged("some frames are overwritten with zeros")
    if patches:
        images = opencv.decode_frames(data, WEBP.name)
        durations = (int.from_bytes(patch[12:15], "little") for patch in patches)
        timing = Timing(tuple(durations), int.from_bytes(found[b"ANIM"][4:6], "little"))
    else:
        images = [_decode_still(data, found)]

    warnings = [LOST_CREDENTIALS] if b"C2PA" in found else []
    icc, exif, xmp = (found.get(kind, b"") for kind in (b"ICCP", b"EXIF", b"XMP "))
    others = (chunk for chunk in chunks if chunk[1] and chunk[0] not in _KNOWN_CHUNKS)
    blocks = tuple(NativeBlock(*chunk, "text and vendor chunks") for chunk in others)
    metadata = Metadata(icc=icc, exif=exif, xmp=xmp, blocks=blocks).cleaned(warnings)
    inner = [chunk for patch in patches for chunk in _walk(patch[_FRAME_HEADER_BYTES:])]
    compression = Compression(lossless=b"VP8 " not in dict(chunks + inner))
    return Picture(list(map(to_frame, images)), WEBP, metadata, warnings, compression, timing)


def _decode_still(data: bytes, found: dict[bytes, bytes]) -> Array:
    has_alpha = found[b"VP8L"][4] & _HAS_ALPHA if b"VP8L" in found else b"ALPH" in found
    file = bytearray(data.ljust(_SHORTEST_FOR_OPENCV, b"\0"))
    # OpenCV goes by this flag alone, which some programs that add metadata forget.
    if has_alpha and b"VP8X" in found:
        file[_RIFF_HEADER_BYTES + _CHUNK.size] |= _HAS_ALPHA
    return opencv.decode(file, 4 if has_alpha else 3, WEBP.name)


def _encode(frame: Frame, quality: int | None) -> bytes:
    """Return the RIFF chunks of one frame, which are lossless if `quality` is None."""
    if quality is not None and frame.alpha is None:
        coded = bytes(opencv.encode(frame.pixels, "webp", cv2.IMWRITE_WEBP_QUALITY, quality))
    else:
        from heq.formats import pillow

        # Unlike OpenCV, Pillow can keep the colour of transparent pixels, and set the effort.
        image = pillow.to_image(frame).convert("RGB" if frame.alpha is None else "RGBA")
        level, out = quality or _LOSSLESS_EFFORT, io.BytesIO()
        image.save(out, "WEBP", lossless=quality is None, quality=level, exact=True)
        coded = out.getvalue()
    chunks = _walk(coded[_RIFF_HEADER_BYTES:])
    return b"".join(_pack(kind, payload) for kind, payload in chunks if kind != b"VP8X")


def _area(kind: bytes, payload: bytes) -> int:
    """The number of pixels that a file's first chunk states."""
    if kind == b"VP8X":
        columns, rows = (int.from_bytes(payload[at : at + 3], "little") + 1 for at in (4, 7))
    elif kind == b"VP8L":
        bits = int.from_bytes(payload[1:5], "little")
        columns, rows = (bits & _SIDE_MASK) + 1, (bits >> 14 & _SIDE_MASK) + 1
    else:
        columns, rows = (side & _SIDE_MASK for side in struct.unpack_from("<HH", payload, 6))
    return rows * columns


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


def _uint24(value: int) -> bytes:
    return value.to_bytes(3, "little")
