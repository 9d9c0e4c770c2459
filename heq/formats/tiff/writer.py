"""Writing frames as a TIFF of the same kind as the source, one chunk of rows at a time."""

from collections import defaultdict
from dataclasses import replace
from typing import BinaryIO

from heq.core.image.frame import AnyFrame, ColourModel, Frame, LazyFrame, chunk_rows
from heq.formats.catalogue import Encoding
from heq.formats.metadata.ifd import TagTree
from heq.formats.picture import AnyPicture
from heq.formats.tiff import assembly, camera, channels, encoding, storage, tags
from heq.formats.tiff.directory import OutputDirectory
from heq.formats.tiff.layout import PageLayout, TiffLayout
from heq.formats.tiff.pyramid import PyramidWriter


def write(picture: AnyPicture, asked: Encoding, out: BinaryIO, warnings: list[str]) -> None:
    frames, layout = picture.frames, _layout(picture, warnings)
    pyramids = [
        _pyramid(frames[page.frame], page, layout, asked, warnings) for page in layout.pages
    ]
    rasters = [raster for pyramid in pyramids for raster in pyramid.rasters]
    templates = [_page_bands(frames[page.frame].template, page) for page in layout.pages]
    page_tags = tags.write_pages(picture, layout, templates, asked.strip)
    has_room = not (layout.cloud_optimized or assembly._may_need_bigtiff(layout, rasters))
    exif = camera.camera_tags(picture.metadata.exif, has_room, warnings)

    def directories() -> list[OutputDirectory]:
        every = zip(pyramids, page_tags, strict=True)
        first, *others = (each for pyramid, own in every for each in pyramid.directories(own))
        first.offsets |= exif.offsets
        first.children |= exif.children
        return [first, *others]

    with assembly._file_layout(out, layout, rasters, directories, exif.preamble):
        _write_rows(frames, pyramids)


def _layout(picture: AnyPicture, warnings: list[str]) -> TiffLayout:
    if isinstance(layout := picture.layout, TiffLayout):
        return replace(layout, pages=channels._output_pages(layout, picture.frames, warnings))
    # Tags are carried as raw bytes, so the file takes the byte order that they have.
    order = TagTree(picture.metadata.exif).order if picture.metadata.exif else "<"
    return TiffLayout(order, [PageLayout(number) for number in range(len(picture.frames))])


def _pyramid(
    frame: AnyFrame, page: PageLayout, layout: TiffLayout, asked: Encoding, warnings: list[str]
) -> PyramidWriter:
    template, old = _page_bands(frame.template, page), page.storage
    if old and old.bilevel:
        may_stay = asked.depth is None and not page.overviews and page.channel is None
        old = replace(old, bilevel=may_stay and _is_black_and_white(frame))
    new = storage.choose_storage(old, template, frame.size, asked, warnings)
    return PyramidWriter(template, frame.size, page, new, layout.order)


def _is_black_and_white(frame: AnyFrame) -> bool:
    """True if all pixels are 0 or 255. This costs an extra pass over a lazy frame."""
    if (
        frame.kind.dtype != "u1"
        or encoding.samples_per_pixel(frame.template) > 1
        or frame.template.nodata
    ):
        return False
    chunks = (frame.rows(rows).pixels for rows in chunk_rows(frame))
    return all(((pixels == 0) | (pixels == 255)).all() for pixels in chunks)


def _write_rows(frames: list[AnyFrame], pyramids: list[PyramidWriter]) -> None:
    """Request each row of each frame once, and pass it to the pages that hold it."""
    of_frame: dict[int, list[PyramidWriter]] = defaultdict(list)
    for pyramid in pyramids:
        of_frame[pyramid.page.frame].append(pyramid)
    for number, frame in enumerate(frames):
        # A frame in memory is written in chunks too, which limits the size of temporary copies.
        for rows in chunk_rows(LazyFrame(frame.template, frame.size, frame.rows)):
            _write_chunk(frame.rows(rows), of_frame[number])


def _write_chunk(chunk: Frame, pyramids: list[PyramidWriter]) -> None:
    for pyramid in pyramids:
        pyramid.add(_page_bands(chunk, pyramid.page))


def _page_bands(frame: Frame, page: PageLayout) -> Frame:
    """Return the part of the frame that the page holds: one channel, or all of it."""
    if page.channel is None:
        return frame
    pixels = frame.pixels[..., page.channel : page.channel + 1]
    return replace(frame, pixels=pixels, model=ColourModel.GRAY, alpha=None)
