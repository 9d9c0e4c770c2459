"""Atomic writing of local files, so that a crash or a signal never leaves half of one.

A file is written under a hidden name and renamed. Its writer holds a lock on it meanwhile, and
the system drops that lock when a process dies, so `remove_stale_drafts` can tell the leftovers of a
dead run from the work of a live one.
"""

from __future__ import annotations

import errno
import io
import itertools
import os
import re
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import BinaryIO, Self

from heq.batch.storage import urls
from heq.batch.storage.base import AlreadyWrittenError, DraftFile, Entry, stopped, unwritable
from heq.batch.storage.permissions import UNLIMITED, Permissions
from heq.batch.storage.stamps import local_version

# A temporary name does not contain the final name, which could make it too long.
_TEMPORARY = re.compile(r"\.heq-[0-9a-f]{16}-\d+\.tmp")
_serial = itertools.count()
_FLAGS = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_SHORTEST_NAME_LIMIT = 128
_DESCRIPTORS, _NAMELESS = "/proc/self/fd", getattr(os, "O_TMPFILE", 0)
HAS_NAMELESS_FILES = bool(_NAMELESS) and os.path.isdir(_DESCRIPTORS)
# How long `abandon_drafts` lets writers finish the renames that they have begun.
_GRACE_SECONDS = 0.3

_unfinished: set[str] = set()
_abandoned = False

if sys.platform == "win32":
    # An open file can be neither removed nor renamed there, which is a lock in itself.
    def _lock(descriptor: int) -> bool:
        return True

