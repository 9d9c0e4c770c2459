"""Reading HEIC, and parsing the HEIF container, which AVIF uses too."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.errors import ImageError, missing_extra
from heq.formats import boxes
from heq.formats.catalogue import HEIF
from heq.formats.errors import check_shape, undecodable
from heq.formats.metadata import (
    LOST_GAIN_MAP,
    LOST_TRAILER,
    NCLX,
    Metadata,
    NativeBlock,
    dropped_warning,
)
from heq.formats.picture import Compression, Opened, Picture
from heq.formats.samples import to_frame, unassociate, widen

# The kinds of item that hold EXIF and XMP.
METADATA_ITEMS = frozenset({b"Exif", b"application/rdf+xml"})

# Code points of ITU-T H.273: BT.709 or unspecified primaries, and curves close to sRGB's.
_SRGB_PRIMARIES, _SRGB_TRANSFERS = (1, 2), (1, 2, 6, 13)
# Parts that a warning can describe in plain words, keyed by the end of their names.
_LOSSES = {
    b"tmap": LOST_GAIN_MAP,
    b"hdrgainmap": LOST_GAIN_MAP,
    b"auxid:2": "the depth map was dropped",
    b"auxiliary:depth": "the depth map was dropped",
    b"clap": "the crop was dropped, so the whole picture shows",
    b"junk": LOST_TRAILER,
}
_ALPHA_SIGNS = (b"auxid:1", b"auxiliary:alpha")
_PICTURES = frozenset({b"av01", b"hvc1", b"grid", b"iden", b"iovl"})
# These need no warning: they are carried over, or only say how the pixels are stored.
_KNOWN_ITEMS = _PICTURES | METADATA_ITEMS
_KNOWN_BOXES = frozenset({b"ftyp", b"meta", b"mdat", b"moov", b"free", b"skip"})
_KNOWN_PROPERTIES = frozenset(
    {b"ispe", b"pixi", b"colr", b"irot", b"imir", b"av1C", b"hvcC", b"a1lx", b"a1op", b"lsel"}
    | {b"clli", b"rloc", b"free"}
)


class ItemProperties(NamedTuple):
    """The first property box of each type, and the pixel count of the largest picture."""

    first: dict[bytes, bytes]
    pixels: int

    def colour_space(self) -> tuple[NativeBlock, ...]:
        """The primaries and transfer curve, if they are stated and are not sRGB's."""
        code = self.first.get(NCLX, b"")[:4]
        if len(code) < 4:
            return ()
        primaries, transfer = struct.unpack(">HH", code)
        if primaries in _SRGB_PRIMARIES and transfer in _SRGB_TRANSFERS:
            return ()
        return (NativeBlock(NCLX, code, "colour space", is_profile=True),)


def open(file: BinaryIO) -> Opened:
    data = file.read()
    # libheif applies its own size limit on opening a file, so heq parses the size itself first.
    properties = read_properties(data)
    is_deep = properties.first.get(b"pixi", b"")[-1:] > bytes([8])
    memory = properties.pixels * (8 if is_deep else 4)
    return Opened(properties.pixels, memory, partial(_decode, data, properties))


