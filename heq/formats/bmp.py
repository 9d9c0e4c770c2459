"""BMP, from OS/2's to version 5. OpenCV codes plain rows, and heq handles the rest."""

import struct
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame
from heq.errors import ImageError
from heq.formats import opencv
from heq.formats.catalogue import BMP, Encoding, Format
from heq.formats.errors import damaged, ends_early, unsupported
from heq.formats.metadata import LOST_TRAILER, Metadata
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Buffer, Opened, Picture
from heq.formats.samples import gray_if_neutral, interleave, to_frame

_PLAIN, _RLE8, _RLE4, _MASKED, _MASKED_WITH_ALPHA = 0, 1, 2, 3, 6
# Red, green, blue and alpha.
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)

_FILE = struct.Struct("<2sI4xI")
# Header size, width, height, planes and bits.
_OS2 = struct.Struct("<I4H")
# The same, then coding, data size, resolution and palette size.
_INFO = struct.Struct("<IiiHHIIiiI4x")
# What version 5 adds: four channel masks, colour space, intent, profile offset and size.
_V5 = struct.Struct("<4I4s48x3I4x")
_BITS_BY_CODING = {
    _PLAIN: (1, 4, 8, 16, 24, 32),
    _RLE8: (8,),
    _RLE4: (4,),
    _MASKED: (16, 24, 32),
    _MASKED_WITH_ALPHA: (16, 32),
}
_PLAIN_MASKS = {16: (0x7C00, 0x3E0, 0x1F), 32: _BGRA_MASKS[:3]}
_EMBEDDED_PROFILE, _LINKED_PROFILE, _SRGB = b"DEBM", b"KNIL", b"BGRs"
_PERCEPTUAL = 4
_NO_METADATA = Metadata()

# Escape codes of run-length encoding. Code 1 ends the picture.
_END_OF_ROW, _JUMP = 0, 2
_HEX_DIGITS = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))


class _BmpHeader(NamedTuple):
    columns: int
    height: int
    """Negative if the top row comes first."""
    bits: int
    coding: int
    start: int
    palette: bytes
    """The palette as four bytes an entry: blue, green, red and an unused one."""
    masks: tuple[int, ...]
    """The bit masks of red, green, blue and any alpha, for pixels of 16 or 32 bits."""

    @property
    def rows(self) -> int:
        return abs(self.height)

    @property
    def stride(self) -> int:
        return (self.columns * self.bits + 31) // 32 * 4


def open(file: BinaryIO) -> Opened:
    data = file.read()
    header = _read_header(data)
    count = header.rows * header.columns
    return Opened(count, count * 4, partial(_picture, data, header))


def _picture(data: bytes, header: _BmpHeader) -> Picture:
    frame = to_frame(_decode(data, header))
    # Many writers declare alpha and leave it zero, and viewers show those files opaque.
    if frame.alpha is not None and not frame.alpha.any():
        frame.alpha.fill(np.iinfo(frame.alpha.dtype).max)
    warnings: list[str] = []
    metadata = _read_metadata(data, header, warnings)
    frames = gray_if_neutral([frame]) if header.palette else [frame]
    # An 8-bit grey BMP has a palette too, which only lists its levels.
    has_palette = bool(header.palette) and frames[0].model is ColourModel.RGB
    return Picture(frames, BMP, metadata, warnings, has_palette=has_palette)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frame = picture.frames[0]
    if frame.model is ColourModel.GRAY and frame.alpha is not None:
        frame = Frame(frame.pixels.repeat(3, axis=2), ColourModel.RGB, frame.alpha)
    samples = interleave(frame)
    if samples.nbytes > 2 * opencv.MOST_BYTES:
        raise ImageError("heq writes no BMP of more than 2 GB; use --format tif")
    coded = opencv.encode(samples, "bmp")
    header = _read_header(coded)
    return _assemble(header, coded[header.start :], picture.metadata, frame.alpha is not None)


