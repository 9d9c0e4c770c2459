"""The comparison of releases notices each kind of change, and is not misled by the clock."""

import pytest

from tools.compare_release import cache
from tools.compare_release.case import Case, Step
from tools.compare_release.differences import described, differing
from tools.compare_release.running import SetupError, Tree, without_times

COMMAND = Case("command", (Step("equalize in/images out"),))
CALLS = Case("calls", (Step("", calls=("heq.equalize()",)),))

# A stand-in for heq, which starts faster, and in which each result is easy to alter.
PACKAGE = """
class Refusal(ValueError):
    pass

def equalize():
    import numpy as np
    return np.array([[1, 2]], "u1")
"""
MAIN = """
import pathlib, sys
pathlib.Path("out").mkdir()
pathlib.Path("out/a.png").write_bytes(bytes([137, 1, 2]))
pathlib.Path("out/a.csv").write_text("level,count\\n0,12\\n")
print('{"status": "ok"}')
print("heq: a.png: warning: it has one frame", file=sys.stderr)
print("heq: 1 image in 0.1 s: 1 done", file=sys.stderr)
sys.exit(0)
"""


def tree_at(root, old="", new=""):
    (root / "heq").mkdir(parents=True)
    (root / "heq/__init__.py").write_text(PACKAGE.replace(old, new))
    (root / "heq/__main__.py").write_text(MAIN.replace(old, new))
    return Tree(root)


def outcomes(folder, case, old, new, **options):
    trees = tree_at(folder / "release"), tree_at(folder / "tree", old, new)
    return [tree.run(case, {}, **options) for tree in trees]


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("in 0.1 s", "in 12.5 s", []),
        ("137, 1, 2", "137, 1, 3", ["file out/a.png"]),
        ("out/a.png", "out/.a.png", ["file out/.a.png", "file out/a.png"]),
        ("one frame", "a frame", ["stderr of step 1"]),
        ("1 done", "1 failed", ["stderr of step 1"]),
        ('"ok"', '"skipped"', ["stdout of step 1"]),
        ("exit(0)", "exit(1)", ["exit code of step 1"]),
    ],
)
def test_a_changed_command_is_noticed(tmp_path, old, new, parts):
    assert differing(*outcomes(tmp_path, COMMAND, old, new)) == parts


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        ("[[1, 2]]", "[[1, 3]]", "|u1 (1, 2)"),
        ("[[1, 2]]", "[[1], [2]]", "|u1 (2, 1)"),
        ('"u1"', '"i1"', "|i1 (1, 2)"),
        ("import numpy as np", "raise Refusal('no')", "raises ValueError: 'no'"),
    ],
)
def test_a_changed_call_is_noticed(tmp_path, old, new, shown):
    report = described(CALLS, *outcomes(tmp_path, CALLS, old, new))
    assert f"+ heq.equalize() -> {shown}" in report


def test_the_report_names_the_command_the_file_and_the_line(tmp_path):
    report = described(COMMAND, *outcomes(tmp_path, COMMAND, "0,12", "0,13", with_text=True))
    assert report.splitlines() == [
        "DIFFERENT command",
        "  step 1: heq equalize in/images out",
        "  file out/a.csv:",
        "    - 0,12",
        "    + 0,13",
    ]


def test_heartbeats_are_masked():
    beats = "heq: 3 of 1,200 images\nheq: 0 of 1 images; a.tif 40%\nheq: pooling: 7 images read\n"
    assert without_times(f"{beats}heq: a.tif: it is cut short\n") == "heq: a.tif: it is cut short\n"


def test_an_installed_heq_cannot_stand_in_for_the_tree(tmp_path):
    tree_at(tmp_path / "whole").verify()
    with pytest.raises(SetupError):
        Tree(tmp_path).verify()


def test_a_stored_outcome_serves_only_its_own_release_and_case(tmp_path):
    first, second = tree_at(tmp_path / "a"), tree_at(tmp_path / "b", "exit(0)", "exit(1)")

    def exit_code(tree, case):
        return cache.remembered(tree, case, {"in": tmp_path}, tmp_path)["exit code of step 1"]

    assert (exit_code(first, COMMAND), exit_code(second, COMMAND)) == ("0", "1")
    (first.root / "heq/__main__.py").write_text("raise SystemExit(3)")
    assert exit_code(first, COMMAND) == "0"
    assert exit_code(first, Case("command", (Step("bbhe in/images out"),))) == "3"
