"""A piece seen as the channels that a method works on, and new tones put back into it.

Colour, depth, masks and nodata are dealt with here, once, for every method.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heq.core.image import colour
from heq.core.image.colour_range import ColourRange
from heq.core.image.frame import Array, ColourModel, Frame, Kind, Mask, avoid_nodata
from heq.core.image.stack import Chunk
from heq.core.image.strips import in_parallel, row_strips

# A band has few temporaries to keep in the cache, and each strip waits for the interpreter's lock.
_BAND_STRIP_PIXELS = 1 << 20

NewTones = Callable[[slice], Array]
"""Gives the enhanced channel for a strip of a piece's rows."""


class Channel(NamedTuple):
    plane: Array
    data: Mask | None
    """Where pixels may change. None stands for everywhere."""
    counted: Mask | None


class ChannelView(NamedTuple):
    """Without `levels`, each band is a channel. With them, the one channel is Y, V, L or grey."""

    space: str = "rgb"
    levels: ColourRange | None = None

    def names(self, kind: Kind) -> list[str]:
        if self.levels is not None:
            return [colour.SPACES[self.space].channel]
        named = {ColourModel.GRAY: ["gray"], ColourModel.RGB: ["r", "g", "b"]}
        return named.get(kind.model) or [f"band{n + 1}" for n in range(kind.bands)]

    def channels(self, chunk: Chunk) -> list[Channel]:
        if self not in chunk.kept:
            pixels = chunk.frame.pixels
            if self.levels is None:
                planes = [pixels[..., band] for band in range(pixels.shape[2])]
            else:
                planes = [self.levels.channel(pixels, self.space)]
            chunk.kept[self] = [Channel(plane, *masks(chunk, n)) for n, plane in enumerate(planes)]
        return chunk.kept[self]

    def of_result(self) -> ChannelView:
        """The view in which a result shows its enhanced channels."""
        if self.levels is None or self.space == "gray":
            return ChannelView()
        return ChannelView(self.space, self.levels._replace(source=self.levels.result))

    def result(self, frame: Frame) -> Frame:
        """The frame as it comes out where nothing is enhanced."""
        return colour.to_gray(frame) if self.space == "gray" else frame

    def put(
        self, chunk: Chunk, tones: Sequence[NewTones | None], keep_saturation: bool = False
    ) -> Frame:
        """The piece with new tones in its channels. None leaves a channel as it is.

        A band is simply replaced. Colour follows the change in its channel: in ycrcb, R, G and B
        each gain what Y gained, up to the ends of the scale.
        """
        frame, channels = chunk.frame, self.channels(chunk)
        if not any(tones):
            return self.result(frame)
        if self.levels is None or self.space == "gray":
            return _put_bands(chunk, self.result(frame), channels, tones)
        levels, ((before, data, _),), (new,) = self.levels, channels, tones
        assert new is not None

        def paint(rows: slice, out: Array) -> None:
            shift = self.space, before[rows], new(rows), keep_saturation
            levels.shift(frame.pixels[rows], *shift, out)

        return painted(chunk, data, paint)


def is_mixed(kind: Kind, space: str) -> bool:
    """Whether the channel is mixed from R, G and B, rather than being a band as it stands."""
    return kind.model is ColourModel.RGB and space != "rgb"


def masks(chunk: Chunk, band: int) -> tuple[Mask | None, Mask | None]:
    """Where a band holds data, and where it is counted."""
    key = "masks", 0 if chunk.frame.model is ColourModel.RGB else band
    if key not in chunk.kept:
        data, mask = chunk.frame.has_data(band), chunk.mask
        chunk.kept[key] = data, data if mask is None else mask if data is None else mask & data
    return chunk.kept[key]


def painted(chunk: Chunk, data: Mask | None, paint: Callable[[slice, Array], None]) -> Frame:
    """The piece after `paint` has written each strip's pixels. Only those with `data` change."""
    old, fills = chunk.frame.pixels, chunk.frame.nodata_samples()
    pixels = old if chunk.spare else np.empty_like(old)

    def put(rows: slice) -> None:
        if data is None and not fills:
            paint(rows, pixels[rows])
            return
        paint(rows, new := np.empty_like(old[rows]))
        pixels[rows] = _guarded(
            new, old[rows], None if data is None else data[rows, :, None], fills
        )

    in_parallel(put, row_strips(old))
    return chunk.frame if pixels is old else replace(chunk.frame, pixels=pixels)


def _put_bands(
    chunk: Chunk, frame: Frame, channels: list[Channel], tones: Sequence[NewTones | None]
) -> Frame:
    old, fills = frame.pixels, frame.nodata_samples()
    pixels = old if chunk.spare or frame is not chunk.frame else np.empty_like(old)

    def put(rows: slice) -> None:
        for band, ((_, data, _), new) in enumerate(zip(channels, tones, strict=True)):
            plane, where = old[rows, :, band], None if data is None else data[rows]
            pixels[rows, :, band] = (
                plane if new is None else _guarded(new(rows), plane, where, fills)
            )

    in_parallel(put, row_strips(old, _BAND_STRIP_PIXELS))
    return frame if pixels is old else replace(frame, pixels=pixels)


def _guarded(new: Array, old: Array, data: Mask | None, fills: list[np.generic]) -> Array:
    """The new samples where there is data, with none turned into nodata, and elsewhere the old."""
    avoid_nodata(new, fills, old)
    return new if data is None else np.where(data, new, old)
