"""Decoding and encoding with OpenCV, whose arrays have blue first."""

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.errors import ImageError
from heq.formats.errors import undecodable
from heq.formats.picture import Buffer

_SWAPS = {3: cv2.COLOR_BGR2RGB, 4: cv2.COLOR_BGRA2RGBA}
_MODES = {1: cv2.IMREAD_GRAYSCALE, 3: cv2.IMREAD_COLOR_RGB, 4: cv2.IMREAD_UNCHANGED}


def decode(data: Buffer, bands: int, name: str) -> Array:
    """Decode a file of the format `name` to grey, RGB or RGBA, ignoring its orientation."""
    flags = _MODES[bands] | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    samples = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    if samples is None:
        raise undecodable(name)
    return swap_red_and_blue(samples) if bands == 4 else np.atleast_3d(samples)


def decode_frames(data: Buffer, name: str) -> list[Array]:
    """Decode an animation to whole frames, as a viewer shows them."""
    is_done, frames = cv2.imdecodemulti(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if not is_done:
        raise undecodable(name)
    return list(map(swap_red_and_blue, frames))


def encode(samples: Array, extension: str, *settings: int) -> memoryview:
    """Encode grey, RGB or RGBA samples as a file without metadata."""
    is_done, coded = cv2.imencode(f".{extension}", swap_red_and_blue(samples), settings)
    if not is_done:
        raise ImageError(f"it cannot be written as .{extension}; use --format tif")
    return coded.ravel().data


def swap_red_and_blue(samples: Array) -> Array:
    swap = _SWAPS.get(samples.shape[2])
    return samples if swap is None else cv2.cvtColor(samples, swap)
