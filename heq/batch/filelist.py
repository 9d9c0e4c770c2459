"""Reading the paths in a --files-from list."""

import codecs
import os
import re

from heq.errors import UsageError
from heq.report.sheet import decode_text


def listed_paths(data: bytes, null: bool) -> list[str]:
    """One path a line, or with `null` one before each NUL. Lists saved on Windows work too."""
    has_mark = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    text = decode_text(data) if has_mark or not null else None
    if text is None:
        text = os.fsdecode(data.removeprefix(codecs.BOM_UTF8))
    if null:
        paths = [path for path in text.split("\0") if path.strip("\r\n")]
        if "\0" not in text and "\n" in text.rstrip("\r\n") and not os.path.lexists(text):
            raise UsageError("the list has lines but no NULs; drop -0, or use find -print0")
        return paths
    if "\0" in text:
        raise UsageError("the list holds NUL characters; if they separate the paths, pass -0")
    return [_as_meant(line) for line in re.split(r"\r\n|\n|\r", text) if line.strip()]


def _as_meant(line: str) -> str:
    """The path as typed if it exists. Otherwise, without what editors and Windows add."""
    if os.path.lexists(line):
        return line
    bare = line.strip().lstrip("\ufeff")
    if len(bare) > 1 and bare[0] == bare[-1] == '"':
        bare = bare[1:-1]
    ansi = os.fsencode(bare).decode("cp1252", "replace")
    guesses = (form for name in (bare, ansi) for form in (name, name.replace("\\", os.sep)))
    return next(filter(os.path.lexists, guesses), line)
