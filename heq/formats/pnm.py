"""The Netpbm formats. heq reads and writes the headers, and OpenCV decodes the pixels."""

import math
import re
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.core.image.frame import Array, Frame
from heq.formats import opencv
from heq.formats.catalogue import PAM, PNM, Encoding, Format
from heq.formats.errors import damaged, ends_early, unsupported
from heq.formats.metadata import Metadata, Text
from heq.formats.picture import Buffer, Opened, Picture
from heq.formats.samples import convert_level, interleave, to_frame, widen

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_END = rb"(?:#[^\r\n]*+)?\s"
_BITMAP_HEADER = re.compile(rb"\s*P([14])" + _NUMBER * 2 + _END)
_PIXMAP_HEADER = re.compile(rb"\s*P([2356])" + _NUMBER * 3 + _END)
_PAM_HEADER = re.compile(rb"\s*P7\s.*?\nENDHDR\r?\n", re.DOTALL)
_COMMENT = re.compile(rb"# ?([^\r\n]*)")
_TUPLE_TYPES = (b"GRAYSCALE", b"GRAYSCALE_ALPHA", b"RGB", b"RGB_ALPHA")
# The digit after the P. Those up to 3 are text.
_TEXT_BITMAP, _LAST_TEXT, _BITMAP, _GRAY, _COLOUR, _PAM = 1, 3, 4, 5, 6, 7


class _PnmHeader(NamedTuple):
    variant: int
    shape: tuple[int, int, int]
    white: int
    comments: list[bytes]
    raster: slice


def open(file: BinaryIO) -> Opened:
    data = file.read()
    # A binary file may hold one image after another.
    headers: list[_PnmHeader] = []
    while header := _read_header(data, headers[-1].raster.stop if headers else 0):
        headers.append(header)
    if not headers:
        raise damaged("its header cannot be read")
    count = sum(math.prod(each.shape[:2]) for each in headers)
    memory = sum(math.prod(each.shape) * _sample_bytes(each.white) for each in headers)
    return Opened(count, memory, partial(_decode, data, headers))


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    lines = [line for text in picture.metadata.text for line in text.as_comment().splitlines()]
    comments = b"".join(b"# %b\n" % line for line in lines)
    return b"".join(part for frame in picture.frames for part in _image(frame, target, comments))


def _image(frame: Frame, target: Format, comments: bytes) -> tuple[bytes, Buffer]:
    """A header and the raster, which is the samples as they are."""
    samples = interleave(frame)
    (rows, columns, depth), white = samples.shape, np.iinfo(samples.dtype).max
    if target is PAM:
        layout = b"P7\n%bWIDTH %d\nHEIGHT %d\nDEPTH %d\nMAXVAL %d\nTUPLTYPE %b\nENDHDR\n"
        header = layout % (comments, columns, rows, depth, white, _TUPLE_TYPES[depth - 1])
    else:
        variant = _GRAY if depth == 1 else _COLOUR
        header = b"P%d\n%b%d %d\n%d\n" % (variant, comments, columns, rows, white)
    return header, np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).data


def _read_header(data: bytes, start: int) -> _PnmHeader | None:
    if match := _BITMAP_HEADER.match(data, start) or _PIXMAP_HEADER.match(data, start):
        variant, columns, rows, white = [*map(int, match.groups()), 0xFF][:4]
        depth = 3 if variant in (_LAST_TEXT, _COLOUR) else 1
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
    stride = -(-columns // 8) if variant == _BITMAP else columns * depth * _sample_bytes(white)
    raster = slice(match.end(), match.end() + rows * stride if variant > _LAST_TEXT else len(data))
    return _PnmHeader(variant, (rows, columns, depth), white, _COMMENT.findall(match[0]), raster)


def _decode(data: bytes, headers: list[_PnmHeader]) -> Picture:
    if headers[-1].raster.stop > len(data):
        raise ends_early()
    frames = [to_frame(widen(_samples(data, each), each.white)) for each in headers]
    first, *others = headers
    more = (line for each in others for line in each.comments if line not in first.comments)
    text = tuple(map(Text.from_comment, [*first.comments, *dict.fromkeys(more)]))
    white = 1 if first.variant in (_TEXT_BITMAP, _BITMAP) else first.white
    moved = partial(convert_level, partial(widen, white=white), frames[0].pixels.dtype, white)
    return Picture(frames, PAM if first.variant == _PAM else PNM, Metadata(text=text), moved=moved)


def _samples(data: bytes, header: _PnmHeader) -> Array:
    """The stored levels. OpenCV gets a new header, since it scales some files and swaps PAM."""
    variant, (rows, columns, depth) = header.variant, header.shape
    if variant == _PAM:
        variant, columns, depth = _GRAY, columns * depth, 1
    head = b"P%d %d %d\n" % (variant, columns, rows)
    if variant not in (_TEXT_BITMAP, _BITMAP):
        head += b"%d\n" % (256 ** _sample_bytes(header.white) - 1)
    file = b"".join([head, memoryview(data)[header.raster], b"\n"])
    return opencv.decode(file, depth, PNM.name).reshape(header.shape)


def _sample_bytes(white: int) -> int:
    return 1 if white <= 0xFF else 2
