"""Label images and depth maps come through a run unchanged, and pictures do not."""

import os
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

import heq
from tests.pictures import CAMERA, COFFEE, json_lines, load, noise, rows, run, tree


def discs(values, dtype, radius=9):
    plane = np.zeros((240, 320), np.int32)
    for value, centre in zip(values, noise(0, (len(values), 2), 10, 230, "i4"), strict=True):
        cv2.circle(plane, centre.tolist(), radius, int(value), -1)
    return plane.astype(dtype)


def in_palette(indices, colours):
    image = Image.fromarray(indices).convert("P")
    image.putpalette(colours.ravel().tolist())
    return image


def write(files, top="in", **options):
    for name, image in files.items():
        (path := Path(top, name)).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(image, Image.Image):
            image.save(path, **options)
        elif name.endswith(".tif"):
            tifffile.imwrite(path, image, **options)
        else:
            Image.fromarray(image).save(path, **options)


def kept(*words, code=0):
    lines = json_lines(run(*words, "--json", code=code))
    return {row["input"].removeprefix("in/") for row in lines if row.get("copy") and row["reason"]}


COLOURS = np.array([[0, 0, 0], [128, 0, 0], [0, 128, 0], [128, 128, 0], [0, 0, 128]], np.uint8)
CLASSES = discs([1, 2, 3, 4, 2], "u1", 30)
BINARY = (CLASSES > 0).astype(np.uint8) * 255
POLES = np.where(np.arange(320) % 7 == 0, 9, CLASSES).astype(np.uint8)
CELLS = cv2.GaussianBlur(discs([40] * 12, "f4"), (0, 0), 3) + noise(1, (240, 320), -6, 2, "i2")
DEPTH = (np.add.outer(np.arange(240), np.arange(320)) * 9 + 200 * CLASSES.astype(int)).astype("u2")
SPECKS = np.where(noise(2, CLASSES.shape, 0, 12) == 0, noise(3, CLASSES.shape, 0, 9), CLASSES)
LABELS = {
    "classes.png": CLASSES,
    "poles.png": POLES,
    "outlined.png": np.where(cv2.erode(BINARY, None) < BINARY, 2, BINARY // 255).astype("u1"),
    "binary.png": BINARY,
    "void.png": np.where(CLASSES == 3, 255, CLASSES).astype(np.uint8),
    "colours.png": COLOURS[CLASSES],
    "on-white.png": 255 - COLOURS[CLASSES],
    "palette.png": in_palette(CLASSES, COLOURS),
    "instances.tif": discs(range(1, 400), "u2", 5),
    "floats.tif": np.where(CLASSES == 3, np.nan, CLASSES).astype("f4"),
    "volume.tif": np.stack([CLASSES] + [0 * CLASSES] * 4),
}
WEAK_LABELS = {
    "lossy.jpg": BINARY,
    "holes.jpg": 255 - discs([255] * 9, "u1", 4),
    "colours.jpg": COLOURS[CLASSES],
    "soft.png": cv2.GaussianBlur(BINARY, (0, 0), 2),
    "soft-dots.png": cv2.GaussianBlur(discs([255] * 9, "u1", 4), (0, 0), 2),
    "speckled.png": SPECKS,
    "layers.png": np.arange(8, dtype=np.uint8).repeat(20)[:, None].repeat(50, axis=1),
    "empty.png": 0 * CLASSES,
}
PICTURES = {
    "coffee.jpg": COFFEE,
    "dark.png": CAMERA // 50,
    "dark.jpg": COFFEE // 30,
    "dark-colour.png": COFFEE // 40,
    "flat.png": 120 + CAMERA // 40,
    "nearly-empty.png": np.pad(CAMERA[100:140, 200:240], 150),
    "cells.tif": CELLS.clip(0).astype(np.uint16),
    "enlarged.png": CAMERA[::8, ::8].repeat(6, axis=0).repeat(6, axis=1),
    "page.jpg": np.clip(data.page() * 2.0, 0, 255).astype(np.uint8),
    "gradient.png": np.arange(60, dtype=np.uint8).repeat(8)[None].repeat(50, axis=0),
    "with-its-mask.tif": np.stack([CAMERA[:240, :320], CLASSES, CLASSES, CLASSES, CLASSES]),
}


@pytest.mark.parametrize("method", ["clahe", "auto", "match --target uniform --depth 16"])
def test_pixels_alone_tell_sharp_labels(here, method):
    scan = Image.fromarray(data.page() > 120)
    write(LABELS | WEAK_LABELS | PICTURES | {"scan.png": scan})
    assert kept(*method.split(), "in", "out") == set(LABELS)
    assert all(tree("out")[name] == tree("in")[name] for name in LABELS)


@pytest.mark.parametrize("folder", ["with_mask", "gtFine", "valannot"])
def test_a_name_lets_weaker_evidence_suffice_but_never_decides(here, folder):
    write(LABELS | WEAK_LABELS | PICTURES, f"in/{folder}")
    assert kept("equalize", "in", "out") == {f"{folder}/{name}" for name in LABELS | WEAK_LABELS}
    assert np.array_equal(load(f"out/{folder}/dark.png"), cv2.equalizeHist(PICTURES["dark.png"]))


def test_no_real_picture_is_taken_for_labels(corpus, here):
    Path("in/labels").mkdir(parents=True)
    for name in ("dark", "gray", "hazy", "pairs", "stacks", "deep"):
        os.symlink(corpus / name, f"in/labels/{name}")
    assert kept("equalize", "in", "out", "--no-csv") == set()


def test_a_large_raster_is_judged_beyond_its_empty_middle(here):
    raster = np.zeros((9000, 8000), np.uint8)
    raster[-240:, :320] = CLASSES
    write({"a.tif": raster}, tile=(256, 256), compression="zlib")
    assert kept("equalize", "in", "out") == {"a.tif"}
    assert tree("out")["a.tif"] == tree("in")["a.tif"]
    counts = {row["level"]: int(row["after"]) for row in rows("out/a.tif.hist.csv")}
    assert counts["4"] == (CLASSES == 4).sum()


def test_the_summary_counts_them_and_a_named_file_or_the_flag_enhances(here):
    write({"a.png": CLASSES, "b.png": CAMERA})
    said = run("clahe", "in", "out").errors
    assert "1 label image" in said
    assert "--all-images" in said
    assert "warning" not in said
    assert kept("clahe", "in/a.png", "named") == kept("clahe", "in", "all", "--all-images") == set()
    for folder in ("named", "all"):
        assert np.array_equal(load(f"{folder}/a.png"), heq.clahe(CLASSES))
    Path("list").write_text("in/a.png\n")
    assert kept("clahe", "--files-from", "list", "listed") == {"a.png"}


def test_a_depth_map_takes_its_name_its_type_and_other_pictures(here):
    maps = {"nyu_depth/depth/1.png": DEPTH, "nyu_depth/1.disp.png": (DEPTH // 32).astype("u1")}
    maps["nyu_depth/Disparity/1.tif"] = DEPTH.astype("f4")
    write(maps)
    assert kept("clahe", "in", "alone") == set()
    write({"nyu_depth/thermal/1.png": DEPTH, "nyu_depth/depth_of_field.png": CAMERA})
    assert kept("clahe", "in", "out") == set(maps)
    assert kept("clahe", "in", "some", "--exclude", "thermal") == set(maps)
    for shard in range(1, 8):
        run("clahe", "in", "sharded", "--shard", f"{shard}/7")
    assert tree("sharded") == tree("out")


def test_update_follows_the_flag_and_the_arrival_of_other_pictures(here):
    write({"depth.png": DEPTH})
    run("clahe", "in", "out", "--update")
    write({"colour.png": COFFEE})
    assert kept("clahe", "in", "out", "--update") == {"depth.png"}
    assert "2 skipped" in run("clahe", "in", "out", "--update").errors
    run("clahe", "in", "out", "--update", "--all-images")
    assert np.array_equal(load("out/depth.png"), heq.clahe(DEPTH))


@pytest.mark.parametrize(
    ("format_", "refused"),
    [
        ("png", set()),
        ("tif", set()),
        ("bmp", {"depth.png"}),
        ("jp2", {"palette.png"}),
        ("pgm", {"palette.png"}),
        ("webp", {"depth.png", "palette.png"}),
        ("avif", {"depth.png", "palette.png"}),
        ("gif", {"classes.png", "wide.tif", "depth.png"}),
        ("jpg", {"classes.png", "wide.tif", "depth.png", "palette.png"}),
    ],
)
def test_another_format_gets_the_same_values_or_the_file_fails(here, format_, refused):
    values = {"classes.png": CLASSES, "wide.tif": CLASSES.astype("i4"), "depth.png": DEPTH}
    write(values | {"palette.png": LABELS["palette.png"], "photo.png": COFFEE})
    words = "--format", format_, "--quality", "50", "--depth", "8", "--json"
    lines = json_lines(run("clahe", "in", "out", *words, code=int(bool(refused))))
    assert {row["input"][3:] for row in lines if "--all-images" in (row["error"] or "")} == refused
    for name, expected in (values | {"palette.png": CLASSES}).items():
        path = Path("out", name).with_suffix(f".{format_}")
        assert path.exists() == (name not in refused)
        assert name in refused or (np.atleast_3d(load(path)) == expected[..., None]).all()


def test_values_that_reading_rescales_are_not_converted(here):
    write({"a.tif": CLASSES}, photometric="miniswhite")
    assert "its values" in run("clahe", "in", "out", "--format", "png", code=1).errors


def test_dicom_is_judged_by_its_pixels_alone(here):
    pydicom = pytest.importorskip("pydicom")
    Path("in/class_1").mkdir(parents=True)
    for name, pixels in {"blank": np.full((24, 32), -1000, "i2"), "mask": CLASSES}.items():
        content = pydicom.Dataset()
        content.SOPClassUID, content.SOPInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
        content.file_meta = pydicom.FileMetaDataset()
        content.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        content.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
        content.save_as(f"in/class_1/{name}.dcm", implicit_vr=False, enforce_file_format=True)
    assert kept("clahe", "in", "out") == {"class_1/mask.dcm"}
    assert np.array_equal(load("out/class_1/mask.png"), CLASSES)
    assert "--copy-rest" in run("clahe", "in", "lossy", "--format", "jpg", code=1).errors


def test_strip_drops_the_metadata_and_keeps_the_values(here):
    exif = Image.Exif()
    exif[315] = "a secret"
    masks = {"a.jpg": BINARY, "b.png": CLASSES, "c.png": LABELS["palette.png"]}
    masks["d.png"] = Image.fromarray(BINARY > 0)
    write(masks, "in/masks", exif=exif)
    run("clahe", "in", "out", "--strip")
    for name in masks:
        assert b"secret" in tree("in/masks")[name]
        assert b"secret" not in tree("out/masks")[name]
        assert np.array_equal(load(f"out/masks/{name}"), load(f"in/masks/{name}"))


def test_a_misnamed_mask_and_a_lone_ome_one_keep_their_bytes(here):
    write({"a.jpg": CLASSES}, format="PNG")
    write({"b.ome.tif": CLASSES})
    run("clahe", "in", "out", "--no-csv")
    assert tree("out") == tree("in")


@pytest.fixture
def sequence(here):
    """Frames in `plain`, and in `in` the same with labels before and among them."""
    frames = {f"{n}.png": CAMERA[:240, :320] // 2 + 20 * (n % 3) + 5 * n for n in range(1, 7)}
    write(frames, "plain")
    write(frames | {"0.png": COLOURS[CLASSES], "3b.png": CLASSES, "3c.png": POLES})
    return {name: content for name, content in tree("in").items() if name not in frames}


@pytest.mark.parametrize("words", ["equalize --joint", "match --rolling 3", "match --to-first"])
def test_labels_take_no_part_in_a_set(sequence, words):
    run(*words.split(), "plain", "expected", "--no-csv")
    run(*words.split(), "in", "out", "--no-csv")
    for shard in ("1/3", "2/3", "3/3"):
        run(*words.split(), "in", "sharded", "--no-csv", "--shard", shard)
    assert tree("out") == tree("sharded") == tree("expected") | sequence


def test_labels_need_no_group_and_stay_out_of_a_reference(sequence):
    write({"a.png": CLASSES, "b.png": CAMERA}, "in/masks")
    lines = json_lines(run("bbhe", "in", "out", "--joint", "--group-by=^[0-9]", "--json", code=1))
    assert [row["input"] for row in lines if row["error"]] == ["in/masks/b.png"]
    assert tree("out/masks")["a.png"] == tree("in/masks")["a.png"]
    os.remove("in/masks/b.png")
    for reference in ("in", "plain"):
        run("match", "plain/1.png", f"{reference}.png", "--reference", reference)
    assert np.array_equal(load("in.png"), load("plain.png"))
    assert (
        "belong to label images"
        in run("match", "plain", "x", "--reference", "in/masks", code=2).errors
    )
    assert "no image" in run("compare", "in/masks", "--require", "ssim>0", code=1).errors


def test_update_sees_a_neighbour_beyond_labels(sequence):
    words = "match", "--rolling", "3", "--no-csv", "in"
    run(*words, "out", "--update")
    assert "9 skipped" in run(*words, "out", "--update").errors
    write({"4.png": CAMERA[:240, :320]})
    run(*words, "out", "--update")
    run(*words, "fresh")
    shutil.rmtree("out/.heq-record")
    assert tree("out") == tree("fresh")


def test_labels_take_no_part_in_a_comparison_and_need_no_reference(sequence):
    words = "--methods", "clahe", "--reference", "plain"
    done = run("compare", "in", "out", *words)
    assert done.stdout == run("compare", "plain", "expected", *words).stdout
    assert tree("out")["metrics.csv"] == tree("expected")["metrics.csv"]
    assert "3 label images" in done.errors
    assert kept("compare", "in", "--methods", "clahe", "--all-images") == set()
