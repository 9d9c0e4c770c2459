import numpy as np
import pytest
import tifffile
from PIL import ImageFont

from heq.core.image.frame import Span
from heq.report.canvas import Canvas, Caption
from heq.report.chart import ticks
from tests.pictures import COFFEE, load, noise, run, save, tree

LANDMARK = (0xC9, 0x6A, 0x00)


@pytest.mark.parametrize("command", [["atce"], ["clahe", "--space", "rgb"], ["auto"], ["hist"]])
def test_every_kind_of_image_and_name_is_drawn_in_silence(here, command):
    save(here / "in/$\\frac{$ <b>日本\udcff.png", COFFEE // 4)
    save(here / "in/dot.png", noise(0, (1, 1)))
    tifffile.imwrite("in/nan.tif", np.full((4, 4), np.nan, np.float32))
    tifffile.imwrite(
        "in/signed.tif", noise(0, (3, 20, 20), -900, 90, "i2"), photometric="minisblack"
    )
    tifffile.imwrite(
        "in/bands.tif", noise(0, (9, 9, 8)) / 7, photometric="minisblack", planarconfig="contig"
    )
    assert run(*command, "in", "out", "--plot", "-q").errors == ""
    plots = list((here / "out").glob("*.hist.png"))
    assert len(plots) == 5
    assert all(load(plot).std() > 10 for plot in plots)


def test_a_caption_has_the_letters_of_a_system_font_and_escapes_for_the_rest():
    try:
        ImageFont.truetype("DejaVuSans.ttf")
    except OSError:
        pytest.skip("DejaVu is not installed")

    def drawn(name):
        return Canvas(Caption(name, ""), 300, 40).png()

    assert drawn("é ж 日") == drawn("é ж \\u65e5") != drawn("é \\u0436 日")


def test_plateaus_are_marked_and_plots_are_reproducible(here):
    save(here / "a.png", COFFEE[..., 1])
    for method, folder, jobs in (
        ("equalize", "plain", 1),
        ("bhepl", "one", 1),
        ("bhepl", "two", 2),
    ):
        run(method, "a.png", f"{folder}/", "--plot", "-j", jobs)
    plain, marked = (
        (load(f"{f}/a.png.hist.png")[..., :3] == LANDMARK).all(2).sum() for f in ("plain", "one")
    )
    assert plain == 0 < marked
    assert tree("one") == tree("two")


@pytest.mark.parametrize("command", [["bhepl", "--range", "0%:100%"], ["hist"]])
def test_values_too_large_for_an_axis_are_named_as_the_cause(here, command):
    for name, filler in (("large.tif", -1e300), ("larger.tif", -1.7e308)):
        tifffile.imwrite(name, np.where(noise(0) < 50, filler, noise(1)))
    run(*command, "large.tif", "out", "--plot")
    assert "too large to plot" in run(*command, "larger.tif", "out", "--plot", code=1).errors


@pytest.mark.parametrize("command", [["stretch", "--strength", 0], ["match", "--rolling", 1]])
def test_a_deep_stack_that_is_not_changed_looks_the_same_before_and_after(here, command):
    ramp = np.tile(np.arange(100, 200, dtype=np.uint16), (100, 1))
    tifffile.imwrite("a.tif", np.stack([ramp, 2 * ramp, 4 * ramp]), photometric="minisblack")
    run(*command, "a.tif", "out", "--plot")
    row = load("out/a.tif.hist.png")[240, :830, :3].astype(int)
    greys = row[(np.ptp(row, axis=1) == 0) & (row[:, 0] < 255), 0]
    before, after = np.array_split(greys, 2)
    assert len(before) > 200
    assert np.median(before) == pytest.approx(np.median(after), abs=3)
    assert np.median(after) > 30


def test_the_curve_is_drawn_where_the_axes_say(here):
    save(here / "a.png", np.tile(np.arange(128, dtype=np.uint8), (64, 1)))
    run("equalize", "a.png", "out", "--plot")
    chart = load("out/a.png.hist.png")[215:479, 964:1228, :3]
    rows, columns = np.nonzero((chart == (0x35, 0x50, 0x6E)).all(axis=2))
    before, after = columns / 263 * 255, (1.05 - rows / 263 * 1.1) * 255
    assert np.ptp(before) > 240
    assert after == pytest.approx(np.minimum(2 * before, 255), abs=4)


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        ((0, 255), "0 50 100 150 200 250"),
        ((-0.05, 1.05), "0 0.2 0.4 0.6 0.8 1"),
        ((30000.0005, 30000.0035), "30000.001 30000.002 30000.003"),
        ((-1e300, 7), "-1e+300 -8e+299 -6e+299 -4e+299 -2e+299 0"),
        ((5, 5), ""),
    ],
)
def test_ticks_are_round_and_tell_apart(span, labels):
    assert " ".join(ticks(Span(*span), 5 if span[0] > 1 else 6).values()) == labels
