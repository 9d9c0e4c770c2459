"""Reading a TIFF as frames, which are lazy if the file is large."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from heq.core.image.frame import (
    CHUNK_ROWS,
    AnyFrame,
    ColourModel,
    Frame,
    LazyFrame,
    Place,
    Span,
    map_frame,
)
from heq.formats.catalogue import TIFF
from heq.formats.errors import check_shape
from heq.formats.metadata import Metadata
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.picture import AnyPicture, Compression, Opened, Picture, upright_frame
from heq.formats.tiff import gdal, imagej, pages, photometric, slides, storage, tags
from heq.formats.tiff.decoding import PageDecoder
from heq.formats.tiff.layout import PageLayout, TiffLayout
from heq.formats.tiff.pages import PlaneGroup, TiffImage
from heq.formats.tiff.photometric import LevelMap
from heq.formats.tiff.source import SourceFile

# Up to this many decoded bytes, the pixels are kept in memory rather than decoded in every pass.
LARGEST_WHOLE = 48 << 20
# If more than this many bytes must be decoded at a time, the file counts as held whole.
_LARGEST_CHUNK = 1 << 29


class _Plane(NamedTuple):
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


def open(file: BinaryIO) -> Opened:
    warnings: list[str] = []
    source = SourceFile(file)
    tiff, images = pages.open_file(file, source.tree, warnings)
    # Each directory may stand for the samples of several pages.
    repeats = pages.planes_per_directory(tiff)
    pixels = repeats * sum(math.prod(image.page.shaped[1:4]) for image in images)
    size = repeats * sum(photometric.decoded_bytes(image.page) for image in images)
    planes = [each for image in images for each in _planes_of(source, image, repeats, warnings)]
    decode = partial(_decode, source, tiff, images, warnings)
    held = max(plane.min_chunk_bytes for plane in planes)
    if size <= LARGEST_WHOLE or held > _LARGEST_CHUNK or _must_turn(images):
        return Opened(pixels, size, partial(decode, planes))
    lazy = [plane._replace(is_lazy=True) for plane in planes]
    chunked = Opened(pixels, min(held, size), partial(decode, lazy))
    return Opened(pixels, size, partial(decode, planes), chunked)


def _must_turn(images: list[TiffImage]) -> bool:
    """A picture has one orientation, so pages that disagree are loaded whole and turned upright."""
    return len({image.orientation for image in images}) > 1


def _decode(
    source: SourceFile,
    tiff: TiffFile,
    images: list[TiffImage],
    warnings: list[str],
    planes: list[_Plane],
) -> AnyPicture:
    must_turn = _must_turn(images)
    if _is_unmarked_pyramid(tiff, images, planes):
        images[0].overviews += [image.page for image in images[1:]]
        images, planes = images[:1], planes[:1]
    groups = pages.group_planes(tiff, _numbers_by_offset(planes))
    layouts = _page_layouts(tiff, source, planes, groups, warnings)

    def frame_of(group: PlaneGroup, divide: bool = True) -> AnyFrame:
        members = [planes[number] for number in group.planes]
        converted = [_converted(each, len(members) > 1, divide, warnings) for each in members]
        windows = imagej.windows(tiff, len(members)) if tiff.is_imagej else []
        own = [layouts[number] for number in group.planes]
        frame = _annotated(_merge_channels(converted), members, own, windows, group.place)
        return upright_frame(frame, members[0].image.orientation) if must_turn else frame

    frames = [frame_of(group) for group in groups]
    premultiplied = {
        number: frame_of(group, divide=False)
        for number, group in enumerate(groups)
        if photometric.is_premultiplied(planes[group.planes[0]].image.page)
    }
    metadata = _metadata(source.tree, images, warnings)
    return Picture(
        frames,
        TIFF,
        metadata.turned_upright(warnings) if must_turn else metadata,
        list(dict.fromkeys(warnings)),
        Compression(lossless=not any(storage.is_lossy(each.storage) for each in layouts)),
        layout=_layout(source.tree, images, layouts, frames, premultiplied, metadata.icc),
        moved=planes[0].level_map.moved if photometric.keeps_levels(images[0].page) else None,
        has_palette=images[0].page.photometric == PHOTOMETRIC.PALETTE,
        keeps_units=all(
            _is_read_as_stored(planes[each.planes[0]], len(each.planes) > 1) for each in groups
        ),
    )


def _is_unmarked_pyramid(tiff: TiffFile, images: list[TiffImage], planes: list[_Plane]) -> bool:
    if len(planes) != len(images) or not pages.may_be_pyramid(tiff, images):
        return False
    frames = sorted((plane.stored for plane in planes), key=lambda each: each.size)
    return all(slides.is_reduction(small, large) for small, large in pairwise(frames))


def _is_read_as_stored(plane: _Plane, is_channel: bool) -> bool:
    """False if reading changes the levels, since the writer does not change them back."""
    page, level_map = plane.image.page, plane.level_map
    is_moved = level_map.inverted or level_map.bits not in (None, 8)
    if page.photometric == PHOTOMETRIC.PALETTE:
        return is_channel and not is_moved
    return photometric.keeps_levels(page) and not is_moved


def _layout(
    tree: TagTree,
    images: list[TiffImage],
    layouts: list[PageLayout],
    frames: list[AnyFrame],
    premultiplied: dict[int, AnyFrame],
    profile: bytes,
) -> TiffLayout:
    return TiffLayout(
        tree.order,
        layouts,
        big=images[0].page.parent.is_bigtiff,
        cloud_optimized=storage.is_cloud_optimized(images),
        has_ghost_area=gdal.STRUCTURE_MARK in tree.data[:64],
        has_mask=any(frame.template.valid is not None for frame in frames),
        has_nodata=any(frame.template.nodata is not None for frame in frames),
        premultiplied=premultiplied,
        profile=profile,
    )


def _numbers_by_offset(planes: list[_Plane]) -> dict[int, range]:
    return {
        plane.image.page.offset: range(number - plane.depth, number + 1)
        for number, plane in enumerate(planes)
    }


def _page_layouts(
    tiff: TiffFile,
    source: SourceFile,
    planes: list[_Plane],
    groups: list[PlaneGroup],
    warnings: list[str],
) -> list[PageLayout]:
    """Record what the writer needs to know of each plane, which gets a page of its own."""
    layouts: list[PageLayout] = []
    for image, depth, _, level_map, *_ in planes:
        if depth:
            layouts.append(replace(layouts[-1], axes=(), imagej={}))
            continue
        layout = tags.read_page(tiff, source, image, not layouts, warnings)
        if Tag.GDAL_METADATA in layout.tags and photometric.keeps_levels(image.page):
            stated = gdal.calibrations(layout.tags[Tag.GDAL_METADATA].value, layout.shape[2])
            as_read = map(level_map.calibration, stated)
            layout = replace(layout, calibrations=tuple(as_read))
        layouts.append(layout)
    for frame, group in enumerate(groups):
        for channel, number in enumerate(group.planes):
            band = channel if len(group.planes) > 1 else None
            if (frame, band) != (layouts[number].frame, layouts[number].channel):
                layouts[number] = replace(layouts[number], frame=frame, channel=band)
    return layouts


def _converted(plane: _Plane, is_channel: bool, divide: bool, warnings: list[str]) -> AnyFrame:
    page, stored = plane.image.page, plane.read()
    # The palette of a microscope channel only tints it for display.
    if page.photometric == PHOTOMETRIC.PALETTE and not is_channel:
        return map_frame(stored, photometric.palette_converter(page, plane.level_map, stored))
    return map_frame(stored, photometric.converter(page, plane.level_map, warnings, divide=divide))


def _merge_channels(channels: list[AnyFrame]) -> AnyFrame:
    """Merge single-channel frames into one frame that has them as its bands."""

    def merge(parts: Sequence[Frame]) -> Frame:
        pixels = np.dstack([part.pixels for part in parts])
        return replace(parts[0], pixels=pixels, model=ColourModel.BANDS)

    first = channels[0]
    if len(channels) == 1:
        return first
    for other in channels[1:]:
        check_shape(other.size, first.size)
    template = merge([each.template for each in channels])
    if isinstance(first, Frame):
        return template
    return LazyFrame(
        template, first.size, lambda rows: merge([each.rows(rows) for each in channels])
    )


def _annotated(
    frame: AnyFrame,
    planes: list[_Plane],
    layouts: list[PageLayout],
    windows: list[Span],
    place: Place | None,
) -> AnyFrame:
    """Give a frame its place in the stack, calibrations and windows."""
    page = planes[0].image.page
    calibrations = [each for layout in layouts for each in layout.calibrations]
    if not (calibrations or windows or place):
        return frame
    if calibrations and (alpha := layouts[0].alpha_sample) is not None:
        del calibrations[alpha]
    has_levels = photometric.keeps_levels(page) or len(planes) > 1
    as_read = tuple(map(planes[0].level_map.window, windows if has_levels else ()))
    bands = frame.kind.bands

    def annotate(rows: Frame) -> Frame:
        return replace(
            rows,
            calibrations=tuple(calibrations) if len(calibrations) == bands else (),
            windows=as_read * (bands // len(planes)),
            place=place,
        )

    return map_frame(frame, annotate)


def _metadata(tree: TagTree, images: list[TiffImage], warnings: list[str]) -> Metadata:
    first, *others = (image.page for image in images)
    metadata = tags.read_metadata(tree, first, warnings)
    if any(Tag.ExifIFD in page.tags or Tag.GPSIFD in page.tags for page in others):
        warnings.append("the EXIF data of pages after the first was dropped")
    if first.is_micromanager:
        warnings.append("Micro-Manager's index, comments and display settings were dropped")
    return metadata if photometric.keeps_profile(first) else replace(metadata, icc=b"")


def _planes_of(
    source: SourceFile, image: TiffImage, repeats: int, warnings: list[str]
) -> list[_Plane]:
    page, nodata = image.page, gdal.read_nodata(image.page, warnings)
    photometric.check_supported(page)
    samples = PageDecoder(source, page, nodata, repeats * page.imagedepth)
    mask = None if image.mask is None else PageDecoder(source, image.mask, None, page.imagedepth)

    def rows_of(depth: int, rows: slice) -> Frame:
        valid = mask.rows(depth % mask.depth, rows)[..., 0] != 0 if mask else None
        return Frame(samples.rows(depth, rows), ColourModel.BANDS, valid=valid, nodata=nodata)

    def plane(depth: int) -> _Plane:
        pixel = np.zeros((1, 1, page.samplesperpixel), samples.dtype)
        template = Frame(
            pixel, ColourModel.BANDS, None, np.ones((1, 1), bool) if mask else None, nodata
        )
        stored = LazyFrame(template, (page.imagelength, page.imagewidth), partial(rows_of, depth))
        chunk = CHUNK_ROWS * page.imagewidth * pixel.nbytes
        return _Plane(image, depth, stored, LevelMap.of(page), max(samples.min_chunk_bytes, chunk))

    return [plane(depth) for depth in range(samples.depth)]
