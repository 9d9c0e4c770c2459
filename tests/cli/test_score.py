"""--score, with real commands."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import heq
from heq.batch.tasks.score_command import ScoreCommand
from tests.pictures import CAMERA, HEQ, json_lines, noise, run, save, tree

# The result's mean, plus a thousand times its source's size in bytes.
MEAN = """import os, sys, numpy, PIL.Image
print("version 1.2.3, read 2 files")
print("score:", numpy.mean(PIL.Image.open(sys.argv[1])) + 1000 * os.path.getsize(sys.argv[2]))
"""


def python(code, *words):
    return shlex.join([sys.executable, "-c", code, *words])


def test_the_command_gets_each_full_result_and_its_source_and_no_shell_gets_a_name(here):
    source = save(here / "in/-$(touch run) `touch run`;'a b\" {} {input}.png", CAMERA // 3)
    save(here / "made" / source.name, CAMERA)
    (here / "tmp").mkdir()
    scoring = "--score", python(MEAN, "{}", "{input}"), "--methods=bbhe", "--results=made", "--json"
    lines = json_lines(run("compare", "in", *scoring, env=os.environ | {"TMPDIR": f"{here}/tmp"}))
    expected = [CAMERA // 3, CAMERA, heq.bbhe(CAMERA // 3)]
    found = [line["score"] - 1000 * source.stat().st_size for line in lines]
    assert found == pytest.approx([each.mean() for each in expected])
    run("compare", "in", "--methods=bbhe", "--score", "sh -c 'wc -c < {}'")
    assert not (here / "run").exists()
    assert not list((here / "tmp").iterdir())


def test_a_piped_input_is_a_file_for_the_command(here):
    data = save(here / "a.png", noise(0)).read_bytes()
    done = run(
        "compare", "-", "--methods=bbhe", "--score=stat -c %s {} {input}", "--json", input=data
    )
    assert [line["score"] for line in json_lines(done)] == [len(data)] * 2


def test_choose_ranks_by_the_score(here):
    save(here / "in/a.png", noise(0))
    grid = "--methods=stretch:function=gamma:0.5,gamma:3,gamma:2"
    done = run("choose", "in", grid, "--best", "--score", python(MEAN, "{}", "{input}"))
    assert done.stdout == b"stretch --function gamma:3\n"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("3 of 4 words, confidence: -1.5e-3.", -0.0015),
        ("85% in page2.png\x1b[0m", 85),
        ("7 words in /tmp/x/clahe-clip-limit-2-ycrcb.png", 7),
        ("12,0.85", 0.85),
        ("12px, information", 12),
    ],
)
def test_the_last_number_counts(printed, expected):
    command = ScoreCommand.parse(shlex.join(["sh", "-c", 'echo "$1"', "{}", printed]))
    assert command.score("a", "b") == expected


@pytest.mark.parametrize(
    ("script", "causes"),
    [
        ("echo 5; echo no model >&2; exit 3", ["exit code 3", "no model"]),
        ("echo many words; echo 5 >&2", ["no number", "many words"]),
        ("echo 1 image: NaN", ["no finite number"]),
        ("echo 0,85", ["0,85", "ambiguous"]),
    ],
)
def test_a_command_without_a_score_fails_its_file_and_is_shown(here, script, causes):
    save(here / "in/a.png", noise(0))
    done = run("choose", "in", "--best", "--score", f"sh -c '{script}' {{}}", code=1)
    assert all(each in done.errors for each in ["in/a.png", *causes])
    assert done.stdout == b""


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "with {}"),
        ("wc -c", "with {}"),
        ("wc '{}", "closing quotation"),
        ("cat {} | wc -c", "no shell"),
        ("sh -c 'cmp {} {input}'", "into a script"),
        ("no-such-program {}", "not found"),
    ],
)
def test_a_command_that_cannot_work_is_refused_at_once(folder, command, cause):
    assert cause in run("choose", "in", "out", "--score", command, code=2).errors
    assert not (folder / "out").exists()


def test_a_stopped_run_leaves_no_result_behind(here):
    save(here / "a.png", noise(0))
    (here / "tmp").mkdir()
    command = [*HEQ, "choose", "a.png", "--score", "sh -c 'touch started; sleep 5' {}"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": f"{here}/tmp"}) as process:
        while not Path("started").exists() and process.poll() is None:
            time.sleep(0.02)
        assert tree("tmp")
        process.send_signal(signal.SIGTERM)
    assert not tree("tmp")


def test_a_score_that_never_varies_is_pointed_out(folder):
    command = "choose", "in/a.png", "--methods=bbhe", "--score"
    assert "alike" in run(*command, "sh -c 'echo 0' {}").errors
    assert "alike" not in run(*command, "stat -c %s {}").errors
