"""Metadata to and from the ancillary chunks of a PNG."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from heq.formats.metadata import LOST_GAIN_MAP, Metadata, NativeBlock, Text, photoshop, xmp
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.png.chunks import COLOUR, INDEXED, PngChunk, PngHeader

_PHYS = struct.Struct(">IIB")
_XMP_KEYWORD = "XML:com.adobe.xmp"
# The text chunks in which ImageMagick stores metadata that PNG has, or had, no chunk for.
_RAW_PROFILES = {
    "Raw profile type exif": "exif",
    "Raw profile type app1": "exif",
    "Raw profile type xmp": "xmp",
    "Raw profile type iptc": "iptc",
    "Raw profile type 8bim": "photoshop",
}
_COLOUR_CHUNKS = frozenset({b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV"})
# Chunks that remain valid for the new pixels, although their names are not marked safe to copy.
# A warning gives the label if another format loses the chunk.
_LABELS = dict.fromkeys([*_COLOUR_CHUNKS, b"tIME"], "")
_LABELS |= {b"cICP": "colour space", b"sCAL": "physical scale", b"sTER": "stereo layout"}
_STALE = {b"gmAP": LOST_GAIN_MAP, b"gdAT": LOST_GAIN_MAP, b"caBX": xmp.LOST_CREDENTIALS}
_WHITE = 0xFFFF
_TEXT_CHUNKS = frozenset({b"tEXt", b"zTXt", b"iTXt"})

# No real profile or text is larger, and a small file must not inflate to gigabytes.
_LARGEST_INFLATED = 32 << 20
_HEX_BYTES_A_LINE = 36


def read_metadata(header: PngHeader, found: list[PngChunk], warnings: list[str]) -> Metadata:
    fields: dict[str, Any] = {}
    text: list[Text] = []
    blocks: list[NativeBlock] = []
    for kind, view in found:
        try:
            if kind in _TEXT_CHUNKS:
                _route_text(_read_text(kind, bytes(view)), fields, text)
            elif kind == b"iCCP":
                fields["icc"] = _inflate(bytes(view).partition(b"\0")[2][1:])
            elif kind == b"eXIf":
                fields["exif"] = bytes(view)
            elif kind == b"pHYs":
                fields["resolution"] = _read_resolution(view)
            elif kind == b"bKGD":
                blocks.append(NativeBlock(kind, _read_background(bytes(view), header, found)))
            elif kind in _STALE:
                warnings.append(_STALE[kind])
            elif kind in _LABELS or (kind[:1] + kind[3:]).islower():
                label = _LABELS.get(kind, "private chunks")
                blocks.append(NativeBlock(kind, bytes(view), label, kind in _COLOUR_CHUNKS))
        except (ValueError, IndexError, struct.error, zlib.error):
            warnings.append("a damaged metadata chunk was dropped")
    return Metadata(**fields, text=tuple(text), blocks=tuple(blocks)).cleaned(warnings)


def write_metadata(metadata: Metadata, header: PngHeader) -> Iterator[tuple[bytes, bytes]]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    for block in metadata.blocks:
        is_background = block.code == b"bKGD"
        yield block.code, _fit_background(block.payload, header) if is_background else block.payload
    if metadata.resolution:
        x, y = (min(max(round(each), 1), 2**31 - 1) for each in metadata.resolution.per_metre())
        yield b"pHYs", _PHYS.pack(x, y, metadata.resolution.unit is not Unit.NONE)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP_KEYWORD.encode() + bytes(5) + metadata.xmp
    if metadata.iptc:
        yield _write_text(_to_raw_profile("iptc", photoshop.with_iptc(b"", metadata.iptc)))
    if metadata.photoshop:
        yield _write_text(_to_raw_profile("8bim", metadata.photoshop))
    yield from map(_write_text, metadata.text)


def _route_text(entry: Text, fields: dict[str, Any], text: list[Text]) -> None:
    """Put a text chunk into `fields` if it wraps XMP, EXIF or the like, or else into `text`."""
    name = _RAW_PROFILES.get(entry.keyword.capitalize())
    if entry.keyword == _XMP_KEYWORD:
        fields["xmp"] = entry.value.encode(errors="surrogateescape")
    elif name is None:
        text.append(entry)
    else:
        profile = _from_raw_profile(entry)
        if name == "iptc" and profile.startswith(b"8BIM"):
            profile = photoshop.clean(profile, [])[1]
        fields.setdefault(name, profile)


def _read_resolution(payload: memoryview) -> Resolution | None:
    x, y, in_metres = _PHYS.unpack(payload)
    if not x or not y:
        return None
    return Resolution.from_metres(x, y) if in_metres else Resolution(x, y, Unit.NONE)


def _read_background(payload: bytes, header: PngHeader, found: list[PngChunk]) -> bytes:
    """The background as 16-bit RGB, since the output's depth and colour type may differ."""
    if header.colour_type == INDEXED:
        palette = b"".join(each.payload for each in found if each.kind == b"PLTE")
        colour, white = struct.unpack_from("3B", palette, 3 * payload[0]), 255
    else:
        rgb = payload if header.colour_type & COLOUR else payload * 3
        colour, white = struct.unpack(">3H", rgb), 2**header.bits - 1
    return struct.pack(">3H", *(level * _WHITE // white for level in colour))


def _fit_background(payload: bytes, header: PngHeader) -> bytes:
    levels = [level >> (16 - header.bits) for level in struct.unpack(">3H", payload)]
    if header.colour_type & COLOUR:
        return struct.pack(">3H", *levels)
    return struct.pack(">H", sum(levels) // 3)


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    plain = inflater.decompress(data, _LARGEST_INFLATED)
    if not inflater.eof:
        raise zlib.error("cut short or too large")
    return plain


def _read_text(kind: bytes, payload: bytes) -> Text:
    name, rest = payload.split(b"\0", 1)
    keyword = name.decode("latin-1")
    if kind != b"iTXt":
        return Text(keyword, (_inflate(rest[1:]) if kind == b"zTXt" else rest).decode("latin-1"))
    language, translated, value = rest[2:].split(b"\0", 2)
    parts = (_inflate(value) if rest[0] else value, language, translated)
    return Text(keyword, *(part.decode(errors="surrogateescape") for part in parts))


def _write_text(text: Text) -> tuple[bytes, bytes]:
    """The plainest chunk that holds this text. Pillow refuses a long text that is compressed."""
    keyword = text.keyword.encode("latin-1") + b"\0"
    if not (text.language or text.translated_keyword):
        with suppress(UnicodeEncodeError):
            return b"tEXt", keyword + text.value.rstrip("\0").encode("latin-1", "surrogateescape")
    fields = "\0".join([text.language, text.translated_keyword, text.value])
    return b"iTXt", keyword + bytes(2) + fields.encode(errors="surrogateescape")


def _from_raw_profile(text: Text) -> bytes:
    """Parse ImageMagick's raw profile: a name, a length, and lines of hexadecimal."""
    # The name fills a line: it may be empty, or several words as in ExifTool's "IPTC profile".
    length, *lines = text.value.removeprefix("\n").partition("\n")[2].split()
    return bytes.fromhex("".join(lines)[: 2 * int(length)])


def _to_raw_profile(name: str, data: bytes) -> Text:
    lines = data.hex("\n", -_HEX_BYTES_A_LINE)
    return Text(f"Raw profile type {name}", f"\n{name}\n{len(data):8}\n{lines}\n")
