import numpy as np
import pytest
import simplejpeg

from heq.core.image.frame import ColourModel, Frame
from heq.formats.picture import upright
from heq.report.result_preview import PreviewRecorder, busiest_window
from tests.pictures import noise


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_crop_finds_the_texture_and_its_place_turns_with_the_picture(orientation):
    pixels = np.full((900, 1400, 1), 90, np.uint8)
    pixels[130:514, 800:1184, 0] = np.kron(noise(0, (48, 48)), np.ones((8, 8), np.uint8))
    frame = Frame(pixels, ColourModel.GRAY)
    window = busiest_window(frame)
    assert [part.start for part in window] == pytest.approx([130, 800], abs=8)

    recorder = PreviewRecorder([frame], window, orientation)
    for top in range(0, 900, 256):
        recorder.frames[0].rows(slice(top, min(top + 256, 900)))
    preview, seen = recorder.result(np.zeros(256)), upright(pixels, orientation)
    left, top, width, height = np.round(preview.place * np.tile(seen.shape[1::-1], 2)).astype(int)
    crop = simplejpeg.decode_jpeg(preview.crop.data).astype(int)
    assert np.abs(crop - seen[top : top + height, left : left + width]).mean() < 3
    assert (preview.whole.width > preview.whole.height) == (orientation < 5)


@pytest.mark.parametrize("size", [(1, 1), (2, 3000), (3000, 1), (385, 384)])
def test_the_crop_lies_within_a_picture_of_any_shape(size):
    pixels = noise(0, (*size, 1))
    assert pixels[busiest_window(Frame(pixels, ColourModel.GRAY))].shape[:2] == tuple(
        np.minimum(size, 384)
    )
