import csv
import io
import os
import re
import subprocess
import sys

import pytest

from heq.report.scores import METRICS, Score, metrics_rows
from heq.report.text import printable, shell_commands, shell_word, spreadsheet_cell


@pytest.mark.parametrize(
    "name", ["a b", "<b>&\"$x$'.png", "a\nb\\7!", "\x1b[2J1", "\udcff", "日本"]
)
def test_a_shell_gives_back_the_name(name):
    word = shell_word(name)
    assert word.isprintable()
    assert subprocess.check_output(["bash", "-c", f"printf %s {word}"]) == os.fsencode(name)


def test_nothing_reaches_the_terminal_that_it_would_act_on():
    assert printable("é\n\x1b\x9b\u202e\udcff") == "é\\n\\x1b\\x9b\\u202e\\xff"


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x"])
def test_formulas_are_defused(name):
    assert spreadsheet_cell(name) == f"'{name}"
    assert spreadsheet_cell(f"a{name}") == f"a{name}"


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("formula", ["=1+1", "+1+1", "-1+1", "@SUM(1)", " =1", '"=1"'])
def test_no_separator_splits_a_formula_off_a_name(separator, formula):
    name = f"a{separator}{formula}{separator}\n{formula}.png"
    score = Score(f"match:reference={name}", "gray", dict.fromkeys(METRICS, 1.0))
    text = metrics_rows(name, [score]).decode()
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    cells += re.split(f"[\n{separator}]", text)
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


@pytest.mark.parametrize("name", ["a - copy.png", "a;b, c.png", "stretch:nodata=-1"])
def test_ordinary_names_are_unchanged(name):
    assert spreadsheet_cell(name) == name


@pytest.mark.parametrize(
    ("words", "line"),
    [
        (["--clip-limit", "4.5", "C:\\in\\a-1.jpg"], "--clip-limit 4.5 C:\\in\\a-1.jpg"),
        (["--range", "1%:99%", "--bands", "3,2,1"], '--range "1%:99%" --bands "3,2,1"'),
        (["Tom's & (Ann's)", "@a", "-1.5", "*.jpg"], '"Tom\'s & (Ann\'s)" "@a" "-1.5" "*.jpg"'),
        (["my photos\\", "out"], '"my photos\\\\" out'),
    ],
)
def test_windows_gets_double_quotes_where_both_its_shells_agree(monkeypatch, words, line):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_commands([words]) == ([line], "Command Prompt or PowerShell")


@pytest.mark.parametrize("name", ["$(calc)", "%TEMP%", "a`b", "\u201cb\u201d"])
def test_what_double_quotes_would_let_windows_expand_is_quoted_for_powershell(monkeypatch, name):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_commands([[name], ["it's"]]) == ([f"'{name}'", "'it''s'"], "PowerShell")
