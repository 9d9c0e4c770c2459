import numpy as np
import pytest
from skimage.exposure import match_histograms

import heq
from heq.core.tone.histogram import Histogram
from heq.core.tone.target import average
from tests.pictures import CAMERA, COFFEE, SPACES, gap, noise

SMOOTH = noise(0, (256, 256), 0, 256)


@pytest.mark.parametrize("space", SPACES[:4])
def test_matching_an_image_to_itself_changes_nothing(space):
    assert np.array_equal(heq.match(COFFEE, reference=COFFEE, space=space), COFFEE)


def test_agrees_with_scikit_image():
    reference = COFFEE[..., 1]
    assert (
        gap(heq.match(CAMERA, reference=reference), match_histograms(CAMERA, reference)).mean() < 1
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
def test_at_equal_depth_only_the_targets_levels_appear(dtype):
    reference = noise(1, low=0, high=5, dtype=dtype) * 25
    assert set(np.unique(heq.match(CAMERA.astype(dtype), reference=reference))) == {
        0,
        25,
        50,
        75,
        100,
    }


def test_a_reference_may_differ_in_depth_and_colour():
    expected = heq.match(CAMERA, reference=COFFEE)
    assert abs(expected.mean() - heq.measure(COFFEE)["mean"]) < 1
    for deep in (
        COFFEE.astype(np.uint16) * 257,
        COFFEE / 255,
        30000 + 8 * COFFEE.astype(np.uint16),
    ):
        assert gap(heq.match(CAMERA, reference=deep), expected).mean() < 1
    for space in SPACES:
        result = heq.match(COFFEE // 2, reference=CAMERA // 4 + 100, space=space)
        assert abs(np.median(result.max(axis=-1) if space == "hsv" else result) - 138) < 25


@pytest.mark.parametrize(
    ("target", "mean", "deviation"),
    [
        ("uniform", 127.5, 73.9),
        ("gaussian:100,20", 100, 20),
        ("rayleigh:40", 40 * 1.2533, 40 * 0.6551),
        ("exponential:20", 19.5, 20),
        ("0:0,255:1", 170, 60.1),
    ],
)
def test_shapes_have_the_moments_of_their_densities(target, mean, deviation):
    result = heq.match(noise(0, (300, 300), 0, 65536, "u2"), target=target) / 257
    assert (result.mean(), result.std()) == pytest.approx((mean, deviation), abs=0.6)
    assert heq.match(SMOOTH, target=target).mean() == pytest.approx(mean, abs=1.5)


@pytest.mark.parametrize(
    "target",
    ["normal", "gaussian:1", "gaussian:9,0", "uniform:3", "5:1", "9:1,3:1", "0:0,9:0", "0:1,300:1"],
)
def test_bad_shapes_are_refused(target):
    with pytest.raises(ValueError, match="uniform, gaussian"):
        heq.match(SMOOTH, target=target)


def test_averaging_histograms_keeps_one_peak():
    skies = [Histogram.of(np.full((4, 4), level, np.uint8)) for level in (100, 110, 150)]
    assert average(skies).occupied.tolist() == [120]


def test_bands_pair_with_colours_in_order():
    look, expected = COFFEE // 2, heq.match(COFFEE[::-1, :99], reference=COFFEE // 2, space="rgb")
    five, more = (np.dstack([each, each[..., :2]]) for each in (COFFEE[::-1, :99], look))
    assert np.array_equal(heq.match(five, reference=look, space="rgb")[..., :3], expected)
    assert np.array_equal(heq.match(COFFEE[::-1, :99], reference=more, space="rgb"), expected)
    assert np.array_equal(heq.match(COFFEE, reference=more), heq.match(COFFEE, reference=look))


def test_colour_matched_to_itself_under_percentiles_keeps_its_colours():
    assert (
        gap(heq.match(COFFEE // 3, reference=COFFEE // 3, range="1%:99%"), COFFEE // 3).mean() < 0.1
    )


def test_bands_are_picked_from_a_reference_that_has_them():
    five = np.dstack([COFFEE, COFFEE[..., :2] // 2])
    assert np.array_equal(heq.match(five, reference=five, bands=(5, 4, 3)), five[..., :1:-1])


def test_a_raw_colour_reference_is_spread_for_separate_bands():
    five, raw = np.dstack([COFFEE, COFFEE[..., :2]]).astype("u2"), COFFEE.astype("u2") * 9
    means = heq.match(five, reference=raw).mean(axis=(0, 1)) / 257
    assert means[:3] == pytest.approx(COFFEE.mean(axis=(0, 1)), abs=1)


@pytest.mark.parametrize("space", ["ycrcb", "hsv", "lab", "rgb"])
@pytest.mark.parametrize(("low", "high"), [(138, 2820), (276, 312), (-5, 5), (0.1, 0.2)])
@pytest.mark.parametrize("strength", [1, 0.5])
def test_float_colour_that_is_matched_to_itself_stays(space, low, high, strength):
    image = (low + COFFEE[::3, ::3] / 255 * (high - low)).astype(np.float32)
    if space == "rgb" and strength < 1 and high < 1:
        strength = 1  # Bands within 0..1 are blended with the spread input.
    result = heq.match(image, reference=image, space=space, strength=strength)
    assert np.abs(result - image).max() < 0.01 * (high - low)


@pytest.mark.parametrize("image", [COFFEE, COFFEE[..., 1]], ids=["colour", "grey"])
@pytest.mark.parametrize("reference", [COFFEE[::2, ::2], COFFEE[..., 0]], ids=["colour", "grey"])
def test_floats_take_the_values_of_a_float_reference(image, reference):
    reference = (138 + reference**0.7 * 55).astype(np.float32)
    result = heq.match((image / 255).astype(np.float32), reference=reference)
    lumas = [
        each @ [0.299, 0.587, 0.114] if each.ndim == 3 else each for each in (result, reference)
    ]
    assert np.allclose(*(np.percentile(each, [20, 50, 80]) for each in lumas), rtol=0.04)
