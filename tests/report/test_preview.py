import cv2
import numpy as np
import pytest

from heq.core.image.frame import ColourModel, Frame, LazyFrame, Span
from heq.report.preview import preview
from tests.pictures import COFFEE


@pytest.mark.parametrize("size", [(2801, 1027), (2800, 3), (1, 900), (400, 300)])
def test_a_preview_is_the_picture_reduced_by_area_whole_or_in_chunks(size):
    frame = Frame(cv2.resize(COFFEE, size), ColourModel.RGB)
    small = preview(frame, 1, 300)
    assert max(small.shape) == 300
    assert (
        cv2.PSNR(small, cv2.resize(frame.pixels, small.shape[1::-1], None, 0, 0, cv2.INTER_AREA))
        > 30
    )
    assert np.array_equal(
        preview(LazyFrame(frame.rows(slice(1)), frame.size, frame.rows), 1, 300), small
    )


def test_a_span_is_spread_nodata_is_white_and_the_picture_is_upright():
    frame = Frame(np.array([[[7], [1000], [1100], [3000]]], np.uint16), ColourModel.GRAY, nodata=7)
    assert preview(frame, 6, 10, Span(1000, 1255)).tolist() == [
        [[n] * 3] for n in (255, 0, 100, 255)
    ]
