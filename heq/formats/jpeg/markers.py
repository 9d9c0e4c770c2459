"""Walking the marker segments of a JPEG."""

import re
import struct
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from heq.errors import ImageError
from heq.formats.errors import damaged, ends_early, unsupported

SOI, EOI = b"\xff\xd8", b"\xff\xd9"
APP0, APP1, APP2, APP11, APP13, APP14, APP15, COM = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xEF, 0xFE
LONGEST_PAYLOAD = 0xFFFF - 2

_SOS, _DQT = 0xDA, 0xDB
_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE = frozenset({0xC2, 0xCA})
_LOSSLESS = frozenset({0xC3, 0xCB})
_FIRST_ARITHMETIC = 0xC9
_COEFFICIENTS = 64
_SHORT_HEADER = 1024
# Up to this length, a regex finds the end of a scan sooner than NumPy does.
_SHORT_SCAN = 1 << 15
# Small enough to stay in the cache.
_BLOCK_BYTES = 1 << 17
# Stuffed zeros, fill bytes, restart markers and repeated SOI markers do not begin a segment.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
# Keyed by the ratio of luma samples to chroma samples, across and down.
_SUBSAMPLINGS = {(2.0, 1.0): "422", (2.0, 2.0): "420"}


class Segment(NamedTuple):
    marker: int
    payload: bytes


class JpegHeader(NamedTuple):
    """Everything up to the first scan's coded data."""

    segments: list[Segment]
    end: int
    process: int
    """The start-of-frame marker, which names the coding process."""
    bits: int
    rows: int
    columns: int
    components: int
    subsampling: str
    quantisation: bytes

    @property
    def is_arithmetic(self) -> bool:
        return self.process >= _FIRST_ARITHMETIC

    @property
    def is_lossless(self) -> bool:
        return self.process in _LOSSLESS

    @property
    def has_several_scans(self) -> bool:
        return self.process in _PROGRESSIVE or self.segments[-1].payload[0] < self.components


class Scans(NamedTuple):
    """Everything from the first scan's coded data to the end marker."""

    extras: list[Segment]
    """Comments and application segments, which seldom lie here."""
    end: int


def pack(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload


def assemble(segments: list[Segment], scans: bytes) -> bytes:
    return b"".join([SOI, *(pack(*each) for each in segments), scans])


def read_header(data: bytes) -> JpegHeader:
    """Parse the header. Short ones are cached, since files from one source often share theirs."""
    scan = data.find(b"\xff\xda", 0, _SHORT_HEADER)
    if scan > 0:
        # The two bytes may be data inside another segment. The slice is then too short to parse.
        with suppress(ImageError):
            return _parse_header_cached(
                data[: scan + 2 + int.from_bytes(data[scan + 2 : scan + 4])]
            )
    return _parse_header(data)


def _parse_header(data: bytes) -> JpegHeader:
    segments, position, frame, tables, marker = [], len(SOI), None, b"", 0
    while marker != _SOS:
        segment, position = _next_segment(data, position)
        if segment is None:
            raise ends_early()
        segments.append(segment)
        marker = segment.marker
        if marker == _DQT:
            tables += segment.payload
        elif marker in _FRAME_MARKERS:
            frame = frame or segment
    if frame is None:
        raise damaged("it has no frame header")
    bits, rows, columns, components = struct.unpack_from(">BHHB", frame.payload)
    if components not in (1, 3, 4):
        raise unsupported(f"a JPEG with {components} components")
    if columns and not rows:
        raise unsupported("a JPEG that states its height only after its pixels")
    subsampling = _subsampling(frame.payload[7::3])
    return JpegHeader(
        segments, position, frame.marker, bits, rows, columns, components, subsampling, tables
    )


_parse_header_cached = lru_cache(16)(_parse_header)


def read_scans(data: bytes, header: JpegHeader) -> Scans:
    """Walk the scans to the end marker. Raise if any are missing, which libjpeg would accept."""
    extras = []
    finished: defaultdict[int, set[int]] = defaultdict(set)
    segment: Segment | None = header.segments[-1]
    position, has_several = header.end, header.has_several_scans
    while segment is not None:
        if segment.marker == _SOS:
            first, last, approximation = segment.payload[-3:]
            if header.process not in _PROGRESSIVE:
                first, last, approximation = 0, _COEFFICIENTS - 1, 0
            if has_several and approximation & 0x0F == 0:
                for component in segment.payload[1:-3:2]:
                    finished[component].update(range(first, last + 1))
            position = _end_of_scan(data, position)
        elif segment.marker >= APP0:
            extras.append(segment)
        segment, position = _next_segment(data, position)
    if has_several and sum(map(len, finished.values())) < header.components * _COEFFICIENTS:
        raise ends_early()
    return Scans(extras, position)


def _end_of_scan(data: bytes, position: int) -> int:
    """Skip to where the next marker may be. On long data this is ten times as fast as a regex."""
    while len(data) - position > _SHORT_SCAN:
        block = np.frombuffer(data, np.uint8, min(_BLOCK_BYTES, len(data) - position), position)
        # Within a scan, 0xFF is followed by a stuffed zero or, seldom, by a restart.
        codes = block[1:]
        found = (block[:-1] == 0xFF) & (codes >= 0xC0) & (codes & 0xF8 != 0xD0)
        if found[first := int(found.argmax())]:
            return position + first
        position += len(codes)
    return position


def _next_segment(data: bytes, position: int) -> tuple[Segment | None, int]:
    """Return the next segment and its end offset, or None and the offset where the image ends."""
    match = _MARKER.search(data, position)
    if match is None:
        return None, len(data)
    if match[0] == EOI:
        return None, match.start()
    start = match.end() + 2
    end = start + max(int.from_bytes(data[start - 2 : start]) - 2, 0)
    if end > len(data):
        raise ends_early()
    return Segment(data[start - 3], data[start:end]), end


def _subsampling(factors: bytes) -> str:
    """The usual name for these sampling factors, or "444" if they have none."""
    if len(factors) != 3 or factors[1] != factors[2]:
        return "444"
    (luma_x, luma_y), (chroma_x, chroma_y) = divmod(factors[0], 16), divmod(factors[1], 16)
    return _SUBSAMPLINGS.get((luma_x / (chroma_x or 1), luma_y / (chroma_y or 1)), "444")
