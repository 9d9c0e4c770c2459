"""`quality`, on pictures that it was not fitted on."""

import numpy as np
import pytest
from skimage import data

import heq
from heq.core.image.frame import ColourModel, Frame
from heq.core.measure import quality
from heq.core.measure.metrics import measure_all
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


@pytest.mark.parametrize("harm", HARMS)
def test_more_harm_gives_a_folder_less_quality(harm):
    def mean_quality(amount):
        results = (in_bytes(HARMS[harm](p.astype(float), amount)) if amount else p for p in PHOTOS)
        return np.mean(
            [heq.measure(*each)["quality"] for each in zip(results, PHOTOS, strict=True)]
        )

    finished, harmed, worse = map(mean_quality, range(3))
    assert 1 >= finished > harmed + 0.02 > worse + 0.03


@pytest.mark.parametrize("harm", range(len(quality.HARMS)), ids=quality.HARMS)
def test_no_harm_is_rewarded_whatever_the_picture_looks_like(harm):
    frames = [[Frame(each, ColourModel.RGB)] for each in (COFFEE // 3, COFFEE, 255 - COFFEE)]
    real = np.array([each.statistics for each in measure_all(frames, frames[0], None)])
    rows = real + np.random.default_rng(0).normal(0, 0.2, (300, *real.shape))
    harmed = rows + 0.3 * (np.arange(real.shape[1]) == harm)
    assert np.all(quality.rate(harmed) < quality.rate(rows))


@pytest.mark.parametrize("photo", PHOTOS[:3])
def test_lost_colour_costs_quality(photo):
    grey = photo.mean(axis=2, keepdims=True)
    results = photo, in_bytes((photo + grey) / 2), in_bytes(grey[..., 0])
    finished, pale, without = (heq.measure(each, photo)["quality"] for each in results)
    assert finished > pale > without


@pytest.mark.parametrize("photo", PHOTOS)
def test_a_mended_picture_beats_its_dark_original(photo):
    dark = photo // 4
    worst = heq.measure(dark)["quality"]
    assert worst < heq.measure(heq.auto(dark, mend="dark"), dark)["quality"]
    assert worst < heq.measure(photo)["quality"]
