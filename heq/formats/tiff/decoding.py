"""Decoding any range of rows of a page, from its strips or tiles."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np
from tifffile import COMPRESSION, PREDICTOR, TIFF, TiffFileError, TiffPage

from heq.core.image.frame import Array, as_sample
from heq.core.image.strips import in_parallel, usable_threads
from heq.errors import ImageError
from heq.formats.errors import damaged, ends_early, undecodable, unreadable, unsupported
from heq.formats.guard import guarded
from heq.formats.samples import owned
from heq.formats.tiff import libtiff, slides
from heq.formats.tiff.blocks import Shape, decoder_for, short_block, stored_row_bytes, unpacked
from heq.formats.tiff.photometric import is_planar, is_ycbcr
from heq.formats.tiff.source import SourceFile

# A tile is decoded whole, so it may have at most this many times the picture's pixels, unless it is
# of a usual size. Otherwise it could get round the limit on pixels.
_MOST_OVERHANG, _LARGEST_USUAL_TILE = 8, 1 << 24
# Starting a thread takes about as long as decoding or encoding this many samples.
_SAMPLES_PER_THREAD = 1 << 16


class _Block(NamedTuple):
    """A strip or tile, of which the rows from `first` on go into `target`."""

    shape: Shape
    rows_in_page: int
    first: int
    target: Array
    is_needed_again: bool

    def take(self, decoded: Array) -> None:
        rows, columns, _ = self.target.shape
        samples = decoded[self.first : self.first + rows, :columns]
        # A tile may lack the rows that overhang the page, but no other number of them.
        is_cut = len(decoded) < self.shape[0] and len(decoded) != self.rows_in_page
        if is_cut or samples.shape != self.target.shape:
            raise short_block()
        self.target[...] = samples


class PageDecoder:
    """Reads rows of a page as (rows, columns, samples) in native byte order, with YCbCr as RGB."""

    def __init__(
        self, source: SourceFile, page: TiffPage, nodata: float | None, depth: int
    ) -> None:
        """`depth` is more than the page's own if a whole stack lies behind its directory."""
        _check_supported(page)
        self.page, self.depth, self._source = page, depth, source
        self.dtype = np.dtype(page.dtype)
        self._planes, _, self._height, self._width, self._samples = page.shaped
        fill = None if nodata is None or page.dtype == bool else as_sample(nodata, self.dtype)
        self._fill = 0 if fill is None else fill
        tile = page.tiledepth, page.tilelength, page.tilewidth
        self._block = tile if page.is_tiled else (1, page.rowsperstrip, self._width)
        self._is_raw = _is_raw_and_contiguous(page)
        self._is_old_jpeg = page.compression == COMPRESSION.OJPEG and is_ycbcr(page)
        self._decode = decoder_for(source.tree, page)
        is_split_ycbcr = is_ycbcr(page) and is_planar(page)
        self._libtiff = libtiff.LibtiffDecoder(source.tree, page) if is_split_ycbcr else None
        # Decoded blocks by their number, under the number of the layer of blocks that they are in.
        self._cache: dict[int, dict[int, Array]] = {}
        self._check_data_fits()

    @property
    def min_chunk_bytes(self) -> int:
        """The fewest bytes that are decoded at a time, however few rows are asked for."""
        depth, rows, columns = (1, 1, 0) if self._is_raw else self._block
        rows = self._height if self._is_old_jpeg or depth > 1 else rows
        pixels = depth * rows * max(self._width, columns)
        return pixels * self.page.samplesperpixel * self.dtype.itemsize

    def _check_data_fits(self) -> None:
        """Refuse a page whose data cannot all be in the file. Decoders would invent the rest."""
        page, offsets, sizes = self.page, self.page.dataoffsets, self.page.databytecounts
        if self._is_raw:
            layer = self._planes * self._height * stored_row_bytes(page, self._width)
            if offsets[0] + self.depth * layer > len(self._source):
                raise ends_early()
            # Some writers leave the byte count at 0, which says nothing.
            if 0 < sum(sizes) < page.imagedepth * layer:
                raise short_block()
            return
        if self.depth > page.imagedepth:
            raise unsupported("a compressed stack behind a single TIFF directory")
        if max(map(add, offsets, sizes), default=math.inf) > len(self._source):
            raise ends_early()
        if self._is_old_jpeg:
            return
        if 0 in self._block or min(len(offsets), len(sizes)) < math.prod(page.chunked):
            raise damaged("some of its strips or tiles are missing")
        # A sparse file gives an absent block no offset. Aperio's scanners give it only no length.
        is_empty = (start and not size for start, size in zip(offsets, sizes, strict=False))
        if any(is_empty) and not slides.is_aperio(page):
            raise short_block()
        pixels = math.prod(page.shaped[1:4])
        if math.prod(self._block) > max(_MOST_OVERHANG * pixels, _LARGEST_USUAL_TILE):
            raise unsupported("TIFF with tiles far larger than its picture")

    def rows(self, depth: int, rows: slice) -> Array:
        with guarded(partial(_decoding_error, self.page)):
            if self._is_old_jpeg:
                return owned(libtiff.whole_page(self._source[:], self.page)[rows])
            samples = (self._raw_rows if self._is_raw else self._decoded_rows)(depth, rows)
            if self._libtiff:
                samples = self._libtiff.ycbcr(samples.tobytes(), samples.shape)
            return owned(samples)

    def _raw_rows(self, depth: int, rows: slice) -> Array:
        page, row_bytes = self.page, stored_row_bytes(self.page, self._width)
        repeat, layer = divmod(depth, page.imagedepth)
        planes = []
        for plane in range(self._planes):
            above = ((repeat * self._planes + plane) * page.imagedepth + layer) * self._height
            start = page.dataoffsets[0] + (above + rows.start) * row_bytes
            data = self._source.read(start, (rows.stop - rows.start) * row_bytes)
            samples = unpacked(page, data, self._width)
            if not samples.dtype.isnative:
                samples = samples.byteswap(inplace=True).view(self.dtype)
            planes.append(samples)
        return planes[0] if len(planes) == 1 else np.dstack(planes)

    def _decoded_rows(self, depth: int, rows: slice) -> Array:
        page, layers = self.page, self._block[0]
        out = np.empty((rows.stop - rows.start, self._width, page.samplesperpixel), self.dtype)
        blocks = dict(self._blocks(depth, rows, out))
        cached = self._cache.get(depth // layers, {})
        # 3D tiles stay until their last layer has been read, and other blocks for one more call.
        kept = cached if layers > 1 else {}
        self._cache = {depth // layers: kept}

        def use(number: int, samples: Array) -> None:
            blocks[number].take(samples)
            if blocks[number].is_needed_again:
                kept[number] = samples

        def decode_each(share: list[tuple[bytes, int]]) -> None:
            for coded, number in share:
                use(number, self._decode(coded, number, blocks[number].shape))

        to_read = []
        for number, block in blocks.items():
            if number in cached:
                use(number, cached[number])
            elif page.dataoffsets[number] and page.databytecounts[number]:
                to_read.append(number)
            else:
                block.target[...] = self._fill  # A sparse file leaves out what holds no data.
        del cached  # Free the old rows of blocks before the next are decoded.
        for batch in self._source.blocks(page, to_read):
            threads = min(threads_for(out.size), len(batch))
            in_parallel(decode_each, [batch[first::threads] for first in range(threads)])
        return out

    def _blocks(self, depth: int, rows: slice, out: Array) -> Iterator[tuple[int, _Block]]:
        """Yield each block that holds some of these rows, with its number."""
        layers, height, width = self._block
        sides = zip(self.page.shaped[1:4], self._block, strict=True)
        deep, down, across = (math.ceil(side / step) for side, step in sides)
        tops = range(rows.start // height * height, rows.stop, height)
        # The next chunk starts in the last row of blocks, or with a halo in the one before.
        again = tops[-2:] if rows.stop < self._height and rows.stop % height else ()
        for plane, top in product(range(self._planes), tops):
            inside = min(height, self._height - top)
            shape = layers * height if self.page.is_tiled else inside, width, self._samples
            first = depth % layers * height + max(rows.start - top, 0)
            band = out[max(top - rows.start, 0) : top + height - rows.start]
            start = ((plane * deep + depth // layers) * down + top // height) * across
            for number, left in enumerate(range(0, self._width, width), start):
                target = band[:, left : left + width, plane : plane + self._samples]
                yield number, _Block(shape, inside, first, target, layers > 1 or top in again)


def threads_for(samples: int) -> int:
    """Return the number of threads that are worth starting to code this many samples."""
    return max(1, min(usable_threads(), samples // _SAMPLES_PER_THREAD))


def _is_raw_and_contiguous(page: TiffPage) -> bool:
    """True if the rows are uncompressed and contiguous, so that any of them can be read alone."""
    is_plain = page.predictor == PREDICTOR.NONE and page.fillorder == 1
    if page.compression != COMPRESSION.NONE or not is_plain or page.is_tiled:
        return False
    if is_ycbcr(page) or not (page.dataoffsets and all(page.dataoffsets)):
        return False
    is_packed = isinstance(page.bitspersample, int) and page.bitspersample < 16
    return page.is_contiguous or (is_packed and len(page.dataoffsets) == 1)


def _decoding_error(page: TiffPage, error: Exception) -> ImageError:
    if isinstance(error, OSError):
        return unreadable(error)
    if isinstance(error, TiffFileError):
        return damaged("a strip or tile is not of the size that its header states")
    if isinstance(error, NotImplementedError):
        return unsupported("the way this TIFF packs its samples")
    if page.compression in TIFF.IMAGE_COMPRESSIONS:
        # These have variants that a decoder may lack.
        return undecodable(f"TIFF with {COMPRESSION(page.compression).name}")
    return damaged("its pixel data is corrupt")


def _check_supported(page: TiffPage) -> None:
    if page.compression != COMPRESSION.NONE and page.compression not in TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise unsupported(f"TIFF with compression {name}")
    if page.predictor not in TIFF.UNPREDICTORS and page.compression not in TIFF.IMAGE_COMPRESSIONS:
        raise unsupported(f"TIFF with predictor {page.predictor}")
    if page.dtype is None or page.dtype.kind not in "buif" or isinstance(page.sampleformat, tuple):
        raise unsupported("TIFF with complex or mixed samples")
    is_swapped_float = page.dtype.kind == "f" and page.parent.byteorder == ">"
    if page.compression == COMPRESSION.LERC and is_swapped_float:
        raise unsupported("big-endian TIFF with LERC-coded floats")
