"""Metadata to and from the application segments of a JPEG."""

import hashlib
import re
import struct
from collections import defaultdict
from contextlib import suppress

from heq.formats.jpeg.markers import (
    APP0,
    APP1,
    APP2,
    APP11,
    APP13,
    APP14,
    APP15,
    COM,
    EOI,
    LONGEST_PAYLOAD,
    JpegHeader,
    Scans,
    Segment,
    pack,
)
from heq.formats.metadata import (
    LOST_GAIN_MAP,
    LOST_VIDEO,
    Metadata,
    NativeBlock,
    Text,
    exif,
    holds_preview,
    photoshop,
    xmp,
)
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.metadata.resolution import Resolution, Unit

_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
_EXTENDED_XMP_PREFIX = b"http://ns.adobe.com/xmp/extension/\0"

# XMP too long for one segment is a short main packet that points to the rest, stored in parts. Each
# part begins with the digest and length of all parts together, and its own offset.
_XMP_PART_HEADER = struct.Struct(">32sII")
_XMP_PART_ROOM = LONGEST_PAYLOAD - len(_EXTENDED_XMP_PREFIX) - _XMP_PART_HEADER.size
_XMP_MAIN_ROOM = LONGEST_PAYLOAD - len(_XMP_PREFIX)
# Room for the pointer that the main packet gains.
_XMP_POINTER_BYTES = 256
_DESCRIPTION_TAG = re.compile(rb"<(/?)rdf:Description\b[^<>]*?(/?)>")

# The payloads of the known segments, without their prefixes, keyed by marker and prefix.
_Found = defaultdict[tuple[int, bytes], list[bytes]]

_JFIF = (APP0, b"JFIF\0")
_EXIF = (APP1, b"Exif\0")
_XMP = (APP1, _XMP_PREFIX)
_EXTENDED_XMP = (APP1, _EXTENDED_XMP_PREFIX)
_ICC = (APP2, b"ICC_PROFILE\0")
_MPF = (APP2, b"MPF\0")
_PHOTOSHOP = (APP13, b"Photoshop 3.0\0")

# Segments that would be wrong for the new pixels, each with the warning for its loss, if any.
_STALE = {
    (APP0, b"JFXX\0"): "",
    (APP1, b"FLIR\0"): "the FLIR sensor data was dropped",
    (APP2, b"FPXR\0"): "the FlashPix data was dropped",
    (APP2, b"urn:iso:std:iso:ts:21496"): LOST_GAIN_MAP,
    (0xEA, b"AROT\0"): LOST_GAIN_MAP,
    (APP11, b"JP"): "content credentials or JPEG XT data were dropped; they describe the original",
    (APP14, b"Adobe"): "",
}
_KNOWN = (_JFIF, _EXIF, _XMP, _EXTENDED_XMP, _ICC, _MPF, _PHOTOSHOP, *_STALE)
_BYTE_ORDERS = (b"II*\0", b"MM\0*")

# Version, unit, density across and down, and the size of a thumbnail.
_JFIF_FIELDS = struct.Struct(">HBHHH")
_PLAIN_JFIF = _JFIF_FIELDS.pack(0x0101, 0, 1, 1, 0)
_PLAIN_SEGMENT = Segment(APP0, _JFIF[1] + _PLAIN_JFIF)
_NO_METADATA = Metadata()
_MP_THUMBNAIL = 0x01
_LOST_PICTURE = "the second picture of this multi-picture file was dropped"
_VIDEO = re.compile(rb"ftyp(?:mp4|iso|qt )")


