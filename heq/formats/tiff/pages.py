"""The structure of a TIFF: its pictures, masks and overviews, and the axes of its planes."""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffFileError, TiffPage, TiffPageSeries

from heq.core.image.frame import Place
from heq.formats.errors import damaged, ends_early
from heq.formats.foreign import CAMERA_RAW
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.tiff import photometric, slides
from heq.formats.tiff.directory import codes

# tifffile would read only the first pages' tags in these dialects, so they are disabled.
_EVERY_PAGE_IN_FULL: dict[str, Any] = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False}
# If the value of one of these lies outside the file, the pixels cannot be read.
_VITAL_TAGS = codes("StripOffsets", "StripByteCounts", "TileOffsets", "TileByteCounts")
_VITAL_TAGS |= codes("BitsPerSample", "SampleFormat", "ExtraSamples", "ColorMap", "JPEGTables")
# What Phase One, in both byte orders, and Canon put right after the header.
_RAW_MARKS = re.compile(rb"IIII.waR|MMMMRaw|CR\x02\0", re.DOTALL)
_SENSOR_DATA = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)

# tifffile's letters for an axis that nothing names.
_UNNAMED = frozenset("QI")


@dataclass(eq=False)
class TiffImage:
    """A full-size page and the directories that belong to it."""

    page: TiffPage
    orientation: int
    mask: TiffPage | None = None
    overviews: list[TiffPage] = field(default_factory=list)
    has_subifds: bool = False
    """True if the overviews are SubIFDs, as in OME. In GeoTIFF they are the next pages."""


class PlaneGroup(NamedTuple):
    """The planes that make one frame. If there are several, they are its channels."""

    planes: list[int]
    place: Place | None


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
        if photometric.is_tinted(page):
            page.photometric = PHOTOMETRIC.MINISBLACK
    _refuse_camera_raw(tree, pages[0])
    images = _images(tree, pages, warnings)
    for image in images:
        for page in (image.page, *image.overviews):
            _check_sizes(page)
    return tiff, images


def _check_sizes(page: TiffPage) -> None:
    if not (page.imagelength and page.imagewidth):
        raise damaged("its header gives no size")
    if page.is_tiled and not (page.tilelength and page.tiledepth):
        raise damaged("its header gives its tiles no size")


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
        or first.is_dng
        or any(page.photometric in _SENSOR_DATA for page in [first, *children])
        or (first.is_reduced and first.subifds)
    ):
        raise CAMERA_RAW.error()


def _images(tree: TagTree, pages: list[TiffPage], warnings: list[str]) -> list[TiffImage]:
    if all(page.is_reduced or page.is_mask for page in pages):
        pages[0].subfiletype = 0
    found: list[TiffImage] = []
    is_side = [slides.is_side_picture(page, pages[0]) for page in pages]
    for page, is_side_picture in zip(pages, is_side, strict=True):
        if is_side_picture and not all(is_side):
            warnings.append("the slide's label, macro and other side pictures were dropped")
        elif page.is_mask:
            if found and page.shaped[1:4] == found[-1].page.shaped[1:4]:
                found[-1].mask = page
        elif page.is_reduced or (found and _is_aperio_level(page, found[0].page)):
            _add_overview(found, page, warnings)
        else:
            found.append(TiffImage(page, _orientation(tree, page), has_subifds=bool(page.subifds)))
            for child in _subifds(page):
                _add_overview(found, child, warnings)
    return found


def _is_aperio_level(page: TiffPage, full: TiffPage) -> bool:
    """Aperio marks neither the levels nor the thumbnail, and keeps no other scene in a file."""
    return slides.is_aperio(full) and page.imagewidth < full.imagewidth


def _orientation(tree: TagTree, page: TiffPage) -> int:
    value = tree.integer(tree.directory(page.offset).entries.get(Tag.Orientation))
    return value if 1 <= value <= 8 else 1


def _subifds(page: TiffPage) -> list[TiffPage]:
    if page.subifds:
        with suppress(TiffFileError, IndexError, ValueError):
            return [child.aspage() for child in page.pages or ()]
    return []


def _add_overview(found: list[TiffImage], page: TiffPage, warnings: list[str]) -> None:
    if not (found and _is_overview_of(page, found[-1].page)):
        warnings.append("previews and other side pictures were dropped")
        return
    # Some files have all their full pages first, and then a level of each.
    owners = (each for each in reversed(found) if _is_overview_of(page, each.page))
    lacking = (each for each in owners if all(old.shape != page.shape for old in each.overviews))
    next(lacking, found[-1]).overviews.append(page)


