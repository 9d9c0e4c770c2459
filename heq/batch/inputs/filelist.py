"""Reading the paths in a --files-from list."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO

from heq.batch.storage import is_url
from heq.errors import UsageError
from heq.report.spreadsheet import decode_text

_BLOCK_BYTES = 2**16
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def listed_paths(file: BinaryIO, null: bool) -> Iterator[str]:
    """One path a line, or with `null` one before each NUL. Lists saved on Windows work too."""
    blocks = _text(file, null)
    first = next(blocks, "")
    if null and "\0" not in first and "\n" in first.rstrip("\r\n") and not os.path.lexists(first):
        raise UsageError("the list has lines but no NULs; drop -0, or use find -print0")
    for record in _records(chain([first], blocks), "\0" if null else "[\r\n]"):
        if null and record.strip("\r\n"):
            yield record
        elif "\0" in record:
            raise UsageError("the list holds NUL characters; if they separate the paths, pass -0")
        elif record.strip():
            yield _as_meant(record)


def _text(file: BinaryIO, null: bool) -> Iterator[str]:
    """The list in blocks, so that a long one is never held whole unless it is UTF-16 or UTF-32."""
    head = file.read(_BLOCK_BYTES)
    if (head.startswith(_WIDE_MARKS) or not null) and decode_text(head) is not None:
        return iter([decode_text(head + file.read()) or ""])
    blocks = chain(
        [head.removeprefix(codecs.BOM_UTF8)], iter(partial(file.read, _BLOCK_BYTES), b"")
    )
    return codecs.iterdecode(blocks, sys.getfilesystemencoding(), "surrogateescape")


def _records(blocks: Iterator[str], separator: str) -> Iterator[str]:
    rest = ""
    for block in blocks:
        *records, rest = re.split(separator, rest + block)
        yield from records
    yield rest


def _as_meant(line: str) -> str:
    """The path as typed if it exists. Otherwise, without what editors and Windows add."""
    if not is_url(line) and os.path.lexists(line):
        return line
    bare = line.strip().lstrip("\ufeff")
    if len(bare) > 1 and bare[0] == bare[-1] == '"':
        bare = bare[1:-1]
    if is_url(bare):
        return _as_key(bare.encode("utf-8", "surrogateescape"))
    ansi = os.fsencode(bare).decode("cp1252", "replace")
    guesses = (form for name in (bare, ansi) for form in (name, name.replace("\\", os.sep)))
    return next(filter(os.path.lexists, guesses), line)


def _as_key(line: bytes) -> str:
    """Keys are Unicode, whatever this machine's locale."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")
