"""A wrong turn names the next step."""

import gzip
import struct
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from skimage.exposure import equalize_adapthist

import heq
from heq.batch.jobs import Result
from heq.cli.console import Console
from tests.pictures import CAMERA, json_lines, noise, run, save, tree

NIFTI = struct.pack("<i340x4s", 348, b"n+1\0") + bytes(64)
MP4 = b"\0\0\0\x18ftypisom\0\0\x02\0isomiso2"


def test_other_names_of_methods_are_explained():
    assert "rsihe --split mean" in run("rmshe", "a", "b", code=2).errors
    assert "called equalize" in run("HE", "a", "b", code=2).errors
    with pytest.raises(ValueError, match='split="mean"'):
        heq.fit("rmshe", CAMERA)


def test_an_extension_that_cannot_be_written_makes_no_folder(folder):
    for name in "x.jxl", "x.PSD", "x.nii.gz":
        assert f"write {name}/" in run("equalize", "in/a.png", name, code=2).errors
        assert not Path(name).exists()
    run("equalize", "in/a.png", "x.jxl/")
    run("equalize", "in/b.jpg", "x.jxl")
    assert {"a.png", "b.jpg"} <= {each.name for each in Path("x.jxl").iterdir()}


@pytest.mark.parametrize(
    "command", [("hist", "--plot"), ("compare", "--methods=bbhe", "--save-images")]
)
def test_a_folder_of_images_as_output_is_refused(here, command):
    save(here / "a/1.png", noise(1))
    run(*command, "a", "b")
    assert "OUTPUT" not in run(*command, "a", "b", "--overwrite").errors
    save(here / "b/sub/2.png", noise(2))
    before = tree("b")
    for flags in ((), ("--overwrite",)):
        said = run(*command, "a", "b", *flags, code=2).errors
        assert ("b/sub/2.png" in said, "--overwrite" in said, tree("b")) == (True, False, before)
    run(*command, "a", "a")
    run(*command, "b/sub/2.png", "b/sub")


def test_foreign_files_are_named_by_content_or_else_by_extension(here):
    files = {
        "1.jpg": (MP4, "ffmpeg"),
        "2": (imagecodecs.jpegxl_encode(noise(1)), "JPEG XL"),
        "3": (b"v/1\x01\x02\0\0\0", "EXR"),
        "4": (b"SIMPLE  =                    T", "FITS"),
        "5": (NIFTI, "NIfTI"),
        "6.nii.gz": (gzip.compress(NIFTI), "NIfTI"),
        "7": (b"\0\0\0\x18ftypcrx \0\0\0\x01crx isom", "camera raw"),
        "8.NEF": (b"II*\0\xff\xff\0\0", "camera raw"),
        "9.mkv": (b"unknown", "video"),
        "10": (b"plain words", "not an image"),
    }
    for name, (data, _) in files.items():
        Path(name).write_bytes(data)
    lines = json_lines(run("equalize", *files, "out", "--json", code=1))
    errors = {line["input"]: line["error"] for line in lines}
    for name, (_, word) in files.items():
        assert word in errors[name]
    assert "ffmpeg" in run("equalize", "-", "x.png", input=MP4, code=1).errors


def test_foreign_files_in_a_folder_are_named_but_do_not_fail(here):
    Path("in").mkdir()
    for name in "a.mp4", "b.MOV":
        Path("in", name).write_bytes(MP4)
    advice = "a.mp4 and 1 more: heq does not read video files"
    assert advice in run("equalize", "in", "out", code=2).errors
    save(here / "in/c.png", noise(1))
    assert advice in run("equalize", "in", "out").errors


def test_a_clip_limit_of_scikit_image_gets_its_equivalent(folder):
    assert "use --clip-limit 2.56" in run("clahe", "in", "out", "--clip-limit", "0.01").errors
    with pytest.warns(UserWarning, match=r"use clip_limit=2\.56"):
        heq.clahe(CAMERA, clip_limit=0.01)
    theirs = equalize_adapthist(CAMERA, clip_limit=0.01) * 255
    with warnings.catch_warnings(action="error"):
        gaps = {c: np.abs(heq.clahe(CAMERA, clip_limit=c) - theirs).mean() for c in (0, 1, 2.56, 5)}
    assert min(gaps, key=gaps.get) == 2.56


@pytest.mark.parametrize("count", [2, 12])
def test_a_shared_warning_is_printed_once_unless_verbose(here, count):
    for number in range(count):
        save(here / f"in/{number}.png", noise(number))
    done = run("equalize", "in", "out", "--per-frame", "--json")
    assert all(len(row["warnings"]) == 1 for row in json_lines(done))
    assert done.errors.count("--per-frame") == (count if count == 2 else 1)
    assert ("12 files, such as in/" in done.errors) == (count == 12)
    verbose = run("equalize", "in", "again", "--per-frame", "-v")
    assert (verbose.errors.count("--per-frame"), verbose.stdout) == (count, b"")
    assert "heq: in/1.png -> again/1.png: done\n" in verbose.errors


def test_a_shared_warning_outlasts_many_others(capsys):
    console = Console(3000, quiet=False, as_json=False)
    for n in range(1500):
        console.record(Result(f"{n}.png", "out", "ok", warnings=("shared", f"own {n}")))
    early = capsys.readouterr().err
    console.close()
    late = capsys.readouterr().err
    assert (early + late).count("own") == 1500 > late.count("own")
    assert ((early + late).count("shared"), late.count("1,500 files")) == (1, 1)


@pytest.mark.parametrize("end", [b"\n", b"\0"])
def test_a_list_given_as_an_image_is_sent_to_files_from(folder, end):
    listing = b"in/a.png" + end + b"in/b.jpg" + end
    assert "use --files-from -\n" in run("equalize", "-", "out", input=listing, code=1).errors
    assert "--files-from -" in run("equalize", "out", input=listing, code=2).errors
    (folder / "list.txt").write_bytes(listing)
    assert "use --files-from FILE\n" in run("equalize", "list.txt", "out", code=1).errors
    (folder / "fake.png").write_bytes(listing)
    assert "--files-from" not in run("equalize", "fake.png", "out", code=1).errors


def test_a_forgotten_output_is_suspected_before_an_input_is_replaced(here):
    for name in ("images/a.png", "masks/a.png"):
        save(here / name, noise(0))
    assert "add an OUTPUT folder" in run("clahe", "images", "masks", code=2).errors
