import math

import cv2
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import heq
from tests.pictures import CAMERA, COFFEE, noise

NAMES = ["ambe", "psnr", "entropy", "emee", "ame", "contrast"]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("stretch", {"range": "full"}, [0, math.inf, 7.2317, 2.8779, -0.2182, 37.3428]),
        ("equalize", {}, [0.4653, 22.0282, 6.9447, 3.7215, -0.2498, 37.3457]),
        ("bbhe", {}, [18.1046, 20.6414, 6.9740, 3.6688, -0.2368, 37.0581]),
        ("dsihe", {}, [11.4940, 22.2808, 6.9607, 3.6373, -0.2444, 37.3851]),
        ("rsihe", {}, [0.8541, 23.3017, 6.9592, 5.3320, -0.2402, 38.2824]),
        ("rsihe", {"split": "mean"}, [3.9568, 27.2370, 6.9809, 4.9010, -0.2325, 38.0607]),
        ("bhepl", {}, [15.1153, 23.3497, 7.1131, 3.9853, -0.2289, 37.7256]),
        ("atce", {}, [0.4450, 24.4131, 7.0618, 3.2940, -0.2437, 37.4466]),
        ("clahe", {}, [3.6937, 22.1127, 7.6870, 4.9769, -0.2393, 36.6034]),
    ],
)
def test_known_answers_on_the_cameraman(name, options, expected):
    found = heq.measure(getattr(heq, name)(CAMERA, **options), CAMERA)
    assert [found[metric] for metric in NAMES] == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("image", [CAMERA, COFFEE, noise(0, (11, 13))])
def test_psnr_and_ssim_equal_scikit_image(image):
    result = heq.clahe(image)
    found = heq.measure(result, image)
    settings = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    axis = 2 if image.ndim == 3 else None
    assert found["ssim"] == pytest.approx(
        structural_similarity(image, result, channel_axis=axis, **settings)
    )
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(image, result))


def test_colour_is_measured_on_opencvs_grey():
    gray, found = cv2.cvtColor(COFFEE, cv2.COLOR_RGB2GRAY), heq.measure(COFFEE)
    assert (found["mean"], found["std"]) == pytest.approx((gray.mean(), gray.std()))


def test_deep_data_is_measured_on_the_8_bit_scale():
    result = heq.bbhe(CAMERA)
    deep = heq.measure(result.astype("u2") * 257, CAMERA.astype("u2") * 257, range="full")
    assert deep == pytest.approx(heq.measure(result, CAMERA))


def test_a_reference_replaces_the_original_for_psnr_and_ssim_only():
    found = heq.measure(CAMERA, CAMERA // 2, reference=CAMERA)
    assert (found["psnr"], found["ssim"]) == (math.inf, 1)
    assert found["ambe"] > 60


def test_uncounted_pixels_take_no_part():
    bordered = np.pad(CAMERA | 1, ((64, 0), (0, 0)))
    found, expected = heq.measure(bordered, nodata=0), heq.measure(CAMERA | 1)
    assert found == pytest.approx(expected)


def test_what_is_undefined_is_not_a_number():
    found = heq.measure(np.full((4, 4), 9, np.uint8))
    assert all(math.isnan(found[name]) for name in ("ssim", "emee", "ame"))
    assert (found["entropy"], found["contrast"]) == (0, -math.inf)
