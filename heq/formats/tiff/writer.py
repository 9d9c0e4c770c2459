"""Writing frames as a TIFF of the same kind as the source, one chunk of rows at a time."""

from collections import defaultdict
from dataclasses import replace
from typing import BinaryIO

from heq.core.image.frame import AnyFrame, ColourModel, Frame, LazyFrame, chunk_rows
from heq.formats.catalogue import Encoding
from heq.formats.metadata.ifd import Tree
from heq.formats.picture import AnyPicture
from heq.formats.tiff import assembly, camera, channels, encoding, storage, tags
from heq.formats.tiff.directory import Directory
from heq.formats.tiff.layout import Layout, Page
from heq.formats.tiff.pyramid import Pyramid


def write(picture: AnyPicture, asked: Encoding, out: BinaryIO, warnings: list[str]) -> None:
    frames, layout = picture.frames, _layout(picture, warnings)
    pyramids = [
        _pyramid(frames[page.frame], page, layout, asked, warnings) for page in layout.pages
    ]
    rasters = [raster for pyramid in pyramids for raster in pyramid.rasters]
    templates = [_part(frames[page.frame].template, page) for page in layout.pages]
    page_tags = tags.write_pages(picture, layout, templates, asked.strip)
    has_room = not (layout.cloud_optimized or assembly.may_be_big(layout, rasters))
    exif = camera.tags_of(picture.metadata.exif, has_room, warnings)

    def directories() -> list[Directory]:
        every = zip(pyramids, page_tags, strict=True)
        first, *others = (each for pyramid, own in every for each in pyramid.directories(own))
        first.offsets |= exif.offsets
        first.children |= exif.children
        return [first, *others]

    with assembly.assembled(out, layout, rasters, directories, exif.preamble):
        _pull(frames, pyramids)


def _layout(picture: AnyPicture, warnings: list[str]) -> Layout:
    if isinstance(layout := picture.layout, Layout):
        return replace(layout, pages=channels.rearranged(layout, picture.frames, warnings))
    # Tags are carried as raw bytes, so the file takes the byte order that they have.
    order = Tree(picture.metadata.exif).order if picture.metadata.exif else "<"
    return Layout(order, [Page(number) for number in range(len(picture.frames))])


def _pyramid(
    frame: AnyFrame, page: Page, layout: Layout, asked: Encoding, warnings: list[str]
) -> Pyramid:
    template, old = _part(frame.template, page), page.storage
    if old and old.bilevel:
        may_stay = asked.depth is None and not page.overviews and page.channel is None
        old = replace(old, bilevel=may_stay and _is_black_and_white(frame))
    new = storage.choose(old, template, frame.size, asked, warnings)
    return Pyramid(template, frame.size, page, new, layout.order)


def _is_black_and_white(frame: AnyFrame) -> bool:
    """True if all pixels are 0 or 255. This costs an extra pass over a lazy frame."""
    if frame.kind.dtype != "u1" or encoding.samples_in(frame.template) > 1 or frame.template.nodata:
        return False
    pieces = (frame.rows(rows).pixels for rows in chunk_rows(frame))
    return all(((pixels == 0) | (pixels == 255)).all() for pixels in pieces)


def _pull(frames: list[AnyFrame], pyramids: list[Pyramid]) -> None:
    """Request each row of each frame once, and pass it to the pages that hold it."""
    of_frame: dict[int, list[Pyramid]] = defaultdict(list)
    for pyramid in pyramids:
        of_frame[pyramid.page.frame].append(pyramid)
    for number, frame in enumerate(frames):
        # A frame in memory is written in chunks too, which limits the size of temporary copies.
        for rows in chunk_rows(LazyFrame(frame.template, frame.size, frame.rows)):
            _hand_out(frame.rows(rows), of_frame[number])


def _hand_out(piece: Frame, pyramids: list[Pyramid]) -> None:
    for pyramid in pyramids:
        pyramid.add(_part(piece, pyramid.page))


def _part(frame: Frame, page: Page) -> Frame:
    """Return the part of the frame that the page holds: one channel, or all of it."""
    if page.channel is None:
        return frame
    pixels = frame.pixels[..., page.channel : page.channel + 1]
    return replace(frame, pixels=pixels, model=ColourModel.GRAY, alpha=None)
