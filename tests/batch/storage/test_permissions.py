"""No output is more open than its input, or than the file that it replaces."""

import os
import sys
from pathlib import Path

import pytest

from tests.pictures import run, tree

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")


def modes(top):
    return {name: Path(top, name).stat().st_mode & 0o777 for name in tree(top)}


def private(top):
    return {name for name, mode in modes(top).items() if mode == 0o600}


@pytest.fixture(autouse=True)
def usual_umask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


def test_all_that_is_made_of_a_private_file_is_private(folder):
    for name in ("a.pgw", "b.jgw", "notes.txt"):
        Path("in", name).write_text(name)
    for name in ("a.png", "b.jgw", "notes.txt"):
        Path("in", name).chmod(0o600)
    of_a = {"a.png.hist.csv", "a.png.hist.png"}
    for shard in ("1/2", "2/2"):
        run("clahe", "in", "out", "--copy-rest", "--plot", "--shard", shard)
    assert private("out") == of_a | {"a.png", "a.pgw", "b.jgw", "notes.txt"}
    assert modes("out")["b.jpg"] == 0o644
    run("clahe", "in", "updated", "--update")
    assert private("updated/.heq-record") == set(tree("updated/.heq-record")) != set()
    run("hist", "in", "hist", "--plot")
    assert private("hist") == of_a
    run("compare", "in", "report", "--methods", "clahe", "--save-images")
    report = {"report.html", "metrics.csv", "summary.csv"}
    assert private("report") == report | {"images/clahe-ycrcb/a.png"}


def test_a_private_folder_makes_its_files_private(folder):
    Path("in/sub").chmod(0o700)
    Path("in/a.png").chmod(0o444)
    run("clahe", "in", "out", "--no-csv")
    assert modes("out") == {"a.png": 0o644, "b.jpg": 0o644, "sub/c.png": 0o600}


@pytest.mark.parametrize("flag", ["--overwrite", "--update"])
def test_a_replaced_file_stays_private(folder, flag):
    run("clahe", "in", "out", flag)
    for name in ("a.png", "b.jpg.hist.csv"):
        Path("out", name).chmod(0o600)
    run("equalize", "in", "out", flag)
    assert private("out") == {"a.png", "b.jpg.hist.csv"}


def test_the_rights_of_one_group_do_not_pass_to_another(folder):
    others = [54321] if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not others:
        pytest.skip("needs a second group")
    for name in ("a.png", "b.jpg"):
        Path("in", name).chmod(0o640)
    os.chown("in/a.png", -1, min(others))
    run("clahe", "in", "out", "--no-csv")
    assert modes("out") == {"a.png": 0o600, "b.jpg": 0o640, "sub/c.png": 0o644}
