"""XMP too long for one JPEG segment: a short main packet that points to the rest, in parts."""

import hashlib
import re
import struct

from heq.formats.jpeg.markers import LONGEST_PAYLOAD
from heq.formats.metadata import xmp

MAIN_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
PART_PREFIX = b"http://ns.adobe.com/xmp/extension/\0"

# The digest and length of the whole extension, and the offset of this part.
_PART_HEADER = struct.Struct(">32sII")
_PART_ROOM = LONGEST_PAYLOAD - len(PART_PREFIX) - _PART_HEADER.size
_MAIN_ROOM = LONGEST_PAYLOAD - len(MAIN_PREFIX)
# Room for the pointer that the main packet gains.
_POINTER_BYTES = 256
_DESCRIPTION_TAG = re.compile(rb"<(/?)rdf:Description\b[^<>]*?(/?)>")


def join(packet: bytes, parts: list[bytes]) -> bytes:
    """Merge the main XMP packet with the extended XMP that it points to."""
    if not parts:
        return packet
    own = parts_of(packet, parts)
    return xmp.merged(packet, b"".join(part[_PART_HEADER.size :] for part in own))


def parts_of(packet: bytes, parts: list[bytes]) -> list[bytes]:
    """Return, in order, the parts of extended XMP whose digest the main packet names."""
    return sorted(part for part in parts if part[:32] in packet)


def split(packet: bytes) -> list[bytes]:
    """Split XMP into segment payloads: a main packet and, if that overflows, extended XMP."""
    if len(packet) > _MAIN_ROOM:
        body, mark, end = packet.rpartition(b"<?xpacket end")
        packet = body.rstrip() + mark + end
    if len(packet) <= _MAIN_ROOM:
        return [MAIN_PREFIX + packet] if packet else []
    main, extension = _divide(packet)
    digest = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()
    return [MAIN_PREFIX + xmp.pointing_to(digest, main)] + [
        PART_PREFIX
        + _PART_HEADER.pack(digest, len(extension), start)
        + extension[start : start + _PART_ROOM]
        for start in range(0, len(extension), _PART_ROOM)
    ]


def _divide(packet: bytes) -> tuple[bytes, bytes]:
    """Many readers see only the main packet, so it keeps the leading descriptions that fit."""
    tags = list(_DESCRIPTION_TAG.finditer(packet))
    tail = packet[tags[-1].end() :] if tags else b""
    cut = depth = 0
    for tag in tags:
        depth += -1 if tag[1] else 0 if tag[2] else 1
        if depth == 0 and tag.end() + len(tail) + _POINTER_BYTES <= _MAIN_ROOM:
            cut = tag.end()
    if not cut:
        return b"", packet
    return packet[:cut] + tail, packet[: tags[0].start()] + packet[cut:]
