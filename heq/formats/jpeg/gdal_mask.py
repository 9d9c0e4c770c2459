"""The valid mask that GDAL appends to a JPEG: deflated bits, and then where those begin."""

import zlib

import numpy as np

from heq.core.image.frame import Mask
from heq.formats.errors import damaged

_OFFSET_BYTES = 4


def read(data: bytes, start: int, size: tuple[int, int]) -> Mask | None:
    """The mask of a picture of this size, whose own data ends at `start`, or None."""
    if data[-_OFFSET_BYTES:] != start.to_bytes(_OFFSET_BYTES, "little") or len(data) <= start:
        return None
    count = size[0] * size[1]
    packed = zlib.decompressobj().decompress(data[start:], count // 8 + 1)
    if 8 * len(packed) < count:
        raise damaged("its mask is too short")
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=count, bitorder="little")
    return bits.reshape(size).view(bool)


def pack(valid: Mask, start: int) -> bytes:
    bits = np.packbits(valid, bitorder="little")
    return zlib.compress(bits.tobytes()) + start.to_bytes(_OFFSET_BYTES, "little")