def read_metadata(data: bytes, header: JpegHeader, scans: Scans, warnings: list[str]) -> Metadata:
    extras = [each for each in header.segments if each.marker >= APP0 and each != _PLAIN_SEGMENT]
    extras += scans.extras
    trailer = data[scans.end + len(EOI) :]
    if not extras and not trailer:
        return _NO_METADATA

    found: _Found = defaultdict(list)
    text, unknown = [], []
    for marker, payload in extras:
        if marker == COM:
            text.append(Text.from_comment(payload))
        elif kind := next((k for k in _KNOWN if k[0] == marker and payload.startswith(k[1])), None):
            found[kind].append(payload[len(kind[1]) :])
        else:
            unknown.append(Segment(marker, payload))

    warnings.extend(dict.fromkeys(loss for kind, loss in _STALE.items() if loss and kind in found))
    packet = next(iter(found[_XMP]), b"")
    if (loss := _trailer_warning(trailer, found[_MPF], packet)) and loss not in warnings:
        warnings.append(loss)
    return Metadata(
        icc=_join_profile(found[_ICC], warnings),
        exif=_join_exif(found[_EXIF]),
        xmp=_join_xmp(packet, found[_EXTENDED_XMP]),
        photoshop=b"".join(found[_PHOTOSHOP]),
        resolution=_read_density(next(iter(found[_JFIF]), b"")),
        text=tuple(text),
        blocks=_vendor_blocks(unknown),
    ).cleaned(warnings)


def write_metadata(metadata: Metadata, warnings: list[str]) -> list[bytes]:
    """Return the segments that follow the start marker, or none to keep the encoder's own."""
    if metadata == _NO_METADATA:
        return []
    segments = []
    # JFIF and EXIF must each come first, so JFIF is left out unless it holds a resolution.
    if metadata.resolution or not metadata.exif:
        segments.append(pack(APP0, _JFIF[1] + _write_density(metadata.resolution, warnings)))
    # A block too long for one segment runs on in the next, which ExifTool and Pillow follow.
    segments += [pack(APP1, exif.PREFIX + part) for part in _split(metadata.exif, exif.PREFIX)]
    segments += [pack(APP1, payload) for payload in _split_xmp(metadata.xmp)]
    parts = _split(metadata.icc, _ICC[1] + b"\1\1")
    if len(parts) > 255:
        warnings.append("the ICC profile is too large for JPEG and was dropped")
        parts = []
    for number, part in enumerate(parts, 1):
        segments.append(pack(APP2, _ICC[1] + bytes([number, len(parts)]) + part))
    resources = photoshop.with_iptc(metadata.photoshop, metadata.iptc)
    segments += [pack(APP13, _PHOTOSHOP[1] + part) for part in _split(resources, _PHOTOSHOP[1])]
    segments += [pack(block.code[0], block.payload) for block in metadata.blocks]
    segments += [pack(COM, part) for each in metadata.text for part in _split(each.as_comment())]
    return segments


def describes_pixels(segment: Segment) -> bool:
    """True for the segments of the coding itself, and for those that say what the colours are."""
    marker, payload = segment
    is_of_colour = marker == APP14 or (marker == APP2 and payload.startswith(_ICC[1]))
    return marker < APP0 or is_of_colour or segment == _PLAIN_SEGMENT


def _split(payload: bytes, prefix: bytes = b"") -> list[bytes]:
    room = LONGEST_PAYLOAD - len(prefix)
    return [payload[start : start + room] for start in range(0, len(payload), room)]


def _join_exif(parts: list[bytes]) -> bytes:
    """Join the first EXIF block and its continuations. Each part begins with a padding byte."""
    more = [part[1:] for part in parts[1:] if not part.startswith(_BYTE_ORDERS, 1)]
    return b"".join([parts[0][1:], *more]) if parts else b""


def _join_profile(parts: list[bytes], warnings: list[str]) -> bytes:
    """Join the parts of an ICC profile. Each begins with its number and the count of parts."""
    ordered = sorted(dict.fromkeys(parts), key=lambda part: part[:1])
    if ordered and int.from_bytes(ordered[0][1:2]) > len(ordered):
        warnings.append("the ICC profile is incomplete and was dropped")
        return b""
    return b"".join(part[2:] for part in ordered)


