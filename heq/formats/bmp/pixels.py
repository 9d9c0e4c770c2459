"""Decoding the pixels of a BMP. OpenCV gets plain rows: it misreads runs and channel masks."""

import numpy as np

from heq.core.image.frame import Array
from heq.formats import opencv
from heq.formats.bmp import headers
from heq.formats.bmp.headers import BGRA_MASKS, RLE4, RLE8, BmpHeader
from heq.formats.damage import damaged, ends_early, unsupported
from heq.formats.picture import Buffer

# Escape codes of run-length encoding. Code 1 ends the picture.
_END_OF_ROW, _JUMP = 0, 2
_HEX_DIGITS = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))


def decode(data: bytes, header: BmpHeader) -> Array:
    """Decode to grey, RGB or RGBA, top row first. OpenCV misreads RLE and unusual channel masks."""
    if header.columns > opencv.LONGEST_SIDE:
        raise unsupported(f"BMP of more than {opencv.LONGEST_SIDE:,} pixels a row")
    raster: Buffer = memoryview(data)[header.start :]
    if header.coding in (RLE8, RLE4):
        is_packed = header.coding == RLE4
        header = header._replace(bits=8, palette=header.palette.ljust(4 * 256, b"\0"))
        raster = _expand_runs(data[header.start :], header, is_packed)
    if len(raster) < header.rows * header.stride:
        # Some writers leave out the padding of the last row.
        if len(raster) < (header.rows - 1) * header.stride + header.columns * header.bits / 8:
            raise ends_early()
        raster = bytes(raster) + bytes(3)
    if header.masks in ((), BGRA_MASKS, BGRA_MASKS[:3]):
        return _by_opencv(memoryview(raster), header)
    return _by_masks(raster, header)


def _by_opencv(raster: memoryview, header: BmpHeader) -> Array:
    """Decode with OpenCV, in several parts if the picture exceeds its size limits."""
    is_gray = header.palette[::4] == header.palette[1::4] == header.palette[2::4] != b""
    bands = 1 if is_gray else len(header.masks) or 3
    step, parts = min(opencv.LONGEST_SIDE, opencv.MOST_BYTES // (4 * header.columns)), []
    for first in range(0, header.rows, step):
        rows = min(step, header.rows - first)
        part = header._replace(height=rows if header.height > 0 else -rows)
        lines = raster[first * header.stride : (first + rows) * header.stride]
        file = headers.assemble(part, lines, has_alpha=bands == 4)
        parts.append(opencv.decode(file, (rows, header.columns, bands)))
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts[::-1] if header.height > 0 else parts)


def _by_masks(raster: Buffer, header: BmpHeader) -> Array:
    """Extract each channel by its mask, scaled to 8 bits, or to 16 if any needs more."""
    size = header.bits // 8
    shape, strides = (header.rows, header.columns), (header.stride, size)
    words = np.ndarray(shape, f"<u{size}", raster, 0, strides)[:: -1 if header.height > 0 else 1]
    if max(header.masks) >> header.bits:
        raise damaged("a channel mask is wider than a pixel")
    dtype = np.dtype("u1" if max(mask.bit_count() for mask in header.masks) <= 8 else "u2")
    samples, white = np.zeros((*shape, len(header.masks)), dtype), np.iinfo(dtype).max
    for band, mask in enumerate(header.masks):
        if mask:
            samples[..., band] = (words & mask) * np.uint64(white) // np.uint64(mask)
    return samples


def _expand_runs(runs: bytes, header: BmpHeader, is_packed: bool) -> bytearray:
    """Decode RLE to one palette index a byte. Pixels that the runs skip get index 0."""
    raster, position, x, y = bytearray(header.rows * header.stride), 0, 0, 0
    while y < header.rows and (y, x) < (header.rows - 1, header.columns):
        if position + 2 > len(runs):
            raise ends_early()
        count, code = runs[position : position + 2]
        position += 2
        if count:
            stored = bytes([code]) * count
        elif code > _JUMP:
            count, length = code, (code + 1) // 2 if is_packed else code
            stored = _take(runs, position, length)
            position += length + length % 2
        elif code == _JUMP:
            right, up = _take(runs, position, 2)
            x, y, position = x + right, y + up, position + 2
            continue
        else:
            x, y = 0, y + 1 if code == _END_OF_ROW else header.rows
            continue
        indices = stored.hex().encode().translate(_HEX_DIGITS) if is_packed else stored
        count, at = max(min(count, header.columns - x), 0), y * header.stride + x
        raster[at : at + count] = indices[:count]
        x += count
    return raster


def _take(runs: bytes, position: int, length: int) -> bytes:
    if position + length > len(runs):
        raise ends_early()
    return runs[position : position + length]
