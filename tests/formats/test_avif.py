import struct

import cv2
import imagecodecs
import numpy as np
import pytest
from PIL import ExifTags

from heq.formats import boxes
from heq.formats.picture import upright
from tests.formats.made import (
    EVERY_KIND,
    SRGB,
    animation,
    camera_exif,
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
    xmp_packet,
)


@pytest.fixture(autouse=True, params=["with OpenCV's AVIF", "as on Windows"])
def opencv(request, monkeypatch):
    if request.param == "as on Windows":
        monkeypatch.setattr(cv2, "haveImageWriter", lambda name: False)
        monkeypatch.delattr(cv2, "imencodeWithMetadata")


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_samples_widen_and_return_to_their_depth(bits):
    stored = (scene().astype(np.uint16) << (bits - 8)) + 1
    data = bytes(imagecodecs.avif_encode(stored, level=100, bitspersample=bits))
    assert difference(pixels_of(data), stored * (65535 / (2**bits - 1))) < 1
    out, warnings = convert(data, "avif")
    assert difference(imagecodecs.avif_decode(out), stored) < 2**bits / 200
    assert not warnings


def test_sixteen_bits_become_twelve_with_a_warning():
    out, warnings = convert(saved(np.full((8, 8), 65535, np.uint16), "PNG"), "avif")
    assert (imagecodecs.avif_decode(out) == 4095).all()
    assert "12 bits" in warnings


def test_grey_stays_grey():
    out, _ = convert(saved(scene()[..., 0], "PNG"), "avif")
    assert difference(pixels_of(out), scene()[..., :1]) < 2


def test_an_hdr_colour_space_is_kept():
    data = bytes(imagecodecs.avif_encode(scene(), level=90, primaries=9, transfer=16, matrix=9))
    assert b"nclx\0\x09\0\x10" in convert(data, "avif")[0]
    assert b"cICP\x09\x10\0\1" in convert(data, "png")[0]


def test_an_animation_holds_no_date():
    out, _ = convert(EVERY_KIND["animated avif"](), "avif")
    assert not any(boxes.find(out, b"moov", b"mvhd")[4:12])


@pytest.mark.parametrize("bands", [0, slice(2), slice(3)])
def test_exif_is_written_byte_for_byte(bands):
    exif = camera_exif(6).replace(b"Maker", "Zoë!".encode())
    out, warnings = convert(saved(scene()[..., bands], "PNG", exif=exif), "avif")
    assert exif[6:] in out
    assert opened(out).getexif()[ExifTags.Base.Orientation] == 6
    assert not warnings


def test_an_orientation_in_the_boxes_joins_exif_that_stays_whole():
    # Pillow moves the orientation out of EXIF and into the boxes.
    data = saved(scene(), "AVIF", exif=camera_exif(6)).replace(b"Maker", "Zoë!".encode())
    out, _ = convert(data, "jpg")
    assert "Zoë!".encode() in out
    exif = opened(out).getexif()
    assert exif[ExifTags.Base.Orientation] == 6
    assert ExifTags.GPS.GPSLatitude in exif.get_ifd(ExifTags.IFD.GPSInfo)


LOSSY = {
    "colour": lambda: saved(textured(), "AVIF", quality=40),
    "fine colour": lambda: saved(textured(), "AVIF", quality=80, subsampling="4:4:4"),
    "grey": lambda: saved(textured()[..., 0], "AVIF", quality=60),
    "alpha": lambda: saved(np.dstack([textured(), np.tri(192, 256, dtype="u1") * 255]), "AVIF"),
    "animation": lambda: animation([textured(), textured()[::-1]], "AVIF", quality=50),
}


@pytest.mark.parametrize("kind", LOSSY)
def test_a_lossy_file_keeps_about_its_size(kind):
    data = LOSSY[kind]()
    out, pixels = with_more_contrast(data, "avif")
    assert 0.9 < len(out) / len(data) < 2
    assert difference(pixels_of(out), pixels) < 6


@pytest.mark.parametrize("bands", [0, slice(2), slice(3)])
def test_a_lossless_file_stays_lossless(bands):
    data = bytes(imagecodecs.avif_encode(textured(64, 96)[..., bands].copy(), level=100))
    out, pixels = with_more_contrast(data, "avif")
    assert np.array_equal(pixels_of(out), pixels)


