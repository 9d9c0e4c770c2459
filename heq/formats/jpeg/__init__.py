"""JPEG. Libraries code the pixels, and heq handles the segments around them."""

import struct
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import BinaryIO

import numpy as np
import simplejpeg

from heq.core.image.frame import Array, ColourModel, Frame
from heq.formats.catalogue import JPEG, Encoding, Format
from heq.formats.errors import check_shape, damaged, ends_early
from heq.formats.jpeg import gdal_mask, markers, segments
from heq.formats.jpeg.encoding import encode_pixels
from heq.formats.jpeg.markers import EOI, SOI, JpegHeader, Scans
from heq.formats.metadata import Metadata
from heq.formats.picture import DEFAULT_QUALITY, Buffer, Compression, Opened, Picture
from heq.formats.samples import widen

_COLOUR_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
# These words in a libjpeg warning mean that the pixels are wrong.
_CORRUPT = ("bad huffman code", "bad arithmetic code", "instead of rst", "progression")
_STRAY = "extraneous bytes"
# Arbitrary bits that differ from the zeros that libjpeg substitutes when the data runs out.
_FILLER = b"\xa5\x5a\xc3\x3c" * 16
# As many zeros as the last block of a whole picture may end in, and the least that a disk loses.
_MOST_LAST_ZEROS, _HOLE = 4, bytes(512)

# The luminance table of ITU-T T.81, annex K, which libjpeg scales by quality.
_STANDARD_TABLE = (
    (16, 11, 10, 16, 24, 40, 51, 61),
    (12, 12, 14, 19, 26, 58, 60, 55),
    (14, 13, 16, 24, 40, 57, 69, 56),
    (14, 17, 22, 29, 51, 87, 80, 62),
    (18, 22, 37, 56, 68, 109, 103, 77),
    (24, 35, 55, 64, 81, 104, 113, 92),
    (49, 64, 78, 87, 103, 121, 120, 101),
    (72, 92, 95, 98, 112, 100, 103, 99),
)


def open(file: BinaryIO) -> Opened:
    data = file.read()
    header = markers.read_header(data)
    count = header.rows * header.columns
    memory = count * header.components * (1 if header.bits <= 8 else 2)
    return Opened(count, memory, partial(_decode, data, header))


def _decode(data: bytes, header: JpegHeader) -> Picture:
    warnings: list[str] = []
    scans = markers.read_scans(data, header)
    metadata = segments.read_metadata(data, header, scans, warnings)
    samples = decode_pixels(data, header, scans, warnings)
    if header.bits != 8:
        samples = widen(samples, 2**header.bits - 1)
    if header.components == 4:
        from heq.formats.colour.cmyk import to_srgb

        # JPEG stores inks inverted, as Photoshop first did.
        samples, warning = to_srgb(~samples, metadata.icc)
        warnings.append(warning)
        metadata = replace(metadata, icc=b"")

    frame = Frame(samples, ColourModel.GRAY if header.components == 1 else ColourModel.RGB)
    if (valid := gdal_mask.read(data, scans.end + len(EOI), frame.size)) is not None:
        frame = replace(frame, valid=valid)
    quality = estimate_quality(header.quantisation) or DEFAULT_QUALITY
    bits = None if header.bits == 8 else header.bits
    compression = Compression(quality, header.subsampling, header.is_lossless, bits)
    return Picture([frame], JPEG, metadata, warnings, compression)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    first, *rest = encode_pixels(picture.frames[0].pixels, picture.compression, encoding)
    head = segments.write_metadata(picture.metadata, warnings)
    if first[3] != markers.APP0:
        # The encoder stored RGB, which readers would take for YCbCr after a JFIF segment.
        head, start = [each for each in head if each[1] != markers.APP0], len(SOI)
    else:
        start = 4 + int.from_bytes(first[4:6]) if head else len(SOI)
    parts = [SOI, *head, first[start:], *rest]
    if picture.format is JPEG and (valid := picture.frames[0].valid) is not None:
        parts.append(gdal_mask.pack(valid, sum(map(len, parts))))
    return b"".join(parts)


def stripped(data: bytes, metadata: Metadata) -> bytes | None:
    """The file with only its profile and coded pixels, or None if that takes coding it again."""
    header = markers.read_header(data)
    scans = markers.read_scans(data, header)
    if metadata.orientation != 1 or scans.extras:
        return None
    kept = list(filter(segments.describes_pixels, header.segments))
    return markers.assemble(kept, data[header.end : scans.end]) + EOI


