"""A microscope's lookup table tints levels, while a palette gives the colours themselves."""

import numpy as np
import pytest
import tifffile

from tests.formats.made import convert, noise, pixels_of, tiff
from tests.formats.tiff.made import gdal_reads, landscape, reopened
from tests.pictures import run

RAMP = np.arange(256)
TABLES = {
    "green": np.array([0 * RAMP, RAMP, 0 * RAMP]),
    "fire": np.clip([3 * RAMP, 3 * RAMP - 255, 3 * RAMP - 510], 0, 255),
    "bands": noise(3, 16).repeat(16, axis=1),
}
PALETTES = {"quantized": noise(3, 256), "four colours": np.pad(noise(3, 4), ((0, 0), (0, 252)))}


def colormap(table):
    return table.astype("u2") * 257


@pytest.mark.parametrize("flags", [[], ["--strip"], ["--depth", "16"], ["--compression", "jpeg"]])
@pytest.mark.parametrize("dialect", ["imagej", "ome"])
@pytest.mark.parametrize("name", TABLES)
def test_the_levels_are_enhanced_and_the_table_stays(here, name, dialect, flags):
    options = {dialect: True, "metadata": {"axes": "ZYX"}}
    tifffile.imwrite("plain.tif", landscape(2), **options)
    tifffile.imwrite("tinted.tif", landscape(2), colormap=colormap(TABLES[name]), **options)
    for each in ("plain", "tinted"):
        run("equalize", f"{each}.tif", f"{each}-out.tif", *flags)
    plain, tinted = ((here / f"{each}-out.tif").read_bytes() for each in ("plain", "tinted"))
    assert np.array_equal(reopened(tinted).asarray(), reopened(plain).asarray())
    assert np.array_equal(gdal_reads(tinted), gdal_reads(plain))
    for page in reopened(tinted).pages:
        assert np.array_equal(page.aspage().colormap, colormap(TABLES[name]))
        assert (page.aspage().photometric.name == "PALETTE") == (len(flags) < 2)


@pytest.mark.parametrize("name", PALETTES)
def test_indexed_colour_from_imagej_is_read_as_its_colours(name):
    indices = noise(8, 9) % 4
    data = tiff(indices, imagej=True, colormap=colormap(PALETTES[name]))
    assert np.array_equal(pixels_of(data), PALETTES[name].T[indices])


def test_another_format_gets_the_levels_and_a_warning():
    data = tiff(noise(8, 9), imagej=True, colormap=colormap(TABLES["fire"]))
    out, warnings = convert(data, "png")
    assert np.array_equal(pixels_of(out)[..., 0], noise(8, 9))
    assert "colour table" in warnings


def test_a_smooth_palette_from_another_program_is_looked_up():
    data = tiff(noise(8, 9), colormap=colormap(TABLES["fire"]))
    assert np.array_equal(pixels_of(data), TABLES["fire"].T[noise(8, 9)])
