"""The tag directories that TIFF, EXIF and MPF share, with their values left as raw bytes.

Libraries turn tags into Python values and back, which moves maker notes and changes types.
"""

import struct
from typing import Literal, NamedTuple

UINT8, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
SIGNED_LONG, SIGNED_RATIONAL, IFD = 9, 10, 13
HEADER_BYTES = 8

# Bytes in one value of each type. Those from 16 on exist in BigTIFF only.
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
    """Where the value of a tag lies."""

    type: int
    start: int
    end: int


class Directory(NamedTuple):
    entries: dict[int, Entry]
    link: int
    """Where the offset of the next directory is stored."""
    lost: list[int]
    """The tags left out because they point outside the data."""


class Tree:
    """A TIFF structure, read by slices only. Reading outside it raises `struct.error`."""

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
        """Empty if the tag is absent or holds something else."""
        if entry is None or entry.type not in _INTEGERS:
            return ()
        tag = self.tag(entry)
        return struct.unpack(f"{self.order}{tag.length}{_INTEGERS[tag.type]}", tag.value)

    def integer(self, entry: Entry | None, default: int = 0) -> int:
        return next(iter(self.integers(entry)), default)

    def ratio(self, entry: Entry | None) -> float:
        """0 if the tag is absent or undefined."""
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
