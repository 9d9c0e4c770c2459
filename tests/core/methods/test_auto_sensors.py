"""`auto` judges photographs and pages. Other data only gets its range."""

import numpy as np
import pytest

import heq
from tests.adapter import Run, frames_of
from tests.core.tone.test_scene import cells
from tests.pictures import CAMERA, COFFEE, gap, noise


def told(image, **options):
    return Run("auto", frames_of(image), **options).details()


@pytest.mark.parametrize("band", range(3))
def test_a_stain_is_only_stretched_and_its_empty_bands_stay_empty(band):
    stain, cores = cells((70, 50, 40), ground=20, deviation=2, sigma=20)
    image = np.zeros((*stain.shape, 3), "u1")
    image[..., band] = stain
    result = heq.auto(image)
    assert not np.delete(result, band, axis=2).any()
    assert np.median(result[..., band]) <= 60
    assert result[cores[0], band].mean() > 180
    assert (told(image)["decision"], told(image)["suggest"]) == ("spread the range", [])


def test_several_stains_on_a_dark_ground_are_not_lifted():
    stain, _ = cells((70, 90, 110), ground=8, deviation=2, sigma=14)
    image = np.dstack([stain, stain[::-1], stain[:, ::-1]]).clip(0).astype("u1")
    assert np.median(heq.auto(image)) <= 30
    assert told(image)["suggest"] == []


def test_sensor_data_gets_a_remedy_only_if_it_is_named():
    squared = ((CAMERA / 255) ** 6 * 3000 + noise(0, CAMERA.shape, 100, 110)).astype("u2")
    assert np.array_equal(heq.auto(squared), heq.stretch(squared, range="auto"))
    assert told(squared)["suggest"] == []
    assert heq.auto(squared, mend="dark").mean() > 1.5 * heq.auto(squared).mean()


@pytest.mark.parametrize("image", [COFFEE, COFFEE // 4 * 3 + 20, COFFEE // 5, CAMERA])
def test_a_photograph_of_16_bits_is_treated_as_its_twin(image):
    assert gap(heq.auto(image * np.uint16(257)) / 257, heq.auto(image)).mean() < 1


def test_a_finished_photograph_with_finer_levels_is_left_alone():
    image = (COFFEE // 8 * 7).astype("u2") * 257 + noise(0, COFFEE.shape, 0, 257, "u2")
    assert np.array_equal(heq.auto(image), image)


def test_a_dark_picture_that_is_left_alone_is_not_said_to_show_no_fault():
    street = COFFEE // 6
    street[20:40:2, 10::12] = 255, 230, 160
    assert "meant to be dark" in told(street)["reason"]
