import re
import statistics
from pathlib import Path

import numpy as np
import pytest

from heq.cli.compare_syntax import parse_methods
from heq.core.methods import METHODS
from tests.pictures import noise, rows, run, save


@pytest.fixture
def with_flat(here):
    """Two images of noise, and a flat one, whose PSNR is infinite."""
    save(here / "in/a.png", noise(1, (24, 32), 10, 90))
    save(here / "in/b.png", noise(2, (24, 32), 100, 220))
    save(here / "in/flat.png", np.full((16, 16), 9, np.uint8))


def test_all_is_every_method_that_needs_no_further_input(with_flat):
    every = [name for name in METHODS if name not in ("match", "apply")]
    table = run("compare", "in/a.png", "--methods", "all").stdout.decode().splitlines()
    assert [line.split()[0] for line in table[2:]] == every
    listed = parse_methods(["clahe:tiles=2,all,bbhe,match:target=uniform"])
    assert [each.text for each in listed] == ["clahe:tiles=2", *every, "match:target=uniform"]


def test_every_mean_has_its_deviation_and_count(with_flat):
    done = run("compare", "in", "out", "--methods", "equalize")
    assert [len(line.split()) for line in done.stdout.splitlines()] == [12] * 3
    assert "psnr is over 2 of 3 images for equalize" in done.errors
    summary, each = rows("out/summary.csv")[1], rows("out/metrics.csv")[1::2]
    for name, count in ("mean", 3), ("psnr", 2):
        values = [float(row[name]) for row in each if row[name]]
        assert float(summary[f"{name}_sd"]) == pytest.approx(statistics.stdev(values), abs=1e-5)
        assert int(summary[f"{name}_n"]) == count
    mean, spread = f"{statistics.mean(values):.2f}", f"± {statistics.stdev(values):.2f} (n=2)"
    assert f'data-spread="{spread}">{mean}<' in Path("out/report.html").read_text("utf-8")
    table = run("compare", "in", "--methods", "equalize", "--table", "markdown").stdout.decode()
    assert f"{mean} {spread} |" in table


@pytest.mark.parametrize(
    ("form", "separator", "label"),
    [
        ("markdown", r" \| ", r"a\_\[b\]&amp;\$%\~.png"),
        ("latex", " & ", r"a\_[b]\&\$\%\textasciitilde{}.png"),
    ],
)
def test_labels_stay_text(with_flat, form, separator, label):
    save(Path("a_[b]&$%~.png"), noise(3))
    method = "match:reference=a_[b]&$%~.png"
    table = run("compare", "in", "--methods", method, "--table", form).stdout.decode()
    (row,) = (line for line in table.splitlines() if "match" in line)
    assert label in row
    assert len(re.split(separator, row)) == 12


@pytest.mark.parametrize(("metric", "is_descending"), [("emee", True), ("AMBE", False)])
def test_a_table_is_ranked_with_the_best_first_and_has_the_columns_asked_for(
    with_flat, metric, is_descending
):
    table = run("compare", "in", "--rank-by", metric, "--metrics", f"color,{metric}").stdout
    headings, *lines = (line.split() for line in table.decode().splitlines())
    assert headings == ["method", "space", "images", "colour", metric.lower()]
    values = [float(line[-1]) for line in lines]
    assert values == sorted(values, reverse=is_descending)
    assert len(set(values)) > 5


@pytest.mark.parametrize("form", ["text", "markdown", "latex"])
def test_a_table_with_atce_says_whose_its_thresholds_are(with_flat, form):
    for methods, has_note in ("bbhe,atce:strength=0.5", True), ("bbhe", False):
        done = run("compare", "in/a.png", "--methods", methods, "--table", form)
        shown = done.errors if form == "text" else done.stdout.decode().splitlines()[-1]
        assert ("heq's own" in shown) == has_note


def test_markdown_ends_with_the_verdict_each_rule_and_the_files_that_missed_it(with_flat):
    save(Path("in/[x](y).png"), noise(4, (24, 32), 100, 104))
    gate = "compare", "in", "--methods=equalize", "--table=markdown", "--require=clipped<0.6"
    assert "**Passed:** 4 images" in run(*gate).stdout.decode()
    Path("in/broken.png").write_bytes(b"no picture")
    verdict = run(*gate, "--require=std>1", "--require=clipped<0.1", code=1).stdout.decode()
    assert re.fullmatch(
        r"\*\*Failed:\*\* 3 of 5 images did not pass.\n\n"
        r"- `clipped<0.6`: met\n"
        r"- `std>1`: missed by 1 result\n  - flat.png: 0.0 \(equalize in ycrcb\)\n"
        r"- `clipped<0.1`: missed by 1 result\n  - \\\[x\\\]\(y\).png: 0.5.*\n"
        r"- Not measured:\n  - broken.png: .*\n",
        verdict.split("\n\n", 1)[1],
    )
