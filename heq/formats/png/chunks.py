"""Walking and writing the chunks of a PNG."""

import struct
from typing import NamedTuple, Self

from isal.isal_zlib import crc32

from heq.core.image.frame import ColourModel, Frame
from heq.formats.errors import damaged, ends_early, unsupported
from heq.formats.picture import Buffer

SIGNATURE = b"\x89PNG\r\n\x1a\n"
# The bits of a colour type.
COLOUR, ALPHA = 2, 4
INDEXED = 3

_LENGTH_AND_KIND = struct.Struct(">I4s")
_IHDR = struct.Struct(">IIBBxxB")
_CRC_BYTES = 4
# Damage to one of these chunks makes the pixels unreadable.
_VITAL = frozenset({b"IHDR", b"PLTE", b"IDAT", b"tRNS", b"acTL", b"fcTL", b"fdAT"})


class PngChunk(NamedTuple):
    kind: bytes
    payload: memoryview


class PngHeader(NamedTuple):
    columns: int
    rows: int
    bits: int
    colour_type: int
    interlaced: int = 0

    @classmethod
    def for_frame(cls, frame: Frame) -> Self:
        colour_type = COLOUR * (frame.model is ColourModel.RGB) + ALPHA * (frame.alpha is not None)
        return cls(frame.size[1], frame.size[0], 8 * frame.pixels.itemsize, colour_type)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the pixels without alpha, after any palette lookup."""
        return self.rows, self.columns, 3 if self.colour_type & COLOUR else 1

    def pack(self) -> bytes:
        return _IHDR.pack(*self)

    def decoded_pixel_bytes(self, has_colour_key: bool) -> int:
        has_alpha = has_colour_key or bool(self.colour_type & ALPHA)
        return (self.shape[2] + has_alpha) * (2 if self.bits > 8 else 1)


def read_header(data: bytes) -> PngHeader:
    start = len(SIGNATURE) + _LENGTH_AND_KIND.size
    if len(data) < start + _IHDR.size:
        raise ends_early()
    if data[start - 4 : start] == b"CgBI":
        raise unsupported("Apple's CgBI variant of PNG")
    if data[start - 4 : start] != b"IHDR":
        raise damaged("it does not begin with a PNG header")
    return PngHeader(*_IHDR.unpack_from(data, start))


def read_chunks(data: bytes, warnings: list[str]) -> list[PngChunk]:
    """Return the intact chunks. Damage is an error if it affects the pixels."""
    chunks: list[PngChunk] = []
    view, position = memoryview(data), len(SIGNATURE)
    while position + _LENGTH_AND_KIND.size <= len(data):
        length, kind = _LENGTH_AND_KIND.unpack_from(data, position)
        start = position + _LENGTH_AND_KIND.size
        position = start + length + _CRC_BYTES
        if position > len(data):
            if kind in _VITAL:
                raise ends_early()
            if kind != b"IEND":
                warnings.append("the file ends early, but after its pixels; metadata may be lost")
            break
        end = start + length
        if crc32(view[start - len(kind) : end]) == int.from_bytes(view[end:position]):
            chunks.append(PngChunk(kind, view[start:end]))
        elif kind in _VITAL:
            raise damaged(f"the checksum of its {kind.decode()} chunk is wrong")
        else:
            warnings.append("a damaged metadata chunk was dropped")
        if kind == b"IEND":
            break
    if not any(chunk.kind == b"IDAT" for chunk in chunks):
        raise ends_early()
    return chunks


def assemble(header: PngHeader, found: list[PngChunk], stream: Buffer) -> bytearray:
    """Build a still PNG from a zlib stream, with the PLTE and tRNS in `found`."""
    out = bytearray(SIGNATURE)
    append(out, b"IHDR", header.pack())
    for kind, payload in found:
        if kind in (b"PLTE", b"tRNS"):
            append(out, kind, payload)
    append(out, b"IDAT", stream)
    append(out, b"IEND", b"")
    return out


def append(out: bytearray, kind: bytes, payload: Buffer) -> None:
    out += _LENGTH_AND_KIND.pack(len(payload), kind)
    out += payload
    out += crc32(payload, crc32(kind)).to_bytes(_CRC_BYTES)
