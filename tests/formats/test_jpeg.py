import re
import struct
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from PIL import Image, JpegImagePlugin

from heq.errors import ImageError
from heq.formats.codec import decode
from tests.formats.made import (
    SRGB,
    animation,
    convert,
    difference,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    with_segment,
    xmp_packet,
)
from tests.pictures import load, run

EOI = b"\xff\xd9"


def by_sampling(factors):
    options = [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, factors]
    return cv2.imencode(".jpg", noise(48, 64, 3), options)[1].tobytes()


CODINGS = {
    "baseline": lambda: saved(noise(48, 64, 3), "JPEG"),
    "progressive": lambda: saved(noise(48, 64, 3), "JPEG", progressive=True),
    "restarts": lambda: saved(noise(48, 64, 3), "JPEG", restart_marker_blocks=2),
    "4:1:1": lambda: by_sampling(cv2.IMWRITE_JPEG_SAMPLING_FACTOR_411),
    "12-bit": lambda: bytes(
        imagecodecs.jpeg8_encode(noise(48, 64, dtype=np.uint16) >> 4, 90, bitspersample=12)
    ),
}


def test_every_libjpeg_quality_is_recognised():
    for quality in range(1, 101):
        assert decode(saved(scene(8, 8), "JPEG", quality=quality)).compression.quality == quality


@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_quality_and_subsampling_follow_the_source(subsampling):
    source = saved(scene(), "JPEG", quality=61, subsampling=subsampling)
    out = opened(convert(source, "jpg")[0])
    assert out.quantization == opened(source).quantization
    assert JpegImagePlugin.get_sampling(out) == subsampling


def test_unusual_subsampling_becomes_444():
    out, _ = convert(by_sampling(cv2.IMWRITE_JPEG_SAMPLING_FACTOR_440), "jpg")
    assert JpegImagePlugin.get_sampling(opened(out)) == 0


@pytest.mark.parametrize(("options", "quality"), [({}, 95), ({"quality": 40}, 40)])
def test_quality_from_another_format(options, quality):
    out, _ = convert(saved(scene(), "PNG"), "jpg", **options)
    assert opened(out).quantization == opened(saved(scene(), "JPEG", quality=quality)).quantization


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("ending", [b"", EOI])
def test_a_cut_in_the_pixel_data_always_fails(coding, ending):
    data = CODINGS[coding]()
    scans = [match.start() for match in re.finditer(b"\xff\xda", data)]
    for length in [*scans, *range(scans[0], len(data) - 8, 37)]:
        with pytest.raises(ImageError):
            decode(data[:length] + ending)


ODDITIES = {
    "no end marker": (lambda data: data[:-2], ""),
    "half an end marker": (lambda data: data[:-1], ""),
    "padding": (lambda data: data + bytes(99), ""),
    "trailer": (lambda data: data + b"trailer", ""),
    "between markers": (lambda data: data.replace(b"\xff\xdb", b"junk\xff\xdb", 1), ""),
    "video": (lambda data: data + b"\0\0\0\x18ftypmp42", "motion photo"),
    "zeros before the end": (lambda data: data[:-2] + bytes(999) + EOI, ""),
    "zeros for an end": (lambda data: data[:-2] + bytes(999), ""),
    "junk before the end": (lambda data: data[:-2] + b"junk" * 5 + EOI, "stray bytes"),
    "JFIF version": (lambda data: data.replace(b"JFIF\0\1", b"JFIF\0\7"), ""),
    "damaged EXIF": (lambda data: with_segment(data, 0xE1, b"Exif\0\0II*\0\xff\xff\0\0"), "EXIF"),
}


