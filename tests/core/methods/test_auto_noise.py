import numpy as np
import pytest

import heq
from heq.core.image.frame import LazyFrame
from tests.adapter import Run, frames_of
from tests.core.methods.test_auto_pages import as_bytes, grain
from tests.pictures import COFFEE

NOISY = as_bytes(COFFEE / 16 + 2 + grain(COFFEE.shape, 1.5)).clip(1)


@pytest.mark.parametrize("image", [NOISY, NOISY[..., 1]], ids=["colour", "grey"])
def test_tiles_have_no_seams(image, monkeypatch):
    whole = heq.auto(image)
    monkeypatch.setattr("heq.core.methods.auto.noise._TILE", 64)
    assert np.array_equal(heq.auto(image), whole)


@pytest.mark.parametrize("bands", [np.s_[:], 1], ids=["colour", "grey"])
@pytest.mark.parametrize("nodata", [0, 255])
def test_the_picture_has_no_rim_beside_nodata(nodata, bands):
    # Under 320 pixels a side, every pixel is judged, so that both get the same curve.
    image = np.full((264, 304, 3), nodata, np.uint8)[..., bands]
    inside = np.s_[32:-32, 32:-32]
    image[inside] = NOISY[:200, :240, bands]
    result = heq.auto(image, nodata=nodata, mend="dark")
    change = result[inside].astype(int) - heq.auto(image[inside], mend="dark")
    for side in change[0], change[-1], change[:, 0], change[:, -1]:
        assert abs(side.mean()) < 1
        assert abs(side).mean() < 4
    result[inside] = nodata
    assert (result == nodata).all()


def test_rows_beside_nodata_are_the_same_in_any_chunks(monkeypatch):
    monkeypatch.setattr("heq.core.image.frame._CHUNK_SAMPLES", 1)
    rows, columns = np.indices(NOISY.shape[:2])
    (frame,) = frames_of(NOISY * ((rows + columns // 3) % 90 < 55)[..., None], nodata=0)
    lazy = LazyFrame(frame.rows(slice(0, 1)), frame.size, frame.rows)
    (result,), (whole,) = Run("auto", [lazy]).frames, Run("auto", [frame]).frames
    parts = [result.rows(slice(top, top + 20)).pixels for top in range(0, len(NOISY), 20)]
    assert np.array_equal(np.vstack(parts), whole.pixels)
