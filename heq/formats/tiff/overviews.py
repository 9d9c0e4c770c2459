"""Smaller copies of a page, made from its rows as they pass."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame, Mask, avoid_nodata
from heq.core.image.scale import to_samples

# Overview rows are made this many at a time, whatever the height of the page's chunks.
_ROWS = 32
_NATIVE_TO_OPENCV = ("u1", "u2", "i2", "f4", "f8")


class RowQueue:
    """Buffers rows that arrive in chunks of one height, so that they can be taken in another."""

    def __init__(self) -> None:
        self._chunks: deque[Frame] = deque()

    def __len__(self) -> int:
        return sum(chunk.size[0] for chunk in self._chunks)

    def add(self, chunk: Frame) -> None:
        self._chunks.append(chunk)

    def take(self, count: int) -> Frame:
        parts = []
        while count:
            chunk = self._chunks.popleft()
            parts.append(chunk.rows(slice(count)))
            if count < chunk.size[0]:
                self._chunks.appendleft(chunk.rows(slice(count, None)))
            count -= parts[-1].size[0]
        return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[Frame]) -> Frame:
    names = [name for name in ("pixels", "alpha", "valid") if getattr(parts[0], name) is not None]
    planes = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return replace(parts[0], **planes)  # type: ignore[arg-type]


class Downsampler:
    """Makes an overview from a stream of rows. Each pixel is the mean of the valid ones below."""

    def __init__(self, height: int, size: tuple[int, int]) -> None:
        self._height, self._size = height, size
        self._queue, self._done = RowQueue(), 0

    def add(self, chunk: Frame) -> Iterator[Frame]:
        """Take the next chunk of the page, and yield the overview rows that it completes."""
        self._queue.add(chunk)
        rows, columns = self._size
        while (stop := min(self._done + _ROWS, rows)) > self._done:
            needed = stop * self._height // rows - self._done * self._height // rows
            if len(self._queue) < needed:
                return
            yield _downsample(self._queue.take(needed), (stop - self._done, columns))
            self._done = stop


def _downsample(frame: Frame, size: tuple[int, int]) -> Frame:
    bands = range(frame.kind.bands)
    masks = [frame.has_data()] * 3 if frame.model is ColourModel.RGB else map(frame.has_data, bands)
    planes = zip(np.moveaxis(frame.pixels, 2, 0), masks, strict=True)
    return replace(
        frame,
        pixels=np.dstack([_mean_of_data(*each, size, frame.nodata_samples()) for each in planes]),
        alpha=None if frame.alpha is None else _mean(frame.alpha, size),
        valid=None if frame.valid is None else _mean(frame.valid.astype("f4"), size) > 0,
    )


def _mean_of_data(
    plane: Array, data: Mask | None, size: tuple[int, int], fills: list[np.generic]
) -> Array:
    if data is None:
        avoid_nodata(mean := _mean(plane, size), fills)
        return mean
    share = _mean(data.astype(np.float64), size)
    total = _mean(np.where(data, plane, 0).astype(np.float64), size)
    mean = to_samples(total / np.where(share > 0, share, 1), plane.dtype)
    avoid_nodata(mean, fills)
    # Where no pixel holds data, copy the middle one, which keeps the page's nodata value or NaN.
    return np.where(share > 0, mean, _middle_pixels(plane, size))


def _mean(plane: Array, size: tuple[int, int]) -> Array:
    if plane.dtype in _NATIVE_TO_OPENCV:
        return cv2.resize(plane, size[::-1], interpolation=cv2.INTER_AREA)
    return to_samples(_mean(plane.astype(np.float64), size), plane.dtype)


def _middle_pixels(plane: Array, size: tuple[int, int]) -> Array:
    rows, columns = (
        (2 * np.arange(new) + 1) * old // (2 * new)
        for old, new in zip(plane.shape, size, strict=True)
    )
    return plane[rows][:, columns]
