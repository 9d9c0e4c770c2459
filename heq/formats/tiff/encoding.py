"""Compressing one strip or tile."""

from collections.abc import Callable, Iterator
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PREDICTOR

from heq.core.image.frame import Array, Frame
from heq.formats.metadata.ifd import ByteOrder
from heq.formats.picture import Buffer
from heq.formats.tiff import lerc, libtiff
from heq.formats.tiff.blocks import JPEG_SPACES
from heq.formats.tiff.layout import PageStorage
from heq.formats.tiff.photometric import FAX

# Across and down, as the YCbCrSubSampling tag has them.
CHROMA_STEPS = {"444": (1, 1), "422": (2, 1), "420": (2, 2)}

_DEFLATE_LEVEL = 2
_ZLIB_HEADER = b"\x78\x5e"
_ONE_STORED_BYTE = b"\0\x01\0\xfe\xff"
_JPEG_START, _JPEG_END, _JPEG_SCAN = b"\xff\xd8", b"\xff\xd9", 0xDA
_JPEG_TABLES, _JFIF = (0xDB, 0xC4), 0xE0


def _deflate(block: Array) -> bytes:
    """Compress with ISA-L, whose output is reproducible only with a preset dictionary.

    So the first byte is stored uncompressed, and serves as the dictionary for the rest.
    """
    from isal import isal_zlib

    data = block.reshape(-1).view(np.uint8).data
    first = bytes(data[:1])
    coder = isal_zlib.compressobj(_DEFLATE_LEVEL, wbits=-isal_zlib.MAX_WBITS, zdict=first)
    rest = coder.compress(data[1:]), coder.flush(), isal_zlib.adler32(data).to_bytes(4)
    return b"".join([_ZLIB_HEADER, _ONE_STORED_BYTE, first, *rest])


def _in_rows(block: Array) -> Array:
    return block.reshape(len(block), -1).view(np.uint8)


# imagecodecs loads a codec when its name is first looked up, so none is named outside a function.
_BYTE_ENCODERS: dict[int, Callable[[Array], Buffer]] = {
    COMPRESSION.NONE: lambda block: block.tobytes(),
    COMPRESSION.ADOBE_DEFLATE: _deflate,
    COMPRESSION.DEFLATE: _deflate,
    COMPRESSION.LZW: lambda block: imagecodecs.lzw_encode(block.tobytes()),
    COMPRESSION.PACKBITS: lambda block: imagecodecs.packbits_encode(_in_rows(block), axis=-1),
    COMPRESSION.ZSTD: lambda block: imagecodecs.zstd_encode(block.tobytes()),
    COMPRESSION.LZMA: lambda block: imagecodecs.lzma_encode(block.tobytes()),
}
_IMAGE_ENCODERS: dict[int, Callable[[Array], Buffer]] = {
    COMPRESSION.PNG: lambda block: imagecodecs.png_encode(block),
    COMPRESSION.JPEGXL: lambda block: imagecodecs.jpegxl_encode(block, lossless=True),
} | dict.fromkeys(
    (COMPRESSION.JPEG2000, COMPRESSION.APERIO_JP2000_RGB),
    lambda block: imagecodecs.jpeg2k_encode(block, codecformat="j2k", reversible=True),
)


def samples_per_pixel(template: Frame) -> int:
    return template.kind.bands + (template.alpha is not None)


def can_hold(storage: PageStorage, template: Frame) -> bool:
    compression, dtype = storage.compression, template.pixels.dtype
    samples = 1 if storage.planar else samples_per_pixel(template)
    if compression in _BYTE_ENCODERS or storage.bilevel:
        return compression in (*_BYTE_ENCODERS, *FAX)
    if compression == COMPRESSION.JPEG:
        return dtype == np.uint8 and samples in JPEG_SPACES
    if compression == COMPRESSION.WEBP:
        # WebP discards the colour of pixels whose fourth sample is 0.
        return dtype == np.uint8 and template.kind.bands == 3 and not storage.planar
    if compression == COMPRESSION.LERC:
        return dtype in ("f4", "f8") if dtype.kind == "f" else dtype.itemsize <= 4
    return compression in _IMAGE_ENCODERS and dtype in ("u1", "u2") and samples in (1, 3)


def encode(block: Array, storage: PageStorage, order: ByteOrder) -> Buffer:
    """Compress a block of (rows, columns, samples)."""
    block, compression = np.ascontiguousarray(block), storage.compression
    if compression in FAX:
        return libtiff.encode_fax(_bits(block, storage), compression)
    if compression in _BYTE_ENCODERS:
        return _BYTE_ENCODERS[compression](as_stored(block, storage, order))
    if compression == COMPRESSION.JPEG:
        kept = (part for code, part in _jpeg(block, storage) if code not in (*_JPEG_TABLES, _JFIF))
        return b"".join([_JPEG_START, *kept])
    if compression == COMPRESSION.WEBP:
        return imagecodecs.webp_encode(block, storage.quality, lossless=not storage.quality)
    if compression == COMPRESSION.LERC:
        return lerc.encode(as_stored(block, storage, order).view(block.dtype), storage.lerc_outer)
    return _IMAGE_ENCODERS[compression](block)


def as_stored(block: Array, storage: PageStorage, order: ByteOrder) -> Array:
    """Apply bit packing, the predictor and the file's byte order, copying only if one is needed."""
    if storage.bilevel:
        return np.packbits(_bits(block, storage), axis=1)
    if storage.predictor == PREDICTOR.FLOATINGPOINT:
        return imagecodecs.floatpred_encode(block, axis=-2)
    if storage.predictor == PREDICTOR.HORIZONTAL:
        whole_numbers = block.view(f"u{block.itemsize}")
        block = np.empty_like(whole_numbers)
        block[:, 0] = whole_numbers[:, 0]
        np.subtract(whole_numbers[:, 1:], whole_numbers[:, :-1], out=block[:, 1:])
    return np.ascontiguousarray(block, block.dtype.newbyteorder(order))


def _bits(block: Array, storage: PageStorage) -> Array:
    return block[..., 0] == 0 if storage.min_is_white else block[..., 0] != 0


def jpeg_tables(storage: PageStorage, samples: int) -> bytes:
    """Return the JPEG tables that all blocks share, for the JPEGTables tag."""
    parts = _jpeg(np.zeros((1, 1, samples), np.uint8), storage)
    return b"".join(
        [_JPEG_START, *(part for code, part in parts if code in _JPEG_TABLES), _JPEG_END]
    )


def _jpeg(block: Array, storage: PageStorage) -> Iterator[tuple[int, bytes]]:
    """Encode a block as JPEG, and yield each segment with its marker. The scan runs to the end."""
    space = JPEG_SPACES[block.shape[2]]
    options: dict[str, Any] = {
        "colorspace": space,
        "outcolorspace": "YCBCR" if storage.subsampling else space,
        "subsampling": storage.subsampling or "444",
    }
    data = bytes(imagecodecs.jpeg8_encode(block, storage.quality, optimize=False, **options))
    start = len(_JPEG_START)
    while (code := data[start + 1]) != _JPEG_SCAN:
        end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        yield code, data[start:end]
        start = end
    yield code, data[start:]
