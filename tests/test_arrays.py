import warnings
from functools import partial

import numpy as np
import pytest

import heq
from tests.formats.made import noise

STAINS = noise(2, 32, 32, dtype=np.uint16) >> 4


SPARSE = np.stack([STAINS[0], STAINS[1] * (STAINS[1] > 3800)])
SPARSE[1, 0, 0] = 65535  # A hot pixel.


@pytest.mark.parametrize(
    ("image", "axis"),
    [
        (STAINS, 0),
        (SPARSE, 0),
        (np.dstack(SPARSE), -1),
        (np.stack([STAINS[0], 0 * STAINS[0]]), 0),
        (noise(4, 16, 16), 0),
        (noise(16, 16, 4, dtype=np.float32), -1),
    ],
)
def test_a_last_channel_that_does_not_look_like_alpha_is_data(image, axis):
    each_alone = [heq.clahe(plane) for plane in np.moveaxis(image, axis, 0)]
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(heq.clahe(image, channel_axis=axis), np.stack(each_alone, axis))
    assert len(heq.histogram(image, channel_axis=axis)) == image.shape[axis]


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize(
    ("dtype", "opaque"),
    [("u1", 255), (">u2", 65535), ("u2", 255), ("f4", 1), ("f8", 255), ("i8", 255)],
)
def test_real_alpha_stays(dtype, opaque, axis):
    alpha = np.clip(np.linspace(-5, 5, 32 * 32), 0, 1).reshape(32, 32) * opaque
    image = np.stack([noise(32, 32), alpha], axis).astype(dtype)
    grey, kept = np.moveaxis(heq.equalize(image, channel_axis=axis), axis, 0)
    assert np.array_equal(kept, alpha.astype(dtype))
    assert np.array_equal(grey[kept == 0], noise(32, 32)[kept == 0])


def test_bytes_with_channels_last_have_alpha_whatever_it_holds():
    image = noise(32, 32, 4)
    assert np.array_equal(heq.equalize(image)[..., 3], image[..., 3])


def test_a_fit_decides_once_what_its_channels_are(tmp_path):
    like_alpha = np.stack([STAINS[0], np.where(STAINS[1] > 2000, 65535, 0).astype("u2")])
    transform = heq.fit("stretch", [STAINS, like_alpha], channel_axis=0, range=(0, 4095))
    transform.save(tmp_path / "curve.csv")
    expected = heq.stretch(STAINS[0], range=(0, 4095))
    for each in (transform, heq.Transform.load(tmp_path / "curve.csv")):
        assert np.array_equal(each(like_alpha, channel_axis=0)[0], expected)
    with pytest.raises(ValueError, match="2-band"):
        heq.fit("equalize", STAINS[0])(STAINS, channel_axis=0)


def test_an_enhanced_stain_is_measured_as_its_original_is():
    result = np.stack([SPARSE[0], np.where(SPARSE[1], 65535, 0).astype("u2")])
    given = {"channel_axis": 0, "range": "full"}
    mean = heq.measure(result, SPARSE, **given)["mean"]
    assert mean == pytest.approx(result.mean() / 257, abs=0.5)


def test_bands_make_every_channel_data_in_the_reference_too():
    reference = np.stack([STAINS[0] + 1, STAINS[1] + 20000])
    with warnings.catch_warnings(action="error"):
        result = heq.match(STAINS, reference=reference, bands=(1, 2), channel_axis=0)
    assert np.array_equal(result, reference)


def test_functions_and_transforms_go_into_the_lambda_of_albumentations(monkeypatch):
    monkeypatch.setenv("NO_ALBUMENTATIONS_UPDATE", "1")  # Or it would ask PyPI.
    from albumentations import Compose, Lambda

    image, mask = noise(24, 32, 3) // 3, noise(24, 32)
    for enhance in (heq.auto, partial(heq.clahe, clip_limit=3), heq.fit("bbhe", image)):
        done = Compose([Lambda(image=enhance)])(image=image, mask=mask)
        assert np.array_equal(done["image"], enhance(image))
        assert np.array_equal(done["mask"], mask)
        assert np.array_equal(enhance(image, rows=24, cols=32), done["image"])  # As in version 1.
        with pytest.raises(TypeError, match="unexpected keyword argument 'shap'"):
            enhance(image, shap=image.shape)
