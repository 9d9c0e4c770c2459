import cv2
import numpy as np
import pytest
from skimage import data

import heq
from tests.core.methods.test_auto_pages import as_bytes, grain
from tests.pictures import COFFEE

FUR = data.chelsea()


def on_ground(side, ground):
    scene = grain((600, 900, 3), 0.7) + ground
    scene[60 : 60 + side, 90 : 90 + side] = cv2.resize(FUR, (side, side))
    return as_bytes(scene)


def with_lights(scene, colour):
    scene = scene.copy()
    scene[150::17, ::23] = colour
    return scene


DIM = COFFEE // 6
SCENES = {
    "a subject on black": on_ground(150, (2, 2, 0)),
    "a tiny subject": on_ground(24, (3, 4, 2)),
    "strong reds": as_bytes(COFFEE * (0.7, 0.15, 0.15)),
    "small lights": with_lights(as_bytes(DIM + grain(DIM.shape, 1.5)), (210, 120, 60)),
    "lights under a sky": with_lights(np.vstack([np.full_like(DIM, 235), DIM]), (200, 30, 30)),
}


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("mend", [None, "dark"])
def test_no_band_burns_out(name, mend):
    scene = SCENES[name]
    result = heq.auto(scene, mend=mend)
    assert result[scene < 245].max() < 245
    assert mend is None or result.mean() > scene.mean() + 1


@pytest.mark.parametrize("name", ["a subject on black", "a tiny subject"])
def test_a_subject_on_black_keeps_its_texture_and_a_neutral_ground(name):
    scene = SCENES[name]
    assert np.array_equal(heq.auto(scene), scene)
    result, lit = heq.auto(scene, mend="dark"), scene[..., 0] > 100
    assert result[lit, 0].std() > scene[lit, 0].std() / 4
    ground = result[300:].mean(axis=(0, 1))
    assert ground.max() < 30
    assert np.ptp(ground) < 2
