"""A picture that `auto` leaves alone is a copy of its file."""

import os

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

from heq.batch.jobs import Input
from heq.batch.source.reader import Reader
from heq.errors import ImageError
from heq.formats import codec
from tests.pictures import rows, run, save, tree

GOOD = data.coffee()[::2, ::2].copy()
AUX = b'<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'


@pytest.fixture
def inputs(here):
    with save(here / "in/a.jpg", GOOD).open("ab") as file:
        file.write(b"data after the picture")
    save(here / "in/b.png", GOOD, save_all=True, append_images=[Image.fromarray(GOOD[::-1])])
    tifffile.imwrite(here / "in/c.tif", np.stack([GOOD, GOOD]), photometric="rgb", byteorder=">")
    (here / "in/c.tif.aux.xml").write_bytes(AUX)
    return tree("in")


def copied(inputs, folder="out"):
    return "".join(sorted(n[0] for n, b in tree(folder).items() if b == inputs.get(n) != AUX))


def test_every_byte_is_kept_and_side_files_are_written(inputs):
    assert "warning" not in run("auto", "in", "out", "--plot").errors
    written = tree("out")
    assert written.items() >= inputs.items()
    assert {"a.jpg.hist.csv", "c.tif.hist.png"} <= written.keys()
    assert run("auto", "-", "-", input=inputs["a.jpg"]).stdout == inputs["a.jpg"]


@pytest.mark.parametrize(
    ("options", "copies"),
    [
        ("--quality 80", "b"),
        ("--compression lzw", "ab"),
        ("--nodata 0", "ab"),
        ("--depth 8", "a"),
        ("--format png", "b"),
        ("--strip", ""),
        ("--bands 1,2,3", ""),
        ("--median 3", ""),
        ("--space gray", ""),
    ],
)
def test_a_file_that_an_option_changes_is_encoded(inputs, options, copies):
    run("auto", "in", "out", *options.split(), code=int("png" in options))
    assert copied(inputs) == copies


def test_compare_saves_copies_for_auto_alone(inputs, here):
    run("compare", "in", "out", "--methods", "auto,equalize:strength=0", "--save-images")
    folders = sorted(path.parent for path in (here / "out").rglob("a.jpg"))
    assert [copied(inputs, folder) for folder in folders] == ["abc", ""]


@pytest.mark.parametrize("is_last_dark", [False, True])
def test_a_stack_that_is_read_in_chunks_is_copied_only_if_no_frame_changes(here, is_last_dark):
    page = np.tile(data.coffee(), (7, 5, 1))  # Two of these are too large to be read whole.
    pages = np.stack([page, page // 8 if is_last_dark else page])
    tifffile.imwrite("in.tif", pages, photometric="rgb", tile=(256, 256), byteorder=">")
    run("auto", "in.tif", "out.tif", "--per-frame")
    assert ((here / "out.tif").read_bytes() == (here / "in.tif").read_bytes()) != is_last_dark
    first, last = tifffile.imread("out.tif")
    assert np.array_equal(first, page)
    assert last.mean() > 2 * (page // 8).mean()
    assert {row["frame"] for row in rows("out.tif.hist.csv")} == {"1", "2"}


def test_a_large_input_that_changes_before_it_is_copied_fails(here):
    with save(here / "in.jpg", GOOD).open("ab") as file:
        file.truncate(20 * 2**20)

    def copy_after_a_change():
        with Reader().open(Input("in.jpg", "in.jpg"), keep_original=True) as picture:
            os.truncate("in.jpg", 2**20)
            codec.encode(picture, "jpg")

    with pytest.raises(ImageError, match="changed"):
        copy_after_a_change()
