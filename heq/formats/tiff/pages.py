"""The structure of a TIFF: its pictures, masks and overviews, and the axes of its planes."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from tifffile import PHOTOMETRIC, TiffFile, TiffFileError, TiffPage

from heq.formats.damage import damaged, ends_early, unsupported
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.tiff import photometric

# tifffile would read only the first pages' tags in these dialects, so their handling is off.
_EVERY_PAGE_IN_FULL: dict[str, Any] = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False}
# If the value of one of these lies outside the file, the pixels cannot be read.
_VITAL_TAGS = frozenset(
    {
        Tag.BitsPerSample,
        Tag.StripOffsets,
        Tag.StripByteCounts,
        Tag.ColorMap,
        Tag.TileOffsets,
        Tag.TileByteCounts,
        Tag.ExtraSamples,
        Tag.SampleFormat,
        Tag.JPEGTables,
    }
)
# What Phase One, in both byte orders, and Canon put right after the header.
_RAW_MARKS = re.compile(rb"IIII.waR|MMMMRaw|CR\x02\0", re.DOTALL)
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)


@dataclass(eq=False)
class TiffImage:
    """A full-size page and the directories that belong to it."""

    page: TiffPage
    orientation: int
    mask: TiffPage | None = None
    overviews: list[TiffPage] = field(default_factory=list)
    has_subifds: bool = False
    """True if the overviews are SubIFDs, as in OME. In GeoTIFF they are the next pages."""


def open_file(
    file: BinaryIO, tree: TagTree, warnings: list[str]
) -> tuple[TiffFile, list[TiffImage]]:
    count = _count_pages(tree)
    file.seek(0)
    try:
        tiff = TiffFile(file, _multifile=False, **_EVERY_PAGE_IN_FULL)
        pages = [page.aspage() for page in tiff.pages]
    except TiffFileError as error:
        raise damaged("the tags of a page cannot be read") from error
    if len(pages) != count:
        raise damaged("some of its pages cannot be read")
    for page in pages:
        photometric.guess_if_missing(page)
    _refuse_camera_raw(tree, pages[0])
    return tiff, _images(tree, pages, warnings)


def _count_pages(tree: TagTree) -> int:
    """Count the pages by following their chain, since tifffile stops silently where it breaks."""
    offsets: set[int] = set()
    link = tree.first_link
    try:
        while (offset := tree.offset_at(link)) and offset not in offsets:
            offsets.add(offset)
            directory = tree.directory(offset)
            if _VITAL_TAGS.intersection(directory.lost):
                raise ends_early()
            link = directory.link
    except struct.error as error:
        raise ends_early() from error
    if offset:
        raise damaged("its pages form a loop")
    if not offsets:
        raise ends_early()
    return len(offsets)


def _refuse_camera_raw(tree: TagTree, first: TiffPage) -> None:
    """Raise for a camera raw file, whose first page is only a thumbnail."""
    children = _subifds(first)
    if (
        _RAW_MARKS.match(tree.data[8:16])
        or Tag.DNGVersion in first.tags
        or any(page.photometric in _SENSOR_DATA for page in [first, *children])
        or (first.is_reduced and first.subifds)
    ):
        raise unsupported("a camera raw file, whose TIFF pages are only previews,")


def _images(tree: TagTree, pages: list[TiffPage], warnings: list[str]) -> list[TiffImage]:
    if all(page.is_reduced or page.is_mask for page in pages):
        pages[0].subfiletype = 0
    found: list[TiffImage] = []
    for page in pages:
        if not (page.is_reduced or page.is_mask):
            found.append(TiffImage(page, _orientation(tree, page), has_subifds=bool(page.subifds)))
            for child in _subifds(page):
                _add_overview(found, child, warnings)
        elif not page.is_mask:
            _add_overview(found, page, warnings)
        elif found and page.shaped[1:4] == found[-1].page.shaped[1:4]:
            found[-1].mask = page
        elif not page.is_reduced:
            warnings.append("a mask that fits no page was dropped")
    return found


def _orientation(tree: TagTree, page: TiffPage) -> int:
    value = tree.integer(tree.directory(page.offset).entries.get(Tag.Orientation))
    return value if 1 <= value <= 8 else 1


def _subifds(page: TiffPage) -> list[TiffPage]:
    with suppress(TiffFileError, IndexError, ValueError):
        return [child.aspage() for child in (page.subifds and page.pages) or ()]
    return []


def _add_overview(found: list[TiffImage], page: TiffPage, warnings: list[str]) -> None:
    if found and _is_overview_of(page, found[-1].page):
        found[-1].overviews.append(page)
    else:
        warnings.append("previews and other side pictures were dropped")


def _is_overview_of(small: TiffPage, full: TiffPage) -> bool:
    """True if `small` has the samples of `full`, a smaller size and its shape to within a pixel."""
    rows, columns = small.imagelength, small.imagewidth
    mismatch = abs(rows * full.imagewidth - columns * full.imagelength)
    return (
        (small.dtype, small.samplesperpixel) == (full.dtype, full.samplesperpixel)
        and 0 < rows <= full.imagelength
        and 0 < columns <= full.imagewidth
        and rows * columns < full.imagelength * full.imagewidth
        and mismatch <= full.imagelength + full.imagewidth
        and full.imagedepth == 1
        and not small.is_mask
    )
