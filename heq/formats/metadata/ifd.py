"""The image file directories (IFDs) of TIFF, EXIF and MPF, and the names of their tags.

Values stay raw bytes. Libraries convert them to Python values and back, which moves maker notes and
changes field types.
"""

import struct
from typing import Literal, NamedTuple

UINT8, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
SIGNED_LONG, SIGNED_RATIONAL, IFD = 9, 10, 13
HEADER_BYTES = 8

# The size in bytes of one value of each field type.
_WIDTHS = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1)) | {16: 8, 17: 8, 18: 8}
_INTEGERS = {UINT8: "B", SHORT: "H", LONG: "I", SIGNED_LONG: "i", IFD: "I", 16: "Q", 18: "Q"}

ByteOrder = Literal["<", ">"]


class Tag(NamedTuple):
    type: int
    value: bytes

    @property
    def length(self) -> int:
        """The number of values."""
        return len(self.value) // _WIDTHS[self.type]


class Entry(NamedTuple):
    """The field type of a tag, and the byte range of its value."""

    type: int
    start: int
    end: int


class Directory(NamedTuple):
    entries: dict[int, Entry]
    link: int
    """The position at which the offset of the next directory is stored."""
    lost: list[int]
    """The tags left out because they point outside the data."""


class Tree:
    """Parses a TIFF structure from anything sliceable. Reading outside it raises `struct.error`."""

    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"II", b"MM"):
            raise struct.error("no byte-order mark")
        self.data = data
        self.order: ByteOrder = "<" if data[:2] == b"II" else ">"
        big = b"+" in data[2:4]
        self._offset = struct.Struct(self.order + ("Q" if big else "I"))
        self._count = struct.Struct(self.order + ("Q" if big else "H"))
        self._entry = struct.Struct(self.order + ("HHQQ" if big else "HHII"))
        self.first_link = self._offset.size

    def offset_at(self, position: int) -> int:
        offset: int = self._offset.unpack(self.data[position : position + self._offset.size])[0]
        return offset

    def root(self) -> Directory:
        return self.directory(self.offset_at(self.first_link))

    def directory(self, offset: int) -> Directory:
        if not HEADER_BYTES <= offset < len(self.data):
            raise struct.error("a directory lies outside the data")
        position = offset + self._count.size
        link = position + self._count.unpack(self.data[offset:position])[0] * self._entry.size
        if link > len(self.data):
            raise struct.error("a directory is cut short")
        entries, lost = {}, []
        for code, kind, count, pointer in self._entry.iter_unpack(self.data[position:link]):
            position += self._entry.size
            size = count * _WIDTHS.get(kind, 0)
            start = position - self._offset.size if size <= self._offset.size else pointer
            if start + size > len(self.data):
                lost.append(code)
            elif size:
                entries[code] = Entry(kind, start, start + size)
        return Directory(entries, link, lost)

    def tag(self, entry: Entry) -> Tag:
        return Tag(entry.type, self.data[entry.start : entry.end])

    def integers(self, entry: Entry | None) -> tuple[int, ...]:
        """Return a tag's integers, or none if the tag is absent or of another type."""
        if entry is None or entry.type not in _INTEGERS:
            return ()
        tag = self.tag(entry)
        return struct.unpack(f"{self.order}{tag.length}{_INTEGERS[tag.type]}", tag.value)

    def integer(self, entry: Entry | None, default: int = 0) -> int:
        return next(iter(self.integers(entry)), default)

    def ratio(self, entry: Entry | None) -> float:
        """Return a rational or integer tag's value, or 0 if it is absent or divides by zero."""
        if entry is None or entry.type != RATIONAL:
            return self.integer(entry)
        above, below = struct.unpack(f"{self.order}II", self.data[entry.start : entry.start + 8])
        return above / below if below else 0


def append_directory(
    out: bytearray, order: ByteOrder, tags: dict[int, Tag], placed: dict[int, int]
) -> int:
    """Write a directory and return its offset. `placed` locates values already in `out`."""
    table = bytearray(struct.pack(f"{order}H", len(tags)))
    for code, tag in sorted(tags.items()):
        field = tag.value
        if len(field) > 4:
            start = placed.get(code) or _append_aligned(out, tag.value)
            field = struct.pack(f"{order}I", start)
        table += struct.pack(f"{order}HHI4s", code, tag.type, tag.length, field)
    return _append_aligned(out, bytes(table) + bytes(4))


def _append_aligned(out: bytearray, value: bytes) -> int:
    out += bytes(len(out) % 2) + value
    return len(out) - len(value)
