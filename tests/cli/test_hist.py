import numpy as np
import pytest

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
