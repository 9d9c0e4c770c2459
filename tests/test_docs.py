"""The docs' examples run, and their links and flags exist."""

import re
import shutil

import pytest

from heq.cli.commands import heq
from tools.docs.examples import PAGES, PROJECT, examples, run_examples

WITH_EXAMPLES = [page for page in PAGES if examples(page)]


def name(page):
    return page.relative_to(PROJECT).as_posix()


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in targets]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name)
def test_examples_run_without_a_warning(page, tmp_path):
    for program in ("tesseract", "jq"):
        if f"{program} " in str(examples(page)) and not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    assert "warning" not in run_examples(page, tmp_path).lower()


def test_links_lead_somewhere_and_reach_every_page_and_picture():
    every = [link for page in PAGES for link in links(page)]
    assert [path for path, _ in every if not path.exists()] == []
    assert [
        (path, anchor) for path, anchor in every if anchor and anchor not in anchors(path)
    ] == []
    wanted = {*PAGES[1:], *(PROJECT / "docs/pictures").iterdir()}
    assert wanted - {path for path, _ in every} == set()


def test_flags_exist():
    commands = [heq.get_command(None, each) for each in heq.list_commands(None)]
    known = {flag for command in commands for each in command.params for flag in each.opts}
    of_other_programs = {"--all", "--jpegs", "--pngs"}
    text = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))
    assert named - known - of_other_programs == {"--help"}
