"""An image that goes through in chunks gives the pixels and the counts of the whole one."""

import numpy as np
import pytest

from heq.core.image import frame as frame_module
from heq.core.image.frame import LazyFrame
from heq.core.methods import METHODS
from tests.adapter import Run, frames_of
from tests.pictures import CAMERA, COFFEE, noise

GREY = np.vstack([CAMERA, CAMERA[:99]])[:, 200:261] // 2
COLOUR = np.vstack([COFFEE] * 3)[:, 100:150] // 3
PICTURES = {
    "grey": GREY,
    "colour": COLOUR,
    "deep grey": GREY.astype("u2") * 30 + noise(0, GREY.shape, 0, 30),
    "deep colour": COLOUR.astype("u2") * 30 + noise(0, COLOUR.shape, 0, 30),
    "float": (GREY + noise(0, GREY.shape, 0, 100) / 100).astype("f4"),
}
NAMES = sorted(set(METHODS) - {"apply"})


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(frame_module, "_CHUNK_SAMPLES", 1)


def in_chunks(frames, asked=None):
    def wrap(frame):
        def rows(wanted):
            if asked is not None:
                asked.append(wanted)
            return frame.rows(wanted)

        return LazyFrame(frame.rows(slice(0, 1)), frame.size, rows)

    return [wrap(frame) for frame in frames]


def pulled(frame, step=173):
    height = frame.size[0]
    bands = (slice(top, min(top + step, height)) for top in range(0, height, step))
    return np.vstack([frame.rows(rows).pixels for rows in bands])


def assert_same(frames, name, **options):
    expected, chunked = Run(name, frames, **options), Run(name, in_chunks(frames), **options)
    for result, whole in zip(chunked.frames, expected.frames, strict=True):
        assert result.kind == whole.kind
        assert np.array_equal(pulled(result), whole.pixels)
    assert chunked.csv() == expected.csv()


@pytest.mark.parametrize("picture", PICTURES)
@pytest.mark.parametrize("name", NAMES)
def test_every_method(name, picture):
    assert_same(frames_of(PICTURES[picture]), name)


@pytest.mark.parametrize("picture", ["colour", "deep grey"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clahe", {"tiles": "7x5", "keep_mean": True, "strength": 0.6, "median": 5}),
        ("clahe", {"tiles": 40, "space": "lab"}),
        ("local", {"window": 51, "keep_mean": True}),
        ("local", {"window": 50, "blocks": True, "space": "gray"}),
        ("median", {"window": 7, "space": "gray", "strength": 0.5}),
        ("stretch", {"keep_outside": True, "median": 3}),
        ("equalize", {"exact": True}),
    ],
)
def test_options_with_a_mask_and_nodata(name, options, picture):
    image = PICTURES[picture].copy()
    image[240:270, :30] = 0
    mask = frames_of((np.indices(image.shape[:2]).sum(axis=0) % 400 > 150).astype("u1"))
    assert_same(frames_of(image), name, mask=in_chunks(mask), nodata=0, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bbhe", {}),
        ("bbhe", {"per_frame": True}),
        ("clahe", {"tiles": "3x3x2"}),
        ("match", {"target": None, "rolling": 3}),
    ],
)
def test_stacks(name, options):
    frames = frames_of(*(PICTURES["deep grey"] // gain for gain in (1, 3, 2, 5, 4)))
    assert_same(frames, name, **options)


def test_a_band_is_read_twice_and_never_whole():
    asked = []
    (result,) = Run("equalize", in_chunks(frames_of(GREY), asked)).frames
    pulled(result)
    assert sum(rows.stop - rows.start for rows in asked) == 2 * len(GREY)
    assert max(rows.stop - rows.start for rows in asked) == frame_module.CHUNK_ROWS


@pytest.mark.parametrize(
    ("picture", "options"),
    [("grey", {}), ("colour", {}), ("colour", {"space": "rgb", "tiles": "7x5", "nodata": 0})],
)
def test_clahe_reads_8_bits_twice(picture, options):
    asked, image = [], PICTURES[picture]
    (result,) = Run("clahe", in_chunks(frames_of(image), asked), **options).frames
    pulled(result)
    assert sum(rows.stop - rows.start for rows in asked) == 2 * len(image)


@pytest.mark.parametrize("name", NAMES)
def test_many_bands_go_in_smaller_chunks(name, monkeypatch):
    monkeypatch.setattr(frame_module, "_WORKING_BYTES", 1)
    frames = frames_of(np.dstack([PICTURES["deep grey"][:300] // gain for gain in range(1, 6)]))
    assert_same(frames, name, nodata=1000)
    asked = []
    pulled(Run(name, in_chunks(frames, asked)).frames[0])
    assert asked[0] == slice(0, 16)


def test_rows_that_are_asked_for_again_are_counted_once():
    run = Run("clahe", in_chunks(frames_of(GREY)))
    (result,) = run.frames
    result.rows(slice(0, 300))
    pulled(result)
    pulled(result)
    (record,) = run.records
    assert record.after.total == GREY.size