def test_deep_grey_from_another_format_is_lossless_to_twelve_bits():
    pixels = textured()[..., 0] * np.uint16(257)
    out, _ = convert(saved(pixels, "PNG"), "avif")
    assert np.array_equal(imagecodecs.avif_decode(out), np.rint(pixels * (4095 / 65535)))


@pytest.mark.parametrize("bits", [8, 12])
@pytest.mark.parametrize("has_alpha", [False, True])
@pytest.mark.parametrize(("subsampling", "flags"), [("444", 0), ("422", 8), ("420", 12)])
def test_subsampling_alpha_and_metadata_go_together(subsampling, flags, has_alpha, bits):
    samples = np.dstack([scene(), noise(48, 64)])[..., : 3 + has_alpha]
    metadata = {"exif": camera_exif(6), "xmp": xmp_packet(), "icc_profile": SRGB}
    source = saved(samples, "WEBP", lossless=True, exact=True, **metadata)
    out, _ = convert(source, "avif", subsampling=subsampling, depth=8 if bits == 8 else 16)
    assert boxes.find(out, b"meta", b"iprp", b"ipco", b"av1C")[2] & 12 == flags
    assert difference(shown(out), upright(scene(), 6)) < 3
    expected = np.rint(samples[..., 3:] * ((2**bits - 1) / 255))
    assert np.array_equal(imagecodecs.avif_decode(out)[..., 3:], expected)
    assert camera_exif(6)[6:] in out
    assert opened(out).info["xmp"] == xmp_packet()
    assert opened(out).info["icc_profile"] == SRGB
    assert b"nclx\0\2\0\2" in out


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("entry", [">HHIHxx", ">HHII"])
def test_the_boxes_turn_the_picture_as_exif_does(entry, orientation):
    tag = struct.pack(entry, ExifTags.Base.Orientation, 3 if "x" in entry else 4, 1, orientation)
    exif = b"Exif\0\0MM\0*\0\0\0\x08\0\1" + tag + bytes(4)
    out, _ = convert(saved(scene(), "PNG", exif=exif), "avif")
    assert difference(shown(out), upright(scene(), orientation)) < 2


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("shape", [(48, 64), (48, 64, 3), (2, 48, 64, 3)])
def test_colour_codes_that_only_the_av1_header_states_are_read(shape, bits):
    samples = np.full(shape, 99, np.uint8 if bits == 8 else np.uint16)
    data = imagecodecs.avif_encode(samples, level=90, bitspersample=bits, primaries=9, transfer=16)
    data = bytes(data).replace(b"colrnclx", b"freenclx")
    assert b"nclx\0\x09\0\x10" in convert(data, "avif")[0]


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (70, 3, 3), (2, 20_000, 3)])
def test_a_tiny_lossy_file_is_written(shape):
    data = saved(np.full(shape, 99, np.uint8), "AVIF")
    assert difference(shown(convert(data, "avif")[0]), shown(data)) < 2


def test_deep_grey_with_alpha_stays_lossless():
    samples = noise(20, 30, 2, dtype=np.uint16)
    source = tiff(samples, photometric="minisblack", extrasamples=["unassalpha"])
    out, _ = convert(source, "avif")
    assert np.array_equal(imagecodecs.avif_decode(out), np.rint(samples * (4095 / 65535)))


@pytest.mark.parametrize("bands", [2, 4])
@pytest.mark.parametrize("quality", [90, 100])
def test_alpha_that_becomes_opaque_in_twelve_bits_is_left_out(bands, quality):
    samples = np.full((8, 8, bands), 65534, np.uint16)
    out, _ = convert(bytes(imagecodecs.png_encode(samples)), "avif", quality=quality)
    assert shown(out, "RGBA").min() > 253


def test_an_animation_is_turned_upright_and_keeps_its_exif():
    exif = camera_exif(6).replace(b"Maker", "Zoë!".encode())
    out, _ = convert(animation([scene(), scene(seed=1)], "WEBP", exif=exif), "avif")
    assert "Zoë!".encode() in out
    assert difference(shown(out), upright(scene(), 6)) < 4
