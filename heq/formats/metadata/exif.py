"""EXIF, edited in place. Maker notes hold absolute offsets, so nothing in a block may move."""

import struct
from contextlib import suppress

from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import Directory, Entry, Tag, Tree
from heq.formats.metadata.resolution import Resolution, Unit

PREFIX = b"Exif\0\0"
DESCRIPTION, ORIENTATION = 270, 274
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
EXIF_IFD, GPS_IFD = 34665, 34853

# The tags of a first directory that describe the picture rather than its storage: names, camera,
# date, rights, ratings, print hints, and the Windows title, comment, author, keywords and subject.
DESCRIPTIVE = frozenset(
    {269, DESCRIPTION, 271, 272, ORIENTATION, 305, 306, 315, 316, 33432, 18246, 18249, 50341}
    | set(range(40091, 40096))
)

_INTEROPERABILITY_IFD, _MAKER_NOTE, _OFFSET_SCHEMA = 40965, 37500, 59933
_PIXEL_DIMENSIONS = (40962, 40963)
# The offset and length tags of a JPEG thumbnail, and of an uncompressed one.
_THUMBNAIL_TAGS = ((513, 514), (273, 279))
# A maker note that ends before this offset can keep its offset, and still fit one JPEG segment.
_NEAR_BYTES = 60_000


def clean(block: bytes, warnings: list[str]) -> tuple[bytes, int]:
    """Return the block without its thumbnail, and the orientation that it states."""
    if not block:
        return b"", 1
    try:
        tree = Tree(block.removeprefix(PREFIX))
        root = tree.root()
    except struct.error:
        warnings.append("the EXIF block is damaged and was dropped")
        return b"", 1
    orientation = tree.integer(root.entries.get(ORIENTATION))
    return _without_thumbnail(tree, root), orientation if 1 <= orientation <= 8 else 1


def _without_thumbnail(tree: Tree, root: Directory) -> bytes:
    out = bytearray(tree.data)
    out[root.link : root.link + 4] = bytes(4)
    # Most blocks have no thumbnail directory, and a damaged one is ignored.
    with suppress(struct.error):
        entries = tree.directory(tree.offset_at(root.link)).entries
        for offsets, lengths in _THUMBNAIL_TAGS:
            starts, sizes = tree.integers(entries.get(offsets)), tree.integers(entries.get(lengths))
            if not starts or starts[0] < root.link + 4:
                continue
            start, end = starts[0], min(starts[0] + sum(sizes), len(out))
            if offsets == _THUMBNAIL_TAGS[0][0] and not out.startswith(b"\xff\xd8", start):
                continue  # A wrong offset must not erase other tags.
            is_last = not out[end:].strip(b"\0\xff")
            out[start : len(out) if is_last else end] = b"" if is_last else bytes(end - start)
    return bytes(out)


def with_orientation(block: bytes, orientation: int) -> bytes:
    """Set the orientation of a cleaned block. A new first IFD is appended, so nothing moves."""
    tree = Tree(block)
    entries = tree.root().entries
    if tree.integer(entries.get(ORIENTATION), 1) == orientation:
        return block
    tags = {code: tree.tag(entry) for code, entry in entries.items()}
    tags[ORIENTATION] = Tag(ifd.SHORT, struct.pack(f"{tree.order}H", orientation))
    out, placed = bytearray(block), {code: entry.start for code, entry in entries.items()}
    struct.pack_into(f"{tree.order}I", out, 4, ifd.append_directory(out, tree.order, tags, placed))
    return bytes(out)


def turned_upright(block: bytes) -> bytes:
    """Reset the orientation of a cleaned block, and swap its width and height if it was rotated."""
    if not block:
        return block
    tree, out = Tree(block), bytearray(block)
    root = tree.root().entries

    def store(entry: Entry, value: int) -> None:
        size = entry.end - entry.start
        out[entry.start : entry.end] = value.to_bytes(
            size, "big" if tree.order == ">" else "little"
        )

    if ORIENTATION in root:
        store(root[ORIENTATION], 1)
    if tree.integer(root.get(ORIENTATION)) >= 5:
        with suppress(struct.error, KeyError, OverflowError):
            camera = tree.directory(tree.integer(root[EXIF_IFD])).entries
            width, height = (camera[code] for code in _PIXEL_DIMENSIONS)
            store(width, tree.integer(height))
            store(height, tree.integer(width))
    return bytes(out)


def resolution(block: bytes) -> Resolution | None:
    tree = Tree(block)
    return resolution_in(tree, tree.root().entries)


def resolution_in(tree: Tree, entries: dict[int, Entry]) -> Resolution | None:
    x, y = tree.ratio(entries.get(_X_RESOLUTION)), tree.ratio(entries.get(_Y_RESOLUTION))
    unit = tree.integer(entries.get(_RESOLUTION_UNIT), Unit.INCH)
    if x <= 0 or y <= 0 or unit not in tuple(Unit) or (unit == Unit.NONE and x == y == 1):
        return None
    return Resolution(x, y, Unit(unit))


def from_tiff(tree: Tree, entries: dict[int, Entry], warnings: list[str]) -> bytes:
    """Gather the EXIF tags of a TIFF page, which are scattered over its file, into one block."""
    root = {code: tree.tag(entry) for code, entry in entries.items() if code in DESCRIPTIVE}
    out = bytearray(b"II*\0\0\0\0\0" if tree.order == "<" else b"MM\0*\0\0\0\0")
    for code in (EXIF_IFD, GPS_IFD):
        if code in entries:
            try:
                root[code] = _copy_directory(tree, entries[code], out)
            except struct.error:
                warnings.append("part of the EXIF data is damaged and was dropped")
    if not root:
        return b""
    for code in entries.keys() & {_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT}:
        root[code] = tree.tag(entries[code])
    root = {code: tag for code, tag in root.items() if tag.type < ifd.IFD}
    struct.pack_into(f"{tree.order}I", out, 4, ifd.append_directory(out, tree.order, root, {}))
    return bytes(out)


def _copy_directory(tree: Tree, pointer: Entry, out: bytearray, *, nested: bool = False) -> Tag:
    """Append the directory that `pointer` leads to, and return the new pointer."""
    entries = tree.directory(tree.integer(pointer)).entries
    inner = entries.pop(_INTEROPERABILITY_IFD, None)
    tags = {code: tree.tag(entry) for code, entry in entries.items() if entry.type < ifd.IFD}
    placed = {}
    if _MAKER_NOTE in tags:
        note = entries[_MAKER_NOTE]
        stays = len(out) <= note.start and note.end <= _NEAR_BYTES
        placed[_MAKER_NOTE] = note.start if stays else len(out)
        out += bytes(placed[_MAKER_NOTE] - len(out)) + tags[_MAKER_NOTE].value
        if not stays:
            # This tag tells readers how far the note has moved.
            moved = placed[_MAKER_NOTE] - note.start + tree.integer(entries.get(_OFFSET_SCHEMA))
            tags[_OFFSET_SCHEMA] = Tag(ifd.SIGNED_LONG, struct.pack(f"{tree.order}i", moved))
    if inner and not nested:
        with suppress(struct.error):
            tags[_INTEROPERABILITY_IFD] = _copy_directory(tree, inner, out, nested=True)
    offset = ifd.append_directory(out, tree.order, tags, placed)
    return Tag(ifd.LONG, struct.pack(f"{tree.order}I", offset))
