"""BMP. The header is written here, because Pillow's has no place for alpha or a profile."""

import struct

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from heq.core.frame import Model
from heq.errors import ImageError
from heq.formats import pillow
from heq.formats.catalogue import BMP, Encoding, Format
from heq.formats.damage import ends_early
from heq.formats.metadata import Metadata
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Admit, Buffer, Picture
from heq.formats.samples import gray_if_neutral, interleave

_FILE_HEADER = struct.Struct("<2sI4xI")
# Header size, width, height, planes, bits, coding, data size, resolution, palette size.
_INFO_HEADER = struct.Struct("<IiiHHIIiiI4x")
# What version 5 adds: four channel masks, colour space, intent, profile offset and size.
_V5_FIELDS = struct.Struct("<4I4s48x3I4x")
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_PLAIN, _MASKED = 0, 3
_EMBEDDED_PROFILE, _SRGB = b"DEBM", b"BGRs"
_PERCEPTUAL = 4
_GREY_PALETTE = b"".join(bytes([level, level, level, 0]) for level in range(256))
_LARGEST_FILE = 2**32 - 1


def read(data: bytes, admit: Admit) -> Picture:
    with pillow.open_image(data, BmpImageFile) as image:
        count = image.width * image.height
        admit(count, count * 4)
        try:
            image.load()
        except (OSError, ValueError) as error:
            raise ends_early() from error
        frames = [pillow.current_frame(image, alpha=image.mode == "RGBA")]
        if image.mode in ("1", "L", "P"):
            frames = gray_if_neutral(frames)
    # Many writers declare alpha and leave it zero, and viewers show those files opaque.
    if frames[0].alpha is not None and not frames[0].alpha.any():
        frames[0].alpha.fill(255)
    return Picture(frames, BMP, _read_metadata(data[_FILE_HEADER.size :]))


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frame, icc, resolution = picture.frames[0], picture.metadata.icc, picture.metadata.resolution
    has_alpha, is_gray = frame.alpha is not None, frame.model is Model.GRAY
    if is_gray:
        order = [0, 0, 0, 1] if has_alpha else [0]
    else:
        order = [2, 1, 0, 3] if has_alpha else [2, 1, 0]
    rows, columns = frame.size
    row_bytes = columns * len(order)
    lines = np.zeros((rows, row_bytes + -row_bytes % 4), np.uint8)
    lines[::-1, :row_bytes] = interleave(frame)[..., order].reshape(rows, row_bytes)

    palette = _GREY_PALETTE if len(order) == 1 else b""
    header_bytes = _INFO_HEADER.size + (_V5_FIELDS.size if has_alpha or icc else 0)
    start = _FILE_HEADER.size + header_bytes + len(palette)
    if start + lines.size + len(icc) > _LARGEST_FILE:
        raise ImageError("BMP cannot hold more than 4 GB; use --format tif")
    has_unit = resolution is not None and resolution.unit is not Unit.NONE
    density = resolution.per_metre() if resolution and has_unit else (0, 0)
    info = _INFO_HEADER.pack(
        *(header_bytes, columns, rows, 1, 8 * len(order), _MASKED if has_alpha else _PLAIN),
        *(lines.size, *(min(round(each), 2**31 - 1) for each in density), len(palette) // 4),
    )
    if has_alpha or icc:
        masks = _BGRA_MASKS if has_alpha else (0, 0, 0, 0)
        offset = start + lines.size - _FILE_HEADER.size if icc else 0
        space = _EMBEDDED_PROFILE if icc else _SRGB
        info += _V5_FIELDS.pack(*masks, space, _PERCEPTUAL, offset, len(icc))
    head = _FILE_HEADER.pack(b"BM", start + lines.size + len(icc), start)
    return b"".join([head, info, palette, lines.data, icc])


def _read_metadata(data: bytes) -> Metadata:
    """`data` begins at the info header, from which the profile's offset counts."""
    header_bytes = int.from_bytes(data[:4], "little")
    if header_bytes < _INFO_HEADER.size:
        return Metadata()
    *_, x, y, _ = _INFO_HEADER.unpack_from(data)
    icc = b""
    if header_bytes >= _INFO_HEADER.size + _V5_FIELDS.size:
        *_, space, _, offset, size = _V5_FIELDS.unpack_from(data, _INFO_HEADER.size)
        if space == _EMBEDDED_PROFILE and offset + size <= len(data):
            icc = data[offset : offset + size]
    return Metadata(icc=icc, resolution=Resolution.from_metres(x, y) if min(x, y) > 0 else None)
