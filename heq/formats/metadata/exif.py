"""EXIF, edited in place. Maker notes hold absolute offsets, so nothing in a block may move."""

import struct
from collections.abc import Mapping
from contextlib import suppress

from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import ParsedDirectory, Tag, TagEntry, TagTree, TagValue
from heq.formats.metadata.resolution import Resolution, Unit

PREFIX = b"Exif\0\0"

# The tags of a first directory that describe the picture rather than its storage.
DESCRIPTIVE = frozenset(
    {
        Tag.DocumentName,
        Tag.ImageDescription,
        Tag.Orientation,
        Tag.DateTime,
        Tag.Artist,
        Tag.Copyright,
    }
    | {Tag.Make, Tag.Model, Tag.Software, Tag.HostComputer, Tag.PrintImageMatching}
    | {Tag.Rating, Tag.RatingPercent}
    | {Tag.XPTitle, Tag.XPComment, Tag.XPAuthor, Tag.XPKeywords, Tag.XPSubject}
)

_PIXEL_DIMENSIONS = (Tag.PixelXDimension, Tag.PixelYDimension)
# The offset and length tags of a JPEG thumbnail, and of an uncompressed one.
_THUMBNAIL_TAGS = (
    (Tag.JPEGInterchangeFormat, Tag.JPEGInterchangeFormatLength),
    (Tag.StripOffsets, Tag.StripByteCounts),
)
# A maker note that ends before this offset can keep its offset, and still fit one JPEG segment.
_NEAR_BYTES = 60_000
_UNITS = frozenset(Unit)


def clean(block: bytes, warnings: list[str]) -> tuple[bytes, int]:
    """Return the block without its thumbnail, and the orientation that it states."""
    if not block:
        return b"", 1
    try:
        tree = TagTree(block.removeprefix(PREFIX))
        root = tree.root()
    except struct.error:
        warnings.append("the EXIF block is damaged and was dropped")
        return b"", 1
    orientation = tree.integer(root.entries.get(Tag.Orientation))
    return _without_thumbnail(tree, root), orientation if 1 <= orientation <= 8 else 1


def _without_thumbnail(tree: TagTree, root: ParsedDirectory) -> bytes:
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
            if offsets == Tag.JPEGInterchangeFormat and not out.startswith(b"\xff\xd8", start):
                continue  # A wrong offset must not erase other tags.
            is_last = not out[end:].strip(b"\0\xff")
            out[start : len(out) if is_last else end] = b"" if is_last else bytes(end - start)
    return bytes(out)


def with_orientation(block: bytes, orientation: int) -> bytes:
    """Set the orientation of a cleaned block. A new first IFD is appended, so nothing moves."""
    tree = TagTree(block)
    entries = tree.root().entries
    if tree.integer(entries.get(Tag.Orientation), 1) == orientation:
        return block
    tags = {code: tree.tag(entry) for code, entry in entries.items()}
    tags[Tag.Orientation] = TagValue(ifd.SHORT, struct.pack(f"{tree.order}H", orientation))
    out, placed = bytearray(block), {code: entry.start for code, entry in entries.items()}
    struct.pack_into(f"{tree.order}I", out, 4, ifd.append_directory(out, tree.order, tags, placed))
    return bytes(out)


def turned_upright(block: bytes) -> bytes:
    """Reset the orientation of a cleaned block, and swap its width and height if it was rotated."""
    if not block:
        return block
    tree, out = TagTree(block), bytearray(block)
    root = tree.root().entries

    def store(entry: TagEntry, value: int) -> None:
        size = entry.end - entry.start
        out[entry.start : entry.end] = value.to_bytes(
            size, "big" if tree.order == ">" else "little"
        )

    def swap(entries: Mapping[int, TagEntry], *codes: int) -> None:
        with suppress(KeyError, OverflowError):
            one, other = (entries[code] for code in codes)
            for entry, source in (one, other), (other, one):
                if entry.type == source.type == ifd.RATIONAL:
                    out[entry.start : entry.start + 8] = block[source.start : source.start + 8]
                else:
                    store(entry, tree.integer(source))

    if Tag.Orientation in root:
        store(root[Tag.Orientation], 1)
    if tree.integer(root.get(Tag.Orientation)) >= 5:
        swap(root, Tag.ImageWidth, Tag.ImageLength)
        swap(root, Tag.XResolution, Tag.YResolution)
        with suppress(struct.error, KeyError):
            swap(tree.directory(tree.integer(root[Tag.ExifIFD])).entries, *_PIXEL_DIMENSIONS)
    return bytes(out)


def resolution(block: bytes) -> Resolution | None:
    tree = TagTree(block)
    return resolution_in(tree, tree.root().entries)


def resolution_in(tree: TagTree, entries: Mapping[int, TagEntry]) -> Resolution | None:
    x, y = tree.ratio(entries.get(Tag.XResolution)), tree.ratio(entries.get(Tag.YResolution))
    unit = tree.integer(entries.get(Tag.ResolutionUnit), Unit.INCH)
    if x <= 0 or y <= 0 or (unit == Unit.NONE and x == y == 1) or unit not in _UNITS:
        return None
    return Resolution(x, y, Unit(unit))


def from_tiff(tree: TagTree, entries: Mapping[int, TagEntry], warnings: list[str]) -> bytes:
    """Gather the EXIF tags of a TIFF page, which are scattered over its file, into one block."""
    root = {code: tree.tag(entry) for code, entry in entries.items() if code in DESCRIPTIVE}
    out = bytearray(b"II*\0\0\0\0\0" if tree.order == "<" else b"MM\0*\0\0\0\0")
    for code in (Tag.ExifIFD, Tag.GPSIFD):
        if code in entries:
            try:
                root[code] = _copy_directory(tree, entries[code], out)
            except struct.error:
                warnings.append("part of the EXIF data is damaged and was dropped")
    if not root:
        return b""
    for code in entries.keys() & {Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit}:
        root[code] = tree.tag(entries[code])
    root = {code: tag for code, tag in root.items() if tag.type < ifd.IFD}
    struct.pack_into(f"{tree.order}I", out, 4, ifd.append_directory(out, tree.order, root, {}))
    return bytes(out)


def _copy_directory(
    tree: TagTree, pointer: TagEntry, out: bytearray, *, nested: bool = False
) -> TagValue:
    """Append the directory that `pointer` leads to, and return the new pointer."""
    entries = dict(tree.directory(tree.integer(pointer)).entries)
    inner = entries.pop(Tag.InteroperabilityIFD, None)
    tags = {code: tree.tag(entry) for code, entry in entries.items() if entry.type < ifd.IFD}
    placed = {}
    if Tag.MakerNote in tags:
        note = entries[Tag.MakerNote]
        stays = len(out) <= note.start and note.end <= _NEAR_BYTES
        placed[Tag.MakerNote] = note.start if stays else len(out)
        out += bytes(placed[Tag.MakerNote] - len(out)) + tags[Tag.MakerNote].value
        if not stays:
            # This tag tells readers how far the note has moved.
            moved = placed[Tag.MakerNote] - note.start + tree.integer(entries.get(Tag.OffsetSchema))
            tags[Tag.OffsetSchema] = TagValue(ifd.SIGNED_LONG, struct.pack(f"{tree.order}i", moved))
    if inner and not nested:
        with suppress(struct.error):
            tags[Tag.InteroperabilityIFD] = _copy_directory(tree, inner, out, nested=True)
    offset = ifd.append_directory(out, tree.order, tags, placed)
    return TagValue(ifd.LONG, struct.pack(f"{tree.order}I", offset))
