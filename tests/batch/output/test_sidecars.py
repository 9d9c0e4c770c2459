"""World files and their kin. GDAL, through rasterio, says whether they still work."""

from pathlib import Path

import pytest
import tifffile
from PIL import Image

from tests.pictures import json_lines, noise, run, save, tree

rasterio = pytest.importorskip("rasterio")
WORLD = "2\n0\n0\n-2\n500001\n3999999\n"
PLACE = rasterio.Affine(2, 0, 500000, 0, -2, 4000000)
TABLE = r"""!table
!version 300
!charset WindowsLatin1

Definition Table
  File "C:\scans\map.tif"
  Type "RASTER"
  (500000,4000000) (0,0) Label "Pt 1",
  (500064,4000000) (32,0) Label "Pt 2",
  (500064,3999952) (32,24) Label "Pt 3"
  CoordSys Earth Projection 8, 104, "m", 15, 0, 0.9996, 500000, 0
"""
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def scene(image, *side_files, **options):
    save(Path("in", image), noise(0), **options)
    for name in side_files:
        Path("in", name).write_text(WORLD)


def warnings(*arguments):
    return [text for line in json_lines(run(*arguments, "--json")) for text in line["warnings"]]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], "A.TFW C.jgw b.tifw d.prj d.wld e.tfw"),
        (["--format", "png"], "A.pgw C.pgw b.pgw d.prj d.wld e.pgw"),
    ],
)
def test_every_spelling_is_copied_and_renamed(here, options, expected):
    for names in (
        "A.TIF A.TFW",
        "b.tif b.tifw",
        "C.JPG C.jgw",
        "d.png d.wld d.prj",
        "e.tiff E.tfw",
    ):
        scene(*names.split())
    done = run("bbhe", "in", "out", "--no-csv", "--json", *options)
    assert "warning" not in done.errors
    assert "passed over" not in done.errors
    assert sorted(k for k, v in tree("out").items() if v == WORLD.encode()) == expected.split()
    for line in json_lines(done):
        with rasterio.open(line["output"]) as result:
            assert result.transform == PLACE


def test_aux_xml_keeps_the_place_and_loses_what_was_about_the_old_levels(here):
    profile = {"width": 32, "height": 24, "count": 1, "dtype": "uint8", "crs": "EPSG:32633"}
    with rasterio.open("a.png", "w", "PNG", transform=PLACE, **profile) as source:
        source.write(noise(0), 1)
        source.scales = [0.5]
        source.update_tags(1, SENSOR="é<1>")
    with rasterio.open("a.png") as source:
        source.stats()
    assert "STATISTICS_MAXIMUM" in Path("a.png.aux.xml").read_text()
    Path("a.png.aux.xml").rename("a.png.AUX.XML")
    assert "a.png.AUX.XML was copied without what no longer applies: scale" in warnings(
        "equalize", "a.png", "b.bmp"
    )
    with rasterio.open("b.bmp") as result:
        assert (result.transform, result.crs, result.scales) == (PLACE, "EPSG:32633", (1,))
        assert result.tags(1) == {"SENSOR": "é<1>"}


def test_aux_xml_follows_picked_bands(here):
    band = '<PAMRasterBand band="{0}"><Description>B{0}</Description><NoDataValue>{0}</NoDataValue>'
    bands = "".join(f"{band.format(number)}</PAMRasterBand>" for number in (1, 2, 3, 4))
    tifffile.imwrite(
        "a.tif", noise(0, (24, 32, 4)), photometric="minisblack", planarconfig="contig"
    )
    Path("a.tif.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")
    assert warnings("equalize", "a.tif", "b.tif", "--bands", "4,2") == []
    with rasterio.open("b.tif") as result:
        assert (result.descriptions, result.nodatavals) == (("B4", "B2"), (4, 2))


def test_aux_xml_keeps_a_namespace_that_only_values_use(here):
    esri = 'xmlns:typens="http://www.esri.com/schemas/ArcGIS/10.3"'
    xsi = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    block = (
        f'<GeodataXform {xsi} {esri} xsi:type="typens:IdentityXform"><Name>é</Name></GeodataXform>'
    )
    xml = f'<PAMDataset><Metadata domain="xml:ESRI" format="xml">{block}</Metadata></PAMDataset>'
    scene("a.png")
    for charset in ("utf-8", "cp1252"):
        Path("in/a.png.aux.xml").write_text(xml, charset)
        run("equalize", "in", charset)
        assert Path(charset, "a.png.aux.xml").read_text(charset) == xml


