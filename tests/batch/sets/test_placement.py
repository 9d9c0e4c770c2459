"""The series and order that the headers of DICOM files and OME sets give."""

import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
import tifffile

from heq.batch.jobs import Input
from heq.batch.sets.placement import Placement, placements
from tests.batch.output.test_ome_sets import ome, urn
from tests.formats.made import dicom
from tests.pictures import load, run

PIXELS = np.zeros((6, 8), np.uint16)
RAMP = np.arange(48, dtype=np.uint16).reshape(6, 8)
AXIAL, SAGITTAL = [1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1]
# The names say nothing of the channel, time point and slice that each file holds.
CTZ = {f"f {n * 5 % 8}.tif": ctz for n, ctz in enumerate(product(range(2), repeat=3))}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def place(paths, apart=True):
    return placements([Input(str(each), str(each)) for each in paths], keep_slices_apart=apart)


def sequences(labels, found):
    series = {}
    for label, each in sorted(zip(labels, found, strict=True), key=lambda pair: pair[1].position):
        series.setdefault(each.series, []).append(label)
    return sorted(series.values())


def dicom_order(*files):
    for n, tags in enumerate(files):
        Path(f"IM{n}").write_bytes(dicom(PIXELS, **{"SeriesInstanceUID": "1.2"} | tags))
    return sequences(range(len(files)), place(f"IM{n}" for n in range(len(files))))


def at(origin, orientation=AXIAL, **tags):
    return {"ImagePositionPatient": origin, "ImageOrientationPatient": orientation} | tags


def test_slices_go_along_their_normal_with_other_series_and_localizers_apart():
    nearly = [0.00001, 1, 0, 0, 0, -1]
    assert dicom_order(
        at([1, 0, 0], SAGITTAL, InstanceNumber=1),
        at([3, 5, 9], nearly, InstanceNumber=2),
        at([2, 9, 5], SAGITTAL, InstanceNumber=3),
        at([2, 0, 0]),
        at([2, 0, 0], SAGITTAL, SeriesInstanceUID="1.3"),
    ) == [[1, 2, 0], [3], [4]]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("SliceLocation", [5, -7, 0]),
        ("TemporalPositionIdentifier", [10, 1, 2]),
        ("AcquisitionTime", ["11", "095959.5", "1030"]),
        ("AcquisitionDateTime", ["20200102000001+0100", "20200101235958", "20200101235959"]),
        ("TriggerTime", [80, 0, 40]),
    ],
)
def test_other_attributes_come_before_the_instance_number(name, values):
    files = ({name: value, "InstanceNumber": n} for n, value in enumerate(values))
    assert dicom_order(*files) == [[1, 2, 0]]


def test_an_attribute_that_some_slices_lack_is_not_used():
    files = at([0, 0, 1], InstanceNumber=3), at([0, 0, 9], InstanceNumber=1)
    assert dicom_order(*files, at(None, InstanceNumber=2)) == [[1, 2, 0]]


