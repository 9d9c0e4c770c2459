"""What says how levels become physical values stays only while it is true."""

import pytest
import tifffile

from tests.formats.made import noise
from tests.formats.tiff.made import PLACE, by_gdal, in_gdal, landscape, rasterio
from tests.pictures import json_lines, run

DROPPED = "metadata that describes the original's levels was dropped: "


def calibrate(dataset):
    count = dataset.count
    dataset.scales, dataset.offsets, dataset.units = [0.02] * count, [-273] * count, ["C"] * count
    dataset.set_band_description(1, "surface")
    dataset.update_tags(1, NETCDF_VARNAME="t", scale_factor="0.02", wavelength_units="nm")
    dataset.update_tags(**{"t#units": "C", "x#units": "m"})


def warnings_of(*command):
    (line,) = json_lines(run(*command, "--json"))
    return line["warnings"]


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (["stretch"], {}),
        (["clahe", "--bands", "2"], {}),
        (["median", "--depth", 8], {}),
        (["median"], {"nbits": 12}),
        (["median"], {"photometric": "miniswhite"}),
        (["median", "--space", "gray"], {"photometric": "rgb"}),
    ],
)
def test_gdal_finds_no_units_once_the_levels_have_changed(here, command, options):
    (here / "a.tif").write_bytes(by_gdal(landscape(3, dtype="u2"), calibrate, **options))
    (warning,) = warnings_of(*command, "a.tif", "b.tif")
    assert set(warning.removeprefix(DROPPED).split(", ")) == {"scale", "offset", "unit"}
    with in_gdal((here / "b.tif").read_bytes()) as result:
        assert {*result.scales, *result.offsets, *result.units} == {1, 0, None}
        assert (result.transform, result.crs) == (PLACE["transform"], PLACE["crs"])
        assert result.tags()["x#units"] == "m"
        if "--bands" not in command and "gray" not in command:
            assert result.descriptions[0] == "surface"
            assert result.tags(1) == {"NETCDF_VARNAME": "t", "wavelength_units": "nm"}
            assert "t#units" not in result.tags()


@pytest.mark.parametrize("options", [[], ["--depth", 16]])
def test_a_median_keeps_the_units(here, options):
    (here / "a.tif").write_bytes(by_gdal(landscape(dtype="u2"), calibrate))
    assert not warnings_of("median", "a.tif", "b.tif", *options)
    with in_gdal((here / "b.tif").read_bytes()) as result:
        assert (result.scales, result.offsets, result.units) == ((0.02,), (-273,), ("C",))


@pytest.mark.parametrize(("options", "scale"), [([], 0.02), (["--depth", 8], 1)])
def test_a_side_file_follows_the_same_rule(here, options, scale):
    tifffile.imwrite("a.tif", noise(8, 9, dtype="u2"))
    band = '<PAMRasterBand band="1"><Scale>0.02</Scale></PAMRasterBand>'
    (here / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert bool(warnings_of("median", "a.tif", "b.tif", *options)) == (scale == 1)
    assert ("<Scale>0.02" in (here / "b.tif.aux.xml").read_text()) == (scale != 1)


@pytest.mark.parametrize(("command", "wanted"), [("stretch", (1, 0)), ("median", (0.5, 100))])
def test_the_heights_of_an_elevation_model(here, command, wanted):
    place = PLACE | {"crs": "EPSG:32633+5773"}
    with rasterio.open("a.tif", "w", "GTiff", 90, 70, 1, dtype="uint16", **place) as source:
        source.scales, source.offsets = [0.5], [100]
        source.write(landscape(dtype="u2"))
    run(command, "a.tif", "b.tif")
    with rasterio.open("b.tif") as result:
        assert (*result.scales, *result.offsets) == wanted
        assert result.transform == PLACE["transform"]


@pytest.mark.parametrize("command", ["stretch", "median"])
def test_the_calibration_and_ranges_of_imagej(here, command):
    levels = {"cf": 0, "c0": -273.15, "c1": 0.02, "vunit": "C", "min": 1, "max": 2}
    levels["Ranges"] = (1.0, 2.0, 3.0, 4.0)
    fields = levels | {"axes": "CYX", "unit": "mm"}
    tifffile.imwrite("a.tif", noise(2, 8, 9, dtype="u2"), imagej=True, metadata=fields)
    warnings = warnings_of(command, "a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as result:
        found = result.imagej_metadata
    assert found["unit"] == "mm"
    if command == "median":
        assert (warnings, {key: found[key] for key in levels}) == ([], levels)
    else:
        assert warnings == [DROPPED + "display range, calibration function, unit"]
        assert not levels.keys() & found.keys()


@pytest.mark.parametrize("command", ["stretch", "median"])
def test_standard_and_vendor_tags(here, command):
    values = {340: [3], 341: [250], 301: tuple(range(256)), 37439: [180], 33446: [2]}
    extras = [(code, "H", len(each), each, True) for code, each in values.items()]
    text = '<MetaData><prop id="gray-calibration-min" value="3"/><prop id="zoom"/></MetaData>'
    tifffile.imwrite("a.tif", noise(8, 9), extratags=extras, description=text, metadata=None)
    is_kept = command == "median"
    assert bool(warnings_of(command, "a.tif", "b.tif")) != is_kept
    with tifffile.TiffFile("b.tif") as result:
        page = result.pages[0]
        assert {code in page.tags for code in values} == {is_kept}
        assert ("gray-calibration" in page.description, "zoom" in page.description) == (is_kept, 1)
