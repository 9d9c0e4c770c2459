"""The range stage on colour: R, G and B are spread, as Levels does in an editor.

The channel is taken after that, and a change in it is added to the spread colours. Any type can go
through float planes. uint8 and uint16 have faster ways beside that.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple, Self

import cv2
import numpy as np

from heq.core.image import colour, lab
from heq.core.image.frame import Array, Span
from heq.core.image.scale import (
    UINT8,
    UINT16,
    all_levels,
    limits,
    look_up,
    rescale,
    round_half_up,
    to_samples,
    to_unit,
)
from heq.core.image.strips import in_parallel, row_strips

MOST_STEPS = 65535


class ColourRange(NamedTuple):
    source: Span
    """The levels of the file that become black and white."""
    result: Span
    """Where those lie afterwards: the type's whole scale, unless the input's scale is kept."""
    steps: int
    """The channel is rounded to this many steps between them."""

    @classmethod
    def plain(cls, dtype: np.dtype[Any]) -> Self:
        """The stage that changes nothing."""
        return cls(limits(dtype), limits(dtype), 255 if dtype.itemsize == 1 else MOST_STEPS)

    @property
    def spreads(self) -> bool:
        return self.source != self.result

    def spread(self, levels: Array, dtype: np.dtype[Any]) -> Array:
        """The channel of greys at these levels of the file."""
        return self.of_steps(round_half_up(to_unit(levels, *self.source) * self.steps), dtype)

    def back(self, levels: Any) -> Array:
        """Levels of the channel as unrounded levels of the file."""
        low, high = self.source
        return low + to_unit(levels, *self.result) * (high - low)

    def grid(self, dtype: np.dtype[Any]) -> Array:
        """Every level that the channel can have."""
        return np.unique(self.of_steps(np.arange(self.steps + 1), dtype))

    def planes(self, pixels: Array) -> Array:
        """The spread pixels as float planes in 0..1."""
        low, high = self.source
        if pixels.dtype not in (UINT8, UINT16) or low % 1 or high % 1:
            return to_unit(np.moveaxis(pixels, 2, 0), low, high).astype(np.float32, order="C")
        # Whole levels are exact in float32, so the quotient is the same.
        planes = np.array(cv2.split(pixels), np.float32)
        if self.spreads:
            np.clip(planes, low, high, out=planes)
            planes -= low
        planes /= high - low
        return planes

    def samples(self, pixels: Array) -> Array:
        """The spread pixels, for uint8 and uint16."""
        if not self.spreads:
            return pixels
        if pixels.dtype == UINT8:
            return rescale(pixels, UINT8, self.source)
        gain = 65535 / (self.source.high - self.source.low)
        return cv2.addWeighted(pixels, gain, pixels, 0, -gain * self.source.low)

    def pixels(self, planes: Array, out: Array) -> None:
        """Write float planes as pixels."""
        low, high = self.result
        for band, plane in enumerate(planes):
            if out.dtype == UINT8:
                out[..., band] = plane * 255 + 0.5
            else:
                out[..., band] = to_samples(
                    plane.astype(np.float64) * (high - low) + low, out.dtype
                )

    def channel(self, pixels: Array, space: str) -> Array:
        plane = np.empty(pixels.shape[:2], pixels.dtype)

        def take(rows: slice) -> None:
            if pixels.dtype == UINT8 and not self.spreads:
                colour.SPACES[space].of_bytes(pixels[rows], plane[rows])
            elif self._has_whole_luma(pixels.dtype, space):
                plane[rows] = self._luma_of_words(pixels[rows])
            else:
                plane[rows] = self.channel_of_planes(pixels[rows], space)

        in_parallel(take, row_strips(plane))
        return plane

    def channel_of_planes(self, pixels: Array, space: str) -> Array:
        planes = self.planes(pixels)
        if self.steps == 255 and space == "lab":
            # OpenCV's 8-bit L merges dark levels, so data as coarse must have that very L.
            steps = lab.lightness_bytes(to_samples(np.dstack(list(planes)) * 255, UINT8))
        else:
            unit = colour.SPACES[space].of_planes(planes)
            steps = (np.multiply(unit, self.steps, dtype=np.float64) + 0.5).astype(np.uint16)
        return look_up(_stepping(self, pixels.dtype), steps.astype(np.uint16, copy=False))

    def shift(
        self, pixels: Array, space: str, before: Array, after: Array, saturated: bool, out: Array
    ) -> None:
        """Write the spread pixels, with their channel moved from `before` to `after`."""
        if space == "ycrcb" and pixels.dtype in (UINT8, UINT16) and not saturated:
            colour.shift_luma_samples(self.samples(pixels), before, after, out)
        elif space == "lab" and pixels.dtype == UINT8 and not saturated:
            lab.shift_bytes(self.samples(pixels), before, after, out)
        else:
            low, high = self.result
            change = ((after.astype(np.float64) - before) / (high - low)).astype(np.float32)
            self.pixels(colour.SPACES[space].shift(self.planes(pixels), change, saturated), out)

    def of_steps(self, steps: Array, dtype: np.dtype[Any]) -> Array:
        low, high = self.result
        return to_samples(steps / self.steps * (high - low) + low, dtype)

    def _has_whole_luma(self, dtype: np.dtype[Any], space: str) -> bool:
        """Whether a step of the spread luma is one level of the file."""
        low, high = self.source
        is_whole = self.spreads and low % 1 == 0 and self.steps == high - low
        return is_whole and dtype == UINT16 and space in ("ycrcb", "gray")

    def _luma_of_words(self, pixels: Array) -> Array:
        low, high = (np.uint16(min(max(end, 0), 65535)) for end in self.source)
        return look_up(_spreading(self), colour.gray_samples(np.clip(pixels, low, high)))


@lru_cache(16)
def _spreading(levels: ColourRange) -> Array:
    return levels.spread(all_levels(UINT16), UINT16)


@lru_cache(16)
def _stepping(levels: ColourRange, dtype: np.dtype[Any]) -> Array:
    return levels.of_steps(all_levels(UINT16), dtype)
