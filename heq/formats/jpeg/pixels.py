"""Coding the pixels of a JPEG, and telling damage from oddities that do no harm."""

import numpy as np
import simplejpeg

from heq.core.image.frame import Array
from heq.formats.damage import check_shape, damaged, ends_early
from heq.formats.jpeg import markers
from heq.formats.jpeg.markers import EOI, JpegHeader, Scans

_COLOUR_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
# These words in a libjpeg warning mean that the pixels are wrong.
_CORRUPT = ("bad huffman code", "bad arithmetic code", "instead of rst", "progression")
# Arbitrary bits that differ from the zeros that libjpeg substitutes when the data runs out.
_FILLER = b"\xa5\x5a\xc3\x3c" * 16


def decode(data: bytes, header: JpegHeader, scans: Scans, warnings: list[str]) -> Array:
    """Grey, RGB or CMYK samples as (rows, columns, components)."""
    try:
        samples = _decode_strictly(data, header)
    except (ValueError, KeyError):
        samples = _decode_irregular(data, header, scans.end, warnings)
    check_shape(samples.shape, (header.rows, header.columns, header.components))
    return samples


def encode(pixels: Array, quality: int, subsampling: str) -> bytes:
    gray = pixels.shape[2] == 1
    coded: bytes = simplejpeg.encode_jpeg(
        pixels, quality, "GRAY" if gray else "RGB", "Gray" if gray else subsampling, fastdct=False
    )
    return coded


def _decode_strictly(data: bytes, header: JpegHeader) -> Array:
    """Decode, raising at libjpeg's first warning, however harmless."""
    samples: Array = simplejpeg.decode_jpeg(data, _COLOUR_SPACES[header.components], strict=True)
    return samples


def _decode_irregular(data: bytes, header: JpegHeader, end: int, warnings: list[str]) -> Array:
    """Decode what the strict decoder refused, unless the pixels themselves are at fault."""
    if header.is_arithmetic and end == len(data):
        raise ends_early()
    # Rebuild the header without stray bytes, whose warning would hide any about the pixel data.
    tidy = markers.assemble(header.segments, data[header.end : end])
    try:
        return _decode_strictly(tidy + EOI, header)
    except (ValueError, KeyError) as error:
        complaint = str(error).lower()
    if "premature end" in complaint:
        raise ends_early()
    if any(sign in complaint for sign in _CORRUPT):
        raise damaged("its pixel data is corrupt")
    if "extraneous bytes" in complaint:
        warnings.append("stray bytes among the pixel data were ignored; check the picture")

    samples = _decode_leniently(tidy + EOI, header)
    # If the data is complete, bytes appended to it cannot change the picture. Arithmetic coding is
    # the exception: it may leave out its final zeros.
    if not header.is_arithmetic and not np.array_equal(
        samples, _decode_leniently(tidy + _FILLER + EOI, header)
    ):
        raise ends_early()
    return samples


def _decode_leniently(data: bytes, header: JpegHeader) -> Array:
    """This decoder reads 12-bit, lossless and oddly subsampled files, but invents missing data."""
    import imagecodecs

    space = "CMYK" if header.components == 4 else None
    return np.atleast_3d(imagecodecs.jpeg8_decode(data, outcolorspace=space))
