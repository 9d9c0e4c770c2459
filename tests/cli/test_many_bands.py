"""Pictures with so many bands that their curves are packed, or that they are refused."""

import numpy as np
import pytest
import tifffile

from tests.pictures import gap, noise, rows, run


def save_bands(path, pixels):
    tifffile.imwrite(path, pixels, photometric="minisblack", planarconfig="contig")


@pytest.mark.parametrize(
    ("dtype", "command"),
    [
        ("u2", "equalize --plot"),
        ("i2", "bhepl --strength 0.5 --keep-mean --nodata 0"),
        ("u2", "stretch --function gamma:2 --inset 10%"),
        ("u2", "agcwd --inset 10% --keep-outside"),
        ("i2", "match --target gaussian --exact"),
        ("u2", "clahe --strength 0.5 --keep-mean --inset 10% --keep-outside"),
        ("u2", "auto --joint"),
    ],
)
def test_the_last_of_many_bands_ends_as_the_first_does(here, dtype, command):
    """The first band's curve is never packed, and that of the last always is."""
    band = noise(0, (12, 12, 1), np.iinfo(dtype).min + 900, np.iinfo(dtype).max - 900, dtype)
    save_bands("a.tif", band.repeat(150, axis=2))
    run(*command.split(), "a.tif", "out/")
    result = tifffile.imread("out/a.tif")
    assert (result[..., :1] != band).any()
    assert gap(result, result[..., :1]).max() <= command.startswith("agcwd")


def test_the_csv_of_many_bands_repeats_the_run(here):
    save_bands("a.tif", noise(0, (2, 2, 300), 0, 65536, np.uint16))
    run("bbhe", "a.tif", "out/")
    run("apply", "a.tif", "again/", "--curve", "out/a.tif.hist.csv")
    assert np.array_equal(tifffile.imread("again/a.tif"), tifffile.imread("out/a.tif"))


@pytest.mark.parametrize("command", ["clahe", "hist", "compare"])
@pytest.mark.parametrize("bands", [4097, 65535])
def test_too_many_bands_are_refused(here, command, bands):
    save_bands("a.tif", noise(0, (2, 2, bands)))
    errors = run(command, "a.tif", "out/", code=1).errors
    assert f"a.tif: it has {bands:,} bands, above the limit of 4,096" in errors


def test_the_most_bands_are_taken(here):
    save_bands("a.tif", noise(0, (2, 2, 4096), dtype=np.float32))
    run("equalize", "a.tif", "out/")
    assert len({row["channel"] for row in rows("out/a.tif.hist.csv")}) == 4096
