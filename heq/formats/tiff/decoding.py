"""Which pages can be decoded, and the decoder for the strips or tiles of each."""

from collections.abc import Callable
from functools import partial

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TIFF, TiffPage

from heq.core.image.frame import Array
from heq.formats.damage import unsupported
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.tiff import lerc
from heq.formats.tiff.libtiff import FAX, LibtiffDecoder

BlockDecoder = Callable[[bytes, int, tuple[int, ...]], Array]
"""Takes a block's bytes, index and shape, and returns (depth, rows, columns, samples)."""

JPEG = (COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
# libjpeg's colour space for each sample count. Given as both input and output, it converts nothing.
JPEG_SPACES = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}


def check_supported(page: TiffPage) -> None:
    if page.compression != COMPRESSION.NONE and page.compression not in TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise unsupported(f"TIFF with compression {name}")
    if page.predictor not in TIFF.UNPREDICTORS and page.compression not in TIFF.IMAGE_COMPRESSIONS:
        raise unsupported(f"TIFF with predictor {page.predictor}")
    if page.dtype is None or page.dtype.kind not in "buif" or isinstance(page.sampleformat, tuple):
        raise unsupported("TIFF with complex or mixed samples")
    is_swapped_float = page.dtype.kind == "f" and page.parent.byteorder == ">"
    if page.compression == COMPRESSION.LERC and is_swapped_float:
        raise unsupported("big-endian TIFF with LERC-coded floats")
    if is_ycbcr(page):
        _check_ycbcr(page)


def _check_ycbcr(page: TiffPage) -> None:
    across, down = chroma_steps(page)
    is_plain_jpeg = page.compression in JPEG and not is_planar(page)
    if page.samplesperpixel != 3 or not (is_plain_jpeg or page.bitspersample == 8):
        raise unsupported("TIFF with YCbCr that is not three samples of 8 bits")
    if page.compression == COMPRESSION.OJPEG:
        return
    if is_planar(page) and (across, down) != (1, 1):
        raise unsupported(f"TIFF with YCbCr in separate planes, subsampled {across} by {down},")
    if page.compression in TIFF.IMAGE_COMPRESSIONS.difference(JPEG):
        raise unsupported(f"TIFF with YCbCr in {COMPRESSION(page.compression).name}")


def is_planar(page: TiffPage) -> bool:
    return page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1


def is_ycbcr(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel > 1


def chroma_steps(page: TiffPage) -> tuple[int, int]:
    """Return the chroma subsampling factors, across and down."""
    across, down = page.tags.valueof(Tag.YCbCrSubSampling, (2, 2)) if is_ycbcr(page) else (1, 1)
    return across, down


def decoder(tree: TagTree, page: TiffPage) -> BlockDecoder:
    if page.compression in FAX:
        return partial(_by_size, LibtiffDecoder(tree, page).fax)
    is_bands = page.photometric == PHOTOMETRIC.MINISBLACK or bool(page.extrasamples)
    if page.compression in JPEG and (is_planar(page) or (is_bands and page.samplesperpixel > 2)):
        return partial(_jpeg_unconverted, page.jpegtables)
    if is_ycbcr(page) and not is_planar(page) and page.compression not in JPEG:
        return partial(_by_size, LibtiffDecoder(tree, page).ycbcr)
    if lerc.may_have_masks(page):
        return _lerc
    return partial(_by_tifffile, page)


def _by_size(
    decode: Callable[[bytes, tuple[int, int]], Array], coded: bytes, _: int, shape: tuple[int, ...]
) -> Array:
    return decode(coded, (shape[1], shape[2]))[np.newaxis]


def _jpeg_unconverted(tables: bytes | None, coded: bytes, _: int, shape: tuple[int, ...]) -> Array:
    """Decode JPEG without the conversion from YCbCr that libjpeg would otherwise assume."""
    space = JPEG_SPACES.get(shape[3])
    samples = imagecodecs.jpeg8_decode(coded, tables=tables, colorspace=space, outcolorspace=space)
    return np.atleast_3d(samples)[np.newaxis]


def _lerc(coded: bytes, _: int, shape: tuple[int, ...]) -> Array:
    return lerc.decode(coded, shape[3]).reshape(1, -1, *shape[2:])


def _by_tifffile(page: TiffPage, coded: bytes, index: int, shape: tuple[int, ...]) -> Array:
    decode = partial(page.decode, coded, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
    try:
        return np.asarray(decode(index)[0])
    except RuntimeError:
        if page.is_tiled or shape[1] == page.rowsperstrip:
            raise
    # Some writers pad the last strip to the length of the first.
    return np.asarray(decode(0)[0])
