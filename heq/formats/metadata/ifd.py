"""The image file directories (IFDs) of TIFF, EXIF and MPF, and the names of their tags.

Values stay raw bytes. Libraries convert them to Python values and back, which moves maker notes and
changes field types.
"""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

# Field types.
UINT8, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
SIGNED_LONG, SIGNED_RATIONAL, IFD = 9, 10, 13
# These types exist only in BigTIFF.
LONG8, SIGNED_LONG8, IFD8 = 16, 17, 18
HEADER_BYTES = 8

# The size in bytes of one value of each field type.
WIDTHS = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1))
WIDTHS |= {LONG8: 8, SIGNED_LONG8: 8, IFD8: 8}
_INTEGERS = {UINT8: "B", SHORT: "H", LONG: "I", SIGNED_LONG: "i", IFD: "I", LONG8: "Q", IFD8: "Q"}

ByteOrder = Literal["<", ">"]


class Tag:
    """The codes of the tags that are handled as raw bytes, mostly under libtiff's names.

    tifffile knows these and all others, but importing it would slow the start of every JPEG run.
    """

    # TIFF 6.0 and its supplements.
    ImageWidth = 256
    ImageLength = 257
    DocumentName = 269
    ImageDescription = 270
    Make = 271
    Model = 272
    StripOffsets = 273
    Orientation = 274
    SamplesPerPixel = 277
    StripByteCounts = 279
    XResolution = 282
    YResolution = 283
    GrayResponseUnit = 290
    GrayResponseCurve = 291
    ResolutionUnit = 296
    TransferFunction = 301
    Software = 305
    DateTime = 306
    Artist = 315
    HostComputer = 316
    ColorMap = 320
    SubIFDs = 330
    SMinSampleValue = 340
    SMaxSampleValue = 341
    TransferRange = 342
    JPEGInterchangeFormat = 513
    JPEGInterchangeFormatLength = 514
    Copyright = 33432

    # Metadata in other standards.
    XMP = 700
    IPTC = 33723
    Photoshop = 34377
    ICCProfile = 34675

    # EXIF and MPF, and what Windows and cameras add to them.
    Rating = 18246
    RatingPercent = 18249
    ExifIFD = 34665
    GPSIFD = 34853
    MakerNote = 37500
    XPTitle = 40091
    XPComment = 40092
    XPAuthor = 40093
    XPKeywords = 40094
    XPSubject = 40095
    PixelXDimension = 40962
    PixelYDimension = 40963
    InteroperabilityIFD = 40965
    MPEntry = 45058
    PrintImageMatching = 50341
    OffsetSchema = 59933

    # GeoTIFF and GDAL.
    ModelPixelScaleTag = 33550
    ModelTiepointTag = 33922
    GeoKeyDirectoryTag = 34735
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113

    # Private tags of programs and instruments.
    MDFileTag = 33445
    MDScalePixel = 33446
    MDColorTable = 33447
    MDFileUnits = 33452
    PixelIntensityRange = 34027
    StoNits = 37439


class TagValue(NamedTuple):
    type: int
    value: bytes


class TagEntry(NamedTuple):
    """The field type of a tag, and the byte range of its value."""

    type: int
    start: int
    end: int


class ParsedDirectory(NamedTuple):
    entries: Mapping[int, TagEntry]
    link: int
    """The position at which the offset of the next directory is stored."""
    lost: list[int]
    """The tags left out because they point outside the data."""


# The files of one instrument often have the very same tables. The result must not be changed.
@lru_cache(8)
def _parse_table(
    table: bytes, position: int, length: int, layout: str, inline: int
) -> ParsedDirectory:
    """Parse the entries at `position` in data of this `length`."""
    entries, lost, step = {}, [], struct.calcsize(layout)
    for code, kind, count, pointer in struct.iter_unpack(layout, table):
        position += step
        size = count * WIDTHS.get(kind, 0)
        start = position - inline if size <= inline else pointer
        if start + size > length:
            lost.append(code)
        elif size:
            entries[code] = TagEntry(kind, start, start + size)
    return ParsedDirectory(entries, position, lost)


class TagTree:
    """Parses a TIFF structure from anything sliceable. Reading outside it raises `struct.error`."""

    def __init__(self, data: bytes) -> None:
        head = data[:4]
        if head[:2] not in (b"II", b"MM"):
            raise struct.error("no byte-order mark")
        self.data = data
        self.order: ByteOrder = "<" if head[:2] == b"II" else ">"
        big = b"+" in head[2:]
        self._offset = struct.Struct(self.order + ("Q" if big else "I"))
        self._count = struct.Struct(self.order + ("Q" if big else "H"))
        self._entry = struct.Struct(self.order + ("HHQQ" if big else "HHII"))
        self.first_link = self._offset.size

    def offset_at(self, position: int) -> int:
        offset: int = self._offset.unpack(self.data[position : position + self._offset.size])[0]
        return offset

    def root(self) -> ParsedDirectory:
        return self.directory(self.offset_at(self.first_link))

    def directory(self, offset: int) -> ParsedDirectory:
        length, step, inline = len(self.data), self._entry.size, self._offset.size
        if not HEADER_BYTES <= offset < length:
            raise struct.error("a directory lies outside the data")
        position = offset + self._count.size
        link = position + self._count.unpack(self.data[offset:position])[0] * step
        if link > length:
            raise struct.error("a directory is cut short")
        return _parse_table(
            bytes(self.data[position:link]), position, length, self._entry.format, inline
        )

    def tag(self, entry: TagEntry) -> TagValue:
        return TagValue(entry.type, self.data[entry.start : entry.end])

    def integers(self, entry: TagEntry | None) -> tuple[int, ...]:
        """Return a tag's integers, or none if the tag is absent or of another type."""
        if entry is None or entry.type not in _INTEGERS:
            return ()
        kind, start, end = entry
        layout = f"{self.order}{(end - start) // WIDTHS[kind]}{_INTEGERS[kind]}"
        return struct.unpack(layout, self.data[start:end])

    def integer(self, entry: TagEntry | None, default: int = 0) -> int:
        values = self.integers(entry)
        return values[0] if values else default

    def ratio(self, entry: TagEntry | None) -> float:
        """Return a rational or integer tag's value, or 0 if it is absent or divides by zero."""
        if entry is None or entry.type != RATIONAL:
            return self.integer(entry)
        above, below = struct.unpack(f"{self.order}II", self.data[entry.start : entry.start + 8])
        return above / below if below else 0


def append_directory(
    out: bytearray, order: ByteOrder, tags: dict[int, TagValue], placed: dict[int, int]
) -> int:
    """Write a directory and return its offset. `placed` locates values already in `out`."""
    table = bytearray(struct.pack(f"{order}H", len(tags)))
    for code, tag in sorted(tags.items()):
        field, count = tag.value, len(tag.value) // WIDTHS[tag.type]
        if len(field) > 4:
            start = placed.get(code) or _append_aligned(out, tag.value)
            field = struct.pack(f"{order}I", start)
        table += struct.pack(f"{order}HHI4s", code, tag.type, count, field)
    return _append_aligned(out, bytes(table) + bytes(4))


def _append_aligned(out: bytearray, value: bytes) -> int:
    out += bytes(len(out) % 2) + value
    return len(out) - len(value)
