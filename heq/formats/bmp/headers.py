"""The headers of a BMP, from OS/2's to version 5."""

import struct
from typing import NamedTuple

from heq.formats.damage import damaged, ends_early, unsupported
from heq.formats.metadata import LOST_TRAILER, Metadata
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Buffer

PLAIN, RLE8, RLE4, MASKED, _MASKED_WITH_ALPHA = 0, 1, 2, 3, 6
# Red, green, blue and alpha.
BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)

_FILE = struct.Struct("<2sI4xI")
# Header size, width, height, planes and bits.
_OS2 = struct.Struct("<I4H")
# The same, then coding, data size, resolution and palette size.
_INFO = struct.Struct("<IiiHHIIiiI4x")
# What version 5 adds: four channel masks, colour space, intent, profile offset and size.
_V5 = struct.Struct("<4I4s48x3I4x")
_BITS_BY_CODING = {
    PLAIN: (1, 4, 8, 16, 24, 32),
    RLE8: (8,),
    RLE4: (4,),
    MASKED: (16, 24, 32),
    _MASKED_WITH_ALPHA: (16, 32),
}
_PLAIN_MASKS = {16: (0x7C00, 0x3E0, 0x1F), 32: BGRA_MASKS[:3]}
_EMBEDDED_PROFILE, _LINKED_PROFILE, _SRGB = b"DEBM", b"KNIL", b"BGRs"
_PERCEPTUAL = 4
_NO_METADATA = Metadata()


class BmpHeader(NamedTuple):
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


def read(data: Buffer) -> BmpHeader:
    size = int.from_bytes(data[_FILE.size : _FILE.size + 4], "little")
    if len(data) < _FILE.size + size:
        raise ends_early()
    if size == _OS2.size:
        (_, columns, height, _, bits), coding, colours = _OS2.unpack(_info(data)), PLAIN, 0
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
    return BmpHeader(
        columns, height, bits, coding, start or table, palette, _masks(data, bits, coding)
    )


def read_metadata(data: bytes, header: BmpHeader, warnings: list[str]) -> Metadata:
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


def assemble(
    header: BmpHeader, raster: Buffer, metadata: Metadata = _NO_METADATA, has_alpha: bool = False
) -> bytes:
    """Build a file of uncompressed rows, with the shortest header that holds the metadata."""
    icc, resolution = metadata.icc, metadata.resolution
    size = _INFO.size + (_V5.size if has_alpha or icc else 0)
    start = _FILE.size + size + len(header.palette)
    end = start + len(raster)
    density = resolution.per_metre() if resolution and resolution.unit is not Unit.NONE else (0, 0)
    info = _INFO.pack(
        *(size, header.columns, header.height, 1, header.bits, MASKED if has_alpha else PLAIN),
        *(len(raster), *(min(round(each), 2**31 - 1) for each in density)),
        len(header.palette) // 4,
    )
    if has_alpha or icc:
        masks = BGRA_MASKS if has_alpha else (0, 0, 0, 0)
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
    if coding not in (MASKED, _MASKED_WITH_ALPHA) or bits not in _PLAIN_MASKS:
        return _PLAIN_MASKS.get(bits, ())
    # The masks have the same offset whether they are part of the header or follow a short one.
    has_alpha = coding == _MASKED_WITH_ALPHA or len(_info(data)) >= _INFO.size + 16
    masks = struct.unpack_from("<4I" if has_alpha else "<3I", data, _FILE.size + _INFO.size)
    if not any(masks) and bits == 32:
        return BGRA_MASKS
    return masks if masks[-1] else masks[:3]
