"""Decoding one strip or tile, and refusing one that holds too few samples.

Newer versions of tifffile pad such a block, as libjpeg and libtiff do, so no library is trusted to
notice. That is also why the compressions of plain bytes do not go through `page.decode`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR, TIFF, TiffPage

from heq.core.image.frame import Array
from heq.formats.errors import damaged
from heq.formats.metadata.ifd import TagTree
from heq.formats.tiff import lerc
from heq.formats.tiff.libtiff import LibtiffDecoder
from heq.formats.tiff.photometric import FAX, JPEG, chroma_steps, is_planar, is_ycbcr

Shape = tuple[int, int, int]
"""The (rows, columns, samples) of a block. The layers of a 3D tile lie one below the other."""
BlockDecoder = Callable[[bytes, int, Shape], Array]
"""Takes a block's bytes, number and shape, and returns the rows that it really holds."""

# libjpeg's colour space for each sample count. Given as both input and output, it converts nothing.
JPEG_SPACES = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}
# libjpeg gives this level to every sample that it has no data for.
_JPEG_FILL = 128
_END_OF_IMAGE = b"\xff\xd9"
# What the data of a block ends with, in the compressions that have such a mark.
_END_MARKS: dict[int, bytes] = {
    COMPRESSION.PNG: b"IEND",
    COMPRESSION.JPEG2000: _END_OF_IMAGE,
    COMPRESSION.JPEG_2000_LOSSY: _END_OF_IMAGE,
    COMPRESSION.APERIO_JP2000_RGB: _END_OF_IMAGE,
    COMPRESSION.APERIO_JP2000_YCBC: _END_OF_IMAGE,
}
_FLOAT_PREDICTORS = (PREDICTOR.FLOATINGPOINT, PREDICTOR.FLOATINGPOINTX2, PREDICTOR.FLOATINGPOINTX4)

short_block = partial(damaged, "a strip or tile holds too few pixels")


def decoder_for(tree: TagTree, page: TiffPage) -> BlockDecoder:
    if page.compression in JPEG:
        return partial(_jpeg, page)
    if page.compression in FAX:
        return partial(_fax, LibtiffDecoder(tree, page))
    if is_ycbcr(page) and not is_planar(page):
        return partial(_ycbcr, page, LibtiffDecoder(tree, page))
    if lerc.may_have_masks(page):
        return lambda coded, _, shape: lerc.decode(coded, shape[2]).reshape(-1, *shape[1:])
    return partial(_image if page.compression in TIFF.IMAGE_COMPRESSIONS else _plain_bytes, page)


def stored_row_bytes(page: TiffPage, columns: int) -> int:
    bits = page.bitspersample
    return math.ceil(columns * (page.shaped[4] * bits if isinstance(bits, int) else sum(bits)) / 8)


def unpacked(page: TiffPage, data: Array, columns: int) -> Array:
    """Turn the bytes of whole rows into samples, which may be in the file's byte order."""
    dtype, bits, count = np.dtype(page.dtype), page.bitspersample, page.shaped[4]
    if bits == 8 * dtype.itemsize:
        # The floating-point predictors have a byte order of their own.
        order = "=" if page.predictor in _FLOAT_PREDICTORS else page.parent.byteorder
        samples = data.view(dtype.newbyteorder(order))
    else:
        samples = imagecodecs.packints_decode(data.tobytes(), dtype, bits, runlen=columns * count)
    return samples.reshape(-1, columns, count)


def _decompressed(page: TiffPage, coded: bytes, most: int) -> Array:
    data: Any = imagecodecs.bitorder_decode(coded) if page.fillorder == 2 else coded
    if page.compression != COMPRESSION.NONE:
        data = TIFF.DECOMPRESSORS[page.compression](data, out=most)
    return np.frombuffer(data, np.uint8)


def _plain_bytes(page: TiffPage, coded: bytes, number: int, shape: Shape) -> Array:
    dtype, row_bytes = np.dtype(page.dtype), stored_row_bytes(page, shape[1])
    # Some writers pad the last strip to the length of the first.
    data = _decompressed(page, coded, math.prod(page.chunks) * dtype.itemsize)
    rows, rest = divmod(min(len(data), shape[0] * row_bytes), row_bytes)
    if rest:
        raise short_block()
    if isinstance(page.bitspersample, tuple) or (dtype.kind, page.bitspersample) == ("f", 24):
        return _by_tifffile(page, coded, number)[:rows]  # RGB such as 5-6-5, and 24-bit floats.
    samples = unpacked(page, data[: rows * row_bytes], shape[1])
    if page.predictor == PREDICTOR.NONE:
        return samples
    samples = samples.astype(dtype)
    return np.asarray(TIFF.UNPREDICTORS[page.predictor](samples, axis=-2, out=samples))


def _by_tifffile(page: TiffPage, coded: bytes, number: int) -> Array:
    decoded = page.decode(coded, number, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
    layers = np.asarray(decoded[0])
    return layers.reshape(-1, *layers.shape[2:])


def _image(page: TiffPage, coded: bytes, number: int, _: Shape) -> Array:
    """Decode a block that is a small image file, such as a PNG."""
    is_webp = page.compression == COMPRESSION.WEBP
    stated_size = 8 + int.from_bytes(coded[4:8], "little") if is_webp else 0
    if len(coded) < stated_size or coded.rfind(_END_MARKS.get(page.compression, b"")) < 0:
        raise short_block()
    return _by_tifffile(page, coded, number)


def _fax(libtiff: LibtiffDecoder, coded: bytes, _: int, shape: Shape) -> Array:
    if (bits := libtiff.fax(coded, shape)) is None:
        raise short_block()
    return bits


def _ycbcr(page: TiffPage, libtiff: LibtiffDecoder, coded: bytes, _: int, shape: Shape) -> Array:
    across, down = chroma_steps(page)
    # Each group of pixels is stored as its luma samples, and then one Cb and one Cr.
    size = math.ceil(shape[0] / down) * math.ceil(shape[1] / across) * (across * down + 2)
    if len(_decompressed(page, coded, max(size, math.prod(page.chunks)))) < size:
        raise short_block()
    return libtiff.ycbcr(coded, shape)


def _jpeg(page: TiffPage, coded: bytes, number: int, shape: Shape) -> Array:
    """Decode JPEG, and check the scan if it lacks its end or ends in libjpeg's fill."""
    tables = page.jpegtables
    if coded.rfind(_END_OF_IMAGE) < 0:
        coded += _END_OF_IMAGE
        if not _scan_is_whole(tables, coded):
            raise short_block()
    is_bands = page.photometric == PHOTOMETRIC.MINISBLACK or bool(page.extrasamples)
    if is_planar(page) or (is_bands and page.samplesperpixel > 2):
        # tifffile would let libjpeg take these for YCbCr.
        spaces = dict.fromkeys(("colorspace", "outcolorspace"), JPEG_SPACES.get(shape[2]))
        samples = np.atleast_3d(imagecodecs.jpeg8_decode(coded, tables=tables, **spaces))
    else:
        samples = _by_tifffile(page, coded, number)
    if (samples[-1, -1] == _JPEG_FILL).all() and _scan_is_whole(tables, coded) is False:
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
