"""What the codecs miss in the boxes of an AVIF file, and edits to one as libavif writes it."""

import io
import struct

from heq.formats import boxes, heif_header
from heq.formats.boxes import VERSION_BYTES
from heq.formats.metadata import Metadata
from heq.formats.picture import Buffer

_VERSION_0, _VERSION_2 = bytes(4), b"\2\0\0\0"
# An item with one extent: its number, data reference, extent count, offset and length.
_LOCATION = struct.Struct(">HHHII")
_LOCATIONS_HEADER = struct.Struct(">4xHH")
_FOUR_BYTE_OFFSETS_AND_LENGTHS = 0x4400
_ESSENTIAL = 0x80
# By EXIF orientation: quarter turns anticlockwise, then the mirror (0 swaps top and bottom).
_ROTATION_AND_MIRROR = {
    2: (0, 1),
    3: (2, None),
    4: (0, 0),
    5: (1, 0),
    6: (3, None),
    7: (3, 0),
    8: (1, None),
}


def colour_codes(metadata: Metadata) -> tuple[int, ...]:
    """The source's primaries and transfer curve, or nothing for sRGB."""
    return struct.unpack(">HH", metadata.blocks[0].payload) if metadata.blocks else ()


def plays(data: bytes) -> int:
    """Return how often an animation plays, or 0 for ever. The edit list repeats to fill a track."""
    header, edits = (
        boxes.find(data, b"moov", b"trak", *p) for p in [[b"tkhd"], [b"edts", b"elst"]]
    )
    if not header or not edits:
        return 0
    if not edits[3] & 1:
        return 1
    (total,) = struct.unpack_from(">28xQ" if header[0] else ">20xI", header)
    (once,) = struct.unpack_from(">8xQ" if edits[0] else ">8xI", edits)
    is_endless = total == 2 ** (64 if header[0] else 32) - 1
    return 0 if is_endless or not once else min(-(-total // once), 0xFFFF)


def coded_bytes(data: Buffer) -> int:
    """Estimate the size of the pixel data as the file without its header, EXIF and XMP."""
    file = bytes(data)
    described = (
        _item(file, number)
        for number, kind in heif_header.items(file)
        if kind in heif_header.METADATA_ITEMS
    )
    return max(len(file) - len(boxes.find(file, b"meta")) - sum(map(len, described)), 1)


def stored_exif(data: bytes) -> bytes:
    """The EXIF block as it lies in the file. Empty if there is none."""
    for number, kind in heif_header.items(data):
        if kind == b"Exif":
            item = _item(data, number)
            return item[4 + int.from_bytes(item[:4]) :]
    return b""


def _item(data: bytes, wanted: int) -> bytes:
    """An item's content, joined from its extents."""
    table = io.BytesIO(boxes.find(data, b"meta", b"iloc"))

    def take(size: int) -> int:
        return int.from_bytes(table.read(size))

    version = take(VERSION_BYTES) >> 24
    offset_bytes, length_bytes = divmod(take(1), 16)
    base_bytes, index_bytes = divmod(take(1), 16)
    number_bytes = 4 if version > 1 else 2
    for _ in range(take(number_bytes)):
        number, in_header = take(number_bytes), version and take(2)
        take(2)  # The data reference.
        base, extents = take(base_bytes), []
        for _ in range(take(2)):
            take(index_bytes if version else 0)
            extents.append((base + take(offset_bytes), take(length_bytes)))
        if number == wanted:
            source = boxes.find(data, b"meta", b"idat") if in_header else memoryview(data)
            return b"".join(source[start : start + size] for start, size in extents)
    return b""


def without_dates(coded: bytes) -> bytes:
    """Zero an animation's timestamps, so that the same input always gives the same bytes."""
    out = bytearray(coded)
    movie = boxes.find(out, b"moov")
    headers = [boxes.find(movie, b"mvhd")]
    for kind, track in boxes.walk(movie):
        if kind == b"trak":
            headers += [boxes.find(track, b"tkhd"), boxes.find(track, b"mdia", b"mdhd")]
    for header in headers:
        size = 16 if header[0] else 8
        header[VERSION_BYTES : VERSION_BYTES + size] = bytes(size)
    return bytes(out)


def with_metadata(coded: bytes, metadata: Metadata) -> bytes:
    """Add the profile, orientation, EXIF and XMP to a still picture. imagecodecs cannot."""
    meta = {kind: bytes(payload) for kind, payload in boxes.walk(boxes.find(coded, b"meta"))}
    locations = list(_LOCATION.iter_unpack(meta[b"iloc"][_LOCATIONS_HEADER.size :]))
    contents = {number: coded[start : start + size] for number, _, _, start, size in locations}
    primary = meta[b"pitm"][VERSION_BYTES:]

    # An EXIF item begins with the offset of its TIFF header.
    described = {b"Exif\0": metadata.exif and bytes(4) + metadata.exif}
    described[b"mime\0application/rdf+xml\0"] = metadata.xmp
    entries = meta[b"iinf"][VERSION_BYTES + 2 :]
    for kind, content in described.items():
        if content:
            number = max(contents) + 1
            contents[number] = content
            entries += boxes.pack(b"infe", _VERSION_2, struct.pack(">HH", number, 0), kind)
            reference = boxes.pack(b"cdsc", struct.pack(">HH", number, 1), primary)
            meta[b"iref"] = meta.get(b"iref", _VERSION_0) + reference
    meta[b"iinf"] = _VERSION_0 + struct.pack(">H", len(contents)) + entries
    meta[b"iprp"] = _with_properties(meta[b"iprp"], _properties(metadata))

    def head(start: int) -> bytes:
        meta[b"iloc"] = _LOCATIONS_HEADER.pack(_FOUR_BYTE_OFFSETS_AND_LENGTHS, len(contents))
        for number, content in contents.items():
            meta[b"iloc"] += _LOCATION.pack(number, 0, 1, start, len(content))
            start += len(content)
        children = (boxes.pack(kind, payload) for kind, payload in meta.items())
        file_type = boxes.pack(b"ftyp", boxes.find(coded, b"ftyp"))
        return file_type + boxes.pack(b"meta", _VERSION_0, *children)

    # The offsets count from the start of the file, so the head is measured first.
    return head(len(head(0) + boxes.pack(b"mdat"))) + boxes.pack(b"mdat", *contents.values())


def _properties(metadata: Metadata) -> list[tuple[bytes, int]]:
    """Property boxes, each with the flag that says whether a reader must understand it."""
    found = [(boxes.pack(b"colr", b"prof", metadata.icc), 0)] if metadata.icc else []
    turns, mirror = _ROTATION_AND_MIRROR.get(metadata.orientation, (0, None))
    if turns:
        found.append((boxes.pack(b"irot", bytes([turns])), _ESSENTIAL))
    if mirror is not None:
        found.append((boxes.pack(b"imir", bytes([mirror])), _ESSENTIAL))
    return found


def _with_properties(iprp: bytes, added: list[tuple[bytes, int]]) -> bytes:
    """Add properties to the main picture, whose associations libavif lists first."""
    listed, associations = boxes.find(iprp, b"ipco"), bytearray(boxes.find(iprp, b"ipma"))
    first_index = len(list(boxes.walk(listed))) + 1
    count_at = VERSION_BYTES + 4 + 2
    end = count_at + 1 + associations[count_at]
    associations[end:end] = [flag | index for index, (_, flag) in enumerate(added, first_index)]
    associations[count_at] += len(added)
    properties = boxes.pack(b"ipco", listed, *(box for box, _ in added))
    return properties + boxes.pack(b"ipma", associations)
