"""Encoding the pixels of a JPEG: with OpenCV, or with imagecodecs if they are lossless or deep."""

import math

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.formats import opencv
from heq.formats.catalogue import Encoding
from heq.formats.jpeg.markers import EOI
from heq.formats.picture import Buffer, Compression
from heq.formats.samples import narrow

_SAMPLING_FACTORS = {
    "444": cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444,
    "422": cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422,
    "420": cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420,
}
# The rows and columns of the unit in which a scan is coded, its MCU.
_UNITS = {"444": (8, 8), "422": (8, 16), "420": (16, 16)}
_STRIP_PIXELS = 1 << 19
_START_OF_FRAME, _START_OF_SCAN, _FIRST_RESTART = b"\xff\xc0\0\x11\x08", b"\xff\xda\0\x0c", 0xD0
_SCAN_HEADER_BYTES = 14
_DEEPEST_LOSSY = 12


def encode_pixels(pixels: Array, source: Compression, asked: Encoding) -> list[Buffer]:
    """The parts of a file without metadata, coded as the source was unless the user asks."""
    quality, subsampling = asked.quality or source.quality, asked.subsampling or source.subsampling
    is_lossless = source.lossless and not (asked.quality or asked.subsampling)
    if pixels.dtype == np.uint8 and not is_lossless:
        return _encode_baseline(pixels, quality, subsampling)

    import imagecodecs

    bits, pixels = 8, pixels[..., 0] if pixels.shape[2] == 1 else pixels
    if pixels.dtype != np.uint8:
        bits = (asked.depth or source.bits or 16) if is_lossless else _DEEPEST_LOSSY
        pixels = narrow(pixels, bits)
    if is_lossless:
        return [imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=bits)]
    return [imagecodecs.jpeg8_encode(pixels, quality, subsampling=subsampling, bitspersample=bits)]


def _encode_baseline(pixels: Array, quality: int, subsampling: str) -> list[Buffer]:
    """Encode a large colour picture in strips, which are joined by restart markers.

    OpenCV needs a copy with blue first. That of a strip stays in the cache, and takes no memory.
    """
    settings = [cv2.IMWRITE_JPEG_QUALITY, quality]
    settings += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, _SAMPLING_FACTORS[subsampling]]
    (rows, columns, bands), (unit_rows, unit_columns) = pixels.shape, _UNITS[subsampling]
    step = unit_rows * math.ceil(_STRIP_PIXELS / columns / unit_rows)
    if bands == 1 or rows <= step:
        return [opencv.encode(pixels, "jpg", *settings)]

    units = step // unit_rows * math.ceil(columns / unit_columns)
    settings += [cv2.IMWRITE_JPEG_RST_INTERVAL, units]
    first, *others = (
        opencv.encode(pixels[top : top + step], "jpg", *settings) for top in range(0, rows, step)
    )
    # The strips have the same header but for the number of rows.
    header = bytes(first[:1024])
    height = header.index(_START_OF_FRAME) + len(_START_OF_FRAME)
    first[height : height + 2] = rows.to_bytes(2)
    start = header.index(_START_OF_SCAN) + _SCAN_HEADER_BYTES
    parts: list[Buffer] = [first[: -len(EOI)]]
    for number, strip in enumerate(others):
        parts += [bytes([0xFF, _FIRST_RESTART + number % 8]), strip[start : -len(EOI)]]
    return [*parts, EOI]
