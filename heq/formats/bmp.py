"""BMP. OpenCV codes the pixels, and heq reads and writes the header, which holds the metadata."""

import struct
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.core.image.frame import Array, ColourModel
from heq.formats import opencv
from heq.formats.catalogue import BMP, Encoding, Format
from heq.formats.errors import damaged, ends_early, unsupported
from heq.formats.metadata import Metadata
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Buffer, Opened, Picture
from heq.formats.samples import gray_if_neutral, interleave, to_frame, widen

_PLAIN, _MASKED = 0, 3
# The bits of red, green, blue and alpha in a pixel.
_BGRA, _RGB555 = (0xFF0000, 0xFF00, 0xFF, 0xFF000000), (0x7C00, 0x3E0, 0x1F)
_EMBEDDED_PROFILE, _SRGB, _PERCEPTUAL = b"DEBM", b"BGRs", 4

_FILE = struct.Struct("<2sI4xI")
# Each version of the header adds fields to the one before, except OS/2's.
_OS2, _V5 = struct.Struct("<I4H"), struct.Struct("<IiiHHIIiiI4x16s4s48x3I4x")
_PLAIN_BYTES, _WITH_ALPHA_BYTES = 40, 56


class _BmpHeader(NamedTuple):
    size: int
    columns: int
    height: int
    """Negative if the top row comes first."""
    planes: int
    bits: int
    coding: int = _PLAIN
    raster_bytes: int = 0
    x_per_metre: int = 0
    y_per_metre: int = 0
    colours: int = 0
    masks: bytes = b""
    space: bytes = _SRGB
    intent: int = _PERCEPTUAL
    profile_start: int = 0
    """Counted from the start of this header."""
    profile_bytes: int = 0


def open(file: BinaryIO) -> Opened:
    data = file.read()
    header = _read_header(data)
    count = abs(header.height) * header.columns
    return Opened(count, count * 4, partial(_decode, data, header))


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frame, icc, resolution = picture.frames[0], picture.metadata.icc, picture.metadata.resolution
    samples = interleave(frame)
    coded = opencv.encode(samples[..., [0, 0, 0, 1]] if samples.shape[2] == 2 else samples, "bmp")
    start = _FILE.unpack_from(coded)[2]
    header = _read_header(coded)._replace(raster_bytes=len(coded) - start)
    palette, raster = coded[_FILE.size + header.size : start], coded[start:]
    if resolution and resolution.unit is not Unit.NONE:
        x, y = (min(round(each), 2**31 - 1) for each in resolution.per_metre())
        header = header._replace(x_per_metre=x, y_per_metre=y)
    if icc:
        header = header._replace(size=_V5.size, space=_EMBEDDED_PROFILE, intent=_PERCEPTUAL)
        place = _V5.size + len(palette) + len(raster)
        header = header._replace(profile_start=place, profile_bytes=len(icc))
    start = _FILE.size + header.size + len(palette)
    head = _FILE.pack(b"BM", start + len(raster) + len(icc), start)
    return b"".join([head, _V5.pack(*header)[: header.size], palette, raster, icc])


def _read_header(data: Buffer) -> _BmpHeader:
    size = data[_FILE.size]
    stored = bytes(data[_FILE.size : _FILE.size + size])
    if len(stored) < size:
        raise ends_early()
    layout = _OS2 if size == _OS2.size else _V5
    return _BmpHeader(*layout.unpack(stored.ljust(layout.size, b"\0")))


def _decode(data: bytes, header: _BmpHeader) -> Picture:
    frame = to_frame(_decode_pixels(data, header))
    # Many writers declare alpha and leave it zero, and viewers show those files opaque.
    if frame.alpha is not None and not frame.alpha.any():
        frame.alpha.fill(np.iinfo(frame.alpha.dtype).max)
    frames = gray_if_neutral([frame]) if header.bits <= 8 else [frame]
    # An 8-bit grey BMP has a palette too, which only lists its levels.
    has_palette = header.bits <= 8 and frames[0].model is ColourModel.RGB

    icc = b""
    if header.space == _EMBEDDED_PROFILE:
        icc = data[_FILE.size + header.profile_start :][: header.profile_bytes]
        if len(icc) < header.profile_bytes:
            raise ends_early()
    density = header.x_per_metre, header.y_per_metre
    resolution = Resolution.from_metres(*density) if min(density) > 0 else None
    return Picture(frames, BMP, Metadata(icc=icc, resolution=resolution), has_palette=has_palette)


def _decode_pixels(data: bytes, header: _BmpHeader) -> Array:
    start, rows = _FILE.unpack_from(data)[2], abs(header.height)
    stride = (header.columns * header.bits + 31) // 32 * 4
    if header.coding > _MASKED:
        raise unsupported(f"BMP in coding {header.coding}")
    if start < _FILE.size + header.size + (header.bits <= 8):
        raise damaged("its pixels begin within its header")
    if header.coding in (_PLAIN, _MASKED):
        # Some writers leave out the padding of the last row.
        if len(data) < start + (rows - 1) * stride + header.columns * header.bits / 8:
            raise ends_early()
        data = data.ljust(start + rows * stride, b"\0")
    else:
        # ImageMagick's runs go on through the padding, which OpenCV would put in the next row.
        padded = _V5.pack(*header._replace(columns=stride * 8 // header.bits))[: header.size]
        data = data[: _FILE.size] + padded + data[_FILE.size + header.size :]
    masks = _masks(data, header)
    if header.bits == 16 or masks not in ((), _BGRA, _BGRA[:3]):
        # OpenCV reads 16-bit white as 248, and takes other masks for the usual ones.
        size = header.bits // 8
        words = np.ndarray((rows, header.columns), f"<u{size}", data, start, (stride, size))
        return _unpack(words[::-1] if header.height > 0 else words, masks or _RGB555)
    palette = data[_FILE.size + header.size : start] if header.bits <= 8 else b""
    is_gray = palette[::4] == palette[1::4] == palette[2::4] != b""
    return opencv.decode(data, 1 if is_gray else len(masks) or 3, BMP.name)[:, : header.columns]


def _masks(data: bytes, header: _BmpHeader) -> tuple[int, ...]:
    """The masks that a file states. They follow a header that is too short to hold them."""
    if header.coding != _MASKED:
        return ()
    count = 4 if header.size >= _WITH_ALPHA_BYTES else 3
    return tuple(filter(None, struct.unpack_from(f"<{count}I", data, _FILE.size + _PLAIN_BYTES)))


def _unpack(words: Array, masks: tuple[int, ...]) -> Array:
    if len(masks) < 3 or max(mask.bit_count() for mask in masks) > 8:
        raise unsupported("BMP with these channel masks")
    lowest = [mask & -mask for mask in masks]
    return np.dstack(
        [widen((words & mask) // one, mask // one) for mask, one in zip(masks, lowest, strict=True)]
    )
