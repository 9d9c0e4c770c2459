import cv2
import numpy as np
import pytest
from skimage import color

import heq
from heq.core.image import colour, lab
from heq.core.image.channels import ColourRange
from heq.core.image.frame import Span
from tests.pictures import COFFEE, gap, load, noise

ANY_COLOUR = noise(0, (120, 160, 3), 0, 256)
DARK = COFFEE // 4


def opencv_recipe(rgb):
    planes = cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb)
    planes[..., 0] = cv2.equalizeHist(planes[..., 0].copy())
    return cv2.cvtColor(planes, cv2.COLOR_YCrCb2RGB)


@pytest.mark.parametrize("image", [COFFEE, DARK, ANY_COLOUR])
def test_ycrcb_is_within_two_levels_of_the_opencv_recipe(image):
    assert gap(heq.equalize(image), opencv_recipe(image)).max() <= 2


def test_real_photographs_are_within_two_levels_of_the_opencv_recipe(corpus):
    for path in sorted((corpus / "photos").iterdir()):
        assert gap(heq.equalize(load(path)), opencv_recipe(load(path))).max() <= 2, path.name


def test_the_byte_path_equals_the_float_path():
    before, after = noise(1, (120, 160), 0, 256), noise(2, (120, 160), 0, 256)
    fast = ANY_COLOUR.copy()
    colour.shift_luma_samples(fast, before, after, fast)
    planes = np.moveaxis(ANY_COLOUR, 2, 0) / 255
    plain = colour.shift_luma(planes, (after - before.astype(float)) / 255, False)
    assert np.array_equal(fast, np.rint(np.moveaxis(plain, 0, 2) * 255))


def test_lab_agrees_with_scikit_image():
    ours = np.moveaxis(lab.from_rgb(np.moveaxis(ANY_COLOUR, 2, 0) / np.float32(255)), 0, 2)
    assert gap(100 * ours, color.rgb2lab(ANY_COLOUR)).max() < 0.02


@pytest.mark.parametrize("space", ["ycrcb", "hsv", "lab", "rgb"])
@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_an_identity_curve_returns_the_image(space, dtype, white):
    image = (ANY_COLOUR * (white / 255)).astype(dtype)
    assert gap(heq.stretch(image, range="full", space=space), image).max() <= white / 2000


def test_hsv_equalizes_opencvs_value_and_keeps_saturation():
    before, after = (
        cv2.cvtColor(x, cv2.COLOR_RGB2HSV) for x in (DARK, heq.equalize(DARK, space="hsv"))
    )
    assert np.array_equal(after[..., 2], cv2.equalizeHist(before[..., 2].copy()))
    assert np.median(gap(after[..., 1], before[..., 1])) <= 1


def test_lab_equalizes_opencvs_lightness():
    before, after = (
        cv2.cvtColor(x, cv2.COLOR_RGB2Lab) for x in (DARK, heq.equalize(DARK, space="lab"))
    )
    assert np.median(gap(after[..., 0], cv2.equalizeHist(before[..., 0].copy()))) <= 1
    assert np.median(gap(after[..., 1:], before[..., 1:])) <= 1


def test_rgb_and_gray_equal_opencv():
    each = cv2.merge([cv2.equalizeHist(plane) for plane in cv2.split(COFFEE)])
    assert np.array_equal(heq.equalize(COFFEE, space="RGB"), each)
    gray = cv2.equalizeHist(cv2.cvtColor(COFFEE, cv2.COLOR_RGB2GRAY))
    assert np.array_equal(heq.equalize(COFFEE, space="gray"), gray)


@pytest.mark.parametrize(("space", "convert"), [("ycrcb", color.rgb2ypbpr), ("lab", color.rgb2lab)])
def test_keeping_saturation_holds_hue_and_luma_and_restores_colour(space, convert):
    kept, plain = (heq.equalize(DARK, space=space, keep_saturation=keep) for keep in (True, False))
    source, result, drained = (convert(each) for each in (DARK, kept, plain))
    chroma, wanted, dull = (x[..., 1] + 1j * x[..., 2] for x in (result, source, drained))
    coloured = (abs(chroma) > 0.2 * abs(chroma).max()) & (abs(wanted) > 0)
    assert np.degrees(abs(np.angle(chroma[coloured] / wanted[coloured]))).max() < 3
    assert abs(chroma).mean() > 1.5 * abs(dull).mean()
    assert np.median(gap(result[..., 0], drained[..., 0])) < result[..., 0].max() / 200


def test_lightness_is_opencvs():
    pixels = noise(0, (700, 700, 3), 0, 256)
    assert np.array_equal(
        lab.lightness_bytes(pixels), cv2.cvtColor(pixels, cv2.COLOR_RGB2Lab)[..., 0]
    )


def test_the_byte_path_of_lab_equals_the_float_path():
    before, after = lab.lightness_bytes(ANY_COLOUR), noise(2, (120, 160), 1, 255)
    lab.shift_bytes(ANY_COLOUR, before, after, fast := np.empty_like(ANY_COLOUR))
    planes = np.moveaxis(ANY_COLOUR, 2, 0) / 255
    plain = colour.shift_lightness(planes, (after - before.astype(float)) / 255, False)
    assert np.percentile(gap(fast, np.moveaxis(plain, 0, 2) * 255), 99.9) < 0.55


def test_the_word_path_takes_the_channel_of_the_float_path():
    pixels, levels = (
        noise(0, (90, 90, 3), 50, 4000, "u2"),
        ColourRange(Span(99, 3900), Span(0, 65535), 3801),
    )
    steps = gap(levels.channel(pixels, "ycrcb"), levels.channel_of_planes(pixels, "ycrcb")) / 17.3
    assert steps.max() < 1.1
    assert steps.mean() < 0.05
