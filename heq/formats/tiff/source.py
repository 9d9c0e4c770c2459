"""Reading byte ranges of a seekable file, which may be on a server."""

import io
import threading
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from heq.core.image.frame import Array
from heq.errors import ImageError
from heq.formats.errors import ends_early
from heq.formats.metadata.ifd import TagTree

# Reading through a gap this wide costs less than another request.
_WIDEST_GAP = 1 << 16
_LONGEST_READ = 1 << 23
# Up to this size, one read of the whole file costs less than a read for each tag.
_LARGEST_READ_FOR_TAGS = 1 << 17


class ByteRange(NamedTuple):
    start: int
    size: int


def unreadable(error: OSError) -> ImageError:
    return ImageError(f"cannot read it: {error.strerror or error}")


class SourceFile:
    """A file that supports `len` and slicing as bytes do, from any thread."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._lock = file, threading.Lock()
        file.seek(0, io.SEEK_END)
        self._size = file.tell()
        is_small = self._size <= _LARGEST_READ_FOR_TAGS
        self.tree = TagTree(self[:] if is_small else cast(bytes, self))

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        return self.read(ByteRange(start, max(stop - start, 0))).tobytes()

    def read(self, byte_range: ByteRange) -> Array:
        """Read a byte range directly into a new array, without an intermediate copy."""
        data = np.empty(byte_range.size, np.uint8)
        left = data.data
        try:
            with self._lock:
                self._file.seek(byte_range.start)
                while left and (count := cast(io.RawIOBase, self._file).readinto(left)):
                    left = left[count:]
        except OSError as error:
            raise unreadable(error) from error
        if left:
            raise ends_early()
        return data

    def gather(self, ranges: Sequence[ByteRange]) -> Iterator[list[tuple[int, bytes]]]:
        """Yield the index and bytes of each range, in lists of neighbours that took one read."""
        for run in _runs(ranges):
            start = ranges[run[0]].start
            data = self.read(ByteRange(start, max(sum(ranges[n]) for n in run) - start))
            yield [(n, data[ranges[n].start - start :][: ranges[n].size].tobytes()) for n in run]


def _runs(ranges: Sequence[ByteRange]) -> Iterator[list[int]]:
    """The indices of extents that lie close together."""
    run: list[int] = []
    end = length = 0
    for index in sorted(range(len(ranges)), key=ranges.__getitem__):
        start, size = ranges[index]
        if run and (start - end > _WIDEST_GAP or length > _LONGEST_READ):
            yield run
            run, end, length = [], 0, 0
        length += size + (max(start - end, 0) if run else 0)
        end = max(end, start + size)
        run.append(index)
    if run:
        yield run
