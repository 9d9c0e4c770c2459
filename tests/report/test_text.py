import os
import subprocess

import pytest

from heq.report.text import printable, shell_word, spreadsheet_cell


@pytest.mark.parametrize(
    "name", ["a b", "<b>&\"$x$'.png", "a\nb\\7!", "\x1b[2J1", "\udcff", "日本"]
)
def test_a_shell_gives_back_the_name(name):
    word = shell_word(name)
    assert word.isprintable()
    assert subprocess.check_output(["bash", "-c", f"printf %s {word}"]) == os.fsencode(name)


def test_nothing_reaches_the_terminal_that_it_would_act_on():
    assert printable("é\n\x1b\x9b\u202e\udcff") == "é\\n\\x1b\\x9b\\u202e\\xff"


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", "\t=x"])
def test_formulas_are_defused(name):
    assert spreadsheet_cell(name) == f"'{name}"
    assert spreadsheet_cell(f"a{name}") == f"a{name}"
