"""Listing, reading and atomically writing files, in folders and at URLs alike.

Tasks reach a user's paths only through here. Nothing for URLs is imported until one is met.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Container, Hashable, Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from itertools import groupby
from typing import BinaryIO

from heq.batch.storage import local, stamps, urls
from heq.batch.storage.base import (
    SMALL_BYTES,
    AccessError,
    AlreadyWrittenError,
    Buffer,
    Draft,
    Entry,
    StorageError,
    Store,
    system_reason,
    unreadable,
)
from heq.batch.storage.local import working_in
from heq.batch.storage.local_drafts import remove_stale_drafts
from heq.batch.storage.parallel import map_requests, parallel_transfers
from heq.batch.storage.permissions import UNLIMITED, Permissions
from heq.batch.storage.urls import is_url, join
from heq.errors import ImageError, blaming, missing_extra

__all__ = [
    "UNLIMITED",
    "AccessError",
    "Buffer",
    "Draft",
    "Entry",
    "Permissions",
    "StorageError",
    "is_url",
    "join",
    "map_requests",
    "parallel_transfers",
    "remove_stale_drafts",
    "system_reason",
    "working_in",
]

_remotes: dict[tuple[str, str], Store] = {}
_connecting = threading.Lock()

may_be_repeated = ContextVar("may_be_repeated", default=False)
"""True where a lost worker's jobs are done again, which may find the files that it wrote."""


def store_of(path: str) -> Store:
    if not is_url(path):
        return local
    place = urls.split(path)[:2]
    with _connecting:
        if place not in _remotes:
            urls.validated(path)
            _remotes[place] = _connect(*place)
    return _remotes[place]


def _connect(scheme: str, host: str) -> Store:
    try:
        import fsspec  # type: ignore[import-untyped]

        fsspec.get_filesystem_class(scheme)
    except ImportError as error:
        if scheme in urls.S3_SCHEMES:
            raise StorageError(missing_extra(f"{scheme}://", "s3")) from None
        advice = "run: pip install fsspec" if error.name == "fsspec" else str(error)
        raise StorageError(f"{scheme}:// needs another package; {advice}") from None
    except ValueError:
        raise StorageError(f"{scheme}:// is not a protocol that fsspec knows") from None
    from heq.batch.storage import remote, web

    if scheme in urls.S3_SCHEMES:
        from heq.batch.storage.s3 import Bucket

        return Bucket(f"{scheme}://{host}")
    return (web.WebServer if scheme in urls.WEB_SCHEMES else remote.Remote)(f"{scheme}://{host}")


def stat(path: str) -> Entry | None:
    return store_of(path).stat(path)


def is_file(path: str) -> bool:
    return (entry := stat(path)) is not None and entry.kind == "file"


def is_folder(path: str) -> bool:
    return (entry := stat(path)) is not None and entry.kind == "folder"


def identity(path: str) -> Hashable | None:
    return store_of(path).identity(path)


def is_same(first: str, second: str) -> bool:
    return first == second or ((own := identity(first)) is not None and own == identity(second))


def ignores_case(folder: str) -> bool:
    return store_of(folder).ignores_case(folder)


