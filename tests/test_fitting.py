"""`heq.fit` and `heq.Transform`, against OpenCV, the functions and the commands."""

import multiprocessing
import pickle
import pickletools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import heq
from tests.grids import in_pairs
from tests.pictures import CAMERA, COFFEE, GLOBAL, NEEDS, SPACES, enhanced, gap, noise, run, tree

DATA = Path(__file__).parent / "report/data"
SMALL = COFFEE[::3, ::3]
# As (type, gain, offset).
DEPTHS = [("u1", 0.4, 20), ("u2", 12, 3000), ("i2", 9, -900), ("f4", 0.002, 0.1)]


def fitted(name, images, **options):
    return heq.fit(name, images, **NEEDS.get(name, {}) | options)


def at_depth(image, dtype, gain, offset):
    return ((image + noise(0, image.shape, 0, 100) / 100) * gain + offset).astype(dtype)


def reloaded(transform, folder):
    transform.save(folder / "curve.csv")
    return heq.Transform.load(folder / "curve.csv")


def test_tiles_reassemble_to_what_opencv_makes_of_the_whole():
    tiles = [CAMERA[:100], CAMERA[100:350], CAMERA[350:]]
    transform = heq.fit("equalize", tiles)
    assert np.array_equal(np.vstack(list(map(transform, tiles))), cv2.equalizeHist(CAMERA))


@pytest.mark.parametrize(("name", "space", "depth"), in_pairs(GLOBAL, SPACES, DEPTHS), ids=str)
def test_a_fit_to_the_halves_of_an_image_gives_the_functions_result(name, space, depth):
    image = at_depth(SMALL, *depth)
    transform = pickle.loads(pickle.dumps(fitted(name, [image[:20], image[20:]], space=space)))
    assert np.array_equal(transform(image), enhanced(name, image, space=space))


