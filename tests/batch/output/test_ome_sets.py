"""OME-TIFF sets. tifffile follows the links, and ElementTree checks the UUIDs."""

import os
import uuid
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from heq.batch.plan.ome_sets import RunFiles
from tests.pictures import json_lines, noise, run, save, tree

COMPANION = "cells.companion.ome"
NAMES = ["c0t0.ome.tif", "c0t1.ome.tif", "c1t0.ome.tif", "c1t1.ome.tif"]


def urn(name):
    return uuid.uuid5(uuid.NAMESPACE_DNS, name).urn


def ome(name, content):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{namespace}" UUID="{urn(name)}">{content}</OME>'


def image(names, holder, extra="", number=0, kind="uint16"):
    """An image of two channels and two time points, or with one name of a single plane."""
    size = 2 if names[1:] else 1
    data = "".join(
        f'<TiffData FirstC="{c}" FirstT="{t}" IFD="0" PlaneCount="1"><UUID FileName='
        f'"{os.path.relpath(name, Path(holder).parent)}">{urn(name)}</UUID></TiffData>'
        for name, (c, t) in zip(names, product(range(size), repeat=2), strict=True)
    )
    channels = "".join(f'<Channel ID="Channel:{number}:{c}" Name="dye{c}"/>' for c in range(size))
    return (
        f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYZCT" '
        f'Type="{kind}" SizeX="32" SizeY="24" SizeZ="1" SizeC="{size}" SizeT="{size}" '
        f'PhysicalSizeX="0.25">{channels}{data}{extra}</Pixels></Image>'
    )


def write(name, content, dtype="u2"):
    Path("in", name).parent.mkdir(parents=True, exist_ok=True)
    pixels = noise(list(name.encode()), dtype=dtype)
    tifffile.imwrite(Path("in", name), pixels, description=ome(name, content), metadata=None)


def linked_set(names=NAMES):
    for name in names:
        write(name, image(names, name))


def companion_set():
    for name in NAMES:
        write(name, f'<BinaryOnly MetadataFile="{COMPANION}" UUID="{urn(COMPANION)}"/>')
    Path("in", COMPANION).write_text(ome(COMPANION, image(NAMES, COMPANION)))


def root_of(path):
    is_xml = path.suffix == ".ome"
    return ElementTree.fromstring(path.read_bytes() if is_xml else tifffile.tiffcomment(path))


def ome_files(folder):
    return [path for path in Path(folder).rglob("*.ome*") if path.suffix != ".csv"]


def count_links(folder):
    """Check that each link leads to a file in the folder that has its UUID, and count them."""
    found = []
    for path in ome_files(folder):
        root = root_of(path)
        links = [(e.get("FileName"), e.text) for e in root.findall(".//{*}UUID")]
        links += [(e.get("MetadataFile"), e.get("UUID")) for e in root.findall("{*}BinaryOnly")]
        found += [((path.parent / name).resolve(), value) for name, value in links]
    old = {root_of(path).get("UUID") for path in ome_files("in")}
    for target, value in found:
        assert target.is_relative_to(Path(folder).resolve())
        assert root_of(target).get("UUID") == value
        assert value not in old
    return len(found)


def own_pixels(path):
    return tifffile.imread(path, is_ome=False)


def warnings(*arguments):
    return [text for line in json_lines(run(*arguments, "--json")) for text in line["warnings"]]


@pytest.mark.parametrize("name", ["a.ome.tif", "b.ome.tif", 'µ & "<1>".ome.tiff'])
def test_a_file_links_to_itself_whatever_it_was_called(here, name):
    linked_set(["old.ome.tif"])
    os.rename("in/old.ome.tif", "in/a.ome.tif")
    assert not warnings("stretch", "in/a.ome.tif", f"out/{name}")
    assert count_links("out") == 1


def test_each_command_and_each_generation_has_its_own_uuid(here):
    linked_set(["a.ome.tif"])
    run("stretch", "in", "one")
    run("stretch", "one", "two")
    run("equalize", "in", "three")
    run("compare", "in", "four", "--methods", "clahe", "--save-images")
    paths = list(Path().rglob("a.ome.tif"))
    assert len({root_of(path).get("UUID") for path in paths}) == len(paths) == 5


