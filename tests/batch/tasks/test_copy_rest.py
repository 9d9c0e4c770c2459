"""--exclude and --copy-rest, through the command."""

import os
from pathlib import Path

import pytest
import tifffile

from tests.pictures import json_lines, noise, run, save

IMAGES = {"a.png", "b.jpg", "sub/c.png"}
REST = {"masks/a.png", "labels/a.txt", "empty", "big.bin", "lone.companion.ome"}
WHOLE = ("--exclude", "masks", "--copy-rest", "--no-csv")


def heq(*words):
    done = run(*words, "--json", code=None)
    return done.returncode, json_lines(done), done.errors


def tree(top):
    files = (path for path in Path(top).rglob("*") if path.is_file())
    return {path.relative_to(top).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def data(folder):
    save(folder / "in/masks/a.png", noise(4) // 64)
    (folder / "in/labels").mkdir()
    for name in ("labels/a.txt", "lone.companion.ome", "a.pgw", "a.png.hist.csv"):
        Path("in", name).write_text(name)
    Path("in/empty").touch()
    Path("in/big.bin").write_bytes(os.urandom(2**21 + 1))
    return tree("in")


def test_a_data_set_comes_out_whole_and_a_second_run_does_what_is_missing(data):
    Path("in/.hidden").touch()
    Path("in/bad.png").write_text("no image")
    code, lines, said = heq("clahe", "in", "out", *WHOLE)
    out = tree("out")
    assert (code, set(out)) == (1, IMAGES | REST | {"a.pgw"})
    assert {name for name in out if out[name] != data[name]} == IMAGES
    assert sorted(e["output"] for e in lines if e.get("copy")) == sorted(f"out/{n}" for n in REST)
    assert said.endswith("3 done, 1 failed; 5 files to copy: 5 copied\n")

    os.remove("out/big.bin")
    Path("out/empty").write_text("kept")
    assert "1 copied, 4 skipped" in heq("clahe", "in", "out", *WHOLE, "--skip-existing")[2]
    assert tree("out") == out | {"empty": b"kept"}
    heq("clahe", "in", "out", *WHOLE, "--overwrite")
    assert tree("out") == out


def test_shards_of_a_list_copy_each_file_once_and_agree_on_unmatched_patterns(data):
    Path("list").write_text("".join(f"in/{name}\n" for name in data))
    written = []
    for shard in ("1/3", "2/3", "3/3"):
        listed = ("--files-from", "list", "--root", "in", "--shard", shard)
        code, lines, said = heq("clahe", *listed, "out", *WHOLE, "--exclude", "typo")
        assert (code, said.count("matches nothing"), "'typo'" in said) == (0, 1, True)
        written += [each["output"] for each in lines]
    assert sorted(written) == sorted(f"out/{name}" for name in IMAGES | REST)
    assert tree("out")["a.pgw"] == data["a.pgw"]


@pytest.mark.parametrize("method", ["clahe", "auto"])
def test_a_dry_run_copies_nothing(data, method):
    _, lines, _ = heq(method, "in", "out", *WHOLE, "--dry-run")
    assert [each["status"] for each in lines if each.get("copy")] == ["planned"] * len(REST)
    assert not os.path.exists("out")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("out --exclude b.png --format png --copy-rest", "would both be written to out/b.png"),
        ("in --exclude *.png --format png --overwrite", "in/b.png is both an input and an output"),
        ("out --exclude *", "no images found in in after --exclude"),
        ("out --exclude !", "'!' is not a valid .gitignore pattern"),
    ],
)
def test_refusals(folder, words, message):
    save(folder / "in/b.png", noise(5))
    before = tree(".")
    code, _, said = heq("clahe", "in", *words.split())
    assert (code, message in said, tree(".")) == (2, True, before)


def test_copies_go_from_bucket_to_bucket(data, s3, bucket):
    s3.fill(bucket, {f"in/{name}": content for name, content in data.items()})
    assert heq("clahe", f"s3://{bucket}/in", f"s3://{bucket}/out", *WHOLE)[0] == 0
    heq("clahe", "in", "out", *WHOLE)
    assert s3.tree(bucket, "out/") == tree("out") != {}


def test_hist_follows_the_rules_of_gitignore(folder):
    _, lines, said = heq("hist", "in", "--exclude", "*.png", "--exclude", "!/a.png")
    assert [Path(each["input"]).name for each in lines] == ["a.png", "b.jpg"]
    assert "matches nothing" not in said


def test_an_excluded_image_is_no_part_of_a_joint_set(here):
    for seed in (1, 2):
        save(here / f"in/{seed}.tif", noise(seed))
    heq("equalize", "in", "alone", "--joint")
    tifffile.imwrite("in/mask.tif", noise(3) // 64)
    heq("equalize", "in", "out", "--joint", "--exclude", "mask.tif")
    assert tree("out") == tree("alone") != {}