@pytest.mark.parametrize(("command", "left"), [("equalize", 1), ("median", 4)])
def test_aux_xml_keeps_the_units_among_its_items_only_while_they_hold(here, command, left):
    items = {"long_name": "t", "scale_factor": "0.1", "units": "K", "valid_range": "0,200"}
    text = "".join(f'<MDI key="{key}">{value}</MDI>' for key, value in items.items())
    band = f'<PAMRasterBand band="1"><Metadata>{text}</Metadata></PAMRasterBand>'
    scene("a.png")
    Path("in/a.png.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert bool(warnings(command, "in", "out")) == (left == 1)
    with rasterio.open("out/a.png") as result:
        assert result.tags(1) == dict(list(items.items())[:left])


def test_a_mapinfo_table_places_and_names_the_output(here):
    scene("map.tif")
    Path("in/map.TAB").write_text(TABLE)
    run("equalize", "in/map.tif", "out/new.tif")
    assert Path("out/new.TAB").read_text() == TABLE.replace("C:\\scans\\map.tif", "new.tif")
    with rasterio.open("out/new.tif") as result:
        assert result.transform.almost_equals(PLACE)
    run("equalize", "in/map.tif", "out/new.tif", "--overwrite", "--strip", "--no-csv")
    assert list(tree("out")) == ["new.tif"]


@pytest.mark.parametrize(("option", "suffix"), [("RPB", ".RPB"), ("RPCTXT", "_RPC.TXT")])
def test_a_sensor_model_follows_its_image_into_any_shard(here, option, suffix):
    axes = ("HEIGHT", "LAT", "LONG", "LINE", "SAMP")
    model = {f"{axis}_{part}": "7" for axis in axes for part in ("OFF", "SCALE")}
    model |= {f"{a}_{b}_COEFF": "1 " * 20 for a in ("LINE", "SAMP") for b in ("NUM", "DEN")}
    Path("in").mkdir()
    options = {"dtype": "uint8", "rpcs": model, "profile": "BASELINE", option: "YES"}
    with rasterio.open("in/sat.tif", "w", "GTiff", 32, 24, 1, **options) as source:
        source.write(noise(0), 1)
    for shard in range(1, 6):
        run("equalize", "in", "out", "--format", "tiff", "--shard", f"{shard}/5")
    assert tree("out")[f"sat{suffix}"] == tree("in")[f"sat{suffix}"]
    with rasterio.open("out/sat.tiff") as result:
        assert result.rpcs.lat_off == 7
    run("equalize", "in", "out", "--format", "tiff", "--overwrite", "--strip", "--no-csv")
    assert list(tree("out")) == ["sat.tiff"]


def test_what_is_not_copied_is_named(here):
    scene("a.png", "a.png.ovr", "a.png.aux.xml")
    assert warnings("bbhe", "in/a.png", "out") == [
        "a.png.aux.xml was not copied, since it is not well-formed XML",
        "side files were not copied: a.png.ovr",
    ]
    scene("b.png", "b.pgw")
    assert "side files were not copied: b.pgw" in run("bbhe", "in/b.png", "-").errors


def test_a_world_file_does_not_follow_pixels_that_are_turned(here):
    exif = Image.Exif()
    exif[0x112] = 6
    scene("a.jpg", "a.jgw", exif=exif)
    assert warnings("bbhe", "in", "kept") == []
    assert "turned upright: a.jgw" in warnings("bbhe", "in", "turned", "--format", "bmp")[0]
    assert "a.jgw" in tree("kept")
    assert sorted(tree("turned")) == ["a.bmp", "a.bmp.hist.csv"]


def test_they_count_as_side_files(here):
    scene("a.png", "a.pgw")
    (here / "out").mkdir()
    (here / "out/a.pgw").write_text("another's")
    assert "out/a.pgw already exists" in run("bbhe", "in", "out", code=2).errors
    assert warnings("bbhe", "in", "out", "--overwrite") == []
    assert (here / "out/a.pgw").read_text() == WORLD
    assert warnings("bbhe", "in", "bare", "--strip", "--no-csv") == []
    assert list(tree("bare")) == ["a.png"]
    (here / "blocked/a.pgw").mkdir(parents=True)
    run("bbhe", "in", "blocked", "--overwrite", code=1)
    assert tree("blocked") == {}


def test_two_images_of_one_stem_share_a_file_also_across_shards(here):
    scene("a.png", "a.prj", "a.pgw")
    scene("a.tif", "a.tfw")
    (here / "in/a.tfw").write_text("of the TIFF")
    for shard in range(1, 6):
        run("bbhe", "in", "out", "--no-csv", "--shard", f"{shard}/5")
    assert tree("out").keys() == tree("in").keys()
    run("bbhe", "in", "png", "--no-csv", "--format", "png")
    assert tree("png")["a.tif.pgw"] == b"of the TIFF"
    assert tree("png")["a.pgw"] == tree("png")["a.tif.prj"] == WORLD.encode()


def test_a_result_beside_its_input_leaves_their_common_file_alone(here):
    scene("a.tif", "a.prj", "a.tfw")
    inode = (here / "in/a.prj").stat().st_ino
    assert warnings("bbhe", "in/a.tif", "in/a.png", "--no-csv") == []
    assert sorted(tree("in")) == ["a.pgw", "a.png", "a.prj", "a.tfw", "a.tif"]
    assert (here / "in/a.prj").stat().st_ino == inode
