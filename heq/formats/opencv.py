"""Decoding and encoding with OpenCV, the default codec.

On a bad file OpenCV prints a message and returns None, so callers first check that the file is
complete.
"""

import math

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.errors import ImageError
from heq.formats.errors import check_shape, damaged
from heq.formats.picture import Buffer

# OpenCV reads no picture larger than these limits, and writes none over twice `MOST_BYTES`.
LONGEST_SIDE, MOST_BYTES = 2**20, 2**30 - 1

_SWAPS = {3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGBA}
# From version 4.11 on, the decoders can give RGB at no cost.
_AS_RGB: int | None = getattr(cv2, "IMREAD_COLOR_RGB", None)


def can_handle(shape: tuple[int, ...]) -> bool:
    return max(shape) <= LONGEST_SIDE and math.prod(shape) <= MOST_BYTES


def decode(data: Buffer, shape: tuple[int, int, int]) -> Array:
    """Decode to 8-bit grey, RGB or RGBA, ignoring orientation. `shape` comes from the header."""
    as_rgb = _AS_RGB if shape[2] == 3 else None
    mode = {1: cv2.IMREAD_GRAYSCALE, 3: as_rgb or cv2.IMREAD_COLOR, 4: cv2.IMREAD_UNCHANGED}
    flags = mode[shape[2]] | cv2.IMREAD_IGNORE_ORIENTATION
    samples = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    if samples is None:
        raise damaged("its pixel data is corrupt")
    samples = np.atleast_3d(samples)
    check_shape(samples.shape, shape)
    return samples if as_rgb else _swap_red_and_blue(samples)


def encode(samples: Array, extension: str, *settings: int) -> memoryview:
    """Encode 8-bit grey, RGB or RGBA samples as a file without metadata."""
    is_done, coded = cv2.imencode(f".{extension}", _swap_red_and_blue(samples), settings)
    if not is_done:
        raise ImageError(f"it cannot be written as .{extension}; use --format tif")
    return coded.ravel().data


def _swap_red_and_blue(samples: Array) -> Array:
    """Swap red and blue, since OpenCV works in BGR order."""
    swap = _SWAPS.get(samples.shape[2])
    return samples if swap is None else cv2.cvtColor(samples, swap)
