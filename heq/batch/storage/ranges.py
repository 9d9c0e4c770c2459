"""A remote file that is downloaded only where it is read."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import lru_cache
from typing import Any, BinaryIO, cast

from heq.batch.storage.base import unreadable

# Most photographs come in one request, and a tiled TIFF in few.
BLOCK_BYTES = 4 * 2**20
HEADER_BYTES = 2**16
# Bands that are stored apart are read side by side, each from a block of its own.
_KEPT_BLOCKS = 4

Fetch = Callable[[int, int], bytes]
"""A function that downloads the bytes from a start offset up to a stop offset."""


def ranged_file(first: bytes, size: int, fetch: Fetch) -> BinaryIO:
    """A file of `size` bytes, whose `first` block has already been downloaded."""
    if len(first) >= size:
        return io.BytesIO(first)
    return cast(BinaryIO, _RangedFile(first, size, fetch))


class _RangedFile(io.RawIOBase):
    def __init__(self, first: bytes, size: int, fetch: Fetch) -> None:
        step = len(first)

        def checked(start: int, stop: int) -> bytes:
            # A decoder would report an OSError as a damaged file, so it becomes an ImageError.
            try:
                if len(data := fetch(start, stop)) != stop - start:
                    raise OSError("the server did not send the range that was asked for")
            except OSError as error:
                raise unreadable(error) from None
            return data

        @lru_cache(_KEPT_BLOCKS)
        def block(index: int) -> bytes:
            return checked(index * step, min((index + 1) * step, size)) if index else first

        self._first, self._size, self._position = first, size, 0
        self._fetch, self._block = checked, block

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise ValueError("negative seek position")
        self._position = position
        return position

    def readinto(self, buffer: Any, /) -> int:
        out, filled = memoryview(buffer).cast("B"), 0
        while filled < len(out) and self._position < self._size:
            index, start = divmod(self._position, len(self._first))
            part = memoryview(self._block(index))[start : start + len(out) - filled]
            out[filled : filled + len(part)] = part
            filled += len(part)
            self._position += len(part)
        return filled

    def readall(self) -> bytes:
        """Download the rest of the file in one request, however long it is."""
        here, start = self._first[self._position :], max(self._position, len(self._first))
        rest = self._fetch(start, self._size) if start < self._size else b""
        self._position = max(self._position, self._size)
        return here + rest

    def close(self) -> None:
        self._block.cache_clear()
        super().close()
