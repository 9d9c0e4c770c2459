"""Coding the pixels of a PNG: libpng reads them, and ISA-L deflates them, strip by strip."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from isal import isal_zlib

from heq.core.image.frame import Array, Frame
from heq.core.image.strips import in_parallel, row_strips
from heq.formats.errors import damaged, ends_early
from heq.formats.picture import Buffer
from heq.formats.png import chunks
from heq.formats.png.chunks import PngChunk, PngHeader
from heq.formats.samples import interleave

# With the Sub filter, this level is three times as fast as OpenCV's default, and smaller.
_LEVEL = 2
_SUB_FILTER = 1
_ZLIB_HEADER = b"\x78\x5e"
_BLOCK_OF_ONE_BYTE = b"\0\1\0\xfe\xff"
_FINAL_BLOCK = b"\x03\x00"
_ADLER_MODULUS = 65521
# Inflating with ISA-L first saves a quarter of the time, but takes three more copies of the pixels.
_LARGEST_FOR_ISAL = 16 << 20
# Strips are deflated independently, so each must be much longer than deflate's 32 kB window.
_STRIP_PIXELS = 1 << 19
# Bounds the deflated strips that wait in memory.
_STRIPS_AT_ONCE = 16


class _Deflated(NamedTuple):
    data: bytes
    checksum: int
    length: int


def decode(data: bytes | bytearray, *, has_iend: bool = True) -> Array:
    """Samples of 8 or 16 bits, with any palette looked up and any colour key made alpha."""
    try:
        return imagecodecs.png_decode(data)
    except (imagecodecs.PngError, ValueError) as error:
        raise damaged("its pixel data is corrupt") if has_iend else ends_early() from error


def decode_still(data: bytes, header: PngHeader, found: list[PngChunk]) -> Array:
    """Decode a still PNG. A small one is inflated by ISA-L, and libpng only undoes the filters."""
    has_iend = found[-1].kind == b"IEND"
    limit = header.rows * (1 + header.columns * header.decoded_pixel_bytes(has_colour_key=False))
    if limit <= _LARGEST_FOR_ISAL:
        # If anything is unusual about the stream, libpng decodes the original file instead.
        with suppress(isal_zlib.error):  # type: ignore[arg-type]  # The stub calls it an instance.
            inflater = isal_zlib.decompressobj()
            stream = b"".join(chunk.payload for chunk in found if chunk.kind == b"IDAT")
            filtered = inflater.decompress(stream, limit + 1)
            if inflater.eof and filtered:
                return decode(chunks.assemble(header, found, _stored(filtered)))
    return decode(data, has_iend=has_iend)


def _stored(data: bytes) -> Buffer:
    """Wrap data in a zlib stream without compressing it. A buffer of our own saves a copy."""
    room: Any = np.empty(len(data) + len(data) // 1000 + 64, np.uint8).data
    return imagecodecs.deflate_encode(data, level=0, out=room)


def deflate(frame: Frame) -> Iterator[bytes]:
    """Yield the frame's zlib stream in parts. The bytes do not depend on the number of threads."""
    strips = row_strips(frame.pixels, _STRIP_PIXELS)
    checksum, part = 1, _ZLIB_HEADER
    for first in range(0, len(strips), _STRIPS_AT_ONCE):
        batch = strips[first : first + _STRIPS_AT_ONCE]
        for strip in in_parallel(partial(_deflate_strip, frame), batch):
            yield part
            checksum, part = _extend_adler(checksum, strip), strip.data
    yield part + _FINAL_BLOCK + checksum.to_bytes(4)


def _deflate_strip(frame: Frame, rows: slice) -> _Deflated:
    samples = interleave(frame, rows)
    step = samples.shape[2] * samples.itemsize
    big_endian = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">"))
    lines = big_endian.reshape(len(samples), -1).view(np.uint8)
    filtered = np.empty((len(lines), 1 + lines.shape[1]), np.uint8)
    filtered[:, 0] = _SUB_FILTER
    filtered[:, 1 : 1 + step] = lines[:, :step]
    np.subtract(lines[:, step:], lines[:, :-step], out=filtered[:, 1 + step :])
    return _Deflated(_compressed(filtered.ravel()), isal_zlib.adler32(filtered), filtered.size)


def _compressed(data: Array) -> bytes:
    """Deflate to blocks that end on a byte and leave the stream open, so that they can be joined.

    Without a preset dictionary, ISA-L (2.32 on x86-64) hashes the address of its own state as if it
    were data, and sometimes gives different bytes for the same input. So the first byte is stored
    uncompressed, and serves as the dictionary for the rest.
    """
    first = data[:1].tobytes()
    compressor = isal_zlib.compressobj(_LEVEL, wbits=-isal_zlib.MAX_WBITS, zdict=first)
    rest = compressor.compress(data[1:]), compressor.flush(isal_zlib.Z_FULL_FLUSH)
    return b"".join([_BLOCK_OF_ONE_BYTE, first, *rest])


def _extend_adler(checksum: int, strip: _Deflated) -> int:
    """Combine the Adler-32 of the stream so far with that of the next strip (RFC 1950)."""
    (high, low), (next_high, next_low) = divmod(checksum, 1 << 16), divmod(strip.checksum, 1 << 16)
    high = (high + next_high + strip.length * (low - 1)) % _ADLER_MODULUS
    return high << 16 | (low + next_low - 1) % _ADLER_MODULUS
