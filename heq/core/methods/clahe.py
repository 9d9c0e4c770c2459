"""Contrast-limited adaptive histogram equalization, as OpenCV defines it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import cv2
import numpy as np

from heq.core import options as rules
from heq.core.image.channels import ChannelView, ColourRange, is_mixed
from heq.core.image.frame import Array, chunk_rows
from heq.core.image.scale import UINT8, is_deep, limits
from heq.core.image.stack import Chunk, Stack
from heq.core.image.strips import row_strips
from heq.core.methods.base import LOCAL, AnyTarget, Method
from heq.core.options import AUTO, FULL, option
from heq.core.tone import grid
from heq.core.tone.counting import count_channels
from heq.core.tone.histogram import channel_histograms
from heq.core.tone.transform import LocalTransform, Transform
from heq.errors import ImageError, UsageError

Tiles = tuple[int, ...] | str
"""Columns, rows and perhaps layers, or a size such as "64px"."""
Volume = tuple[int, ...]
"""The numbers of the frames that lie under one grid of tiles. Usually that is a single frame."""
Layer = list[Array | None]
"""For each channel, the curves of a layer of tiles, or None if none of its pixels is counted."""

_MOST_TILES = 256
# Clipping needs several temporaries the size of its counts, so a fine grid is fitted in parts.
_TILES_AT_ONCE = 1024
# A clip limit below this is weaker than anyone wants, and is probably in scikit-image's unit.
_LEAST_LIKELY_LIMIT = 0.5


def clipped_curves(counts: Array, limit: float) -> Array:
    """Each tile's unrounded curve onto 0..255, from counts whose last axis is the bins."""
    bins, area = counts.shape[-1], counts.sum(axis=-1, keepdims=True)
    if limit > 0:
        ceiling = np.maximum((limit * area / bins).astype(np.int64), 1)
        excess = np.maximum(counts - ceiling, 0).sum(axis=-1, keepdims=True)
        share, rest = np.divmod(excess, bins)
        # The remainder of the clipped counts goes to evenly spaced bins, one to each.
        turn, offset = np.divmod(np.arange(bins), bins // np.maximum(rest, 1))
        counts = np.minimum(counts, ceiling) + share + ((offset == 0) & (turn < rest))
    scale = np.float32(bins - 1) / area.astype(np.float32)
    return np.cumsum(counts, axis=-1).astype(np.float32) * scale


def clip_limit_hint(limit: float, option_prefix: str) -> str | None:
    """A warning if the limit looks like scikit-image's, which is a share of a tile's pixels."""
    if not 0 < limit < _LEAST_LIKELY_LIMIT:
        return None
    return (
        f"{option_prefix}{limit:g} allows little change, since the limit is a multiple of the mean "
        "bin, as in OpenCV; if it is in scikit-image's unit, use "
        f"{option_prefix}{limit * grid.BINS:g}"
    )


def _parse_tiles(value: Any) -> Tiles:
    with suppress(ValueError):
        if (text := str(value).strip().lower()).endswith("px"):
            return f"{rules.integer(1).parse(text.removesuffix('px'))}px"
        counts = tuple(map(rules.integer(1, _MOST_TILES).parse, rules.split_parts(value, "xX")))
        if 1 <= len(counts) <= 3:
            return counts * 2 if len(counts) == 1 else counts
    raise ValueError(
        f"COLUMNSxROWS, COLUMNSxROWSxLAYERS or one number, each from 1 to {_MOST_TILES}, "
        "or a size such as 64px"
    )


def _down_and_across(tiles: Tiles, size: tuple[int, int]) -> tuple[int, ...]:
    """The number of tiles along each axis of a frame of this size."""
    if not isinstance(tiles, str):
        return tiles[1], tiles[0]
    counts = tuple(max(round(length / int(tiles.removesuffix("px"))), 1) for length in size)
    if max(counts) > _MOST_TILES:
        raise ImageError(
            f"tiles of {tiles} would be {max(counts):,} to a side, above the limit of "
            f"{_MOST_TILES}; give at least {-(-max(size) // _MOST_TILES)}px"
        )
    return counts


@dataclass(frozen=True, eq=False)
class Clahe(Method):
    """Equalize tile by tile, with limited contrast.

    Contrast-limited adaptive histogram equalization (Zuiderveld 1994), with OpenCV's
    parameters at every depth.
    """

    family = LOCAL
    examples = ("--clip-limit 4 # stronger", "--tiles 64px # tiles of one size in all images")

    clip_limit: float = option(
        2.0, rules.number(0), "A multiple of the mean bin: 1 is faint, 4 strong, and 0 no limit."
    )
    tiles: Tiles = option(
        "8x8",
        rules.Rule("CxR[xZ]|Npx", _parse_tiles, separator="x"),
        "The grid, such as 4x4, or 8x8x4 in a volume; or a size, such as 64px.",
    )

    def __post_init__(self) -> None:
        if self.common.per_frame and self.tiles_in_depth:
            raise UsageError("--tiles with a third number cannot go with --per-frame")

    @property
    def tiles_in_depth(self) -> bool:
        return isinstance(self.tiles, tuple) and len(self.tiles) == 3

    @property
    def has_size_in_pixels(self) -> bool:
        return isinstance(self.tiles, str) or super().has_size_in_pixels

    @property
    def needs_stack(self) -> bool:
        return self.tiles_in_depth or self.common.per_frame

    def fit(self, stack: Stack, target: AnyTarget = None) -> Transform:
        self._count_in_one_pass(stack)
        view, channels = count_channels(stack, self.common.space, self.common.range)
        groups = stack.series("depth") if self.tiles_in_depth else [[n] for n in stack.numbers]
        if any(len({stack.frames[number].size for number in each}) > 1 for each in groups):
            raise ImageError("--tiles with a third number needs slices of one size")
        volumes = {number: volume for volume in map(tuple, groups) for number in volume}
        # No bin can exceed 256 times the mean, and a higher limit would overflow in OpenCV.
        limit = self.clip_limit if self.clip_limit < grid.BINS else 0.0
        transform = TileCurves(view=view, tiles=self.tiles, limit=limit, volumes=volumes)
        return transform.with_modifiers(stack, channels, self.common)

    def warnings(self, stack: Stack, target: AnyTarget) -> Iterator[str]:
        yield from super().warnings(stack, target)
        if hint := clip_limit_hint(self.clip_limit, "--clip-limit "):
            yield hint
        if self.tiles_in_depth and max(map(len, stack.series("depth"))) == 1:
            yield "the third number of --tiles changes nothing, since it has one slice"

    def _count_in_one_pass(self, stack: Stack) -> None:
        """Count the tiles of a large 8-bit frame with its histogram, to decode it once less.

        Other tiles have to wait for the range, which the histogram gives.
        """
        kind, space, frame = stack.kind, self.common.space, stack.frames[stack.numbers[0]]
        if kind.dtype != UINT8 or self.common.range not in (AUTO, FULL):
            return
        if len(stack.numbers) > 1 or len(list(chunk_rows(frame))) == 1:
            return
        mixes = is_mixed(kind, space)
        view = ChannelView(space, ColourRange.plain(UINT8)) if mixes else ChannelView()
        spans = (limits(UINT8),) * len(view.names(kind))
        axes = grid.axes(frame.size, _down_and_across(self.tiles, frame.size), frame.template.wraps)
        stack.count_together(
            (channel_histograms, (view,)), (grid.tile_counts, (view, spans, *axes))
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class TileCurves(LocalTransform):
    """A grid of curves, between which each pixel is interpolated.

    `Clahe.fit` finds only the range, which all frames share. `for_frame` fits each frame's curves.
    """

    tiles: Tiles
    limit: float
    volumes: Mapping[int, Volume]
    """The volume of each frame."""
    axes: Sequence[grid.Axis] = ()
    """How a frame is tiled, down and across. `for_frame` sets this and the tables."""
    tables: Layer | None = None
    """The curves of the frame's tiles, or None where OpenCV both fits and applies them."""
    _layers: dict[Volume, dict[int, Layer]] = field(default_factory=dict)
    """A cache of each volume's last two layers, since the next slice mostly needs the same."""
    _totals: dict[Volume, list[Array]] = field(default_factory=dict)
    """A cache of each channel's histogram over a whole volume, which empty tiles use."""

    def for_frame(self, stack: Stack, number: int) -> Self:
        volume, size = self.volumes[number], stack.frames[number].size
        counts, wraps = _down_and_across(self.tiles, size), stack.frames[number].template.wraps
        if len(volume) == 1:
            alone, axes = stack.only([number]), grid.axes(size, counts, wraps)
            tables = None if self._suits_opencv(stack, number) else self._layer(alone, axes)
        else:
            depth, *rest = grid.axes((len(volume), *size), (int(self.tiles[2]), *counts), wraps)
            axes = tuple(rest)
            tables = self._between_layers(stack, volume, volume.index(number), depth, axes)
        return replace(self, axes=axes, tables=tables)

    def filter(self, chunk: Chunk) -> list[Array]:
        planes = [each.plane for each in self.view.spread_channels(chunk, self.spans)]
        down, across = self.axes
        if self.tables is None:
            return list(map(cv2.createCLAHE(self.limit, (across.tiles, down.tiles)).apply, planes))
        return [
            plane.copy() if table is None else grid.blended(plane, chunk.top, table, down, across)
            for plane, table in zip(planes, self.tables, strict=True)
        ]

    def _suits_opencv(self, stack: Stack, number: int) -> bool:
        """True for an 8-bit frame that comes whole, with every pixel counted and no seam."""
        if is_deep(stack.kind.dtype) or stack.frames[number].template.wraps:
            return False
        chunk = next(stack.chunks(number))
        is_whole = chunk.frame.size == chunk.size
        return is_whole and all(each.counted is None for each in self.view.channels(chunk))

    def _between_layers(
        self, stack: Stack, volume: Volume, z: int, depth: grid.Axis, axes: Sequence[grid.Axis]
    ) -> Layer:
        """The curves of slice `z`. Blending is linear, so it can be done in depth beforehand."""
        (first,), (weight,) = depth.neighbours(np.array([z]))
        pair = np.clip([first, first + 1], 0, depth.tiles - 1).tolist()
        kept, layers = self._layers.get(volume, {}), {}
        for index in set(pair):
            slices = stack.only([volume[each] for each in depth.tile(index)])
            layers[index] = kept.get(index) or self._layer(slices, axes)
        self._layers[volume] = layers
        return [
            None if near is None or far is None else _between(near, far, weight)
            for near, far in zip(layers[pair[0]], layers[pair[1]], strict=True)
        ]

    def _layer(self, slices: Stack, axes: Sequence[grid.Axis]) -> Layer:
        """Fit the curves of the layer of tiles that covers these slices."""
        layer: Layer = []
        deep = is_deep(slices.kind.dtype)
        for channel, counts in enumerate(self._tile_counts(slices, axes)):
            # A tile with nothing counted borrows the histogram of the whole volume.
            empty = counts.sum(axis=-1, keepdims=True) == 0
            borrowed = self._volume_totals(slices, axes)[channel] if empty.any() else 0
            if empty.all() and not np.any(borrowed):
                layer.append(None)
                continue
            tables = np.empty(counts.shape, np.float32 if deep else np.uint8)
            for rows in row_strips(counts, _TILES_AT_ONCE):
                curves = clipped_curves(np.where(empty[rows], borrowed, counts[rows]), self.limit)
                tables[rows] = curves if deep else np.rint(curves)
            layer.append(tables)
        return layer

    def _volume_totals(self, slices: Stack, axes: Sequence[grid.Axis]) -> list[Array]:
        if (volume := self.volumes[slices.numbers[0]]) not in self._totals:
            counts = self._tile_counts(slices.only(list(volume)), axes)
            self._totals[volume] = [each.sum(axis=(0, 1)) for each in counts]
        return self._totals[volume]

    def _tile_counts(self, stack: Stack, axes: Sequence[grid.Axis]) -> list[Array]:
        return stack.count(grid.tile_counts, self.view, self.spans, *axes)


def _between(near: Array, far: Array, weight: np.float32) -> Array:
    return near if near is far else near * (1 - weight) + far * weight