def may_be_pyramid(file: TiffFile, images: list[TiffImage]) -> bool:
    """True if the pages could be one picture's levels, by their tags. Only the pixels can tell."""
    first, *others = images
    return (
        bool(others)
        and not (file.is_ome or file.is_imagej or first.has_subifds)
        and all(each.orientation == first.orientation and not each.overviews for each in others)
        and not any("PageNumber" in each.page.tags or each.page.is_multipage for each in images)
        and all(_is_overview_of(each.page, first.page) for each in others)
        and len({each.page.shape for each in others}) == len(others)
    )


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


def planes_per_directory(file: TiffFile) -> int:
    """ImageJ and MetaMorph may store a whole stack behind a single directory."""
    page = file.pages.first
    may_hold_more = page.is_imagej or page.is_stk or page.is_shaped
    if len(file.pages) > 1 or not page.size or not may_hold_more:
        return 1
    # Finding the series is slow, and by default tifffile states the shape of a single page too.
    states_own_shape = page.description == f'{{"shape": {list(page.shape)}}}'
    planes = 1 if states_own_shape else max(file.series[0].size // page.size, 1)
    if planes < (file.imagej_metadata or {}).get("images", 1) // page.samplesperpixel:
        raise ends_early()
    return planes


def group_planes(file: TiffFile, planes_of: dict[int, range]) -> list[PlaneGroup]:
    """Group the planes into frames, in file order. `planes_of` is keyed by a page's offset."""
    count = sum(map(len, planes_of.values()))
    if count == 1:
        return [PlaneGroup([0], None)]
    has_axes = count > len(planes_of) or file.is_ome or file.is_imagej or file.is_shaped
    found = list(_along_axes(file, planes_of)) if has_axes else []
    if not (found and _names_an_axis(file)):
        found = [group._replace(place=None) for group in found]
    by_first = {min(group.planes): group for group in found}
    placed = [plane for group in by_first.values() for plane in group.planes]
    if len(set(placed)) < len(placed):
        by_first, placed = {}, []  # The description puts a plane in two places.
    places = [group.place for group in by_first.values() if group.place]
    unplaced = Place(max(place.series for place in places) + 1) if places else None
    by_first |= {
        plane: PlaneGroup([plane], unplaced) for plane in set(range(count)).difference(placed)
    }
    return [by_first[first] for first in sorted(by_first)]


def _names_an_axis(file: TiffFile) -> bool:
    if file.is_ome:
        return True
    if (fields := file.imagej_metadata) and not fields.keys() & {"hyperstack", "frames", "spacing"}:
        return False  # ImageJ says "slices" for any plain stack, so that proves no depth.
    return any(set(_outer_axes(series)[0]) - _UNNAMED - {"C"} for series in file.series)


def _outer_axes(series: TiffPageSeries) -> tuple[str, tuple[int, ...]]:
    """The letters and sizes of the axes along which a series has planes."""
    key = series.keyframe
    # The page's own axes come last, but some series omit those of length 1, so count by size.
    letters, shape, left = series.axes, series.shape, key.size
    while shape and left > 1:
        letters, shape, left = letters[:-1], shape[:-1], left // max(shape[-1], 1)
    if key.imagedepth > 1:
        return letters + "Z", (*shape, key.imagedepth)
    return letters, shape


def _along_axes(file: TiffFile, planes_of: dict[int, range]) -> Iterator[PlaneGroup]:
    numbers: dict[tuple[int, ...], int] = {}
    for index, series in enumerate(file.series):
        letters, shape = _outer_axes(series)
        planes = [n for page in series for n in planes_of.get(page.offset if page else 0, [-1])]
        if len(planes) != math.prod(shape):
            continue
        grid = np.reshape(planes, shape)
        if "C" in letters and _holds_one_channel(series.keyframe):
            grid, letters = np.moveaxis(grid, letters.index("C"), -1), letters.replace("C", "", 1)
        else:
            grid = grid[..., np.newaxis]
        for position in np.ndindex(grid.shape[:-1]):
            at = list(zip(letters, position, strict=True))
            others = index, *(n for letter, n in at if letter not in "TZ")
            number = numbers.setdefault(others, len(numbers))
            # In a set of several files, some planes lie in the others.
            if present := [plane for plane in grid[position].tolist() if plane >= 0]:
                yield PlaneGroup(present, Place(number, dict(at).get("T"), dict(at).get("Z")))


def _holds_one_channel(page: TiffPage) -> bool:
    return page.samplesperpixel == 1 and page.imagedepth == 1
