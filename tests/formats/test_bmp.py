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


def bmp(raster, columns, height, bits, coding=0, table=b"", header_bytes=40):
    """`table` is the palette or the masks."""
    info = struct.pack("<IiiHHI20x", header_bytes, columns, height, 1, bits, coding) + table
    return struct.pack("<2sI4xI", b"BM", 14 + len(info + raster), 14 + len(info)) + info + raster


@pytest.mark.parametrize(
    ("word", "masks", "expected"),
    [
        (struct.pack("<H2x", 0x0F50), (0xF00, 0xF0, 0xF), [255, 85, 0]),
        (struct.pack("<H2x", 0xFFE0), (0xF800, 0x7E0, 0x1F), [255, 255, 0]),
        (bytes([1, 2, 3, 4]), (0xFF, 0xFF00, 0xFF0000), [1, 2, 3]),
    ],
)
def test_any_channel_masks_are_read(word, masks, expected):
    data = bmp(word, 1, 1, 16 if max(masks) <= 0xFFFF else 32, 3, struct.pack("<3I", *masks))
    assert pixels_of(data).ravel().tolist() == expected


@pytest.mark.parametrize(
    ("bits", "runs"),
    [
        (8, b"\2\7\0\0" + b"\0\2\1\1" + b"\0\3\1\2\3\0" + b"\0\1"),
        (4, b"\2\x77\0\0" + b"\5\0\0\0" + b"\0\4\x01\x23\0\0" + b"\5\0\0\1"),
    ],
)
def test_runs_are_read_unless_they_are_cut(bits, runs):
    palette = b"".join(bytes([level] * 4) for level in range(2**bits))
    data = bmp(runs, 5, 4, bits, 1 if bits == 8 else 2, palette)
    expected = [[0] * 5, [0, 1, 2, 3, 0], [0] * 5, [7, 7, 0, 0, 0]]
    assert pixels_of(data)[..., 0].tolist() == expected
    for missing in range(3, len(runs)):
        with pytest.raises(ImageError):
            pixels_of(data[:-missing])


@pytest.mark.parametrize("direction", [1, -1])
def test_the_top_row_may_come_first_or_last(direction):
    pixels = noise(5, 3, 4)
    data = bmp(pixels.tobytes(), 3, -direction * len(pixels), 32)
    assert np.array_equal(pixels_of(data), pixels[::direction, :, 2::-1])


@pytest.mark.parametrize(("bits", "levels"), [(8, [0, 255]), (4, range(16))])
def test_a_short_grey_palette_is_looked_up(bits, levels):
    palette = b"".join(bytes([level] * 3 + [0]) for level in levels).ljust(4 * 2**bits, b"\0")
    data = bmp(b"\1\0\0\0", 2, 1, bits, table=palette)
    assert pixels_of(data).ravel().tolist() == ([255, 0] if bits == 8 else [0, 1])


def test_colour_in_the_header_of_os2_stays_colour():
    info = struct.pack("<I4H", 12, 1, 1, 1, 24)
    data = struct.pack("<2sI4xI", b"BM", 30, 26) + info + bytes([1, 2, 3, 0])
    assert pixels_of(data).ravel().tolist() == [3, 2, 1]


@pytest.mark.parametrize("alpha_mask", [0x8000, 0])
def test_the_top_bit_of_16_is_alpha_if_a_mask_says_so(alpha_mask):
    words = noise(5, 6, dtype=np.uint16)
    info = struct.pack("<IiiHHI20x4I", 56, 6, 5, 1, 16, 3, 0x7C00, 0x3E0, 0x1F, alpha_mask)
    data = struct.pack("<2sI4xI", b"BM", 130, 70) + info + words[::-1].astype("<u2").tobytes()
    out = np.asarray(opened(convert(data, "png")[0]))
    assert np.array_equal(out[..., 0] >> 3, words >> 10 & 31)
    assert out.shape[2] == (4 if alpha_mask else 3)
    assert not alpha_mask or np.array_equal(out[..., 3], (words >> 15) * 255)


@pytest.mark.parametrize("columns", [1, 2, 3, 4, 5])
def test_runs_may_go_on_through_the_padding(columns):
    rows = np.pad(noise(6, columns), ((0, 0), (0, -columns % 4)))
    runs = b"".join(b"".join(bytes([1, level]) for level in row) + b"\0\0" for row in rows)
    palette = b"".join(bytes([level] * 4) for level in range(256))
    data = bmp(runs + b"\0\1", columns, 6, 8, 1, palette)
    assert np.array_equal(pixels_of(data)[::-1, :, 0], rows[:, :columns])


def test_the_last_row_needs_no_padding_but_the_pixels_need_a_place():
    data = saved(noise(3, 3, 3), "BMP")
    assert np.array_equal(pixels_of(data[:-3]), noise(3, 3, 3))
    with pytest.raises(ImageError, match="damaged"):
        pixels_of(data[:10] + bytes(4) + data[14:])
