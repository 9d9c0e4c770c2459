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
