"""Taking the channels that a method works on out of a chunk, and putting new ones back.

Colour, depth, masks and nodata are dealt with here, once, for every method.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple, Self

import cv2
import numpy as np

from heq.core.image import colour, lab
from heq.core.image.frame import Array, ColourModel, Frame, Kind, Mask, Span, avoid_nodata
from heq.core.image.scale import (
    UINT8,
    UINT16,
    all_levels,
    is_deep,
    limits,
    look_up,
    rescale,
    round_half_up,
    to_samples,
    to_unit,
)
from heq.core.image.stack import Chunk
from heq.core.image.strips import in_parallel, row_strips

MOST_STEPS = 65535
# Bands need few temporaries, so they go in larger strips than colour, which wait less for the GIL.
_BAND_STRIP_PIXELS = 1 << 20

NewChannel = Callable[[slice], Array]
"""Returns a strip of an enhanced channel. Strips keep the data in the CPU cache."""


class Channel(NamedTuple):
    plane: Array
    data: Mask | None
    """Where pixels may change. None stands for everywhere."""
    counted: Mask | None


class ChannelView(NamedTuple):
    """Takes the channels out of pixels, and puts them back.

    With a `colour_range`, the one channel is Y, V, L or grey. Without one, each band is a channel.
    """

    space: str = "rgb"
    colour_range: ColourRange | None = None

    def names(self, kind: Kind) -> list[str]:
        """The channels' names, as a CSV gives them."""
        if self.colour_range is not None:
            return [colour.SPACES[self.space].channel]
        named = {ColourModel.GRAY: ["gray"], ColourModel.RGB: ["r", "g", "b"]}
        return named.get(kind.model) or [f"band{n + 1}" for n in range(kind.bands)]

    def channels(self, chunk: Chunk) -> list[Channel]:
        if self not in chunk.cache:
            pixels = chunk.frame.pixels
            if self.colour_range is None:
                planes = [pixels[..., band] for band in range(pixels.shape[2])]
            else:
                planes = [self.colour_range.channel(pixels, self.space)]
            chunk.cache[self] = [Channel(plane, *chunk.masks(n)) for n, plane in enumerate(planes)]
        return chunk.cache[self]

    def spread_channels(self, chunk: Chunk, spans: Sequence[Span]) -> list[Channel]:
        """The channels as local methods take them: uint8 or uint16, with each span spread."""
        if (key := (self, *spans)) not in chunk.cache:
            chunk.cache[key] = [
                each._replace(plane=spread_samples(each.plane, span))
                for each, span in zip(self.channels(chunk), spans, strict=True)
            ]
        return chunk.cache[key]

    def of_result(self) -> ChannelView:
        """The view that takes the enhanced channels out of a result, which is already spread."""
        if (colour_range := self.colour_range) is None or self.space == "gray":
            return ChannelView()
        return ChannelView(self.space, colour_range._replace(source=colour_range.result))

    def unenhanced(self, frame: Frame) -> Frame:
        """The result if no channel changes, which is the frame itself unless it is to be grey."""
        return colour.to_gray(frame) if self.space == "gray" else frame

    def put(
        self, chunk: Chunk, new_channels: Sequence[NewChannel | None], keep_saturation: bool = False
    ) -> Frame:
        """The chunk's pixels with new channels. None leaves a channel as it is.

        A band is simply replaced. Colour follows the change in its channel: in ycrcb, R, G and B
        each gain what Y gained, up to the ends of the scale.
        """
        frame, channels, colour_range = chunk.frame, self.channels(chunk), self.colour_range
        if not any(new_channels):
            return self.unenhanced(frame)
        if colour_range is None or self.space == "gray":
            return _put_bands(chunk, self.unenhanced(frame), channels, new_channels)
        ((before, data, _),), (new,) = channels, new_channels
        assert new is not None

        def shift(rows: slice, out: Array) -> None:
            change = before[rows], new(rows)
            colour_range.shift(frame.pixels[rows], self.space, *change, keep_saturation, out)

        return put_colours(chunk, data, shift)


