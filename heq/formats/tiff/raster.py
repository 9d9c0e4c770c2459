"""Writing the strips or tiles of one page, overview or mask, as its rows arrive."""

import math
import struct
from collections import deque
from itertools import accumulate
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, PREDICTOR

from heq.core.image.frame import Array, ColourModel, Frame, join_rows
from heq.core.image.strips import in_parallel
from heq.errors import ImageError
from heq.formats.guard import guarded
from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import ByteOrder, Tag, TagValue
from heq.formats.picture import Buffer
from heq.formats.tiff import encoding, lerc
from heq.formats.tiff.decoding import threads_for
from heq.formats.tiff.directory import OutputDirectory, by_code, numbers
from heq.formats.tiff.layout import PageLayout, PageStorage
from heq.formats.tiff.photometric import JPEG

# The flags of the NewSubfileType tag.
REDUCED, MASK = 1, 4
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}
# The black and white of Y, Cb and Cr that JPEG uses, as six fractions.
_FULL_RANGE = (0, 1, 255, 1, 128, 1, 255, 1, 128, 1, 255, 1)


class BlockWriter:
    """Appends blocks to a file, and can reserve room for rows that are yet to come."""

    def __init__(self, file: BinaryIO, *, framed: bool = False) -> None:
        """`framed` puts a block's length before it and repeats its last bytes, as GDAL does."""
        self.file, self.end, self.framed = file, 0, framed

    def reserve(self, size: int) -> int:
        self.end += size
        return self.end - size

    def write_at(self, start: int, data: Buffer) -> None:
        # Seeking would flush a buffered file after every block.
        if self.file.tell() != start:
            self.file.seek(start)
        self.file.write(data)

    def append(self, block: Buffer) -> int:
        leader = struct.pack("<I", len(block)) if self.framed else b""
        data = b"".join([leader, block, bytes(block[-4:]).rjust(4)]) if self.framed else block
        self.write_at(start := self.reserve(len(data)), data)
        return start + len(leader)


