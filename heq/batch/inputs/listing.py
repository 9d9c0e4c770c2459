"""Listing the files that the INPUT arguments and --files-from name, without opening any."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO, NamedTuple

from heq.batch import storage
from heq.batch.inputs import sidecars
from heq.batch.inputs.exclusions import Exclusions
from heq.batch.jobs import CSV_SUFFIX, PLOT_SUFFIX, STREAM
from heq.batch.storage import Entry, StorageError, urls
from heq.errors import HeqError, UsageError
from heq.report.decoding import open_text
from heq.report.text import without_login

_OWN_SUFFIXES = (CSV_SUFFIX, PLOT_SUFFIX)
# What Windows, macOS, Linux and network drives keep in a folder: deleted files, snapshots and
# thumbnails. RECYCLER and RECYCLED count only in capitals, since "recycled" may be a user's own.
_SYSTEM_NAME = re.compile(
    r"\$RECYCLE\.BIN|(?-i:RECYCLE[RD])|System Volume Information|(eh)?thumbs\.db|desktop\.ini"
    r"|__MACOSX|Network Trash Folder|Temporary Items|lost\+found"
    r"|[#@]recycle|[#~]snapshot|@(eaDir|tmp|sharebin|Recently-Snapshot|Transcode|__thumb)",
    re.IGNORECASE,
)
_BLOCK, _LONGEST_PATH = 2**16, 8192


@dataclass(frozen=True)
class Selection:
    """Which files to work on."""

    paths: tuple[str, ...] = ()
    files_from: str | None = None
    null: bool = False
    root: str | None = None
    shard: tuple[int, int] = (1, 1)
    exclude: tuple[str, ...] = ()
    include: tuple[str, ...] = ()
    copy_rest: bool = False
    """True if the files that are not enhanced are inputs too, to be copied."""
    spares_labels: bool = False
    """True if label images and depth maps in a folder or list are not to be taken for pictures."""

    @cached_property
    def is_one_file(self) -> bool:
        return not self.files_from and len(self.paths) == 1 and not storage.is_folder(self.paths[0])


class ListedFile(NamedTuple):
    origin: int
    """The index of the argument, or of the line of --files-from, that led to this file."""
    relative: str
    entry: Entry
    is_named: bool
    """True if the user named the file itself, rather than a folder that holds it."""
    is_excluded: bool = False
    """True if --exclude or --include leaves it out."""


def list_files(
    selection: Selection, avoid: Sequence[str], exclusions: Exclusions
) -> Iterator[ListedFile]:
    """Yield the selection's files, in any order within a folder. Folders in `avoid` are skipped.

    Excluded files are only marked, since they may be copied and must never be overwritten.
    """
    avoided = set(map(storage.identity, avoid)) - {None}

    def enters(folder: str) -> bool:
        name = urls.file_names(folder, os.path.basename(folder))
        return not _is_hidden(name) and storage.identity(folder) not in avoided

    for origin, (named, relative) in enumerate(_named_entries(selection)):
        if named.kind != "folder":
            # Copies of heq's own CSVs and plots would clash with the new ones.
            if not (selection.copy_rest and relative.endswith(_OWN_SUFFIXES)):
                yield ListedFile(origin, relative, named, True, exclusions.leaves_out(relative))
            continue
        prefix, top = relative and f"{relative}/", len(storage.join(named.path, ""))
        separator = "/" if storage.is_url(named.path) else os.sep
        for entry in storage.walk(named.path, enters):
            below = urls.file_names(named.path, entry.path[top:].replace(separator, "/"))
            name = below.rpartition("/")[2]
            if not _is_hidden(name) and not name.endswith(_OWN_SUFFIXES):
                is_excluded = _is_left_out(prefix + below, entry, exclusions)
                yield ListedFile(origin, prefix + below, entry, False, is_excluded)


def standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("'-' stands for standard input, but nothing is piped into heq")
    return sys.stdin.buffer


def _is_hidden(name: str) -> bool:
    # An object's key may hold "." or "..". Such a key must be reported rather than skipped.
    is_dotted = name.startswith(".") and name not in (".", "..")
    return is_dotted or _SYSTEM_NAME.fullmatch(name) is not None


def _is_left_out(relative: str, entry: Entry, exclusions: Exclusions) -> bool:
    """Only --exclude leaves out a side file, or a folder that could not be listed.

    The first follows its image, and the second may hold images that --include would take.
    """
    is_folder = entry.kind == "folder"
    path = f"{relative}/" if is_folder else relative
    if not exclusions.leaves_out(path):
        return False
    return exclusions.excludes(path) if is_folder or sidecars.may_be_side_file(path) else True


def _named_entries(selection: Selection) -> Iterator[tuple[Entry, str]]:
    """Each argument and each line of the list, with its place in the mirrored tree."""
    paths = selection.paths
    for path, entry in zip(paths, storage.map_requests(storage.stat, paths, paths), strict=True):
        if path == STREAM:
            entry = Entry(STREAM, "pipe")
        elif entry is None:
            raise UsageError(f"{path}: no such file or folder")
        name = urls.file_names(path, os.path.basename(without_login(path)))
        yield entry, "" if entry.kind == "folder" else name
    if selection.files_from:
        root = _ListRoot(selection.root or ".")
        for path in _files_from(selection.files_from, selection.null):
            if storage.is_url(path):
                # A `stat` here would cost one request for each line, in every shard.
                entry = Entry(path, "folder" if path.endswith("/") else "unknown")
            else:
                entry = storage.stat(path) or Entry(path, "other")
            yield entry, root.relative(path)


def _files_from(source: str, null: bool) -> Iterator[str]:
    try:
        with standard_input() if source == STREAM else storage.open_file(source) as file:
            for path in listed_paths(file, null):
                yield "./-" if path == STREAM else urls.validated(path)
    except StorageError:
        raise
    except (HeqError, OSError, UnicodeError) as error:
        raise UsageError(f"--files-from {source}: {error}") from None


class _ListRoot:
    """Makes the paths of --files-from relative to --root.

    If --root is a URL, local paths are relative to the current folder. If it is local, URLs are
    relative to their buckets.
    """

    def __init__(self, root: str) -> None:
        self._url = root if storage.is_url(root) else None
        self._folder = "." if self._url else root
        if not storage.is_folder(root):
            raise UsageError(f"--root {root} is not a folder")
        # Either a listed path or the root may be spelled through a symbolic link.
        forms = (os.path.abspath, os.path.realpath)
        self._starts = [os.path.join(form(self._folder), "") for form in forms]

    def relative(self, path: str) -> str:
        if storage.is_url(path):
            return self._below_url(path)
        folder, name = os.path.split(os.path.abspath(path))
        for resolve in (str, os.path.realpath):
            full = os.path.join(resolve(folder), name, "")
            for start in self._starts:
                if full.startswith(start):
                    return full[len(start) : -1].replace(os.sep, "/")
        raise _outside_root(path, self._folder)

    def _below_url(self, url: str) -> str:
        if self._url is None:
            return urls.file_names(url, urls.split(url)[2].removesuffix("/"))
        start, full = (urls.file_names(u, f"{urls.canonical(u)}/") for u in (self._url, url))
        if not full.startswith(start):
            raise _outside_root(url, self._url)
        return full[len(start) : -1]


def _outside_root(path: str, root: str) -> UsageError:
    return UsageError(f"{path} lies outside {root}; set --root to a folder that holds every input")


def listed_paths(file: BinaryIO, null: bool) -> Iterator[str]:
    """Read a list with one path a line, or NUL-terminated ones. Lists from Windows work too."""
    for entry in _entries(file, null):
        if "\0" in entry:
            raise UsageError("the list holds NUL characters; if they separate the paths, pass -0")
        if null and entry.strip("\r\n"):
            yield entry if storage.is_url(entry) else _local_path(entry)
        elif not null and entry.strip():
            yield _repair_path(entry)


def _entries(file: BinaryIO, null: bool) -> Iterator[str]:
    """Split a list in blocks, to save memory."""
    with open_text(file, "surrogateescape", null=null) as text:
        rest, block = "", text.read(_BLOCK)
        has_only_lines = null and "\0" not in block and "\n" in block.rstrip("\r\n")
        if has_only_lines and not os.path.lexists(block):
            raise UsageError("the list has lines but no NULs; drop -0, or use find -print0")
        while block:
            *entries, rest = (rest + block).split("\0" if null else "\n")
            if max(map(len, [*entries, rest])) > _LONGEST_PATH:
                raise UsageError(f"the list has a path of over {_LONGEST_PATH:,} characters")
            yield from entries
            block = text.read(_BLOCK)
        yield rest


def _local_path(entry: str) -> str:
    """The path that has the entry's bytes, whatever the locale is."""
    data = entry.encode(errors="surrogateescape")
    return data.decode(sys.getfilesystemencoding(), "surrogateescape")


def _repair_path(line: str) -> str:
    """The line as a path. If none exists, try it without spaces, quotes or Windows spellings."""
    bare = re.sub(r'^"(.*)"$', r"\1", line.strip().lstrip("\ufeff"))
    # Bytes that are no UTF-8 are either a file's own name, or accents as Excel saves them.
    data = bare.encode(errors="surrogateescape")
    western = data.decode("cp1252", "replace") if re.search("[\udc80-\udcff]", bare) else bare
    if storage.is_url(bare):
        return western
    spellings = line, bare, bare.replace("\\", os.sep), western.replace("\\", os.sep)
    return next(filter(os.path.lexists, map(_local_path, spellings)), _local_path(line))
