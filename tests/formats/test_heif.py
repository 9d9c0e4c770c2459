import io

import numpy as np
import pytest
from PIL import ExifTags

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
