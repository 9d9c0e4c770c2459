"""Running a case on one tree, and recording all that it gives."""

import hashlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from tools.compare_release.case import Case, Step

Outcome = dict[str, str]
"""The exit code and the two streams of each step, and the digest of each file, by name."""

DIGEST = "sha256:"
TEXT_SUFFIXES = (".csv", ".html", ".xml", ".tfw", ".pgw", ".prj")

_EVALUATE = Path(__file__).with_name("evaluate.py")
_TIMEOUT_SECONDS = 900
_INHERITED = ("PATH", "HOME", "TMPDIR", "LD_LIBRARY_PATH", "SYSTEMROOT")
_ELAPSED = re.compile(r"^(heq: [\d,]+ images? in )\d+\.\d s", re.MULTILINE)
_HEARTBEAT = re.compile(
    r"^heq: (pooling: [\d,]+ images read|[\d,]+ of [\d,]+ images(; .* \d+%)?)\n", re.MULTILINE
)


class SetupError(Exception):
    """The comparison cannot be made."""


@dataclass(frozen=True)
class Tree:
    """A folder that holds the package `heq`."""

    root: Path

    def verify(self) -> None:
        """Make sure that an installed heq does not stand in for this one."""
        found = self._python(["-c", "import heq; print(heq.__file__)"], b"", self.root)
        if found.returncode:
            raise SetupError(f"heq cannot be imported from {self.root}:\n{found.stderr.decode()}")
        path = Path(os.fsdecode(found.stdout).strip()).resolve()
        if path.parent != (self.root / "heq").resolve():
            raise SetupError(f"heq was imported from {path}, and not from {self.root}")

    def run(self, case: Case, links: Mapping[str, Path], *, with_text: bool = False) -> Outcome:
        """Run the case among these links to inputs. `with_text` keeps text files, not digests."""
        outcome: Outcome = {}
        with tempfile.TemporaryDirectory(prefix="heq-case-") as name:
            folder = Path(name)
            for link, target in links.items():
                (folder / link).symlink_to(target, target_is_directory=True)
            for number, step in enumerate(case.steps, 1):
                found = self._step(step, folder)
                outcome |= {f"{part} of step {number}": text for part, text in found.items()}
            return outcome | _written(folder, with_text)

    def _step(self, step: Step, folder: Path) -> Outcome:
        if step.calls:
            done = self._python([str(_EVALUATE)], "\n".join(step.calls).encode(), folder)
        else:
            stdin = (folder / step.stdin).read_bytes() if step.stdin else b""
            done = self._python(["-m", "heq", *shlex.split(step.command)], stdin, folder)
        stdout, stderr = _text(done.stdout), without_times(_text(done.stderr))
        if step.is_threaded:
            stdout, stderr = ("".join(sorted(each.splitlines(True))) for each in (stdout, stderr))
        return {"exit code": str(done.returncode), "stdout": stdout, "stderr": stderr}

    def _python(
        self, arguments: list[str], stdin: bytes, folder: Path
    ) -> subprocess.CompletedProcess[bytes]:
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        environment |= {"PYTHONPATH": str(self.root), "PYTHONUTF8": "1", "COLUMNS": "80"}
        try:
            return subprocess.run(
                [sys.executable, "-P", *arguments],
                input=stdin,
                capture_output=True,
                cwd=folder,
                env=environment,
                timeout=_TIMEOUT_SECONDS,
            )
        except subprocess.TimeoutExpired as error:
            raise SetupError(f"{self.root}: {error}") from None


def without_times(stderr: str) -> str:
    """Standard error less the elapsed time and the heartbeats, which depend on the clock."""
    return _ELAPSED.sub(r"\1... s", _HEARTBEAT.sub("", stderr))


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        return f"{DIGEST}{digest}, {file.tell():,} bytes"


def _written(folder: Path, with_text: bool) -> Outcome:
    """Every file below the folder, hidden ones too, and every empty folder. Links are inputs."""
    found: Outcome = {}
    for parent, folders, files in os.walk(folder):
        if not folders and not files:
            found[f"folder {Path(parent).relative_to(folder).as_posix()}"] = "empty"
        for path in (Path(parent, name) for name in files):
            is_kept = with_text and path.suffix in TEXT_SUFFIXES
            content = _text(path.read_bytes()) if is_kept else digest_of(path)
            found[f"file {path.relative_to(folder).as_posix()}"] = content
    return found


def _text(data: bytes) -> str:
    """The text, or the digest of what is not text."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return f"{DIGEST}{hashlib.sha256(data).hexdigest()}, {len(data):,} bytes"
