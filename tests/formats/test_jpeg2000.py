import imagecodecs
import numpy as np
import pytest

from heq.errors import ImageError
from heq.formats import boxes
from tests.formats.made import (
    convert,
    difference,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    shown,
    textured,
    tiff,
    with_more_contrast,
)

RAMP = (np.indices((256, 256, 3)).sum(axis=0) // 3).astype(np.uint8)


@pytest.mark.parametrize("extension", ["jp2", "j2k"])
def test_the_default_is_lossless(extension):
    out, _ = convert(saved(noise(20, 30, 3), "JPEG2000"), extension)
    assert np.array_equal(shown(out), noise(20, 30, 3))
    assert out.startswith(b"\xff\x4f") == (extension == "j2k")


def test_a_quality_makes_it_smaller():
    source = saved(scene(200, 200), "PNG")
    lossy, _ = convert(source, "jp2", quality=80)
    assert len(lossy) < len(convert(source, "jp2")[0]) / 2
    assert difference(shown(lossy), scene(200, 200)) < 3


def test_twelve_bits_widen_to_sixteen():
    stored = np.array([[0, 4095]] * 2, np.uint16)
    data = bytes(imagecodecs.jpeg2k_encode(stored, bitspersample=12))
    assert pixels_of(data)[0].ravel().tolist() == [0, 65535]


@pytest.mark.parametrize("bands", [2, 3, 4, 5])
def test_signed_bands_are_kept(bands):
    pixels = noise(8, 9, bands, dtype=np.int16)
    out, _ = convert(tiff(pixels, photometric="minisblack", planarconfig="contig"), "jp2")
    assert np.array_equal(pixels_of(out), pixels)


def test_georeferencing_is_kept():
    box = boxes.pack(b"uuid", bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"), b"a GeoTIFF")
    data = saved(scene(), "JPEG2000") + box
    assert box in convert(data, "jp2")[0]
    assert "georeferencing" in convert(data, "png")[1]


@pytest.mark.parametrize("irreversible", [False, True])
@pytest.mark.parametrize("rate", [10, 60])
def test_a_lossy_file_keeps_about_its_size(irreversible, rate):
    data = saved(textured(), "JPEG2000", irreversible=irreversible, quality_layers=[rate])
    out, pixels = with_more_contrast(data, "jp2")
    assert 0.9 < len(out) / len(data) < 2
    assert difference(shown(out), pixels) < 8


@pytest.mark.parametrize("options", [{}, {"num_resolutions": 1}, {"tile_size": (32, 32), "mct": 1}])
@pytest.mark.parametrize("pixels", [textured(), noise(6, 8, 3).repeat(32, 0).repeat(32, 1), RAMP])
def test_a_lossless_file_stays_lossless(pixels, options):
    out, enhanced = with_more_contrast(saved(pixels, "JPEG2000", **options), "jp2")
    assert np.array_equal(shown(out), enhanced)


def test_srgb_with_a_fourth_band_stays_srgb():
    srgb = b"colr\1\0\0\0\0\0\x10"
    data = saved(noise(8, 9, 4), "JPEG2000").replace(b"cdef", b"free")
    out, _ = convert(data, "jp2", strip=True)
    assert srgb in data
    assert srgb in out
    assert np.array_equal(pixels_of(out), noise(8, 9, 4))


@pytest.mark.parametrize("decibels", [35, 50])
def test_lossy_deep_colour_keeps_about_its_size(decibels):
    data = bytes(imagecodecs.jpeg2k_encode(textured() * np.uint16(257), level=decibels))
    out, pixels = with_more_contrast(data, "jp2")
    assert 0.9 < len(out) / len(data) < 2
    assert difference(pixels_of(out), pixels) < 4 * 257


@pytest.mark.parametrize("extension", ["jp2", "j2k"])
@pytest.mark.parametrize(
    "tail", [b"\n", b"Downloaded from a gallery\r\n", bytes(99), b"\0\0\0\2abcd"]
)
def test_bytes_after_the_end_are_ignored(tail, extension):
    data = bytes(imagecodecs.jpeg2k_encode(scene(), codecformat=extension))
    assert np.array_equal(pixels_of(data + tail), scene())


def test_a_cut_in_metadata_after_the_picture_fails():
    data = saved(scene(), "JPEG2000") + boxes.pack(b"xml ", b"<place>here</place>")
    with pytest.raises(ImageError, match="ends early"):
        pixels_of(data[:-3])


def test_only_a_comment_that_is_not_the_encoders_gives_a_warning():
    assert convert(saved(scene(), "JPEG2000"), "jp2")[1] == ""
    assert "comments" in convert(saved(scene(), "JPEG2000", comment="words"), "jp2")[1]


@pytest.mark.parametrize("sigma", [0, 1, 30, 300, 3000])
def test_lossless_deep_samples_stay_lossless_however_noisy(sigma):
    rows, columns = np.indices((192, 256))
    waves = 30000 + 9000 * np.sin(rows / 23) * np.cos(columns / 17)
    samples = np.random.default_rng(0).normal(waves, sigma).astype(np.uint16)
    out, pixels = with_more_contrast(bytes(imagecodecs.jpeg2k_encode(samples)), "jp2")
    assert np.array_equal(np.asarray(opened(out)), pixels[..., 0])


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (70, 3, 3), (9, 9, 4)])
def test_a_tiny_lossy_file_is_written(shape):
    data = saved(np.full(shape, 99, np.uint8), "JPEG2000", irreversible=True)
    assert difference(shown(convert(data, "jp2")[0]), shown(data)) < 2
