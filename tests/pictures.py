"""Small pictures, and the real command, for tests to use."""

import csv
import json
import os
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import heq
from heq.batch import storage
from heq.cli.entry import run_command
from heq.core.methods import METHODS
from heq.core.methods.base import GLOBAL as ONE_CURVE
from tests import isolation

CAMERA = data.camera()
COFFEE = data.coffee()[::2, ::2].copy()
for shared in (CAMERA, COFFEE):
    shared.flags.writeable = False

SPACES = ["ycrcb", "hsv", "lab", "rgb", "gray"]
GLOBAL = [name for name, each in METHODS.items() if each.family == ONE_CURVE and each.can_pool]
_RANGED = [name for name, each in METHODS.items() if "range" in {o.name for o in each.options()}]
SPREADING = [name for name in _RANGED if name != "auto"]
HEQ = [sys.executable, "-m", "heq"]


# What a method cannot do without, or is slow without.
NEEDS = {"match": {"target": "gaussian"}, "local": {"window": 31}}


def enhanced(name, image, **options):
    return getattr(heq, name)(image, **NEEDS.get(name, {}) | options)


def noise(seed, shape=(24, 32), low=40, high=140, dtype=np.uint8):
    return np.random.default_rng(seed).integers(low, high, shape).astype(dtype)


def gap(first, second):
    return np.abs(np.asarray(first, float) - np.asarray(second, float))


def save(path, pixels, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)
    return path


def load(path):
    with Image.open(path) as image:
        return np.array(image)


def tree(folder):
    """Every file below a folder, hidden ones too, with its bytes."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return np.array([float(row[name]) for row in rows(path)])


def run(*arguments, code=0, input=b"", cwd=".", env=None):
    """Call the command in this process, and check its exit code and that it showed no traceback.

    A `code` of None allows any. heq connects to a bucket or host once in a process. To change
    the settings of one that a test has already used, or any that are read at import, take
    `run_process`.
    """
    # botocore would write this into heq's own defaults, for every later test.
    assert "AWS_MAX_ATTEMPTS" not in (env or os.environ), "this needs run_process"
    words = list(map(str, arguments))
    with (
        chdir(cwd),
        isolation.environment(env),
        isolation.settings(),
        isolation.streams(input) as written,
    ):
        returned = run_command(words)
        isolation.wait_for_workers()
    return checked(subprocess.CompletedProcess(words, returned, *written), code)


def run_process(*arguments, code=0, **options):
    """`run` in a process of its own, where that is the point. Options go to `subprocess.run`."""
    options.setdefault("input", b"")
    done = subprocess.run([*HEQ, *map(str, arguments)], capture_output=True, timeout=300, **options)
    return checked(done, code)


def checked(done, code):
    done.errors = done.stderr.decode()
    assert "Traceback" not in done.errors, done.errors
    assert "unexpected error" not in done.errors, done.errors
    assert code is None or done.returncode == code, done.errors
    return done


def json_lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def write_together(files):
    with storage.together() as drafts:
        for path, content in files:
            drafts.add(path, content)
