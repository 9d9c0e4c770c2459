import numpy as np
import pytest

from heq.errors import ImageError
from tests.formats.made import (
    animation,
    by_opencv,
    convert,
    noise,
    opened,
    saved,
    scene,
)


def test_lossless_stays_lossless_even_where_transparent():
    pixels = noise(20, 30, 4)
    pixels[:5, :, 3] = 0
    out, _ = convert(saved(pixels, "WEBP", lossless=True, exact=True), "webp")
    assert np.array_equal(by_opencv(out), pixels)


def test_a_chosen_quality_makes_it_lossy():
    out, _ = convert(saved(scene(), "WEBP", lossless=True), "webp", quality=80)
    assert out[12:16] == b"VP8 "


def test_the_loop_count_is_kept():
    out, _ = convert(animation([scene(), scene(seed=1)], "WEBP", duration=40, loop=3), "webp")
    assert opened(out).info["loop"] == 3


def test_unknown_chunks_are_kept_or_named():
    chunk = b"ICMT\5\0\0\0words\0"
    body = saved(scene(), "WEBP")[8:] + chunk
    data = b"RIFF" + len(body).to_bytes(4, "little") + body
    out, warnings = convert(data, "webp")
    assert (out.endswith(chunk), warnings, opened(out).size) == (True, "", (64, 48))
    assert "text and vendor chunks" in convert(data, "png")[1]


def test_alpha_is_read_though_the_header_forgets_it():
    pixels = noise(9, 9, 4)
    data = saved(pixels, "WEBP", lossless=True, exact=True, xmp=b"<a/>")
    out, _ = convert(data[:20] + bytes([data[20] & ~0x10]) + data[21:], "png")
    assert np.array_equal(opened(out), pixels)


def test_the_smallest_file_is_read():
    data = b"RIFF\x16\0\0\0WEBPVP8L\x0a\0\0\0\x2f\0\0\0\0\x88\x88\xfe\x07\0"
    assert np.array_equal(opened(convert(data, "png")[0]), opened(data))


def test_zeros_in_place_of_the_last_frames_are_damage():
    data = animation([scene(seed=seed) for seed in range(4)], "WEBP", duration=40)
    with pytest.raises(ImageError, match="damaged"):
        convert(data[: data.rindex(b"ANMF")].ljust(len(data), b"\0"), "webp")