def _read_header(data: Buffer) -> _BmpHeader:
    size = int.from_bytes(data[_FILE.size : _FILE.size + 4], "little")
    if len(data) < _FILE.size + size:
        raise ends_early()
    if size == _OS2.size:
        (_, columns, height, _, bits), coding, colours = _OS2.unpack(_info(data)), _PLAIN, 0
    else:
        _, columns, height, _, bits, coding, *_, colours = _INFO.unpack_from(_padded_info(data))
    if columns < 0:
        raise damaged("its width is negative")
    if bits not in _BITS_BY_CODING.get(coding, ()):
        raise unsupported(f"BMP of {bits} bits a pixel in coding {coding}")

    table, palette = _FILE.size + size, b""
    start = _FILE.unpack_from(data)[2]
    if bits <= 8:
        entry = 3 if size == _OS2.size else 4
        end = table + entry * (colours or 2**bits)
        # Some writers forget the palette when they say where the pixels start.
        start = start if start > table else end
        entries = (bytes(data[at : at + 3]) for at in range(table, end, entry)[: 2**bits])
        palette = b"\0".join(entries).ljust(4 * 2**bits, b"\0")
    return _BmpHeader(
        columns, height, bits, coding, start or table, palette, _masks(data, bits, coding)
    )


def _read_metadata(data: bytes, header: _BmpHeader, warnings: list[str]) -> Metadata:
    info = _padded_info(data)
    *_, x, y, _ = _INFO.unpack_from(info)
    *_, space, _, offset, size = _V5.unpack_from(info, _INFO.size)
    # The profile's offset counts from the info header.
    profile = data[_FILE.size + offset : _FILE.size + offset + size]
    is_kept = space == _EMBEDDED_PROFILE and len(profile) == size
    if space in (_EMBEDDED_PROFILE, _LINKED_PROFILE) and not is_kept:
        warnings.append("the ICC profile is not all in the file, and was dropped")
    pixels_end = header.start + header.rows * header.stride
    end = max(_FILE.unpack_from(data)[1], pixels_end, _FILE.size + offset + size)
    if data[end:].strip(b"\0"):
        warnings.append(LOST_TRAILER)
    resolution = Resolution.from_metres(x, y) if min(x, y) > 0 else None
    return Metadata(icc=profile if is_kept else b"", resolution=resolution)


def _assemble(
    header: _BmpHeader, raster: Buffer, metadata: Metadata = _NO_METADATA, has_alpha: bool = False
) -> bytes:
    """Build a file of uncompressed rows, with the shortest header that holds the metadata."""
    icc, resolution = metadata.icc, metadata.resolution
    size = _INFO.size + (_V5.size if has_alpha or icc else 0)
    start = _FILE.size + size + len(header.palette)
    end = start + len(raster)
    density = resolution.per_metre() if resolution and resolution.unit is not Unit.NONE else (0, 0)
    info = _INFO.pack(
        *(size, header.columns, header.height, 1, header.bits, _MASKED if has_alpha else _PLAIN),
        *(len(raster), *(min(round(each), 2**31 - 1) for each in density)),
        len(header.palette) // 4,
    )
    if has_alpha or icc:
        masks = _BGRA_MASKS if has_alpha else (0, 0, 0, 0)
        space, offset = (_EMBEDDED_PROFILE, end - _FILE.size) if icc else (_SRGB, 0)
        info += _V5.pack(*masks, space, _PERCEPTUAL, offset, len(icc))
    return b"".join([_FILE.pack(b"BM", end + len(icc), start), info, header.palette, raster, icc])


def _info(data: Buffer) -> bytes:
    size = int.from_bytes(data[_FILE.size : _FILE.size + 4], "little")
    return bytes(data[_FILE.size : _FILE.size + size])


def _padded_info(data: Buffer) -> bytes:
    """Return the info header, padded with zeros to the length of version 5's."""
    return _info(data).ljust(_INFO.size + _V5.size, b"\0")


def _masks(data: Buffer, bits: int, coding: int) -> tuple[int, ...]:
    if coding not in (_MASKED, _MASKED_WITH_ALPHA) or bits not in _PLAIN_MASKS:
        return _PLAIN_MASKS.get(bits, ())
    # The masks have the same offset whether they are part of the header or follow a short one.
    has_alpha = coding == _MASKED_WITH_ALPHA or len(_info(data)) >= _INFO.size + 16
    masks = struct.unpack_from("<4I" if has_alpha else "<3I", data, _FILE.size + _INFO.size)
    if not any(masks) and bits == 32:
        return _BGRA_MASKS
    return masks if masks[-1] else masks[:3]