@pytest.mark.parametrize("coding", ["baseline", "progressive"])
@pytest.mark.parametrize("oddity", ODDITIES)
def test_harmless_oddities_are_read(coding, oddity):
    change, warning = ODDITIES[oddity]
    data = CODINGS[coding]()
    picture = decode(change(data))
    assert np.array_equal(picture.frames[0].pixels, pixels_of(data))
    assert [warning in each for each in picture.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("oddity", ["between markers", "JFIF version"])
def test_an_oddity_does_not_hide_a_cut(oddity):
    data = ODDITIES[oddity][0](CODINGS["baseline"]())
    with pytest.raises(ImageError, match="ends early"):
        decode(data[:-300] + EOI)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("share", [0.03, 0.1, 0.33, 0.6])
def test_zeros_for_the_rest_of_a_file_are_damage(coding, share):
    data = CODINGS[coding]()
    with pytest.raises(ImageError, match="damaged"):
        decode(data[: -int(share * len(data))].ljust(len(data), b"\0"))


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize("rest", [2, 3000])
def test_a_hole_of_zeros_is_damage(optimize, rest):
    data = saved(noise(200, 200, 3), "JPEG", quality=95, optimize=optimize)
    with pytest.raises(ImageError, match="damaged"):
        decode(data[: -rest - 9000] + bytes(9000) + data[-rest:])


def test_zeros_from_anywhere_near_a_restart_are_damage():
    data = CODINGS["restarts"]()
    for restart in re.finditer(rb"\xff[\xd0-\xd7]", data):
        for length in range(restart.start() - 6, restart.end() + 2):
            with pytest.raises(ImageError, match="damaged"):
                decode(data[:length].ljust(len(data), b"\0"))


def test_a_whole_picture_may_end_in_a_zero_before_its_padding():
    neutral = [saved(noise(16, 16, seed=n)[..., None].repeat(3, 2), "JPEG") for n in range(40)]
    assert any(data[-3] == 0 for data in neutral)
    for data in neutral:
        picture = decode(data[:-2] + bytes(99))
        assert np.array_equal(picture.frames[0].pixels, pixels_of(data))
        assert not picture.warnings


def test_lossless_colour_can_become_grey(here):
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(scene(), lossless=True))
    for name in ("b.jpg", "b.png"):
        run("clahe", "a.jpg", name, "--space", "gray")
    assert np.array_equal(imagecodecs.jpeg8_decode(Path("b.jpg").read_bytes()), load("b.png"))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_the_mask_that_gdal_appends_is_heeded_and_kept(here):
    valid = np.tri(45, 61, 9, bool)
    with rasterio.open("a.tif", "w", "GTiff", 61, 45, 1, dtype="uint8") as source:
        source.write(np.where(valid, noise(45, 61) // 8 + 40, 250).astype(np.uint8), 1)
        source.write_mask(valid)
    rasterio.shutil.copy("a.tif", "a.jpg", driver="JPEG", quality=100)
    run("stretch", "a.jpg", "b.jpg")
    with rasterio.open("b.jpg") as result:
        assert np.array_equal(result.dataset_mask() > 0, valid)
        assert np.ptp(result.read(1)[valid]) > 240
    assert "nodata mask" in run("stretch", "a.jpg", "b.png").errors


def test_black_that_is_coded_as_zeros_is_no_damage():
    endings = set()
    for columns in range(64, 80):
        pixels = np.pad(noise(9, columns, dtype=np.uint16), ((0, 90), (0, 0)))
        data = bytes(imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=16))
        assert np.array_equal(pixels_of(data)[..., 0], pixels)
        endings.add(data[-3])
    assert 0 in endings


@pytest.mark.parametrize("subsampling", ["444", "422", "420"])
@pytest.mark.parametrize("size", [(2601, 2003), (9, 65500), (65500, 9)])
def test_strips_give_the_pixels_of_one_encoding(subsampling, size):
    pixels = cv2.resize(noise(90, 90, 3), size[::-1])
    out, _ = convert(saved(pixels, "BMP"), "jpg", quality=90, subsampling=subsampling)
    whole = saved(pixels, "JPEG", quality=90, subsampling=":".join(subsampling))
    assert np.array_equal(opened(out), opened(whole))
    assert not decode(out).warnings


@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("bands", [1, 3])
def test_lossless_stays_lossless(bits, bands):
    pixels = (noise(9, 9, bands, dtype=np.uint16) >> 16 - bits).astype("u1" if bits == 8 else "u2")
    data = bytes(imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=bits))
    out, warnings = convert(with_segment(data, 0xFE, b"words"), "jpg")
    assert np.array_equal(np.atleast_3d(imagecodecs.jpeg8_decode(out)), pixels)
    assert (b"words" in out, warnings) == (True, "")
    assert b"\xff\xc3" not in convert(data, "jpg", quality=90)[0][:200]


