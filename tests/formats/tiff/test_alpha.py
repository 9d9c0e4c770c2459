"""A TIFF with associated alpha stays so."""

import numpy as np
import pytest
import tifffile

from tests.pictures import run


def equalized(folder, samples, alpha, *flags):
    """The samples of each level of the result, which must have the same kind of alpha."""
    source, out = folder / f"{alpha}.tif", folder / f"{alpha}-out.tif"
    photometric = "rgb" if samples.shape[2] == 4 else "minisblack"
    with tifffile.TiffWriter(source) as file:
        for reduced, level in enumerate([samples, samples[::2, ::2]]):
            file.write(
                level,
                photometric=photometric,
                extrasamples=[alpha],
                subfiletype=reduced,
                metadata=None,
            )
    run("equalize", source, out, *flags)
    with tifffile.TiffFile(out) as file:
        assert [page.extrasamples for page in file.pages] == [(alpha,)] * 2
        return [page.asarray() for page in file.pages]


@pytest.mark.parametrize(("count", "flags"), [(4, []), (2, ["--depth", "16"])])
def test_it_is_the_result_for_the_twin_times_alpha(tmp_path, count, flags):
    random = np.random.default_rng(0)
    twin = random.integers(0, 30, (16, 24, count), np.uint8) * 5
    twin[..., -1] = random.integers(0, 6, (16, 24)) * 51
    twin[twin[..., -1] == 0] = 0
    stored = twin.copy()
    stored[..., :-1] = twin[..., :-1] // 5 * (twin[..., -1:] // 51)
    results = equalized(tmp_path, stored, 1, *flags), equalized(tmp_path, twin, 2, *flags)
    for found, plain in zip(*results, strict=True):
        opacity = plain[..., -1:] / np.iinfo(plain.dtype).max
        assert np.abs(found[..., :-1] - plain[..., :-1] * opacity).max() <= 0.5
        np.testing.assert_equal(found[..., -1], plain[..., -1])


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_strength_0_gives_the_samples_back(tmp_path, dtype, white):
    stored = (np.random.default_rng(0).random((16, 24, 4)) * white).astype(dtype)
    stored[0, :, -1] = 0
    if dtype == "f4":
        stored[1:, :, :3] *= stored[1:, :, 3:]  # The full range clips floats above 1.
    found, _ = equalized(tmp_path, stored, 1, "--strength", "0", "--range", "full")
    np.testing.assert_equal(found, stored)
