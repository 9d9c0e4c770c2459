"""Lazy frames: any rows equal those of the whole frame, and cost no more reading than they must."""

import io
import struct

import numpy as np
import pytest
from PIL import Image

from heq.core.image.frame import LazyFrame
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.codec import decode, encode
from tests.formats.made import noise, saved, scene, tiff
from tests.formats.test_damage import huge_tiff, patched
from tests.formats.tiff.made import by_gdal, gdal_reads, landscape, lazily, nodata_tag, reopened

TILES = {"tiled": True, "blockxsize": 32, "blockysize": 16}


def masked(dataset):
    dataset.write_mask(noise(*dataset.shape) > 99)


def with_a_hole(dtype, value):
    bands = landscape(dtype=dtype)
    bands[:, :40, :70] = value
    return bands


BY_GDAL = {
    "one strip": lambda: by_gdal(landscape(3, dtype="u2"), blockysize=70),
    "planar": lambda: by_gdal(landscape(5, dtype="i2"), interleave="band", endianness="big"),
    "strips": lambda: by_gdal(landscape(3), compress="lzw", predictor=2, blockysize=7),
    "tiles": lambda: by_gdal(landscape(2, dtype="f4"), compress="zstd", predictor=3, **TILES),
    "differenced floats": lambda: by_gdal(landscape(dtype="f4"), compress="deflate", predictor=2),
    "planar tiles": lambda: by_gdal(landscape(3), interleave="band", **TILES),
    "planar jpeg": lambda: by_gdal(landscape(3), compress="jpeg", interleave="band", blockysize=16),
    "mask": lambda: by_gdal(landscape(), masked, compress="deflate", **TILES),
    "sparse": lambda: by_gdal(with_a_hole("i2", -9), nodata=-9, sparse_ok=True, **TILES),
    "lerc": lambda: by_gdal(with_a_hole("f4", np.nan), compress="lerc", **TILES),
}
OTHERS = {
    "alpha": lambda: tiff(noise(40, 9, 4), extrasamples=["assocalpha"], photometric="rgb"),
    "palette": lambda: saved(Image.fromarray(scene()).convert("P"), "TIFF"),
    "palette with nodata": lambda: tiff(
        np.arange(200, dtype="u1").reshape(40, 5),
        colormap=np.arange(256, dtype="u2")[None].repeat(3, 0) * 257,
        extratags=nodata_tag("199"),
    ),
    "12 bits": lambda: tiff(noise(40, 9, dtype="u2") >> 4, bitspersample=12),
    "fax": lambda: saved(noise(40, 30) > 127, "TIFF", compression="group4"),
    "cmyk": lambda: saved(Image.fromarray(scene()).convert("CMYK"), "TIFF"),
    "ycbcr": lambda: saved(Image.fromarray(scene()).convert("YCbCr"), "TIFF"),
    "channels": lambda: tiff(noise(2, 3, 40, 9), ome=True, metadata={"axes": "CZYX"}),
    "one directory": lambda: tiff(noise(3, 2, 40, 9), imagej=True, truncate=True),
    "volume": lambda: tiff(noise(5, 40, 20), volumetric=True, tile=(2, 16, 16)),
}


@pytest.mark.parametrize("kind", BY_GDAL)
def test_the_samples_are_those_that_gdal_reads(kind):
    data = BY_GDAL[kind]()
    pixels = decode(data).frames[0].pixels
    assert np.array_equal(np.moveaxis(pixels, 2, 0), gdal_reads(data), equal_nan=True)


@pytest.mark.parametrize("kind", BY_GDAL | OTHERS)
def test_any_rows_equal_those_of_the_whole(kind):
    data = (BY_GDAL | OTHERS)[kind]()
    whole, lazy = decode(data), lazily(data)
    for frame, lazy_frame in zip(whole.frames, lazy.frames, strict=True):
        assert isinstance(lazy_frame, LazyFrame)
        assert (lazy_frame.kind, lazy_frame.size) == (frame.kind, frame.size)
        for start, stop in [(0, 18), (14, 34), (30, 31), (3, 5), (16, 32), (30, frame.size[0])]:
            got, expected = (each.rows(slice(start, stop)) for each in (lazy_frame, frame))
            for name in ("pixels", "alpha", "valid"):
                np.testing.assert_array_equal(getattr(got, name), getattr(expected, name))
                assert (getattr(lazy_frame.template, name) is None) == (getattr(got, name) is None)
    assert encode(lazy, "tif") == encode(whole, "tif")


class Counted(io.BytesIO):
    def read(self, size=-1):
        self.reads.append(size)
        return super().read(size)


@pytest.mark.parametrize("margin", [0, 3])
def test_a_pass_reads_each_tile_once_and_many_at_a_time(margin):
    file = Counted(tiff(noise(256, 160), tile=(32, 16)))
    file.reads = []
    (frame,) = lazily(file).frames
    file.reads.clear()
    for top in range(0, 256, 64):
        frame.rows(slice(max(top - margin, 0), min(top + 64 + margin, 256)))
    assert (len(file.reads), sum(file.reads)) == (4, 256 * 160)


def test_only_a_large_file_is_lazy():
    assert codec.open(io.BytesIO(tiff(noise(8, 8)))).chunked is None
    large = tiff(
        iter([noise(512, 512), *[None] * 399]), shape=(10240, 10240), dtype="u1", tile=(512, 512)
    )
    chunked = codec.open(io.BytesIO(large)).chunked
    assert (chunked.pixels, chunked.memory) == (10240**2, 512 * 10240)


def test_a_header_that_promises_too_much_is_refused():
    with pytest.raises(ImageError, match="ends early"):
        lazily(huge_tiff())
    narrow = tiff(noise(8, 8), compression="zlib")
    with pytest.raises(ImageError, match="too few pixels"):
        decode(patched(narrow, struct.pack("<HHI", 256, 4, 1), 8, "<I", 10**6))


def test_a_bad_tile_fails_the_rows_that_need_it():
    data = bytearray(tiff(noise(64, 32), tile=(16, 16), compression="zlib"))
    data[reopened(data).pages[0].dataoffsets[-1] + 40] ^= 1
    picture = lazily(bytes(data))
    assert np.array_equal(picture.frames[0].rows(slice(0, 48)).pixels[..., 0], noise(64, 32)[:48])
    with pytest.raises(ImageError, match=r"^the file is damaged \(its pixel data is corrupt\)$"):
        encode(picture, "tif")


@pytest.mark.parametrize("compression", ["zlib", "zstd", "lzw", "packbits"])
def test_a_last_strip_may_be_filled_up(compression):
    data = tiff(noise(32, 20), compression=compression, rowsperstrip=16)
    data = patched(data, struct.pack("<HHI", 257, 4, 1), 8, "<I", 20)
    data = data.replace(b"[32, 20]", b"[20, 20]")
    assert np.array_equal(decode(data).frames[0].pixels[..., 0], noise(32, 20)[:20])


def test_a_tile_far_larger_than_its_picture_is_refused_before_it_is_decoded():
    data = tiff(noise(8, 8), tile=(16, 16), compression="lzw")
    with pytest.raises(ImageError, match="tiles far larger"):
        decode(patched(data, struct.pack("<HHI", 322, 4, 1), 8, "<I", 1 << 30))
