"""Decoding one strip or tile, and refusing one that holds too few samples.

Newer versions of tifffile pad such a block, as libjpeg and libtiff do, so no library is trusted to
notice.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PREDICTOR, TIFF, TiffFileError, TiffPage

from heq.core.image.frame import Array
from heq.errors import ImageError
from heq.formats.errors import damaged

BlockDecoder = Callable[[bytes, int, tuple[int, ...]], Array]
"""Takes a block's bytes, index and shape, and returns (depth, rows, columns, samples)."""

_FLOAT_PREDICTORS = (PREDICTOR.FLOATINGPOINT, PREDICTOR.FLOATINGPOINTX2, PREDICTOR.FLOATINGPOINTX4)
_END_OF_IMAGE = b"\xff\xd9"
# What the data of a block ends with, in the compressions that have such a mark.
_END_MARKS: dict[int, bytes] = {
    COMPRESSION.PNG: b"IEND",
    COMPRESSION.JPEG2000: _END_OF_IMAGE,
    COMPRESSION.JPEG_2000_LOSSY: _END_OF_IMAGE,
    COMPRESSION.APERIO_JP2000_RGB: _END_OF_IMAGE,
    COMPRESSION.APERIO_JP2000_YCBC: _END_OF_IMAGE,
}
# libjpeg gives this level to every sample that it has no data for.
_JPEG_FILL = 128


def short_block() -> ImageError:
    return damaged("a strip or tile holds too few pixels")


def stored_row_bytes(page: TiffPage, columns: int) -> int:
    bits = page.bitspersample
    return math.ceil(columns * (page.shaped[4] * bits if isinstance(bits, int) else sum(bits)) / 8)


def decompressed(page: TiffPage, coded: bytes, size: int) -> Array:
    """Undo a compression that works on plain bytes. `size` is the most that is expected."""
    data: Any = imagecodecs.bitorder_decode(coded) if page.fillorder == 2 else coded
    if page.compression != COMPRESSION.NONE:
        data = TIFF.DECOMPRESSORS[page.compression](data, out=size)
    return np.frombuffer(data, np.uint8)


def decode_bytes(page: TiffPage, coded: bytes, index: int, shape: tuple[int, ...]) -> Array:
    """Decode a block that is uncompressed, or compressed as plain bytes."""
    dtype, bits = np.dtype(page.dtype), page.bitspersample
    # Some writers pad the last strip to the length of the first.
    most = math.prod(page.chunks) * dtype.itemsize
    data = decompressed(page, coded, most)
    if len(data) < _stored_bytes(page, shape):
        shape = _cropped_tile(page, index, shape, len(data))
    data = data[: _stored_bytes(page, shape)]
    if bits == 8 * dtype.itemsize:
        # The floating-point predictors have a byte order of their own.
        order = "=" if page.predictor in _FLOAT_PREDICTORS else page.parent.byteorder
        samples = data.view(dtype.newbyteorder(order))
    elif isinstance(bits, int) and dtype.kind != "f":
        run = shape[2] * shape[3]
        samples = imagecodecs.packints_decode(data.tobytes(), dtype, bits, runlen=run)
    else:
        return _by_tifffile(page, coded, index, shape)  # RGB such as 5-6-5, and 24-bit floats.
    samples = samples.reshape(shape)
    if page.predictor == PREDICTOR.NONE:
        return samples
    samples = samples.astype(dtype)
    return np.asarray(TIFF.UNPREDICTORS[page.predictor](samples, axis=-2, out=samples))


def _stored_bytes(page: TiffPage, shape: tuple[int, ...]) -> int:
    return shape[0] * shape[1] * stored_row_bytes(page, shape[2])


def _cropped_tile(page: TiffPage, index: int, shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """Return the shape of a tile that was stored without its overhang, or raise if it is short."""
    if page.is_tiled:
        sides, steps = np.array(page.shaped[1:4]), np.array(shape[:3])
        _, *position = np.unravel_index(index, (page.shaped[0], *-(-sides // steps)))
        depth, rows, columns = np.minimum(steps, sides - steps * position).tolist()
        for cropped in ((depth, rows, columns, shape[3]), (depth, rows, *shape[2:])):
            if _stored_bytes(page, cropped) == size:
                return cropped
    raise short_block()


def decode_image(page: TiffPage, coded: bytes, index: int, shape: tuple[int, ...]) -> Array:
    """Decode a block that is a small image file, such as a JPEG or a PNG."""
    is_webp = page.compression == COMPRESSION.WEBP
    stated_size = 8 + int.from_bytes(coded[4:8], "little") if is_webp else 0
    if len(coded) < stated_size or coded.rfind(_END_MARKS.get(page.compression, b"")) < 0:
        raise short_block()
    return _by_tifffile(page, coded, index, shape)


def _by_tifffile(page: TiffPage, coded: bytes, index: int, shape: tuple[int, ...]) -> Array:
    decode = partial(page.decode, coded, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
    try:
        return np.asarray(decode(index)[0])
    except TiffFileError as error:
        raise damaged("a strip or tile is not of the size that its header states") from error
    except RuntimeError:
        if page.is_tiled or shape[1] == page.rowsperstrip:
            raise
    # Some writers pad the last strip to the length of the first.
    return np.asarray(decode(0)[0])


def decode_whole_jpeg(
    decode: BlockDecoder, tables: bytes | None, coded: bytes, index: int, shape: tuple[int, ...]
) -> Array:
    """Call a JPEG decoder, and check the scan if it lacks its end or ends in libjpeg's fill."""
    if coded.rfind(_END_OF_IMAGE) < 0:
        coded += _END_OF_IMAGE
        if not _scan_is_whole(tables, coded):
            raise short_block()
    samples = decode(coded, index, shape)
    if (samples[-1, -1, -1] == _JPEG_FILL).all() and _scan_is_whole(tables, coded) is False:
        raise short_block()
    return samples


def _scan_is_whole(tables: bytes | None, coded: bytes) -> bool | None:
    """Ask a strict decoder whether a JPEG has all its pixels. None means that it cannot tell."""
    import simplejpeg

    data = tables.removesuffix(_END_OF_IMAGE) + coded[2:] if tables else coded
    try:
        space = "CMYK" if simplejpeg.decode_jpeg_header(data)[2] in ("CMYK", "YCCK") else "RGB"
        simplejpeg.decode_jpeg(data, space, min_height=1, min_width=1, strict=True)
    except ValueError as error:
        return False if "premature end" in str(error).lower() else None
    return True
