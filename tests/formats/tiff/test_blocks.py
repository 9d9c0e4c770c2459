"""A strip or tile with too few pixels is damage, whatever its decoder would make of it."""

import io
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from heq.errors import ImageError
from heq.formats.codec import decode, encode
from tests.formats.made import noise, saved, tiff
from tests.formats.tiff.made import lazily, pages, reopened

LAYOUTS = {"strips": {"rowsperstrip": 32}, "tiles": {"tile": (32, 32)}, "one": {"rowsperstrip": 64}}
CODINGS = [None, "lzw", "zlib", "zstd", "packbits", "lzma", "jpeg", "png", "webp", "jpeg2000"]


def edited(data, name, change, page=0):
    file = io.BytesIO(data)
    with tifffile.TiffFile(file) as opened:
        tag = opened.pages[page].tags[name]
        tag.overwrite(change(tag.value))
    return file.getvalue()


def cut(data, index, share=0.5):
    def shorten(counts):
        counts = list(counts)
        counts[index] = int(counts[index] * share)
        return counts

    is_tiled = reopened(data).pages[0].is_tiled
    return edited(data, "TileByteCounts" if is_tiled else "StripByteCounts", shorten)


def assert_damaged(data):
    for read in (decode, lazily):
        with pytest.raises(ImageError, match="damaged"):
            encode(read(data), "tif")


@pytest.mark.parametrize("index", [0, -1])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("compression", CODINGS)
def test_a_block_that_is_cut_short(compression, layout, index):
    data = tiff(noise(64, 64, 3), compression=compression, **LAYOUTS[layout])
    assert np.array_equal(decode(data).frames[0].pixels, reopened(data).asarray())
    assert_damaged(cut(data, index))


@pytest.mark.parametrize("compression", [*CODINGS, "jpegxl", "lerc"])
def test_a_well_formed_strip_of_too_few_rows(compression):
    data = tiff(noise(50, 64, 3), compression=compression, rowsperstrip=32, metadata=None)
    assert_damaged(edited(data, "ImageLength", lambda _: 64))


@pytest.mark.parametrize("options", [{"predictor": 2, "compression": "lzw"}, {"bitspersample": 12}])
def test_a_short_strip_of_differenced_or_packed_samples(options):
    assert_damaged(cut(tiff(noise(64, 64, dtype="u2") >> 4, rowsperstrip=32, **options), -1))


@pytest.mark.parametrize("share", [0.2, 0.5, 0.7, 0.9])
@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_a_short_fax_strip(compression, share):
    data = saved(noise(64, 64) > 200, "TIFF", compression=compression)
    assert np.array_equal(decode(data).frames[0].pixels[..., 0] > 0, noise(64, 64) > 200)
    assert_damaged(cut(data, 0, share))


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_a_fax_may_end_in_blank_rows_but_not_lack_them(compression):
    bits = noise(64, 64) > 200
    bits[50:] = False
    data = saved(bits, "TIFF", compression=compression)
    assert np.array_equal(decode(data).frames[0].pixels[..., 0] > 0, bits)
    assert_damaged(edited(edited(data, "RowsPerStrip", lambda _: 80), "ImageLength", lambda _: 80))


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "jpeg"])
def test_a_short_strip_of_ycbcr(compression):
    picture = Image.fromarray(noise(64, 64, 3)).convert("YCbCr")
    assert_damaged(cut(saved(picture, "TIFF", compression=compression), 0))


@pytest.mark.parametrize("extra", [0, 1, 16])
def test_a_tile_may_lack_exactly_the_rows_that_overhang(extra):
    pixels = noise(12, 16)
    coded = zlib.compress(pixels.tobytes() + bytes(extra))
    data = tiff(iter([coded]), shape=(12, 16), dtype="u1", tile=(16, 16), compression="zlib")
    if extra:
        assert_damaged(data)
    else:
        assert np.array_equal(decode(data).frames[0].pixels[..., 0], pixels)


def test_a_jpeg_scan_that_stops_before_its_end_mark():
    data = tiff(noise(64, 64, 3), compression="jpeg", rowsperstrip=32)
    page = reopened(data).pages[0]
    middle = page.dataoffsets[0] + page.databytecounts[0] * 3 // 4
    assert_damaged(data[:middle] + b"\xff\xd9" + data[middle + 2 :])


def test_a_whole_jpeg_may_be_mid_grey_and_lack_its_end_mark():
    data = tiff(np.full((64, 64, 3), 128, "u1"), compression="jpeg", rowsperstrip=32)
    data = edited(data, "StripByteCounts", lambda counts: (counts[0] - 2, counts[1]))
    assert (decode(data).frames[0].pixels == 128).all()


@pytest.mark.parametrize("layout", ["strips", "tiles"])
def test_a_block_with_a_place_but_no_bytes(layout):
    assert_damaged(cut(tiff(noise(64, 64), compression="zlib", **LAYOUTS[layout]), -1, 0))


@pytest.mark.parametrize("page", [0, 1])
@pytest.mark.parametrize("name", ["TileLength", "ImageWidth", "ImageLength"])
def test_a_size_of_zero(name, page):
    data = pages(*[(noise(64, 64), LAYOUTS["tiles"])] * 2)
    assert_damaged(edited(data, name, lambda _: 0, page))


def test_an_overview_with_tiles_of_no_size():
    levels = [(noise(n, n), {"tile": (16, 16), "subfiletype": int(n < 64)}) for n in (64, 32)]
    assert_damaged(edited(pages(*levels), "TileLength", lambda _: 0, 1))
