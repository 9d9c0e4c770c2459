"""The nested boxes (ISO base media format) that JPEG 2000, AVIF and HEIC files are made of."""

import struct
from collections.abc import Iterator

from heq.formats.errors import ends_early
from heq.formats.picture import Buffer

# Some boxes begin with a version and flags.
VERSION_BYTES = 4

_HEADER = struct.Struct(">I4s")
_TO_THE_END, _LONG_SIZE = 0, 1
# The top-level boxes that hold pixels or metadata.
_CONTENT = (b"meta", b"moov", b"mdat", b"jp2h", b"jp2c", b"uuid", b"xml ", b"asoc")


def walk(data: Buffer) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the type and payload of each box. Bytes after the last box are ignored."""
    view, position = memoryview(data), 0
    while position + _HEADER.size <= len(view):
        size, kind = _HEADER.unpack_from(view, position)
        start = position + _HEADER.size
        if size == _LONG_SIZE:
            size, start = int.from_bytes(view[start : start + 8]), start + 8
        end = len(view) if size == _TO_THE_END else position + size
        if not start <= end <= len(view):
            if kind in _CONTENT:
                raise ends_early()
            return
        yield kind, view[start:end]
        position = end


def find(data: Buffer, *path: bytes) -> memoryview:
    """Return the payload of the first box on this path of types, or nothing if there is none."""
    view = memoryview(data)
    for wanted in path:
        view = next((payload for kind, payload in walk(view) if kind == wanted), view[:0])
        view = view[VERSION_BYTES:] if wanted == b"meta" else view
    return view


def pack(kind: bytes, *parts: Buffer) -> bytes:
    return b"".join([_HEADER.pack(_HEADER.size + sum(map(len, parts)), kind), *parts])
