"""Keeping one shard's part of a listing, in memory that does not grow with the other parts."""

from __future__ import annotations

import hashlib
import marshal
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from tempfile import TemporaryFile

from heq.batch.inputs import sidecars
from heq.batch.inputs.listing import ListedFile
from heq.batch.storage import Entry, Permissions
from heq.formats.catalogue import FORMATS

_OF_IMAGES = [f".{extension}" for each in FORMATS for extension in each.extensions]
_SUFFIXES = (".hist", ".csv", *sidecars.SUFFIXES, *_OF_IMAGES)
_ROWS_PER_WRITE = 4096


def shard_of(relative: str, count: int) -> int:
    """A file's shard, from 1. It depends on the path alone, so new files move no others."""
    digest = hashlib.sha256(relative.encode("utf-8", "surrogateescape")).digest()
    return int.from_bytes(digest[:8], "big") % count + 1


def is_own(relative: str, shard: tuple[int, int]) -> bool:
    index, count = shard
    return count == 1 or shard_of(relative, count) == index


class SpooledListing:
    """A listing, kept in a temporary file to be read again."""

    def __init__(self, listing: Iterable[ListedFile]) -> None:
        self._file, self._lengths = TemporaryFile(), []  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        # marshal takes only plain tuples, so the entry's last field is spelled out too.
        rows = (
            (e.origin, e.relative, e.is_named, e.is_excluded, *e.entry[:-1], *e.entry.permissions)
            for e in listing
        )
        while block := list(islice(rows, _ROWS_PER_WRITE)):
            self._lengths.append(self._file.write(marshal.dumps(block)))

    def __iter__(self) -> Iterator[ListedFile]:
        self._file.seek(0)
        for length in self._lengths:
            rows = marshal.loads(self._file.read(length))
            for origin, relative, named, excluded, *entry, mode, group in rows:
                entry.append(Permissions(mode, group))
                yield ListedFile(origin, relative, Entry(*entry), named, excluded)


def own_and_related(listing: SpooledListing, shard: tuple[int, int]) -> Iterator[ListedFile]:
    """Yield the shard's own files, and those that could be their side files or collide with them.

    Such files have the same name apart from letter case and known extensions. A folder with that
    name can collide too, and one of its files is enough to reveal it. Any OME companion file may
    name one of the shard's files.
    """
    own_names = {_base_name(each.relative) for each in listing if is_own(each.relative, shard)}
    previous = ""
    for each in listing:
        folder = each.relative.rpartition("/")[0]
        may_collide = folder != previous and any(
            _base_name(f) in own_names for f in _self_and_parents(folder)
        )
        concerns_all = each.entry.error or sidecars.is_companion(each.relative)
        if may_collide or concerns_all or _base_name(each.relative) in own_names:
            yield each
        previous = folder


def _base_name(relative: str) -> str:
    name = relative.casefold()
    while name.endswith(_SUFFIXES):
        name = name[: name.rfind("_rpc." if name.endswith(".txt") else ".")]
    return name


def _self_and_parents(folder: str) -> Iterator[str]:
    while folder:
        yield folder
        folder = folder.rpartition("/")[0]
