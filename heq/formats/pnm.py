"""The Netpbm formats. OpenCV codes binary 8-bit grey and colour; the rest is handled here."""

import math
import re
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.core.image.frame import Array, Frame
from heq.formats import opencv
from heq.formats.catalogue import PAM, PNM, Encoding, Format
from heq.formats.errors import damaged, ends_early, unsupported
from heq.formats.metadata import LOST_TRAILER, Metadata, Text
from heq.formats.picture import Buffer, Opened, Picture
from heq.formats.samples import convert_level, interleave, to_frame, widen

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_END = rb"(?:#[^\r\n]*+)?\s"
_BITMAP_HEADER = re.compile(rb"\s*P([14])" + _NUMBER * 2 + _END)
_PIXMAP_HEADER = re.compile(rb"\s*P([2356])" + _NUMBER * 3 + _END)
_PAM_HEADER = re.compile(rb"\s*P7\s.*?\nENDHDR\r?\n", re.DOTALL)
_COMMENT = re.compile(rb"# ?([^\r\n]*)")
_TUPLE_TYPES = (b"GRAYSCALE", b"GRAYSCALE_ALPHA", b"RGB", b"RGB_ALPHA")
_PLAIN_BITMAP, _LAST_PLAIN, _BITMAP, _PAM = 1, 3, 4, 7


class _PnmHeader(NamedTuple):
    variant: int
    """The digit after the P."""
    shape: tuple[int, int, int]
    white: int
    start: int
    end: int

    @property
    def dtype(self) -> str:
        return "u1" if self.white < 256 else ">u2"

    @property
    def is_ordinary(self) -> bool:
        return (
            _BITMAP < self.variant < _PAM and self.white == 0xFF and opencv.can_handle(self.shape)
        )

    @property
    def raster_bytes(self) -> int:
        """The size of the pixels, in the binary variants."""
        rows, columns, _ = self.shape
        if self.variant == _BITMAP:
            return rows * math.ceil(columns / 8)
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


def open(file: BinaryIO) -> Opened:
    data = file.read()
    # A binary file may hold one image after another.
    headers: list[_PnmHeader] = []
    position = 0
    while position < len(data) and (header := _read_header(data, position)):
        headers.append(header)
        position = len(data) if header.variant <= _LAST_PLAIN else header.end + header.raster_bytes
    if not headers:
        raise damaged("its header cannot be read")
    return Opened(
        sum(math.prod(each.shape[:2]) for each in headers),
        sum(math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in headers),
        partial(_decode, data, headers, position),
    )


def _decode(data: bytes, headers: list[_PnmHeader], position: int) -> Picture:
    if position > len(data):
        raise ends_early()

    frames = [to_frame(widen(_read_samples(data, each), each.white)) for each in headers]
    comments = _COMMENT.findall(data, headers[0].start, headers[0].end)
    for header in headers[1:]:
        more = _COMMENT.findall(data, header.start, header.end)
        comments += [each for each in more if each not in comments]
    metadata = Metadata(text=tuple(map(Text.from_comment, comments)))
    warnings = [LOST_TRAILER] if data[position:].strip() else []
    white, dtype = headers[0].white, frames[0].pixels.dtype
    return Picture(
        frames,
        PAM if headers[0].variant == _PAM else PNM,
        metadata,
        warnings,
        moved=partial(convert_level, partial(widen, white=white), dtype, white),
    )


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    lines = [line for text in picture.metadata.text for line in text.as_comment().splitlines()]
    comments = b"".join(b"# %b\n" % line for line in lines)
    images = [_image(frame, target, comments) for frame in picture.frames]
    return images[0] if len(images) == 1 else b"".join(images)


def _image(frame: Frame, target: Format, comments: bytes) -> Buffer:
    samples = interleave(frame)
    rows, columns, depth = samples.shape
    white = np.iinfo(samples.dtype).max
    if target is PNM and white == 0xFF and opencv.can_handle(samples.shape):
        coded = opencv.encode(samples, "pnm")
        magic, rest = coded[: len(b"P5\n")], coded[len(b"P5\n") :]
        return b"".join([magic, comments, rest]) if comments else coded
    if target is PAM:
        layout = b"P7\n%bWIDTH %d\nHEIGHT %d\nDEPTH %d\nMAXVAL %d\nTUPLTYPE %b\nENDHDR\n"
        header = layout % (comments, columns, rows, depth, white, _TUPLE_TYPES[depth - 1])
    else:
        header = b"P%d\n%b%d %d\n%d\n" % (5 if depth == 1 else 6, comments, columns, rows, white)
    return header + np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).data


def _read_header(data: bytes, start: int) -> _PnmHeader | None:
    if match := _BITMAP_HEADER.match(data, start) or _PIXMAP_HEADER.match(data, start):
        variant, columns, rows, white = [*map(int, match.groups()), 1][:4]
        depth = 3 if variant in (3, 6) else 1
    elif match := _PAM_HEADER.match(data, start):
        fields = dict(re.findall(rb"\n\s*([A-Z]+)[ \t]+(\w+)", match[0]))
        names = (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL")
        variant, (columns, rows, depth, white) = _PAM, (int(fields.get(n, 0)) for n in names)
        if depth > len(_TUPLE_TYPES) or fields.get(b"TUPLTYPE") == b"CMYK":
            raise unsupported("PAM that is neither grey nor RGB")
    else:
        return None
    if not (0 < white <= 0xFFFF and rows and columns and depth):
        raise damaged("its header is out of range")
    return _PnmHeader(variant, (rows, columns, depth), white, start, match.end())


def _without_comments(data: bytes, header: _PnmHeader) -> Buffer:
    """Cut one image out of a file, without comments: OpenCV fails on one that touches a number."""
    head, view = data[header.start : header.end], memoryview(data)
    bare, end = _COMMENT.sub(b"", head).lstrip(), header.end + header.raster_bytes
    return view[header.start : end] if bare == head else bare + view[header.end : end]


def _read_samples(data: bytes, header: _PnmHeader) -> Array:
    count, (rows, columns, _) = math.prod(header.shape), header.shape
    if header.is_ordinary:
        return opencv.decode(_without_comments(data, header), header.shape)
    if header.variant == _BITMAP:
        packed = np.frombuffer(data, np.uint8, header.raster_bytes, header.end).reshape(rows, -1)
        return np.unpackbits(~packed, axis=1, count=columns)
    if header.variant > _LAST_PLAIN:
        return np.frombuffer(data, header.dtype, count, header.end).reshape(header.shape)

    text = _COMMENT.sub(b"", data[header.end :])
    samples: Array
    if header.variant == _PLAIN_BITMAP:
        # The digits need no spaces between them, and 1 is black.
        samples = np.frombuffer(b"".join(text.split()), np.uint8) == ord("0")
    else:
        samples = np.fromstring(text, np.int64, sep=" ").clip(0, header.white)
    if samples.size < count:
        raise ends_early()
    return samples[:count].astype(np.uint16).reshape(header.shape)
