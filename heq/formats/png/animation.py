"""Animated PNG. Pillow and imagecodecs blend alpha wrongly, and OpenCV clears frames wrongly."""

import itertools
import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array, Frame
from heq.core.image.scale import to_samples
from heq.formats.errors import damaged, ends_early
from heq.formats.picture import Timing
from heq.formats.png import chunks, pixels
from heq.formats.png.chunks import PngChunk, PngHeader

_ACTL = struct.Struct(">II")
_FCTL = struct.Struct(">5I2H2B")
_SEQUENCE_BYTES = 4
_CLEAR, _RESTORE = 1, 2
_LARGEST_SHORT = 0xFFFF


class _Control(NamedTuple):
    sequence: int
    columns: int
    rows: int
    left: int
    top: int
    delay: int
    ticks_a_second: int
    disposal: int = 0
    blends: int = 0


def read(
    header: PngHeader, found: list[PngChunk], warnings: list[str]
) -> tuple[list[Array], Timing]:
    """Decode each frame as it is displayed, composited on the whole canvas."""
    parts: list[tuple[_Control, list[memoryview]]] = []
    for kind, payload in found:
        if kind == b"fcTL":
            parts.append((_Control(*_FCTL.unpack(payload)), []))
        elif kind in (b"IDAT", b"fdAT") and parts:
            parts[-1][1].append(payload if kind == b"IDAT" else payload[_SEQUENCE_BYTES:])
        elif kind == b"IDAT":
            warnings.append("the still picture shown in place of the animation was dropped")
    count, plays = _ACTL.unpack(next(each.payload for each in found if each.kind == b"acTL"))
    if len(parts) < count or not parts[-1][1]:
        raise ends_early()

    palette = [each for each in found if each.kind in (b"PLTE", b"tRNS")]
    patches = [(control, _decode(header, palette, control, data)) for control, data in parts]
    delays = tuple(1000 * control.delay / (control.ticks_a_second or 100) for control, _ in parts)
    return _compose(header, patches), Timing(delays, plays)


def write(out: bytearray, frames: list[Frame], timing: Timing) -> None:
    chunks.append(out, b"acTL", _ACTL.pack(len(frames), timing.plays))
    sequence = itertools.count()
    for frame, milliseconds in zip(frames, timing.milliseconds, strict=True):
        seconds = min(milliseconds / 1000, _LARGEST_SHORT)
        delay = Fraction(seconds).limit_denominator(int(_LARGEST_SHORT / max(seconds, 1)))
        control = _Control(next(sequence), *frame.size[::-1], 0, 0, *delay.as_integer_ratio())
        chunks.append(out, b"fcTL", _FCTL.pack(*control))
        for part in pixels.deflate(frame):
            if control.sequence == 0:
                chunks.append(out, b"IDAT", part)
            else:
                chunks.append(out, b"fdAT", next(sequence).to_bytes(_SEQUENCE_BYTES) + part)


def _decode(
    header: PngHeader, palette: list[PngChunk], control: _Control, data: list[memoryview]
) -> Array:
    """Decode one frame's patch as a PNG of its own."""
    if control.left + control.columns > header.columns or control.top + control.rows > header.rows:
        raise damaged("a frame lies outside the picture")
    patch = header._replace(columns=control.columns, rows=control.rows)
    return np.atleast_3d(pixels.decode(chunks.assemble(patch, palette, b"".join(data))))


def _compose(header: PngHeader, patches: list[tuple[_Control, Array]]) -> list[Array]:
    first = patches[0][1]
    has_alpha, opaque = first.shape[2] % 2 == 0, np.iinfo(first.dtype).max
    # The canvas has alpha even if the patches do not, since clearing makes it transparent.
    canvas = np.zeros((header.rows, header.columns, first.shape[2] + (not has_alpha)), first.dtype)
    images = []
    for control, patch in patches:
        area = canvas[control.top :, control.left :][: control.rows, : control.columns]
        before = area.copy()
        if not has_alpha:
            area[..., :-1], area[..., -1] = patch, opaque
        else:
            area[...] = _over(patch, before) if control.blends else patch
        images.append(canvas.copy())
        if control.disposal in (_CLEAR, _RESTORE):
            area[...] = before if control.disposal == _RESTORE else 0
    if not has_alpha and all(image[..., -1].all() for image in images):
        return [image[..., :-1] for image in images]
    return images


def _over(front: Array, back: Array) -> Array:
    opaque = np.iinfo(front.dtype).max
    front_share = front[..., -1:] / opaque
    back_share = back[..., -1:] / opaque * (1 - front_share)
    cover = front_share + back_share
    blend = (front * front_share + back * back_share) / np.where(cover > 0, cover, 1)
    blend[..., -1:] = cover * opaque
    return np.where(cover > 0, to_samples(blend, front.dtype), back)
