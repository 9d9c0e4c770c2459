"""Coding the pixels of JPEG 2000, and what a codestream's header says of them."""

import re
import struct
from functools import partial
from itertools import product
from typing import NamedTuple

import imagecodecs
import numpy as np

from heq.core.image.frame import Array
from heq.formats.damage import ends_early, undecodable, unsupported
from heq.formats.picture import Buffer
from heq.formats.sizing import estimate_size

START, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"

_SEGMENT = struct.Struct(">HH")
_CODING_STYLE, _COMMENT, _FIRST_TILE = 0xFF52, 0xFF64, 0xFF90
# The far corner and the origin of the picture, the size of a tile, and the count of components.
# Then, of the first component, the depth and how many pixels a sample spans across and down.
_SIZE = struct.Struct(">8x6I8xH3B")
# Whether colours are transformed, how often the wavelet is applied, and whether it is exact.
_STYLE = struct.Struct(">4x?B3x?")
_SIGNED = 0x80
_ENCODER_SIGNATURE = re.compile(rb"(?i)creat(ed|or)|kakadu|kdu-|openjp|jasper|jj2000|lura|grok")
# Loss is suspected if a lossless copy, shifted by a pixel, is this many times the source's size.
_SHIFTED_GROWTH = 1.4
# Further levels of the wavelet hardly change the size.
_ENOUGH_LEVELS = 3


class CodestreamHeader(NamedTuple):
    rows: int
    columns: int
    components: int
    bits: int
    tile: tuple[int, int]
    mixes_colours: bool
    wavelet_levels: int
    is_reversible: bool
    has_comments: bool
    """True if there are comments other than the encoder's own signature."""


def read_header(coded: Buffer) -> CodestreamHeader:
    style, has_comments, position = (False, 0, True), False, 2
    try:
        right, bottom, left, top, wide, high, count, depth, across, down = _SIZE.unpack_from(coded)
        while (segment := _SEGMENT.unpack_from(coded, position))[0] != _FIRST_TILE:
            payload = coded[position + _SEGMENT.size : position + 2 + segment[1]]
            if segment[0] == _CODING_STYLE:
                style = _STYLE.unpack_from(payload)
            has_comments |= segment[0] == _COMMENT and not _ENCODER_SIGNATURE.search(payload)
            position += 2 + segment[1]
    except struct.error as error:
        raise ends_early() from error
    rows, columns = _samples_between(top, bottom, down), _samples_between(left, right, across)
    return CodestreamHeader(
        rows, columns, count, (depth & ~_SIGNED) + 1, (high, wide), *style, has_comments
    )


def decode(data: bytes) -> Array:
    """Decode a JP2 file or a bare codestream to (rows, columns, components)."""
    try:
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1))
    except NotImplementedError as error:
        raise unsupported("JPEG 2000 whose components differ in size or depth") from error
    except imagecodecs.Jpeg2kError as error:
        raise undecodable("JPEG 2000") if _END in data else ends_early() from error


def encode(samples: Array, decibels: int = 0, *, mix: bool, levels: int | None = None) -> Buffer:
    """Encode a bare codestream with this PSNR, or losslessly if `decibels` is 0."""
    return imagecodecs.jpeg2k_encode(
        samples,
        level=decibels,
        codecformat="j2k",
        planar=False,
        reversible=not decibels,
        mct=mix,
        resolutions=None if levels is None else levels + 1,
        numthreads=1,
    )


def is_lossy(header: CodestreamHeader, samples: Array, size: int) -> bool:
    """True if the codestream of `size` bytes that gave these samples was lossy.

    No field says that a reversible stream was truncated to a bit rate. But a lossless copy of such
    a picture is larger than the source, and much larger if shifted off the wavelet's grid.
    """
    if not header.is_reversible:
        return True
    if min(header.rows, header.columns) < 2:
        return False
    shifted = estimate_size(partial(encode, mix=header.components >= 3), samples[1:, 1:])
    if shifted < _SHIFTED_GROWTH * size:
        return False
    return _lossless_size(header, samples) > size


def _lossless_size(header: CodestreamHeader, samples: Array) -> int:
    """Return a lower bound on the size of a lossless copy with the source's tiles and settings."""
    (high, wide), size = header.tile, 0
    for top, left in product(range(0, header.rows, high), range(0, header.columns, wide)):
        tile = samples[top : top + high, left : left + wide]
        coded = bytes(encode(tile, mix=header.mixes_colours, levels=header.wavelet_levels))
        # imagecodecs gives a small tile fewer levels than it is asked for.
        if read_header(coded).wavelet_levels >= min(header.wavelet_levels, _ENOUGH_LEVELS):
            size += len(coded) - coded.index(_FIRST_TILE.to_bytes(2)) - len(_END)
    return size


def _samples_between(start: int, end: int, step: int) -> int:
    return len(range(start + -start % step, end, step)) if step else 0
