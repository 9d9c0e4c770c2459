"""Nodata in side files. GDAL, through rasterio, says which pixels an output hides."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from heq.formats.tiff import reader
from tests.pictures import json_lines, load, noise, run, save, tree

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
HOLE = np.zeros((24, 32), bool)
HOLE[:9, :11] = True
TWELVE = {"nbits": 12, "quality": 100, "reversible": "YES"}


def scene(fill, dtype="u1", bands=()):
    pixels = (noise(0, (24, 32, *bands)) // 4 + 60).astype(dtype)
    pixels[HOLE] = fill
    return pixels


def state(image, *values, together=""):
    bands = "".join(
        f'<PAMRasterBand band="{number}"><NoDataValue>{value}</NoDataValue></PAMRasterBand>'
        for number, value in enumerate(values, 1)
    )
    items = together and f'<Metadata><MDI key="NODATA_VALUES">{together}</MDI></Metadata>'
    Path(f"{image}.aux.xml").write_text(f"<PAMDataset>{items}{bands}</PAMDataset>")


def mask(image, hidden=HOLE):
    flags = '<GDALMetadata><Item name="INTERNAL_MASK_FLAGS_1">2</Item></GDALMetadata>'
    tags = [(42112, "s", 0, flags, True)]
    tifffile.imwrite(f"{image}.msk", np.uint8(255 * ~hidden), extratags=tags, compression="zlib")


def hidden(path):
    with rasterio.open(path) as result:
        return result.dataset_mask() == 0


@pytest.mark.parametrize(
    ("name", "dtype", "fill", "output", "options"),
    [
        ("a.tif", "i2", -9999, "b.tif", []),
        ("a.tif", "i2", -9999, "b.tif", ["--strip"]),
        ("a.tif", "i2", -9999, "b.tif", ["--depth", 8]),
        ("a.tif", "i2", -9999, "b.png", []),
        ("a.tif", "f4", float("nan"), "b.png", []),
        ("a.png", "u2", 65535, "b.png", []),
        ("a.png", "u1", 255, "b.tif", []),
        ("a.bmp", "u1", 0, "b.bmp", []),
    ],
)
def test_aux_xml_counts_as_the_option_does(here, name, dtype, fill, output, options):
    save(Path(name), scene(fill, dtype))
    run("stretch", name, f"twin/{output}", f"--nodata={fill}", *options)
    state(name, fill)
    run("stretch", name, output, *options)
    assert np.array_equal(load(output), load(f"twin/{output}"))
    assert np.array_equal(hidden(output), HOLE)


def test_the_option_replaces_it(here):
    save(Path("a.png"), scene(255))
    state("a.png", 7)
    run("stretch", "a.png", "b.png", "--nodata", 255)
    assert np.array_equal(hidden("b.png"), HOLE)


def test_it_is_a_stored_value_where_reading_scales_the_levels(here):
    with rasterio.open("a.jp2", "w", "JP2OpenJPEG", 32, 24, 1, dtype="uint16", **TWELVE) as source:
        source.write(scene(4095, "u2"), 1)
    state("a.jp2", 4095)
    run("stretch", "a.jp2", "b.jp2")
    assert np.array_equal(hidden("b.jp2"), HOLE)
    assert np.ptp(load("b.jp2")[~HOLE]) > 60000


@pytest.mark.parametrize("options", [[], ["--bands", "2"], ["--space", "gray"], ["--depth", 16]])
@pytest.mark.parametrize("name", ["tagged.tif", "together.png", "each.png"])
def test_a_value_for_every_band(here, name, options):
    pixels, output = scene(255, bands=[3]), f"b{name[-4:]}"
    save(Path(f"plain{name[-4:]}"), pixels)
    run("clahe", f"plain{name[-4:]}", f"twin/{output}", "--nodata", 255, *options)
    save(Path(name), pixels)
    if name == "tagged.tif":
        with rasterio.open(name, "r+") as source:
            source.update_tags(NODATA_VALUES="255 255 255")
    else:
        state(name, *[255] * 3) if name == "each.png" else state(name, together="255 255 255")
    run("clahe", name, output, *options)
    assert np.array_equal(load(output), load(f"twin/{output}"))
    assert np.array_equal(hidden(output), HOLE)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_colour_or_a_palette_index_becomes_transparent(here, name):
    save(Path(name), scene([255, 0, 255], bands=[3]))
    state(name, together="255 0 255")
    indexed = Image.fromarray(scene(3))
    indexed.putpalette([level for index in range(256) for level in (max(index, 70), 9, 9)])
    indexed.save(f"indexed-{name}")
    state(f"indexed-{name}", 3)
    for source in (name, f"indexed-{name}"):
        run("equalize", source, "out")
        assert np.array_equal(hidden(f"out/{source}"), HOLE)
    run("stretch", name, "band.tif", "--bands", 1)
    assert np.array_equal(hidden("band.tif"), HOLE)
    assert np.ptp(load("band.tif")[~HOLE]) == 255


@pytest.mark.parametrize("in_chunks", [False, True])
@pytest.mark.parametrize(("name", "output"), [("a.tif", "b.tif"), ("a.png", "b.jpg")])
def test_a_mask_file_counts_as_a_mask_page_does(here, monkeypatch, name, output, in_chunks):
    monkeypatch.setattr(reader, "LARGEST_WHOLE", 0 if in_chunks else reader.LARGEST_WHOLE)
    with tifffile.TiffWriter("twin.tif") as twin:
        twin.write(scene(250), metadata=None)
        twin.write(~HOLE, photometric="mask", subfiletype=4, metadata=None)
    run("stretch", "twin.tif", f"twin/{output}")
    save(Path(name), scene(250))
    mask(name)
    run("stretch", name, output)
    with rasterio.open(output) as result, rasterio.open(f"twin/{output}") as wanted:
        assert np.array_equal(result.read(), wanted.read())
    assert np.array_equal(hidden(output), HOLE)
    errors = run("stretch", name, f"bare/{output}", "--strip", "--no-csv").errors
    assert list(tree("bare")) == [output]
    assert hidden(f"bare/{output}").any() != (f"not copied: {name}.msk" in errors)


@pytest.mark.parametrize("hide", [lambda name: state(name, 0), mask])
def test_hist_compare_and_a_reference_heed_them(here, hide):
    save(Path("in/a.png"), scene(0))
    save(Path("b.png"), noise(1))
    command = "compare", "in", "--methods", "equalize", "--json"
    means = [line["mean"] for line in json_lines(run(*command, "--nodata", 0))]
    hide("in/a.png")
    assert json_lines(run("hist", "in", "--json"))[0]["min"] >= 60
    assert [line["mean"] for line in json_lines(run(*command))] == pytest.approx(means, abs=0.5)
    run("match", "b.png", "c.png", "--reference", "in/a.png")
    assert load("c.png").min() >= 60


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: state("a.png", "none"), "not a number"),
        (lambda: state("a.png", "-99<"), "not well-formed"),
        (lambda: mask("a.png", HOLE.T), "size"),
        (lambda: mask("a.png", np.dstack([HOLE, HOLE, ~HOLE])), "each band"),
        (lambda: Path("a.png.msk").touch(), "empty"),
    ],
)
def test_one_that_cannot_be_heeded_fails_its_image(here, make, cause):
    save(Path("a.png"), scene(0))
    make()
    errors = run("stretch", "a.png", "out", code=1).errors
    assert "its side file a.png." in errors
    assert cause in errors


@pytest.mark.parametrize("options", [["--strip"], ["--joint"]])
def test_update_notices_when_they_appear_change_or_go(here, options):
    def done():
        lines = json_lines(run("stretch", "in", "out", "--update", "--json", *options))
        return sum(line["status"] == "ok" for line in lines)

    save(Path("in/a.png"), scene(0))
    save(Path("in/b.png"), scene(9))
    assert done() == 2
    for change in (
        lambda: state("in/a.png", 0),
        lambda: state("in/a.png", 61),
        Path("in/a.png.aux.xml").unlink,
        lambda: mask("in/a.png"),
        lambda: mask("in/a.png", ~HOLE),
        Path("in/a.png.msk").unlink,
    ):
        change()
        assert (done(), done()) == (2 if "--joint" in options else 1, 0)
    assert not [name for name in tree("out") if name.endswith((".xml", ".msk"))]


def test_update_notices_those_of_a_reference(here):
    save(Path("in/a.png"), noise(1))
    save(Path("r.png"), scene(0))
    run("match", "in", "out", "--reference", "r.png", "--update")
    state("r.png", 0)
    run("match", "in", "out", "--reference", "r.png", "--update")
    assert load("out/a.png").min() >= 60
