import os
import shutil

import pytest

from heq.batch.inputs.discover import Selection
from heq.batch.plan.planning import Destination, plan_images
from heq.errors import UsageError
from tests.pictures import noise, save


def plan(*inputs, output="out", also_read=(), shard=(1, 1), **options):
    return plan_images(Selection(inputs, shard=shard), Destination(output, **options), also_read)


def outputs(*inputs, **options):
    return [job.output for job in plan(*inputs, **options).todo]


def test_a_folder_is_mirrored_in_sorted_order_and_a_file_lands_at_the_top(folder):
    assert outputs("in") == ["out/a.png", "out/b.jpg", "out/sub/c.png"]
    assert outputs("in/sub/c.png", "in/a.png") == ["out/c.png", "out/a.png"]


def test_one_file_may_go_to_a_name_unless_it_ends_in_a_slash(folder):
    (job,) = plan("in/a.png", output="x/y.TIF").todo
    assert (job.output, job.extension, job.csv) == ("x/y.TIF", "TIF", "x/y.TIF.hist.csv")
    assert outputs("in/a.png", output="y.tif/") == ["y.tif/a.png"]


def test_side_files_follow_the_image_or_go_to_their_own_tree(folder):
    job = plan("in", plot=True, csv_dir="side", format="tif").todo[-1]
    assert job.files == ["side/sub/c.tif.hist.csv", "side/sub/c.tif.hist.png", "out/sub/c.tif"]
    assert plan("in", csv=False).todo[0].files == ["out/a.png"]


def test_converted_files_that_would_collide_keep_their_old_extension(folder):
    for name in ("a.gif", "a.gif.bmp", "b.bmp"):
        save(folder / "in" / name, noise(0))
    expected = ["a.gif.png", "a.gif.bmp.png", "a.png", "b.bmp.png", "b.jpg.png", "sub/c.png"]
    assert outputs("in", format="png") == [f"out/{name}" for name in expected]


def test_the_walk_passes_over_what_is_not_an_input(folder):
    for name in (".hidden.png", ".git/x.png", "a.png.hist.png", "out/old.png", "backup.png.bak"):
        save(folder / "in" / name, noise(0), format="png")
    (folder / "in/a.png.hist.csv").touch()
    (folder / "in/notes.txt").touch()
    os.mkfifo("in/pipe.png")
    os.symlink("nowhere", "in/dangling.png")
    os.symlink("..", "in/sub/loop")
    os.symlink("self.png", "in/self.png")
    found = plan("in", output="in/out")
    assert [job.input.relative for job in found.todo] == ["a.png", "b.jpg", "sub/c.png"]
    assert found.others == 5


def test_content_finds_an_image_without_an_extension(folder):
    shutil.copy("in/b.jpg", "in/sub/IMG")
    assert outputs("in/sub") == ["out/IMG.jpg", "out/c.png"]


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (["nowhere"], {}, "no such file"),
        (["empty"], {}, "no images found"),
        (["in", "copy"], {}, "would both be written to out/a.png"),
        (["in"], {"output": "in", "existing": "overwrite"}, "both an input and an output"),
        (["in"], {"output": "link", "existing": "skip"}, "both an input and an output"),
        (["in"], {"output": "copy"}, "3 output files already exist, such as copy/a.png"),
        (["in"], {"output": "copy", "existing": "overwrite", "also_read": ["copy/a.png"]}, "input"),
        (["in"], {"output": "copy/a.png/x"}, "is a file"),
        (["in"], {"output": "one.png"}, "must be a folder"),
        (["in"], {"output": "-"}, "takes one image"),
        (["in/a.png"], {"output": "x.heic"}, "cannot write .heic"),
        (["in/a.png"], {"output": "x.png", "format": "jpg"}, "contradicts"),
        (["in/a.png"], {"output": "-", "plot": True}, "--csv-dir"),
    ],
)
def test_what_is_refused_before_any_work(folder, inputs, options, message):
    os.mkdir("empty")
    os.symlink("in", "link")
    shutil.copytree("in", "copy")
    with pytest.raises(UsageError, match=message):
        plan(*inputs, **options)


def test_an_output_cannot_be_the_folder_of_another(folder):
    save(folder / "in/b.png/deep/d.png", noise(0))
    assert "out/b.png/deep/d.png" in outputs("in")
    with pytest.raises(UsageError, match=r"out/b.png would be both the output of in/b.jpg and"):
        plan("in", format="png")


def test_only_an_image_that_exists_is_a_finished_job(folder):
    save(folder / "out/a.png", noise(0))
    (folder / "out/b.jpg.hist.csv").touch()
    found = plan("in", existing="skip")
    assert [result.input for result in found.early_results] == ["in/a.png"]
    assert [job.input.relative for job in found.todo] == ["b.jpg", "sub/c.png"]
