import numpy as np
import pytest

from tests.formats.made import dicom, noise, tiff
from tests.pictures import CAMERA, COFFEE, column, json_lines, run, save, tree


def test_a_row_for_each_image_and_no_files(folder):
    lines = run("hist", "in/a.png", "in/b.jpg").stdout.decode().splitlines()
    assert lines[0].split()[:6] == ["size", "depth", "min", "max", "mean", "std"]
    assert lines[1].split()[:4] == ["32x24", "uint8", "40", "139"]
    assert lines[2].endswith("low contrast  in/b.jpg")
    assert len(tree(".")) == 3


def test_json_from_standard_input(here):
    (line,) = json_lines(
        run("hist", "-", "--json", input=save(here / "a.png", CAMERA).read_bytes())
    )
    assert (line["input"], line["verdict"], line["width"]) == ("-", "good", 512)
    expected = CAMERA.mean(), CAMERA.std(), 7.2317
    assert (line["mean"], line["std"], line["entropy"]) == pytest.approx(expected, abs=1e-4)


def test_binned_csv_for_each_channel(here):
    run("hist", save(here / "a.png", COFFEE), "out", "--space", "rgb", "--bins", 16)
    counts = np.array([np.histogram(COFFEE[..., band], 16, (0, 256))[0] for band in range(3)])
    assert column("out/a.png.hist.csv", "level").tolist() == list(range(0, 256, 16)) * 3
    assert np.array_equal(column("out/a.png.hist.csv", "count"), counts.ravel())
    assert np.array_equal(column("out/a.png.hist.csv", "cumulative"), counts.cumsum(1).ravel())
    run("hist", "a.png", "out", code=2)


def assert_moments(data, values, *options):
    (line,) = json_lines(run("hist", "-", "--json", *options, input=data))
    found = [line[key] for key in ("min", "max", "level_mean", "level_std")]
    assert found == pytest.approx([values.min(), values.max(), values.mean(), values.std()])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f4"])
def test_level_moments_are_in_the_units_of_the_extremes(dtype):
    pixels = noise(20, 30, dtype=dtype) * (300 if dtype == "f4" else 1)
    assert_moments(tiff(pixels), pixels.astype(float))


@pytest.mark.parametrize("slope", [2, -0.5])
def test_calibrated_level_moments_are_physical(slope):
    stored = noise(20, 30, dtype="i2") >> 4
    data = dicom(stored, RescaleSlope=slope, RescaleIntercept=-1024)
    assert_moments(data, stored * float(slope) - 1024, "--calibrated")
