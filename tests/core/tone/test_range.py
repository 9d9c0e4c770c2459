import cv2
import numpy as np
import pytest

import heq
from tests.core.tone.test_scene import thermal
from tests.pictures import gap


@pytest.mark.parametrize("seed", range(5))
def test_stars_keep_their_place(seed):
    random = np.random.default_rng(seed)
    sky = np.zeros((256, 256))
    sky.flat[random.choice(sky.size, 12, False)] = 10 ** random.uniform(3.5, 5.5, 12)
    sky = (cv2.GaussianBlur(sky, (0, 0), 1.3) + random.normal(900, 8, sky.shape)).astype("u2")
    assert np.count_nonzero(heq.stretch(sky, range="auto") == 65535) <= 8


def test_percentiles_that_are_asked_for_count_every_pixel():
    image = thermal(32, 24)
    image[0, 0] = 0
    assert heq.stretch(image, range="0%:100%")[1:].min() > 55000


def test_hist_takes_the_same_range_for_floats_beyond_their_scale():
    clean = thermal(80, 60).astype("f4")
    broken = clean.copy()
    broken[5, 5] = 1e9
    assert gap(heq.histogram(broken, bins=8), heq.histogram(clean, bins=8)).max() <= 1
