"""Physical units, windows, masks from a folder and curves for each frame, through the command."""

import numpy as np
import pytest
import tifffile

import heq
from tests.formats.made import dicom
from tests.pictures import CAMERA, column, gap, json_lines, load, noise, rows, run, save

pydicom = pytest.importorskip("pydicom")

HOUNSFIELD = CAMERA[::8, ::8].astype(int) * 6 - 1000
STACK = np.stack([(CAMERA[::8, ::8] * gain).astype("u2") for gain in (40.0, 25.0, 35.0, 20.0)])


def ct(path, physical, slope=1, intercept=-1024, dtype="u2", **tags):
    path.parent.mkdir(exist_ok=True)
    stored = ((physical - intercept) // slope).astype(dtype)
    path.write_bytes(dicom(stored, bits=16, RescaleSlope=slope, RescaleIntercept=intercept, **tags))
    return path


@pytest.mark.parametrize("command", [("stretch", "--joint"), ("match", "--rolling", 5)])
def test_equal_physical_values_give_equal_results(here, command):
    ct(here / "in/a.dcm", HOUNSFIELD)
    ct(here / "in/b.dcm", HOUNSFIELD, 2, 0, "i2")
    ct(here / "in/c.dcm", HOUNSFIELD, -2, 2000)
    run(*command, "in", "out")
    assert np.array_equal(load("out/a.png"), load("out/b.png"))
    assert np.array_equal(load("out/a.png"), load("out/c.png"))
    run("apply", "in/c.dcm", "again.png", "--curve", "out/a.png.hist.csv")
    assert np.array_equal(load("again.png"), load("out/c.png"))


def test_files_of_one_scale_keep_their_stored_levels(here):
    for name in "ab":
        ct(here / f"in/{name}.dcm", HOUNSFIELD)
    run("stretch", "in", "out", "--joint", "--range", "24:1554")
    assert list(rows("out/a.png.hist.csv")[0]) == ["channel", "level", "before", "after", "mapped"]
    assert gap(load("out/a.png") / 257, CAMERA[::8, ::8]).max() < 0.01


@pytest.mark.parametrize("photometric", ["MONOCHROME2", "MONOCHROME1"])
def test_the_stored_window_is_pydicoms_and_can_be_given_in_units(here, photometric):
    path = ct(here / "a.dcm", HOUNSFIELD, photometric=photometric, WindowCenter=40, WindowWidth=400)
    tags = pydicom.dcmread(path)
    shown = pydicom.pixels.apply_windowing(HOUNSFIELD.astype(float), tags)
    shown = (shown - shown.min()) / np.ptp(shown) * 65535
    run("stretch", path, "window.png", "--range", "window")
    assert gap(load("window.png"), shown if photometric[-1] == "2" else 65535 - shown).max() <= 1
    run("stretch", path, "units.png", "--calibrated", "--range", "-160:239")
    assert np.array_equal(load("units.png"), load("window.png"))
    levels, counts = (column("units.png.hist.csv", name) for name in ("level", "before"))
    assert sorted(levels[counts > 0]) == np.unique(HOUNSFIELD).tolist()
    run("apply", path, "again.png", "--curve", "units.png.hist.csv")
    assert np.array_equal(load("again.png"), load("units.png"))


def test_hist_and_nodata_and_tables_speak_in_units(here):
    path = ct(here / "a.dcm", HOUNSFIELD, 2)
    lowest, second = np.unique(HOUNSFIELD)[:2]
    (line,) = json_lines(run("hist", path, "out", "--calibrated", "--nodata", lowest, "--json"))
    assert (line["min"], line["max"]) == (second, HOUNSFIELD.max())
    (here / "curve.csv").write_text("-1000,-900\n1000,1100\n")
    run("apply", path, "b.png", "--calibrated", "--curve", "curve.csv")
    assert np.array_equal(load("b.png"), (HOUNSFIELD + 100 + 1024) // 2)


def test_what_a_file_lacks_fails_that_file_alone(here):
    ct(here / "in/a.dcm", HOUNSFIELD, WindowCenter=40, WindowWidth=400)
    save(here / "in/b.png", CAMERA)
    for option, lacking in ((["--range", "window"], "display window"), (["--calibrated"], "calib")):
        errors = run("stretch", "in", lacking, *option, code=1).errors
        assert f"in/b.png: it stores no {lacking}" in errors
        assert "uint8 levels from 0 to 255" in errors
        assert (here / lacking / "a.png").exists()


def test_each_image_takes_its_mask_from_a_folder(here):
    disc = np.hypot(*(np.indices(CAMERA.shape) - 250)) < 160
    for name in ("a.png", "sub/b.png", "c.png"):
        save(here / "in" / name, CAMERA)
    save(here / "masks/a.tif", disc.astype("u1"))
    save(here / "masks/sub/b.jpg", ~disc * np.uint8(255), quality=90)
    errors = run("equalize", "in", "out", "--mask", "masks", "--keep-outside", code=1).errors
    assert "in/c.png: it has no mask" in errors
    for name, mask in (("a.png", disc), ("sub/b.png", ~disc)):
        expected = np.where(mask, heq.equalize(CAMERA, mask=mask), CAMERA)
        assert np.array_equal(load(f"out/{name}"), expected)


@pytest.mark.parametrize("command", [("bbhe", "--per-frame"), ("match", "--rolling", 3)])
def test_the_csv_names_each_frame_and_repeats_the_run(here, command):
    tifffile.imwrite("a.tif", STACK, photometric="minisblack")
    run(*command, "a.tif", "b.tif", "--plot")
    frames, counts = (column("b.tif.hist.csv", name) for name in ("frame", "before"))
    assert np.bincount(frames.astype(int), counts).tolist() == [0, *[STACK[0].size] * 4]
    run("apply", "a.tif", "c.tif", "--curve", "b.tif.hist.csv")
    assert np.array_equal(tifffile.imread("c.tif"), tifffile.imread("b.tif"))
    assert not np.array_equal(tifffile.imread("b.tif"), STACK)


def test_a_hyperstack_follows_its_axes(here):
    hyperstack = np.stack([np.stack([STACK // t, STACK[::-1] // t], axis=1) for t in (1, 2, 3)])
    tifffile.imwrite("a.tif", hyperstack, imagej=True, metadata={"axes": "TZCYX"})
    run("clahe", "a.tif", "depth.tif", "--tiles", "2x2x2")
    run("match", "a.tif", "time.tif", "--rolling", 3)
    for channel in (0, 1):
        own, apart = np.s_[:, :, channel], {"channel_axis": None}
        in_depth = heq.clahe(hyperstack[own], tiles="2x2x2", **apart)
        assert np.array_equal(tifffile.imread("depth.tif")[own], in_depth)
        in_time = heq.match(hyperstack[own], rolling=3, **apart)
        assert np.array_equal(tifffile.imread("time.tif")[own], in_time)


def test_the_csv_remembers_which_bands_were_picked(here):
    tifffile.imwrite("a.tif", STACK, photometric="minisblack", planarconfig="separate")
    run("bhepl", "a.tif", "b.png", "--bands", "3,2,1", "--depth", 8)
    run("apply", "a.tif", "c.png", "--curve", "b.png.hist.csv", "--depth", 8)
    assert np.array_equal(load("c.png"), load("b.png"))
    assert gap(load("b.png"), heq.bhepl(np.dstack(STACK[2::-1])) / 257).max() <= 0.5


@pytest.mark.parametrize(
    "command",
    [
        ("match", "--rolling", 3),
        ("equalize", "--per-frame"),
        ("clahe", "--tiles", "2x2x2"),
    ],
)
def test_an_option_that_does_nothing_says_so(here, command):
    assert "changes nothing, since" in run(*command, save(here / "a.png", CAMERA), "out").errors


@pytest.mark.parametrize(
    "command",
    [
        ("equalize", "--joint", "--per-frame"),
        ("equalize", "--joint", "--exact"),
        ("clahe", "--tiles", "2x2x2", "--per-frame"),
        ("equalize", "--keep-outside"),
    ],
)
def test_options_that_have_no_meaning_together_are_refused(folder, command):
    run(*command, "in", "out", code=2)
    assert not (folder / "out").exists()


def geotiff(path, physical, scale):
    path.parent.mkdir(exist_ok=True)
    stored = np.rint(physical / scale).astype("i2")
    items = (
        f'<GDALMetadata><Item name="SCALE" sample="0" role="scale">{scale}</Item></GDALMetadata>'
    )
    tifffile.imwrite(path, stored, extratags=[(42112, "s", 0, items, True)])


@pytest.mark.parametrize("command", ["match --rolling 3", "match --to-first", "equalize --joint"])
def test_pixels_outside_a_mask_stay_in_files_whose_calibrations_differ(here, command):
    for n, scale in enumerate((0.01, 0.5, 0.037)):
        geotiff(here / f"in/{n}.tif", noise(n, (40, 40), 100 + 9 * n, 200, "f4"), scale)
    run(*command.split(), "in", "out", "--inset", "25%", "--keep-outside")
    inside = np.pad(np.ones((20, 20), bool), 10)
    for n, scale in enumerate((0.01, 0.5, 0.037)):
        old, new = (tifffile.imread(f"{folder}/{n}.tif") for folder in ("in", "out"))
        assert np.array_equal(new[~inside], old[~inside])
        assert 99 <= new[inside].min() * scale < new[inside].max() * scale <= 200
    assert not np.array_equal(new, old)
    again = "--curve", "out/2.tif.hist.csv", "--inset", "25%", "--keep-outside"
    run("apply", "in/2.tif", "again.tif", *again)
    assert np.array_equal(tifffile.imread("again.tif"), new)
    assert "calibration" in run("apply", "out/2.tif", "back.tif", "--invert", *again, code=2).errors


def test_gdal_scales_are_shared_over_physical_values_and_stay_true_under_rolling(here):
    scales = {"a": 0.5, "b": 0.25, "c": -0.5}
    for name, scale in scales.items():
        geotiff(here / f"in/{name}.tif", HOUNSFIELD, scale)
    run("stretch", "in", "joint", "--joint")
    run("match", "in", "steady", "--rolling", 3)
    for name, scale in scales.items():
        assert np.array_equal(tifffile.imread(f"joint/{name}.tif"), tifffile.imread("joint/a.tif"))
        assert np.array_equal(tifffile.imread(f"steady/{name}.tif") * scale, HOUNSFIELD)


def test_a_reference_folder_is_pooled_over_physical_values(here):
    ct(here / "in/a.dcm", HOUNSFIELD)
    ct(here / "in/b.dcm", HOUNSFIELD, 1, 0, "i2")
    run("match", "in/a.dcm", "out.png", "--reference", "in")
    assert np.ptp(load("out.png") - HOUNSFIELD) == 0


def test_each_kind_of_page_finds_its_own_curve_again(here):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(CAMERA[:40, :50] // 2)
        file.write(np.dstack([CAMERA[200:240, 200:250] // n for n in (3, 4, 5)]))
    run("bbhe", "a.tif", "b.tif", "--space", "gray")
    run("apply", "a.tif", "c.tif", "--curve", "b.tif.hist.csv")
    assert (here / "c.tif").read_bytes() == (here / "b.tif").read_bytes()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("equalize c.png o.png --quality 80", "--quality changes nothing in PNG"),
        ("equalize c.png o.tif --quality 80", "--quality changes nothing in a lossless TIFF"),
        ("equalize c.png o.webp --subsampling 420", "--subsampling changes nothing in WebP"),
        ("equalize c.png o.tif --subsampling 420", "holds no YCbCr JPEG"),
        ("equalize g.png o.jpg --subsampling 420", "--subsampling changes nothing, since"),
        ("equalize c.png o.png --compression zstd", "--compression changes nothing in PNG"),
        ("clahe g.png o.png --keep-saturation", "--keep-saturation changes nothing, since it is"),
        ("clahe c.png o.png --keep-saturation --space hsv", "hsv always keeps it"),
        ("median c.png o.png --mask g.png", "add --keep-outside"),
        ("equalize g.png o.png --exact --formula textbook", "--formula changes nothing"),
        ("stretch g.png o.png --keep-mean", None),
        ("hist c.png --bins 4", "--bins changes nothing"),
        ("equalize c.png o.jpg --quality 80 --subsampling 444 --keep-saturation", None),
        ("equalize c.png o.tif --quality 80 --subsampling 420 --compression jpeg", None),
        ("median c.png o.png --mask g.png --keep-outside", None),
    ],
)
def test_an_option_that_does_nothing_says_so_and_no_other_does(here, command, words):
    save(here / "c.png", noise(1, (24, 32, 3)))
    save(here / "g.png", noise(2))
    errors = run(*command.split()).errors
    assert errors.count("warning") == bool(words)
    assert (words or "") in errors


@pytest.mark.parametrize("kind", ["bool", "min-is-white", "signed DICOM"])
def test_a_mask_selects_the_stored_values_that_are_not_zero(here, kind):
    inside = np.zeros(STACK[0].shape, bool)
    inside[10:30, 5:25] = True
    tifffile.imwrite("a.tif", STACK[0])
    if kind == "signed DICOM":
        ct(here / "mask", inside.astype(int), intercept=0, dtype="i2")
    else:
        stored = inside if kind == "bool" else inside * np.uint8(255)
        tifffile.imwrite("mask", stored, photometric="miniswhite")
    run("equalize", "a.tif", "b.tif", "--mask", "mask", "--keep-outside")
    wanted = heq.equalize(STACK[0], mask=inside, keep_outside=True)
    assert np.array_equal(tifffile.imread("b.tif"), wanted)


@pytest.mark.parametrize("bands", [(), (3,)])
@pytest.mark.parametrize(("level", "wanted"), [(100, 0), (750, 16384), (3000, 65535)])
def test_a_blank_frame_goes_through_a_fixed_range_like_any_other(bands, level, wanted):
    blank = np.full((8, 8, *bands), level, "u2")
    assert gap(heq.stretch(blank, range=(500, 1500)), wanted).max() <= 1
    assert np.array_equal(heq.stretch(blank), blank)
    assert np.array_equal(heq.clahe(blank, range=(500, 1500)), blank)


def test_a_calibrated_reference_is_matched_in_physical_values(here):
    ct(here / "a.dcm", HOUNSFIELD // 2 * 2)
    ct(here / "b.dcm", HOUNSFIELD // 2 * 2, slope=2, intercept=-2000)
    run("match", "a.dcm", "out.png", "--reference", "b.dcm", "--calibrated")
    assert np.array_equal(load("out.png"), HOUNSFIELD // 2 * 2 + 1024)


def test_two_channels_of_a_volume_are_both_enhanced():
    both = np.stack([STACK, STACK[::-1] // 3], axis=1)
    result = heq.equalize(both, channel_axis=1)
    for channel in (0, 1):
        assert np.array_equal(result[:, channel], heq.equalize(both[:, channel], channel_axis=None))


def test_merged_windows_and_a_missing_time_axis_are_warned_of(here):
    facts = {"axes": "ZCYX", "Ranges": [0, 900, 0, 5000, 0, 9000]}
    tifffile.imwrite("a.tif", np.stack([STACK] * 3, axis=1), imagej=True, metadata=facts)
    windowed = "--range", "window", "--bands", "3,2,1"
    assert "add --space rgb" in run("stretch", "a.tif", "b.tif", *windowed).errors
    assert "--space rgb" not in run("stretch", "a.tif", "c.tif", "--range", "window").errors
    assert "no time axis" in run("match", "a.tif", "d.tif", "--rolling", 3).errors


def test_dicom_padding_stays_out_under_another_nodata_value(here):
    ct(here / "a.dcm", np.where(HOUNSFIELD < -900, -1024, HOUNSFIELD), PixelPaddingValue=0)
    lines = [json_lines(run("hist", "a.dcm", "--json", *more)) for more in ([], ["--nodata", 9999])]
    assert lines[0] == lines[1]
