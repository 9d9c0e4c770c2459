import struct

import numpy as np
import pytest
from PIL import Image

from heq.errors import ImageError
from tests.formats.made import (
    by_opencv,
    convert,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    shown,
)


@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 3), (5, 7, 4)])
def test_rows_that_need_padding_come_through(shape):
    out, _ = convert(saved(noise(*shape), "PNG"), "bmp")
    assert np.array_equal(by_opencv(out), noise(*shape))


@pytest.mark.parametrize(("mode", "bands"), [("1", 1), ("L", 1), ("P", 3)])
def test_palettes_are_read_as_they_look(mode, bands):
    data = saved(Image.fromarray(scene()).convert(mode), "BMP")
    assert np.array_equal(pixels_of(data), shown(data)[..., :bands])


def test_unusual_masks_are_not_called_damage():
    data = bytearray(convert(saved(noise(5, 7, 4), "PNG"), "bmp")[0])
    struct.pack_into("<4I", data, 54, 0x3FF00000, 0xFFC00, 0x3FF, 0xC0000000)
    with pytest.raises(ImageError, match="bitfields layout is not supported"):
        pixels_of(bytes(data))


@pytest.mark.parametrize("alpha_mask", [0x8000, 0])
def test_the_top_bit_of_16_is_alpha_if_a_mask_says_so(alpha_mask):
    words = noise(5, 6, dtype=np.uint16)
    info = struct.pack("<IiiHHI20x4I", 56, 6, 5, 1, 16, 3, 0x7C00, 0x3E0, 0x1F, alpha_mask)
    data = struct.pack("<2sI4xI", b"BM", 130, 70) + info + words[::-1].astype("<u2").tobytes()
    out = np.asarray(opened(convert(data, "png")[0]))
    assert np.array_equal(out[..., 0] >> 3, words >> 10 & 31)
    assert out.shape[2] == (4 if alpha_mask else 3)
    assert not alpha_mask or np.array_equal(out[..., 3], (words >> 15) * 255)
