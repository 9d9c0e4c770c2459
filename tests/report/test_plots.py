import numpy as np
import pytest
import tifffile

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
