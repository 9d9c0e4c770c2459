import csv

import numpy as np
import pytest

from tests.adapter import Run, frames_of
from tests.pictures import CAMERA, COFFEE

FIRST_FIVE = ["channel", "level", "before", "after", "mapped"]


def table(image, name, nodata=None, **options):
    run = Run(name, frames_of(image, nodata=nodata), **options)
    lines = run.csv().decode().split("\n")
    assert (lines[0].split(",")[:5], lines[-1]) == (FIRST_FIVE, "")
    return [row[:5] for row in csv.reader(lines[1:-1])], run.pixels


@pytest.mark.parametrize(
    ("name", "options"),
    [("equalize", {}), ("atce", {"strength": 0.5}), ("clahe", {}), ("median", {})],
)
@pytest.mark.parametrize(("dtype", "nodata"), [("u1", None), ("u1", 0), ("u2", 0), ("i2", None)])
def test_the_counts_are_those_of_the_pixels(name, options, dtype, nodata):
    image = CAMERA[::2, ::2].astype(dtype)
    rows, result = table(image, name, nodata, **options)
    counted, levels = image != nodata, [int(row[1]) for row in rows]
    assert (levels[0], levels[-1]) == (np.iinfo(dtype).min, np.iinfo(dtype).max)
    assert dtype != "u1" or len(rows) == 256
    for index, pixels in ((2, image), (3, result[..., 0])):
        listed = np.repeat(levels, [int(row[index]) for row in rows])
        assert np.array_equal(listed, np.sort(pixels[counted]))
    if name in ("clahe", "median"):
        assert {row[4] for row in rows} == {""}
    else:
        mapped = np.array([int(row[4]) for row in rows])[np.searchsorted(levels, image)]
        assert np.array_equal(mapped[counted], result[..., 0][counted])


@pytest.mark.parametrize(
    ("space", "names"), [("ycrcb", "y"), ("hsv", "v"), ("lab", "l"), ("rgb", "rgb")]
)
def test_channels_are_named_after_the_space(space, names):
    rows, _ = table(COFFEE, "equalize", space=space)
    assert [row[0] for row in rows] == [name for name in names for _ in range(256)]


def test_float_levels_always_have_a_decimal_point():
    rows, _ = table(np.array([[1e-7, 3, 2e20]], np.float32), "equalize")
    assert {"0.0", "1.0e-07", "1.0", "3.0", "2.0e+20"} <= {row[1] for row in rows}


@pytest.mark.parametrize(("name", "range_"), [("atce", "auto"), ("equalize", "full")])
def test_deep_colour_is_listed_on_the_inputs_scale(name, range_):
    image = 3000 + 8 * COFFEE.astype(np.uint16)
    rows, result = table(image, name, space="hsv", range=range_)
    levels, before, after, mapped = np.array([row[1:] for row in rows], int).T
    assert np.abs(np.repeat(levels, before) - np.sort(image.max(axis=2), axis=None)).mean() < 1
    assert np.array_equal(np.repeat(mapped, before), np.repeat(levels, after))
    assert np.abs(np.repeat(levels, after) - np.sort(result.max(axis=2), axis=None)).max() <= 1
