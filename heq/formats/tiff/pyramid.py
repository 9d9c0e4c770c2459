"""Writing one page together with its mask and its overviews, which are made as the rows pass."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame, Mask, avoid_nodata
from heq.core.image.scale import to_samples
from heq.formats.metadata.ifd import ASCII, ByteOrder, Tag, TagValue
from heq.formats.tiff import descriptions, slides
from heq.formats.tiff.alpha import associated
from heq.formats.tiff.directory import OutputDirectory
from heq.formats.tiff.layout import Overview, PageLayout, PageStorage
from heq.formats.tiff.raster import MASK, REDUCED, RasterWriter, RowQueue

# Overview rows are made this many at a time, whatever the height of the page's chunks.
_ROWS = 32
_STRIP_ROWS = 256
_NATIVE_TO_OPENCV = ("u1", "u2", "i2", "f4", "f8")


class _Downsampler:
    """Makes an overview as rows arrive. Each pixel is the mean of the valid ones it covers."""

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


class _Level(NamedTuple):
    picture: RasterWriter
    mask: RasterWriter | None
    downsampler: _Downsampler | None
    """Makes this level's rows from those of the level before it."""
    source: Overview


class PyramidWriter:
    def __init__(
        self,
        template: Frame,
        size: tuple[int, int],
        page: PageLayout,
        storage: PageStorage,
        order: ByteOrder,
    ) -> None:
        self.page = page
        self._levels: list[_Level] = []
        self._overviews = _overviews(page, size)
        by_size = sorted(self._overviews, key=lambda each: each.size, reverse=True)
        for level in [Overview(size, storage.tile, is_marked=False), *by_size]:
            level_size, own = level.size, _level_storage(level, storage)
            role = REDUCED if level.is_marked else 0
            mask = None
            if template.valid is not None:
                bits = PageStorage(tile=own.tile, strip_rows=own.strip_rows, bilevel=True)
                kind = MASK + REDUCED * bool(self._levels)
                mask = RasterWriter(_mask_of(template), level_size, page, bits, order, kind)
            above = self._levels[-1].picture if self._levels else None
            downsampler = _Downsampler(above.size[0], level_size) if above else None
            picture = RasterWriter(template, level_size, page, own, order, role)
            self._levels.append(_Level(picture, mask, downsampler, level))

    @property
    def rasters(self) -> list[RasterWriter]:
        """The writers of each level and its mask, from the largest to the smallest."""
        return [each for level in self._levels for each in (level.picture, level.mask) if each]

    def add(self, chunk: Frame, stored: Frame | None = None) -> None:
        """Write the next rows of the page, and of each overview. `stored` is for `associated`."""
        chunks = [chunk]
        for picture, mask, downsampler, _ in self._levels:
            if downsampler:
                chunks = [small for each in chunks for small in downsampler.add(each)]
                stored = None
            for each in chunks:
                picture.add(associated(each, stored) if self.page.is_premultiplied else each)
                if mask:
                    mask.add(_mask_of(each))

    def directories(self, tags: list[tuple[int, TagValue]]) -> list[OutputDirectory]:
        """Return the directories of the page, its mask and its overviews, in GDAL's order."""
        shared = [(code, tag) for code, tag in tags if code in (Tag.GDAL_NODATA, Tag.ColorMap)]
        full, *reduced = self._levels
        if not all(level.source.is_marked for level in reduced):
            # Readers of slides know the thumbnail by its place among the pages.
            reduced.sort(key=lambda level: self._overviews.index(level.source))
        main = _directory(full, tags)
        own_mask = [full.mask.directory([])] if full.mask else []
        overviews = [_directory(level, shared) for level in reduced]
        masks = [level.mask.directory([]) for level in reduced if level.mask]
        if self.page.has_subifds and overviews:
            main.children[Tag.SubIFDs] = overviews + masks
            return [main, *own_mask]
        return [main, *own_mask, *overviews, *masks]


def _level_storage(level: Overview, storage: PageStorage) -> PageStorage:
    """Readers of slides take only the tiled pages for levels, so a thumbnail keeps its strips."""
    if level.tile is None and storage.tile and not level.is_marked:
        return replace(storage, tile=None, strip_rows=_STRIP_ROWS)
    return storage if level.tile in (None, storage.tile) else replace(storage, tile=level.tile)


def _directory(level: _Level, tags: list[tuple[int, TagValue]]) -> OutputDirectory:
    picture, storage, text = level.picture, level.picture.storage, level.source.description
    if text := descriptions.of_level(text, (*picture.size, picture.samples), storage.planar):
        tags = [(Tag.ImageDescription, TagValue(ASCII, text)), *tags]
    return picture.directory([(code, slides.with_coding(tag, storage)) for code, tag in tags])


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


def _overviews(page: PageLayout, size: tuple[int, int]) -> list[Overview]:
    """List the overviews in the source's order, with sides swapped if the page was turned."""
    fitted: dict[Overview, Overview] = {}
    step = 1 if size == page.shape[:2] else -1
    rows, columns = size
    for old in sorted(page.overviews, key=lambda each: each.size, reverse=True):
        rows, columns = map(min, old.size[::step], (rows, columns))
        fitted[old] = old._replace(size=(rows, columns))
    return [fitted[old] for old in page.overviews]


def _mask_of(frame: Frame) -> Frame:
    return Frame(np.atleast_3d(np.asarray(frame.valid)).view(np.uint8), ColourModel.GRAY)
