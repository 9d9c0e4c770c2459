"""Writing one page together with its mask and its overviews, which are made as the rows pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import ColourModel, Frame
from heq.formats.metadata.ifd import ByteOrder, Tag, TagValue
from heq.formats.tiff.directory import OutputDirectory
from heq.formats.tiff.layout import Overview, PageLayout, PageStorage
from heq.formats.tiff.overviews import Downsampler
from heq.formats.tiff.raster import MASK, REDUCED, RasterWriter


class _Level(NamedTuple):
    picture: RasterWriter
    mask: RasterWriter | None
    downsampler: Downsampler | None
    """Makes this level's rows from those of the level before it."""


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
        for level_size, tile in [Overview(size, storage.tile), *_overviews(page, size)]:
            role = REDUCED if self._levels else 0
            own = replace(storage, tile=tile or storage.tile)
            mask = None
            if template.valid is not None:
                bits = PageStorage(tile=own.tile, strip_rows=own.strip_rows, bilevel=True)
                mask = RasterWriter(_mask_of(template), level_size, page, bits, order, role + MASK)
            downsampler = (
                Downsampler(self._levels[-1].picture.size[0], level_size) if role else None
            )
            self._levels.append(
                _Level(
                    RasterWriter(template, level_size, page, own, order, role), mask, downsampler
                )
            )

    @property
    def rasters(self) -> list[RasterWriter]:
        """From the largest level to the smallest."""
        return [each for level in self._levels for each in (level.picture, level.mask) if each]

    def add(self, chunk: Frame) -> None:
        """Write the next rows of the page, and of each overview."""
        chunks = [chunk]
        for picture, mask, downsampler in self._levels:
            if downsampler:
                chunks = [small for each in chunks for small in downsampler.add(each)]
            for each in chunks:
                picture.add(each)
                if mask:
                    mask.add(_mask_of(each))

    def directories(self, tags: list[tuple[int, TagValue]]) -> list[OutputDirectory]:
        """Return the directories of the page, its mask and its overviews, in GDAL's order."""
        nodata = [(code, tag) for code, tag in tags if code == Tag.GDAL_NODATA]
        full, *reduced = self._levels
        main = full.picture.directory(tags)
        own_mask = [full.mask.directory([])] if full.mask else []
        overviews = [level.picture.directory(nodata) for level in reduced]
        masks = [level.mask.directory([]) for level in reduced if level.mask]
        if self.page.has_subifds and overviews:
            main.children[Tag.SubIFDs] = overviews + masks
            return [main, *own_mask]
        return [main, *own_mask, *overviews, *masks]


def _overviews(page: PageLayout, size: tuple[int, int]) -> list[Overview]:
    """List the overviews from largest to smallest, with sides swapped if the page was turned."""
    found: list[Overview] = []
    step = 1 if size == page.shape[:2] else -1
    for old, tile in sorted(page.overviews, key=lambda each: each.size, reverse=True):
        rows, columns = map(min, old[::step], found[-1].size if found else size)
        found.append(Overview((rows, columns), tile))
    return found


def _mask_of(frame: Frame) -> Frame:
    return Frame(np.atleast_3d(np.asarray(frame.valid)).view(np.uint8), ColourModel.GRAY)
