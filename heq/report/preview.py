"""Small 8-bit RGB pictures of frames, for plots and the report."""

from collections.abc import Sequence
from typing import TypeVar

import cv2
import numpy as np

from heq.core.image.depth import visible_span
from heq.core.image.frame import CHUNK_ROWS, AnyFrame, Array, ColourModel, Frame, Span, chunk_rows
from heq.core.image.scale import UINT8, rescale
from heq.core.image.stack import Stack
from heq.core.tone.counting import preview_span
from heq.formats.picture import upright

# No picture in a plot is drawn larger than this.
PLOT_SIDE = 480
# Halving drops an odd last row or column, so it stops at this size, where that loss is still
# slight.
_MIN_SIDE = 64

Item = TypeVar("Item")


def middle_frame(frames: Sequence[Item]) -> Item:
    """The frame that represents a stack in a preview. The first slice is often empty."""
    return frames[len(frames) // 2]


def preview(frame: AnyFrame, orientation: int, longest: int, span: Span | None = None) -> Array:
    """The frame as upright 8-bit RGB on a white background, at most `longest` pixels a side.

    `span` gives the levels shown as black and white. By default they are the ends of the type's
    scale, or the data's own range for floats beyond 0..1.
    """
    if span is None and frame.kind.dtype.kind == "f":
        span = Span(*visible_span([frame]))
    downscaler = Downscaler(frame.size, longest)
    for rows in chunk_rows(frame):
        downscaler.add(on_white(frame.rows(rows), span))
    return upright_rgb(downscaler.picture(), orientation)


def stack_preview(stack: Stack, number: int, orientation: int) -> Array:
    """A frame's preview for a plot, under the automatic range of its stack."""
    return preview(stack.frames[number], orientation, PLOT_SIDE, preview_span(stack))


def on_white(frame: Frame, span: Span | None = None) -> Array:
    """The frame's grey or first three bands in 8 bits, with nodata and transparency shown white."""
    bands = 3 if frame.kind.bands >= 3 else 1
    pixels = rescale(frame.pixels[..., :bands], UINT8, span)
    if frame.model is not ColourModel.RGB and bands > 1:
        return pixels
    opacity = None if frame.alpha is None else rescale(frame.alpha, UINT8)
    if (data := frame.has_data()) is not None:
        opacity = data * (np.uint8(255) if opacity is None else opacity)
    if opacity is None:
        return pixels
    cover = np.dstack([opacity] * bands)
    return 255 - cv2.multiply(255 - pixels, cover, scale=1 / 255).reshape(pixels.shape)


def upright_rgb(picture: Array, orientation: int) -> Array:
    """A grey or colour picture as upright RGB."""
    if picture.shape[2:] != (3,):
        picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2RGB)
    return upright(picture, orientation)


class Downscaler:
    """Builds a small copy of a picture from its chunks, which must arrive from the top down.

    Each chunk is halved as often as possible, which OpenCV does far faster than any other ratio.
    """

    def __init__(self, size: tuple[int, int], longest: int) -> None:
        shrink = min(1, longest / max(size))
        self._rows, self._columns = (max(1, round(side * shrink)) for side in size)
        most = min(max(size) // longest, min(size) // _MIN_SIDE, CHUNK_ROWS)
        self._halvings = max(most.bit_length() - 1, 0)
        self._parts: list[Array] = []

    def add(self, pixels: Array) -> None:
        if len(pixels) >> self._halvings == 0:
            return
        for _ in range(self._halvings):
            rows, columns = pixels.shape[0] // 2, pixels.shape[1] // 2
            pixels = _resized(pixels[: 2 * rows, : 2 * columns], rows, columns)
        self._parts.append(pixels)

    def picture(self) -> Array:
        return _resized(np.concatenate(self._parts), self._rows, self._columns)


def _resized(pixels: Array, rows: int, columns: int) -> Array:
    # Down to half size, linear interpolation still uses every pixel, and it is much faster.
    is_gentle = len(pixels) <= 2 * rows and pixels.shape[1] <= 2 * columns
    how = cv2.INTER_LINEAR if is_gentle else cv2.INTER_AREA
    return cv2.resize(pixels, (columns, rows), interpolation=how)
