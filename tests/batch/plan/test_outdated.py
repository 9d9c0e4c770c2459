"""What an earlier run left in OUTPUT is never taken for part of a new result."""

from pathlib import Path

import pytest

from tests.pictures import json_lines, noise, run, save, tree

IMAGES = {"a.png", "b.jpg", "sub/c.png"}


def results(top):
    return {name for name in tree(top) if not name.startswith(".heq-record")}


@pytest.mark.parametrize("flag", ["--overwrite", "--update"])
@pytest.mark.parametrize("csv_dir", [(), ("--csv-dir", "out/logs")])
def test_a_replaced_image_takes_its_side_files_with_it(folder, flag, csv_dir):
    for name in ("a.pgw", "a.prj"):
        Path("in", name).write_text(name)
    run("clahe", "in", "out", "--plot", flag, *csv_dir)
    Path("out/a.png.ovr").touch()
    run("equalize", "in", "out", "--no-csv", flag, *csv_dir)
    assert results("out") == IMAGES | {"a.pgw", "a.prj"}
    done = run("equalize", "in", "out", "--no-csv", "--strip", flag, *csv_dir)
    assert results("out") == IMAGES
    assert "warning" not in done.errors


def test_what_is_not_its_own_stays(folder):
    run("bbhe", "in", "out")
    foreign = {"a.asc", "a.prj", "a.tab", "a.txt", "b.tif", "b.wld", "z.pgw"}
    for name in foreign:
        Path("out", name).touch()
    run("apply", "in", "out", "--curve", "out/a.png.hist.csv", "--no-csv", "--overwrite")
    assert results("out") == IMAGES | foreign | {"a.png.hist.csv"}


def test_update_spares_a_world_file_that_heq_did_not_write(folder):
    run("clahe", "in", "out", "--update")
    Path("out/a.pgw").write_text("placed by the user")
    run("equalize", "in", "out", "--update", "--no-csv")
    assert results("out") == IMAGES | {"a.pgw"}


def test_side_files_of_the_input_and_of_a_failed_image_stay(folder):
    Path("in/b.prj").write_text("place")
    for _ in range(2):
        run("clahe", "in/b.jpg", "in/b.png", "--strip", "--overwrite")
    assert Path("in/b.prj").exists()
    run("clahe", "in/a.png", "out/")
    before = tree("out")
    Path("in/a.png").write_text("no image")
    run("clahe", "in/a.png", "out/", "--no-csv", "--overwrite", code=1)
    assert tree("out") == before


def test_outdated_objects_leave_a_bucket(folder, s3, bucket):
    Path("in/a.pgw").write_text("place")
    run("clahe", "in", f"s3://{bucket}/out")
    run("clahe", "in", f"s3://{bucket}/out", "--no-csv", "--strip", "--overwrite")
    assert set(s3.tree(bucket, "out/")) == IMAGES


def test_the_result_of_a_converted_file_does_not_pass_for_that_of_a_newcomer(here):
    words = "clahe", "in", "out", "--format", "png", "--skip-existing", "--json"
    save(here / "in/a.gif", noise(1))
    run(*words)
    save(here / "in/a.png", noise(2))
    (failed,) = (row for row in json_lines(run(*words, code=1)) if row["error"])
    assert (failed["input"], "in/a.gif" in failed["error"]) == ("in/a.png", True)
    run(*words)
    run("clahe", "in", "fresh", "--format", "png")
    assert tree("out") == tree("fresh")
    assert "2 skipped" in run(*words).errors
