import imagecodecs
import numpy as np
import pytest
from PIL import ImageCms

from heq.formats.codec import decode
from tests.formats.made import (
    by_opencv,
    convert,
    dicom,
    noise,
    opened,
    pixels_of,
)


@pytest.mark.parametrize(
    ("stored", "photometric", "tags", "expected"),
    [
        (np.array([[0, 4095]], "u2"), "MONOCHROME2", {"WindowCenter": 9}, [0, 4095]),
        (np.array([[0, 4095]], "u2"), "MONOCHROME1", {}, [4095, 0]),
        (np.array([[0, 4095]], "u2"), "MONOCHROME2", {"RescaleSlope": -1}, [4095, 0]),
        (
            np.array([[0, 4095]], "u2"),
            "MONOCHROME2",
            {"PresentationLUTShape": "INVERSE"},
            [4095, 0],
        ),
        (
            np.array([[0, 4095]], "u2"),
            "MONOCHROME1",
            {"PresentationLUTShape": "INVERSE"},
            [4095, 0],
        ),
        (np.array([[-2048, 0, 2047]], "i2"), "MONOCHROME2", {}, [0, 2048, 4095]),
    ],
)
def test_values_come_out_unsigned_with_black_lowest(stored, photometric, tags, expected):
    out, warnings = convert(dicom(stored, photometric, **tags), "png")
    assert by_opencv(out).tolist() == [expected]
    assert b"Doe" not in out
    assert not warnings


def test_padding_is_zero_and_nothing_else_is():
    data = dicom(np.array([[-2000, -2048, 5]], "i2"), PixelPaddingValue=-2000)
    (frame,) = decode(data).frames
    assert (frame.pixels.ravel().tolist(), frame.nodata) == ([0, 1, 2053], 0)


def test_every_frame_is_kept():
    stack = noise(3, 8, 9)
    out, _ = convert(dicom(stack, bits=8), "tif")
    assert np.array_equal(imagecodecs.tiff_decode(out, index=None), stack)


@pytest.mark.parametrize(
    ("syntax", "code"),
    [
        (
            "1.2.840.10008.1.2.4.70",
            lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=12),
        ),
        ("1.2.840.10008.1.2.4.80", imagecodecs.jpegls_encode),
        (
            "1.2.840.10008.1.2.4.90",
            lambda x: imagecodecs.jpeg2k_encode(x, codecformat="j2k", bitspersample=12),
        ),
    ],
)
def test_compressed_pixels_need_no_further_package(syntax, code):
    stored = noise(16, 16, dtype=np.uint16) >> 4
    assert np.array_equal(pixels_of(dicom(stored, coded=(syntax, code(stored))))[..., 0], stored)


def test_a_file_without_a_preamble_is_read():
    assert np.array_equal(pixels_of(dicom(noise(4, 4), bits=8)[132:])[..., 0], noise(4, 4))


def test_such_a_file_may_lack_its_first_elements():
    data = dicom(noise(4, 4), bits=8)
    assert np.array_equal(pixels_of(data[data.index(b"\2\0\2\0UI") :])[..., 0], noise(4, 4))


def test_the_colour_profile_is_kept():
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    out, _ = convert(dicom(noise(4, 4, 3), "RGB", bits=8, ICCProfile=icc), "png")
    assert opened(out).info["icc_profile"] == icc
