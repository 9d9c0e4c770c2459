"""Runs the examples of a page as a reader would, in a stand-in for the project's folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
_INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def examples(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each block that can be run."""
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text("utf-8"))


def run_examples(page: Path, folder: Path) -> str:
    """Run a page's examples in this folder, and return their standard error."""
    for name in ("samples", "docs/samples"):
        shutil.copytree(PROJECT / name, folder / name, dirs_exist_ok=True)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    # Otherwise albumentations asks PyPI for its latest version.
    env = os.environ | {"PATH": path, "NO_ALBUMENTATIONS_UPDATE": "1"}
    errors = ""
    for language, code in examples(page):
        command = [*_INTERPRETERS[language], code]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"an example in {page.name} failed:\n{code}\n{done.stderr}")
        errors += done.stderr
    return errors
