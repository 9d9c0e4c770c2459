import cv2
import numpy as np
import pytest

import heq
from heq.core.image.frame import LazyFrame
from heq.core.methods.auto.borders import without_borders
from heq.core.methods.auto.thumbnail import GridSamples, Thumbnail
from tests.adapter import Run, frames_of
from tests.pictures import COFFEE, gap

SCENE = cv2.resize(COFFEE, (180, 120), interpolation=cv2.INTER_AREA)
FAULTY = {"dark": SCENE // 5 + 3, "haze": SCENE // 3 + 130}


def framed(image, widths, colour):
    top, bottom, left, right = widths
    whole = cv2.copyMakeBorder(image, *widths, cv2.BORDER_CONSTANT, value=colour)
    return whole, np.s_[top : len(whole) - bottom, left : whole.shape[1] - right]


def judged(image):
    samples = GridSamples.of(image, None, 0, len(image), lambda each: each.astype("u2") * 257)
    return without_borders(Thumbnail.of(samples))


@pytest.mark.parametrize("fault", FAULTY)
@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (20, 60, 200)])
@pytest.mark.parametrize("widths", [(20, 20, 0, 0), (0, 0, 0, 25), (9, 30, 14, 5)])
def test_a_border_has_no_say_and_stays(fault, colour, widths):
    image, inside = framed(FAULTY[fault], widths, colour)
    expected, _ = framed(heq.auto(FAULTY[fault], mend=fault), widths, colour)
    assert gap(expected, image)[inside].mean() > 10
    result = heq.auto(image, mend=fault)
    assert gap(result, expected).max() <= 4
    result[inside] = colour
    assert (result == colour).all()


def test_a_frame_in_a_letterbox_is_found():
    image, _ = framed(framed(SCENE, (8,) * 4, (255,) * 3)[0], (0, 0, 30, 30), (0, 0, 0))
    assert np.array_equal(judged(image).pixels // 257, SCENE)


@pytest.mark.parametrize(("fault", "level"), [("dark", 245), ("haze", 10)])
def test_a_noisy_border_of_a_jpeg_has_no_say(fault, level):
    image, inside = framed(FAULTY[fault], (19, 21, 13, 27), (level,) * 3)
    noisy = (image + np.random.default_rng(0).normal(0, 2, image.shape)).clip(0, 255).astype("u1")
    image = cv2.imdecode(cv2.imencode(".jpg", noisy, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 1)
    bare = heq.auto(image[inside], mend=fault)
    assert gap(heq.auto(image, mend=fault)[inside], bare).mean() < 3


def test_an_edge_between_grid_lines_is_followed_in_any_rows(monkeypatch):
    monkeypatch.setattr("heq.core.image.frame._CHUNK_SAMPLES", 1)
    bare = cv2.resize(FAULTY["haze"], (300, 900))
    image, inside = framed(bare, (52, 47, 31, 33), (90, 90, 90))
    (frame,) = frames_of(image)
    lazy = LazyFrame(frame.rows(slice(0, 1)), frame.size, frame.rows)
    (result,) = Run("auto", [lazy], mend="haze").frames
    whole = np.vstack([result.rows(rows).pixels for rows in np.s_[0:9, 9:53, 53:960, 960:999]])
    assert np.array_equal(whole, heq.auto(image, mend="haze"))
    assert gap(whole[inside], heq.auto(bare, mend="haze")).max() < 12
    whole[inside] = 90
    assert (whole == 90).all()


def test_backdrops_skies_and_margins_are_no_borders():
    product = np.full_like(SCENE, 255)
    cv2.ellipse(product, (90, 95), (60, 75), 0, 180, 360, (150, 40, 40), -1)
    night = SCENE.copy()
    for column in range(0, 180, 20):
        night[: 15 + column * 7 % 50, column : column + 20] = 0
    sky = SCENE.copy()
    sky[:60] = np.linspace(120, 220, 60)[:, None, None]
    page = np.full_like(SCENE, 240)
    page[20:100:6, 20:160] = page[21:100:6, 20:160] = 30
    for image in product, night, sky, page:
        assert judged(image).counted.shape == image.shape[:2]
