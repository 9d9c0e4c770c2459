import imagecodecs
import numpy as np
import pytest

from heq.formats import boxes
from tests.formats.made import (
    convert,
    difference,
    noise,
    pixels_of,
    saved,
    scene,
    shown,
    tiff,
)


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
