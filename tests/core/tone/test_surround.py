"""Margins and captions have no say, and `auto` leaves margins as they are."""

import cv2
import numpy as np
import pytest

import heq
from heq.core.image.frame import LazyFrame
from heq.core.image.stack import stacks_by_kind
from heq.core.tone.scene.survey import surround_of
from tests.adapter import Run, frames_of
from tests.pictures import COFFEE, gap, load, run, save

SCENE = cv2.resize(COFFEE, (180, 120), interpolation=cv2.INTER_AREA)
FAULTY = {"dark": SCENE // 5 + 3, "haze": SCENE // 3 + 130}
LARGER = {"dark": COFFEE // 5 + 1, "haze": COFFEE // 3 + 110}


def framed(image, widths, colour):
    top, bottom, left, right = widths
    whole = cv2.copyMakeBorder(image, *widths, cv2.BORDER_CONSTANT, value=colour)
    return whole, np.s_[top : len(whole) - bottom, left : whole.shape[1] - right]


def rotated(image, angle, level):
    height, width = image.shape[:2]
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), angle, 1)
    size = (abs(matrix[:, :2]) @ (width, height)).astype(int)
    matrix[:, 2] += (size - (width, height)) / 2
    return cv2.warpAffine(image, matrix, size, borderValue=(level,) * 3)


def captioned(image, colour):
    place = 8, len(image) - 8
    return cv2.putText(image.copy(), "2025-11-03 04:12 YARD", place, 0, 0.5, colour, 1, cv2.LINE_AA)


def as_jpeg(image):
    return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 1)


def surround(image):
    return surround_of(*stacks_by_kind(frames_of(image)))


@pytest.mark.parametrize("fault", FAULTY)
@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (20, 60, 200)])
@pytest.mark.parametrize("widths", [(20, 20, 0, 0), (0, 0, 0, 25), (9, 30, 14, 5)])
def test_a_border_has_no_say_and_stays(fault, colour, widths):
    image, inside = framed(FAULTY[fault], widths, colour)
    expected, _ = framed(heq.auto(FAULTY[fault], mend=fault), widths, colour)
    assert gap(expected, image)[inside].mean() > 10
    result = heq.auto(image, mend=fault)
    # The line beside the border has no say either, so the fit differs a little.
    assert gap(result, expected)[inside].mean() < 1
    assert gap(result, expected).max() <= 12
    result[inside] = colour
    assert (result == colour).all()


def test_padding_to_a_square_has_no_say():
    image, inside = framed(FAULTY["dark"], (0, 60, 0, 0), (114,) * 3)
    assert gap(heq.stretch(image)[inside], heq.stretch(FAULTY["dark"])).mean() < 3


def test_a_frame_in_a_letterbox_is_found():
    inner, _ = framed(FAULTY["haze"], (8,) * 4, (240,) * 3)
    image, _ = framed(inner, (0, 0, 30, 30), (10, 10, 10))
    changed = (heq.auto(image, mend="haze") != image).any(axis=2)
    assert cv2.boundingRect(changed.view("u1")) == (38, 8, 180, 120)


@pytest.mark.parametrize(("fault", "level"), [("dark", 245), ("haze", 10)])
def test_a_noisy_border_of_a_jpeg_has_no_say(fault, level):
    image, inside = framed(FAULTY[fault], (19, 21, 13, 27), (level,) * 3)
    noisy = (image + np.random.default_rng(0).normal(0, 2, image.shape)).clip(0, 255).astype("u1")
    image = as_jpeg(noisy)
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


@pytest.mark.parametrize("method", [heq.auto, heq.stretch])
@pytest.mark.parametrize(("fault", "level"), [("dark", 255), ("dark", 0), ("haze", 0)])
@pytest.mark.parametrize("angle", [3, 20, 45])
def test_the_corners_of_a_rotation_have_no_say_and_stay(method, fault, level, angle):
    bare = LARGER[fault]
    share = rotated(np.full_like(bare, 255), angle, 0)
    result, expected = method(rotated(bare, angle, level)), rotated(method(bare), angle, level)
    assert gap(method(bare), bare).mean() > 30
    assert gap(result, expected)[share == 255].mean() < 10
    assert (result[share == 0] == level).all()


@pytest.mark.parametrize("method", [heq.auto, heq.stretch])
@pytest.mark.parametrize("fault", LARGER)
@pytest.mark.parametrize("bar", [0, 24])
@pytest.mark.parametrize("coded", [np.asarray, as_jpeg])
def test_a_caption_has_no_say(method, fault, bar, coded):
    bare = LARGER[fault]
    image = captioned(framed(bare, (0, bar, 0, 0), (0, 0, 0))[0], (255, 255, 255))
    assert gap(method(coded(image))[:170], method(coded(bare))[:170]).mean() < 10


def test_a_logo_may_stick_out_of_its_bar():
    image, inside = framed(LARGER["dark"], (0, 24, 0, 0), (255, 255, 255))
    image[-28:, :20] = 40, 20, 5
    expected = heq.stretch(as_jpeg(LARGER["dark"]))
    assert gap(heq.stretch(as_jpeg(captioned(image, (0, 0, 0))))[inside], expected).mean() < 10


def test_the_resampled_rim_of_a_collar_has_no_say():
    heights = LARGER["haze"][..., 1].astype("f4")
    collared = heights.copy()
    down, across = np.indices(heights.shape)
    collared[abs(down - 100) + abs(across - 150) > 190] = -9999
    result = heq.stretch(cv2.resize(collared, None, fx=1.25, fy=1.25))
    assert np.ptp(result[80:170, 120:250]) > 0.9


def test_the_bar_of_a_microscope_has_no_say_in_deep_data():
    bare = LARGER["haze"][..., 1].astype("u2") * 20
    bar = captioned(np.zeros((24, bare.shape[1]), "u1"), 255) * np.uint16(257)
    assert gap(heq.stretch(np.vstack([bare, bar]))[:-24], heq.stretch(bare)).mean() < 257


@pytest.mark.parametrize("fault", FAULTY)
def test_each_member_of_a_set_has_its_own_border(here, fault):
    pairs = [framed(FAULTY[fault], each, (90, 90, 90)) for each in ((20, 20, 0, 0), (0, 40, 0, 0))]
    stacked = heq.auto(np.stack([image for image, _ in pairs]))
    for number, (image, _) in enumerate(pairs):
        save(here / f"in/{number}.png", image)
    run("auto", "in", "out", "--joint")
    for number, (image, inside) in enumerate(pairs):
        for result in stacked[number], load(f"out/{number}.png"):
            assert gap(result, heq.auto(image))[inside].mean() < 10
            assert gap(result, image)[inside].mean() > 30
            result[inside] = 90
            assert (result == 90).all()


def test_backdrops_skies_and_pages_are_all_scene():
    product = np.full_like(SCENE, 255)
    cv2.ellipse(product, (90, 95), (60, 75), 0, 180, 360, (150, 40, 40), -1)
    night = SCENE.copy()
    for column in range(0, 180, 20):
        night[: 15 + column * 7 % 50, column : column + 20] = 0
    sky = SCENE.copy()
    sky[:60] = np.linspace(120, 220, 60)[:, None, None]
    page = np.full_like(SCENE, 240)
    page[20:100:6, 20:160] = page[21:100:6, 20:160] = 30
    signed = captioned(np.full_like(COFFEE, 240), (0, 0, 0))
    desk = (np.pad(page[..., 0], 60, constant_values=70) * np.linspace(0.5, 1, 300)).astype("u1")
    assert [surround(each) for each in (product, night, sky, page, signed, desk)] == [None] * 6
