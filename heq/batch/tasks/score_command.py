"""The command of --score, by which users rate a result for their own task."""

from __future__ import annotations

import math
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Self

from heq.batch.jobs import Input
from heq.errors import ImageError, UsageError

_RESULT, _INPUT = "{}", "{input}"
_OPERATORS = frozenset(["|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1", "2>/dev/null"])
_WITH_A_SHELL = (
    """use a script, or pass the names as arguments: sh -c 'tool "$1" "$2"' sh {} {input}"""
)
# A number that is no part of a file's name or of a version. The first group takes the digits before
# a comma that could be a decimal one, or one between thousands.
_NUMBER = re.compile(
    r"(?<![\w.-])(\d+,(?=\d+(?!\d|\.\d)))?"
    r"([-+]?(?:(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?(?!\d|[\w-]*\.\w)|(?:nan|inf|infinity)\b))",
    re.IGNORECASE,
)
_COLOUR_CODE = r"\x1b\[[\d;]*m"
_MOST_SHOWN = 800


@dataclass(frozen=True)
class ScoreCommand:
    words: tuple[str, ...]
    _prefix: str = field(default_factory=lambda: f"heq-score-{secrets.token_hex(8)}-")

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            words = shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
        except ValueError as error:
            raise UsageError(f"--score: {str(error).lower()}") from None
        if not any(_RESULT in word for word in words[1:]):
            raise UsageError(
                "--score needs a command with {} for the result, as in 'python count_words.py {}'"
            )
        if operator := next(filter(_OPERATORS.__contains__, words), None):
            raise UsageError(f"--score runs no shell, so {operator} cannot work; {_WITH_A_SHELL}")
        # A result has a plain name of heq's own. An input's name could be run as code.
        for word in words:
            if _INPUT in word and not re.fullmatch(r"[\w@%+=:,./\\{}-]*", word):
                raise UsageError(f"--score must not put {_INPUT} into a script; {_WITH_A_SHELL}")
        return cls(tuple(words))

    def check_program(self) -> None:
        if shutil.which(self.words[0]) is None:
            raise UsageError(f"--score: {self.words[0]} is not found, or is not executable")

    def scratch_folder(self) -> TemporaryDirectory[str]:
        """A private folder for the files that the command is given."""
        return TemporaryDirectory(prefix=self._prefix)

    def remove_scratch_folders(self) -> None:
        for folder in Path(gettempdir()).glob(f"{self._prefix}*"):
            shutil.rmtree(folder, ignore_errors=True)

    def score(self, result: str, source: str) -> float:
        """The last number that the command prints for these local files."""
        paths = {_RESULT: os.path.abspath(result), _INPUT: os.path.abspath(source)}
        words = [re.sub(r"\{(input)?\}", lambda m: paths[m[0]], word) for word in self.words]
        try:
            done = subprocess.run(
                words, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", check=False
            )
        except OSError as error:
            raise ImageError(f"--score cannot start {words[0]}: {error.strerror}") from None
        # Tools such as wc repeat the file's name, which may hold digits.
        printed = re.sub("|".join([_COLOUR_CODE, *map(re.escape, paths.values())]), "", done.stdout)
        *_, (before_comma, number) = ("", ""), *_NUMBER.findall(printed)
        if done.returncode:
            cause = f"ended with exit code {done.returncode}"
        elif before_comma:
            cause = f"printed {before_comma}{number}, whose comma is ambiguous"
        elif not number or not math.isfinite(float(number)):
            cause = f"printed no {'finite ' if number else ''}number on standard output"
        else:
            return float(number)
        output = f"{done.stdout.strip()}\n{done.stderr.strip()}".strip()[-_MOST_SHOWN:]
        raise ImageError(f"the command of --score {cause}; its output: {output or 'none'}")


def local_copy(path: Path, file: Input) -> str:
    path.parent.mkdir(exist_ok=True)
    with file.open() as opened, path.open("wb") as copy:
        shutil.copyfileobj(opened, copy)
    return str(path)
