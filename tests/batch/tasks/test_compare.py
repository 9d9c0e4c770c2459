import numpy as np
import pytest
import tifffile

import heq
from heq.batch.jobs import Input
from heq.batch.reader import Reader
from heq.batch.tasks import compare_input
from heq.batch.tasks.compare import Candidate, CompareJob, CompareSettings, compare_file
from heq.core.common_options import CommonOptions
from heq.core.image.frame import LazyFrame
from heq.core.methods import METHODS
from heq.formats import codec
from heq.formats.tiff import reader
from tests.pictures import CAMERA

NAMES = ["equalize", "bbhe", "atce", "clahe"]


def test_a_large_tiff_is_read_in_chunks_and_no_more_often_for_more_methods(here, monkeypatch):
    image = 500 + 9 * np.tile(CAMERA, (2, 9))[:600].astype("u2")
    tifffile.imwrite("a.tif", image, tile=(256, 256))
    monkeypatch.setattr(reader, "LARGEST_WHOLE", 0)
    asked, read = [], codec.read

    def noting(*arguments):
        picture = read(*arguments)
        (frame,) = picture.frames
        picture.frames[0] = LazyFrame(
            frame.template, frame.size, lambda r: asked.append(r) or frame.rows(r)
        )
        return picture

    def compared(names):
        asked.clear()
        candidates = tuple(Candidate(name, "", METHODS[name].parse(), (), name) for name in names)
        settings = CompareSettings(candidates, CommonOptions(), Reader(), True, None)
        return compare_file(settings, CompareJob(Input("a.tif", "a.tif"), "a.tif", None, None))

    monkeypatch.setattr(codec, "read", noting)
    monkeypatch.setattr(compare_input, "_CHUNKS_KEPT", 1)
    compared(NAMES[-1:])
    for_one = len(asked)
    _, *scores = compared(NAMES).scores
    assert len(asked) == for_one
    assert max(rows.stop - rows.start for rows in asked) == 256
    for name, score in zip(NAMES, scores, strict=True):
        assert score.metrics == pytest.approx(heq.measure(getattr(heq, name)(image), image))
