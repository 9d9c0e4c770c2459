"""Any storage that fsspec has a package for."""

from __future__ import annotations

import errno
import os
import posixpath
import re
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from tempfile import TemporaryFile
from typing import Any, BinaryIO

from heq.batch.storage import urls
from heq.batch.storage.base import (
    AccessError,
    AlreadyWrittenError,
    Draft,
    DraftFile,
    Entry,
    StorageError,
    changed,
    stopped,
    system_reason,
    unwritable,
)
from heq.batch.storage.parallel import map_requests
from heq.batch.storage.permissions import Permissions
from heq.batch.storage.ranges import BLOCK_BYTES, HEADER_BYTES, ranged_file
from heq.errors import HeqError

# What fsspec's packages call the details that change with a file, the most telling first.
_VERSION_FIELDS = (
    *("ETag", "etag", "generation", "sha"),
    *("mtime", "LastModified", "last_modified", "modificationTime", "modify", "updated", "created"),
)
_DATE_FIELDS = ("mtime", "LastModified", "Last-Modified", "last_modified", "modify", "updated")

# A server shows a loop of links as folders without end.
_DEEPEST = 200


def file_system(scheme: str, host: str, **options: Any) -> Any:
    """fsspec's client for a bucket or host, or an error that says what to install."""
    try:
        import fsspec  # type: ignore[import-untyped]

        fsspec.get_filesystem_class(scheme)
    except ImportError as error:
        advice = "run: pip install fsspec" if error.name == "fsspec" else str(error)
        raise StorageError(f"{scheme}:// needs another package; {advice}") from None
    except ValueError:
        raise StorageError(f"{scheme}:// is no protocol that fsspec knows") from None
    try:
        return fsspec.url_to_fs(f"{scheme}://{host}/", use_listings_cache=False, **options)[0]
    except Exception as error:
        raise unreachable(f"{scheme}://{host}", error) from None


def unreachable(origin: str, error: BaseException) -> StorageError:
    # A library's own words may quote the endpoint or a credential.
    return StorageError(f"{origin}: cannot connect to its server ({type(error).__name__})")


def system_error(number: int) -> OSError:
    """An error with the same text as a local file would give."""
    return OSError(number, os.strerror(number))


