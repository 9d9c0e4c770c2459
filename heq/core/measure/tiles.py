"""Walking several frames of one size together, tile by tile."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from heq.core.image.frame import AnyFrame, Frame, chunk_rows

# Multiples of 8, so that no block of the metrics straddles two tiles. Smaller tiles suit the cache
# better, but lose more than that in waiting for the interpreter's lock.
_ROWS, _COLUMNS = 256, 1024


class Tile(NamedTuple):
    """The same part of every frame, with a margin above it and to its left."""

    chunks: dict[AnyFrame, Frame]
    window: tuple[slice, slice]
    own: tuple[slice, slice]
    """What is left of it without the margin."""

    def of(self, frame: AnyFrame) -> Frame:
        return cropped(self.chunks[frame], self.window)


def cropped(frame: Frame, window: tuple[slice, slice]) -> Frame:
    """These rows and columns, sharing the frame's memory."""
    alpha, valid = (None if each is None else each[window] for each in (frame.alpha, frame.valid))
    return replace(frame, pixels=frame.pixels[window], alpha=alpha, valid=valid)


def tiles_of(frames: Iterable[AnyFrame], halo: int) -> Iterator[list[Tile]]:
    """The tiles of one piece after another. Each row of each frame is asked for once, in order."""
    frames = list(dict.fromkeys(frames))
    width = frames[0].size[1]
    chunks: dict[AnyFrame, Frame] = {}
    for rows in max((list(chunk_rows(frame)) for frame in frames), key=len):
        for frame in frames:
            chunk = frame.rows(rows)
            chunks[frame] = _below(chunks[frame], halo, chunk) if rows.start else chunk
        above = halo if rows.start else 0
        yield [
            Tile(chunks, (down, across), (own_down, own_across))
            for down, own_down in _cuts(above, above + rows.stop - rows.start, _ROWS, halo)
            for across, own_across in _cuts(0, width, _COLUMNS, halo)
        ]


def _cuts(start: int, stop: int, step: int, halo: int) -> Iterator[tuple[slice, slice]]:
    for first in range(start, stop, step):
        shared = min(halo, first)
        yield slice(first - shared, first + step), slice(shared, None)


def _below(previous: Frame, halo: int, chunk: Frame) -> Frame:
    """A piece under the last rows of the one before."""
    planes = {
        name: np.concatenate([getattr(previous, name)[-halo:], plane])
        for name in ("pixels", "alpha", "valid")
        if (plane := getattr(chunk, name)) is not None
    }
    return replace(chunk, **cast(Any, planes))
