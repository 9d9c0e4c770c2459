"""Where the parts of a TIFF lie: all directories first, where one read finds them, then pixels."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, cast

from heq.formats.tiff import gdal
from heq.formats.tiff.directory import Dialect, Directory
from heq.formats.tiff.layout import Layout
from heq.formats.tiff.raster import MASK, Raster, Store

LARGEST_CLASSIC = 2**32 - 1
# LZW expands noise by about half, which is the worst case among the compressions.
_MOST_GROWTH = 1.6
_LARGEST_SPOOL_IN_MEMORY = 1 << 20
# GDAL's "ghost area", which follows the header and declares the layout of a cloud-optimized file.
_PROMISES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)


def may_be_big(layout: Layout, rasters: list[Raster]) -> bool:
    return layout.big or _MOST_GROWTH * sum(each.plain_bytes for each in rasters) > LARGEST_CLASSIC


@contextmanager
def assembled(
    out: BinaryIO,
    layout: Layout,
    rasters: list[Raster],
    directories: Callable[[], list[Directory]],
    preamble: bytes,
) -> Iterator[None]:
    """Lay out the file around a `with` block in which the rasters are given their rows.

    The header, `preamble` and all directories come first, where one read finds them. They are
    written last, once the offsets of the pixel data are known.
    """
    framed = (
        layout.cloud_optimized
        and layout.promises
        and all(r.storage.tile and not r.storage.planar for r in rasters)
    )
    if framed:
        preamble = b"%b%06d bytes\n%b" % (gdal.STRUCTURE_MARK, len(_PROMISES), _PROMISES)
    preamble += bytes(len(preamble) % 2)
    # Whether BigTIFF is needed is known only at the end, so room is reserved whenever it might be.
    store = Store(out)
    widest = _front(Dialect(layout.order, may_be_big(layout, rasters)), preamble, directories())
    store.reserve(len(widest))
    with _spooled(store, rasters, framed) if layout.cloud_optimized else _direct(store, rasters):
        yield
    dialect = Dialect(layout.order, layout.big or store.end > LARGEST_CLASSIC)
    store.write_at(0, _front(dialect, preamble, directories()).ljust(len(widest), b"\0"))
    out.seek(store.end)


def _front(dialect: Dialect, preamble: bytes, directories: list[Directory]) -> bytes:
    start = len(dialect.header(0)) + len(preamble)
    return dialect.header(start) + preamble + dialect.pack(directories, start)


@contextmanager
def _direct(store: Store, rasters: list[Raster]) -> Iterator[None]:
    for raster in sorted(rasters, key=lambda each: each.role):
        raster.open(store)
    yield


@contextmanager
def _spooled(store: Store, rasters: list[Raster], framed: bool) -> Iterator[None]:
    """Buffer each level. A cloud-optimized file starts with the smallest, which is made last."""
    if len(rasters) == 1:
        store.framed = framed
        with _direct(store, rasters):
            yield
        return
    with ExitStack() as stack:
        for raster in rasters:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_LARGEST_SPOOL_IN_MEMORY))
            raster.open(Store(cast(BinaryIO, spool), framed=framed))
        yield
        for raster in sorted(rasters, key=lambda each: (each.size, each.role & MASK)):
            start = store.reserve(raster.store.end)
            store.file.seek(start)
            raster.store.file.seek(0)
            shutil.copyfileobj(raster.store.file, store.file)
            raster.shift(start)
