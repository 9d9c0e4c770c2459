from dataclasses import replace

import numpy as np
import pytest
from PIL import ExifTags, ImageSequence

from heq.core.image.frame import ColourModel, Frame
from heq.errors import ImageError
from heq.formats.codec import decode, encode
from heq.formats.picture import upright
from tests.formats.made import (
    LATITUDE,
    SRGB,
    animation,
    by_opencv,
    camera_exif,
    convert,
    difference,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    shown,
    tiff,
    xmp_packet,
)


def photo(orientation=1):
    options = {"exif": camera_exif(orientation), "icc_profile": SRGB, "xmp": xmp_packet()}
    return saved(scene(), "JPEG", quality=95, dpi=(300, 300), **options)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_upright_turns_as_pillow_does(orientation):
    data = saved(scene(), "PNG", exif=camera_exif(orientation))
    assert np.array_equal(upright(scene(), orientation), shown(data))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp", "avif", "bmp", "ppm", "jp2"])
def test_the_output_shows_the_same_way_up(extension, orientation):
    source = photo(orientation)
    assert difference(shown(convert(source, extension)[0]), shown(source)) < 3


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp", "avif"])
def test_metadata_crosses_to_another_format_and_back(extension):
    there, _ = convert(photo(), extension)
    for data in (there, convert(there, "jpg")[0]):
        image = opened(data)
        exif = image.getexif()
        assert exif[ExifTags.Base.Make] == "Maker"
        assert exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal].startswith("2020")
        assert exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitude] == LATITUDE
        assert image.info["icc_profile"] == SRGB
        assert image.info["xmp"] == xmp_packet()


@pytest.mark.parametrize("extension", ["png", "tif", "bmp", "jp2"])
def test_resolution_crosses_to_another_format_and_back(extension):
    there, _ = convert(photo(), extension)
    assert opened(there).info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert opened(convert(there, "jpg")[0]).info["dpi"] == (300, 300)


@pytest.mark.parametrize("extension", ["bmp", "gif", "jp2"])
def test_a_profile_survives_formats_where_pillow_does_not_look_for_one(extension):
    there, _ = convert(photo(), extension)
    assert opened(convert(there, "png")[0]).info["icc_profile"] == SRGB


def test_metadata_without_a_place_is_named_in_a_warning():
    assert "ICC profile, EXIF, XMP, resolution" in convert(photo(), "ppm")[1]


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp", "avif"])
def test_strip_keeps_the_profile_and_the_way_up(extension):
    out, warnings = convert(photo(6), extension, strip=True)
    assert opened(out).info["icc_profile"] == SRGB
    assert opened(out).size == (48, 64)
    assert difference(shown(out), shown(photo(6))) < 3
    assert b"Maker" not in out
    assert b"Rating" not in out
    assert not warnings


@pytest.mark.parametrize("extension", ["jpg", "png", "tif"])
def test_a_colour_profile_does_not_stay_on_grey(extension):
    picture = decode(photo())
    gray = Frame(picture.frames[0].pixels[..., :1].copy(), ColourModel.GRAY)
    out, _ = encode(replace(picture, frames=[gray]), extension)
    assert opened(bytes(out)).mode == "L"
    assert not opened(bytes(out)).info.get("icc_profile")


@pytest.mark.parametrize("extension", ["png", "tif", "webp", "avif", "bmp", "jp2", "j2k"])
@pytest.mark.parametrize("samples", [2, 4])
def test_alpha_is_kept_bit_for_bit(extension, samples):
    pixels = noise(20, 30, samples)
    out, _ = convert(saved(pixels, "PNG"), extension)
    assert np.array_equal(shown(out, "RGBA")[..., 3], pixels[..., -1])
    assert np.array_equal(decode(out).frames[0].alpha, pixels[..., -1])


