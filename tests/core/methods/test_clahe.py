import cv2
import numpy as np
import pytest

import heq
from tests.pictures import CAMERA, gap, load, noise

SETTINGS = [(2.0, (8, 8)), (0.0, (4, 4)), (4.0, (5, 3)), (40.0, (16, 7)), (0.5, (1, 1))]


def plain_clahe(plane, limit, grid):
    """A mask keeps OpenCV out of it."""
    return heq.clahe(plane, clip_limit=limit, tiles=grid, mask=np.ones(plane.shape, bool))


@pytest.mark.parametrize(("limit", "grid"), SETTINGS)
@pytest.mark.parametrize("shape", [(256, 256), (201, 333), (240, 101), (17, 19)])
def test_the_numpy_version_equals_opencv(shape, limit, grid):
    plane = CAMERA[100 : 100 + shape[0], 100 : 100 + shape[1]].copy()
    expected = cv2.createCLAHE(limit, grid).apply(plane)
    assert np.array_equal(plain_clahe(plane, limit, grid), expected)
    assert np.array_equal(heq.clahe(plane, clip_limit=limit, tiles=grid), expected)


@pytest.mark.parametrize(
    ("size", "grid"), [("64px", (5, 3)), (" 100 PX", (3, 2)), ("999px", (1, 1))]
)
def test_tiles_can_be_given_by_their_size(size, grid):
    plane = CAMERA[:201, :333].copy()
    expected = cv2.createCLAHE(2, grid).apply(plane)
    assert np.array_equal(heq.clahe(plane, tiles=size), expected)
    assert np.array_equal(plain_clahe(plane, 2, size), expected)


def test_tiles_too_small_for_the_picture_are_refused():
    with pytest.raises(ValueError, match="at least 2px"):
        heq.clahe(CAMERA, tiles="1px")


def test_a_grid_that_is_fitted_in_parts_equals_opencv():
    expected = cv2.createCLAHE(3.0, (60, 50)).apply(CAMERA)
    assert np.array_equal(plain_clahe(CAMERA, 3.0, (60, 50)), expected)


def test_real_grey_images_agree_with_opencv(corpus):
    for path in sorted((corpus / "gray").iterdir()):
        plane = load(path)
        assert np.array_equal(heq.equalize(plane), cv2.equalizeHist(plane))
        for limit, grid in SETTINGS[:3]:
            expected = cv2.createCLAHE(limit, grid).apply(plane)
            assert np.array_equal(plain_clahe(plane, limit, grid), expected)


def test_a_grid_finer_than_the_image_shrinks_to_fit():
    plane = noise(0, (3, 5))
    assert np.array_equal(heq.clahe(plane, tiles=256), cv2.createCLAHE(2, (5, 3)).apply(plane))


def test_a_huge_clip_limit_is_no_limit():
    assert np.array_equal(heq.clahe(CAMERA, clip_limit=1e12), heq.clahe(CAMERA, clip_limit=0))


def test_narrow_real_data_spreads_over_half_the_scale(corpus):
    import tifffile

    for path in sorted((corpus / "deep").iterdir()):
        low, high = np.percentile(heq.clahe(tifffile.imread(path)), [1, 99])
        assert high - low > 65535 / 2, path.name


@pytest.mark.parametrize("grid", [(8, 8), (1, 1), (50, 3)])
def test_the_fast_way_for_16_bits_equals_the_plain_one(monkeypatch, grid):
    plane = CAMERA[:333, :401].astype("u2") * 250 + noise(0, (333, 401), 0, 250)
    fast = heq.clahe(plane, tiles=grid)
    monkeypatch.setattr("heq.core.tone.grid._remap_is_exact", lambda: False)
    assert gap(fast, heq.clahe(plane, tiles=grid)).max() < 257 / 20
