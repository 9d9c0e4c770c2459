"""Where the parts of a TIFF lie: all directories first, where one read finds them, then pixels."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, cast

from heq.formats.tiff import gdal
from heq.formats.tiff.directory import DirectoryPacker, OutputDirectory
from heq.formats.tiff.layout import TiffLayout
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


def _may_need_bigtiff(layout: TiffLayout, rasters: list[RasterWriter]) -> bool:
    return (
        layout.big
        or _WORST_EXPANSION * sum(each.uncompressed_bytes for each in rasters) > LARGEST_CLASSIC
    )


@contextmanager
def _file_layout(
    out: BinaryIO,
    layout: TiffLayout,
    rasters: list[RasterWriter],
    directories: Callable[[], list[OutputDirectory]],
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
    writer = BlockWriter(out)
    reserved = _header_and_directories(
        DirectoryPacker(layout.order, _may_need_bigtiff(layout, rasters)), preamble, directories()
    )
    writer.reserve(len(reserved))
    with _spooled(writer, rasters, framed) if layout.cloud_optimized else _direct(writer, rasters):
        yield
    packer = DirectoryPacker(layout.order, layout.big or writer.end > LARGEST_CLASSIC)
    writer.write_at(
        0, _header_and_directories(packer, preamble, directories()).ljust(len(reserved), b"\0")
    )
    out.seek(writer.end)


def _header_and_directories(
    packer: DirectoryPacker, preamble: bytes, directories: list[OutputDirectory]
) -> bytes:
    start = len(packer.header(0)) + len(preamble)
    return packer.header(start) + preamble + packer.pack(directories, start)


@contextmanager
def _direct(writer: BlockWriter, rasters: list[RasterWriter]) -> Iterator[None]:
    for raster in sorted(rasters, key=lambda each: each.role):
        raster.open(writer)
    yield


@contextmanager
def _spooled(writer: BlockWriter, rasters: list[RasterWriter], framed: bool) -> Iterator[None]:
    """Buffer each level. A cloud-optimized file starts with the smallest, which is made last."""
    if len(rasters) == 1:
        writer.framed = framed
        with _direct(writer, rasters):
            yield
        return
    with ExitStack() as stack:
        for raster in rasters:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_LARGEST_SPOOL_IN_MEMORY))
            raster.open(BlockWriter(cast(BinaryIO, spool), framed=framed))
        yield
        for raster in sorted(rasters, key=lambda each: (each.size, each.role & MASK)):
            start = writer.reserve(raster.writer.end)
            writer.file.seek(start)
            raster.writer.file.seek(0)
            shutil.copyfileobj(raster.writer.file, writer.file)
            raster.shift(start)
