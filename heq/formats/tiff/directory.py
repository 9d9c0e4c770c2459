"""Writing the header and the tag directories of a TIFF, classic or big."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TypeVar

from tifffile import TIFF

from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import ByteOrder, TagValue

Value = TypeVar("Value")

_LETTERS = {ifd.SHORT: "H", ifd.LONG: "I", ifd.LONG8: "Q"}


@dataclass(eq=False)
class OutputDirectory:
    """An image file directory (IFD) to be written."""

    tags: list[tuple[int, TagValue]]
    """A list, since a tag may occur twice, as ImageDescription does in Micro-Manager's files."""
    offsets: dict[int, Sequence[int]] = field(default_factory=dict)
    """Tags that hold file offsets or byte counts, which are wider in BigTIFF."""
    children: dict[int, list["OutputDirectory"]] = field(default_factory=dict)
    """The directories that a tag points to."""


def codes(*names: str) -> set[int]:
    """Return the codes of the tags that have these names in tifffile."""
    return {TIFF.TAGS[name] for name in names}


def by_code(**values: Value) -> dict[int, Value]:
    return {TIFF.TAGS[name]: value for name, value in values.items()}


def numbers(order: ByteOrder, values: Sequence[int], kind: int = ifd.SHORT) -> TagValue:
    return TagValue(kind, struct.pack(f"{order}{len(values)}{_LETTERS[kind]}", *values))


@dataclass(frozen=True)
class DirectoryPacker:
    """Serialises a header and directories in one byte order, as classic TIFF or BigTIFF."""

    order: ByteOrder
    big: bool

    @property
    def header_bytes(self) -> int:
        return 16 if self.big else 8

    def header(self, first: int) -> bytes:
        mark = b"II" if self.order == "<" else b"MM"
        version = numbers(self.order, (43, 8, 0) if self.big else (42,))
        return mark + version.value + self._wide([first]).value

    def packed_bytes(self, chain: list[OutputDirectory]) -> int:
        """Return the length of what `pack` gives, which does not depend on any offset's value."""
        width, total = 8 if self.big else 4, 0
        for each in _with_children(chain):
            lengths = [len(_terminated(tag)) for _, tag in each.tags]
            lengths += [width * len(n) for n in (*each.offsets.values(), *each.children.values())]
            total += self._table_bytes(each) + sum(n + n % 2 for n in lengths if n > width)
        return total

    def pack(self, chain: list[OutputDirectory], start: int) -> bytes:
        """Serialise these directories and their children, to be written at offset `start`.

        All tables come first and all long values after them, so that one short read finds every
        page.
        """
        places, end = {}, start
        for each in _with_children(chain):
            places[each] = end
            end += self._table_bytes(each)
        links = dict(zip(chain, map(places.__getitem__, chain[1:]), strict=False))
        tables, values = bytearray(), bytearray()
        entry = struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))
        for each in places:
            tags = self._all_tags(each, places)
            tables += struct.pack(self.order + ("Q" if self.big else "H"), len(tags))
            for code, tag in tags:
                value = _terminated(tag)
                count = len(value) // ifd.WIDTHS[tag.type]
                if len(value) > (8 if self.big else 4):
                    place = end + len(values)
                    values += value + bytes(len(value) % 2)
                    value = self._wide([place]).value
                tables += entry.pack(code, tag.type, count, value)
            tables += self._wide([links.get(each, 0)]).value
        return bytes(tables + values)

    def _wide(self, values: Sequence[int]) -> TagValue:
        return numbers(self.order, values, ifd.LONG8 if self.big else ifd.LONG)

    def _table_bytes(self, directory: OutputDirectory) -> int:
        count = len(directory.tags) + len(directory.offsets) + len(directory.children)
        return 16 + 20 * count if self.big else 6 + 12 * count

    def _all_tags(
        self, of: OutputDirectory, places: dict[OutputDirectory, int]
    ) -> list[tuple[int, TagValue]]:
        pointers = {code: [places[each] for each in found] for code, found in of.children.items()}
        wide = [(code, self._wide(values)) for code, values in (of.offsets | pointers).items()]
        return sorted(of.tags + wide, key=itemgetter(0))


def _terminated(tag: TagValue) -> bytes:
    """Return a tag's value, with the final zero that text must have."""
    kind, value = tag
    return value + b"\0" if kind == ifd.ASCII and not value.endswith(b"\0") else value


def _with_children(directories: list[OutputDirectory]) -> Iterator[OutputDirectory]:
    for each in directories:
        yield each
        for children in each.children.values():
            yield from _with_children(children)
