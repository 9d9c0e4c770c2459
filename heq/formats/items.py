"""What the header of an AVIF or HEIC file says of its pictures."""

import struct
from typing import NamedTuple

from heq.formats import boxes
from heq.formats.metadata import LOST_GAIN_MAP, Block

NCLX = b"nclx"

# Code points of ITU-T H.273: BT.709 or unspecified primaries, and curves close to sRGB's.
_SRGB_PRIMARIES, _SRGB_TRANSFERS = (1, 2), (1, 2, 6, 13)
_GAIN_MAP_SIGNS = (b"tmap", b"hdrgainmap")
# A depth map, as HEVC and as MPEG-B name it.
_DEPTH_SIGNS = (b"auxid:2", b"auxiliary:depth")


class Properties(NamedTuple):
    """The first box of each kind, and the area of the largest picture."""

    first: dict[bytes, bytes]
    pixels: int

    def colour_space(self) -> tuple[Block, ...]:
        """The primaries and transfer curve, if they are stated and are not sRGB's."""
        code = self.first.get(NCLX, b"")[:4]
        if len(code) < 4:
            return ()
        primaries, transfer = struct.unpack(">HH", code)
        if primaries in _SRGB_PRIMARIES and transfer in _SRGB_TRANSFERS:
            return ()
        return (Block(NCLX, code, "colour space", is_profile=True),)


def read_properties(data: bytes) -> Properties:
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
    return Properties(first, pixels)


def losses(data: bytes) -> list[str]:
    """Warnings about the pictures that go with the main one."""
    header = bytes(boxes.find(data, b"meta"))
    signs = {LOST_GAIN_MAP: _GAIN_MAP_SIGNS, "the depth map was dropped": _DEPTH_SIGNS}
    return [loss for loss, marks in signs.items() if any(mark in header for mark in marks)]


def check_whole(data: bytes) -> None:
    """Raise if the file is cut before the end of its coded data."""
    boxes.find(data, b"mdat")
