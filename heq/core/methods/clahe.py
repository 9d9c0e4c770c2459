"""Contrast-limited adaptive histogram equalization, as OpenCV defines it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from heq.core import image, tone
from heq.core import options as rules
from heq.core.caching import cached_property
from heq.core.deferred import np
from heq.core.methods.base import LocalMethod
from heq.core.options import Parsed, option
from heq.errors import ImageError, UsageError

if TYPE_CHECKING:
    from heq.core.image.frame import Array
    from heq.core.image.stack import Chunk, Stack
    from heq.core.tone.local import Filters, Working


def clipped_curves(counts: Array, limit: float) -> Array:
    """Each tile's unrounded curve onto 0..255, from counts whose last axis is the bins."""
    bins, area = counts.shape[-1], counts.sum(axis=-1, keepdims=True)
    if limit > 0:
        ceiling = np.maximum((limit * area / bins).astype(np.int64), 1)
        excess = np.maximum(counts - ceiling, 0).sum(axis=-1, keepdims=True)
        share, rest = np.divmod(excess, bins)
        # What does not divide goes, one each, to evenly spaced bins.
        turn, offset = np.divmod(np.arange(bins), bins // np.maximum(rest, 1))
        counts = np.minimum(counts, ceiling) + share + ((offset == 0) & (turn < rest))
    scale = np.float32(bins - 1) / area.astype(np.float32)
    return np.cumsum(counts, axis=-1).astype(np.float32) * scale


class Clahe(LocalMethod):
    """Equalize tile by tile, with limited contrast.

    Contrast-limited adaptive histogram equalization (Zuiderveld 1994), with OpenCV's
    parameters at every depth.
    """

    example = "--clip-limit 3 --tiles 8x8"
    paper = (
        "Zuiderveld 1994, Contrast limited adaptive histogram equalization, Graphics Gems IV, "
        "doi:10.1016/B978-0-12-336156-1.50061-6"
    )

    clip_limit: float = option(
        2.0, rules.number(0), "The tallest bin, as a multiple of the mean; 0 means no limit."
    )
    tiles: Parsed[int | str, tuple[int, ...]] = option(
        "8x8",
        rules.GRID,
        "Columns by rows, each up to 256. A third number tiles a volume in depth.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per_frame and len(self.tiles) == 3:
            raise UsageError("tiles in depth join frames, which --per-frame keeps apart")

    @property
    def wants_volume(self) -> bool:
        return len(self.tiles) == 3 or super().wants_volume

    def idle(self, stack: Stack) -> Iterator[str]:
        yield from super().idle(stack)
        if len(self.tiles) == 3 and max(map(len, stack.lines("depth"))) == 1:
            yield "the tiles in depth change nothing, since it has one slice"

    def filters(self, stack: Stack, working: Working) -> Filters:
        in_depth = len(self.tiles) == 3
        lines = stack.lines("depth") if in_depth else [[number] for number in stack.numbers]
        places = {number: (tuple(line), z) for line in lines for z, number in enumerate(line)}
        # No bin can exceed 256 times the mean, and a higher limit would overflow in OpenCV.
        limit = self.clip_limit if self.clip_limit < tone.grid.BINS else 0.0
        volume = lru_cache(len(lines) if in_depth else 1)(
            partial(_Volume, stack, working, self.tiles, limit)
        )
        return lambda number: partial(volume(places[number][0]).filter, places[number][1])


class _Volume:
    """Slices under one grid of tiles. A frame on its own is a volume of one slice."""

    def __init__(
        self,
        stack: Stack,
        working: Working,
        tiles: tuple[int, ...],
        limit: float,
        slices: Sequence[int],
    ) -> None:
        self._stack, self._working, self._limit, self._slices = stack, working, limit, slices
        sizes = {stack.frames[number].size for number in slices}
        if len(sizes) > 1:
            raise ImageError("tiles in depth need slices of one size")
        counts, size = (tiles[1], tiles[0]), sizes.pop()
        if len(slices) > 1:
            self._depth, *self._axes = tone.grid.axes((len(slices), *size), (tiles[2], *counts))
        else:
            self._depth, self._axes = tone.grid.Axis(1, 1, 1), list(tone.grid.axes(size, counts))
        self._layers: dict[int, list[Array | None]] = {}

    def filter(self, z: int, chunk: Chunk) -> list[Array]:
        channels, (down, across) = self._working.channels(chunk), self._axes
        is_plain = all(c.plane.dtype == np.uint8 and c.counted is None for c in channels)
        if is_plain and chunk.is_whole and len(self._slices) == 1:
            import cv2

            opencv = cv2.createCLAHE(self._limit, (across.tiles, down.tiles))
            return [opencv.apply(channel.plane) for channel in channels]
        (first,), (weight,) = self._depth.neighbours(np.array([z]))
        pair = np.clip([first, first + 1], 0, self._depth.tiles - 1).tolist()
        self._layers = {n: self._layers.get(n) or self._curves(n) for n in set(pair)}
        layers = (self._layers[n] for n in pair)
        return [
            plane.copy()
            if near is None or far is None
            else tone.grid.blended(plane, chunk.top, _between(near, far, weight), down, across)
            for (plane, _, _), near, far in zip(channels, *layers, strict=True)
        ]

    def _curves(self, layer: int) -> list[Array | None]:
        """For each channel, the curves of one layer of tiles, or None if nothing is counted."""
        found: list[Array | None] = []
        for channel, counts in enumerate(self._counts(self._depth.tile(layer).tolist())):
            if (empty := counts.sum(axis=-1, keepdims=True) == 0).any():
                # A tile with nothing counted borrows the histogram of the whole.
                counts = np.where(empty, self._whole[channel], counts)
            if not counts.any():
                found.append(None)
                continue
            curves = clipped_curves(counts, self._limit)
            deep = image.scale.is_deep(self._stack.kind.dtype)
            found.append(curves if deep else np.rint(curves).astype(np.uint8))
        return found

    @cached_property
    def _whole(self) -> list[Array]:
        return [each.sum(axis=(0, 1)) for each in self._counts(range(len(self._slices)))]

    def _counts(self, slices: Sequence[int]) -> list[Array]:
        stack = self._stack.only([self._slices[z] for z in slices])
        return stack.survey(tone.grid.tile_counts, self._working, *self._axes)


def _between(near: Array, far: Array, weight: Any) -> Array:
    """Blending is linear, so a slice's curves can be blended in depth before they meet a pixel."""
    return near if near is far else near * (1 - weight) + far * weight