@pytest.mark.parametrize("subsampling", ["444", "422", "420"])
def test_twelve_bits_stay_twelve_unless_eight_are_asked_for(subsampling):
    pixels = scene().astype(np.uint16) * 16
    data = bytes(imagecodecs.jpeg8_encode(pixels, 95, subsampling=subsampling, bitspersample=12))
    out, warnings = convert(data, "jpg")
    assert difference(imagecodecs.jpeg8_decode(out), pixels) < 32
    assert (decode(out).compression, warnings) == (decode(data).compression, "")
    assert difference(np.asarray(opened(convert(data, "jpg", depth=8)[0])), scene()) < 3


def test_twelve_bits_widen_to_sixteen():
    data = bytes(imagecodecs.jpeg8_encode(np.full((8, 8), 4095, np.uint16), 100, bitspersample=12))
    assert (pixels_of(data) == 65535).all()


def test_cmyk_is_read_as_it_looks():
    picture = decode(saved(Image.fromarray(scene()).convert("CMYK"), "JPEG", quality=98))
    assert difference(picture.frames[0].pixels, scene()) < 2
    assert "CMYK" in picture.warnings[0]


def test_a_profile_of_many_segments_is_kept():
    profile = SRGB + noise(200_000).tobytes()
    out, _ = convert(saved(scene(), "JPEG", icc_profile=profile), "jpg")
    assert opened(out).info["icc_profile"] == profile


def test_comments_and_vendor_segments_are_kept():
    source = with_segment(saved(scene(), "JPEG", comment=b"caf\xe9"), 0xE5, b"vendor")
    out = opened(convert(source, "jpg")[0])
    assert out.info["comment"] == b"caf\xe9"
    assert out.app["APP5"] == b"vendor"


def test_a_preview_in_a_vendor_segment_is_dropped():
    source = with_segment(saved(scene(), "JPEG"), 0xE3, saved(scene(8, 8), "JPEG"))
    assert "APP3" not in opened(convert(source, "jpg")[0]).app


def test_the_second_picture_of_an_mpo_is_dropped_with_a_warning():
    out, warnings = convert(animation([scene(), scene(seed=1)], "MPO"), "mpo")
    assert b"MPF\0" not in out
    assert "second picture" in warnings


def test_xmp_too_long_for_a_segment_is_extended():
    long = f"<xmp:Label>{'x' * 150_000}</xmp:Label>"
    jpeg, _ = convert(saved(scene(), "WEBP", xmp=xmp_packet(elements=long)), "jpg")
    assert b"HasExtendedXMP" in opened(jpeg).info["xmp"]
    packet = opened(convert(jpeg, "webp")[0]).info["xmp"]
    assert long.encode() in packet
    assert b"HasExtendedXMP" not in packet


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "jp2"])
def test_iptc_is_kept_and_the_photoshop_thumbnail_is_not(extension):
    def resource(number, data):
        return struct.pack(">4sHHI", b"8BIM", number, 0, len(data)) + data

    iptc = b"\x1c\x02\x78\x00\x07caption"
    resources = b"Photoshop 3.0\0" + resource(1036, b"old tones!") + resource(1028, iptc)
    there, _ = convert(with_segment(saved(scene(), "JPEG"), 0xED, resources), extension)
    assert opened(convert(there, "jpg")[0]).info["photoshop"] == {1028: iptc}


def test_a_picture_in_xmp_is_named():
    xmp = xmp_packet('xmlns:GImage="http://ns.google.com/photos/1.0/image/" GImage:Data="QUJD"')
    out, warnings = convert(saved(scene(), "JPEG", xmp=xmp), "jpg")
    assert b"QUJD" not in out
    assert "second picture" in warnings


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_comment_after_the_scans_is_kept(options):
    source = saved(noise(400, 400, 3), "JPEG", quality=98, **options)
    assert convert(source, "jpg")[1] == ""
    out, warnings = convert(source[:-2] + b"\xff\xfe\0\7words\xff\xd9" + source, "jpg")
    assert opened(out).info["comment"] == b"words"
    assert not warnings
