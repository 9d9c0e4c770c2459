"""The report's previews of a result: the whole picture reduced, and a crop at full resolution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
import simplejpeg

from heq.core.image.frame import AnyFrame, Array, Frame, LazyFrame
from heq.formats.picture import upright
from heq.report.preview import Downscaler, middle_frame, on_white, preview, upright_rgb

_WHOLE_SIDE, _CROP_SIDE = 800, 384
# The crop is there to show noise, which a lower quality would smooth away.
_WHOLE_QUALITY, _CROP_QUALITY = 78, 90
# The crop is chosen on a copy of this size. Edge strength is capped at _STRONGEST_EDGE, so that
# fine texture outweighs a few hard edges.
_SEARCH_SIDE, _STRONGEST_EDGE = 400, 24

Window = tuple[slice, slice]


class Jpeg(NamedTuple):
    data: bytes
    width: int
    height: int


class ResultPreview(NamedTuple):
    whole: Jpeg
    crop: Jpeg
    place: tuple[float, float, float, float]
    """The crop's left, top, width and height, as shares of the upright picture."""
    counts: Array
    """The histogram of luma, in 256 bins."""
    before: ResultPreview | None = None
    """The original to compare with, if the method has a --bands of its own."""


def preview_recorders(
    pictures: Sequence[Sequence[AnyFrame]], orientation: int
) -> list[PreviewRecorder]:
    """A recorder for each picture. All crop the same window, chosen on the first picture."""
    window = busiest_window(middle_frame(pictures[0]))
    return [PreviewRecorder(frames, window, orientation) for frames in pictures]


def busiest_window(frame: AnyFrame) -> Window:
    """Where to crop: the part with the most texture, since methods differ most visibly there."""
    sides = [min(side, _CROP_SIDE) for side in frame.size]
    grey = cv2.cvtColor(preview(frame, 1, _SEARCH_SIDE), cv2.COLOR_RGB2GRAY)
    edges = np.abs(np.asarray(cv2.Laplacian(grey, cv2.CV_32F), np.float32)).clip(0, _STRONGEST_EDGE)
    scales = np.divide(grey.shape, frame.size)
    rows, columns = np.maximum(np.round(sides * scales), 1).astype(int).tolist()
    texture = cv2.blur(edges, (columns, rows), anchor=(0, 0), borderType=cv2.BORDER_CONSTANT)
    corner = np.unravel_index(texture.argmax(), texture.shape) / scales
    top, left = np.minimum(corner, np.subtract(frame.size, sides)).astype(int).tolist()
    return slice(top, top + sides[0]), slice(left, left + sides[1])


class PreviewRecorder:
    """Builds a preview from the rows that the metrics read, so that no result is computed twice.

    Read its `frames` in place of the given ones, once and from the top. Then call `result`.
    """

    def __init__(self, frames: Sequence[AnyFrame], window: Window, orientation: int) -> None:
        shown = middle_frame(frames)
        self._source, self._window, self._orientation = shown, window, orientation
        self._downscaler = Downscaler(shown.size, _WHOLE_SIDE)
        self._crop: list[Array] = []
        self._frames = frames

    @property
    def frames(self) -> list[AnyFrame]:
        frames = list(self._frames)
        frames[middle_frame(range(len(frames)))] = LazyFrame(
            self._source.template, self._source.size, self._rows
        )
        return frames

    def result(self, counts: Array | None = None) -> ResultPreview:
        """Without the `counts` of the whole picture's luma, those of the reduced one are taken."""
        whole = upright_rgb(self._downscaler.picture(), self._orientation)
        if counts is None:
            luma: Array = cv2.cvtColor(whole, cv2.COLOR_RGB2GRAY)
            counts = np.bincount(luma.ravel(), minlength=256)
        return ResultPreview(
            _jpeg(whole, _WHOLE_QUALITY),
            _jpeg(upright_rgb(np.concatenate(self._crop), self._orientation), _CROP_QUALITY),
            self._crop_box(),
            counts,
        )

    def _rows(self, rows: slice) -> Frame:
        chunk = self._source.rows(rows)
        pixels, (down, across) = on_white(chunk), self._window
        self._downscaler.add(pixels)
        within = slice(max(down.start - rows.start, 0), max(down.stop - rows.start, 0))
        self._crop.append(pixels[within, across].copy())
        return chunk

    def _crop_box(self) -> tuple[float, float, float, float]:
        """Where the crop lies once the orientation tag is applied.

        The crop's edges cut the picture into a 3x3 grid. A 3x3 image of the cells' sizes is turned
        upright like the picture, and then its first cell gives the offset and its centre the size.
        """
        heights, widths = (
            np.diff([0, part.start, part.stop, side]) / side
            for part, side in zip(self._window, self._source.size, strict=True)
        )
        cells = upright(np.dstack(np.meshgrid(widths, heights)), self._orientation)
        if self._orientation >= 5:
            cells = cells[..., ::-1]
        (left, top), (width, height) = cells[0, 0].tolist(), cells[1, 1].tolist()
        return left, top, width, height


def _jpeg(picture: Array, quality: int) -> Jpeg:
    data = simplejpeg.encode_jpeg(picture, quality, colorsubsampling="420")
    return Jpeg(data, picture.shape[1], picture.shape[0])
