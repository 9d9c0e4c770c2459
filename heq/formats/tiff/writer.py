"""Writing frames as a TIFF of the same kind as the source, one chunk of rows at a time."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import BinaryIO, cast

from heq.core.image.frame import (
    AnyFrame,
    ColourModel,
    Frame,
    LazyFrame,
    Place,
    chunk_rows,
    working_rows,
)
from heq.formats.catalogue import Encoding
from heq.formats.metadata.ifd import TagTree
from heq.formats.picture import AnyPicture
from heq.formats.tiff import descriptions, encoding, gdal, imagej, storage, tags, units
from heq.formats.tiff.directory import DirectoryPacker, OutputDirectory
from heq.formats.tiff.layout import Overview, PageLayout, TiffLayout
from heq.formats.tiff.pyramid import PyramidWriter
from heq.formats.tiff.raster import MASK, BlockWriter, RasterWriter

LARGEST_CLASSIC = 2**32 - 1
# LZW expands noise by about half, which is the worst case among the compressions.
_WORST_EXPANSION = 1.6
_LARGEST_SPOOL_IN_MEMORY = 1 << 20
# GDAL's "ghost area", which follows the header and declares the layout of a cloud-optimized file.
_GHOST_AREA = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)


def write(picture: AnyPicture, asked: Encoding, out: BinaryIO, warnings: list[str]) -> None:
    exif_tree = TagTree(picture.metadata.exif) if picture.metadata.exif else None
    frames, layout = picture.frames, _layout(picture, exif_tree, warnings)
    pyramids = [
        _pyramid(frames[page.frame], page, layout, asked, warnings) for page in layout.pages
    ]
    rasters = [raster for pyramid in pyramids for raster in pyramid.rasters]
    templates = [_page_bands(frames[page.frame].template, page) for page in layout.pages]
    page_tags = _true_tags(picture, exif_tree, layout, templates, asked, warnings)
    has_room = not (layout.cloud_optimized or _may_need_bigtiff(layout, rasters))
    exif = tags.camera_tags(exif_tree, has_room, warnings)
    every = zip(pyramids, page_tags, strict=True)
    directories = [each for pyramid, own in every for each in pyramid.directories(own)]
    directories[0].offsets |= exif.offsets
    directories[0].children |= exif.children
    with _assemble_file(out, layout, rasters, directories, exif.preamble):
        _write_rows(frames, pyramids, layout)


def _layout(picture: AnyPicture, exif_tree: TagTree | None, warnings: list[str]) -> TiffLayout:
    if isinstance(layout := picture.layout, TiffLayout):
        pages = _output_pages(layout, picture.frames, warnings)
        return layout if pages is layout.pages else replace(layout, pages=pages)
    # Tags are carried as raw bytes, so the file takes the byte order that they have.
    order = exif_tree.order if exif_tree else "<"
    return TiffLayout(order, [PageLayout(number) for number in range(len(picture.frames))])


def _true_tags(
    picture: AnyPicture,
    exif_tree: TagTree | None,
    layout: TiffLayout,
    templates: list[Frame],
    asked: Encoding,
    warnings: list[str],
) -> list[units.Tags]:
    """Return each page's tags, without those that describe levels which the picture has lost."""
    # Premultiplied colours are enhanced after dividing them by alpha.
    if picture.keeps_units and not layout.premultiplied:
        return tags.write_pages(picture, exif_tree, layout, templates, asked)
    lost: list[str] = []
    layout = replace(layout, pages=[units.page_without_units(page, lost) for page in layout.pages])
    pages = tags.write_pages(picture, exif_tree, layout, templates, asked)
    pages = [units.tags_without_units(each, layout.order, lost) for each in pages]
    pages = [units.without_radiometry(each, warnings) for each in pages]
    if lost and not asked.strip:
        names = ", ".join(dict.fromkeys(lost))
        warnings.append(f"metadata that describes the original's levels was dropped: {names}")
    return pages


def _pyramid(
    frame: AnyFrame, page: PageLayout, layout: TiffLayout, asked: Encoding, warnings: list[str]
) -> PyramidWriter:
    template, old = _page_bands(frame.template, page), page.storage
    if old and old.bilevel:
        may_stay = asked.depth is None and not page.overviews and page.channel is None
        old = replace(old, bilevel=may_stay and _is_black_and_white(frame))
    if asked.strip:
        # Without its description, only the mark tells that a level is no picture of its own.
        page = replace(page, overviews=tuple(Overview(*each[:2]) for each in page.overviews))
    new = storage.choose_storage(old, template, frame.size, asked, warnings)
    return PyramidWriter(template, frame.size, page, new, layout.order)


def _is_black_and_white(frame: AnyFrame) -> bool:
    """True if all pixels are 0 or 255. This costs an extra pass over a lazy frame."""
    template = frame.template
    if frame.kind.dtype != "u1" or encoding.samples_per_pixel(template) > 1 or template.nodata:
        return False
    chunks = (frame.rows(rows).pixels for rows in chunk_rows(frame))
    return all(((pixels == 0) | (pixels == 255)).all() for pixels in chunks)


def _write_rows(frames: list[AnyFrame], pyramids: list[PyramidWriter], layout: TiffLayout) -> None:
    """Request each row of each frame once, and pass it to the pages that hold it."""
    of_frame: dict[int, list[PyramidWriter]] = defaultdict(list)
    for pyramid in pyramids:
        of_frame[pyramid.page.frame].append(pyramid)
    for number, frame in enumerate(frames):
        # A frame in memory is written in chunks too, which limits the size of temporary copies.
        lazy = LazyFrame(frame.template, frame.size, frame.rows)
        # Raw strips have their places reserved. Other blocks lie in the order of their chunks.
        is_raw = all(len(each.rasters) == 1 and each.rasters[0].is_raw for each in of_frame[number])
        stored = _premultiplied_source(frame, of_frame[number], layout.premultiplied.get(number))
        for rows in working_rows(lazy) if is_raw else chunk_rows(lazy):
            _write_chunk(frame.rows(rows), of_frame[number], stored.rows(rows) if stored else None)


