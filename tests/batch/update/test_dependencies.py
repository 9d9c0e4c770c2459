"""--update on results that depend on other inputs. A fresh run says what is right."""

import os

import numpy as np
import pytest
import tifffile

from tests.batch.output.test_ome_sets import NAMES, companion_set, image, linked_set, write
from tests.batch.source.test_labels import CLASSES
from tests.batch.update.helpers import backdate, equals_a_fresh_run, update
from tests.cli.test_science import geotiff
from tests.pictures import gap, load, noise, save


def test_a_file_depends_on_its_window_and_on_their_masks(here):
    for number in (1, 2, 3, 4, 10):
        save(here / f"in/{number}.png", noise(number))
        save(here / f"masks/{number}.png", noise(number, high=255))
    command = "match", "in", "out", "--rolling", "3", "--mask", "masks"
    update(*command)
    save(here / "masks/1.png", np.tri(24, 32, dtype=np.uint8))
    assert update(*command) == ["1.png", "2.png"]
    os.remove("in/4.png")
    assert update(*command) == ["10.png", "3.png"]
    assert equals_a_fresh_run(*command)


def test_a_window_reaches_past_label_images_and_no_further(here):
    for number in range(8):
        save(here / f"in/{number}.png", CLASSES if number in (2, 3, 7) else noise(number))
    command = "match", "in", "out", "--rolling", "3"
    update(*command)
    save(here / "in/4.png", noise(4, high=250))
    done = update(*command)
    assert "1.png" in done
    assert "0.png" not in done
    save(here / "in/8.png", noise(8, high=250))
    assert "6.png" in update(*command)
    assert equals_a_fresh_run(*command)


@pytest.mark.parametrize("first", ["colour", "damaged", "blank", "labels"])
def test_the_first_that_counts_is_the_one_that_the_run_chose(here, first):
    for number in range(1, 5):
        save(here / f"in/{number}.png", noise(number))
    pixels = {"colour": noise(0, (9, 9, 3)), "blank": np.full((9, 9), 7, "u1")}.get(first, CLASSES)
    path, code = save(here / "in/0.png", pixels), int(first == "damaged")
    path.write_bytes(path.read_bytes()[: 60 if code else None])
    command = "match", "in", "out", "--to-first"
    update(*command, code=code)
    save(here / "in/3.png", noise(9))
    assert update(*command, code=code) == ["3.png"]
    save(here / "in/1.png", noise(1, high=250))
    assert update(*command, code=code) == ["1.png", "2.png", "3.png", "4.png"]
    assert equals_a_fresh_run(*command, code=code)


def test_a_joint_set_is_done_whole_but_not_again_for_a_broken_member(here):
    for number in (1, 2):
        save(here / f"in/{number}.png", noise(number))
    whole = save(here / "in/3.png", noise(3)).read_bytes()
    (here / "in/3.png").write_bytes(bytes(len(whole)))
    backdate("in/3.png")
    command = "equalize", "in", "out", "--joint"
    assert update(*command, code=1) == ["1.png", "2.png"]
    assert update(*command, code=1) == []
    (here / "in/3.png").write_bytes(whole)
    backdate("in/3.png")
    assert update(*command) == ["1.png", "2.png", "3.png"]


def test_a_member_that_can_now_be_read_joins_its_set(here):
    save(here / "in/1.png", noise(1))
    save(here / "in/2.png", noise(2, (50, 50), high=250))
    command = "equalize", "in", "out", "--joint"
    assert update(*command, "--max-pixels", 1000, code=1) == ["1.png"]
    assert update(*command) == ["1.png", "2.png"]


def test_a_member_that_opens_but_cannot_be_counted_is_no_reason(here):
    geotiff(here / "in/a.tif", noise(1, low=100, high=200), 0.5)
    tifffile.imwrite("in/b.tif", noise(2, dtype="i2"))
    command = "equalize", "in", "out", "--joint", "--calibrated"
    assert update(*command, code=1) == ["a.tif"]
    assert update(*command, code=1) == []


def test_a_file_that_was_alone_is_done_again_and_is_on_the_given_scale(here):
    frame = noise(1, low=1000, high=3000, dtype="u2")
    save(here / "in/1.png", frame)
    command = "match", "in", "out", "--to-first", "--range", "0:4000", "--depth", "8"
    update(*command)
    assert gap(load("out/1.png"), frame / 4000 * 255).max() < 1
    save(here / "in/2.png", frame)
    update(*command)
    assert equals_a_fresh_run(*command)


def test_the_names_of_a_reference_count_but_not_its_folder(here):
    save(here / "in/a.png", noise(1))
    save(here / "ref/a.png", noise(2))
    save(here / "ref/b.png", noise(3, low=0, high=60000, dtype="u2"))
    command = "match", "in", "out", "--plot", "--reference"
    update(*command, "ref")
    assert update(*command, f"{here}/ref/") == []
    assert equals_a_fresh_run(*command, f"{here}/ref/")
    os.rename("ref/b.png", "ref/b_depth.png")
    assert update(*command, "ref") == ["a.png"]
    os.rename("ref", "look")
    update(*command, "look")
    assert equals_a_fresh_run(*command, "look")


def test_a_far_file_counts_only_if_it_changes_the_common_calibration(here):
    for number in range(5):
        geotiff(here / f"in/{number}.tif", noise(number, low=100, high=200), 0.5)
    command = "match", "in", "out", "--rolling", "3"
    update(*command)
    geotiff(here / "in/5.tif", noise(5, low=100, high=200), 0.5)
    assert update(*command) == ["4.tif", "5.tif"]
    geotiff(here / "in/6.tif", noise(6, low=100, high=200), 0.03)
    assert len(update(*command)) == 7
    assert update(*command) == []
    assert equals_a_fresh_run(*command)


@pytest.mark.parametrize("make", [linked_set, companion_set])
def test_an_ome_set_is_relinked_when_a_file_leaves_or_joins(here, make):
    make()
    command = "clahe", "in", "out"
    update(*command)
    write("alone.ome.tif", image(["alone.ome.tif"], "alone.ome.tif"))
    assert update(*command) == ["alone.ome.tif"]
    for old, new in ((f"in/{NAMES[3]}", "away"), ("away", f"in/{NAMES[3]}")):
        os.rename(old, new)
        assert NAMES[0] in update(*command)
        assert equals_a_fresh_run(*command)
    assert update(*command) == []
