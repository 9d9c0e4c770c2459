"""The comparison of releases notices changed results, and lets wording and additions pass."""

from functools import cache

import pytest

from tools.compare_release.__main__ import main
from tools.compare_release.differences import differences
from tools.compare_release.running import SetupError, run, verify

COMMAND, CALL = "equalize in out --json", "heq.equalize()"

# A stand-in for heq, in which each result is easy to alter.
PACKAGE = """
import numpy as np

class Refusal(ValueError):
    pass

def equalize():
    return np.array([[0.0, 0.5, 1.0, np.nan]], "f4")

def bbhe():
    raise Refusal("no such space")
"""
MAIN = """
import json, pathlib, sys
import numpy as np, tifffile
from PIL import Image

Image.fromarray(np.array([[10, 20]], "u1")).save("a.png", compress_level=1)
pages = np.array([[[300, 2850]], [[300, 2000]]], "u2")
tifffile.imwrite("b.tif", pages, metadata=None, photometric="minisblack")
Image.new("L", (4, 4)).save("a.png.hist.png")
pathlib.Path("report.html").write_text("<h1>Report</h1>")
rows = ["channel,level,before,after,mapped", "y,0,0,0,0", "y,9,5,0,90", "y,90,0,5,99"]
rows += ["y,255,0,0,255"]
pathlib.Path("a.csv").write_text("\\n".join(rows))
line = {"input": "a", "status": "ok", "copy": True, "error": None, "reason": "dark", "mean": 80.0}
print(json.dumps(line | {"warnings": []}))
print("1 image done", file=sys.stderr)
sys.exit(0)
"""


def tree_at(root, old="", new=""):
    (root / "heq").mkdir(parents=True)
    (root / "heq/__init__.py").write_text(PACKAGE.replace(old, new))
    (root / "heq/__main__.py").write_text(MAIN.replace(old, new))
    return root


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """Gives the differences that an edit of the stand-in makes to a case."""

    @cache
    def outcome(case, old="", new=""):
        folder = tmp_path_factory.mktemp("comparison")
        return run(tree_at(folder / "tree", old, new), case, folder, folder / "tree/run")

    def compare(case, old, new, tolerance=1):
        assert old in PACKAGE + MAIN
        assert outcome(case).exit_codes == [0]
        return list(differences(outcome(case), outcome(case, old, new), tolerance))

    return compare


@pytest.mark.parametrize(
    ("case", "old", "new", "word"),
    [
        (COMMAND, "[10, 20]", "[10, 22]", "a.png"),
        (COMMAND, "[300, 2000]", "[300, 2010]", "frame 2"),
        (COMMAND, '"u2"', '"i2"', "int16"),
        (COMMAND, '"a.png"', '"c.png"', "a.png is missing"),
        (COMMAND, '"a.png.hist.png"', '"c.png"', "c.png is new"),
        (COMMAND, "sys.exit(0)", "open('a.png', 'w')", "cannot be read"),
        (COMMAND, "after,mapped", "after,curve", "mapped is missing"),
        (COMMAND, "y,9,5,0,90", "y,9,5,0,92", "mapped"),
        (COMMAND, "y,9,5,0,90", "y,9,6,0,90", "before"),
        (COMMAND, "y,90,0,5", "y,92,0,5", "after"),
        (COMMAND, "y,90,0,5", "y,90,0,9", "after"),
        (COMMAND, '["y,255,0,0,255"]', '["y,254,0,0,255", "y,255,0,0,255"]', "rows"),
        (COMMAND, '"reason": "dark", ', "", "reason is missing"),
        (COMMAND, '"error": None', '"error": "cut short"', "error"),
        (COMMAND, '"ok"', '"skipped"', "status"),
        (COMMAND, '"copy": True', '"copy": 1', "copy"),
        (COMMAND, "80.0", "81.0", "mean"),
        (COMMAND, "exit(0)", "exit(1)", "exit code"),
        (CALL, "0.5", "0.51", "samples"),
        (CALL, "np.nan", "0.0", "samples"),
        (CALL, "[[0.0, 0.5, 1.0, np.nan]]", "[0.0, 0.5, 1.0, np.nan]", "(4,)"),
        (CALL, "return np", "raise Refusal; np", "ValueError"),
        ("heq.bbhe()", "(ValueError)", "(TypeError)", "TypeError"),
    ],
)
def test_a_changed_result_is_noticed(found, case, old, new, word):
    assert word in "\n".join(found(case, old, new))


@pytest.mark.parametrize(
    ("case", "old", "new"),
    [
        (COMMAND, "1 image done", "All done"),
        (COMMAND, '"dark"', '"too dark"'),
        (COMMAND, '"warnings": []', '"warnings": ["one frame"], "added": 1'),
        (COMMAND, "<h1>Report", "<h1>Results"),
        (COMMAND, "(4, 4)", "(8, 8)"),
        (COMMAND, "compress_level=1", "compress_level=0"),
        (COMMAND, "join(rows)", "join('added,' + row for row in rows)"),
        (COMMAND, "[10, 20]", "[9, 21]"),
        (COMMAND, "[300, 2850]", "[300, 2860]"),
        (COMMAND, '0,90", "y,90,', '0,91", "y,91,'),
        (COMMAND, "80.0", "80.2"),
        (CALL, "0.5", "0.503"),
        ("heq.bbhe()", 'Refusal("no such space")', 'ValueError("unknown space")'),
    ],
)
def test_wording_bytes_additions_and_small_differences_pass(found, case, old, new):
    assert found(case, old, new) == []


def test_no_tolerance_notices_one_level(found):
    assert found(COMMAND, "[10, 20]", "[10, 21]", tolerance=0)


def test_an_installed_heq_cannot_stand_in_for_the_tree(tmp_path):
    verify(tree_at(tmp_path / "whole"))
    with pytest.raises(SetupError):
        verify(tmp_path)


@pytest.mark.parametrize(
    "arguments",
    [["no-such-revision"], ["HEAD", "--only", "no such case"], ["HEAD", "--corpus", "absent"]],
)
def test_a_comparison_that_cannot_be_made_exits_with_2(arguments):
    assert main(arguments) == 2
