"""Fax compression and YCbCr through libtiff, since tifffile lacks or mishandles them.

libtiff takes only whole files, so a strip or tile is wrapped in a small TIFF of its own.
"""

import io
from typing import Literal

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffPage

from heq.core.image.frame import Array
from heq.formats.errors import check_shape
from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import ByteOrder, Tag, TagTree, TagValue
from heq.formats.picture import upright
from heq.formats.tiff.blocks import short_block
from heq.formats.tiff.directory import DirectoryPacker, OutputDirectory, numbers

FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)

_CODING_TAGS = (
    Tag.Compression,
    Tag.FillOrder,
    Tag.T4Options,
    Tag.T6Options,
    Tag.Predictor,
    Tag.YCbCrSubSampling,
)
# Data that draws something wherever a fax stops, in either bit order. The first repeats the last
# row of Group 4, and the second has an end of line for Group 3 to resume at.
_MORE_FAX_DATA = (b"\xff" * 16, b"\x55\x55\0\0" + b"\xdb\x6d\xb6" * 16)
_GROUP_4_END = ([0] * 11 + [1]) * 2
_COLOUR_TAGS = (Tag.YCbCrCoefficients, Tag.ReferenceBlackWhite)

_BitOrder = Literal["big", "little"]


class LibtiffDecoder:
    """Decodes the strips or tiles of one page, using that page's compression and colour tags."""

    def __init__(self, tree: TagTree, page: TiffPage) -> None:
        entries = tree.directory(page.offset).entries
        self._order: ByteOrder = tree.order
        self._is_group_4 = page.compression == COMPRESSION.CCITTFAX4
        self._bit_order: _BitOrder = "little" if page.fillorder == 2 else "big"
        self._coding, self._colour = (
            {code: tree.tag(entries[code]) for code in codes if code in entries}
            for codes in (_CODING_TAGS, _COLOUR_TAGS)
        )

    def fax(self, coded: bytes, size: tuple[int, int]) -> Array:
        """Decode a fax-compressed block to bits of shape (rows, columns, 1)."""
        tags = self._coding | self._shorts(
            {Tag.BitsPerSample: [1], Tag.PhotometricInterpretation: [PHOTOMETRIC.MINISBLACK]}
        )
        bits = imagecodecs.tiff_decode(self._wrapped(coded, size, tags))
        check_shape(bits.shape, size)
        # libtiff leaves the rows blank that it has no data for. If it ran out, more data shows.
        if not bits[-1, -1]:
            rows = _without_end_mark(coded, self._bit_order) if self._is_group_4 else coded
            for more in _MORE_FAX_DATA:
                longer = imagecodecs.tiff_decode(self._wrapped(rows + more, size, tags))
                if not np.array_equal(bits, longer):
                    raise short_block()
        return bits[..., np.newaxis]

    def ycbcr(self, coded: bytes, size: tuple[int, int]) -> Array:
        """Decode a block of YCbCr, which may be subsampled, to RGB."""
        return self._as_rgb(coded, size, self._coding)

    def ycbcr_samples(self, samples: Array) -> Array:
        """Convert YCbCr samples that are already decompressed to RGB."""
        size = samples.shape[0], samples.shape[1]
        return self._as_rgb(samples.tobytes(), size, self._shorts({Tag.YCbCrSubSampling: [1, 1]}))

    def _as_rgb(self, coded: bytes, size: tuple[int, int], coding: dict[int, TagValue]) -> Array:
        tags = self._shorts(
            {
                Tag.BitsPerSample: [8, 8, 8],
                Tag.PhotometricInterpretation: [PHOTOMETRIC.YCBCR],
                Tag.SamplesPerPixel: [3],
            }
        )
        return _rgb(self._wrapped(coded, size, tags | coding | self._colour), 0, size)

    def _shorts(self, values: dict[int, list[int]]) -> dict[int, TagValue]:
        return {code: numbers(self._order, each) for code, each in values.items()}

    def _wrapped(self, coded: bytes, size: tuple[int, int], tags: dict[int, TagValue]) -> bytes:
        packer, start = DirectoryPacker(self._order, big=False), ifd.HEADER_BYTES + len(coded)
        sizes = {
            Tag.ImageWidth: [size[1]],
            Tag.ImageLength: [size[0]],
            Tag.StripOffsets: [ifd.HEADER_BYTES],
            Tag.StripByteCounts: [len(coded)],
        }
        directory = OutputDirectory(list(tags.items()), dict(sizes))
        return packer.header(start) + coded + packer.pack([directory], start)


def _without_end_mark(coded: bytes, order: _BitOrder) -> bytes:
    """Remove the code that ends a Group 4 block, since libtiff reads nothing after it."""
    data = coded.rstrip(b"\0")
    bits = np.trim_zeros(np.unpackbits(np.frombuffer(data[-4:], np.uint8), bitorder=order), "b")
    if bits[-len(_GROUP_4_END) :].tolist() != _GROUP_4_END:
        return coded
    # The last byte is filled up with ones, each of which is a whole code.
    inverted = np.packbits(1 - bits[: -len(_GROUP_4_END)], bitorder=order)
    return data[:-4] + (~inverted).tobytes()


def whole_page(data: bytes, page: TiffPage) -> Array:
    """Decode a whole page to RGB. Old-style JPEG needs this, as its parts may lie anywhere."""
    rgb = _rgb(data, page.index, (page.imagelength, page.imagewidth))
    # libtiff applies an orientation's mirroring but not its rotation. Mirroring again undoes that.
    return upright(rgb, (int(page.tags.valueof(Tag.Orientation, 1)) - 1) % 4 + 1)


def _rgb(data: bytes, index: int, size: tuple[int, int]) -> Array:
    rgb = imagecodecs.tiff_decode(data, index=index, asrgb=True)[..., :3]
    check_shape(rgb.shape, (*size, 3))
    return rgb


def encode_fax(bits: Array, compression: int) -> bytes:
    """Compress one block of bits, of shape (rows, columns)."""
    data = bytes(imagecodecs.tiff_encode(bits, compression=compression, rowsperstrip=len(bits)))
    with TiffFile(io.BytesIO(data)) as file:
        (start,), (size,) = file.pages.first.dataoffsets, file.pages.first.databytecounts
    return data[start : start + size]
