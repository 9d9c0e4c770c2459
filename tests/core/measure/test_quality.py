"""`quality`, on pictures that it was not fitted on."""

import numpy as np
import pytest
from skimage import data

import heq
from tests.pictures import CAMERA, COFFEE

PHOTOS = [COFFEE, data.astronaut(), data.chelsea(), CAMERA]
HARMS = {
    "noise": lambda x, amount: x + np.random.default_rng(0).normal(0, 6 * amount, x.shape),
    "clipping": lambda x, amount: 128 + (x - 128) * (1 + 0.6 * amount),
    "banding": lambda x, amount: np.round(x / (12 * amount)) * 12 * amount,
    "darkness": lambda x, amount: x / (1 + 1.5 * amount),
    "a veil": lambda x, amount: 200 + (x - 200) / (1 + amount),
}


def in_bytes(picture):
    return np.clip(picture + 0.5, 0, 255).astype(np.uint8)


@pytest.mark.parametrize("photo", PHOTOS)
@pytest.mark.parametrize("harm", HARMS)
def test_more_harm_gives_less_quality(photo, harm):
    results = [photo, *(in_bytes(HARMS[harm](photo.astype(float), n)) for n in (1, 2))]
    finished, harmed, worse = (heq.measure(each, photo)["quality"] for each in results)
    assert 1 >= finished > harmed > worse >= 0
    assert heq.measure(results[2])["quality"] < finished, "and so without the original"


@pytest.mark.parametrize("photo", PHOTOS[:3])
def test_lost_colour_costs_quality(photo):
    grey = photo.mean(axis=2, keepdims=True)
    results = photo, in_bytes((photo + grey) / 2), in_bytes(grey[..., 0])
    finished, pale, without = (heq.measure(each, photo)["quality"] for each in results)
    assert finished > pale > without


@pytest.mark.parametrize("photo", PHOTOS)
def test_a_mended_picture_beats_its_dark_original(photo):
    dark = photo // 4
    assert heq.measure(heq.auto(dark, mend="dark"), dark)["quality"] > heq.measure(dark)["quality"]