def _read_density(jfif: bytes) -> Resolution | None:
    if len(jfif) < _JFIF_FIELDS.size:
        return None
    _, unit, x, y, _ = _JFIF_FIELDS.unpack_from(jfif)
    if not x or not y or unit > 2 or (unit == 0 and x == y):
        return None
    return Resolution(x, y, Unit(unit + 1))


def _write_density(resolution: Resolution | None, warnings: list[str]) -> bytes:
    if resolution is None:
        return _PLAIN_JFIF
    x, y, unit = resolution.in_whole_numbers()
    if min(x, y) < 1 or max(x, y) > 0xFFFF:
        warnings.append("JPEG cannot hold the resolution; it was dropped")
        return _PLAIN_JFIF
    return _JFIF_FIELDS.pack(0x0101, unit - 1, x, y, 0)


def _vendor_blocks(segments: list[Segment]) -> tuple[NativeBlock, ...]:
    """Keep unknown segments, except all those of a marker under which a preview is stored."""
    previews = {marker for marker, payload in segments if holds_preview(payload)}
    return tuple(
        NativeBlock(bytes([marker]), payload, "vendor segments")
        for marker, payload in segments
        if marker not in previews and marker <= APP15
    )


def _trailer_warning(trailer: bytes, indexes: list[bytes], packet: bytes) -> str:
    """The warning for what follows the first picture, or "" for previews and padding."""
    if xmp.has_gain_map(packet):
        return LOST_GAIN_MAP
    with suppress(struct.error, KeyError, IndexError):
        tree = TagTree(indexes[0])
        entries = tree.tag(tree.root().entries[Tag.MPEntry]).value
        _, *others = struct.iter_unpack(f"{tree.order}I12x", entries)
        if any(flags >> 16 & 0xFF != _MP_THUMBNAIL for (flags,) in others):
            return LOST_GAIN_MAP if xmp.has_gain_map(trailer) else _LOST_PICTURE
    return LOST_VIDEO if _VIDEO.search(trailer) else ""


def _join_xmp(packet: bytes, parts: list[bytes]) -> bytes:
    """Merge the main XMP packet with the extended XMP whose digest it names."""
    if not parts:
        return packet
    own = sorted(part for part in parts if part[:32] in packet)
    return xmp.merged(packet, b"".join(part[_XMP_PART_HEADER.size :] for part in own))


def _split_xmp(packet: bytes) -> list[bytes]:
    """Split XMP into segment payloads: a main packet and, if that overflows, extended XMP."""
    if len(packet) > _XMP_MAIN_ROOM:
        body, mark, end = packet.rpartition(b"<?xpacket end")
        packet = body.rstrip() + mark + end
    if len(packet) <= _XMP_MAIN_ROOM:
        return [_XMP_PREFIX + packet] if packet else []
    main, extension = _divide_xmp(packet)
    digest = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()
    return [_XMP_PREFIX + xmp.pointing_to(digest, main)] + [
        _EXTENDED_XMP_PREFIX
        + _XMP_PART_HEADER.pack(digest, len(extension), start)
        + extension[start : start + _XMP_PART_ROOM]
        for start in range(0, len(extension), _XMP_PART_ROOM)
    ]


def _divide_xmp(packet: bytes) -> tuple[bytes, bytes]:
    """Many readers see only the main packet, so it keeps the leading descriptions that fit."""
    tags = list(_DESCRIPTION_TAG.finditer(packet))
    tail = packet[tags[-1].end() :] if tags else b""
    cut = depth = 0
    for tag in tags:
        depth += -1 if tag[1] else 0 if tag[2] else 1
        if depth == 0 and tag.end() + len(tail) + _XMP_POINTER_BYTES <= _XMP_MAIN_ROOM:
            cut = tag.end()
    if not cut:
        return b"", packet
    return packet[:cut] + tail, packet[: tags[0].start()] + packet[cut:]
