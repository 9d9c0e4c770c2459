"""An inset does what the mask that it stands for does."""

import pickle

import cv2
import numpy as np
import pytest

import heq
from heq.core.image.inset import with_inset
from tests.adapter import frames_of
from tests.pictures import run

IMAGE = np.random.default_rng(0).integers(0, 256, (40, 65), np.uint8)
IMAGE[4:36, 7:58] = IMAGE[4:36, 7:58] // 4 + 60
MASK = np.zeros_like(IMAGE)
MASK[4:36, 7:58] = 255


@pytest.mark.parametrize("function", [heq.stretch, heq.clahe, heq.auto, heq.histogram, heq.measure])
def test_it_equals_the_drawn_mask(function):
    np.testing.assert_equal(function(IMAGE, inset="10%"), function(IMAGE, mask=MASK))


def test_a_pixel_must_be_inside_the_mask_too():
    odd = IMAGE % 2
    wanted = np.bincount(IMAGE[odd & MASK > 0], minlength=256)
    np.testing.assert_equal(heq.histogram(IMAGE, mask=odd, inset="10%"), wanted)


def test_rows_in_chunks_equal_the_whole():
    (mask,) = with_inset((), frames_of(IMAGE), "10%")
    rows = [mask.rows(slice(top, top + 2)).marked() for top in range(0, 40, 2)]
    np.testing.assert_equal(np.vstack(rows), MASK > 0)


def test_a_pickled_fit_follows_each_size():
    fitted = heq.fit("stretch", [IMAGE, IMAGE.T], inset="10%", keep_outside=True)
    wanted = heq.stretch(IMAGE, mask=MASK, keep_outside=True)
    np.testing.assert_equal(pickle.loads(pickle.dumps(fitted))(IMAGE.T), wanted.T)


@pytest.mark.parametrize("value", [10, 0.1, "10", "50%", "-1%", "nan%", "%", True])
def test_other_values_are_refused(value):
    with pytest.raises(ValueError, match="inset must be a percentage"):
        heq.equalize(IMAGE, inset=value)


def test_the_command_writes_the_image_and_csv_of_the_drawn_mask(tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), IMAGE)
    cv2.imwrite(str(tmp_path / "mask.png"), MASK)
    for words in (["a.png", "--inset", "10%"], ["b.png", "--mask", "mask.png"]):
        run("stretch", "in.png", *words, cwd=tmp_path)
    for suffix in (".png", ".png.hist.csv"):
        assert (tmp_path / f"a{suffix}").read_bytes() == (tmp_path / f"b{suffix}").read_bytes()
