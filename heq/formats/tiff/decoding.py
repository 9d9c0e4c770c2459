"""Decoding any range of rows of a page, from its strips or tiles."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, PREDICTOR, TIFF, TiffPage

from heq.core.image.frame import Array, as_sample
from heq.core.image.strips import in_parallel, usable_threads
from heq.errors import ImageError
from heq.formats.errors import damaged, ends_early, undecodable, unsupported
from heq.formats.guard import guarded, muted
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.samples import owned
from heq.formats.tiff import lerc, libtiff, slides
from heq.formats.tiff.blocks import (
    BlockDecoder,
    decode_bytes,
    decode_image,
    decode_whole_jpeg,
    decompressed,
    short_block,
    stored_row_bytes,
)
from heq.formats.tiff.libtiff import FAX, LibtiffDecoder
from heq.formats.tiff.source import ByteRange, SourceFile

# The highest possible compression ratio of each scheme, to detect headers that overstate the size.
_MAX_COMPRESSION_RATIO: dict[int, int] = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
    COMPRESSION.ZSTD: 1 << 16,
}
# Subsampled YCbCr decodes to at most three times the samples that it stores.
_MOST_SUBSAMPLING = 3
# A tile is decoded whole, so it may have at most this many times the picture's pixels, unless it is
# of a usual size. Otherwise it could get round the limit on pixels.
_MOST_OVERHANG, _LARGEST_USUAL_TILE = 8, 1 << 24
# Starting a thread takes about as long as decoding or encoding this many samples.
_SAMPLES_PER_THREAD = 1 << 16

JPEG = (COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
# libjpeg's colour space for each sample count. Given as both input and output, it converts nothing.
JPEG_SPACES = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}


class _StripOrTile(NamedTuple):
    """A strip or tile, and where its samples go."""

    number: int
    shape: tuple[int, int, int, int]
    """The decoded shape, as (depth, rows, columns, samples)."""
    layer: int
    target: Array

    def take(self, decoded: Array) -> None:
        rows, columns, _ = self.target.shape
        samples = decoded[self.layer, :rows, :columns]
        if samples.shape != self.target.shape:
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
        self._block = (
            (page.tiledepth, page.tilelength, page.tilewidth)
            if page.is_tiled
            else (1, page.rowsperstrip, self._width)
        )
        self._is_raw = _is_raw_and_contiguous(page)
        self._is_old_jpeg = page.compression == COMPRESSION.OJPEG and is_ycbcr(page)
        tree = source.tree
        self._decode = _choose_decoder(tree, page)
        is_split_ycbcr = is_ycbcr(page) and is_planar(page)
        self._libtiff = LibtiffDecoder(tree, page) if is_split_ycbcr else None
        self._cached_rows: dict[tuple[int, int], Array] = {}
        self._slab: dict[int, Array] = {}
        self._slab_number = 0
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
        page, size = self.page, len(self._source)
        if self._is_raw:
            layer = self._planes * self._height * stored_row_bytes(page, self._width)
            if page.dataoffsets[0] + self.depth * layer > size:
                raise ends_early()
            # Some writers leave the byte count at 0, which says nothing.
            if 0 < sum(page.databytecounts) < page.imagedepth * layer:
                raise short_block()
            return
        if self.depth > page.imagedepth:
            raise unsupported("a compressed stack behind a single TIFF directory")
        ranges = list(map(ByteRange, page.dataoffsets, page.databytecounts))
        if not ranges or max(map(sum, ranges)) > size:
            raise ends_early()
        if not self._is_old_jpeg:
            self._check_blocks(ranges)

    def _check_blocks(self, ranges: list[ByteRange]) -> None:
        if 0 in self._block or len(ranges) < math.prod(self.page.chunked):
            raise damaged("some of its strips or tiles are missing")
        # A sparse file gives an absent block no offset. Aperio's scanners give it only no length.
        if any(start and not size for start, size in ranges) and not slides.is_aperio(self.page):
            raise short_block()
        whole = self.page.imagedepth * self._height * self._width
        if math.prod(self._block) > max(_MOST_OVERHANG * whole, _LARGEST_USUAL_TILE):
            raise unsupported("TIFF with tiles far larger than its picture")
        ratio = _MAX_COMPRESSION_RATIO.get(self.page.compression, math.inf)
        ratio *= _MOST_SUBSAMPLING if is_ycbcr(self.page) else 1
        _, rows, columns = self._block
        first_block = min(rows, self._height) * stored_row_bytes(
            self.page, min(columns, self._width)
        )
        if all(ranges[0]) and first_block > ratio * ranges[0].size:
            raise damaged("its header promises more pixels than its data can hold")

    def rows(self, depth: int, rows: slice) -> Array:
        with guarded(partial(_decoding_error, self.page)):
            if self._is_old_jpeg:
                return owned(libtiff.whole_page(self._source[:], self.page)[rows])
            read = self._raw_rows if self._is_raw else self._decoded_rows
            samples = read(depth, rows)
            return owned(self._libtiff.ycbcr_samples(samples) if self._libtiff else samples)

    def _raw_rows(self, depth: int, rows: slice) -> Array:
        page, count, row_bytes = (
            self.page,
            rows.stop - rows.start,
            stored_row_bytes(self.page, self._width),
        )
        repeat, layer = divmod(depth, page.imagedepth)
        planes = []
        for plane in range(self._planes):
            above = ((repeat * self._planes + plane) * page.imagedepth + layer) * self._height
            start = page.dataoffsets[0] + (above + rows.start) * row_bytes
            data = self._source.read(ByteRange(start, count * row_bytes))
            planes.append(self._unpacked(data).reshape(count, self._width, self._samples))
        return planes[0] if len(planes) == 1 else np.dstack(planes)

    def _unpacked(self, data: Array) -> Array:
        bits = self.page.bitspersample
        if bits != 8 * self.dtype.itemsize:
            run = self._width * self._samples
            return imagecodecs.packints_decode(data.tobytes(), self.dtype, bits, runlen=run)
        samples = data.view(self.dtype)
        is_native = self.dtype.newbyteorder(self.page.parent.byteorder).isnative
        return samples if is_native else samples.byteswap(inplace=True)

    def _decoded_rows(self, depth: int, rows: slice) -> Array:
        """Decode these rows. A partly used row of blocks is cached for the next call."""
        step = self._block[1]
        tops = range(rows.start // step * step, rows.stop, step)
        stops_mid_block = rows.stop < self._height and rows.stop % step
        out, cached, to_cache = self._empty(rows.stop - rows.start), self._cached_rows, tops[-2:]
        separate: dict[int, Array] = {}
        blocks: list[_StripOrTile] = []
        for top in tops:
            bottom = min(top + step, self._height)
            if (depth, top) in cached:
                separate[top] = cached[depth, top]
            elif top < rows.start or bottom > rows.stop or (stops_mid_block and top in to_cache):
                separate[top] = self._empty(bottom - top)
                blocks += self._blocks(depth, top, separate[top])
            else:
                blocks += self._blocks(depth, top, out[top - rows.start : bottom - rows.start])
        if (number := depth // self._block[0]) != self._slab_number:
            self._slab, self._slab_number = {}, number
        self._decode_all(blocks, self._slab)
        for top, band in separate.items():
            part = band[max(rows.start - top, 0) : rows.stop - top]
            out[max(top - rows.start, 0) :][: len(part)] = part
        self._cached_rows = {(depth, top): separate[top] for top in to_cache if stops_mid_block}
        return out

    def _empty(self, rows: int) -> Array:
        return np.empty((rows, self._width, self.page.samplesperpixel), self.dtype)

    def _blocks(self, depth: int, top: int, band: Array) -> Iterator[_StripOrTile]:
        """Yield the row of blocks that starts at `top`. Their samples go into `band`."""
        sizes = self.page.imagedepth, self._height, self._width
        deep, down, across = (
            -(-size // step) for size, step in zip(sizes, self._block, strict=True)
        )
        layers, rows, columns = self._block
        shape = layers, rows if self.page.is_tiled else len(band), columns, self._samples
        for plane in range(self._planes):
            first = ((plane * deep + depth // layers) * down + top // rows) * across
            for number, left in enumerate(range(0, self._width, columns), first):
                target = band[:, left : left + columns, plane : plane + self._samples]
                yield _StripOrTile(number, shape, depth % layers, target)

    def _decode_all(self, blocks: list[_StripOrTile], slab: dict[int, Array]) -> None:
        """Decode blocks into their targets. `slab` caches 3D tiles for the slices that follow."""
        present, ranges = [], []
        for block in blocks:
            byte_range = self.page.dataoffsets[block.number], self.page.databytecounts[block.number]
            if block.number in slab:
                block.take(slab[block.number])
            elif all(byte_range):
                present.append(block)
                ranges.append(ByteRange(*byte_range))
            else:
                block.target[...] = self._fill  # A sparse file leaves out what holds no data.

        def decode_each(share: list[tuple[int, bytes]]) -> None:
            with muted():
                for index, coded in share:
                    block = present[index]
                    block.take(samples := self._decode(coded, block.number, block.shape))
                    if block.shape[0] > 1:
                        slab[block.number] = samples

        most = threads_for(sum(block.target.size for block in present))
        for batch in self._source.gather(ranges):
            threads = min(most, len(batch))
            in_parallel(decode_each, [batch[first::threads] for first in range(threads)])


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
    if is_ycbcr(page):
        _check_ycbcr(page)


def _check_ycbcr(page: TiffPage) -> None:
    across, down = chroma_steps(page)
    is_plain_jpeg = page.compression in JPEG and not is_planar(page)
    if page.samplesperpixel != 3 or not (is_plain_jpeg or page.bitspersample == 8):
        raise unsupported("TIFF with YCbCr that is not three samples of 8 bits")
    if page.compression == COMPRESSION.OJPEG:
        return
    if is_planar(page) and (across, down) != (1, 1):
        raise unsupported(f"TIFF with YCbCr in separate planes, subsampled {across} by {down},")
    if page.compression in TIFF.IMAGE_COMPRESSIONS.difference(JPEG):
        raise unsupported(f"TIFF with YCbCr in {COMPRESSION(page.compression).name}")


def is_planar(page: TiffPage) -> bool:
    return page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1


def is_ycbcr(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel > 1


def chroma_steps(page: TiffPage) -> tuple[int, int]:
    """Return the chroma subsampling factors, across and down."""
    across, down = page.tags.valueof(Tag.YCbCrSubSampling, (2, 2)) if is_ycbcr(page) else (1, 1)
    return across, down


def _choose_decoder(tree: TagTree, page: TiffPage) -> BlockDecoder:
    if page.compression in FAX:
        return partial(_by_size, LibtiffDecoder(tree, page).fax)
    is_bands = page.photometric == PHOTOMETRIC.MINISBLACK or bool(page.extrasamples)
    if page.compression in JPEG and (is_planar(page) or (is_bands and page.samplesperpixel > 2)):
        unconverted = partial(_jpeg_unconverted, page.jpegtables)
        return partial(decode_whole_jpeg, unconverted, page.jpegtables)
    if page.compression in JPEG:
        return partial(decode_whole_jpeg, partial(decode_image, page), page.jpegtables)
    if is_ycbcr(page) and not is_planar(page):
        return partial(_ycbcr, page, LibtiffDecoder(tree, page))
    if lerc.may_have_masks(page):
        return _lerc
    is_image = page.compression in TIFF.IMAGE_COMPRESSIONS
    return partial(decode_image if is_image else decode_bytes, page)


def _ycbcr(
    page: TiffPage, decoder: LibtiffDecoder, coded: bytes, _: int, shape: tuple[int, ...]
) -> Array:
    across, down = chroma_steps(page)
    # Each group of pixels is stored as its luma samples, and then one Cb and one Cr.
    size = math.ceil(shape[1] / down) * math.ceil(shape[2] / across) * (across * down + 2)
    if len(decompressed(page, coded, max(size, math.prod(page.chunks)))) < size:
        raise short_block()
    return decoder.ycbcr(coded, (shape[1], shape[2]))[np.newaxis]


def _by_size(
    decode: Callable[[bytes, tuple[int, int]], Array], coded: bytes, _: int, shape: tuple[int, ...]
) -> Array:
    return decode(coded, (shape[1], shape[2]))[np.newaxis]


def _jpeg_unconverted(tables: bytes | None, coded: bytes, _: int, shape: tuple[int, ...]) -> Array:
    """Decode JPEG without the conversion from YCbCr that libjpeg would otherwise assume."""
    space = JPEG_SPACES.get(shape[3])
    samples = imagecodecs.jpeg8_decode(coded, tables=tables, colorspace=space, outcolorspace=space)
    return np.atleast_3d(samples)[np.newaxis]


def _lerc(coded: bytes, _: int, shape: tuple[int, ...]) -> Array:
    return lerc.decode(coded, shape[3]).reshape(1, -1, *shape[2:])
