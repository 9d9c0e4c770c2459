"""Keeping one shard's part of a listing, in memory that does not grow with the other parts."""

from __future__ import annotations

import hashlib
import marshal
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from tempfile import TemporaryFile

from heq.batch import sidecars
from heq.batch.inputs.listing import Listed
from heq.batch.storage import Entry
from heq.formats.catalogue import FORMATS

_ENDINGS = {"hist", "csv", *sidecars.ENDINGS, *(e for each in FORMATS for e in each.extensions)}
_BATCH = 4096


def shard_of(relative: str, count: int) -> int:
    """From 1. It depends on the path alone, so adding files moves none."""
    digest = hashlib.sha256(relative.encode("utf-8", "surrogateescape")).digest()
    return int.from_bytes(digest[:8], "big") % count + 1


def is_own(relative: str, shard: tuple[int, int]) -> bool:
    index, count = shard
    return count == 1 or shard_of(relative, count) == index


class Spool:
    """A listing, kept in a temporary file to be read again."""

    def __init__(self, listing: Iterable[Listed]) -> None:
        self._file, self._lengths = TemporaryFile(), []  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        rows = ((origin, relative, named, *entry) for origin, relative, entry, named in listing)
        while batch := list(islice(rows, _BATCH)):
            self._lengths.append(self._file.write(marshal.dumps(batch)))

    def __iter__(self) -> Iterator[Listed]:
        self._file.seek(0)
        for length in self._lengths:
            for origin, relative, named, *entry in marshal.loads(self._file.read(length)):
                yield Listed(origin, relative, Entry(*entry), named)


def with_namesakes(listing: Spool, shard: tuple[int, int]) -> Iterator[Listed]:
    """The shard's own files, and the few that bear on them.

    Only files whose names agree but for case and known extensions can be each other's side files,
    or collide. Of a folder with such a name, one file is enough to show that it is in the way.
    """
    families = {_family(each.relative) for each in listing if is_own(each.relative, shard)}
    previous = ""
    for each in listing:
        folder = each.relative.rpartition("/")[0]
        is_in_way = folder != previous and any(_family(f) in families for f in _lineage(folder))
        if is_in_way or each.entry.error or _family(each.relative) in families:
            yield each
        previous = folder


def _family(relative: str) -> str:
    name = relative.casefold()
    while (parts := name.rpartition("."))[2] in _ENDINGS and parts[1]:
        name = parts[0]
    return name


def _lineage(folder: str) -> Iterator[str]:
    while folder:
        yield folder
        folder = folder.rpartition("/")[0]