else:
    import fcntl

    def _lock(descriptor: int) -> bool:
        """Return False if the file is already locked. Raises OSError where there are no locks."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True


@cache
def _process_token(pid: int) -> str:
    """A random name for this process. A forked child has another `pid`, and so gets its own."""
    return os.urandom(8).hex()


class LocalDraft:
    """A `Draft` on disk. Messages call it `name`, which is the path as the user gave it."""

    def __init__(
        self,
        path: str,
        name: str | None = None,
        may_replace: bool = True,
        permissions: Permissions = UNLIMITED,
    ) -> None:
        self.path, self._name, self._may_replace = path, name or path, may_replace
        self._permissions = permissions
        self._folder = os.path.dirname(path) or "."
        self._descriptor, self.temporary, self._is_committed = -1, "", False
        self.file: BinaryIO = io.BytesIO()
        try:
            while not self._create():
                self.discard()
        except OSError as error:
            self.discard()
            raise unwritable(self._name, error) from None
        self.file = DraftFile(self._descriptor, self._name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.discard()

    def set_date(self, modified: int) -> None:
        os.utime(self.temporary, ns=(time.time_ns(), modified))

    def prepare(self) -> None:
        try:
            if _abandoned:
                raise stopped()
            if len(os.fsencode(self.path)) > _SHORTEST_NAME_LIMIT:
                with suppress(FileNotFoundError):
                    os.lstat(self.path)  # Raises if the name is too long.
            # A new name is tested as it is taken. Asking first would wait for the folder's lock.
            if self._may_replace and os.access(self.path, os.F_OK):
                if os.path.isdir(self.path):
                    raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                # A crash must not leave an empty file where a good one was.
                os.fsync(self._descriptor)
            # Network file systems report a full disk on close. Closing a duplicate keeps the lock.
            os.close(os.dup(self._descriptor))
        except OSError as error:
            raise unwritable(self._name, error) from None

    def commit(self) -> None:
        if sys.platform == "win32":
            self._close()
        try:
            self._take_name()
        except FileExistsError:
            raise AlreadyWrittenError(self._name) from None
        except OSError as error:
            raise unwritable(self._name, error) from None
        _unfinished.discard(self.temporary)
        self._is_committed = True

    def committed(self) -> Entry | None:
        if not self._is_committed or self._descriptor < 0:
            return None
        return Entry(self._name, "file", version=local_version(os.fstat(self._descriptor)))

    def discard(self) -> None:
        if self._descriptor >= 0:
            self._close()
        if self.temporary in _unfinished:
            with suppress(OSError):
                os.unlink(self.temporary)
            _unfinished.discard(self.temporary)

    def _create(self) -> bool:
        """Create and lock the file. Return False if another run removed it before it was locked."""
        self.temporary = f"{self._folder}/.heq-{_process_token(os.getpid())}-{next(_serial)}.tmp"
        _unfinished.add(self.temporary)
        if _abandoned:
            raise stopped()
        mode = self._permissions.mode
        try:
            self._descriptor = os.open(self.temporary, _FLAGS, mode)
        except FileNotFoundError:
            _make_folders(self._folder)
            self._descriptor = os.open(self.temporary, _FLAGS, mode)
        self._limit_group()
        try:
            return _lock(self._descriptor) and os.fstat(self._descriptor).st_nlink > 0
        except OSError:
            return True

    def _limit_group(self) -> None:
        """Which group a new file gets is known only once it exists."""
        if self._permissions.mode_in(None) != self._permissions.mode:
            status = os.fstat(self._descriptor)
            with suppress(OSError):  # FAT and the like have no modes.
                os.chmod(self.temporary, status.st_mode & self._permissions.mode_in(status.st_gid))

    def _take_name(self) -> None:
        (os.replace if self._may_replace else _rename_to_new)(self.temporary, self.path)

    def _close(self) -> None:
        self.file.close()
        if self._descriptor >= 0:
            descriptor, self._descriptor = self._descriptor, -1
            with suppress(OSError):
                os.close(descriptor)


class NamelessDraft(LocalDraft):
    """A new file that Linux keeps without a name until it is committed.

    That changes its folder once and not three times, and workers take turns for each change.
    """

    def _create(self) -> bool:
        try:
            self._descriptor = os.open(self._folder, os.O_RDWR | _NAMELESS, self._permissions.mode)
        except OSError:
            return super()._create()  # The folder is not there yet, or is on NFS or the like.
        self.temporary = f"{_DESCRIPTORS}/{self._descriptor}"
        self._limit_group()
        return True

    def _take_name(self) -> None:
        if self.temporary in _unfinished:
            super()._take_name()
        else:
            # Python follows the link in /proc only if it is given some folder descriptor.
            os.link(self.temporary, self.path, src_dir_fd=self._descriptor)


def _make_folders(folder: str) -> None:
    """One at a time, since `os.makedirs` recurses and so fails on a tree that is very deep."""
    upwards = filter(None, (folder, *urls.parents(folder)))
    for each in reversed([*itertools.takewhile(lambda path: not os.path.isdir(path), upwards)]):
        os.makedirs(each, exist_ok=True)


def _rename_to_new(old: str, new: str) -> None:
    """Rename a file, or raise FileExistsError. A hard link tests and takes a name in one step."""
    try:
        os.link(old, new)
    except OSError:
        if os.path.lexists(new):
            raise FileExistsError from None
        os.rename(old, new)  # FAT and some network file systems have no hard links.
    else:
        with suppress(OSError):
            os.unlink(old)


def remove_stale_drafts(folders: Iterable[str]) -> None:
    """Remove the temporary files of dead runs from these folders."""
    for folder in folders:
        with suppress(OSError), os.scandir(folder or ".") as entries:
            for entry in entries:
                if entry.name.startswith(".") and _TEMPORARY.fullmatch(entry.name):
                    _remove_if_dead(entry.path)


def abandon_drafts() -> None:
    global _abandoned
    _abandoned = True
    deadline = time.monotonic() + _GRACE_SECONDS
    while _unfinished and time.monotonic() < deadline:
        time.sleep(0.005)
    for path in list(_unfinished):
        with suppress(OSError):
            os.unlink(path)


def _remove_if_dead(path: str) -> None:
    if f"-{_process_token(os.getpid())}-" in path:
        return
    with suppress(OSError):
        if sys.platform == "win32":
            os.unlink(path)
            return
        descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
        try:
            if _lock(descriptor):
                os.unlink(path)
        finally:
            os.close(descriptor)
