"""The items of a HEIF container, which HEIC and AVIF share: pictures, their tiles and metadata."""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

from heq.formats import boxes
from heq.formats.boxes import VERSION_BYTES
from heq.formats.errors import ends_early
from heq.formats.metadata import LOST_CREDENTIALS, LOST_GAIN_MAP, LOST_VIDEO, NCLX, NativeBlock
from heq.formats.picture import Buffer

# Code points of ITU-T H.273: BT.709 or unspecified primaries, and curves close to sRGB's.
_SRGB_PRIMARIES, _SRGB_TRANSFERS = (1, 2), (1, 2, 6, 13)
_PICTURES = (b"av01", b"hvc1", b"grid", b"iden", b"iovl")
# By the end of the name of an item, an auxiliary picture or a box.
_LOSSES = {
    (b"tmap", b"hdrgainmap"): LOST_GAIN_MAP,
    (b"auxid:2", b"auxiliary:depth"): "the depth map was dropped",
    (b"mpvd",): LOST_VIDEO,
    (bytes.fromhex("d8fec3d61b0e483c92975828877ec481"),): LOST_CREDENTIALS,
}


class MainPicture(NamedTuple):
    properties: dict[bytes, bytes]
    tiles: list[memoryview]
    """Its coded data."""

    @property
    def pixels(self) -> int:
        columns, rows = struct.unpack(">4xII", self.properties.get(b"ispe", bytes(12)))
        return int(columns * rows)

    @property
    def colour_codes(self) -> tuple[int, ...] | None:
        """The primaries, transfer curve and matrix in its nclx box."""
        return struct.unpack_from(">3H", self.properties[NCLX]) if NCLX in self.properties else None


def main_picture(data: bytes) -> MainPicture:
    main = int.from_bytes(boxes.find(data, b"meta", b"pitm")[VERSION_BYTES:])
    tiles = next(
        (to for kind, of, to in _references(data) if (kind, of) == (b"dimg", main)), [main]
    )
    listed, associations, contents = properties(data), _associations(data), _contents(data)
    # A grid has the properties of its tiles, unless it has its own.
    numbers = associations.get(tiles[0], []) + associations.get(main, [])
    own = {kind: bytes(payload) for kind, payload in (listed[each - 1] for each in numbers)}
    return MainPicture(own, [part for tile in tiles for part in contents.get(tile, [])])


def properties(data: Buffer) -> list[tuple[bytes, memoryview]]:
    """The type and payload of every property. A colr box goes by its own type, such as nclx."""
    listed = boxes.walk(boxes.find(data, b"meta", b"iprp", b"ipco"))
    return [(bytes(box[:4]), box[4:]) if kind == b"colr" else (kind, box) for kind, box in listed]


def colour_space(codes: tuple[int, ...] | None) -> tuple[NativeBlock, ...]:
    """The block that keeps these primaries and this transfer curve, unless they are sRGB's."""
    if not codes or (codes[0] in _SRGB_PRIMARIES and codes[1] in _SRGB_TRANSFERS):
        return ()
    return (NativeBlock(NCLX, struct.pack(">HH", *codes[:2]), "colour space", is_profile=True),)


def stored_exif(data: bytes) -> bytes:
    """The EXIF block as it lies in the file. Empty if there is none."""
    for number, kind in _types(data):
        if kind == b"Exif":
            item = b"".join(_contents(data).get(number, []))
            return item[4 + int.from_bytes(item[:4]) :]
    return b""


def losses(data: bytes) -> list[str]:
    """Warn of what the file holds besides its main picture, thumbnails and metadata."""
    types, listed = dict(_types(data)), properties(data)
    names = [*types.values()]
    names += [bytes(box[VERSION_BYTES:]).split(b"\0")[0] for kind, box in listed if kind == b"auxC"]
    names += [bytes(box[:16]) if kind == b"uuid" else kind for kind, box in boxes.walk(data)]
    warnings = [loss for ends, loss in _LOSSES.items() if any(n.endswith(ends) for n in names)]

    pictures = {number for number, kind in types.items() if kind in _PICTURES}
    for kind, of, to in _references(data):
        pictures -= {*to} if kind == b"dimg" else {of} if kind in (b"thmb", b"auxl") else set()
    if len(pictures) > 1:
        warnings.append(f"only the main picture of the {len(pictures)} in this file was kept")
    return warnings


class _Table(io.BytesIO):
    """A box of big-endian numbers, whose widths depend on its version and flags."""

    def __init__(self, box: memoryview) -> None:
        super().__init__(box)
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, size: int) -> int:
        return int.from_bytes(self.read(size))

    def count(self, size: int) -> range:
        """Take a count of entries, which in a damaged box may be more than it has bytes."""
        return range(min(self.take(size), len(self.getbuffer())))


def _types(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the ID and type of each item."""
    table = boxes.find(data, b"meta", b"iinf")
    for _, entry in boxes.walk(table and table[VERSION_BYTES + (4 if table[0] else 2) :]):
        yield struct.unpack_from(">4xI2x4s" if entry[0] > 2 else ">4xH2x4s", entry)


def _references(data: bytes) -> Iterator[tuple[bytes, int, list[int]]]:
    """Yield the type of each reference, the item that makes it and those that it points to."""
    table = boxes.find(data, b"meta", b"iref")
    for kind, link in boxes.walk(table[VERSION_BYTES:]):
        size = 4 if table[0] else 2
        targets = [int.from_bytes(link[at : at + size]) for at in range(size + 2, len(link), size)]
        yield kind, int.from_bytes(link[:size]), targets


def _associations(data: bytes) -> dict[int, list[int]]:
    """The numbers of each item's properties, counted from 1."""
    table, found = _Table(boxes.find(data, b"meta", b"iprp", b"ipma")), {}
    size, mask = (2, 0x7FFF) if table.flags & 1 else (1, 0x7F)
    for _ in table.count(4):
        number = table.take(4 if table.version else 2)
        found[number] = [index for _ in table.count(1) if (index := table.take(size) & mask)]
    return found


def _contents(data: bytes) -> dict[int, list[memoryview]]:
    """The extents of each item."""
    table = _Table(boxes.find(data, b"meta", b"iloc"))
    offset_bytes, length_bytes = divmod(table.take(1), 16)
    base_bytes, index_bytes = divmod(table.take(1), 16)
    number_bytes = 4 if table.version > 1 else 2
    found: dict[int, list[memoryview]] = {}
    for _ in table.count(number_bytes):
        extents = found[table.take(number_bytes)] = []
        in_header = table.version and table.take(2)
        source = boxes.find(data, b"meta", b"idat") if in_header else memoryview(data)
        table.take(2)  # The data reference.
        base = table.take(base_bytes)
        for _ in table.count(2):
            table.take(index_bytes if table.version else 0)
            start, length = base + table.take(offset_bytes), table.take(length_bytes)
            if start + length > len(source):
                raise ends_early()
            extents.append(source[start : start + length] if length else source[start:])
    return found
