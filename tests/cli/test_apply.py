import numpy as np
import pytest
import tifffile

import heq
from tests.pictures import CAMERA, COFFEE, load, noise, rows, run, save, tree

DEEP = CAMERA.astype(np.uint16) * 20 + noise(0, CAMERA.shape, 0, 20)


@pytest.mark.parametrize(
    ("image", "space"), [(CAMERA, "gray"), (DEEP, "gray"), (COFFEE, "lab"), (COFFEE, "rgb")]
)
def test_an_images_own_csv_reproduces_its_output(here, image, space):
    run("bhepl", save(here / "a.png", image), "b.png", "--space", space)
    run("apply", "a.png", "c.png", "--curve", "b.png.hist.csv")
    assert np.array_equal(load("c.png"), load("b.png"))
    assert (here / "c.png.hist.csv").read_text() == (here / "b.png.hist.csv").read_text()


@pytest.mark.parametrize("image", [CAMERA, DEEP], ids=["8-bit", "16-bit"])
def test_inverting_restores_each_level_or_the_mean_of_those_it_merged_with(here, image):
    run("equalize", save(here / "in/a.png", image).parent, "out")
    run("apply", "out", "back", "--invert")
    _, group = np.unique(load("out/a.png"), return_inverse=True)
    means = np.bincount(group.ravel(), image.ravel()) / np.bincount(group.ravel())
    assert np.array_equal(load("back/a.png"), np.floor(means + 0.5)[group].reshape(image.shape))


def test_a_short_table_is_interpolated_and_its_ends_are_held(here):
    save(here / "ramp.png", np.arange(256, dtype=np.uint8)[None])
    save(here / "flat.png", np.full((2, 2), 100, np.uint8))
    (here / "curve.csv").write_text("50,10\n150,210\n")
    run("apply", "ramp.png", "flat.png", "out", "--curve", "curve.csv")
    assert load("out/ramp.png")[0].tolist() == [min(max(2 * k - 90, 10), 210) for k in range(256)]
    assert (load("out/flat.png") == 110).all()
    run("apply", "out/ramp.png", "back.png", "--curve", "curve.csv", "--invert")
    assert load("back.png")[0, 51:150].tolist() == list(range(51, 150))


def test_a_curve_that_does_not_fit_is_refused(here):
    run("bbhe", save(here / "a.png", COFFEE), "b.png", "--space", "hsv")
    curve = "--curve", "b.png.hist.csv"
    errors = run("apply", save(here / "deep.png", DEEP), "out", *curve, code=1).errors
    assert "the curve is for levels 0..255 but the image is uint16" in errors
    assert (
        "made with --space hsv"
        in run("apply", "a.png", "out", *curve, "--space", "lab", code=2).errors
    )
    assert "a.png.hist.csv" in run("apply", "a.png", "out", "--invert", code=1).errors
    assert not (here / "out").exists()