@pytest.mark.parametrize(
    "options",
    [
        {"strength": 0.6, "keep_mean": True},
        {"median": 3, "keep_saturation": True},
        {"range": "2%:97%", "nodata": 25},
        {"bands": 2},
        {"mask": SMALL[..., 0] > 150},
        {"mask": SMALL[..., 0] > 150, "keep_outside": True},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.parametrize("name", ["bbhe", "stretch"])
def test_the_options_of_a_fit_survive_pickling(name, options):
    image = SMALL // 3 + 20
    image[:5] = 25
    transform = pickle.loads(pickle.dumps(heq.fit(name, image, **options)))
    assert np.array_equal(transform(image), enhanced(name, image, **options))


def test_it_agrees_with_joint_and_its_csv_with_the_apply_command(here):
    images = [at_depth(SMALL, "u2", gain, 2000) for gain in (5, 9, 14)]
    (here / "in").mkdir()
    for number, image in enumerate(images):
        tifffile.imwrite(f"in/{number}.tif", image)
    transform = heq.fit("bhepl", images, median=3)
    transform.save("curve.csv")
    run("bhepl", "in", "joint", "--joint", "--median", 3)
    run("apply", "in", "applied", "--curve", "curve.csv")
    for number, image in enumerate(images):
        for folder in ("joint", "applied"):
            assert np.array_equal(tifffile.imread(f"{folder}/{number}.tif"), transform(image))


@pytest.mark.parametrize("depth", DEPTHS, ids=lambda depth: depth[0])
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("name", ["equalize", "agcwd", "stretch"])
def test_a_saved_curve_holds_for_levels_that_the_fit_did_not_see(name, space, depth, tmp_path):
    dtype, gain, offset = depth
    transform = heq.fit(name, at_depth(SMALL[::4, ::4] // 2 + 40, *depth), space=space)
    unseen = at_depth(SMALL, dtype, gain * 1.3, offset)
    slack = 1e-4 if dtype == "f4" else 0
    assert gap(reloaded(transform, tmp_path)(unseen), transform(unseen)).max() <= slack


@pytest.mark.parametrize(
    "given",
    [list, tuple, iter, lambda images: (Image.fromarray(each) for each in images), np.stack],
)
def test_images_may_come_in_any_iterable(given):
    images = [SMALL // 2, SMALL // 3]
    whole = heq.stretch(np.vstack(images))
    assert np.array_equal(heq.fit("stretch", given(images))(images[0]), whole[: len(SMALL)])


def test_a_generator_may_reuse_its_buffer():
    def images(buffer):
        for level in (10, 20):
            buffer[:] = level
            yield buffer

    transform = heq.fit("equalize", images(np.empty((2, 2), np.uint8)))
    assert transform(np.uint8([[10, 20]])).tolist() == [[0, 255]]


def test_one_image_may_be_a_pillow_image_or_a_list_of_rows():
    assert np.array_equal(heq.fit("bbhe", Image.fromarray(SMALL))(SMALL), heq.bbhe(SMALL))
    rows = [[0.1, 0.2], [0.3, 0.5]]
    assert np.array_equal(heq.fit("bbhe", rows)(rows), heq.bbhe(rows))


def test_the_channel_axis_of_a_batch_holds_for_its_images():
    batch = np.moveaxis(np.stack([SMALL, SMALL // 2]), 3, 1)
    transform = heq.fit("bbhe", batch, channel_axis=1)
    expected = heq.bbhe(batch, channel_axis=1)[0]
    assert np.array_equal(transform(batch[0]), expected)
    assert np.array_equal(transform(SMALL, channel_axis=-1), np.moveaxis(expected, 0, 2))


def test_it_goes_to_another_process_and_changes_no_input():
    image = SMALL // 2
    image.flags.writeable = False
    transform = heq.fit("bhepl", image)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(pool.submit(transform, image).result(), heq.bhepl(image))


def test_a_pickle_names_no_private_class_and_holds_no_pixels():
    data = pickle.dumps(heq.fit("equalize", COFFEE, mask=COFFEE[..., 0] > 9, range="1%:99%"))
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("heq")} == {"heq.fitting"}
    assert len(data) < COFFEE[..., 0].size / 3


def test_a_stored_pickle_still_opens():
    transform = pickle.loads((DATA / "transform.pickle").read_bytes())
    assert np.array_equal(transform(SMALL // 2), heq.bbhe(SMALL // 2, range="1%:99%"))


@pytest.mark.parametrize("text", ["0,0\n128,200\n255,255\n", "level;mapped\r\n0;255\r\n255;0\r\n"])
def test_load_reads_a_plain_table_as_apply_does(text, tmp_path):
    (tmp_path / "table.csv").write_bytes(text.encode())
    transform = pickle.loads(pickle.dumps(heq.Transform.load(tmp_path / "table.csv")))
    for image in (CAMERA, COFFEE):
        expected = heq.apply(image, curve=tmp_path / "table.csv")
        assert np.array_equal(reloaded(transform, tmp_path)(image), expected)


def test_load_reads_the_csv_of_a_run_with_a_curve_for_each_frame(here):
    stack = np.stack([CAMERA[:40, :50] // 2, CAMERA[200:240, :50]])
    tifffile.imwrite("stack.tif", stack, photometric="minisblack")
    run("bbhe", "stack.tif", "out.tif", "--per-frame")
    assert np.array_equal(heq.Transform.load("out.tif.hist.csv")(stack), tifffile.imread("out.tif"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: heq.fit("clahe", CAMERA), "clahe has no single curve, since a pixel's result"),
        (lambda: heq.fit("local", CAMERA), "local has no single curve"),
        (lambda: heq.fit("median", CAMERA), "median has no single curve"),
        (lambda: heq.fit("auto", CAMERA), "auto has no single curve, since its remedies"),
        (lambda: heq.fit("apply", CAMERA), "apply .* heq.Transform.load"),
        (
            lambda: heq.fit("equalise", CAMERA),
            "no method 'equalise'; fit takes one of the names equalize, bbhe",
        ),
        (lambda: heq.fit("equalize", CAMERA, exact=True), "equalize .* --exact cannot"),
        (lambda: heq.fit("match", CAMERA, rolling=3), "match .* --rolling cannot"),
        (lambda: heq.fit("bbhe", CAMERA, per_frame=True), "bbhe .* --per-frame cannot"),
        (lambda: heq.fit("match", CAMERA), "exactly one of --reference"),
        (lambda: heq.fit("bbhe", []), "no images"),
        (lambda: heq.fit("bbhe", iter([])), "no images"),
        (lambda: heq.fit("bbhe", "photos/"), "not a path: photos/"),
        (lambda: heq.fit("bbhe", ["a.png", "b.png"]), "not a path: a.png"),
        (lambda: heq.fit("bbhe", [CAMERA, COFFEE]), "image 1: it is uint8 colour, but image 0 is"),
        (lambda: heq.fit("bbhe", [CAMERA, CAMERA > 9]), "image 1: .* integers or floats"),
        (lambda: heq.fit("bbhe", CAMERA)(CAMERA / 255), "float64 grey, but .* uint8 grey"),
        (lambda: heq.Transform.load("nothing.csv"), "nothing.csv: "),
        (lambda: heq.Transform.load(__file__), "test_fitting.py: "),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("options", [{"nodata": 0}, {"mask": CAMERA > 99, "keep_outside": True}])
def test_a_saved_curve_repeats_its_fit_or_says_what_it_needs(options, tmp_path):
    transform = heq.fit("bbhe", CAMERA, **options)
    transform.save(tmp_path / "curve.csv")
    if "keep_outside" in options:
        with pytest.raises(ValueError, match="keep-outside"):
            heq.Transform.load(tmp_path / "curve.csv")
    else:
        assert np.array_equal(heq.Transform.load(tmp_path / "curve.csv")(CAMERA), transform(CAMERA))
    again = heq.apply(CAMERA, curve=tmp_path / "curve.csv", **options)
    assert np.array_equal(again, transform(CAMERA))


def test_a_failed_save_names_the_path_and_leaves_nothing(here):
    (here / "taken").mkdir()
    with pytest.raises(ValueError, match="taken"):
        heq.fit("bbhe", CAMERA).save("taken")
    assert tree(here) == {}