def walk(folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
    return store_of(folder).walk(folder, enters)


def siblings(paths: Iterable[str]) -> Iterator[Entry]:
    for store, own in by_store(paths).items():
        yield from store.siblings(own)


def present(paths: Iterable[str]) -> Iterator[str]:
    """Yield the paths that exist. In a bucket this takes listings, not a request for each path."""
    for store, own in by_store(paths).items():
        yield from store.present(own)


def describe(paths: Iterable[str]) -> dict[str, Entry]:
    """The entry of each path that exists. In a bucket this takes listings, as `present` does."""
    return {e.path: e for store, own in by_store(paths).items() for e in store.describe(own)}


def remove(path: str) -> None:
    """Remove a file of heq's own, if it is still there and the store allows it."""
    with suppress(OSError, StorageError):
        store_of(path).remove(path)


def by_store(paths: Iterable[str]) -> dict[Store, list[str]]:
    groups: dict[Store, list[str]] = {}
    for store, own in groupby(paths, store_of):
        groups.setdefault(store, []).extend(own)
    return groups


def open_file(
    path: str, *, header_only: bool = False, version: str = "", size: int = 0
) -> BinaryIO:
    """Open a seekable file to read. With `header_only`, a remote one comes in small blocks.

    It is an error if the file changes before it is closed, or does not have the given `version`.
    The `size` from a listing spares a small remote file the request for it.
    """
    try:
        return store_of(path).open_file(path, header_only, version, size)
    except OSError as error:
        raise unreadable(error) from None


def read_bytes(path: str, limit: int = -1) -> bytes:
    with open_file(path) as file:
        try:
            return file.read(limit)
        except OSError as error:
            raise unreadable(error) from None


def same_bytes(first: str, second: str) -> bool:
    sizes = {entry and entry.size for entry in map(stat, (first, second))}
    return len(sizes) == 1 and read_bytes(first) == read_bytes(second)


class Drafts:
    """Files that are committed together. The first appears last, so if it exists, they all do."""

    def __init__(self, new: Container[str], permissions: Permissions, are_small: bool) -> None:
        self._new, self._permissions, self._are_small = new, permissions, are_small
        self._drafts: list[tuple[str, Draft]] = []
        self._outdated: list[str] = []

    def add(self, path: str, data: Buffer = b"", *, origin: str | None = None) -> Draft:
        """Begin a file, no more open than its `origin`. More can be written to its `file`."""
        permissions = self._permissions
        if origin is not None:
            permissions &= local.permissions_at(origin)
        if self._are_small and path in self._new and not is_url(path):
            draft = local.small_draft(path, permissions)
        else:
            draft = store_of(path).draft(path, path not in self._new, permissions)
        self._drafts.append((path, draft))
        if data:
            draft.file.write(data)
        return draft

    def remove_unless_added(self, paths: Iterable[str]) -> None:
        """Have these files removed once the new ones are in place."""
        self._outdated += paths

    def keep_dates(self, origin_of: Callable[[str], str]) -> list[str]:
        """Give each finished local draft the modification time of its origin. Return warnings."""
        warnings, dated = [], cache(stat)
        for path, draft in (each for each in self._drafts if not is_url(each[0])):
            origin = origin_of(path)
            if origin == "-" or (entry := dated(origin)) is None or entry.modified is None:
                warnings.append("its date is not kept, since the input has none")
                continue
            try:
                draft.set_date(entry.modified)
            except OSError as error:
                warnings.append(f"its date is not kept: {system_reason(error)}")
        return list(dict.fromkeys(warnings))

    def __enter__(self) -> Drafts:
        return self

    def __exit__(self, error_type: object, *error: object) -> None:
        try:
            if error_type is None:
                self._commit()
        finally:
            for _, draft in self._drafts:
                draft.discard()

    def _commit(self) -> None:
        collected = stamps.collected.get()
        # A lost worker's job is done again, and so is an upload whose answer was lost.
        is_repeatable = may_be_repeated.get() or any(is_url(path) for path, _ in self._drafts)
        needs_hashes = collected is not None or is_repeatable
        hashes = {path: stamps.hash_of(each.file) for path, each in self._drafts if needs_hashes}
        for _, draft in self._drafts:
            draft.prepare()
        created = []
        try:
            for path, draft in reversed(self._drafts):
                try:
                    draft.commit()
                    created += [path] if path in self._new else []
                except AlreadyWrittenError:
                    if not (is_repeatable and _is_own(path, hashes[path])):
                        raise
                if collected is not None:
                    collected[path] = _stamp(path, draft.committed(), hashes[path])
        except ImageError:
            # A CSV must not stay beside an image that another run has written.
            for path in created:
                remove(path)
            raise
        self._remove_outdated()

    def _remove_outdated(self) -> None:
        for path in self._outdated:
            # Where letter case does not count, an old name may now lead to a new file.
            if any(is_same(path, added) for added, _ in self._drafts):
                continue
            try:
                store_of(path).remove(path)
            except FileNotFoundError:
                continue  # Two images of one stem may have shared it.
            except (OSError, AccessError) as error:
                why = system_reason(error) if isinstance(error, OSError) else error
                raise ImageError(f"cannot remove {path}, which is outdated: {why}") from None


class Rehearsal(Drafts):
    """Files that are never committed. It is an error if one exists with other bytes."""

    def _commit(self) -> None:
        for path, draft in self._drafts:
            if stat(path) is not None and not _holds(path, stamps.hash_of(draft.file)):
                raise ImageError(f"{os.path.basename(path)} would now come out differently")


def _holds(path: str, content: str) -> bool:
    with blaming(path, ImageError, ImageError), open_file(path) as file:
        return stamps.hash_of(file) == content


def _is_own(path: str, content: str) -> bool:
    """A run need not have the right to read its outputs."""
    with suppress(ImageError):
        return _holds(path, content)
    return False


def _stamp(path: str, entry: Entry | None, content: str) -> str:
    """If the draft cannot say what it became, the file that has its name now must do."""
    if (entry := entry or stat(path)) is None:
        return ""
    if is_url(path):
        return stamps.at_url(entry.size, entry.version)
    return f"{entry.version} {content}"


def together(
    new: Container[str] = (), permissions: Permissions = UNLIMITED, size: int | None = None
) -> Drafts:
    """The files that a `with` block adds all appear when it ends, or after an error none does.

    The paths in `new` must not exist by then, so that two runs cannot replace each other's files.
    Each file allows no more than the `permissions`, nor than the file that it replaces.
    `size` is that of the input which they are made from.
    """
    are_small = size is not None and size <= SMALL_BYTES
    return Drafts(new, permissions, are_small)


def abandon_drafts() -> None:
    """Remove this process's unfinished files and start no more. The process is about to exit."""
    for store in (*_remotes.values(), local):
        store.abandon_drafts()
