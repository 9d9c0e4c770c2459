"""Keeping the inputs, the release and its outcomes between runs.

Each is stored under a digest of all that it depends on, so nothing needs to be cleared.
"""

import gzip
import hashlib
import io
import json
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

from tools.compare_release import inputs
from tools.compare_release.case import Case
from tools.compare_release.running import Outcome, SetupError, Tree, digest_of

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[1]


def made_inputs(store: Path) -> Path:
    """The folder of generated inputs."""
    samples = {"samples": PROJECT / "samples", "recipes": PROJECT / "docs" / "samples"}
    sources = _contents(HERE / "inputs.py"), _contents(HERE / "pixels.py")
    key = _key(_platform(), sources, [_contents(each) for each in samples.values()])
    return _built(store / f"inputs-{key}", lambda folder: inputs.write(folder, samples))


def exported(revision: str, store: Path) -> Tree:
    """The package as it was at a git revision."""
    commit = _git("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()

    def export(folder: Path) -> None:
        with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "heq"))) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)

    return Tree(_built(store / f"release-{commit}", export))


def remembered(release: Tree, case: Case, links: Mapping[str, Path], store: Path) -> Outcome:
    """The release's outcome of a case, which is run only if it is not stored."""
    runner = _contents(HERE / "running.py"), _contents(HERE / "evaluate.py")
    key = _key(release.root.name, _platform(), runner, case.steps, _inputs_of(case, links))
    path = store / "outcomes" / f"{key}.json.gz"
    if path.exists():
        return json.loads(gzip.decompress(path.read_bytes()))
    outcome = release.run(case, links)
    path.parent.mkdir(exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(gzip.compress(json.dumps(outcome).encode()))
    os.replace(draft.name, path)
    return outcome


def _inputs_of(case: Case, links: Mapping[str, Path]) -> list[tuple[str, str]]:
    """The contents of each corpus, and each folder of `in`, that the case names."""
    text = repr(case.steps)
    folders = {name: path for name, path in links.items() if name != "in" and name in text}
    names = {*re.findall(r"\bin/([\w-]+)", text), *(["arrays"] if "array(" in text else [])}
    folders |= {f"in/{name}": links["in"] / name for name in names}
    return sorted((name, _contents(path)) for name, path in folders.items())


@cache
def _contents(path: Path) -> str:
    if path.is_file():
        return digest_of(path)
    below = sorted(path.iterdir()) if path.is_dir() else []
    return _key([(each.name, _contents(each)) for each in below if each.name != "__pycache__"])


@cache
def _platform() -> str:
    """The interpreter, its libraries, and the processor, by which codecs choose their routines."""
    libraries = {f"{each.name} {each.version}" for each in metadata.distributions()}
    cpuinfo = Path("/proc/cpuinfo")
    features = (
        re.findall(r"(?m)^(?:flags|Features).*", cpuinfo.read_text()) if cpuinfo.exists() else []
    )
    return _key(sys.version, sorted(libraries), platform.machine(), os.cpu_count(), features[:1])


def _key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _built(folder: Path, build: Callable[[Path], None]) -> Path:
    """The folder, which appears only once it is whole."""
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=folder.parent) as parent:
            draft = Path(parent, "draft")
            draft.mkdir()
            build(draft)
            if not folder.exists():
                draft.rename(folder)
    return folder


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=PROJECT, capture_output=True)
    if done.returncode:
        raise SetupError(f"git {' '.join(arguments)}: {done.stderr.decode().strip()}")
    return done.stdout
