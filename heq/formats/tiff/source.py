"""Reading byte ranges of a seekable file, which may be on a server."""

import io
import threading
from collections.abc import Iterator
from typing import BinaryIO, cast

import numpy as np
from tifffile import TiffPage

from heq.core.image.frame import Array
from heq.formats.errors import ends_early, unreadable
from heq.formats.metadata.ifd import TagTree

_LONGEST_READ = 1 << 23
# Up to this size, one read of the whole file costs less than a read for each tag.
_LARGEST_READ_FOR_TAGS = 1 << 17


class SourceFile:
    """A file that supports `len` and slicing as bytes do, from any thread."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._lock = file, threading.RLock()
        self._size = file.seek(0, io.SEEK_END)
        is_small = self._size <= _LARGEST_READ_FOR_TAGS
        self.tree = TagTree(self[:] if is_small else cast(bytes, self))

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        return self.read(start, max(stop - start, 0)).tobytes()

    def read(self, start: int, size: int) -> Array:
        """Read a byte range directly into a new array, without an intermediate copy."""
        data = np.empty(size, np.uint8)
        left = data.data
        try:
            with self._lock:
                self._file.seek(start)
                while left and (count := cast(io.RawIOBase, self._file).readinto(left)):
                    left = left[count:]
        except OSError as error:
            raise unreadable(error) from error
        if left:
            raise ends_early()
        return data

    def blocks(self, page: TiffPage, numbers: list[int]) -> Iterator[list[tuple[bytes, int]]]:
        """Yield the bytes and number of each of these blocks, a few megabytes at a time."""
        offsets = [page.dataoffsets[number] for number in numbers]
        sizes = [page.databytecounts[number] for number in numbers]
        batches = page.parent.filehandle.read_segments(
            offsets, sizes, numbers, lock=self._lock, buffersize=_LONGEST_READ, flat=False
        )
        for batch in cast(Iterator[list[tuple[bytes, int]]], batches):
            if any(len(coded) < page.databytecounts[number] for coded, number in batch):
                raise ends_early()
            yield batch