class RasterWriter:
    def __init__(
        self,
        template: Frame,
        size: tuple[int, int],
        page: PageLayout,
        storage: PageStorage,
        order: ByteOrder,
        role: int = 0,
    ) -> None:
        """`role` is the NewSubfileType: 0 for a picture, plus any of `REDUCED` and `MASK`."""
        self.size, self.storage, self.role = size, storage, role
        self._template, self._page, self._order = template, page, order
        self.samples = encoding.samples_per_pixel(template)
        self._planes = self.samples if storage.planar else 1
        self._block = storage.tile or (storage.strip_rows or size[0], size[1])
        self._down, self._across = (
            math.ceil(n / step) for n, step in zip(size, self._block, strict=True)
        )
        count = self._planes * self._down * self._across
        self._offsets, self._lengths = [0] * count, [0] * count
        self.is_raw = storage.compression == COMPRESSION.NONE and not (
            storage.tile or storage.sparse
        )
        self._queue, self._top = RowQueue(), 0

    @property
    def uncompressed_bytes(self) -> int:
        """The uncompressed size, including the padding of tiles."""
        pixels = len(self._offsets) * math.prod(self._block) // self._planes
        return pixels * self.samples * self._template.pixels.itemsize

    def open(self, writer: BlockWriter) -> None:
        """Start writing. Uncompressed strips are reserved now, as ImageJ needs them contiguous."""
        self.writer = writer
        if not self.is_raw:
            return
        height, width = self.size
        row = np.zeros((1, width, self.samples // self._planes), self._template.pixels.dtype)
        self._row_bytes = encoding.as_stored(row, self.storage, self._order).nbytes
        full, rest = divmod(height, self._block[0])
        strips = [self._block[0] * self._row_bytes] * full + [rest * self._row_bytes] * bool(rest)
        self._lengths[:] = strips * self._planes
        start = writer.reserve(sum(self._lengths))
        self._offsets[:] = accumulate(self._lengths[:-1], initial=start)

    def shift(self, distance: int) -> None:
        """Adjust the block offsets after the data has been copied `distance` bytes further on."""
        blocks = zip(self._offsets, self._lengths, strict=True)
        self._offsets[:] = [start + distance if length else 0 for start, length in blocks]

    def add(self, chunk: Frame) -> None:
        """Write the next rows, or queue them until they fill a strip or a row of tiles."""
        if self.is_raw:
            self._write_raw(chunk)
            return
        self._queue.add(chunk)
        waiting = len(self._queue)
        is_last = self._top + waiting == self.size[0]
        if ready := waiting if is_last else waiting - waiting % self._block[0]:
            self._write_blocks(self._queue.take(ready))

    def _write_raw(self, chunk: Frame) -> None:
        for plane, samples in enumerate(self._planes_of(chunk)):
            start = self._offsets[plane * self._down] + self._top * self._row_bytes
            stored = encoding.as_stored(samples, self.storage, self._order)
            self.writer.write_at(start, stored.reshape(-1).view(np.uint8).data)
        self._top += chunk.size[0]

    def _write_blocks(self, chunk: Frame) -> None:
        rows, columns = self._block
        blocks = [
            (
                (plane * self._down + (self._top + top) // rows) * self._across + left // columns,
                samples[top : top + rows, left : left + columns],
            )
            for plane, samples in enumerate(self._planes_of(chunk))
            for top in range(0, chunk.size[0], rows)
            for left in range(0, chunk.size[1], columns)
        ]
        share = math.ceil(len(blocks) / threads_for(chunk.pixels.size))
        shares = [blocks[first : first + share] for first in range(0, len(blocks), share)]
        for coded in in_parallel(self._encode_each, shares):
            for number, data in coded:
                self._offsets[number], self._lengths[number] = self.writer.append(data), len(data)
        self._top += chunk.size[0]

    def _encode_each(self, blocks: list[tuple[int, Array]]) -> list[tuple[int, Buffer]]:
        with guarded(
            lambda _: ImageError(
                "it cannot be written in this compression; try --compression deflate"
            )
        ):
            return [
                (number, encoding.encode(self._padded(block), self.storage, self._order))
                for number, block in blocks
                if not (self.storage.sparse and self._is_blank(block))
            ]

    def _padded(self, block: Array) -> Array:
        """Pad a tile that overhangs the page by repeating its edge, which compresses best."""
        if self.storage.tile is None or block.shape[:2] == self.storage.tile:
            return block
        rows, columns = np.subtract(self.storage.tile, block.shape[:2])
        return np.pad(block, ((0, rows), (0, columns), (0, 0)), mode="edge")

    def _is_blank(self, block: Array) -> bool:
        """True if the block holds only the fill value, so that a sparse file can leave it out."""
        fill = self._template.nodata_sample() or 0
        blank = np.isnan(block) if np.isnan(np.asarray(fill)) else block == fill
        return not self.storage.bilevel and bool(blank.all())

    def _planes_of(self, chunk: Frame) -> list[Array]:
        samples = chunk.pixels
        if chunk.alpha is not None:
            samples = np.insert(samples, self._alpha_index(), chunk.alpha, axis=2)
        return np.split(samples, self._planes, axis=2) if self._planes > 1 else [samples]

    def _alpha_index(self) -> int:
        return max(self.samples + (self._page.alpha_sample or -1), 1)

    def directory(self, tags: list[tuple[int, TagValue]]) -> OutputDirectory:
        """Return a directory with these tags and those that say how the samples are stored.

        It shares this writer's lists of block offsets and lengths, which fill as rows are written.
        """
        (height, width), (rows, columns) = self.size, self._block
        longs = by_code(NewSubfileType=self.role, ImageLength=height, ImageWidth=width)
        if self.storage.tile:
            longs |= by_code(TileLength=rows, TileWidth=columns)
            blocks = by_code(TileOffsets=self._offsets, TileByteCounts=self._lengths)
        else:
            longs |= by_code(RowsPerStrip=rows)
            blocks = by_code(StripOffsets=self._offsets, StripByteCounts=self._lengths)
        shorts = self._shorts(self._photometric(has_table=Tag.ColorMap in dict(tags)))
        own = {code: numbers(self._order, each) for code, each in shorts.items() if each}
        own |= {code: numbers(self._order, [n], ifd.LONG) for code, n in longs.items() if n}
        return OutputDirectory([*own.items(), *self._coding_tags().items(), *tags], dict(blocks))

    def _shorts(self, photometric: int) -> dict[int, list[int]]:
        storage, dtype, count = self.storage, self._template.pixels.dtype, self.samples
        colours = 3 if photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) else 1
        kinds: list[int] = [EXTRASAMPLE.UNSPECIFIED] * count
        if self._template.alpha is not None:
            kind = EXTRASAMPLE.ASSOCALPHA if self._page.is_premultiplied else EXTRASAMPLE.UNASSALPHA
            kinds[self._alpha_index()] = kind
        return by_code(
            BitsPerSample=[1 if storage.bilevel else 8 * dtype.itemsize] * count,
            Compression=[storage.compression],
            PhotometricInterpretation=[photometric],
            SamplesPerPixel=[count],
            PlanarConfiguration=[PLANARCONFIG.SEPARATE if storage.planar else PLANARCONFIG.CONTIG],
            Predictor=[storage.predictor] if storage.predictor != PREDICTOR.NONE else [],
            ExtraSamples=kinds[colours:],
            SampleFormat=[_SAMPLE_FORMATS[dtype.kind]] * count if dtype.kind != "u" else [],
        )

    def _photometric(self, has_table: bool) -> int:
        storage, model = self.storage, self._template.model
        if self.role & MASK:
            return PHOTOMETRIC.MASK
        if storage.bilevel and storage.min_is_white:
            return PHOTOMETRIC.MINISWHITE
        if storage.compression == COMPRESSION.JPEG and storage.subsampling:
            return PHOTOMETRIC.YCBCR
        # Like ImageJ, leave the table on a grey page where TIFF allows no palette.
        if has_table and self._template.kind.dtype == "u1" and storage.compression not in JPEG:
            return PHOTOMETRIC.PALETTE
        is_rgb = model is ColourModel.RGB or (self._page.rgb and self._template.kind.bands > 3)
        return PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK

    def _coding_tags(self) -> dict[int, TagValue]:
        storage, order = self.storage, self._order
        if storage.compression == COMPRESSION.LERC:
            parameters = numbers(order, [lerc.VERSION, storage.lerc_outer], ifd.LONG)
            return by_code(LercParameters=parameters)
        if storage.compression != COMPRESSION.JPEG:
            return {}
        tables = encoding.jpeg_tables(storage, self.samples // self._planes)
        tags = by_code(JPEGTables=TagValue(ifd.UNDEFINED, tables))
        if storage.subsampling:
            steps = numbers(order, encoding.CHROMA_STEPS[storage.subsampling])
            ends = TagValue(ifd.RATIONAL, numbers(order, _FULL_RANGE, ifd.LONG).value)
            tags |= by_code(YCbCrSubSampling=steps, ReferenceBlackWhite=ends)
        return tags


class RowQueue:
    """Buffers rows that arrive in chunks of one height, so that they can be taken in another."""

    def __init__(self) -> None:
        self._chunks: deque[Frame] = deque()

    def __len__(self) -> int:
        return sum(chunk.size[0] for chunk in self._chunks)

    def add(self, chunk: Frame) -> None:
        self._chunks.append(chunk)

    def take(self, count: int) -> Frame:
        parts = []
        while count:
            chunk = self._chunks.popleft()
            parts.append(chunk.rows(slice(0, min(count, chunk.size[0]))))
            if count < chunk.size[0]:
                self._chunks.appendleft(chunk.rows(slice(count, None)))
            count -= parts[-1].size[0]
        return join_rows(parts)
