"""Files that change, appear or go missing while a run is under way."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile

from heq.batch import storage
from heq.errors import ImageError
from tests.pictures import HEQ, json_lines, load, noise, run, save, tree


def grey_files(here, count=3):
    return [
        save(here / f"in/{n}.png", noise(n, (30, 40), 20 * n, 90 + 20 * n)) for n in range(count)
    ]


def paused_run(*arguments):
    """Start a run whose mask is a pipe. It plans, and waits until `resume` has been called."""
    os.mkfifo("mask.pipe")
    command = [*HEQ, *arguments, "--mask", "mask.pipe", "--json"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    pipe = open("mask.pipe", "wb")  # noqa: SIM115

    def resume():
        with pipe:
            pipe.write(save(Path("mask.png"), np.full((30, 40), 255, np.uint8)).read_bytes())
        done = subprocess.CompletedProcess(command, None, *process.communicate(timeout=60))
        return process.returncode, {row["input"]: row for row in json_lines(done)}

    return resume


@pytest.mark.parametrize("flags", [[], ["--skip-existing"]])
def test_the_later_of_two_runs_leaves_the_others_files(here, flags):
    grey_files(here)
    resume = paused_run("equalize", "in", "out", *flags)
    run("stretch", "in/1.png", "out")
    run("stretch", "in/2.png", "out", "--no-csv")
    finished = tree("out")
    code, rows = resume()
    assert (code, rows["in/0.png"]["status"]) == (1, "ok")
    assert all("written by something else" in rows[f"in/{n}.png"]["error"] for n in (1, 2))
    assert {k: v for k, v in tree("out").items() if not k.startswith("0.png")} == finished


def test_a_csv_is_taken_back_if_its_image_loses_the_race(here, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # The name is taken after the early check.
    (here / "a.png").write_bytes(b"theirs")
    drafts = storage.together({"a.png", "a.csv"})
    drafts.add("a.png", b"ours")
    drafts.add("a.csv", b"ours")
    with pytest.raises(ImageError, match="png was written by something else"), drafts:
        pass
    assert tree(".") == {"a.png": b"theirs"}


def test_a_member_that_is_replaced_fails_but_a_lone_file_does_not(here):
    for flags, status in ((["--joint"], "failed"), ([], "ok")):
        first, second, _ = grey_files(here)
        resume = paused_run("equalize", "in", f"out-{status}", *flags)
        shutil.copyfile(first, second)
        _, rows = resume()
        os.unlink("mask.pipe")
        assert rows["in/1.png"]["status"] == status
        assert ("changed during the run" in str(rows["in/1.png"]["error"])) == bool(flags)


def test_a_large_tiff_that_is_overwritten_while_it_is_open_fails(here):
    tifffile.imwrite("large.tif", noise(0, (70, 1000), 0, 99).repeat(1000, axis=0))
    os.mkfifo("large.tif.hist.csv")
    # `apply --invert` reads the curve beside its input after it has opened that.
    command = [*HEQ, "apply", "large.tif", "out/large.tif", "--invert"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        with open("large.tif.hist.csv", "w") as curve:
            with open("large.tif", "r+b") as file:
                file.seek(10**6)
                file.write(b"\xff" * 1000)
            curve.write("0,0\n255,255\n")
        assert b"large.tif: it changed during the run" in process.communicate(timeout=60)[1]
    assert (process.returncode, tree("out")) == (1, {})


@pytest.mark.parametrize("command", [["equalize", "--joint"], ["match", "--rolling", 3]])
def test_a_set_that_lacked_a_member_needs_overwrite_after_a_repair(here, command):
    path = grey_files(here)[1]
    whole = path.read_bytes()
    path.write_bytes(whole[:200])
    first = run(*command, "in", "out", code=1).errors
    assert first.count("fitted without in/1.png") == 1
    path.write_bytes(whole)
    assert "--overwrite" in run(*command, "in", "out", "--skip-existing", code=2).errors
    assert "warning" not in run(*command, "in", "out", "--overwrite").errors


@pytest.mark.parametrize("name", ["b", "b.png"])
def test_a_reference_folder_must_be_readable_in_full(here, name):
    grey_files(here)
    shutil.copytree("in", "ref")
    os.symlink("gone", f"ref/{name}")
    assert f"ref/{name}: cannot" in run("match", "in", "out", "--reference", "ref", code=2).errors


def test_a_rolling_window_is_cut_to_the_set(here):
    grey_files(here)
    run("match", "in", "huge", "--rolling", 999_999_999)
    run("match", "in", "five", "--rolling", 5)
    assert tree("huge") == tree("five")
    assert not np.array_equal(load("huge/0.png"), load("in/0.png"))
