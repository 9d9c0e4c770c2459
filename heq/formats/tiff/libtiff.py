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
from heq.formats.metadata.ifd import HEADER_BYTES, TagTree
from heq.formats.picture import upright
from heq.formats.tiff.directory import DirectoryPacker, OutputDirectory, by_code, codes
from heq.formats.tiff.photometric import is_planar, is_ycbcr

_CODING_TAGS = codes("Compression", "FillOrder", "T4Options", "T6Options", "Predictor")
_COLOUR_TAGS = codes("YCbCrSubSampling", "YCbCrCoefficients", "ReferenceBlackWhite")
# Data that draws something wherever a fax stops, in either bit order. The first repeats the last
# row of Group 4, and the second has an end of line for Group 3 to resume at.
_MORE_FAX_DATA = (b"\xff" * 16, b"\x55\x55\0\0" + b"\xdb\x6d\xb6" * 16)
_GROUP_4_END = ([0] * 11 + [1]) * 2

_BitOrder = Literal["big", "little"]


class LibtiffDecoder:
    """Decodes the strips or tiles of one page, using that page's compression and colour tags."""

    def __init__(self, tree: TagTree, page: TiffPage) -> None:
        entries = tree.directory(page.offset).entries
        # YCbCr in separate planes arrives decompressed and interleaved.
        wanted = _COLOUR_TAGS if is_ycbcr(page) and is_planar(page) else _COLOUR_TAGS | _CODING_TAGS
        self._tags = [(code, tree.tag(entries[code])) for code in wanted & entries.keys()]
        self._packer = DirectoryPacker(tree.order, big=False)
        self._is_group_4 = page.compression == COMPRESSION.CCITTFAX4
        self._bit_order: _BitOrder = "little" if page.fillorder == 2 else "big"

    def fax(self, coded: bytes, shape: tuple[int, ...]) -> Array | None:
        """Decode a block to bits of shape (rows, columns, 1), or return None if it is short."""

        def decode(data: bytes) -> Array:
            return imagecodecs.tiff_decode(self._wrapped(data, shape, PHOTOMETRIC.MINISBLACK, [1]))

        bits = decode(coded)
        check_shape(bits.shape, shape[:2])
        # libtiff leaves the rows blank that it has no data for. If it ran out, more data shows.
        if not bits[-1, -1]:
            rows = _without_end_mark(coded, self._bit_order) if self._is_group_4 else coded
            if any(not np.array_equal(bits, decode(rows + more)) for more in _MORE_FAX_DATA):
                return None
        return bits[..., np.newaxis]

    def ycbcr(self, coded: bytes, shape: tuple[int, ...]) -> Array:
        """Decode a block of YCbCr, which may be subsampled, to RGB."""
        return _rgb(self._wrapped(coded, shape, PHOTOMETRIC.YCBCR, [8, 8, 8]), 0, shape[:2])

    def _wrapped(self, coded: bytes, shape: tuple[int, ...], model: int, bits: list[int]) -> bytes:
        own = by_code(
            ImageLength=shape[:1],
            ImageWidth=shape[1:2],
            PhotometricInterpretation=[model],
            BitsPerSample=bits,
            SamplesPerPixel=[len(bits)],
            StripOffsets=[HEADER_BYTES],
            StripByteCounts=[len(coded)],
        )
        directory, start = OutputDirectory(self._tags, own), HEADER_BYTES + len(coded)
        return self._packer.header(start) + coded + self._packer.pack([directory], start)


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
    return upright(rgb, (int(page.tags.valueof("Orientation", 1)) - 1) % 4 + 1)


def _rgb(data: bytes, index: int, size: tuple[int, ...]) -> Array:
    rgb = imagecodecs.tiff_decode(data, index=index, asrgb=True)[..., :3]
    check_shape(rgb.shape, (*size, 3))
    return rgb


def encode_fax(bits: Array, compression: int) -> bytes:
    """Compress one block of bits, of shape (rows, columns)."""
    data = bytes(imagecodecs.tiff_encode(bits, compression=compression, rowsperstrip=len(bits)))
    with TiffFile(io.BytesIO(data)) as file:
        (start,), (size,) = file.pages.first.dataoffsets, file.pages.first.databytecounts
    return data[start : start + size]
