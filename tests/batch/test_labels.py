import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

import heq
from tests.pictures import CAMERA, COFFEE, json_lines, load, noise, run, save


def discs(values, dtype, radius=9):
    plane = np.zeros((240, 320), np.int32)
    for value, centre in zip(values, noise(0, (len(values), 2), 10, 230, "i4"), strict=True):
        cv2.circle(plane, centre.tolist(), radius, int(value), -1)
    return plane.astype(dtype)


def in_palette(indices, colours):
    image = Image.fromarray(indices).convert("P")
    image.putpalette(colours)
    return image


CLASSES = discs([1, 2, 3, 4, 2], "u1", 30)
CELLS = cv2.GaussianBlur(discs([40] * 12, "f4"), (0, 0), 3) + noise(1, (240, 320), -6, 2, "i2")
LABELS = {
    "classes.png": CLASSES,
    "void.png": np.where(CLASSES == 3, 255, CLASSES).astype(np.uint8),
    "stripes.png": np.arange(5, dtype=np.uint8).repeat(20)[None].repeat(50, axis=0),
    "rgb.png": np.dstack([CLASSES] * 3),
    "instances.tif": discs(range(1, 400), "u2", 5),
    "palette.png": in_palette(CLASSES, [0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 128, 0, 0, 0, 128]),
}
PICTURES = {
    "dark.png": CAMERA // 50,
    "dark-colour.png": COFFEE // 40,
    "cells.tif": CELLS.clip(0).astype(np.uint16),
    "scan.png": (data.page() > 120).astype(np.uint8) * 255,
    "one-bit.png": Image.fromarray(data.page() > 120),
    "chart.png": in_palette(CLASSES, [255] * 3 + [200, 0, 0, 0, 0, 200, 0, 99, 0, 0, 0, 0]),
    "gradient.png": np.arange(60, dtype=np.uint8).repeat(8)[None].repeat(50, axis=0),
}


def test_labels_get_a_warning_and_pictures_none(here):
    (here / "in").mkdir()
    for name, image in (LABELS | PICTURES).items():
        if name.endswith(".tif"):
            tifffile.imwrite(f"in/{name}", image)
        else:
            (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(f"in/{name}")
    rows = json_lines(run("clahe", "in", "out", "--json"))
    warned = {row["input"][3:] for row in rows if any("--exclude" in w for w in row["warnings"])}
    assert warned == set(LABELS)
    assert np.array_equal(load("out/classes.png"), heq.clahe(CLASSES))


def test_no_real_picture_is_taken_for_labels(corpus, here):
    folders = [corpus / name for name in ("dark", "gray", "pairs/low", "stacks", "deep")]
    for folder in folders:
        assert "labels" not in run("auto", folder, "out", "--dry-run", "-v").errors


@pytest.mark.parametrize("count", [2, 12])
def test_a_shared_warning_is_printed_once_unless_verbose(here, count):
    for number in range(count):
        save(here / f"in/{number}.png", CLASSES)
    done = run("equalize", "in", "out", "--json")
    assert all(len(row["warnings"]) == 1 for row in json_lines(done))
    assert done.errors.count("labels") == (count if count == 2 else 1)
    assert ("12 files, such as in/" in done.errors) == (count == 12)
    verbose = run("equalize", "in", "again", "-v")
    assert (verbose.errors.count("labels"), verbose.stdout) == (count, b"")
    assert "heq: in/1.png -> again/1.png: done\n" in verbose.errors
