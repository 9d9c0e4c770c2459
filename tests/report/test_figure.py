"""The figures of compare --plot, read back from their pixels."""

import cv2
import numpy as np
import pytest
import tifffile

from tests.pictures import COFFEE, load, noise, run, save, tree


def pictures_in(figure):
    """The mean level of each solid rectangle, in reading order."""
    solid = cv2.erode((figure.max(axis=2) < 200).astype("u1"), np.ones((40, 40)))
    _, _, boxes, _ = cv2.connectedComponentsWithStats(solid)
    boxes = sorted(boxes[1:].tolist(), key=lambda box: (box[1], box[0]))
    return [figure[top : top + h, left : left + w].mean() for left, top, w, h, _ in boxes]


def test_the_curve_of_a_global_method_is_its_true_curve_despite_spikes(here):
    levels, counts = [20, 60, 100, 150, 200, 235], [1, 6000, 3, 2500, 1495, 1]
    save(here / "a.png", np.repeat(levels, counts).astype("u1").reshape(50, 200))
    run("compare", "a.png", "out", "--methods", "equalize", "--plot", "--save-images")
    (result,) = (here / "out/images").rglob("a.png")
    wanted = load(result).ravel()[np.cumsum(counts) - 1]
    figure = load(here / "out/plots/a.png.png")
    ink = np.abs(figure.astype(int).sum(axis=2) - (0x1C + 0x24 + 0x30)) < 60
    # The two largest strokes at the lower right are the chart's axes and its curve.
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(ink[-450:, 850:].astype("u1"))
    axes, curve = 1 + np.argsort(-boxes[1:, 2])[:2]
    down, across = np.nonzero(labels == axes)
    left, bottom = np.bincount(across).argmax(), np.bincount(down).argmax()
    rows, columns = np.nonzero(labels == curve)
    x = (columns - left) / (across.max() - left) * 259 - 2
    y = (bottom - rows) / (bottom - down.min()) * 263 - 4
    assert (x.min(), x.max()) == pytest.approx((20, 235), abs=3)
    for level, after in zip(levels, wanted, strict=True):
        assert np.hypot(x - level, y - after).min() < 3


def test_the_original_and_the_reference_come_before_the_results_in_order_of_rank(here):
    for folder, level in ("in", 40), ("truth", 130):
        save(here / folder / "a.png", noise(0, (60, 80), 0, 9) + level)
    options = "--methods", "stretch:range=0:110,stretch:range=0:85", "--rank-by", "psnr"
    run("choose", "in", "out", "--reference", "truth", *options, "--plot")
    found = pictures_in(load(here / "out/plots/a.png.png"))
    assert found == pytest.approx([44, 134, 44 * 255 / 85, 44 * 255 / 110], abs=3)


def test_a_large_grid_fits_one_page(here):
    save(here / "a.png", noise(0, (40, 30), 10, 60))
    ranges = ",".join(f"stretch:range=0:{high}" for high in range(100, 160))
    run("compare", "a.png", "out", "--methods", ranges, "--plot")
    figure = load(here / "out/plots/a.png.png")
    assert len(pictures_in(figure)) == 35
    assert 2000 < figure.shape[1] < figure.shape[0] < 1.45 * figure.shape[1]


def test_odd_images_and_names_are_drawn(here):
    save(here / "in/$\\frac{$ <b>日本\udcff.png", COFFEE[::8, ::8])
    save(here / "in/dot.png", noise(0, (1, 1)))
    save(here / "in/line.png", noise(0, (1, 3000)))
    tifffile.imwrite("in/nan.tif", np.full((4, 4), np.nan, np.float32))
    run("compare", "in", "out", "--methods", "bbhe", "--plot")
    assert len(tree("out/plots")) == 4
