import cv2
import numpy as np
import pytest

import heq
from tests.pictures import gap


def as_bytes(levels):
    return np.clip(np.rint(levels), 0, 255).astype(np.uint8)


def grain(shape, deviation):
    return np.random.default_rng(0).normal(0, deviation, shape)


def printed_page():
    page = np.full((600, 440, 3), 232, np.uint8)
    for y in range(30, 590, 18):
        cv2.putText(page, "the paper stays paper, ink stays ink", (14, y), 0, 0.62, (40, 40, 40))
    page[250:340, 150:290] = 70
    return page


PAGE = printed_page()
SHADOW = cv2.GaussianBlur(np.where(np.add(*np.ogrid[:600, :440]) < 330, 0.45, 0.8), (0, 0), 12)
SHADED = as_bytes(PAGE * SHADOW[..., None] * (1, 0.97, 0.92) + grain(PAGE.shape, 1))


@pytest.mark.parametrize("frames", [1, 3])
def test_a_sparse_page_keeps_its_paper(frames):
    page = as_bytes(228 + grain((400, 400), 2.5))
    cv2.putText(page, "Chapter 3", (120, 200), 0, 0.6, 30)
    assert np.array_equal(heq.auto(np.stack([page] * frames), channel_axis=None)[0], page)


def test_a_picture_on_a_page_is_not_taken_for_a_shadow():
    assert gap(heq.auto(SHADED)[260:330, 160:280], 70).mean() < 6


def test_each_page_of_a_file_gets_its_own_paper():
    pages = [SHADED, SHADED[::-1, ::-1]]
    results = heq.auto(np.stack(pages), mend="shading")
    for result, page in zip(results, pages, strict=True):
        assert np.array_equal(result, heq.auto(page, mend="shading"))