def test_the_position_may_stand_in_functional_groups():
    pydicom = pytest.importorskip("pydicom")

    def item(**tags):
        (dataset := pydicom.Dataset()).update(tags)
        return [dataset]

    shared = item(PlaneOrientationSequence=item(ImageOrientationPatient=AXIAL))
    files = (
        {
            "SharedFunctionalGroupsSequence": shared,
            "PerFrameFunctionalGroupsSequence": item(
                PlanePositionSequence=item(ImagePositionPatient=[0, 0, z])
            ),
        }
        for z in (3, 1, 2)
    )
    assert dicom_order(*files) == [[1, 2, 0]]


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [
        ("EchoNumbers", 1, 2),
        ("EchoTime", 1.23, 2.46),
        ("ImageType", ["ORIGINAL", "PRIMARY", "M", "ND"], ["ORIGINAL", "PRIMARY", "P", "ND"]),
        ("ComplexImageComponent", "REAL", "IMAGINARY"),
        ("DiffusionBValue", 50, 1000),
        ("DiffusionBValue", None, 1000),
        ("InversionTime", 100, 180),
        ("FlipAngle", 2, 15),
    ],
)
@pytest.mark.parametrize("step", [0, 3], ids=["in time", "in depth"])
def test_contrasts_stay_apart(name, one, other, step):
    files = (
        at([0, 0, n // 2 * step], InstanceNumber=n, **{name: value})
        for n, value in enumerate([one, other] * 2)
    )
    assert dicom_order(*files) == [[0, 2], [1, 3]]


@pytest.mark.parametrize(
    ("name", "values", "step"),
    [
        ("EchoTime", [29.99, 30.2, 30.0], 0),
        ("EchoTime", [1.49, 1.6, 1.51], 0),
        ("EchoTime", [30, None, 30], 0),
        ("EchoTime", [90, 90, 104], 3),
        ("EchoNumbers", [1, None, 1], 0),
        ("DiffusionBValue", [995, 1005, 1000], 0),
        ("ImageType", [["ORIGINAL", "PRIMARY", "M"], ["DERIVED", "SECONDARY", "M"], "ORIGINAL"], 0),
    ],
)
def test_one_contrast_does_not_fall_apart(name, values, step):
    files = (at([0, 0, n * step], InstanceNumber=n, **{name: v}) for n, v in enumerate(values))
    assert dicom_order(*files) == [[0, 1, 2]]


def test_time_outranks_jitter_but_not_the_thinnest_slices():
    def order(depths, **tags):
        return dicom_order(*(at([0, 0, z], InstanceNumber=n, **tags) for n, z in enumerate(depths)))

    assert order([20.003, 19.9994, 20.0006, 19.997]) == [[0, 1, 2, 3]]
    assert order([0.01, 0.005, 0], SliceThickness=0.005) == [[2, 1, 0]]
    assert order([-n / 128 for n in range(12)]) == [list(range(12))[::-1]]


def test_copies_and_a_repeated_slice_leave_a_volume_one_sequence():
    volume = [at([0, 0, z], InstanceNumber=z) for z in range(3)]
    assert dicom_order(*volume, *volume) == [[0, 3, 1, 4, 2, 5]]
    assert dicom_order(*volume, at([0, 0, 1], InstanceNumber=9)) == [[0, 1, 3, 2]]


CLOCKS = {
    "identifier": lambda t, z: {"TemporalPositionIdentifier": t + 1},
    "own times": lambda t, z: {"AcquisitionTime": f"1015{t}{z * 2 % 3}"},
    "cine": lambda t, z: {"AcquisitionTime": f"101{z}", "TriggerTime": 40 * t + z},
    "instances": lambda t, z: {"TemporalPositionIdentifier": 1, "InstanceNumber": 3 * z + t},
    "midnight": lambda t, z: {"AcquisitionDateTime": f"2020010{('123', '200', '201')[t]}0000"},
}


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize(
    ("option", "gains"), [("--to-first", [6, 6, 6]), ("--rolling=3", [5, 4, 3])]
)
def test_the_slices_of_a_dicom_time_series_keep_their_own_brightness(clock, option, gains):
    Path("in").mkdir()
    slices = [RAMP + 100, RAMP + 400, RAMP + 200]
    for t, z in product(range(3), repeat=2):
        tags = at([0, 0, 8 * z + (t - 1) / 512], SeriesInstanceUID="1.2", **clock(t, z))
        Path(f"in/{z}{2 - t}.dcm").write_bytes(dicom(slices[z] * (6 - 2 * t), **tags))
    run("match", "in", "out", option)
    for t, z in product(range(3), repeat=2):
        assert np.array_equal(load(f"out/{z}{2 - t}.png"), slices[z] * gains[t])


@pytest.mark.parametrize("name", ["TemporalPositionIdentifier", "AcquisitionNumber"])
def test_a_missing_slice_does_not_shift_numbered_time_points(name):
    present = [each for each in product(range(3), repeat=2) if each != (1, 0)]
    dicom_order(*(at([0, 0, z], AcquisitionTime=f"10{t}{z}", **{name: t}) for t, z in present))
    found = place((f"IM{n}" for n in range(len(present))), apart=False)
    assert [each.time_point for each in found] == [t for t, _ in present]


def test_a_pipe_is_placed_unless_pydicom_is_missing(monkeypatch):
    data = dicom(PIXELS, SeriesInstanceUID="1.2", InstanceNumber=7)
    piped = [Input("-", "stdin.dcm", extension="png", data=data)]
    assert placements(piped, keep_slices_apart=True)[0].position == (7,)
    monkeypatch.setitem(sys.modules, "pydicom", None)
    assert placements(piped, keep_slices_apart=True) == [Placement()]


def write_set(folder, holder=None, files=CTZ, has_uuids=True):
    """`holder` names the one file with the description. Without it, each file has a copy."""
    data = "".join(
        f'<TiffData FirstC="{c}" FirstT="{t}" FirstZ="{z}" IFD="0">'
        f'<UUID FileName="{name}">{urn(name) if has_uuids else ""}</UUID></TiffData>'
        for name, (c, t, z) in files.items()
    )
    c, t, z = np.max(list(files.values()), axis=0) + 1
    sizes = f'DimensionOrder="XYZCT" SizeC="{c}" SizeT="{t}" SizeZ="{z}"'
    image = f"<Image><Pixels {sizes}>{data}</Pixels></Image>"
    Path(folder).mkdir()
    for name in files:
        content = image if holder in (None, name) else f'<BinaryOnly MetadataFile="{holder}"/>'
        tifffile.imwrite(Path(folder, name), PIXELS, description=ome(name, content))
    if holder and holder not in files:
        Path(folder, holder).write_text(ome(holder, image))
    return [Path(folder, name) for name in files]


@pytest.mark.parametrize("has_uuids", [True, False])
@pytest.mark.parametrize("holder", [None, "a.companion.ome", "f 2.tif"])
def test_a_set_keeps_channels_apart_and_slices_apart_or_together(holder, has_uuids):
    paths = write_set("in", holder, has_uuids=has_uuids)
    apart, together = place(paths), place(paths, apart=False)
    pairs = list(product(range(2), repeat=2))
    assert sequences(CTZ.values(), apart) == [[(c, 0, z), (c, 1, z)] for c, z in pairs]
    assert {each.time_point for each in apart} == {None}
    assert sequences(CTZ.values(), together) == [[(c, *tz) for tz in pairs] for c in range(2)]
    assert [each.time_point for each in together] == [t for _, t, _ in CTZ.values()]


@pytest.mark.parametrize("apart", [True, False])
def test_the_slices_of_a_single_volume_are_one_sequence(apart):
    found = place(write_set("in", files={"b.tif": (0, 0, 0), "a.tif": (0, 0, 1)}), apart)
    assert found == [Placement(found[0].series, (0, z)) for z in range(2)]


def test_a_renamed_file_keeps_its_place_and_a_copied_set_stays_apart():
    paths, copies = write_set("in"), write_set("copy")
    before = place(paths)
    paths[0] = paths[0].rename("in/other.tif")
    assert place(paths) == before
    assert len({each.series for each in place(paths + copies)}) == 8


def test_a_companion_file_is_found_on_a_web_server(tmp_path):
    paths = write_set("in", "a #1.companion.ome", has_uuids=False)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        found = place(f"http://127.0.0.1:{server.server_port}/in/{quote(p.name)}" for p in paths)
        server.shutdown()
    assert sequences(CTZ, found) == sequences(CTZ, place(paths))


def test_files_that_are_alone_or_unreadable_get_the_default():
    paths = write_set("alone", files={"a.tif": (0, 0, 0)}) + write_set("lost", "a.ome")
    Path("lost/a.ome").unlink()
    tifffile.imwrite("whole.ome.tif", np.stack([PIXELS] * 2), metadata={"axes": "TYX"})
    tifffile.imwrite("plain.tif", PIXELS)
    Path("cut.tif").write_bytes(Path("plain.tif").read_bytes()[:20])
    Path("cut.dcm").write_bytes(bytes(128) + b"DICM\2\0")
    paths += ["whole.ome.tif", "plain.tif", "cut.tif", "cut.dcm", "absent.tif"]
    assert set(place(paths)) == {Placement()}


def test_rolling_follows_the_position_of_dicom_slices():
    Path("in").mkdir()
    for name, depth in enumerate([2, 0, 3, 1]):
        tags = at([0, 0, depth], SeriesInstanceUID="1.2")
        Path(f"in/{name}.dcm").write_bytes(dicom(RAMP + 300 * depth, **tags))
    run("match", "in", "out", "--rolling", 3)
    assert [load(f"out/{name}.png").min() for name in (1, 3, 0, 2)] == [150, 300, 600, 750]


def test_to_first_takes_the_files_of_an_ome_time_point_together():
    write_set("in")
    for name, (channel, time, depth) in CTZ.items():
        with tifffile.TiffFile(f"in/{name}") as file:
            xml = file.pages[0].description
        pixels = (RAMP + 100 * depth + 1000 * channel) * (2 - time)
        tifffile.imwrite(f"in/{name}", pixels, description=xml, metadata=None)
    run("match", "in", "out", "--to-first")
    for name, (channel, _, depth) in CTZ.items():
        expected = (RAMP + 100 * depth + 1000 * channel) * 2
        assert np.array_equal(tifffile.imread(f"out/{name}", is_ome=False), expected)
