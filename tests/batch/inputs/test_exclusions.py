"""--include and --exclude, against git itself."""

import random
import shutil
import subprocess
from itertools import product
from pathlib import Path

import pytest

from heq.batch.inputs.exclusions import Exclusions
from tests.pictures import json_lines, noise, run, save, tree

FOLDERS, NAMES = ("train", "val", "masks"), ("a.png", "cover.png", "b.jpg")
PATHS = [
    "/".join([*folders, name])
    for depth in range(4)
    for folders in product(FOLDERS, repeat=depth)
    for name in NAMES
]
KNOWN = [["masks", "!train"], ["masks", "*.png", "!cover.png"], ["val/**/"], ["*", "!*/", "!*.jpg"]]


def random_patterns(seed):
    chance = random.Random(seed)
    parts = [*FOLDERS, *NAMES, "*", "**", "*.png", "?.*", "[a-c]*", "[!t]*"]

    def pattern():
        start, end = chance.choice(["", "", "!", "/", "!/"]), chance.choice(["", "", "/", " "])
        return start + "/".join(chance.choices(parts, k=chance.randint(1, 3))) + end

    return [pattern() for _ in range(chance.randint(1, 4))]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_patterns_match_what_git_ignores(here):
    subprocess.run(["git", "init", "-q"], check=True)
    for patterns in [*KNOWN, *map(random_patterns, range(300))]:
        Path(".gitignore").write_text("\n".join(patterns))
        command = ["git", "-c", "core.excludesFile=", "check-ignore", "--stdin"]
        said = subprocess.run(command, input="\n".join(PATHS), capture_output=True, text=True)
        ignored = set(said.stdout.split())
        assert set(filter(Exclusions(patterns).leaves_out, PATHS)) == ignored, patterns
        left_out = filter(Exclusions(include=patterns).leaves_out, PATHS)
        assert set(PATHS) - set(left_out) == ignored, patterns


@pytest.mark.parametrize("command", ["hist", "compare"])
def test_exclude_leaves_out_of_what_include_takes(folder, command):
    done = run(command, "in", "--include=*.png", "--include=typo", "--exclude=sub", "--json")
    assert {row["input"] for row in json_lines(done)} == {"in/a.png"}
    assert done.errors.count("matches nothing") == 1
    assert "--include 'typo'" in done.errors


def test_side_files_follow_an_included_image_and_the_rest_is_copied(folder):
    for name in ("a.pgw", "b.jgw"):
        Path("in", name).write_text(name)
    run("clahe", "in", "out", "--include", "a.png", "--no-csv")
    assert set(tree("out")) == {"a.png", "a.pgw"}
    run("clahe", "in", "all", "--include", "a.png", "--no-csv", "--copy-rest")
    assert tree("all") == tree("in") | {"a.png": tree("out")["a.png"]}
    assert "--include" in run("clahe", "in", "none", "--include", "*.tif", code=2).errors


def test_system_folders_are_passed_over(folder):
    before = set(tree("in"))
    for name in ("@eaDir/a.png", "#recycle", "$Recycle.Bin/S-1", "sub/__MACOSX", "RECYCLER"):
        save(folder / "in" / name / "x.png", noise(0))
    Path("in/Thumbs.db").touch()
    save(folder / "in/Recycled/can.png", noise(0))
    run("clahe", "in", "out", "--no-csv", "--copy-rest")
    assert set(tree("out")) == before | {"Recycled/can.png"}
    run("clahe", "in/#recycle", "named", "--no-csv")
    assert set(tree("named")) == {"x.png"}


def test_a_thousand_nested_folders(here):
    deep = "d/" * 1000
    try:
        subprocess.run(["mkdir", "-p", f"in/{deep}"], check=True)
        save(Path(f"in/{deep}a.png"), noise(0))
        run("equalize", "in", "out", "--exclude", "*.jpg")
        assert Path(f"out/{deep}a.png").is_file()
    finally:
        # pytest's own clean-up recurses.
        subprocess.run(["rm", "-rf", "in", "out"], check=True)