def _decode(data: bytes, properties: ItemProperties) -> Picture:
    try:
        import pillow_heif
    except ImportError as error:
        raise ImageError(missing_extra("reading HEIC", "heif")) from error

    check_complete(data)

    # The crop (`clap`) is not lost, since libheif applies it.
    warnings = losses(data, b"iptc", b"clap")
    try:
        file = pillow_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        stated = (*file.size[::-1], len(file.mode.partition(";")[0]))
        samples = np.atleast_3d(np.array(file))
    except (EOFError, OSError, RuntimeError, SyntaxError, ValueError) as error:
        raise undecodable(HEIF.name) from error
    check_shape(samples.shape, stated)
    bits = file.info["bit_depth"]
    frame = to_frame(widen(samples, 2**bits - 1))
    if frame.alpha is not None and file.premultiplied_alpha:
        unassociate(frame.pixels, frame.alpha)

    icc, exif, xmp = (file.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
    iptc = b"".join(each["data"] for each in file.info["metadata"] if each["type"] == "iptc")
    # libheif has turned the pixels already; the EXIF tag only repeats what it did.
    metadata = Metadata(icc=icc, exif=exif, xmp=xmp, iptc=iptc).cleaned(warnings)
    metadata = metadata.turned_upright(warnings)
    metadata = replace(metadata, blocks=properties.colour_space())
    return Picture([frame], HEIF, metadata, warnings, Compression(bits=bits))


def read_properties(data: bytes) -> ItemProperties:
    first: dict[bytes, bytes] = {}
    pixels = 0
    for kind, payload in boxes.walk(boxes.find(data, b"meta", b"iprp", b"ipco")):
        if kind == b"ispe":
            columns, rows = struct.unpack_from(">II", payload, boxes.VERSION_BYTES)
            pixels = max(pixels, columns * rows)
        elif kind == b"colr":
            first.setdefault(bytes(payload[:4]), bytes(payload[4:]))
        else:
            first.setdefault(kind, bytes(payload))
    return ItemProperties(first, pixels)


def items(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the ID and type of each item. The type is its MIME type or URI, if it has one."""
    table = boxes.find(data, b"meta", b"iinf")
    for _, entry in boxes.walk(table and table[boxes.VERSION_BYTES + (4 if table[0] else 2) :]):
        fields = struct.Struct(">4xI2x4s" if entry[0] > 2 else ">4xH2x4s")
        number, kind = fields.unpack_from(entry)
        _, _, rest = bytes(entry[fields.size :]).partition(b"\0")
        yield number, rest.partition(b"\0")[0] if kind in (b"mime", b"uri ") else kind


def losses(data: bytes, *kept: bytes) -> list[str]:
    """Warn of each part besides the main picture that is dropped. Types in `kept` are skipped."""
    warnings, unnamed = [], []
    for part in _other_parts(data):
        if part in kept or part.endswith(_ALPHA_SIGNS):
            continue
        if loss := next((loss for sign, loss in _LOSSES.items() if part.endswith(sign)), None):
            warnings.append(loss)
        else:
            unnamed.append(part)
    if (count := _count_pictures(data)) > 1:
        warnings.append(f"only the main picture of the {count} in this file was kept")
    return [*dict.fromkeys(warnings), *dropped_warning("parts", unnamed)]


def _other_parts(data: bytes) -> Iterator[bytes]:
    """The names of the items, properties and boxes that are not known to be carried over."""
    yield from (kind for _, kind in items(data) if kind not in _KNOWN_ITEMS)
    for kind, payload in boxes.walk(boxes.find(data, b"meta", b"iprp", b"ipco")):
        has_square_pixels = kind == b"pasp" and payload[:4] == payload[4:]
        if kind == b"auxC":
            yield bytes(payload[boxes.VERSION_BYTES :]).partition(b"\0")[0]
        elif kind not in _KNOWN_PROPERTIES and not has_square_pixels:
            yield kind
    try:
        yield from (kind for kind, _ in boxes.walk(data) if kind not in _KNOWN_BOXES)
    except ImageError:
        # Some phones append data that is not a box.
        yield b"junk"


def _count_pictures(data: bytes) -> int:
    """Count the pictures that are not a thumbnail, auxiliary plane or tile of another."""
    pictures = {number for number, kind in items(data) if kind in _PICTURES}
    table = boxes.find(data, b"meta", b"iref")
    for kind, link in boxes.walk(table[boxes.VERSION_BYTES :]):
        size = 4 if table[0] else 2
        if kind in (b"thmb", b"auxl"):
            pictures.discard(int.from_bytes(link[:size]))
        elif kind == b"dimg":
            starts = range(size + 2, len(link), size)
            pictures -= {int.from_bytes(link[at : at + size]) for at in starts}
    return len(pictures)


def check_complete(data: bytes) -> None:
    """Raise if the file is cut before the end of its coded data."""
    boxes.find(data, b"mdat")
