"""The store behind every URL. fsspec makes the requests."""

from __future__ import annotations

import errno
import io
import os
import posixpath
import re
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import lru_cache, partial
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import fsspec  # type: ignore[import-untyped]
from fsspec.core import strip_protocol  # type: ignore[import-untyped]
from fsspec.spec import AbstractBufferedFile  # type: ignore[import-untyped]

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
    unreadable,
    unwritable,
)
from heq.batch.storage.parallel import map_requests
from heq.batch.storage.permissions import Permissions
from heq.errors import HeqError

# Most photographs come in one request, and a tiled TIFF in few.
_BLOCK_BYTES, _HEADER_BYTES = 4 * 2**20, 2**16
# Bands that are stored apart are read side by side, each from a block of its own.
_KEPT_BLOCKS = 4
# What fsspec's packages call the details that change with a file, the most telling first.
_VERSION_FIELDS = (
    *("ETag", "etag", "generation", "sha"),
    *("mtime", "LastModified", "last_modified", "modificationTime", "modify", "updated", "created"),
)
_DATE_FIELDS = ("mtime", "LastModified", "Last-Modified", "last_modified", "modify", "updated")
# A server shows a loop of links as folders without end.
_DEEPEST = 200


class Remote:
    """The `Store` for one host or bucket."""

    reads_atomically = False
    """True if one request gives one version of a file, even while that is replaced."""

    def __init__(self, origin: str, **options: Any) -> None:
        self.origin = origin
        try:
            self.fs, _ = fsspec.url_to_fs(f"{origin}/", use_listings_cache=False, **options)
        except Exception as error:
            raise self._unreachable(error) from None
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
        except Exception as error:
            raise self._translate(error) from None

    def stat(self, path: str) -> Entry | None:
        try:
            return self._describe(path)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StorageError(f"{path}: {system_reason(error)}") from None

    def identity(self, path: str) -> str:
        return urls.canonical(path)

    def ignores_case(self, folder: str) -> bool:
        return False

    def walk(self, folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
        try:
            if folder.count("/") > _DEEPEST:
                raise OSError(f"it lies more than {_DEEPEST} folders deep")
            for entry in self._list_folder(folder):
                if entry.kind != "folder":
                    yield entry
                elif enters(entry.path):
                    yield from self.walk(entry.path, enters)
        except OSError as error:
            yield Entry(folder, "folder", error=system_reason(error))

    def siblings(self, paths: Sequence[str]) -> Iterator[Entry]:
        """If a folder cannot be listed, that is raised after the files of all the others."""
        by_folder: dict[str, list[str]] = {}
        for path in paths:
            by_folder.setdefault(posixpath.dirname(path), []).append(path)
        refusal = None
        for folder, own in by_folder.items():
            try:
                yield from self._list_beside(own)
            except FileNotFoundError:
                continue
            except OSError as error:
                refusal = AccessError(f"cannot list {folder}: {system_reason(error)}")
            except AccessError as error:
                refusal = error
        if refusal:
            raise refusal

    def present(self, paths: Iterable[str]) -> Iterator[str]:
        wanted = dict.fromkeys(paths)
        found = {entry.path for entry in self.siblings(list(wanted)) if entry.path in wanted}
        return filter(found.__contains__, wanted)

    def describe(self, paths: Sequence[str]) -> Iterable[Entry]:
        wanted = set(paths)
        try:
            return [entry for entry in self.siblings(paths) if entry.path in wanted]
        except AccessError:
            # A user may have the right to read objects but not to list them.
            return self._describe_each(paths)

    def remove(self, path: str) -> None:
        with self.client() as fs:
            fs.rm_file(strip_protocol(path))

    def open_file(self, path: str, header_only: bool, version: str = "", size: int = 0) -> BinaryIO:
        block = _HEADER_BYTES if header_only else _BLOCK_BYTES
        if not (self.reads_atomically and 0 < size <= block):
            opened = self._describe(path)
            fetch = partial(self._fetch, opened)
            if _differs(version, opened.version):
                raise changed()
            if opened.size > block:
                return _RangedFile(self.fs, fetch(0, block), opened.size, fetch)
            if not self.reads_atomically:
                return io.BytesIO(fetch(None, None))
        data = self._download(path, None, None)
        if version and _differs(version, self._describe(path).version):
            raise changed()
        return io.BytesIO(data)

    def draft(self, path: str, may_replace: bool, permissions: Permissions) -> Draft:
        if self._abandoned:
            raise unwritable(path, stopped())
        return self._upload(path, may_replace)

    def abandon_drafts(self) -> None:
        self._abandoned = True
        for upload in list(self.unfinished):
            upload.cancel()

    def _fetch(self, opened: Entry, start: int | None, stop: int | None) -> bytes:
        """fsspec has no conditional read, so the file is looked at again after each range."""
        data = self._download(opened.path, start, stop)
        is_safe = self.reads_atomically and len(data) == opened.size  # The range was ignored.
        if not is_safe and self._describe(opened.path) != opened:
            raise changed()
        return data

    def _describe(self, path: str) -> Entry:
        with self.client() as fs:
            return self._entry(path, fs.info(strip_protocol(path)))

    def _describe_each(self, paths: Sequence[str]) -> Iterable[Entry]:
        def ask(path: str) -> Entry | None:
            try:
                return self.stat(path)
            except StorageError:
                return Entry(path, "unknown")  # The job that reads it will report the cause.

        return filter(None, map_requests(ask, paths, paths))

    def _unreachable(self, error: BaseException) -> StorageError:
        return StorageError(f"{self.origin}: cannot connect to its server ({type(error).__name__})")

    # Buckets and web servers override the methods below.

    def _download(self, path: str, start: int | None, stop: int | None) -> bytes:
        with self.client() as fs:
            return fs.cat_file(strip_protocol(path), start=start, end=stop)

    def _translate(self, error: Exception) -> Exception:
        """A library's own words are never shown, as they may quote an endpoint or a credential."""
        for kind, number in (FileNotFoundError, errno.ENOENT), (PermissionError, errno.EACCES):
            if isinstance(error, kind):
                return kind(number, os.strerror(number))
        is_refused = getattr(error, "errno", None) == errno.ECONNREFUSED
        if is_refused or isinstance(error, ConnectionError | TimeoutError):
            return self._unreachable(error)
        return OSError(f"the request failed ({type(error).__name__})")

    def _entry(self, path: str, info: Mapping[str, Any]) -> Entry:
        if info["type"] == "directory":
            return Entry(path, "folder")
        return Entry(path, "file", info["size"] or 0, None, self._version_in(info), _modified(info))

    def _version_in(self, info: Mapping[str, Any]) -> str:
        """The name and value of a field, spelled alike whether a listing or `info` gave it."""
        for field in _VERSION_FIELDS:
            if value := info.get(field):
                text = str(value.timestamp() if isinstance(value, datetime) else value).strip('"')
                return f"{field}={text}"
        return ""

    def _list_folder(self, folder: str) -> Iterator[Entry]:
        with self.client() as fs:
            listing = fs.ls(own := strip_protocol(folder), detail=True)
        for info in listing:
            parent, _, name = info["name"].strip("/").rpartition("/")
            if name and parent == own.strip("/"):  # A folder may list itself.
                yield self._entry(urls.join(folder, name), info)

    def _list_beside(self, paths: Sequence[str]) -> Iterator[Entry]:
        """The siblings of some files in one folder."""
        return self._list_folder(posixpath.dirname(paths[0]))

    def _upload(self, path: str, may_replace: bool) -> Upload:
        return Upload(self, path, may_replace)


class _RangedFile(AbstractBufferedFile):  # type: ignore[misc]
    """A file that is downloaded only where it is read, in blocks of the size of the `first`.

    fsspec's own block cache would hold its blocks after closing, until the garbage collector runs.
    """

    def __init__(self, fs: Any, first: bytes, size: int, fetch: Callable[[int, int], bytes]):
        super().__init__(fs, "", block_size=len(first), cache_type="none", size=size)

        def checked(start: int, stop: int) -> bytes:
            # A decoder would report an OSError as a damaged file, so it becomes an ImageError.
            try:
                if not 0 < len(data := fetch(start, stop)) <= stop - start:
                    raise OSError("the server did not send the range that was asked for")
            except OSError as error:
                raise unreadable(error) from None
            # A server may send only so much at a time.
            return data if len(data) == stop - start else data + checked(start + len(data), stop)

        @lru_cache(_KEPT_BLOCKS)
        def block(start: int) -> bytes:
            return checked(start, min(start + len(first), size)) if start else first

        self._fetch, self._block = checked, block

    def _fetch_range(self, start: int, stop: int) -> bytes:
        step, stop = self.blocksize, min(stop, self.size)
        if stop - start > _KEPT_BLOCKS * step:
            return self._fetch(start, stop)
        starts = range(start - start % step, stop, step)
        return b"".join(self._block(at)[max(start - at, 0) : stop - at] for at in starts)


class Upload:
    """A `Draft` in a local temporary file. When complete, it is uploaded under a hidden name.

    `put_file` writes under the final name, where FTP and the like would show half a file.
    """

    def __init__(self, store: Remote, path: str, may_replace: bool) -> None:
        self._store, self._path, self._may_replace = store, path, may_replace
        with self._naming_the_output():
            self._spool = TemporaryFile()  # noqa: SIM115
        self.file: BinaryIO = DraftFile(self._spool.fileno(), f"a local copy of {path}")
        self._version, self._is_cancelled = "", False
        self._withdraw: Callable[[], object] | None = None
        """Removes what has been sent but not published."""
        store.unfinished.add(self)

    def set_date(self, modified: int) -> None:
        """A server dates an upload by its own clock."""

    def prepare(self) -> None:
        with self._naming_the_output():
            self._send()

    def commit(self) -> None:
        with self._naming_the_output():
            self._check_cancelled()
            self._publish()

    def committed(self) -> Entry | None:
        size = self.file.seek(0, os.SEEK_END)
        return Entry(self._path, "file", size, version=self._version) if self._version else None

    def cancel(self) -> None:
        """Remove what has been uploaded. Another thread may still be uploading."""
        self._is_cancelled = True
        if withdraw := self._withdraw:
            with suppress(OSError, HeqError):
                withdraw()

    def discard(self) -> None:
        self.cancel()
        self.file.close()
        self._spool.close()
        self._store.unfinished.discard(self)

    def _send(self) -> None:
        """Upload as much as possible without making the file visible."""
        folder = posixpath.dirname(self._path)
        self._hidden = urls.join(folder, f".heq-{os.urandom(8).hex()}.tmp")
        self._withdraw = partial(self._store.remove, self._hidden)
        self._spool.seek(0)
        with self._store.client() as fs:
            fs.makedirs(strip_protocol(folder), exist_ok=True)
            with fs.open(strip_protocol(self._hidden), "wb") as out:
                shutil.copyfileobj(self._spool, out)

    def _publish(self) -> None:
        # fsspec has no rename that refuses to replace, so another writer can still come between.
        if not self._may_replace and self._store.stat(self._path) is not None:
            raise AlreadyWrittenError(self._path)
        with self._store.client() as fs:
            if type(fs).mv is fsspec.AbstractFileSystem.mv:
                # That would take brackets for a glob. The hidden file goes with the draft.
                fs.cp_file(strip_protocol(self._hidden), strip_protocol(self._path))
            else:
                fs.mv(strip_protocol(self._hidden), strip_protocol(self._path))
                self._withdraw = None

    def _check_cancelled(self) -> None:
        if self._is_cancelled:
            raise stopped()

    @contextmanager
    def _naming_the_output(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise unwritable(self._path, error) from None


def bare_etag(info: Mapping[str, Any]) -> str:
    """Some stores quote an ETag in a header but not in a listing."""
    return info.get("ETag", "").removeprefix("W/").strip('"')


def _differs(expected: str, found: str) -> bool:
    """A package may tell a listed file's version by another field, which cannot be compared."""
    field = expected.partition("=")[0]
    is_comparable = field not in _VERSION_FIELDS or found.startswith(f"{field}=")
    return bool(expected and found) and is_comparable and expected != found


def _modified(info: Mapping[str, Any]) -> int | None:
    """A file's modification time in nanoseconds, from the details that a server gives."""
    for value in filter(None, map(info.get, _DATE_FIELDS)):
        if isinstance(value, datetime | int | float):
            seconds = value.timestamp() if isinstance(value, datetime) else value
            return round(seconds * 10**6) * 1000
        # FTP gives 20240131120000, and means UTC. Others give ISO 8601 or an HTTP date.
        text = re.sub(r"^(\d{8})(\d{6}.*)", r"\1T\2Z", str(value))
        for parse in (datetime.fromisoformat, parsedate_to_datetime):
            with suppress(ValueError, OverflowError):
                return round(parse(text).timestamp() * 10**6) * 1000
    return None
