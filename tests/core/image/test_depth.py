import numpy as np

from heq.core.image.depth import change_depth, off_scale_span
from heq.core.image.frame import ColourModel, Frame

UINT8 = np.dtype(np.uint8)


def test_nan_in_one_frame_takes_its_level_in_all():
    ramp = np.linspace(0, 1, 600, dtype=np.float32).reshape(2, 300, 1)
    holed = ramp.copy()
    holed[1, 5] = np.nan
    (whole, other), warnings = change_depth(
        [Frame(x, ColourModel.GRAY) for x in (ramp, holed)], UINT8
    )
    assert whole.nodata == other.nodata == 0
    assert whole.pixels.min() == 1
    assert np.array_equal(other.pixels, np.where(np.isnan(holed), 0, whole.pixels))
    assert warnings == ["uint8 cannot hold NaN and infinity; those pixels are now 0"]


def test_signed_alpha_is_clear_at_zero():
    alpha = np.array([[0, 32767]], np.int16)
    (frame,), _ = change_depth(
        [Frame(np.zeros((1, 2, 1), np.int16), ColourModel.GRAY, alpha)], UINT8
    )
    assert frame.alpha.tolist() == [[0, 255]]


def test_floats_beyond_their_scale_are_spread_with_a_warning():
    (frame,), (warning,) = change_depth(
        [Frame(np.array([[[270.0], [310]]]), ColourModel.GRAY)], UINT8
    )
    assert frame.pixels.ravel().tolist() == [0, 255]
    assert "270..310" in warning


def test_a_flat_band_that_no_method_spread_is_no_foreign_scale():
    pixels = np.array([[[0.0, 500], [1, 500]]])
    assert off_scale_span([Frame(pixels, ColourModel.BANDS)]) is None
    assert off_scale_span([Frame(pixels * 9, ColourModel.BANDS)]) == (0, 4500)


def test_wide_integers_in_a_sliver_of_their_scale_are_spread_with_a_warning():
    (frame,), (warning,) = change_depth(
        [Frame(np.array([[[9], [4000]]], "u4"), ColourModel.GRAY)], UINT8
    )
    assert frame.pixels.ravel().tolist() == [0, 255]
    assert "9..4000" in warning


def test_each_nodata_value_stays_itself():
    frame = Frame(
        np.array([[[0], [1], [255]]], "u1"), ColourModel.GRAY, nodata=255, more_nodata=(0,)
    )
    (wide,), _ = change_depth([frame], np.dtype("u2"))
    assert wide.pixels.ravel().tolist() == [0, 257, 255]
