import struct

import numpy as np
import pytest
from PIL import Image

from heq.errors import ImageError
from tests.formats.made import (
    by_opencv,
    convert,
    noise,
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
