import io

import numpy as np
import pytest
from PIL import ExifTags, Image, IptcImagePlugin

from heq.formats import boxes
from heq.formats.picture import upright
from tests.formats.made import (
    LATITUDE,
    SRGB,
    camera_exif,
    convert,
    difference,
    heic,
    opened,
    pixels_of,
    scene,
    shown,
)

pillow_heif = pytest.importorskip("pillow_heif")


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_it_is_turned_once_and_keeps_its_metadata(orientation):
    out, _ = convert(heic(scene(), exif=camera_exif(orientation), icc_profile=SRGB), "jpg")
    assert difference(shown(out), upright(scene(), orientation)) < 5
    assert opened(out).getexif().get_ifd(ExifTags.IFD.GPSInfo)[2] == LATITUDE
    assert opened(out).info["icc_profile"] == SRGB


def test_ten_bits_widen_to_sixteen():
    deep, out = scene().astype(np.uint16) * 257, io.BytesIO()
    pillow_heif.from_bytes("RGB;16", (64, 48), deep.tobytes()).save(out, quality=95)
    assert difference(pixels_of(out.getvalue()), deep) < 5 * 257


def test_iptc_is_kept():
    iptc = b"\x1c\x02\x05\0\5Title"
    items = [{"type": "iptc", "content_type": "", "data": iptc}]
    out, warnings = convert(heic(scene(), metadata=items), "jpg")
    assert IptcImagePlugin.getiptcinfo(opened(out)) == {(2, 5): b"Title"}
    assert not warnings


def test_a_second_picture_is_named_but_no_thumbnail():
    file, out = pillow_heif.from_pillow(Image.fromarray(scene())), io.BytesIO()
    file.info["thumbnails"] = [16]
    file.add_from_pillow(Image.fromarray(scene(seed=1)))
    file.save(out)
    assert (
        convert(out.getvalue(), "jpg")[1] == "only the main picture of the 2 in this file was kept"
    )


@pytest.mark.parametrize("primary_index", [0, 1])
def test_the_colour_codes_are_those_of_the_main_picture(primary_index):
    file, out = pillow_heif.from_pillow(Image.fromarray(scene())), io.BytesIO()
    file.add_from_pillow(Image.fromarray(scene(seed=1)))
    for image, transfer in zip(file, (16, 13), strict=True):
        image.info["nclx_profile"] = {
            "color_primaries": 1,
            "transfer_characteristics": transfer,
            "matrix_coefficients": 6,
            "full_range_flag": 1,
        }
    file.save(out, primary_index=primary_index, save_nclx_profile=True)
    assert (b"cICP\x01\x10" in convert(out.getvalue(), "png")[0]) == (primary_index == 0)


def test_the_video_of_a_motion_photo_is_said_to_be_dropped_but_no_padding():
    assert "dropped" in convert(heic(scene()) + boxes.pack(b"mpvd", b"video"), "jpg")[1]
    assert not convert(heic(scene()) + bytes(40), "jpg")[1]