def test_a_format_without_alpha_gets_white_behind():
    pixels = np.array([[[10, 20, 30, 0], [10, 20, 30, 255], [0, 0, 0, 51]]], np.uint8)
    out, warnings = convert(saved(pixels, "PNG"), "ppm")
    assert shown(out).tolist() == [[[255] * 3, [10, 20, 30], [204] * 3]]
    assert "white" in warnings


@pytest.mark.parametrize("extension", ["png", "tif", "ppm", "jp2"])
def test_sixteen_bit_colour_is_kept(extension):
    pixels = noise(20, 30, 3, dtype=np.uint16)
    out, warnings = convert(tiff(pixels, software=False), extension)
    assert np.array_equal(by_opencv(out), pixels)
    assert np.array_equal(pixels_of(out), pixels)
    assert not warnings


@pytest.mark.parametrize(
    ("source", "extension", "expected"),
    [
        (np.array([[0, 257 * 100, 65535]], np.uint16), "bmp", [0, 100, 255]),
        (np.array([[-32768, 0, 32767]], np.int16), "png", [0, 32768, 65535]),
        (np.array([[-128, 0, 127]], np.int8), "png", [0, 128, 255]),
        (np.array([[0, 0.25, 1]], np.float32), "png", [0, 16384, 65535]),
    ],
)
def test_a_depth_that_does_not_fit_is_scaled_with_a_warning(source, extension, expected):
    out, warnings = convert(tiff(source), extension)
    assert by_opencv(out).tolist() == [expected]
    assert f"cannot hold {source.dtype.name}" in warnings


def test_a_chosen_depth_needs_no_warning():
    out, warnings = convert(saved(scene(), "PNG"), "png", depth=16)
    assert np.array_equal(by_opencv(out), scene().astype(np.uint16) * 257)
    assert not warnings


@pytest.mark.parametrize("source", ["GIF", "PNG", "WEBP", "AVIF"])
@pytest.mark.parametrize("extension", ["gif", "png", "webp", "avif"])
def test_animations_keep_frames_and_timing(source, extension):
    data = animation([scene(seed=n) for n in range(3)], source, duration=[40, 100, 250], loop=0)
    seen = []
    for image in (opened(data), opened(convert(data, extension)[0])):
        frames = ImageSequence.Iterator(image)
        seen.append([(np.asarray(f.convert("RGB")), f.info["duration"]) for f in frames])
    assert [duration for _, duration in seen[1]] == [40, 100, 250]
    assert all(difference(a, b) < 6 for (a, _), (b, _) in zip(*seen, strict=True))


@pytest.mark.parametrize("extension", ["gif", "png", "webp", "avif"])
def test_frames_that_have_become_alike_are_not_merged(extension):
    picture = decode(animation([scene(seed=n) for n in range(3)], "PNG", duration=40))
    out, _ = encode(replace(picture, frames=picture.frames[:1] * 3), extension)
    assert opened(bytes(out)).n_frames == 3


@pytest.mark.parametrize("extension", ["gif", "png", "webp", "avif"])
def test_animations_keep_their_transparency(extension):
    frames = [np.dstack([scene(), noise(48, 64, seed=n) // 128 * 255]) for n in range(3)]
    out, _ = convert(animation(frames, "PNG", duration=40), extension)
    for seen, frame in zip(ImageSequence.Iterator(opened(out)), frames, strict=True):
        assert np.array_equal(np.asarray(seen.convert("RGBA"))[..., 3], frame[..., 3])


@pytest.mark.parametrize(
    ("shape", "options", "extension", "cause"),
    [
        ((5, 8, 8), {}, "jpg", "5 frames"),
        ((5, 8, 8), {}, "png", "5 frames"),
        ((8, 8, 5), {"planarconfig": "contig"}, "png", "5 bands"),
        ((1, 20_000), {}, "webp", "16,383 pixels a side"),
    ],
)
def test_what_a_format_cannot_hold_is_an_error(shape, options, extension, cause):
    with pytest.raises(ImageError, match=cause):
        convert(tiff(noise(*shape), photometric="minisblack", **options), extension)