def _decode(data: bytes, header: _BmpHeader) -> Array:
    """Decode to grey, RGB or RGBA, top row first. OpenCV misreads RLE and unusual channel masks."""
    if header.columns > opencv.LONGEST_SIDE:
        raise unsupported(f"BMP of more than {opencv.LONGEST_SIDE:,} pixels a row")
    raster: Buffer = memoryview(data)[header.start :]
    if header.coding in (_RLE8, _RLE4):
        is_packed = header.coding == _RLE4
        header = header._replace(bits=8, palette=header.palette.ljust(4 * 256, b"\0"))
        raster = _expand_runs(data[header.start :], header, is_packed)
    if len(raster) < header.rows * header.stride:
        # Some writers leave out the padding of the last row.
        if len(raster) < (header.rows - 1) * header.stride + header.columns * header.bits / 8:
            raise ends_early()
        raster = bytes(raster) + bytes(3)
    if header.masks in ((), _BGRA_MASKS, _BGRA_MASKS[:3]):
        return _decode_with_opencv(memoryview(raster), header)
    return _decode_with_masks(raster, header)


def _decode_with_opencv(raster: memoryview, header: _BmpHeader) -> Array:
    """Decode with OpenCV, in several parts if the picture exceeds its size limits."""
    is_gray = header.palette[::4] == header.palette[1::4] == header.palette[2::4] != b""
    bands = 1 if is_gray else len(header.masks) or 3
    step, parts = min(opencv.LONGEST_SIDE, opencv.MOST_BYTES // (4 * header.columns)), []
    for first in range(0, header.rows, step):
        rows = min(step, header.rows - first)
        part = header._replace(height=rows if header.height > 0 else -rows)
        lines = raster[first * header.stride : (first + rows) * header.stride]
        file = _assemble(part, lines, has_alpha=bands == 4)
        parts.append(opencv.decode(file, (rows, header.columns, bands)))
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts[::-1] if header.height > 0 else parts)


def _decode_with_masks(raster: Buffer, header: _BmpHeader) -> Array:
    """Extract each channel by its mask, scaled to 8 bits, or to 16 if any needs more."""
    size = header.bits // 8
    shape, strides = (header.rows, header.columns), (header.stride, size)
    words = np.ndarray(shape, f"<u{size}", raster, 0, strides)[:: -1 if header.height > 0 else 1]
    if max(header.masks) >> header.bits:
        raise damaged("a channel mask is wider than a pixel")
    dtype = np.dtype("u1" if max(mask.bit_count() for mask in header.masks) <= 8 else "u2")
    samples, white = np.zeros((*shape, len(header.masks)), dtype), np.iinfo(dtype).max
    for band, mask in enumerate(header.masks):
        if mask:
            samples[..., band] = (words & mask) * np.uint64(white) // np.uint64(mask)
    return samples


def _expand_runs(runs: bytes, header: _BmpHeader, is_packed: bool) -> bytearray:
    """Decode RLE to one palette index a byte. Pixels that the runs skip get index 0."""
    raster, position, x, y = bytearray(header.rows * header.stride), 0, 0, 0
    while y < header.rows and (y, x) < (header.rows - 1, header.columns):
        if position + 2 > len(runs):
            raise ends_early()
        count, code = runs[position : position + 2]
        position += 2
        if count:
            stored = bytes([code]) * count
        elif code > _JUMP:
            count, length = code, (code + 1) // 2 if is_packed else code
            stored = _take(runs, position, length)
            position += length + length % 2
        elif code == _JUMP:
            right, up = _take(runs, position, 2)
            x, y, position = x + right, y + up, position + 2
            continue
        else:
            x, y = 0, y + 1 if code == _END_OF_ROW else header.rows
            continue
        indices = stored.hex().encode().translate(_HEX_DIGITS) if is_packed else stored
        count, at = max(min(count, header.columns - x), 0), y * header.stride + x
        raster[at : at + count] = indices[:count]
        x += count
    return raster


def _take(runs: bytes, position: int, length: int) -> bytes:
    if position + length > len(runs):
        raise ends_early()
    return runs[position : position + length]
