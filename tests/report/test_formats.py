"""CSVs that each version of the format wrote, with the image that its `apply` made of them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import heq
from tests.pictures import CAMERA, COFFEE, gap, run

DATA = Path(__file__).parent / "data"
GREY, COLOUR = CAMERA[::48, ::48], COFFEE[::20, ::25]
HOLED = np.where(GREY < 30, -9999, GREY.astype("i2") * 9).astype("i2")
RUNS = {
    1: {
        "grey": (GREY, "equalize"),
        "colour": (COLOUR, "bhepl --space lab"),
        "deep-grey": (GREY.astype("i2") * 9 - 700, "bbhe"),
        "float": (GREY.astype("f4") / 7, "atce"),
        "deep-colour": (COLOUR.astype("u2") * 12, "stretch"),
    },
    2: {
        "narrow-colour": (COLOUR // 4, "rsihe --range 1%:99% --keep-saturation"),
        "deep-colour": (COLOUR.astype("u2") * 12, "stretch --median 3"),
        "frames": (np.stack([GREY, GREY // 2]).astype("u2"), "equalize --per-frame"),
    },
    3: {"float-colour": (COLOUR.astype("f4") * 11 + 138, "match --reference a.tif")},
    4: {"nodata": (HOLED, "equalize --nodata -9999")},
}


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in RUNS for name in RUNS[v]])
def test_a_stored_csv_gives_what_it_gave(version, name):
    image, stored = RUNS[version][name][0], DATA / f"format-{version}" / name
    axis = -1 if image.shape[-1] == 3 else None
    result = heq.apply(image, curve=f"{stored}.csv", channel_axis=axis)
    assert gap(result, tifffile.imread(f"{stored}.tif")).mean() < result.std() / 5000
    assert heq.match(image, reference=f"{stored}.csv", channel_axis=axis).std() > 0


def test_a_csv_of_format_3_repeats_its_run_once_it_is_given_its_nodata():
    stored = DATA / "format-3" / "nodata"
    with pytest.raises(ValueError, match="--nodata"):
        heq.apply(HOLED, curve=f"{stored}.csv")
    result = heq.apply(HOLED, curve=f"{stored}.csv", nodata=-9999)
    assert np.array_equal(result, tifffile.imread(f"{stored}.tif"))


@pytest.mark.parametrize("name", ["grey", "colour", "deep-grey", "float"])
def test_a_run_that_needs_no_new_column_writes_the_same_bytes(here, name):
    image, command = RUNS[1][name]
    tifffile.imwrite("a.tif", image)
    run(*command.split(), "a.tif", "b.tif")
    assert (here / "b.tif.hist.csv").read_bytes() == (DATA / f"format-1/{name}.csv").read_bytes()
