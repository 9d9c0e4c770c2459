"""The files that paths, URLs and lists stand for, one at a time and without opening any."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO, NamedTuple

from heq.batch import storage
from heq.batch.inputs.filelist import listed_paths
from heq.batch.jobs import CSV_SUFFIX, PLOT_SUFFIX, STREAM
from heq.batch.storage import Entry, StorageError, urls
from heq.errors import HeqError, UsageError

# Reports of earlier versions keep their thumbnails here.
_THUMBNAIL_FOLDER = "heq-thumbnails"


@dataclass(frozen=True)
class Selection:
    """Which files to work on."""

    paths: tuple[str, ...] = ()
    files_from: str | None = None
    null: bool = False
    root: str | None = None
    shard: tuple[int, int] = (1, 1)

    @cached_property
    def is_one_file(self) -> bool:
        return not self.files_from and len(self.paths) == 1 and not storage.is_folder(self.paths[0])


class Listed(NamedTuple):
    origin: int
    """Counts the arguments, and then the lines of the list."""
    relative: str
    entry: Entry
    is_named: bool
    """By the user, rather than met in a folder."""


def listed(selection: Selection, avoid: Sequence[str]) -> Iterator[Listed]:
    """A folder's files come in any order. The walk stays out of the folders in `avoid`."""
    avoided = set(map(storage.identity, avoid)) - {None}

    def enters(folder: str) -> bool:
        name = os.path.basename(folder)
        is_own = name == _THUMBNAIL_FOLDER or storage.identity(folder) in avoided
        return not is_own and not _is_hidden(name)

    for origin, (named, relative) in enumerate(_named(selection)):
        if named.kind != "folder":
            yield Listed(origin, relative, named, True)
            continue
        prefix, top = relative and f"{relative}/", len(storage.join(named.path, ""))
        separator = "/" if storage.is_url(named.path) else os.sep
        for entry in storage.walk(named.path, enters):
            below = entry.path[top:].replace(separator, "/")
            name = below.rpartition("/")[2]
            if not _is_hidden(name) and not name.endswith((CSV_SUFFIX, PLOT_SUFFIX)):
                yield Listed(origin, prefix + below, entry, False)


def standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- reads standard input, but nothing is piped into it")
    return sys.stdin.buffer


def _is_hidden(name: str) -> bool:
    # A key may hold these two. They are reported, not passed over in silence.
    return name.startswith(".") and name not in (".", "..")


def _named(selection: Selection) -> Iterator[tuple[Entry, str]]:
    """Each argument and each line of the list, with its place in the mirrored tree."""
    paths = selection.paths
    for path, entry in zip(paths, storage.for_each(storage.stat, paths, paths), strict=True):
        if path == STREAM:
            entry = Entry(STREAM, "pipe")
        elif entry is None:
            raise UsageError(f"{path}: no such file or folder")
        yield entry, "" if entry.kind == "folder" else os.path.basename(path)
    if selection.files_from:
        mirror = _Mirror(selection.root or ".")
        for path in _lines(selection.files_from, selection.null):
            if storage.is_url(path):
                # Asking about each would take a request a line, in every shard.
                entry = Entry(path, "folder" if path.endswith("/") else "unknown")
            else:
                entry = storage.stat(path) or Entry(path, "other")
            yield entry, mirror.place(path)


def _lines(source: str, null: bool) -> Iterator[str]:
    try:
        with standard_input() if source == STREAM else storage.open_file(source) as file:
            for path in listed_paths(file, null):
                yield "./-" if path == STREAM else urls.accepted(path)
    except StorageError:
        raise
    except (HeqError, OSError) as error:
        raise UsageError(f"--files-from {source}: {error}") from None


class _Mirror:
    """Places listed paths relative to --root.

    Where that is of the other kind, a local path is relative to the current folder, and a URL
    to its bucket.
    """

    def __init__(self, root: str) -> None:
        self._url = root if storage.is_url(root) else None
        self._folder = "." if self._url else root
        if not storage.is_folder(root):
            raise UsageError(f"--root {root} is not a folder")
        # A path may reach the root through a link, and the other way round.
        forms = (os.path.abspath, os.path.realpath)
        self._starts = [os.path.join(form(self._folder), "") for form in forms]

    def place(self, path: str) -> str:
        if storage.is_url(path):
            return self._below_url(path)
        folder, name = os.path.split(os.path.abspath(path))
        for resolve in (str, os.path.realpath):
            full = os.path.join(resolve(folder), name, "")
            for start in self._starts:
                if full.startswith(start):
                    return full[len(start) : -1].replace(os.sep, "/")
        raise _outside(path, self._folder)

    def _below_url(self, url: str) -> str:
        if self._url is None:
            return urls.split(url)[2].removesuffix("/")
        start, full = (f"{urls.canonical(each)}/" for each in (self._url, url))
        if not full.startswith(start):
            raise _outside(url, self._url)
        return full[len(start) : -1]


def _outside(path: str, root: str) -> UsageError:
    return UsageError(f"{path} lies outside {root}; set --root to a folder that holds every input")