def decode_pixels(data: bytes, header: JpegHeader, scans: Scans, warnings: list[str]) -> Array:
    """Grey, RGB or CMYK samples as (rows, columns, components)."""
    try:
        samples = _decode_strictly(data, header)
    except (ValueError, KeyError):
        samples = _decode_irregular(data, header, scans.end, warnings)
    check_shape(samples.shape, (header.rows, header.columns, header.components))
    return samples


def _decode_strictly(data: bytes, header: JpegHeader) -> Array:
    """Decode, raising at libjpeg's first warning, however harmless."""
    samples: Array = simplejpeg.decode_jpeg(data, _COLOUR_SPACES[header.components], strict=True)
    return samples


def _decode_irregular(data: bytes, header: JpegHeader, end: int, warnings: list[str]) -> Array:
    """Decode what the strict decoder refused, unless the pixels themselves are at fault."""
    if header.is_arithmetic and end == len(data):
        raise ends_early()
    # Rebuild the header without stray bytes, whose warning would hide any about the pixel data.
    tidy = markers.assemble(header.segments, data[header.end : end].rstrip(b"\xff"))
    complaint = _complaint(tidy + EOI, header)
    if tidy.endswith(b"\0") and (end == len(data) or _STRAY in complaint):
        tidy, complaint = _without_padding(tidy, header)
    if "premature end" in complaint:
        raise ends_early()
    has_hole = _STRAY in complaint and _HOLE in data[header.end : end]
    if has_hole or any(sign in complaint for sign in _CORRUPT):
        raise damaged("its pixel data is corrupt")
    if _STRAY in complaint:
        warnings.append("stray bytes among the pixel data were ignored; check the picture")

    samples = _decode_leniently(tidy + EOI, header)
    # If the data is complete, bytes appended to it cannot change the picture. Arithmetic coding is
    # the exception: it may leave out its final zeros.
    if not header.is_arithmetic and not np.array_equal(
        samples, _decode_leniently(tidy + _FILLER + EOI, header)
    ):
        raise ends_early()
    return samples


def _without_padding(data: bytes, header: JpegHeader) -> tuple[bytes, str]:
    """Keep only the final zeros that the picture needs, and return the complaint about that.

    If it needs more than a few, they are no padding, but what a broken download left.
    """
    least = len(data.rstrip(b"\0"))
    for length in range(least, min(least + _MOST_LAST_ZEROS, len(data)) + 1):
        if "premature end" not in (complaint := _complaint(data[:length] + EOI, header)):
            break
    return data[:length], complaint


def _complaint(data: bytes, header: JpegHeader) -> str:
    try:
        _decode_strictly(data, header)
    except (ValueError, KeyError) as error:
        return str(error).lower()
    return ""


def _decode_leniently(data: bytes, header: JpegHeader) -> Array:
    """This decoder reads 12-bit, lossless and oddly subsampled files, but invents missing data."""
    import imagecodecs

    space = "CMYK" if header.components == 4 else None
    return np.atleast_3d(imagecodecs.jpeg8_decode(data, outcolorspace=space))


# A folder from one camera or program repeats a few tables.
@lru_cache(maxsize=256)
def estimate_quality(tables: bytes) -> int | None:
    """Return the libjpeg quality whose luma quantisation table has the nearest geometric mean.

    This is exact for files that libjpeg wrote.
    """
    while tables:
        is_wide, number = divmod(tables[0], 16)
        layout = struct.Struct(">x64H" if is_wide else ">x64B")
        if number == 0 and len(tables) >= layout.size:
            coarseness = np.log(np.clip(layout.unpack_from(tables), 1, 255)).mean()
            return int(np.abs(_coarseness_by_quality() - coarseness).argmin()) + 1
        tables = tables[layout.size :]
    return None


@cache
def _coarseness_by_quality() -> Array:
    quality = np.arange(1, 101)
    percent = np.where(quality < 50, 5000 // quality, 200 - 2 * quality)
    steps = np.clip((np.outer(percent, _STANDARD_TABLE) + 50) // 100, 1, 255)
    coarseness: Array = np.log(steps).mean(axis=1)
    return coarseness