class ColourRange(NamedTuple):
    """The range of a colour image, which spreads R, G and B as Levels does in an editor.

    The channel is taken from the spread colours, and a change in it is added to them. Every type
    can go through float planes, and uint8 and uint16 have faster paths that give the same result.

    For 12-bit data in uint16 under the range 300:4000, `source` is (300, 4000), `result` is
    (0, 65535), and `steps` is 3700, the number of the file's levels within the range.
    """

    source: Span
    """The levels of the file that become black and white."""
    result: Span
    """Where those lie afterwards: the type's whole scale, unless the input's scale is kept."""
    steps: int
    """The channel is rounded to this many steps between them."""

    @classmethod
    @cache
    def plain(cls, dtype: np.dtype[Any]) -> Self:
        """The range that changes nothing."""
        return cls(limits(dtype), limits(dtype), 255 if dtype.itemsize == 1 else MOST_STEPS)

    @property
    def spreads(self) -> bool:
        return self.source != self.result

    def spread(self, levels: Array, dtype: np.dtype[Any]) -> Array:
        """The levels that the channel has for greys at these levels of the file."""
        return self.of_steps(round_half_up(to_unit(levels, *self.source) * self.steps), dtype)

    def unspread(self, levels: Any) -> Array:
        """The inverse of `spread`, unrounded."""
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
        if self.source != limits(pixels.dtype):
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

    def write_planes(self, planes: Array, out: Array) -> None:
        """Write float planes in 0..1 to `out` as pixels."""
        low, high = self.result
        for band, plane in enumerate(planes):
            if out.dtype == UINT8:
                out[..., band] = plane * 255 + 0.5
            else:
                out[..., band] = to_samples(
                    plane.astype(np.float64) * (high - low) + low, out.dtype
                )

    def channel(self, pixels: Array, space: str) -> Array:
        """The Y, V, L or grey of the spread pixels."""
        plane = np.empty(pixels.shape[:2], pixels.dtype)

        def take(rows: slice) -> None:
            if pixels.dtype == UINT8 and not self.spreads:
                colour.SPACES[space].of_bytes(pixels[rows], plane[rows])
            elif self._has_integer_luma(pixels.dtype, space):
                plane[rows] = self._uint16_luma(pixels[rows])
            else:
                plane[rows] = self.channel_of_planes(pixels[rows], space)

        in_parallel(take, row_strips(plane))
        return plane

    def channel_of_planes(self, pixels: Array, space: str) -> Array:
        planes = self.planes(pixels)
        if self.steps == 255 and space == "lab":
            # Data with only 255 steps uses OpenCV's 8-bit L, so that it agrees with 8-bit files.
            steps = lab.lightness_bytes(to_samples(np.dstack(list(planes)) * 255, UINT8))
        else:
            unit = colour.SPACES[space].of_planes(planes)
            steps = (np.multiply(unit, self.steps, dtype=np.float64) + 0.5).astype(np.uint16)
        return look_up(_step_table(self, pixels.dtype), steps.astype(np.uint16, copy=False))

    def shift(
        self,
        pixels: Array,
        space: str,
        before: Array,
        after: Array,
        keep_saturation: bool,
        out: Array,
    ) -> None:
        """Write the spread pixels, with their channel moved from `before` to `after`."""
        is_plain = self.result == limits(pixels.dtype) and not keep_saturation
        if space == "ycrcb" and pixels.dtype in (UINT8, UINT16) and is_plain:
            colour.shift_luma_samples(self.samples(pixels), before, after, out)
        elif space == "lab" and pixels.dtype == UINT8 and is_plain:
            lab.shift_bytes(self.samples(pixels), before, after, out)
        else:
            low, high = self.result
            change = ((after.astype(np.float64) - before) / (high - low)).astype(np.float32)
            self.write_planes(
                colour.SPACES[space].shift(self.planes(pixels), change, keep_saturation), out
            )

    def of_steps(self, steps: Array, dtype: np.dtype[Any]) -> Array:
        low, high = self.result
        return to_samples(steps / self.steps * (high - low) + low, dtype)

    def _has_integer_luma(self, dtype: np.dtype[Any], space: str) -> bool:
        """True if a step of the spread luma is one level of the file, so a table can spread it."""
        low, high = self.source
        is_integer = self.spreads and low % 1 == 0 and self.steps == high - low
        return is_integer and dtype == UINT16 and space in ("ycrcb", "gray")

    def _uint16_luma(self, pixels: Array) -> Array:
        low, high = (np.uint16(min(max(end, 0), 65535)) for end in self.source)
        return look_up(_spread_table(self), colour.gray_samples(np.clip(pixels, low, high)))


def is_mixed(kind: Kind, space: str) -> bool:
    """True if the channel is mixed from R, G and B, and False if each band is a channel."""
    return kind.model is ColourModel.RGB and space != "rgb"


def spread_samples(samples: Array, span: Span) -> Array:
    """Spread a span over the scale of uint8, or for deeper samples over that of uint16."""
    dtype = UINT16 if is_deep(samples.dtype) else UINT8
    return rescale(samples, dtype, None if span == limits(samples.dtype) else span)


def put_colours(chunk: Chunk, data: Mask | None, write: Callable[[slice, Array], None]) -> Frame:
    """The chunk's pixels after `write` has made each strip. Only pixels with `data` change."""
    old, nodata = chunk.frame.pixels, chunk.frame.nodata_samples()
    pixels = old if chunk.in_place else np.empty_like(old)

    def put(rows: slice) -> None:
        if data is None and not nodata:
            write(rows, pixels[rows])
            return
        write(rows, new := np.empty_like(old[rows]))
        where = None if data is None else data[rows, :, None]
        pixels[rows] = _keep_nodata(new, old[rows], where, nodata)

    in_parallel(put, row_strips(old))
    return chunk.frame if pixels is old else replace(chunk.frame, pixels=pixels)


def _put_bands(
    chunk: Chunk, frame: Frame, channels: list[Channel], new_channels: Sequence[NewChannel | None]
) -> Frame:
    old, nodata = frame.pixels, [*map(frame.nodata_samples, range(len(channels)))]
    pixels = old if chunk.in_place or frame is not chunk.frame else np.empty_like(old)

    def put(rows: slice) -> None:
        for band, ((_, data, _), new) in enumerate(zip(channels, new_channels, strict=True)):
            plane, where = old[rows, :, band], None if data is None else data[rows]
            pixels[rows, :, band] = (
                plane if new is None else _keep_nodata(new(rows), plane, where, nodata[band])
            )

    in_parallel(put, row_strips(old, _BAND_STRIP_PIXELS))
    return frame if pixels is old else replace(frame, pixels=pixels)


def _keep_nodata(new: Array, old: Array, data: Mask | None, nodata: list[np.generic]) -> Array:
    """The new samples where there is data, moved off any nodata value, and elsewhere the old."""
    avoid_nodata(new, nodata, old)
    return new if data is None else np.where(data, new, old)


@lru_cache(16)
def _spread_table(colour_range: ColourRange) -> Array:
    return colour_range.spread(all_levels(UINT16), UINT16)


@lru_cache(16)
def _step_table(colour_range: ColourRange, dtype: np.dtype[Any]) -> Array:
    return colour_range.of_steps(all_levels(UINT16), dtype)
