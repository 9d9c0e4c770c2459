"""Reading a TIFF as frames, which are lazy if the file is large."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from heq.core.image.frame import AnyFrame, ColourModel, Frame, LazyFrame, Place, Span, map_frame
from heq.formats.catalogue import TIFF
from heq.formats.damage import check_shape
from heq.formats.metadata import Metadata
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.picture import Admit, AnyPicture, Compression, Picture, upright_frame
from heq.formats.tiff import gdal, imagej, pages, photometric, stack, storage, tags
from heq.formats.tiff.layout import PageLayout, TiffLayout
from heq.formats.tiff.pages import TiffImage
from heq.formats.tiff.planes import Plane, _admit_planes, decoded_bytes
from heq.formats.tiff.source import SourceFile
from heq.formats.tiff.stack import PlaneGroup

# Up to this many decoded bytes, it is better to decode once and keep the pixels than in every pass.
LARGEST_WHOLE = 48 << 20


def read(file: BinaryIO, admit: Admit, admit_lazily: Admit | None = None) -> AnyPicture:
    warnings: list[str] = []
    source = SourceFile(file)
    tree = source.tree()
    tiff, images = pages.open_file(file, tree, warnings)
    # A picture has one orientation, so pages that disagree are loaded whole and turned upright
    # here.
    must_turn = len({image.orientation for image in images}) > 1
    repeats = stack.planes_per_directory(tiff)
    if must_turn or decoded_bytes(images, repeats) <= LARGEST_WHOLE:
        admit_lazily = None
    planes = _admit_planes(source, images, repeats, admit, admit_lazily, warnings)
    groups = stack.groups(tiff, _numbers_by_offset(planes))
    page_layouts = _page_layouts(tiff, source, planes, groups, warnings)

    def frame_of(group: PlaneGroup, divide: bool = True) -> AnyFrame:
        members = [planes[number] for number in group.planes]
        converted = [_converted(each, len(members) > 1, divide, warnings) for each in members]
        windows = imagej.windows(tiff, len(members)) if tiff.is_imagej else []
        annotate = _annotator(
            members, [page_layouts[n] for n in group.planes], windows, group.place
        )
        frame = map_frame(_merge_channels(converted), annotate)
        return upright_frame(frame, members[0].image.orientation) if must_turn else frame

    frames = [frame_of(group) for group in groups]
    premultiplied = {
        number: frame_of(group, divide=False)
        for number, group in enumerate(groups)
        if photometric.is_premultiplied(planes[group.planes[0]].image.page)
    }
    metadata = _metadata(tree, images, warnings)
    return Picture(
        frames,
        TIFF,
        metadata.turned_upright() if must_turn else metadata,
        list(dict.fromkeys(warnings)),
        Compression(lossless=not any(storage.is_lossy(each.storage) for each in page_layouts)),
        layout=replace(_layout(source, images, page_layouts, frames), premultiplied=premultiplied),
        moved=planes[0].level_map.moved if photometric.keeps_levels(images[0].page) else None,
    )


def _layout(
    source: SourceFile,
    images: list[TiffImage],
    page_layouts: list[PageLayout],
    frames: list[AnyFrame],
) -> TiffLayout:
    return TiffLayout(
        source.tree().order,
        page_layouts,
        big=images[0].page.parent.is_bigtiff,
        cloud_optimized=storage.is_cloud_optimized(images),
        has_ghost_area=gdal.STRUCTURE_MARK in source[:64],
        has_mask=any(frame.template.valid is not None for frame in frames),
        has_nodata=any(frame.template.nodata is not None for frame in frames),
    )


def _numbers_by_offset(planes: list[Plane]) -> dict[int, range]:
    return {
        plane.image.page.offset: range(number - plane.depth, number + 1)
        for number, plane in enumerate(planes)
    }


def _page_layouts(
    tiff: TiffFile,
    source: SourceFile,
    planes: list[Plane],
    groups: list[PlaneGroup],
    warnings: list[str],
) -> list[PageLayout]:
    """Record what the writer needs to know of each plane, which gets a page of its own."""
    page_layouts: list[PageLayout] = []
    for image, depth, _, level_map, *_ in planes:
        if depth:
            page_layouts.append(replace(page_layouts[-1], axes=(), imagej={}))
            continue
        page_layout = tags.read_page(tiff, source, image, not page_layouts, warnings)
        if Tag.GDAL_METADATA in page_layout.tags and photometric.keeps_levels(image.page):
            stated = gdal.calibrations(
                page_layout.tags[Tag.GDAL_METADATA].value, page_layout.shape[2]
            )
            as_read = map(level_map.calibration, stated)
            page_layout = replace(page_layout, calibrations=tuple(as_read))
        page_layouts.append(page_layout)
    for frame, group in enumerate(groups):
        for channel, number in enumerate(group.planes):
            band = channel if len(group.planes) > 1 else None
            page_layouts[number] = replace(page_layouts[number], frame=frame, channel=band)
    return page_layouts


def _converted(plane: Plane, is_channel: bool, divide: bool, warnings: list[str]) -> AnyFrame:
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


def _annotator(
    planes: list[Plane],
    page_layouts: list[PageLayout],
    windows: list[Span],
    place: Place | None,
) -> Callable[[Frame], Frame]:
    """Return a function that gives a frame its place in the stack, calibrations and windows."""
    page = planes[0].image.page
    calibrations = [each for page_layout in page_layouts for each in page_layout.calibrations]
    if calibrations and (alpha := page_layouts[0].alpha_sample) is not None:
        del calibrations[alpha]
    has_levels = photometric.keeps_levels(page) or len(planes) > 1
    as_read = tuple(map(planes[0].level_map.window, windows if has_levels else ()))

    def annotate(frame: Frame) -> Frame:
        bands = frame.kind.bands
        return replace(
            frame,
            calibrations=tuple(calibrations) if len(calibrations) == bands else (),
            windows=as_read * (bands // len(planes)),
            place=place,
        )

    return annotate


def _metadata(tree: TagTree, images: list[TiffImage], warnings: list[str]) -> Metadata:
    first, *others = (image.page for image in images)
    metadata = tags.read_metadata(tree, first, warnings)
    if any(Tag.ExifIFD in page.tags or Tag.GPSIFD in page.tags for page in others):
        warnings.append("the EXIF data of pages after the first was dropped")
    if first.is_micromanager:
        warnings.append("Micro-Manager's index, comments and display settings were dropped")
    return metadata if photometric.keeps_profile(first) else replace(metadata, icc=b"")
