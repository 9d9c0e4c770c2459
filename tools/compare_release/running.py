"""Running a case on a tree, which is a folder that holds the package `heq`."""

import io
import json
import os
import shlex
import subprocess
import sys
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parents[2]
_EVALUATE = Path(__file__).with_name("evaluate.py")


class SetupError(Exception):
    """The comparison cannot be made."""


@dataclass
class Outcome:
    folder: Path
    exit_codes: list[int] = field(default_factory=list)
    # JSON lines, by step and subject, since files finish in any order.
    lines: dict[str, dict[str, Any]] = field(default_factory=dict)


def export(revision: str, tree: Path) -> Path:
    command = ["git", "archive", "--format=zip", "--end-of-options", revision, "heq"]
    done = subprocess.run(command, cwd=PROJECT, capture_output=True)
    if done.returncode:
        raise SetupError(f"{revision} cannot be exported: {done.stderr.decode().strip()}")
    zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(tree)
    return tree


def verify(tree: Path) -> None:
    """Make sure that an installed heq does not stand in for the tree's."""
    done = _python(tree, ["-c", "import heq; print(heq.__file__)"], tree)
    if Path(done.stdout.strip()).resolve().parent != (tree / "heq").resolve():
        raise SetupError(f"heq is not imported from {tree}: {done.stdout or done.stderr}")


def run(tree: Path, case: str, inputs: Path, folder: Path) -> Outcome:
    """Run the steps of a case in a new folder, where `in` is a link to the inputs."""
    folder.mkdir()
    (folder / "in").symlink_to(inputs, target_is_directory=True)
    outcome = Outcome(folder)
    for number, step in enumerate(case.split(" && "), 1):
        is_call = step.startswith("heq.")
        arguments = [str(_EVALUATE), step] if is_call else ["-m", "heq", *shlex.split(step)]
        done = _python(tree, arguments, folder)
        outcome.exit_codes.append(done.returncode)
        for text in done.stdout.split("\n"):
            try:
                line = json.loads(text)
            except ValueError:
                continue  # Text for people.
            if isinstance(line, dict):
                subject = [line[key] for key in ("input", "method", "space") if line.get(key)]
                outcome.lines[" ".join([f"step {number}", *subject])] = line
    return outcome


def _python(tree: Path, arguments: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            [sys.executable, "-P", *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(tree), "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=900,
        )
    except subprocess.TimeoutExpired as error:
        raise SetupError(f"{tree}: {error}") from None
