import re
import shlex

import pytest

from heq.cli.commands import heq
from tests.pictures import noise, run, save

COMMANDS = heq.list_commands(None)


@pytest.fixture(autouse=True)
def _ordinary_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def shown(*arguments):
    return run(*arguments).stdout.decode()


def examples(command):
    return re.findall(r"(?m)^  heq (.*?) +# ", shown(command, "-h"))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_short_help_fits_a_screen_and_the_long_one_has_every_option(command):
    lines = shown(command, "-h").splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert len(examples(command)) in (2, 3)
    whole = shown(command, "--help")
    options = [each for each in heq.get_command(None, command).params[1:] if not each.hidden]
    assert [flag for each in options for flag in each.opts if flag not in whole] == []


@pytest.mark.parametrize("columns", ["50", "80"])
def test_no_summary_of_a_command_is_cut_off(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    text = " ".join(shown("--help").split())
    for command in COMMANDS:
        summary = heq.get_command(None, command).help.splitlines()[0]
        assert summary.endswith(".")
        assert summary.replace("-", "") in re.sub("- ?", "", text)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_run(command, here):
    for name in ("raw/a.jpg", "raw/b.jpg", "look.jpg"):
        save(here / name, noise(len(name), (24, 32, 3)) // 8 + 60)
    run("bhepl", "raw", "in")
    run("bhepl", "raw/a.jpg", "a.jpg")
    for number, example in enumerate(each for each in examples(command) if "$(" not in each):
        example = example.replace("--results out/", "--results raw/").replace("truth/", "raw/")
        done = run(*shlex.split(re.sub("(out|report)/", f"{number}/", example)))
        assert "2 images in" in done.errors
