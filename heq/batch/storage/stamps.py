"""Stamps, which say what a file held when it was read or written.

A local file's stamp is its version, a space and a hash of its content. While the version stays the
same, so does the hash. At a URL the size and the version, mostly an ETag, stand for the content.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import BinaryIO

from xxhash import xxh3_128

UNKNOWN = "unknown"
"""The version of an output whose store tells none."""
_BLOCK_BYTES = 2**18
# A file's times move in steps of up to this many nanoseconds, if they have fractions and if not.
_FINE_TICK, _COARSE_TICK = 2 * 10**7, 2 * 10**9

collected: ContextVar[dict[str, str] | None] = ContextVar("stamps", default=None)


@contextmanager
def collecting() -> Iterator[dict[str, str]]:
    """Gather by path the stamps of the files that this thread writes, and local ones it reads."""
    stamps: dict[str, str] = {}
    token = collected.set(stamps)
    try:
        yield stamps
    finally:
        collected.reset(token)


def hash_of(file: BinaryIO) -> str:
    """The hash of a whole file, which is then rewound."""
    file.seek(0)
    digest = xxh3_128()
    while block := file.read(_BLOCK_BYTES):
        digest.update(block)
    file.seek(0)
    return digest.hexdigest()


def local_version(status: os.stat_result) -> str:
    """The change time and the inode reveal a file that was rewritten under its old date."""
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}-{status.st_ino}"


def may_change_unseen(version: str, since: int) -> bool:
    """True for a local file so new that a write after that time might leave its version alone."""
    changed = int(version.split("-")[-2])
    return since - changed < (_FINE_TICK if changed % 10**9 else _COARSE_TICK)


def at_url(size: int, version: str) -> str:
    return f"{size}-{version or UNKNOWN}".replace(" ", "_")


def content_of(stamp: str) -> str:
    """What is equal in all the stamps of one content. It is empty if that is unknown."""
    return stamp.rpartition(" ")[2]