def test_inverting_restores_levels_that_the_curves_own_image_lacked(here):
    run("stretch", save(here / "a.png", CAMERA // 4), "b.png", "--range", "0:200")
    ramp, curve = np.arange(200, dtype=np.uint8)[None], here / "b.png.hist.csv"
    assert np.array_equal(heq.apply(heq.apply(ramp, curve=curve), curve=curve, invert=True), ramp)


@pytest.mark.parametrize("table", ["0,0\n255,65535", "0,0\n0.5,0.7\n1,1", "0,0\n4095,255"])
def test_a_plain_table_for_another_scale_is_refused(here, table):
    (here / "curve.csv").write_text(table)
    with pytest.raises(ValueError, match="but the image"):
        heq.apply(CAMERA, curve="curve.csv")


@pytest.mark.parametrize("dtype", ["i8", "u8"])
def test_the_csv_of_64_bit_data_lists_the_ends_of_its_type_and_reads_back(here, dtype):
    image, ends = noise(0, dtype=dtype), np.iinfo(dtype)
    tifffile.imwrite("a.tif", image)
    run("equalize", "a.tif", "b.tif")
    first, *_, last = rows("b.tif.hist.csv")
    assert (int(first["level"]), int(last["level"])) == (ends.min, ends.max)
    run("apply", "b.tif", "c.tif", "--invert")
    assert np.array_equal(tifffile.imread("c.tif"), image)


def test_inverting_never_overwrites_the_curves_that_it_reads(folder):
    run("equalize", "in", "out")
    before = tree("out")
    done = run("apply", "out", "back", "--invert", "--csv-dir", "out", "--overwrite", code=2)
    assert "out/a.png.hist.csv is both an input and an output" in done.errors
    assert tree("out") == before


def test_floats_on_another_scale_are_refused_but_highlights_pass(here):
    (here / "curve.csv").write_text("0.0,0.0\n0.5,0.7\n1.0,1.0\n")
    unit = np.linspace(0, 1, 600, dtype=np.float32).reshape(20, 30)
    for name, image in {"kelvin": 276 + 36 * unit, "bytes": 255 * unit**4}.items():
        tifffile.imwrite(f"{name}.tif", image)
        refused = run("apply", f"{name}.tif", "out", "--curve", "curve.csv", code=1)
        assert "another scale: it is for 0..1" in refused.errors
    tifffile.imwrite("bright.tif", 1.3 * unit)
    assert "warning" not in run("apply", "bright.tif", "out", "--curve", "curve.csv").errors


def test_a_curve_that_misses_the_data_fails_the_file(here):
    (here / "curve.csv").write_text("0,0\n4095,65535\n")
    save(here / "high.png", noise(0, (20, 30), 7000, 7800, "u2"))
    assert "blank" in run("apply", "high.png", "out", "--curve", "curve.csv", code=1).errors


def test_what_a_csv_lacks_is_named_in_the_command_and_in_python(here):
    image = (COFFEE[::4, ::4] * 1.5 + 110).clip(0, 255).astype(np.uint8)
    save(here / "burnt.png", image)
    run("auto", "burnt.png", "out", "--mend", "bright")
    csv = "out/burnt.png.hist.csv"
    assert "run auto itself" in run("apply", "burnt.png", "b", "--curve", csv, code=2).errors
    assert "run auto itself" in run("apply", "out", "b", "--invert", code=1).errors
    with pytest.raises(ValueError, match="run auto itself"):
        heq.apply(image, curve=csv)
    with pytest.raises(ValueError, match="run auto itself"):
        heq.Transform.load(csv)
    assert not (here / "b").exists()


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("i2", [-9999]), ("f4", [-9999.5, 0]), ("f4", [-3.4028235e38])]
)
def test_a_csv_holds_the_nodata_of_its_run(here, dtype, nodata):
    image = noise(0, low=100, high=900, dtype=dtype)
    image[: len(nodata)] = np.array(nodata)[:, None]
    tifffile.imwrite("a.tif", image)
    run("equalize", "a.tif", "b.tif", *(f"--nodata={each}" for each in nodata))
    assert not run("apply", "a.tif", "c.tif", "--curve", "b.tif.hist.csv", "-q").errors
    assert np.allclose(tifffile.imread("c.tif"), tifffile.imread("b.tif"), atol=1e-4, rtol=0)
    run("apply", "b.tif", "d.tif", "--invert")
    assert np.allclose(tifffile.imread("d.tif"), image, atol=1e-3)
    spreadsheet = (here / "b.tif.hist.csv").read_text().replace(",", ";").replace(".", ",")
    (here / "saved.csv").write_text(spreadsheet)
    assert np.array_equal(heq.apply(image, curve="saved.csv"), tifffile.imread("c.tif"))


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize(("dtype", "gain"), [("u1", 0.5), ("u2", 9), ("f4", 1 / 512)])
def test_strength_blends_a_colour_stretch_with_the_input(here, dtype, gain, invert):
    image = ((COFFEE + 40.0) * gain).astype(dtype)
    heq.fit("stretch", image).save("curve.csv")
    none, half, whole = (
        heq.apply(image, curve="curve.csv", invert=invert, strength=each) for each in (0, 0.5, 1)
    )
    assert np.array_equal(none, image)
    assert not np.allclose(whole, image, rtol=0.1)
    assert np.allclose(half, (image + whole.astype(float)) / 2, atol=1e-6 if dtype == "f4" else 0.5)


def test_a_nodata_with_grouped_digits_is_refused(here):
    (here / "a.csv").write_text('channel,level,mapped,nodata\ngray,0,0,"-9,999"\ngray,255,9,\n')
    with pytest.raises(ValueError, match="thousands"):
        heq.apply(CAMERA, curve="a.csv")


def test_a_saved_nodata_does_not_replace_another_files_tag(here):
    tifffile.imwrite("a.tif", image := noise(0, dtype="i2"))
    tifffile.imwrite("tagged.tif", image, extratags=[(42113, "s", 0, "-1", True)])
    run("equalize", "a.tif", "b.tif", "--nodata", "-9999")
    again = "apply", "tagged.tif", "c.tif", "--curve", "b.tif.hist.csv"
    assert "--nodata" in run(*again, code=1).errors
    run(*again, "--nodata", "-1")


def test_the_curves_of_a_longer_stack_are_refused_until_only_the_right_ones_are_left(here):
    frames = np.array([CAMERA // 4, CAMERA // 2, CAMERA])
    tifffile.imwrite("stack.tif", frames, photometric="minisblack")
    run("equalize", "stack.tif", "all.tif", "--per-frame")
    save(here / "last.png", frames[2])
    errors = run("apply", "last.png", "a.png", "--curve", "all.tif.hist.csv", code=1).errors
    assert "last.png: the curves are for 3 frames, and it has only 1" in errors
    assert not (here / "a.png").exists()

    header, *lines = (here / "all.tif.hist.csv").read_text().splitlines()
    own = [f"{line[:-1]}1" for line in lines if line.endswith(",3")]
    (here / "own.csv").write_text("\n".join([header, *own, ""]))
    run("apply", "last.png", "a.png", "--curve", "own.csv")
    assert np.array_equal(load("a.png"), tifffile.imread("all.tif")[2])
