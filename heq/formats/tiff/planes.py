"""The planes of a TIFF as they are stored, once the file has been admitted."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import CHUNK_ROWS, AnyFrame, ColourModel, Frame, LazyFrame, chunk_rows
from heq.formats.picture import Admit
from heq.formats.tiff import gdal, photometric
from heq.formats.tiff.pages import TiffImage
from heq.formats.tiff.photometric import LevelMap
from heq.formats.tiff.source import SourceFile
from heq.formats.tiff.stored import PageDecoder

# If more than this many bytes must be decoded at a time, the file counts as held whole.
_LARGEST_CHUNK = 1 << 29


class Plane(NamedTuple):
    """One depth slice of a page, as it is stored. Most pages have only one."""

    image: TiffImage
    depth: int
    stored: LazyFrame
    level_map: LevelMap
    min_chunk_bytes: int
    """The memory that reading the plane in chunks takes at a time."""
    is_lazy: bool = False

    def read(self) -> AnyFrame:
        return self.stored if self.is_lazy else self.stored.whole()


def decoded_bytes(images: list[TiffImage], repeats: int) -> int:
    return repeats * sum(photometric.decoded_bytes(image.page) for image in images)


def _admit_planes(
    source: SourceFile,
    images: list[TiffImage],
    repeats: int,
    admit: Admit,
    admit_lazily: Admit | None,
    warnings: list[str],
) -> list[Plane]:
    """Check the file's size against the caller's limits, and return its planes.

    `repeats` is the number of pages' worth of samples that lie behind each directory.
    """
    pixels = repeats * sum(math.prod(image.page.shaped[1:4]) for image in images)
    size = decoded_bytes(images, repeats)
    if admit_lazily is None:
        admit(pixels, size)
    planes = [each for image in images for each in _planes_of(source, image, repeats, warnings)]
    if admit_lazily is not None:
        held = max(plane.min_chunk_bytes for plane in planes)
        if held > _LARGEST_CHUNK:
            admit(pixels, size)
        else:
            admit_lazily(pixels, min(held, size))
            planes = [plane._replace(is_lazy=True) for plane in planes]
    return _with_64_bit_white(planes)


def _planes_of(
    source: SourceFile, image: TiffImage, repeats: int, warnings: list[str]
) -> list[Plane]:
    page, nodata = image.page, gdal.read_nodata(image.page, warnings)
    photometric.check_supported(page)
    samples = PageDecoder(source, page, nodata, repeats * page.imagedepth)
    mask = None if image.mask is None else PageDecoder(source, image.mask, None, page.imagedepth)

    def rows_of(depth: int, rows: slice) -> Frame:
        valid = mask.rows(depth % mask.depth, rows)[..., 0] != 0 if mask else None
        return Frame(samples.rows(depth, rows), ColourModel.BANDS, valid=valid, nodata=nodata)

    def plane(depth: int) -> Plane:
        pixel = np.zeros((1, 1, page.samplesperpixel), samples.dtype)
        template = Frame(
            pixel, ColourModel.BANDS, None, np.ones((1, 1), bool) if mask else None, nodata
        )
        stored = LazyFrame(template, (page.imagelength, page.imagewidth), partial(rows_of, depth))
        chunk = CHUNK_ROWS * page.imagewidth * pixel.nbytes
        return Plane(image, depth, stored, LevelMap.of(page), max(samples.min_chunk_bytes, chunk))

    return [plane(depth) for depth in range(samples.depth)]


def _with_64_bit_white(planes: list[Plane]) -> list[Plane]:
    """Choose the level that 64-bit min-is-white planes are inverted around.

    Near the top of 64 bits a float cannot tell neighbouring levels apart. So white is the top of 32
    bits, or of the 53 that a float holds exactly, if no data lies above that.
    """
    wide = [
        each.stored for each in planes if each.level_map.inverted and each.level_map.dtype == "u8"
    ]
    if not wide:
        return planes
    highest = max(_highest(frame.rows(rows)) for frame in wide for rows in chunk_rows(frame))
    white = next((2**bits - 1 for bits in (32, 53) if highest < 2**bits), None)
    return [each._replace(level_map=replace(each.level_map, white=white)) for each in planes]


def _highest(chunk: Frame) -> int:
    data = chunk.has_data()
    return int((chunk.pixels if data is None else chunk.pixels[data]).max(initial=0))
