import numpy as np
import pytest
import tifffile

import heq
from heq.batch.jobs import Input, Job
from heq.batch.source import shared
from heq.batch.source.targets import NamedFiles
from heq.batch.tasks.compare import Candidate, compare_file
from heq.batch.tasks.compare_report import Request, settings_for
from heq.core.common_options import CommonOptions
from heq.core.image.frame import LazyFrame
from heq.core.methods import METHODS
from heq.formats import codec
from heq.formats.tiff import reader
from tests.pictures import CAMERA

NAMES = ["equalize", "bbhe", "atce", "clahe"]


IMAGE = 500 + 9 * np.tile(CAMERA, (2, 9))[:600].astype("u2")


@pytest.fixture
def asked(here, monkeypatch):
    """The rows that are read of any TIFF, all of which are opened lazily."""
    monkeypatch.setattr(reader, "LARGEST_WHOLE", 0)
    asked, read = [], codec.render_if_not_rgb

    def noting(*arguments):
        picture = read(*arguments)
        (frame,) = picture.frames
        picture.frames[0] = LazyFrame(
            frame.template, frame.size, lambda r: asked.append(r) or frame.rows(r)
        )
        return picture

    monkeypatch.setattr(codec, "render_if_not_rgb", noting)
    monkeypatch.setattr(shared, "_CHUNKS_KEPT", 1)
    return asked


def compared(names):
    candidates = tuple(
        Candidate(name, "", METHODS[name].parse(), NamedFiles(), (), name) for name in names
    )
    settings = settings_for(Request(candidates, (), (), "report"), CommonOptions(), None, None)
    return compare_file(settings, Job(Input("a.tif", "a.tif"), "a.tif"))


def test_a_large_tiff_is_read_in_chunks_and_no_more_often_for_more_methods(asked):
    tifffile.imwrite("a.tif", IMAGE, tile=(256, 256))
    compared(NAMES[-1:])
    for_one = len(asked)
    asked.clear()
    _, *scores = compared(NAMES).scores
    assert len(asked) == for_one
    assert max(rows.stop - rows.start for rows in asked) == 256
    for name, score in zip(NAMES, scores, strict=True):
        assert score.metrics == pytest.approx(heq.measure(getattr(heq, name)(IMAGE), IMAGE))


def test_the_passes_over_a_large_tiff_do_not_grow_with_its_height(asked):
    passes = []
    for height in (768, 2304):
        tifffile.imwrite("a.tif", np.resize(IMAGE, (height, IMAGE.shape[1])), tile=(256, 256))
        asked.clear()
        compared(["median"])
        passes.append(sum(rows.stop - rows.start for rows in asked) / height)
    assert passes[1] < passes[0] + 0.5
