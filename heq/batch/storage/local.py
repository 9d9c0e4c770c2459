"""This machine's disks, as a `Store`."""

from __future__ import annotations

import io
import os
import stat as modes
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import BinaryIO

from heq.batch.storage import local_drafts, stamps, urls
from heq.batch.storage.base import SMALL_BYTES, Draft, Entry, changed, system_reason
from heq.batch.storage.permissions import UNLIMITED, Permissions, permissions_of
from heq.errors import ImageError

_working_folder = ContextVar("working_folder", default="")

abandon_drafts = local_drafts.abandon_drafts


@contextmanager
def working_in(folder: str) -> Iterator[None]:
    """Resolve this thread's relative paths from `folder`, as a Dask worker has another cwd."""
    token = _working_folder.set(folder)
    try:
        yield
    finally:
        _working_folder.reset(token)


def _resolved(path: str) -> str:
    folder = _working_folder.get()
    return os.path.join(folder, path) if folder else path


def stat(path: str) -> Entry | None:
    try:
        status = os.stat(_resolved(path))
    except (OSError, ValueError):
        return Entry(path, "other") if os.path.lexists(_resolved(path)) else None
    if modes.S_ISREG(status.st_mode):
        version, permissions = stamps.local_version(status), permissions_of(status)
        return Entry(path, "file", status.st_size, None, version, status.st_mtime_ns, permissions)
    if modes.S_ISDIR(status.st_mode):
        return Entry(path, "folder", permissions=permissions_of(status))
    return Entry(path, "pipe" if modes.S_ISFIFO(status.st_mode) else "other")


def permissions_at(path: str) -> Permissions:
    """A path at which no local file or folder lies sets no limit."""
    return entry.permissions if (entry := stat(path)) else UNLIMITED


def identity(path: str) -> Hashable | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    # Some network and cloud drives give every file the inode 0.
    if status.st_ino == 0:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def walk(folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
    """Symbolic links are followed, unless they form a loop."""
    waiting: list[tuple[str, tuple[Hashable, ...], Permissions]] = [(folder, (), UNLIMITED)]
    while waiting:
        folder, ancestors, permissions = waiting.pop()
        if (here := identity(folder)) in ancestors:
            continue
        permissions &= permissions_at(folder)
        try:
            with os.scandir(folder) as listing:
                for entry in listing:
                    if not _is_folder(entry):
                        yield Entry(entry.path, "unknown", permissions=permissions)
                    elif enters(entry.path):
                        waiting.append((entry.path, (*ancestors, here), permissions))
        except OSError as error:
            yield Entry(folder, "folder", error=system_reason(error))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def siblings(paths: Sequence[str]) -> Iterator[Entry]:
    for folder in dict.fromkeys(map(os.path.dirname, paths)):
        start = os.path.join(folder, "")
        with suppress(OSError, ValueError), os.scandir(folder or ".") as listing:
            yield from (Entry(start + entry.name, "unknown") for entry in listing)


def present(paths: Iterable[str]) -> Iterator[str]:
    is_folder = cache(os.path.isdir)
    return (p for p in paths if is_folder(os.path.dirname(p) or ".") and os.path.lexists(p))


def describe(paths: Sequence[str]) -> Iterator[Entry]:
    return filter(None, map(stat, paths))


def remove(path: str) -> None:
    os.unlink(_resolved(path))


def ignores_case(folder: str) -> bool:
    """Test the file system with a hidden file, in the nearest folder that exists."""
    folder = os.path.abspath(folder)
    nearest = next(filter(os.path.isdir, (folder, *urls.parents(folder))), folder)
    try:
        with local_drafts.LocalDraft(os.path.join(nearest, "probe")) as probe:
            name = os.path.basename(probe.temporary)
            return os.path.lexists(os.path.join(nearest, name.upper()))
    except ImageError:
        return True


def open_file(path: str, header_only: bool, version: str = "", size: int = 0) -> BinaryIO:
    """A small file is read at once, and so is a pipe, which cannot seek."""
    raw = io.FileIO(_resolved(path))
    status = os.fstat(raw.fileno())
    own_version, is_regular = stamps.local_version(status), modes.S_ISREG(status.st_mode)
    version = version or own_version
    file: BinaryIO
    if is_regular and status.st_size <= SMALL_BYTES and not header_only:
        with raw:
            file = io.BytesIO(raw.readall())
            _check_unchanged(raw, version)
    elif not raw.seekable():
        with raw:
            return io.BytesIO(raw.readall())
    elif header_only:
        return io.BufferedReader(raw)
    else:
        file = _UnchangingFile(raw, version)
    if is_regular and (collected := stamps.collected.get()) is not None and path not in collected:
        collected[path] = f"{own_version} {stamps.hash_of(file)}"
    return file


def _check_unchanged(file: io.IOBase, version: str) -> None:
    """Only size and date count here. A backup's hard link alters the change time, harmlessly."""
    status = os.fstat(file.fileno())
    if not version.startswith(f"{status.st_size}-{status.st_mtime_ns}-"):
        raise changed()


class _UnchangingFile(io.BufferedReader):
    """A file that raises an error on closing if it has changed, since what was read is then mixed.

    That error also replaces any that the mixture caused, such as "damaged".
    """

    def __init__(self, raw: io.FileIO, version: str) -> None:
        super().__init__(raw)
        self._version = version

    def close(self) -> None:
        try:
            if not self.closed:
                _check_unchanged(self, self._version)
        finally:
            super().close()


def read_pipe(pipe: str) -> bytes | None:
    """Read all of a named pipe. One without a writer counts as empty, rather than blocking."""
    no_wait = getattr(os, "O_NONBLOCK", 0)
    try:
        with open(pipe, "rb", opener=lambda path, flags: os.open(path, flags | no_wait)) as file:
            if no_wait:
                os.set_blocking(file.fileno(), True)
            return file.read()
    except OSError:
        return None


def draft(path: str, may_replace: bool, permissions: Permissions) -> Draft:
    if may_replace:
        permissions &= permissions_at(path)
    return local_drafts.LocalDraft(_resolved(path), path, may_replace, permissions)


def small_draft(path: str, permissions: Permissions) -> Draft:
    """Begin a new file that is soon finished. A large one shows in its folder while it grows."""
    if not local_drafts.HAS_NAMELESS_FILES:
        return draft(path, False, permissions)
    return local_drafts.NamelessDraft(_resolved(path), path, False, permissions)
