"""Where the planes of a TIFF lie along its axes: channels, time, depth and all the others."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from heq.core.image.frame import Place
from heq.formats.damage import ends_early

# tifffile's letters for an axis that nothing names.
_UNNAMED = frozenset("QI")


class PlaneGroup(NamedTuple):
    """The planes that make one frame. If there are several, they are its channels."""

    planes: list[int]
    place: Place | None


def planes_per_directory(file: TiffFile) -> int:
    """ImageJ and MetaMorph may store a whole stack behind a single directory."""
    page = file.pages.first
    may_hold_more = page.is_imagej or page.is_stk or page.is_shaped
    if len(file.pages) > 1 or not page.size or not may_hold_more:
        return 1
    planes = max(file.series[0].size // page.size, 1)
    if planes < (file.imagej_metadata or {}).get("images", 1) // page.samplesperpixel:
        raise ends_early()
    return planes


def groups(file: TiffFile, planes_of: dict[int, range]) -> list[PlaneGroup]:
    """Group the planes into frames, in file order. `planes_of` is keyed by a page's offset."""
    count = sum(map(len, planes_of.values()))
    has_axes = count > len(planes_of) or file.is_ome or file.is_imagej or file.is_shaped
    found = list(_along_axes(file, planes_of)) if has_axes and count > 1 else []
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
        return False  # ImageJ calls the planes of any plain stack slices.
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
