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
from heq.formats.metadata.ifd import Tag, Tree
from heq.formats.picture import Admit, AnyPicture, Compression, Picture, upright_frame
from heq.formats.tiff import gdal, imagej, pages, photometric, stack, storage, tags
from heq.formats.tiff.layout import Layout, Page
from heq.formats.tiff.pages import Image
from heq.formats.tiff.planes import Plane, admitted, decoded_bytes
from heq.formats.tiff.source import Source
from heq.formats.tiff.stack import Group

# Up to this many decoded bytes, it is better to decode once and keep the pixels than in every pass.
LARGEST_WHOLE = 48 << 20


def read(file: BinaryIO, admit: Admit, admit_lazily: Admit | None = None) -> AnyPicture:
    warnings: list[str] = []
    source = Source(file)
    tree = source.tree()
    tiff, images = pages.open_file(file, tree, warnings)
    # A picture has one orientation, so pages that disagree are loaded whole and turned upright
    # here.
    must_turn = len({image.orientation for image in images}) > 1
    repeats = stack.planes_behind_one_page(tiff)
    if must_turn or decoded_bytes(images, repeats) <= LARGEST_WHOLE:
        admit_lazily = None
    planes = admitted(source, images, repeats, admit, admit_lazily, warnings)
    groups = stack.groups(tiff, _numbers_by_offset(planes))
    records = _records(tiff, source, planes, groups, warnings)

    def frame_of(group: Group, divide: bool = True) -> AnyFrame:
        members = [planes[number] for number in group.planes]
        looks = [_as_it_looks(each, len(members) > 1, divide, warnings) for each in members]
        windows = imagej.windows(tiff, len(members)) if tiff.is_imagej else []
        facts = _facts(members, [records[n] for n in group.planes], windows, group.place)
        frame = map_frame(_merged(looks), facts)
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
        Compression(lossless=not any(storage.is_lossy(each.storage) for each in records)),
        layout=replace(_layout(source, images, records, frames), premultiplied=premultiplied),
        moved=planes[0].tones.moved if photometric.keeps_levels(images[0].page) else None,
    )


def _layout(
    source: Source, images: list[Image], records: list[Page], frames: list[AnyFrame]
) -> Layout:
    return Layout(
        source.tree().order,
        records,
        big=images[0].page.parent.is_bigtiff,
        cloud_optimized=storage.is_cloud_optimized(images),
        promises=gdal.STRUCTURE_MARK in source[:64],
        has_mask=any(frame.template.valid is not None for frame in frames),
        has_nodata=any(frame.template.nodata is not None for frame in frames),
    )


def _numbers_by_offset(planes: list[Plane]) -> dict[int, range]:
    return {
        plane.image.page.offset: range(number - plane.depth, number + 1)
        for number, plane in enumerate(planes)
    }


def _records(
    tiff: TiffFile,
    source: Source,
    planes: list[Plane],
    groups: list[Group],
    warnings: list[str],
) -> list[Page]:
    """Record what the writer needs to know of each plane, which gets a page of its own."""
    records: list[Page] = []
    for image, depth, _, tones, *_ in planes:
        if depth:
            records.append(replace(records[-1], axes=(), imagej={}))
            continue
        record = tags.read_page(tiff, source, image, not records, warnings)
        if Tag.GDAL_METADATA in record.tags and photometric.keeps_levels(image.page):
            stated = gdal.calibrations(record.tags[Tag.GDAL_METADATA].value, record.shape[2])
            as_read = map(tones.calibration, stated)
            record = replace(record, calibrations=tuple(as_read))
        records.append(record)
    for frame, group in enumerate(groups):
        for channel, number in enumerate(group.planes):
            band = channel if len(group.planes) > 1 else None
            records[number] = replace(records[number], frame=frame, channel=band)
    return records


def _as_it_looks(plane: Plane, is_channel: bool, divide: bool, warnings: list[str]) -> AnyFrame:
    page, stored = plane.image.page, plane.read()
    # The palette of a microscope channel only tints it for display.
    if page.photometric == PHOTOMETRIC.PALETTE and not is_channel:
        return map_frame(stored, photometric.look_up(page, plane.tones, stored))
    return map_frame(stored, photometric.look(page, plane.tones, warnings, divide=divide))


def _merged(channels: list[AnyFrame]) -> AnyFrame:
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


def _facts(
    planes: list[Plane],
    records: list[Page],
    windows: list[Span],
    place: Place | None,
) -> Callable[[Frame], Frame]:
    """Return a function that gives a frame its place in the stack, calibrations and windows."""
    page = planes[0].image.page
    calibrations = [each for record in records for each in record.calibrations]
    if calibrations and (alpha := records[0].alpha_sample) is not None:
        del calibrations[alpha]
    has_levels = photometric.keeps_levels(page) or len(planes) > 1
    as_read = tuple(map(planes[0].tones.window, windows if has_levels else ()))

    def with_facts(frame: Frame) -> Frame:
        bands = frame.kind.bands
        return replace(
            frame,
            calibrations=tuple(calibrations) if len(calibrations) == bands else (),
            windows=as_read * (bands // len(planes)),
            place=place,
        )

    return with_facts


def _metadata(tree: Tree, images: list[Image], warnings: list[str]) -> Metadata:
    first, *others = (image.page for image in images)
    metadata = tags.read_metadata(tree, first, warnings)
    if any(Tag.ExifIFD in page.tags or Tag.GPSIFD in page.tags for page in others):
        warnings.append("the EXIF data of pages after the first was dropped")
    if first.is_micromanager:
        warnings.append("Micro-Manager's index, comments and display settings were dropped")
    return metadata if photometric.keeps_profile(first) else replace(metadata, icc=b"")
