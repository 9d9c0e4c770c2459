"""Photoshop's image resources, which are also where JPEG keeps IPTC."""

import struct

_SIGNATURES = (b"8BIM", b"PHUT", b"AgHg", b"DCSR", b"MeSa")
_IPTC = 1028
# The old JPEG quality, two kinds of thumbnail, and copies of the profile, EXIF and XMP, which have
# their own places.
_STALE = frozenset({1030, 1033, 1036, 1039, 1058, 1059, 1060})


def clean(resources: bytes, warnings: list[str]) -> tuple[bytes, bytes]:
    """Return the resources that still apply to the new pixels and, separately, the IPTC record."""
    kept, iptc, position = [], b"", 0
    while resources.startswith(_SIGNATURES, position):
        try:
            number, name_length = struct.unpack_from(">HB", resources, position + 4)
            # The name, with the byte that gives its length, is padded to an even size.
            start = position + 6 + (name_length + 2) // 2 * 2 + 4
            end = start + struct.unpack_from(">I", resources, start - 4)[0]
        except struct.error:
            break
        if end > len(resources):
            break
        padding = (end - start) % 2
        if number == _IPTC:
            iptc = resources[start:end]
        elif number not in _STALE:
            kept.append(resources[position:end] + bytes(padding))
        position = end + padding
    if resources[position:].strip(b"\0"):
        warnings.append("damaged Photoshop resources were dropped")
    return b"".join(kept), iptc


def with_iptc(resources: bytes, iptc: bytes) -> bytes:
    if not iptc:
        return resources
    header = struct.pack(">4sHHI", _SIGNATURES[0], _IPTC, 0, len(iptc))
    return header + iptc + bytes(len(iptc) % 2) + resources
