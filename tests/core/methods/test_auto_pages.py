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


def tint(colour):
    return np.divide(colour, np.max(colour))


@pytest.mark.parametrize("mend", [None, "shading"])
@pytest.mark.parametrize("paper", [(210, 201, 178), (215, 180, 195), (235, 228, 180)])
def test_paper_keeps_its_tint(paper, mend):
    page = PAGE / 232 * paper
    even = as_bytes(page + grain(PAGE.shape, 1))
    assert np.array_equal(heq.auto(even, mend=mend), even)
    result = heq.auto(as_bytes(page * SHADOW[..., None]), mend=mend)
    shaded, lit = result[2:10, :100].mean(axis=(0, 1)), result[-6:, -100:].mean(axis=(0, 1))
    assert gap(shaded, lit).max() < 4
    assert gap(tint(shaded), tint(paper)).max() < 0.015


def test_an_evenly_dim_page_is_brightened():
    assert gap(heq.auto(PAGE // 2), PAGE).mean() < 6


def test_a_hard_shadow_is_not_taken_for_a_desk():
    shadow = np.where(np.add(*np.ogrid[:600, :440]) < 400, 0.4, 0.9)
    result = heq.auto(as_bytes(PAGE * shadow[..., None]), mend="shading")
    assert gap(result[:100, :200], PAGE[:100, :200]).mean() < 8


@pytest.mark.parametrize("mend", [None, "shading"])
@pytest.mark.parametrize("desk", [(70, 70, 70), (130, 85, 45)])
@pytest.mark.parametrize("scale", [0.6, 0.85])
def test_a_page_on_a_desk_is_even_up_to_its_edge(scale, desk, mend):
    turn = cv2.getRotationMatrix2D((220, 300), 5, scale)
    scene = cv2.warpAffine(PAGE, turn, (440, 600), borderValue=desk)
    sheet = cv2.warpAffine(np.full((600, 440), 255, np.uint8), turn, (440, 600))
    light = np.linspace(0.55, 0.95, 440)[:, None]
    result = heq.auto(as_bytes(scene * light + grain(scene.shape, 1)), mend=mend)[..., 1]
    paper = result[(sheet == 255) & (scene[..., 1] == 232)]
    assert np.ptp(np.quantile(paper, [0.001, 0.999])) < 16
    assert result[sheet == 0].max() < 1.3 * desk[1]


def speckled(page, density, size=1, levels=(0, 255)):
    """The page with square specks, and where they are."""
    page, random = page.copy(), np.random.default_rng(1)
    specks = np.zeros(page.shape[:2], bool)
    for level in levels:
        seeds = random.random(specks.shape) < density / len(levels) / size**2
        covered = cv2.dilate(seeds.astype(np.uint8), np.ones((size, size))) > 0
        page[covered] = level
        specks |= covered
    return page, specks


@pytest.mark.parametrize("bands", [np.s_[:], 1], ids=["colour", "grey"])
@pytest.mark.parametrize("scale", [0.5, 2])
@pytest.mark.parametrize(
    "kind", [(0.01,), (0.04,), (0.1,), (0.1, 1, [255]), (0.1, 2, [50, 215]), (0.1, 3)], ids=str
)
def test_specks_have_no_say_in_the_paper(kind, scale, bands):
    page = cv2.resize(SHADED[..., bands], None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    dusty, specks = speckled(page, *kind)
    assert np.mean(gap(heq.auto(dusty), heq.auto(page))[~specks] > 15) < 0.005


def test_the_ringing_of_specks_leaves_no_blotches():
    dusty, specks = speckled(SHADED[..., 1], 0.04)
    dusty = cv2.imdecode(cv2.imencode(".jpg", dusty, [cv2.IMWRITE_JPEG_QUALITY, 80])[1], 0)
    paper = ((PAGE[..., 1] == 232) & ~specks).astype(np.float32)
    sums, counts = (cv2.blur(each, (9, 9))[paper > 0] for each in (heq.auto(dusty) * paper, paper))
    assert np.mean(sums / counts < 205) < 0.005


def test_dark_specks_on_a_desk_are_not_print():
    scene = np.pad(PAGE[..., 1], 130, constant_values=70) * np.linspace(0.55, 0.95, 700)
    dusty, _ = speckled(as_bytes(scene), 0.1, levels=[0])
    assert heq.auto(dusty, mend="shading")[:120].max() < 1.3 * 70


def test_the_paper_between_dense_print_is_not_specks():
    is_ink = np.random.default_rng(0).random(SHADOW.shape) < 0.55
    result = heq.auto(as_bytes(np.where(is_ink, 60, 232) * SHADOW), mend="shading")
    assert abs(np.median(result[is_ink]) - 61) < 3