def test_standard_output_has_no_name_to_link_to(here):
    linked_set()
    Path("b.tif").write_bytes(run("stretch", "-", "-", input=tree("in")[NAMES[2]]).stdout)
    assert "FileName" not in tifffile.tiffcomment("b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), own_pixels("b.tif"))


def test_a_set_is_read_whole_under_its_new_names(here):
    linked_set(names := ["a.ome.tif", "b.ome.tif", "sub/a.ome.tif", "sub/c.ome.tif"])
    save(Path("in/b.ome.png"), noise(0))
    run("stretch", "in", "out", "--format", "tiff")
    outputs = [f"out/{name}f".replace("b.ome.", "b.ome.tif.") for name in names]
    for shard in ("1/2", "2/2"):
        run("stretch", "in", "shards", "--format", "tiff", "--shard", shard)
    assert tree("shards") == tree("out")
    Path("in/b.ome.png").unlink()
    Path("out/b.ome.png.tiff").unlink()
    assert count_links("out") == 16
    whole = tifffile.imread(outputs[0]).swapaxes(0, 1).reshape(4, 24, 32)
    assert np.array_equal(whole, list(map(own_pixels, outputs)))


@pytest.mark.parametrize("make", [linked_set, companion_set])
def test_a_file_taken_out_of_its_set_describes_itself(here, make):
    make()
    (warning,) = warnings("stretch", f"in/{NAMES[3]}", "in/new.ome.tif")
    assert "links to c0t0.ome.tif and 2 more" in warning
    with tifffile.TiffFile("in/new.ome.tif") as file:
        assert file.series[0].kind == "ome"
        assert np.array_equal(file.asarray(), own_pixels("in/new.ome.tif"))
        assert ("dye0" in file.ome_metadata, "dye1" in file.ome_metadata) == (False, True)


@pytest.mark.parametrize("make", [linked_set, companion_set])
def test_two_runs_on_parts_of_a_set_do_not_clash(here, make):
    make()
    for part in (NAMES[:2], NAMES[2:]):
        run("stretch", *(f"in/{name}" for name in part), "out")
    assert count_links("out") == 8
    expected = [own_pixels(f"out/{name}") for name in NAMES[2:]]
    assert np.array_equal(tifffile.imread(f"out/{NAMES[2]}"), expected)


@pytest.mark.parametrize("options", [[], ["--strip"], ["--format", "tiff", "--depth", "8"]])
def test_a_companion_is_copied_and_true(here, options):
    companion_set()
    assert "passed over" not in run("stretch", "in", "out", *options).errors
    assert count_links("out") == 8
    pixels = root_of(Path("out", COMPANION)).find(".//{*}Pixels")
    assert pixels.get("Type") == ("uint8" if "--depth" in options else "uint16")
    assert ("PhysicalSizeX" in pixels.attrib) == ("--strip" not in options)


def test_a_companion_is_the_same_however_the_set_is_run(here):
    companion_set()
    run("stretch", "in", "out")
    for shard in ("3/3", "1/3", "2/3"):
        run("stretch", "in", "shards", "--shard", shard)
    run("stretch", *Path("in").glob("*.tif"), "named")
    run("stretch", *Path("in").glob("*"), "all")
    assert tree("out") == tree("shards") == tree("named") == tree("all")


def test_a_companion_is_replaced_only_when_asked(here):
    companion_set()
    Path("out").mkdir()
    Path("out", COMPANION).write_text("mine")
    assert COMPANION in run("stretch", "in", "out", code=2).errors
    run("stretch", "in", "out", "--overwrite")
    before = tree("out")
    run("equalize", "in", "out", "--skip-existing")
    assert tree("out") == before
    run("equalize", "in", "out", "--overwrite")
    assert count_links("out") == 8


def test_a_companion_stays_behind_for_another_format_and_a_lost_one_is_named(here):
    companion_set()
    assert f"its OME companion file was not copied: {COMPANION}" in warnings(
        "stretch", "in", "png", "--format", "png"
    )
    assert COMPANION not in tree("png")
    Path("in", COMPANION).unlink()
    assert sum(COMPANION in text for text in warnings("stretch", "in", "out")) == 4
    assert b"BinaryOnly" not in tree("out")[NAMES[0]]


def test_an_image_in_another_file_keeps_its_type(here):
    content = image(["a.ome.tif"], ".") + image(["b.ome.tif"], ".", number=1, kind="uint8")
    write("a.ome.tif", content)
    write("b.ome.tif", content, "u1")
    run("stretch", "in", "out")
    for path in ome_files("out"):
        assert [e.get("Type") for e in root_of(path).findall(".//{*}Pixels")] == ["uint16", "uint8"]


def test_what_describes_the_old_levels_is_dropped(here):
    extra = '<BinData Length="4">b2xk</BinData><Plane TheZ="0" TheC="0" TheT="0" DeltaT="7">'
    extra += "<HashSHA1>0a1b</HashSHA1></Plane>"
    entries = "".join(f'<M K="{k}">1</M>' for k in ("Min", "Channel 0 Max", "Max speed", "Minutes"))
    others = '<ROI><Mask><BinData Length="4">bWFzaw==</BinData></Mask></ROI>'
    write("a.ome.tif", image(["a.ome.tif"], ".", extra) + f"<Value>{entries}</Value>{others}")
    run("stretch", "in", "out")
    root = root_of(Path("out/a.ome.tif"))
    assert [e.text for e in root.findall(".//{*}BinData")] == ["bWFzaw=="]
    assert [e.get("K") for e in root.findall(".//{*}M")] == ["Max speed", "Minutes"]
    assert [(e.get("DeltaT"), len(e)) for e in root.findall(".//{*}Plane")] == [("7", 0)]


def test_regions_and_planes_follow_picked_channels(here):
    channels = {"Name": ["a", "b", "c"]}
    fields = {"axes": "CYX", "Channel": channels, "Plane": {"ExposureTime": [10, 11, 12]}}
    tifffile.imwrite("a.tif", noise(0, (3, 24, 32)), ome=True, metadata=fields)
    shapes = [['TheC="0"'], ['TheC="1"', 'TheC="0"'], ['TheC="2"'], [""]]
    references = "".join(f'<ROIRef ID="ROI:{n}"/>' for n in range(4))
    regions = "".join(
        f'<ROI ID="ROI:{n}"><Union>{"".join(f"<Point {each}/>" for each in own)}</Union></ROI>'
        for n, own in enumerate(shapes)
    )
    xml = tifffile.tiffcomment("a.tif").replace("</Image>", f"{references}</Image>{regions}")
    tifffile.tiffcomment("a.tif", xml)
    run("stretch", "a.tif", "b.tif", "--bands", "3,2")
    root = root_of(Path("b.tif"))
    found = {e.get("ID"): [shape.get("TheC") for shape in e[0]] for e in root.findall("{*}ROI")}
    assert found == {"ROI:1": ["1"], "ROI:2": ["0"], "ROI:3": [None]}
    assert [e.get("ID") for e in root.findall(".//{*}ROIRef")] == list(found)
    planes = [(e.get("TheC"), e.get("ExposureTime")) for e in root.findall(".//{*}Plane")]
    assert planes == [("0", "12"), ("1", "11")]
    assert {each.tag.partition("}")[0] for each in root.iter()} == {root.tag.partition("}")[0]}


@pytest.mark.parametrize("text", [b"5 \xb5m", b"a&#0;\x04b", b"a & b", b"<unclosed>"])
def test_sloppy_xml_is_still_relinked(here, text):
    linked_set(["a.ome.tif"])
    xml = tifffile.tiffcomment("in/a.ome.tif").encode()
    tifffile.tiffcomment("in/a.ome.tif", xml.replace(b"<Pixels", b"<Note>%b</Note><Pixels" % text))
    assert bool(warnings("stretch", "in/a.ome.tif", "b.ome.tif")) == (b"unclosed" in text)
    result = Path("b.ome.tif").read_bytes()
    assert b'FileName="b.ome.tif"' in result
    assert b'PhysicalSizeX="0.25"' in result
    assert (b"5 \xb5m" in result) == (b"\xb5" in text)


def test_a_very_large_run_still_links_only_below_output():
    files = RunFiles((f"{n}.tif" for n in range(20_000)), "tiff")
    files.limit_size()
    assert list(map(files.output_of, ["7.tif", "../7.tif", COMPANION])) == ["7.tiff", None, None]