class Upload:
    """A `Draft` that is written to a local temporary file, and uploaded when it is complete."""

    def __init__(self, path: str, may_replace: bool, unfinished: set[Upload]) -> None:
        self.path, self._may_replace, self._unfinished = path, may_replace, unfinished
        with self._naming_the_output():
            self._spool = TemporaryFile()  # noqa: SIM115
        self.file: BinaryIO = DraftFile(self._spool.fileno(), f"a local copy of {path}")
        self.is_cancelled = False
        self._version = ""
        unfinished.add(self)

    def set_date(self, modified: int) -> None:
        """A server dates an upload by its own clock."""

    def prepare(self) -> None:
        with self._naming_the_output():
            self._send(self._spool)

    def commit(self) -> None:
        with self._naming_the_output():
            self._publish(self._spool)

    def committed(self) -> Entry | None:
        size = self.file.seek(0, os.SEEK_END)
        return Entry(self.path, "file", size, version=self._version) if self._version else None

    def retract(self) -> None:
        with suppress(OSError, HeqError):
            self._delete()

    def cancel(self) -> None:
        """Remove what has been uploaded. Another thread may still be uploading."""
        self.is_cancelled = True
        with suppress(OSError, HeqError):
            self._withdraw()

    def discard(self) -> None:
        self.cancel()
        self.file.close()
        self._spool.close()
        self._unfinished.discard(self)

    def _send(self, content: BinaryIO) -> None:
        """Upload as much as possible without making the file visible."""
        raise NotImplementedError

    def _publish(self, content: BinaryIO) -> None:
        raise NotImplementedError

    def _withdraw(self) -> None:
        """Remove what was sent but not published."""
        raise NotImplementedError

    def _delete(self) -> None:
        """Remove what was published."""
        raise NotImplementedError

    @contextmanager
    def _naming_the_output(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise unwritable(self.path, error) from None


class Remote:
    """The `Store` for one host or bucket."""

    def __init__(self, scheme: str, host: str, fs: Any = None) -> None:
        self.fs, self.origin = fs or file_system(scheme, host), f"{scheme}://{host}"
        self.unfinished: set[Upload] = set()
        self._abandoned = False
        # A client with a single connection, as for FTP, serves one thread at a time.
        self._lock = nullcontext() if self.fs.async_impl else threading.RLock()

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Use fsspec's client. Errors become OSError for one file, or else `StorageError`."""
        try:
            with self._lock:
                yield self.fs
        except FileNotFoundError:
            raise system_error(errno.ENOENT) from None
        except PermissionError:
            raise system_error(errno.EACCES) from None
        except Exception as error:
            number = getattr(error, "errno", None)
            if isinstance(error, ConnectionError | TimeoutError) or number == errno.ECONNREFUSED:
                raise unreachable(self.origin, error) from None
            raise OSError(f"the request failed ({type(error).__name__})") from None

    def name(self, url: str) -> str:
        """The path that fsspec's client uses for a URL."""
        from fsspec.core import strip_protocol  # type: ignore[import-untyped]

        return strip_protocol(url)

    def stat(self, path: str) -> Entry | None:
        try:
            return self._describe(path)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StorageError(f"{path}: {system_reason(error)}") from None

    def identity(self, path: str) -> str:
        return urls.canonical(path)

    def walk(self, folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
        if folder.count("/") > _DEEPEST:
            yield Entry(folder, "folder", error=f"it lies more than {_DEEPEST} folders deep")
            return
        try:
            entries = self._list_folder(folder)
        except OSError as error:
            entries = []
            yield Entry(folder, "folder", error=system_reason(error))
        for entry in entries:
            if entry.kind != "folder":
                yield entry
            elif enters(entry.path):
                yield from self.walk(entry.path, enters)

    def siblings(self, paths: Sequence[str]) -> Iterator[Entry]:
        for folder in dict.fromkeys(map(posixpath.dirname, paths)):
            try:
                yield from self._list_folder(folder)
            except FileNotFoundError:
                pass
            except OSError as error:
                raise AccessError(f"cannot list {folder}: {system_reason(error)}") from None

    def present(self, paths: Iterable[str]) -> Iterator[str]:
        found = dict.fromkeys(paths, False)
        for entry in self.siblings(list(found)):
            if entry.path in found:
                found[entry.path] = True
        return (path for path, exists in found.items() if exists)

    def describe(self, paths: Sequence[str]) -> Iterator[Entry]:
        wanted = set(paths)
        try:
            return iter([entry for entry in self.siblings(paths) if entry.path in wanted])
        except AccessError:
            # A user may have the right to read objects but not to list them.
            return self._describe_each(paths)

    def remove(self, path: str) -> None:
        with self.client() as fs:
            fs.rm_file(self.name(path))

    def ignores_case(self, folder: str) -> bool:
        return False

    def open_file(self, path: str, header_only: bool, version: str = "") -> BinaryIO:
        def fetch(start: int | None, stop: int | None) -> bytes:
            with self.client() as fs:
                data = fs.cat_file(self.name(path), start=start, end=stop)
            # fsspec has no conditional read, so the file is looked at again after each.
            if self._describe(path) != opened:
                raise changed()
            return data

        opened = self._describe(path)
        # A package may tell a listed file's version by another field, which cannot be compared.
        same_field = version.partition("=")[0] == opened.version.partition("=")[0]
        if same_field and version != opened.version:
            raise changed()
        size, block = opened.size, HEADER_BYTES if header_only else BLOCK_BYTES
        return ranged_file(fetch(0, block) if size > block else fetch(None, None), size, fetch)

    def draft(self, path: str, may_replace: bool, permissions: Permissions) -> Draft:
        if self._abandoned:
            raise unwritable(path, stopped())
        return self._upload(path, may_replace)

    def remove_stale_drafts(self, root: str, below: Iterable[str], files: Iterable[str]) -> None:
        """Without locks, the hidden files of a dead run cannot be told from a live one's."""

    def abandon_drafts(self) -> None:
        self._abandoned = True
        for upload in list(self.unfinished):
            upload.cancel()

    def _upload(self, path: str, may_replace: bool) -> Upload:
        return _RenamedUpload(self, path, may_replace)

    def _describe_each(self, paths: Sequence[str]) -> Iterator[Entry]:
        def ask(path: str) -> Entry | None:
            try:
                return self.stat(path)
            except StorageError:
                return Entry(path, "unknown")  # The job that reads it will report the cause.

        return filter(None, map_requests(ask, paths, paths))

    def _describe(self, path: str) -> Entry:
        with self.client() as fs:
            return _entry(path, fs.info(self.name(path)))

    def _list_folder(self, folder: str) -> list[Entry]:
        own = self.name(folder).strip("/")
        with self.client() as fs:
            listing = fs.ls(self.name(folder), detail=True)
        # A folder may list itself.
        places = ((each["name"].strip("/").rpartition("/"), each) for each in listing)
        return [
            _entry(urls.join(folder, name), each)
            for (parent, _, name), each in places
            if parent == own and name
        ]


class _RenamedUpload(Upload):
    """Uploads under a hidden name and renames, since some servers show unfinished files."""

    def __init__(self, store: Remote, path: str, may_replace: bool) -> None:
        self._store, self._final = store, store.name(path)
        self._hidden: str | None = None
        super().__init__(path, may_replace, store.unfinished)

    def _send(self, content: BinaryIO) -> None:
        folder = posixpath.dirname(self._final)
        self._hidden = posixpath.join(folder, f".heq-{os.urandom(8).hex()}.tmp")
        content.seek(0)
        with self._store.client() as fs:
            fs.makedirs(folder, exist_ok=True)
            with fs.open(self._hidden, "wb") as out:
                shutil.copyfileobj(content, out)

    def _publish(self, content: BinaryIO) -> None:
        from fsspec import AbstractFileSystem

        # fsspec has no rename that refuses to replace, so another writer can still come between.
        if not self._may_replace and self._store.stat(self.path) is not None:
            raise AlreadyWrittenError(self.path)
        with self._store.client() as fs:
            if type(fs).mv is AbstractFileSystem.mv:
                # fsspec's generic `mv` also copies and deletes, but treats brackets as a glob.
                fs.cp_file(self._hidden, self._final)
                fs.rm_file(self._hidden)
            else:
                fs.mv(self._hidden, self._final)
        self._hidden = None

    def _withdraw(self) -> None:
        if self._hidden is not None:
            with self._store.client() as fs:
                fs.rm_file(self._hidden)

    def _delete(self) -> None:
        with self._store.client() as fs:
            fs.rm_file(self._final)


def _entry(path: str, info: dict[str, Any]) -> Entry:
    if info["type"] == "directory":
        return Entry(path, "folder")
    return Entry(path, "file", info["size"] or 0, None, _version(info), modified_in(info))


def modified_in(details: Mapping[str, Any]) -> int | None:
    """A file's modification time in nanoseconds, from the details that a server gives."""
    for value in filter(None, map(details.get, _DATE_FIELDS)):
        if isinstance(value, datetime | int | float):
            seconds = value.timestamp() if isinstance(value, datetime) else value
            return round(seconds * 10**6) * 1000
        # FTP gives 20240131120000, and means UTC. Others give ISO 8601 or an HTTP date.
        text = re.sub(r"^(\d{8})(\d{6}.*)", r"\1T\2Z", str(value))
        for parse in (datetime.fromisoformat, parsedate_to_datetime):
            with suppress(ValueError, OverflowError):
                return round(parse(text).timestamp() * 10**6) * 1000
    return None


def _version(info: dict[str, Any]) -> str:
    """The name and value of a field, spelled alike whether a listing or `info` gave it."""
    for field in _VERSION_FIELDS:
        if value := info.get(field):
            text = str(value.timestamp() if isinstance(value, datetime) else value).strip('"')
            return f"{field}={text}"
    return ""
