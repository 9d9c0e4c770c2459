"""What `auto` reports: its tally, the commands that it suggests, and its dry run."""

import os
import shlex
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from skimage import data

from heq.batch.jobs import Result
from heq.cli.console import Console
from heq.cli.decisions import Decisions
from heq.core.common_options import CommonOptions
from heq.core.image.channels import ChannelView
from heq.core.stacking import stacks_of
from heq.core.tone.transform import Transform
from heq.report.histogram_log import HistogramLog, decision_in_words
from tests.adapter import frames_of
from tests.pictures import HEQ, json_lines, run, save, tree

GOOD = data.coffee()[::2, ::2].copy()
DARK = GOOD // 8
posix = pytest.mark.skipif(sys.platform == "win32", reason="the commands are for bash")


def result(path, decision="left alone", *suggest):
    return Result(path, "out", "ok", details={"decision": decision, "suggest": list(suggest)})


def summary(capsys, results, output="out", quiet=False):
    decisions = Decisions(output)
    console = Console(len(results), quiet=quiet, as_json=False, decisions=decisions)
    for each in results:
        console.record(each)
    console.finish(0)
    return capsys.readouterr().err.splitlines()[1:]


def paste(line):
    command = line.partition("try: ")[2]
    script = f'heq() {{ {shlex.join(HEQ)} "$@"; }}; {command}'
    subprocess.run(["bash", "-c", script], check=True, stdin=subprocess.DEVNULL)


def test_suggestions_are_merged_over_frames():
    options = CommonOptions()
    stacks = stacks_of(frames_of(GOOD), options)
    log = HistogramLog(stacks, options, with_csv=False)
    for suggest in [("haze",), (), ("dark", "haze")]:
        details = {"decision": "left alone", "reason": "it is fine", "suggest": suggest}
        log.add_details(*stacks, Transform(view=ChannelView(), details=details))
    assert log.details()["suggest"] == ["haze", "dark"]
    assert decision_in_words(log.details()) == "left alone, since it is fine; try --mend haze,dark"


def test_the_tally_counts_each_part_of_a_decision_once(capsys):
    decisions = ["left alone", "lifted it, removed a cast", "left alone; lifted it; lifted it"]
    results = [result("a", each) for each in decisions]
    assert summary(capsys, results) == ["heq: lifted it: 2, left alone: 1, removed a cast: 1"]
    assert summary(capsys, [result("a", "left alone", "dark")] * 2, quiet=True) == []


@posix
def test_the_command_for_a_few_files_can_be_pasted(here, capsys):
    names = ["-it's $HOME.png", "new\nline.png"]
    for name in (*names, "other.png", "out-dark/kept.png"):
        save(here / name, DARK)
    results = [result(name, "left alone", "dark") for name in names]
    paste(summary(capsys, results)[-1])
    assert {name for name in os.listdir("out-dark-2") if name.endswith(".png")} == set(names)


@pytest.mark.parametrize("output", ["-", ".", "..", "s3://bucket"])
def test_an_output_without_a_local_name_gets_no_sibling(here, capsys, output):
    line = summary(capsys, [result("a.png", "left alone", "haze")], output=output)[-1]
    assert line.endswith("try: heq auto a.png mended-haze/ --mend haze")


@pytest.mark.parametrize("names", [[f"{n}.png" for n in range(9)], ["x/a.png", "y/a.jpg"]])
def test_many_files_or_those_of_one_name_are_not_named(here, capsys, names):
    line = summary(capsys, [result(name, "left alone", "dark") for name in names])[-1]
    assert all(word in line for word in (f"{len(names)} images", "--json", "--mend dark"))
    assert ".png" not in line


@pytest.mark.parametrize("options", [[], ["--per-frame"], ["--joint", "--shard", "1/2"]])
def test_a_dry_run_agrees_with_the_real_one_and_writes_nothing(here, options):
    for name, pixels in {"a": GOOD, "b": DARK, "c": DARK, "d": DARK}.items():
        save(here / f"in/{name}.png", pixels)
    tifffile.imwrite(here / "in/stack.tif", np.stack([GOOD, DARK]), photometric="rgb")
    before = tree(here)
    planned = json_lines(run("auto", "in", "out", "--json", "--dry-run", *options))
    assert tree(here) == before
    assert os.listdir() == ["in"]
    done = json_lines(run("auto", "in", "out", "--json", *options))
    assert {"decision", "reason", "suggest"} <= done[0].keys()
    assert planned == [
        line | {"status": "planned"} for line in sorted(done, key=lambda line: line["input"])
    ]


def test_a_dry_run_lists_decisions_and_files_that_it_cannot_read(here):
    save(here / "in/dark.png", DARK)
    (here / "in/empty.png").touch()
    dark, empty = (done := run("auto", "in", "out", "--dry-run")).stdout.decode().splitlines()
    assert "dark.png: lifted the exposure" in dark
    assert empty.endswith("empty.png")
    assert "lifted the exposure: 1" in done.errors
    _, line = json_lines(run("auto", "in", "out", "--dry-run", "--json"))
    assert (line["status"], line["error"], line["suggest"]) == ("planned", None, [])
    assert line["warnings"] == ["the file is empty"]


@pytest.mark.parametrize(
    "inputs",
    [["in"], ["in/a.png", "in/b.png", "in/c.png"], ["--files-from", "-"]],
)
@pytest.mark.parametrize("options", [[], ["--joint", "--shard", "1/2"]])
def test_a_dry_run_needs_no_output(here, inputs, options):
    for name, pixels in {"a": GOOD, "b": DARK, "c": DARK}.items():
        save(here / f"in/{name}.png", pixels)
    before, listing = tree(here), b"in/a.png\nin/b.png\nin/c.png\n"
    command = "auto", "--dry-run", "--json", *options, *inputs
    planned = json_lines(run(*command, "out", input=listing))
    assert planned
    assert json_lines(run(*command, input=listing)) == [e | {"output": None} for e in planned]
    assert (tree(here), os.listdir()) == (before, ["in"])


def test_only_a_diagnosis_goes_without_an_output(folder):
    for command in ("auto in", "equalize in --dry-run", "auto in --dry-run --update"):
        assert "INPUT and OUTPUT" in run(*command.split(), code=2).errors
    done = run("auto", "in/a.png", "in/sub/c.png", "--dry-run", "--overwrite")
    assert done.stdout.startswith(b"in/a.png -> in/sub/c.png")