def _premultiplied_source(
    frame: AnyFrame, pyramids: list[PyramidWriter], stored: AnyFrame | None
) -> AnyFrame | None:
    """The frame as the source stores it, if its samples could be written as they are."""
    if stored is None or len(pyramids) != 1 or stored.kind != frame.kind:
        return None
    # The page's shape tells of a source that was turned, or converted from CMYK.
    shape = (*frame.size, encoding.samples_per_pixel(frame.template))
    return stored if stored.size == frame.size and pyramids[0].page.shape == shape else None


def _write_chunk(chunk: Frame, pyramids: list[PyramidWriter], stored: Frame | None) -> None:
    for pyramid in pyramids:
        pyramid.add(_page_bands(chunk, pyramid.page), stored)


def _page_bands(frame: Frame, page: PageLayout) -> Frame:
    """Return the part of the frame that the page holds: one channel, or all of it."""
    if page.channel is None:
        return frame
    pixels = frame.pixels[..., page.channel : page.channel + 1]
    return replace(frame, pixels=pixels, model=ColourModel.GRAY, alpha=None)


def _output_pages(
    layout: TiffLayout, frames: list[AnyFrame], warnings: list[str]
) -> list[PageLayout]:
    """Return the pages to write. If a hyperstack's channels changed, each band gets a new page."""
    numbers: dict[int, list[int]] = defaultdict(list)
    for number, page in sorted(enumerate(layout.pages), key=lambda pair: pair[1].channel or 0):
        numbers[page.frame].append(number)
    counts = [(len(own), frames[frame].kind.bands) for frame, own in numbers.items() if own[1:]]
    if not counts or not (layout.picked or any(old != new for old, new in counts)):
        return layout.pages
    bands = counts[0][1]
    channels = [band - 1 for band in layout.picked or range(1, bands + 1)][:bands]

    pages: list[PageLayout] = []
    origins: list[int] = []
    for frame in range(len(frames)):
        own, first = numbers[frame], layout.pages[min(numbers[frame])]
        for place, number in enumerate([own[n] for n in channels] if own[1:] else own):
            axes = () if place else first.axes[:1]
            channel = place if own[1:] else None
            pages.append(replace(layout.pages[number], channel=channel, axes=axes, imagej={}))
            origins.append(number)
    extras = imagej.pick_extras(layout.pages[0].imagej, channels, origins)
    pages[0] = replace(pages[0], imagej=extras)
    places = [(frames[page.frame].template.place or Place(), page.channel) for page in pages]
    return [
        descriptions.with_channels(page, channels, places, warnings) if page.axes else page
        for page in pages
    ]


def _may_need_bigtiff(layout: TiffLayout, rasters: list[RasterWriter]) -> bool:
    worst_case = _WORST_EXPANSION * sum(each.uncompressed_bytes for each in rasters)
    return layout.big or worst_case > LARGEST_CLASSIC


@contextmanager
def _assemble_file(
    out: BinaryIO,
    layout: TiffLayout,
    rasters: list[RasterWriter],
    directories: list[OutputDirectory],
    preamble: bytes,
) -> Iterator[None]:
    """Lay out the file around a `with` block in which the rasters are given their rows.

    The header, `preamble` and all directories come first, where one read finds them. They are
    written last, once the offsets of the pixel data are known.
    """
    framed = (
        layout.cloud_optimized
        and layout.has_ghost_area
        and all(r.storage.tile and not r.storage.planar for r in rasters)
    )
    if framed:
        preamble = b"%b%06d bytes\n%b" % (gdal.STRUCTURE_MARK, len(_GHOST_AREA), _GHOST_AREA)
    preamble += bytes(len(preamble) % 2)
    # Whether BigTIFF is needed is known only at the end, so room is reserved whenever it might be.
    writer = BlockWriter(out, framed=framed)
    packer = DirectoryPacker(layout.order, _may_need_bigtiff(layout, rasters))
    reserved = packer.header_bytes + len(preamble) + packer.packed_bytes(directories)
    writer.reserve(reserved)
    if layout.cloud_optimized and len(rasters) > 1:
        yield from _spooled(writer, rasters)
    else:
        for raster in sorted(rasters, key=lambda each: each.role):
            raster.open(writer)
        yield
    packer = DirectoryPacker(layout.order, layout.big or writer.end > LARGEST_CLASSIC)
    start = packer.header_bytes + len(preamble)
    head = packer.header(start) + preamble + packer.pack(directories, start)
    writer.write_at(0, head.ljust(reserved, b"\0"))
    out.seek(writer.end)


def _spooled(writer: BlockWriter, rasters: list[RasterWriter]) -> Iterator[None]:
    """Buffer each level. A cloud-optimized file starts with the smallest, which is made last."""
    with ExitStack() as stack:
        for raster in rasters:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_LARGEST_SPOOL_IN_MEMORY))
            raster.open(BlockWriter(cast(BinaryIO, spool), framed=writer.framed))
        yield
        for raster in sorted(rasters, key=lambda each: (each.size, each.role & MASK)):
            start = writer.reserve(raster.writer.end)
            writer.file.seek(start)
            raster.writer.file.seek(0)
            shutil.copyfileobj(raster.writer.file, writer.file)
            raster.shift(start)
