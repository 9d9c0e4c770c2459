import numpy as np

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
