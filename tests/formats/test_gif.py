import numpy as np
import pytest
from PIL import ImageSequence

from heq.errors import ImageError
from heq.formats.codec import decode, encode
from tests.formats.made import (
    animation,
    convert,
    difference,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    shown,
)


def test_up_to_256_colours_are_exact():
    pixels = noise(256, 3)[np.arange(1024).reshape(32, 32) % 256]
    out, warnings = convert(saved(pixels, "PNG"), "gif")
    assert np.array_equal(shown(out), pixels)
    assert not warnings


def test_more_colours_are_reduced_with_a_warning():
    out, warnings = convert(saved(scene(), "PNG"), "gif")
    assert difference(shown(out), scene()) < 6
    assert "256 colours" in warnings


def test_grey_stays_grey():
    assert np.array_equal(pixels_of(saved(noise(20, 30), "GIF"))[..., 0], noise(20, 30))


def test_a_frame_may_show_colours_left_by_the_one_before():
    first = noise(200, 3)[noise(32, 32) % 200]
    second = first.copy()
    second[:16] = noise(200, 3, seed=1)[noise(16, 32) % 200]
    out, warnings = convert(animation([first, second], "PNG", duration=40), "gif")
    frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(opened(out))]
    assert np.array_equal(frames, [first, second])
    assert not warnings


@pytest.mark.parametrize("options", [{}, {"loop": 0}, {"loop": 2, "comment": b"words"}])
def test_looping_and_comments_are_kept(options):
    info = opened(convert(animation([scene(), scene(seed=1)], "GIF", **options), "gif")[0]).info
    assert {key: info[key] for key in ("loop", "comment") if key in info} == options


def test_a_frame_that_overhangs_the_screen_is_cut_to_it():
    clip = [np.full((8, 8), level, np.uint8) for level in (10, 200)]
    head, descriptor, tail = animation(clip, "GIF").rpartition(b",\0\0\0\0\x08\0\x08\0")
    out, _ = convert(head + b",\4\0\4\0" + descriptor[5:] + tail, "gif")
    clip[1][:4] = clip[1][:, :4] = 10
    frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(opened(out))]
    assert np.array_equal(frames, clip)
    with pytest.raises(ImageError, match="far beyond its screen"):
        pixels_of(head + b",\0\xf0\0\xf0" + descriptor[5:] + tail)


def test_an_unknown_extension_and_trailing_data_need_no_warning():
    data = saved(noise(4, 4), "GIF")[:-1] + b"!\xff\x0bMGKIPTC0000\1x\0;more"
    out, warnings = convert(data, "gif")
    assert (shown(out, "L").tolist(), warnings) == (noise(4, 4).tolist(), "")


@pytest.mark.parametrize("options", [{"duration": 40}, {"loop": 0}])
def test_an_animation_that_is_cut_anywhere_is_damaged(options):
    data = animation([noise(4, 4, seed=seed) for seed in range(3)], "GIF", **options)
    for length in range(6, len(data)):
        with pytest.raises(ImageError, match="ends early"):
            pixels_of(data[:length])


def test_a_still_needs_no_trailer():
    assert np.array_equal(pixels_of(saved(noise(4, 4), "GIF")[:-1])[..., 0], noise(4, 4))


def test_a_gif_gets_no_warning_about_its_own_colours():
    first = noise(256, 3)[np.arange(1024).reshape(32, 32) % 256]
    second = first.copy()
    second[:16] = noise(200, 3, seed=1)[noise(16, 32) % 200]
    picture = decode(convert(animation([first, second], "PNG", duration=40), "gif")[0])
    picture.frames[1].pixels[16:] //= 2
    assert len(np.unique(picture.frames[1].pixels.reshape(-1, 3), axis=0)) > 256
    assert encode(picture, "gif")[1] == []
