import numpy as np
import pytest
import tifffile

from heq.core.image.frame import Calibration, ColourModel
from heq.errors import ImageError
from heq.formats.bands import pick
from heq.formats.codec import decode, encode
from tests.formats.made import SRGB, noise, saved, tiff
from tests.formats.tiff.made import by_gdal, gdal_reads, in_gdal, landscape, lazily, reopened


def described(dataset):
    dataset.descriptions = "blue", "green", "red", "infrared"
    dataset.scales, dataset.offsets = (1, 2, 3, 4), (5, 6, 7, 8)


@pytest.mark.parametrize("read", [decode, lazily])
@pytest.mark.parametrize("bands", [(3, 2, 1), (4, 3, 2), (4,), (2, 2)])
@pytest.mark.parametrize("alpha", ["unspecified", "yes", "premultiplied"])
def test_a_scene_keeps_its_place_and_what_describes_the_chosen_bands(read, bands, alpha):
    data = by_gdal(landscape(4, dtype="u2"), described, nodata=0, photometric="rgb", alpha=alpha)
    picture = pick(read(data), bands)
    assert picture.frames[0].template.calibrations == tuple(Calibration(n, n + 4) for n in bands)
    assert bool(picture.warnings) == (alpha != "unspecified" and 4 not in bands)
    with in_gdal(data) as before, in_gdal(encode(picture, "tif")[0]) as after:
        assert np.array_equal(after.read(), before.read(bands))
        assert (after.crs, after.transform, after.nodata) == (before.crs, before.transform, 0)
        for name in ("descriptions", "scales", "offsets"):
            assert getattr(after, name) == tuple(getattr(before, name)[n - 1] for n in bands)
        assert after.colorinterp[0].name == ("red" if len(bands) == 3 else "gray")


def test_alpha_among_the_bands_counts_where_it_lies():
    data = tiff(noise(8, 9, 6), photometric="rgb", extrasamples=(0, 2, 0))
    out, _ = encode(pick(decode(data), (6, 5, 4)), "tif")
    assert np.array_equal(gdal_reads(out), gdal_reads(data)[[5, 4, 3]])


def test_any_format_has_bands():
    picture = decode(saved(noise(8, 9, 4), "PNG", icc_profile=SRGB))
    picked = pick(picture, (4,))
    assert (picked.frames[0].model, picked.metadata.icc) == (ColourModel.GRAY, b"")
    assert np.array_equal(picked.frames[0].pixels[..., 0], noise(8, 9, 4)[..., 3])
    assert pick(picture, (1, 2, 3)).metadata.icc == SRGB
    with pytest.raises(ImageError, match="no band 5; it has bands 1 to 4"):
        pick(picture, (5,))


@pytest.mark.parametrize("bands", [(3,), (5, 1), (3, 2, 1)])
@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TZCYX", {"imagej": True}),
        ("TZCYX", {"ome": True}),
        ("TCZYX", {"ome": True}),
        ("CTZYX", {}),
    ],
)
def test_a_hyperstack_keeps_its_other_axes(bands, axes, options):
    stack = noise(2, 6, 5, 8, 9)
    stored = stack.transpose(["TZCYX".index(letter) for letter in axes])
    data = tiff(stored, metadata={"axes": axes}, **options)
    (series,) = reopened(encode(pick(decode(data), bands), "tif")[0]).series
    assert (series.kind, series.axes) == (
        reopened(data).series[0].kind,
        "TZCYX" if bands[1:] else "TZYX",
    )
    assert np.array_equal(series.asarray(), stack[:, :, np.subtract(bands, 1)].squeeze())


def test_channels_keep_their_names_and_colours():
    fields = {
        "axes": "CYX",
        "Channel": {"Name": list("abcde")},
        "Plane": {"DeltaT": [0, 1, 2, 3, 4]},
    }
    out, _ = encode(pick(decode(tiff(noise(5, 8, 9), ome=True, metadata=fields)), (3, 1)), "tif")
    pixels = tifffile.xml2dict(reopened(out).ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["Name"] for channel in pixels["Channel"]] == ["c", "a"]
    assert [(plane["TheC"], plane["DeltaT"]) for plane in pixels["Plane"]] == [(0, 2), (1, 0)]
    fields = {"axes": "CYX", "Labels": list("abcde"), "LUTs": list(noise(5, 3, 256))}
    out, _ = encode(pick(decode(tiff(noise(5, 8, 9), imagej=True, metadata=fields)), (3, 1)), "tif")
    assert reopened(out).imagej_metadata["Labels"] == ["c", "a"]
    assert np.array_equal(reopened(out).imagej_metadata["LUTs"], noise(5, 3, 256)[[2, 0]])
